"""From images and settings to the problem that the sampler solves."""

import math
from dataclasses import dataclass

import numpy as np

from fluorobayes.data import InputError, ThreeCube
from fluorobayes.fret._calibration import (
    Background,
    Calibration,
    check_specimen,
    choose_background,
    mixing,
)
from fluorobayes.fret._fields import Field, background_from_text, darkest, grain, read_fields
from fluorobayes.fret._model import CLOSE_RADII, PAIR_PRIOR
from fluorobayes.fret._settings import PatternSettings
from fluorobayes.fret.pattern._guesses import assumptions, density_shapes, first_guess, weigh
from fluorobayes.fret.pattern._moments import Moments
from fluorobayes.fret.pattern._sampler import Problem
from fluorobayes.fret.pattern._state import BRIGHTNESS, G_FACTOR, K_FACTOR, PAIR_EFFICIENCY
from fluorobayes.inference import require

_MOST_WORK = 300_000
"""Molecules times `Problem.crowding`, beyond which a run would take hours."""
_MOST_PIXELS = 20_000
_MOST_PER_UM2 = 40_000


@dataclass(frozen=True)
class Patch:
    """A problem, where it lies in the image, and what was assumed in posing it.

    `graininess` is the variance between neighbouring pixels, less the noise, over that which
    independent molecules of this brightness would give. It is 1 if it cannot be told from 1.
    `unknown` marks the parameters that nobody stated. `doubts` are rows of parameters, which vary
    in those that are unknown but held fixed in the chains.
    """

    problem: Problem
    origin_nm: tuple[float, float]
    moments: Moments
    graininess: float
    unknown: np.ndarray
    doubts: np.ndarray
    background_error: np.ndarray
    calibration: Calibration | None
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
    warnings: list[str] = []
    field, background = _read(data, known, settings, warnings)
    box, mask = _cut(field, settings, size_nm, warnings)
    raw = field.images[:, box[0], box[1]]
    signal = raw - background.level[:, None, None]
    matrix = np.eye(3) if known is None else mixing(known.factors)
    own = np.tensordot(np.linalg.inv(matrix), signal, 1)
    _check_emission(own[:, mask], signal[1, mask])
    # Zeros are censored where the channel cannot go below them; whole counts round up from a half.
    is_whole = bool((raw == raw.round()).all())
    censored = (raw == 0) & (field.images.min(axis=(1, 2)) >= 0)[:, None, None]
    signal += 0.5 * is_whole * censored

    start = first_guess(own, mask, matrix, known, settings, field.frames, is_whole)
    shapes = density_shapes(own, mask, sharp=start.graininess > 1)
    moments = Moments.measure(own, mask, shapes, size_nm / radius_nm)
    doubts = weigh(start, moments, matrix, np.random.default_rng(seed))
    parameters = np.median(doubts, axis=0)
    has_pairs = settings.prior == "pairs" and settings.method != "published"
    inferred = start.unknown.copy()
    inferred[PAIR_EFFICIENCY] &= has_pairs and start.graininess == 1
    if settings.method == "fast":
        inferred[[BRIGHTNESS, G_FACTOR, K_FACTOR, PAIR_EFFICIENCY]] = False
    if start.unknown[PAIR_EFFICIENCY]:
        # Leave the chains room to move: with every molecule bound, none could be freed.
        amounts = moments.amounts(parameters[None])
        fullness = float((amounts.pairs / np.minimum(amounts.donors, amounts.acceptors))[0])
        tightened = amounts.pair_efficiency[0] * max(1.0, fullness / 0.95)
        parameters[PAIR_EFFICIENCY] = min(tightened, 0.98)
    held = start.unknown & ~inferred
    held[PAIR_EFFICIENCY] &= has_pairs
    prior_shapes = np.array([2.0, 2.0, 2.0, 1.0, 1.0, 1.0])
    prior_means = np.concatenate([parameters[:3], start.guess[3:6]])
    amounts = moments.amounts(parameters[None])
    intensity_rate = 0.5 / float(amounts.donors[0] + amounts.acceptors[0])
    intensities = [settings.donor_intensity or 0.0, settings.acceptor_intensity or 0.0]
    problem = Problem(
        mask=mask,
        values=signal[:, mask].T,
        censored=censored[:, mask].T,
        pixel_size_nm=size_nm,
        radius_nm=radius_nm,
        mixing=matrix,
        noise=start.noise,
        parameters=parameters,
        inferred=inferred,
        priors=np.vstack([np.column_stack([prior_shapes, prior_shapes / prior_means]), PAIR_PRIOR]),
        shapes=np.ones_like(shapes) if settings.method == "published" else shapes,
        intensity_priors=np.column_stack([[1, 1, 0.5 * has_pairs], np.full(3, intensity_rate)]),
        fixed_intensities=np.array(intensities) * (size_nm / 1e3) ** 2,
    )
    _check_size(problem)
    return Patch(
        problem=problem,
        origin_nm=(box[1].start * size_nm, box[0].start * size_nm),
        moments=moments,
        graininess=start.graininess,
        unknown=start.unknown,
        doubts=np.where(held, doubts, parameters),
        background_error=background.error,
        calibration=known,
        warnings=(*warnings, *assumptions(start, has_pairs)),
    )


def _read(
    data: ThreeCube, known: Calibration | None, settings: PatternSettings, warnings: list[str]
) -> tuple[Field, Background]:
    """The field, aligned by whole pixels so that its noise stays as it is. Adds to `warnings`."""
    if len(data.with_channels(settings.channels).fields) > 1:
        raise InputError("These are several fields; give the three images of one.")
    (field,) = read_fields(data, settings.channels, settings.frames)
    given = background_from_text(settings.background)
    if known is None:
        return field, Background(np.zeros(3) if given is None else given, np.zeros(3))
    controls = Background(known.background, known.background_error)
    background = choose_background(darkest(field), controls, given)
    warnings += background.warnings
    warnings += check_specimen(field, known, background.level, data.pixel_size_nm)
    return field.aligned(known.shifts_px.round()), background


def _cut(
    field: Field, settings: PatternSettings, size_nm: float, warnings: list[str]
) -> tuple[tuple[slice, slice], np.ndarray]:
    """The region's enclosing box, and its usable pixels within that."""
    region, shape = settings.region, field.valid.shape
    inside = np.ones(shape, bool) if region is None else region.mask(shape, size_nm)
    mask = inside & field.valid
    if grain(field.images[:1], mask)[0].size < 4:
        raise InputError(
            "Region (--region) holds too few unsaturated pixels of the image; draw one of at "
            "least 3×3 over a cell."
        )
    if (lost := (inside & field.saturated).sum()) > 0:
        warnings.append(f"{lost} saturated pixels and their neighbours were left out.")
    y, x = np.nonzero(mask)
    box = slice(y.min(), y.max() + 1), slice(x.min(), x.max() + 1)
    if len(y) > _MOST_PIXELS or mask[box].size > 4 * _MOST_PIXELS:
        raise InputError(
            f"The region is too large to finish ({mask[box].shape[1]}×{mask[box].shape[0]} "
            "pixels); draw a Region (--region) of about 20×20, and use fret-map for the whole."
        )
    return box, mask[box]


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
    if (work := count * problem.crowding()) > _MOST_WORK:
        side = max(3, int(math.sqrt(len(donors) * 0.1 * _MOST_WORK / work)))
        raise InputError(
            f"The region is too large to finish: with {implied} it holds about {count:,.0f} "
            f"molecules; draw a Region (--region) of about {side}×{side} pixels."
        )
