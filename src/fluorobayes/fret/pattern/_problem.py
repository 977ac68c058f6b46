"""From images and settings to the problem that the sampler solves."""

import contextlib
import math
from dataclasses import dataclass, replace

import numpy as np

from fluorobayes.data import InputError, ThreeCube
from fluorobayes.fret._calibration import Calibration
from fluorobayes.fret._model import CLOSE_RADII, PAIR_PRIOR
from fluorobayes.fret._settings import PatternSettings
from fluorobayes.fret.pattern._guesses import (
    NoGrainError,
    Start,
    assumptions,
    density_shapes,
    first_guess,
    weigh,
)
from fluorobayes.fret.pattern._image import Cutout, Image, WholeCells, read_image
from fluorobayes.fret.pattern._moments import Moments
from fluorobayes.fret.pattern._noise import NOISES, learn_noise
from fluorobayes.fret.pattern._patches import Layout, lay_out
from fluorobayes.fret.pattern._sampler import Problem
from fluorobayes.fret.pattern._state import BRIGHTNESS, G_FACTOR, K_FACTOR, PAIR_EFFICIENCY
from fluorobayes.inference import note, require

_MOST_PER_UM2 = 40_000


@dataclass(frozen=True)
class Patch:
    """A problem, where it lies in the image, and what was assumed in posing it.

    `donor_image` is all of DD, as it was measured.
    `whole` are the moments of the region, and `sampled` those of the pixels that the chains see.
    `graininess` is the variance between neighbouring pixels, less the noise, over that which
    independent molecules of this brightness would give. It is 1 if it cannot be told from 1.
    `unknown` marks the parameters that nobody stated. `doubts` are rows of parameters, which vary
    in those that are unknown but held fixed in the chains.
    """

    problem: Problem
    donor_image: np.ndarray
    origin_nm: tuple[float, float]
    layout: Layout
    whole: Moments
    sampled: Moments
    graininess: float
    shows_molecules: bool
    unknown: np.ndarray
    doubts: np.ndarray
    background_error: np.ndarray
    calibration: Calibration | None
    cells: WholeCells | None
    acceptor_level: float
    warnings: tuple[str, ...]


def pose(
    data: ThreeCube, known: Calibration | None, settings: PatternSettings, seed: int = 0
) -> Patch:
    """Cut out the region, and settle what is fixed and what is inferred."""
    size_nm, radius_nm = require(settings, "pixel_size_nm"), require(settings, "forster_radius_nm")
    if size_nm < CLOSE_RADII * radius_nm:
        raise InputError(
            f"Pixel size (--pixel-size-nm) is {size_nm:g} nm, hardly more than the Förster radius; "
            "give it in nanometres."
        )
    rng, pixel_radii = np.random.default_rng(seed), size_nm / radius_nm
    image = read_image(data, known, settings, np.random.default_rng([seed, 1]))
    region, warnings = image.region(settings), list(image.warnings)
    _check_emission(region.own[:, region.mask], region.signal[1, region.mask])
    if region.saturated:
        warnings.append(
            note(f"Saturated pixels ({region.saturated}) and their neighbours were left out.")
        )
    area = image.around(region)
    start, doubts, is_from_cells = _learn(image, area, region, known, settings, pixel_radii, rng)
    shapes = density_shapes(region.own, region.mask, sharp=start.graininess > 1)
    whole = Moments.measure(region.own, region.mask, shapes, pixel_radii)
    parameters = np.where(
        is_from_cells and np.arange(7) == BRIGHTNESS, start.guess, np.median(doubts, axis=0)
    )
    has_pairs = settings.prior == "pairs" and settings.method != "published"
    unknown, inferred = start.unknown.copy(), start.unknown.copy()
    unknown[BRIGHTNESS] |= is_from_cells
    inferred[PAIR_EFFICIENCY] &= has_pairs and start.graininess == 1
    if settings.method == "fast":
        inferred[[BRIGHTNESS, G_FACTOR, K_FACTOR, PAIR_EFFICIENCY]] = False
    if unknown[PAIR_EFFICIENCY]:
        # Leave the chains room to move: with every molecule bound, none could be freed.
        amounts = whole.amounts(parameters[None])
        fullness = float((amounts.pairs / np.minimum(amounts.donors, amounts.acceptors))[0])
        tightened = amounts.pair_efficiency[0] * max(1.0, fullness / 0.95)
        parameters[PAIR_EFFICIENCY] = min(tightened, 0.98)
    held = unknown & ~inferred
    held[PAIR_EFFICIENCY] &= has_pairs
    prior_shapes = np.array([2.0, 2.0, 2.0, 1.0, 1.0, 1.0])
    prior_means = np.concatenate([parameters[:3], start.guess[3:6]])
    # The noise is the camera's. The chains add only what the region's own pixels say of it.
    others, asked = area.signal_outside(region), inferred[NOISES]
    if others.size and asked.any() and not inferred[[BRIGHTNESS, G_FACTOR, K_FACTOR]].any():
        which = np.array(NOISES)[asked]
        prior_shapes[which], prior_means[which] = learn_noise(
            others, image.mixing, start.noise, parameters, doubts, asked, pixel_radii, rng
        )
        parameters[which] = prior_means[which]
    amounts = whole.amounts(parameters[None])
    intensity_rate = 0.5 / float(amounts.donors[0] + amounts.acceptors[0])
    intensities = [settings.donor_intensity or 0.0, settings.acceptor_intensity or 0.0]
    problem = Problem(
        mask=region.mask,
        values=(region.signal + 0.5 * region.is_whole * region.censored)[:, region.mask].T,
        censored=region.censored[:, region.mask].T,
        pixel_size_nm=size_nm,
        radius_nm=radius_nm,
        mixing=image.mixing,
        noise=start.noise,
        parameters=parameters,
        inferred=inferred,
        priors=np.vstack([np.column_stack([prior_shapes, prior_shapes / prior_means]), PAIR_PRIOR]),
        shapes=np.ones_like(shapes) if settings.method == "published" else shapes,
        intensity_priors=np.column_stack([[1, 1, 0.5 * has_pairs], np.full(3, intensity_rate)]),
        fixed_intensities=np.array(intensities) * (size_nm / 1e3) ** 2,
    )
    _check_size(problem)
    layout, sampled = lay_out(problem, settings.max_molecules, rng), whole
    if layout.count > 1:
        problem, rows = layout.narrowed(problem), layout.rows
        overlap = np.mean(shapes[rows, 0] * shapes[rows, 1]) / shapes[rows, :2].mean(axis=0).prod()
        means = region.own[:, region.mask][:, rows].mean(axis=1)
        sampled = replace(whole, means=means, overlap=float(overlap))
        share = f"{100 * len(rows) / len(shapes):.2g} %"
        text = (
            f"The region was sampled in {layout.count} patches; for more, raise Molecule limit "
            "(--max-molecules)."
        )
        detail = (
            f"They hold {share} of it. The estimates are scaled to the light of the whole region."
        )
        warnings.append(note(text, detail))
    return Patch(
        problem=problem,
        donor_image=image.field.images[0],
        origin_nm=(region.box[1].start * size_nm, region.box[0].start * size_nm),
        layout=layout,
        whole=whole,
        sampled=sampled,
        graininess=start.graininess,
        shows_molecules=start.graininess == 1 and not (start.is_noisy or is_from_cells),
        unknown=unknown,
        doubts=np.where(held, doubts, parameters),
        background_error=image.background.error,
        calibration=known,
        cells=image.cells,
        acceptor_level=region.acceptor_level,
        warnings=(*warnings, *assumptions(start, has_pairs, is_from_cells)),
    )


