"""The image that `fret-pattern` works on: what its whole cells say, and parts cut from it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fluorobayes.data import InputError, ThreeCube
from fluorobayes.fret._calibration import Background, Calibration, G, K, mixing
from fluorobayes.fret._fields import SIGMA, Field, background_from_text, grain, read_fields, smooth
from fluorobayes.fret._order import which_is_which
from fluorobayes.fret._settings import PatternSettings
from fluorobayes.fret._specimen import Specimen, prepare
from fluorobayes.fret.crowding import (
    LEAST_CELLS,
    Cells,
    Evidence,
    crowding_per_count,
    find_insides,
    weigh_cells,
)
from fluorobayes.inference import require

_LEARNING_SIDE_PX = 96
"""The pixels' moments are trusted no further than far fewer pixels than this tell them."""
_LEAST_LIGHT = 0.3
"""Beside the region's. Dimmer surroundings are mostly noise, or no membrane at all."""
_CELL_SIDE_PX = 64
"""An image smaller than this is a piece of one membrane, and not whole cells."""


class WholeCells(NamedTuple):
    """The verdict of the image's cells, and `crowding_per_count` for its microscope."""

    evidence: Evidence
    per_count: float

    def brightnesses(self, level: float) -> np.ndarray:
        """Draws of the brightness at which an acceptor level is as crowded as the cells say."""
        return self.per_count * level / np.maximum(self.evidence.fit.crowding(level), 1e-9)


class Cutout(NamedTuple):
    """A box of the image, of which the pixels in `mask` count.

    `signal` is (DD, DA, AA) above the background, and `own` the three emissions. Zeros are
    `censored` where the channel cannot go below them. `is_whole` says that counts are integers.
    """

    box: tuple[slice, slice]
    mask: np.ndarray
    signal: np.ndarray
    own: np.ndarray
    censored: np.ndarray
    is_whole: bool
    saturated: int

    @property
    def acceptor_level(self) -> float:
        """The acceptor emission around the average donor."""
        donor, _, acceptor = self.own[:, self.mask]
        return float(max(np.average(acceptor, weights=np.maximum(donor, 1e-12)), 1e-12))

    def signal_outside(self, inner: "Cutout") -> np.ndarray:
        """The signal of the uncensored pixels that a cutout within this one does not hold."""
        others = self.mask & ~self.censored.any(axis=0)
        place = tuple(
            slice(its.start - own.start, its.stop - own.start)
            for its, own in zip(inner.box, self.box, strict=True)
        )
        others[place] &= ~inner.mask
        return np.asarray(self.signal[:, others])


@dataclass(frozen=True)
class Image:
    """`field` is aligned by whole pixels, so that its noise stays as it is.

    `specimen` marks the pixels that count when no region is given.
    """

    field: Field
    background: Background
    mixing: np.ndarray
    specimen: np.ndarray
    cells: WholeCells | None
    warnings: tuple[str, ...]

    def region(self, settings: PatternSettings) -> Cutout:
        """The usable pixels of the region."""
        inside, field = self.specimen, self.field
        if settings.region is not None:
            inside = settings.region.mask(inside.shape, settings.pixel_size_nm)
        if grain(field.images[:1], inside & field.valid)[0].size < 4:
            raise InputError(
                "Region (--region) holds too few unsaturated pixels of the image; draw one of at "
                "least 3×3 over a cell."
            )
        return self._cut(inside & field.valid, int((inside & field.saturated).sum()))

    def around(self, region: Cutout) -> Cutout:
        """The region, with enough of the membrane around it to learn the microscope from."""
        box = []
        for edge, size in zip(region.box, self.specimen.shape, strict=True):
            side = max(edge.stop - edge.start, _LEARNING_SIDE_PX)
            start = max(0, min((edge.start + edge.stop - side) // 2, size - side))
            box.append(slice(start, start + side))
        rows, columns = box
        valid, mask = self.field.valid[rows, columns], np.zeros(self.specimen.shape, bool)
        light = self.field.images[:, rows, columns].sum(axis=0) - self.background.level.sum()
        least = _LEAST_LIGHT * region.signal.sum(axis=0)[region.mask].mean()
        mask[rows, columns] = valid & (smooth(light, valid, SIGMA) > least)
        mask[region.box] |= region.mask
        return self._cut(mask, 0)

    def _cut(self, mask: np.ndarray, saturated: int) -> Cutout:
        y, x = (np.flatnonzero(mask.any(axis=axis)) for axis in (1, 0))
        box = slice(y[0], y[-1] + 1), slice(x[0], x[-1] + 1)
        raw = self.field.images[:, box[0], box[1]].astype(float)
        signal = raw - self.background.level[:, None, None]
        own = np.tensordot(np.linalg.inv(self.mixing), signal, 1)
        censored = (raw == 0) & (self.field.images.min(axis=(1, 2)) >= 0)[:, None, None]
        return Cutout(
            box, mask[box], signal, own, censored, bool((raw == raw.round()).all()), saturated
        )


def read_image(
    data: ThreeCube, known: Calibration | None, settings: PatternSettings, rng: np.random.Generator
) -> Image:
    """With no calibration, the images count as corrected."""
    cube = data.with_channels(settings.channels)
    if len(cube.fields) > 1:
        raise InputError("These are several fields; give the three images of one.")
    (field,) = read_fields(cube, None, settings.frames)
    given, named = (
        background_from_text(settings.background),
        which_is_which(data, settings.channels),
    )
    everywhere = np.ones(field.valid.shape, bool)
    if known is None:
        background = Background(np.zeros(3) if given is None else given, np.zeros(3))
        return Image(field, background, np.eye(3), everywhere, None, tuple(named))
    specimen = prepare(cube, field, known, given)
    has_cells = min(everywhere.shape) >= _CELL_SIDE_PX and specimen.bright.any()
    return Image(
        field=field.aligned(known.shifts_px.round()),
        background=specimen.background,
        mixing=mixing(known.factors),
        specimen=specimen.bright if has_cells else everywhere,
        cells=_whole_cells(specimen, known, settings, rng) if has_cells else None,
        warnings=(*specimen.warnings, *named),
    )


def _whole_cells(
    specimen: Specimen, known: Calibration, settings: PatternSettings, rng: np.random.Generator
) -> WholeCells | None:
    cells = Cells.measure(specimen, find_insides(specimen))
    if len(cells.means) < LEAST_CELLS or not math.isfinite(known.factors[G] * known.factors[K]):
        return None
    evidence = weigh_cells(cells, known, "membrane", rng)
    if not np.isfinite(evidence.fit.scale).all():
        return None
    lengths = (require(settings, name) for name in ("forster_radius_nm", "pixel_size_nm"))
    return WholeCells(evidence, crowding_per_count(known.factors[K], *lengths))
