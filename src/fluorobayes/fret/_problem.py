"""From images and settings to the problem that the sampler solves."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fluorobayes.data import InputError, ThreeCube
from fluorobayes.fret._calibration import (
    Background,
    Calibration,
    G,
    K,
    check_specimen,
    choose_background,
    mixing,
)
from fluorobayes.fret._fields import Field, background_from_text, darkest, grain, read_fields
from fluorobayes.fret._model import CLOSE_RADII, PAIR_PRIOR
from fluorobayes.fret._sampler import Problem
from fluorobayes.fret._settings import PatternSettings
from fluorobayes.fret._state import BRIGHTNESS, G_FACTOR, K_FACTOR, PAIR_EFFICIENCY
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
    """

    problem: Problem
    origin_nm: tuple[float, float]
    graininess: float
    assumes_distance: bool
    background_error: np.ndarray
    calibration: Calibration | None
    warnings: tuple[str, ...]


def pose(data: ThreeCube, known: Calibration | None, settings: PatternSettings) -> Patch:
    """Cut out the region, and settle what is fixed and what is inferred."""
    size_nm, radius_nm = require(settings, "pixel_size_nm"), require(settings, "forster_radius_nm")
    if size_nm < CLOSE_RADII * radius_nm:
        raise InputError(
            f"Pixel size (--pixel-size-nm) is {size_nm:g} nm, hardly more than the Förster radius; "
            "give it in nanometres."
        )
    if len(data.with_channels(settings.channels).fields) > 1:
        raise InputError("These are several fields; give the three images of one.")
    (field,) = read_fields(data, settings.channels, settings.frames)
    given = background_from_text(settings.background)
    background = Background(np.zeros(3) if given is None else given, np.zeros(3))
    warnings: list[str] = []
    if known is not None:
        controls = Background(known.background, known.background_error)
        background = choose_background(darkest(field), controls, given)
        warnings += background.warnings
        warnings += check_specimen(field, known, background.level, data.pixel_size_nm)
        field = field.aligned(known.shifts_px.round())
    box, mask = _cut(field, settings, size_nm, warnings)
    raw = field.images[:, box[0], box[1]]
    # Zeros are censored where the channel cannot go below them.
    is_whole = bool((raw == raw.round()).all())
    censored = (raw == 0) & (field.images.min(axis=(1, 2)) >= 0)[:, None, None]
    signal = raw + 0.5 * is_whole * censored - background.level[:, None, None]
    matrix = np.eye(3) if known is None else mixing(known.factors)
    own = np.tensordot(np.linalg.inv(matrix), raw - background.level[:, None, None], 1)
    _check_emission(own[:, mask], signal[1, mask])

    factors = [settings.g_factor, settings.k_factor]
    if known is not None:
        factors = [float(f) if math.isfinite(f) else None for f in known.factors[[G, K]]]
    noise, noise_values = _noise(known, settings, field.frames, is_whole)
    g, k = factors[0] or 1.0, factors[1] or _balance(own[:, mask], factors[0] or 1.0)
    lumps, doubt, per_count = _lumps(own, mask, matrix, noise, noise_values, g, k, factors[1])
    brightness = settings.donor_brightness or _brightness(lumps, doubt, per_count)
    graininess = lumps / brightness
    if abs(lumps - brightness) < 3 * doubt + 0.1 * brightness or 0.5 < graininess < 1.6:
        graininess = 1.0

    guesses = [brightness, g, k, *[0.1 * per_count] * 2, (0.1 * per_count) ** 2, 0.5]
    fixed = [settings.donor_brightness, *factors, *noise_values, None]
    has_pairs = settings.prior == "pairs" and settings.method != "published"
    assumes_distance = has_pairs and settings.pair_distance_nm is None and graininess != 1
    if settings.pair_distance_nm is not None:
        if settings.pair_distance_nm > 2 * radius_nm:
            raise InputError(
                "Pair distance (--pair-distance-nm) is more than twice the Förster radius, where "
                "there is no FRET to see; give a shorter one, or none."
            )
        fixed[PAIR_EFFICIENCY] = 1 / (1 + (settings.pair_distance_nm / radius_nm) ** 6)
    elif assumes_distance or not has_pairs:
        donor, sensitized, acceptor = own[:, mask].sum(axis=1)
        least = sensitized / g / min(donor + sensitized / g, k * acceptor)
        fixed[PAIR_EFFICIENCY] = float(np.clip(1.2 * least, 0.5, 0.97))
    parameters = np.array([a if b is None else b for a, b in zip(guesses, fixed, strict=True)])
    shapes = np.array([4.0, 2.0, 2.0, 1.5, 1.5, 1.0])
    priors = np.vstack([np.column_stack([shapes, shapes / guesses[:6]]), PAIR_PRIOR])
    # Without this floor, a region of empty pixels could drive an inferred variance to nothing.
    noise[:, 2] = np.maximum(noise[:, 2], (0.01 * brightness * np.array([1, g, 1 / k])) ** 2)

    area_um2 = (size_nm / 1e3) ** 2
    intensities = [settings.donor_intensity or 0.0, settings.acceptor_intensity or 0.0]
    per_pixel = (own[0, mask].mean() + k * own[2, mask].mean()) / brightness
    shaped = np.ones((mask.sum(), 3))
    if settings.method != "published":
        shaped = _shapes(own, mask, sharp=graininess > 1)
    problem = Problem(
        mask=mask,
        values=signal[:, mask].T,
        censored=censored[:, mask].T,
        pixel_size_nm=size_nm,
        radius_nm=radius_nm,
        mixing=matrix,
        noise=noise,
        parameters=parameters,
        inferred=np.array([value is None for value in fixed]),
        priors=priors,
        shapes=shaped,
        intensity_priors=np.column_stack([[1, 1, 0.5 * has_pairs], np.full(3, 0.5 / per_pixel)]),
        fixed_intensities=np.array(intensities) * area_um2,
    )
    _check_size(problem)
    origin_nm = (box[1].start * size_nm, box[0].start * size_nm)
    patch = Patch(problem, origin_nm, graininess, assumes_distance, background.error, known, ())
    return replace(patch, warnings=(*warnings, *_assumptions(patch, lumps)))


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