def _learn(
    image: Image,
    area: Cutout,
    region: Cutout,
    known: Calibration | None,
    settings: PatternSettings,
    pixel_radii: float,
    rng: np.random.Generator,
) -> tuple[Start, np.ndarray, bool]:
    """The parameters and rows of their doubts; and whether whole cells gave the brightness.

    These belong to the microscope and the molecules, so they come from the `area` around it.
    """

    def from_grain(settings: PatternSettings) -> tuple[Start, np.ndarray]:
        own, mask, frames = area.own, area.mask, image.field.frames
        start = first_guess(own, mask, image.mixing, known, settings, frames, area.is_whole)
        shapes = density_shapes(own, mask, sharp=start.graininess > 1)
        return start, weigh(
            start, Moments.measure(own, mask, shapes, pixel_radii), image.mixing, rng
        )

    cells = image.cells
    if (
        cells is None
        or cells.evidence.verdict not in ("bound", "crowded")
        or settings.donor_brightness
    ):
        return *from_grain(settings), False
    brightnesses = cells.brightnesses(region.acceptor_level)
    low, middle = np.quantile(brightnesses, [0.025, 0.5])
    with contextlib.suppress(NoGrainError):
        start, doubts = from_grain(settings)
        if np.median(doubts[:, BRIGHTNESS]) > low:
            return start, doubts, False
    # Bound dyes only show that molecules are at least so bright. The chains run near that end,
    # where a pixel's light can still be made of whole molecules.
    start, doubts = from_grain(replace(settings, donor_brightness=min(middle, 2 * low)))
    doubts[:, BRIGHTNESS] = rng.choice(brightnesses, len(doubts))
    return start, doubts, True


def _check_emission(own: np.ndarray, da: np.ndarray) -> None:
    means, errors = own.mean(axis=1), own.std(axis=1) / math.sqrt(own.shape[1])
    if means[1] < -max(4 * errors[1], 0.1 * abs(da.mean()), 0.01 * means.max()):
        raise InputError(
            "DA is dimmer than the cross-talk and background alone would make it; check that the "
            "order is DD, DA, AA, and that the calibration is from the same settings."
        )
    for channel, dye in ((0, "donors"), (2, "acceptors")):
        if means[channel] <= max(2 * errors[channel], 0.005 * means.max()):
            raise InputError(
                f"The region shows no {dye} above the background; choose one that holds both dyes."
            )


def _check_size(problem: Problem) -> None:
    donors, _, acceptors = problem.molecules(problem.parameters)
    count, brightness = (donors + acceptors).sum(), problem.parameters[BRIGHTNESS]
    implied = f"a Donor brightness (--donor-brightness) of {brightness:.3g}"
    per_um2 = count / len(donors) / (problem.pixel_size_nm / 1e3) ** 2
    if per_um2 > _MOST_PER_UM2:
        raise InputError(
            f"With {implied} there would be {per_um2:,.0f} molecules per µm², more than a membrane "
            "can hold; check the brightness and Pixel size (--pixel-size-nm)."
        )
    if min(donors.sum(), acceptors.sum()) < 10:
        raise InputError(
            f"With {implied} the region holds fewer than 10 donors or acceptors; check the "
            "brightness, or draw a larger Region (--region)."
        )
