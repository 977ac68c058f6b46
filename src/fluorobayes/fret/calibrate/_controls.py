"""What the donor-only and acceptor-only samples tell: background, cross-talk, noise and shift."""

import dataclasses
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fluorobayes.data import InputError, ThreeCube
from fluorobayes.fret._calibration import Background
from fluorobayes.fret._fields import (
    SIGMA,
    Dark,
    Field,
    darkest,
    foreground,
    grain,
    measure_shift,
    read_fields,
    smooth,
)
from fluorobayes.fret._totals import Tiles, find_cells
from fluorobayes.inference import caution

DD, DA, AA = range(3)


@dataclasses.dataclass
class Control:
    """A sample with one dye, whose own channel is `own`. Its fields are read anew for each use."""

    label: str
    cube: ThreeCube
    own: int
    channels: str | None
    darks: list[Dark] = dataclasses.field(default_factory=list)

    @property
    def frames(self) -> int:
        """How many frames the first field averages."""
        return self.cube.with_channels(self.channels).fields[0][0].shape[0]

    def fields(self) -> Iterator[Field]:
        """One field after another. The first reading also finds each one's darkest area."""
        try:
            for number, field in enumerate(read_fields(self.cube, self.channels, None)):
                if number == len(self.darks):
                    self.darks.append(darkest(field))
                yield field
        except InputError as error:
            raise error.naming(self.cube.source.name) from None

    def refusal(self, problem: str) -> InputError:
        """An error that names the control and its files."""
        return InputError(f"{self.label} {problem}").naming(self.cube.source.name)

    def typical(self, name: str) -> np.ndarray:
        """The median over the fields of a part of `Dark`."""
        return np.asarray(np.median([getattr(dark, name) for dark in self.darks], axis=0))

    def shift(self) -> np.ndarray:
        """How far DA lies from the dye's own channel, in the first few fields."""
        first = itertools.islice(self.fields(), 3)
        shifts = [measure_shift(f.images[self.own], f.images[DA]) for f in first]
        return np.asarray(np.median(shifts, axis=0))


class Empty(NamedTuple):
    """An empty pixel, and whether the controls show one."""

    background: Background
    variance: np.ndarray
    is_seen: bool


def empty_pixel(donor: Control, acceptor: Control, given: np.ndarray | None) -> Empty:
    """The background. A control has no signal in the other dye's channel, even if it fills it."""
    level = np.minimum(donor.typical("level"), acceptor.typical("level"))
    # The control with less signal in its darkest area shows DA's background better.
    raised = []
    for control in (donor, acceptor):
        dark, bright = control.typical("level"), control.typical("bright")
        above = dark[control.own] - level[control.own]
        contrast = bright[control.own] - dark[control.own]
        if contrast > max(above, 6 * control.typical("error")[control.own]):
            slope = (bright[DA] - dark[DA]) / contrast
            raised.append((above / contrast, dark[DA] - slope * above, control))
    quiet = (acceptor, min(raised, key=lambda r: r[0])[2] if raised else donor, donor)
    error, variance = (
        np.array([control.typical(name)[c] for c, control in enumerate(quiet)])
        for name in ("error", "variance")
    )
    variance *= [control.frames for control in quiet]
    is_seen = bool(raised) and min(r[0] for r in raised) < 0.1
    if not is_seen:
        variance[DA] = variance[AA]
    if given is not None:
        return Empty(Background(given, np.zeros(3)), variance, is_seen)
    if raised:
        level[DA] = min(raised, key=lambda r: r[0])[1]
        return Empty(Background(level, error), variance, is_seen)
    level[DA] = (level[DD] + level[AA]) / 2
    error[DA] = math.hypot(error[DD], error[AA], (level[DD] - level[AA]) / 2)
    warning = caution(
        f"The controls show no empty area, so DA's background was guessed as {level[DA]:.4g}; "
        "give Background (--background).",
        "The guess lies between the backgrounds of DD and AA.",
    )
    return Empty(Background(level, error, (warning,)), variance, is_seen)


def control_background(control: Control, dark: Dark, empty: Empty, given: bool) -> Background:
    """The point from which a field's cross-talk is measured. Any on the dye's line will do."""
    own = control.own
    above, contrast = (
        dark.level[own] - empty.background.level[own],
        dark.bright[own] - dark.level[own],
    )
    if given or contrast < 4 * above:
        return empty.background
    return Background(dark.level, dark.error)


def cut_field(
    field: Field, background: Background, variance: float, percent: float
) -> tuple[Tiles | None, np.ndarray]:
    """The tiles of a field's bright parts, if it has any, and the mask of those."""
    signal = field.above(background.level).images
    blurred = smooth(signal.sum(axis=0), field.valid, SIGMA)
    cells = find_cells(foreground(blurred, field.valid, variance, SIGMA, percent))
    return Tiles.cut(signal, cells, background.error) if cells.any() else None, cells > 0