def _noise(
    known: Calibration | None, settings: PatternSettings, frames: int, is_whole: bool
) -> tuple[np.ndarray, list[float | None]]:
    """`Constants.noise`, and G_D, G_A and σ² where they are given or calibrated."""
    noise = np.tile([1.0, 1.0, is_whole / 12], (3, 1))
    values = [settings.donor_noise, settings.acceptor_noise, settings.noise_variance]
    if known is not None and np.isfinite(known.gain).all():
        gain, dark = known.gain / frames, known.dark_variance / frames + 1e-12
        if values[1] is None:
            noise[1, 0] = gain[1] / gain[2]
        if values[2] is None:
            noise[:, 1] = dark / dark.mean()
        measured = (gain[0], gain[2], dark.mean())
        values = [float(b) if a is None else a for a, b in zip(values, measured, strict=True)]
    return noise, values


def _balance(own: np.ndarray, g: float) -> float:
    """A first K: that which gives a donor and an acceptor the same variance per molecule."""
    donors = own[0] + own[1] / g
    spreads = [np.diff(values).var() / values.mean() for values in (donors, own[2])]
    return float(np.clip(spreads[0] / spreads[1], 0.05, 20)) if min(spreads) > 0 else 1.0


def _lumps(
    own: np.ndarray,
    mask: np.ndarray,
    matrix: np.ndarray,
    noise: np.ndarray,
    noise_values: list[float | None],
    g: float,
    k: float,
    known_k: float | None,
) -> tuple[float, float, float]:
    """The brightness that the pixel variance implies, its error, and the whole variance per count.

    Poisson numbers of molecules of brightness M give a variance of M for each count.
    """
    differences, levels = grain(own, mask)
    weights = np.array([[1, 1 / g, 0], [0, 0, k]])[: 1 if known_k is None else 2]
    variance = ((weights @ differences) ** 2).mean(axis=1).sum()
    level = max((weights @ levels).mean(axis=1).sum(), 1e-12)
    donor_gain, acceptor_gain, dark = (value or 0.0 for value in noise_values)
    raw = noise[:, 0] * [donor_gain, acceptor_gain, acceptor_gain] * (matrix @ levels.mean(axis=1))
    raw += noise[:, 1] * dark
    camera = (((weights @ np.linalg.inv(matrix)) ** 2) @ raw).sum()
    per_count = max(float(variance / level), 1e-6 * level)
    doubt = per_count * math.sqrt(4.5 / differences.shape[1] / len(weights))
    return float((variance - camera) / level), doubt, per_count