def grain_sums(field: Field, mask: np.ndarray, level: np.ndarray, own: int) -> np.ndarray:
    """Sums from which `gains` works: squares, products, signals and their number."""
    differences, means = grain(field.images, mask & field.valid)
    one, da = differences[[own, DA]] * math.sqrt(field.frames)
    signals = (means - level[:, None]).sum(axis=1)
    return np.array([one @ one, da @ da, one @ da, signals[own], signals[DA], len(da)])


def gains(
    donor: np.ndarray, acceptor: np.ndarray, slopes: tuple[float, float], variance: np.ndarray
) -> np.ndarray:
    """The variance per count in each channel, from `grain_sums`; NaN if it is too uncertain.

    The sample's own fine structure is in both of a dye's channels, and the noise is not: their
    covariance says how much of the variance to leave out.
    """
    noise, doubt, signal = np.zeros((3, 3))
    for own, sums, slope in ((DD, donor, slopes[0]), (AA, acceptor, slopes[1])):
        squares, da_squares, products, own_signal, da_signal, count = sums
        if count < 100:
            return np.full(3, np.nan)
        # With next to no cross-talk there is no second look, and all the variance counts as noise.
        structure = max(0.0, products / slope) if slope > 0.01 else 0.0
        noise[own] = squares - structure - count * variance[own]
        noise[DA] += da_squares - slope**2 * structure - count * variance[DA]
        if slope > 0.01:
            doubt[own] = 2 * math.sqrt(max(squares * da_squares - products**2, 0) / count) / slope
        signal[own], signal[DA] = own_signal, signal[DA] + da_signal
    gain = noise / np.maximum(signal, 1e-12)
    if signal[DA] < 0.01 * signal[AA]:
        gain[DA] = gain[AA]
    return (
        gain if (gain > 0).all() and (doubt < 0.3 * noise)[[DD, AA]].all() else np.full(3, np.nan)
    )


def check_dyes(donor: Control, acceptor: Control) -> None:
    """Refuse controls whose light is in the wrong channels."""
    floor = np.minimum(donor.typical("level"), acceptor.typical("level"))
    signals = [control.typical("bright") - floor for control in (donor, acceptor)]
    if signals[0][AA] > signals[0][DD] and signals[1][DD] > signals[1][AA]:
        raise donor.refusal(
            "is bright in AA and the acceptor-only sample in DD; swap the two controls, or the "
            "DD and AA channels."
        )


def check_purity(control: Control, total: np.ndarray) -> list[str]:
    """Refuse or doubt a control that shows the other dye."""
    own, other = control.own, 2 - control.own
    names, dye = ThreeCube.CHANNELS, "acceptors" if own == DD else "donors"
    remedy = "check that the controls are not swapped, and that the order is DD, DA, AA."
    if total[own] <= 0 or total[other] > total[own]:
        raise control.refusal(f"is brighter in {names[other]} than in {names[own]}; {remedy}")
    leak, slope = total[other] / total[own], total[DA] / total[own]
    if leak > 0.3 or (leak > 0.04 and leak > 3 * slope):
        raise control.refusal(
            f"has {leak:.0%} of its {names[own]} signal in {names[other]} and {slope:.0%} in DA, "
            f"as if it held {dye} or its channels were swapped; {remedy}"
        )
    warnings: list[str] = []
    if leak > 0.1:
        warnings.append(
            caution(
                f"{control.label} has {leak:.0%} of its {names[own]} signal in {names[other]}; "
                f"check that it holds no {dye}."
            )
        )
    if slope > 1:
        warnings.append(
            caution(
                f"{control.label} is brighter in DA than in {names[own]}; check that the two "
                "are not swapped.",
                "It can be right only if DA has the longer exposure or higher gain.",
            )
        )
    return warnings


def check_line(control: Control, tiles: Tiles, rng: np.random.Generator) -> list[str]:
    """Cross-talk must be the same share in dim and in bright parts."""
    own = control.own
    order = np.argsort(tiles.means[:, own])
    share = np.cumsum(tiles.sums[order, own]) / tiles.total[own]
    ends = order[share < 0.25], order[share > 0.6]
    if min(map(len, ends)) < 4:
        return []

    def slope(totals: np.ndarray) -> np.ndarray:
        return np.asarray(totals[..., DA] / totals[..., own])

    dim, bright = (slope(tiles.only(rows).draws(rng, slope, 1000)) for rows in ends)
    low, high = np.quantile(bright - dim, [0.025, 0.975])
    if max(low, -high) < max(0.01, 0.1 * slope(tiles.total)):
        return []
    return [
        caution(
            f"{control.label} has another cross-talk in dim parts than in bright ones; look "
            "for autofluorescence, a wrong background or saturation.",
            f"It sends {np.median(dim):.3f} of its signal to DA where it is dim and "
            f"{np.median(bright):.3f} where it is bright. One factor corrects that only roughly.",
        )
    ]