def _brightness(lumps: float, doubt: float, per_count: float) -> float:
    if lumps < max(3 * doubt, 0.3 * per_count):
        raise InputError(
            "The pixel variance does not show how bright one molecule is, since noise or blur "
            "hides that or the region is small; give Donor brightness (--donor-brightness)."
        )
    return lumps


def _shapes(own: np.ndarray, mask: np.ndarray, *, sharp: bool) -> np.ndarray:
    """How the density of each kind varies over the region, for the prior to follow.

    Each pixel's comes from its neighbours alone, over the width that best predicts the pixel, so
    that no pixel is its own prior; it is flat unless that is clearly worse. Only where the pixels
    are too `sharp` to be predicted do they speak for themselves.
    """
    from scipy.ndimage import gaussian_filter

    shapes = []
    for image in own[[0, 2, 1]]:
        values = image[mask]
        best = np.full(len(values), values.mean())
        if sharp:
            best = values
        errors = (values - best) ** 2
        flat_errors = errors
        for sigma in () if sharp else (6.0, 3.0, 1.5, 0.8):
            centre = gaussian_filter(np.ones((1, 1)), sigma, mode="constant")[0, 0]
            total = gaussian_filter(image * mask, sigma, mode="constant")[mask] - centre * values
            weight = gaussian_filter(mask * 1.0, sigma, mode="constant")[mask] - centre
            guess = (total + 1e-6 * values.mean()) / (weight + 1e-6)
            trial = (values - guess) ** 2
            gain = flat_errors - trial
            if gain.mean() > 2 * gain.std() / math.sqrt(len(gain)) and trial.sum() < errors.sum():
                best, errors = guess, trial
        best = np.maximum(best, 0) + 0.02 * np.abs(values).mean() + 1e-12
        shapes.append(best / best.mean())
    return np.column_stack(shapes)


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


def _assumptions(patch: Patch, lumps: float) -> list[str]:
    """What the answer rests on that the user did not state."""
    problem, warnings = patch.problem, []
    if problem.inferred[BRIGHTNESS]:
        warnings.append(
            "The donor brightness comes from the pixel variance, which holds only if molecules "
            "stand still and no blur spreads them over pixels. Densities and the proximity ratio "
            "scale with it: give Donor brightness (--donor-brightness) if it is known."
        )
    if problem.inferred[[G_FACTOR, K_FACTOR]].any():
        warnings.append(
            "G or K is inferred from the pixel variance, which tells it only weakly; calibrate "
            "with a standard, or give --g-factor and --k-factor."
        )
    rests = (
        " So the images cannot tell a few close pairs from many loose ones, and the intervals "
        "allow for both; Pair distance (--pair-distance-nm) narrows them."
    ) * patch.assumes_distance
    brightness = problem.parameters[BRIGHTNESS]
    if patch.graininess < 1:
        warnings.append(
            f"The images are smoother than separate molecules of {brightness:.3g} counts would "
            "make them, as with blur, moving molecules, or a true brightness that is lower. The "
            f"densities rest on the brightness given.{rests}"
        )
    elif patch.graininess > 1:
        warnings.append(
            f"Neighbouring pixels differ as if molecules had {lumps:.3g} counts, not "
            f"{brightness:.3g}: they come in clusters, or are brighter than stated, or the noise "
            f"is large. Clusters raise the proximity ratio and the bound share as pairs do.{rests}"
        )
    return warnings
