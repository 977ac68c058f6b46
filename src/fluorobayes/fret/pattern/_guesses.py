"""What `fret-pattern` takes from the images before it samples: brightness, noise and densities."""

import math
from typing import NamedTuple

import numpy as np

from fluorobayes.data import InputError
from fluorobayes.fret._calibration import Calibration, G, K
from fluorobayes.fret._fields import grain
from fluorobayes.fret._model import PAIR_EFFICIENCIES, PAIR_PRIOR
from fluorobayes.fret._settings import PatternSettings
from fluorobayes.fret.pattern._moments import Moments, draw_parameters
from fluorobayes.fret.pattern._noise import stated_noise
from fluorobayes.fret.pattern._state import BRIGHTNESS, G_FACTOR, K_FACTOR, PAIR_EFFICIENCY
from fluorobayes.inference import caution


class NoGrainError(InputError):
    """The pixel variance does not tell the brightness."""


_LEAST_SQUARES = 30
_LEAST_GRAIN = 0.3
"""Of the pixel variance. Fainter grain is not told from an error in the camera's noise."""
_NO_BRIGHTNESS = (
    "Neither the pixel variance nor cells of different levels show how bright one molecule is; "
    "give Donor brightness (--donor-brightness), or a calibrated image of dim and bright cells."
)


class Start(NamedTuple):
    """The parameters as stated, or roughly guessed where `unknown`; see also `Patch`."""

    guess: np.ndarray
    unknown: np.ndarray
    noise: np.ndarray
    graininess: float
    is_noisy: bool


def first_guess(
    own: np.ndarray,
    mask: np.ndarray,
    mixing: np.ndarray,
    known: Calibration | None,
    settings: PatternSettings,
    frames: int,
    is_whole: bool,
) -> Start:
    """`own` holds each pixel's donor, sensitized and acceptor emission."""
    g, k = settings.g_factor, settings.k_factor
    if known is not None:
        g, k = (float(f) if math.isfinite(f) else None for f in known.factors[[G, K]])
    noise, noise_values = stated_noise(known, settings, frames, is_whole)
    efficiency = None
    if settings.pair_distance_nm is not None:
        efficiency = 1 / (1 + (settings.pair_distance_nm / (settings.forster_radius_nm or 1)) ** 6)
        if efficiency < PAIR_EFFICIENCIES[0]:
            raise InputError(
                "Pair distance (--pair-distance-nm) is about twice the Förster radius or more, "
                "where there is no FRET to see; give a shorter one, or none."
            )
    stated = [settings.donor_brightness, g, k, *noise_values, efficiency]

    # Poisson numbers of molecules of brightness M give a variance of M for each count.
    differences, levels = grain(own, mask)
    levels = levels.mean(axis=1)
    weights = np.array([[1, 1 / g if g else 0.0, 0], [0, 0, k or 0.0]])
    variance = ((weights @ differences) ** 2).mean(axis=1).sum()
    level = max(float((weights @ levels).sum()), 1e-12)
    donor_gain, acceptor_gain, dark = (value or 0.0 for value in noise_values)
    raw = noise[:, 0] * [donor_gain, acceptor_gain, acceptor_gain] * (mixing @ levels)
    camera = ((weights @ np.linalg.inv(mixing)) ** 2 @ (raw + noise[:, 1] * dark)).sum()
    per_count, lumps = max(variance / level, 1e-6 * level), (variance - camera) / level
    doubt = per_count * math.sqrt(4.5 / differences.shape[1] / (2 if k else 1))
    # Molecules make pixels two apart differ as much as neighbours; a blurred edge, far more.
    coarse = weights @ grain(own[:, ::2, ::2], mask[::2, ::2])[0]
    if coarse.shape[1] >= _LEAST_SQUARES:
        growth = (coarse**2).mean(axis=1).sum() / level - per_count
        lumps *= bool(growth < 2 * abs(lumps) + 6 * doubt)
    if settings.donor_brightness is None and lumps < max(3 * doubt, _LEAST_GRAIN * per_count):
        raise NoGrainError(_NO_BRIGHTNESS)
    brightness = settings.donor_brightness or lumps
    graininess = lumps / brightness
    is_unclear = abs(lumps - brightness) < 3 * doubt and 3 * doubt < brightness
    if max(lumps, brightness) < _LEAST_GRAIN * per_count:
        graininess = 0.0
    elif is_unclear or (0.5 if g else 0.3) < graininess < 1.6:
        graininess = 1.0
    elif 3 * doubt >= brightness and lumps < brightness + 3 * doubt:
        graininess = 0.0
    # Clusters show in donors and acceptors alike. Any other excess may be noise that nobody stated.
    donors = differences[0] + differences[1] / (g or math.inf)
    shared = float(donors @ differences[2]) / len(donors) / max(levels[2], 1e-12)
    is_noisy = graininess > 1 and None in noise_values and shared < lumps / 2
    camera_share = 1 - 1 / graininess if is_noisy else 0.1
    if is_noisy:
        graininess = 1.0
    if graininess != 1 and not (g and k):
        raise InputError(
            "G and K cannot be told from images that do not show single molecules of this "
            "brightness; calibrate with a standard, or give --g-factor and --k-factor."
        )
    if k is None:
        k = brightness * max(levels[2], 1e-12) / max(float((differences[2] ** 2).mean()), 1e-12)
    gain = camera_share * per_count
    dark = gain * level / 4 if is_noisy else (0.2 * per_count) ** 2
    rough = [brightness, 1.0, k, gain, gain, dark, 0.5]
    guess = np.array([a if b is None else b for a, b in zip(rough, stated, strict=True)])
    # A floor of a small part of a molecule. Without one, a chain on clean images cannot move.
    least = (
        (0.05 if noise_values[2] is None else 0.01)
        * brightness
        * np.array([1, guess[G_FACTOR], 1 / k])
    )
    noise[:, 2] = np.maximum(noise[:, 2], least**2)
    unknown = np.array([value is None for value in stated])
    return Start(guess, unknown, noise, float(graininess), bool(is_noisy))


def weigh(
    start: Start, moments: Moments, mixing: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Rows of parameters that the moments allow."""
    slow = start.unknown[[BRIGHTNESS, G_FACTOR, K_FACTOR, PAIR_EFFICIENCY]]
    if start.graininess != 1 or not slow.any():
        rows = np.tile(start.guess, (3000, 1))
        if start.unknown[PAIR_EFFICIENCY]:
            rows[:, PAIR_EFFICIENCY] = np.clip(rng.beta(*PAIR_PRIOR, len(rows)), *PAIR_EFFICIENCIES)
        return rows
    rows = draw_parameters(moments, start.guess, start.unknown, mixing, start.noise, rng)
    low, high = np.quantile(rows[:, BRIGHTNESS], [0.025, 0.975])
    if high > 4 * low:
        raise NoGrainError(_NO_BRIGHTNESS)
    return rows


def assumptions(start: Start, has_pairs: bool, is_from_cells: bool) -> list[str]:
    """What the answer rests on that the user did not state."""
    warnings: list[str] = []
    brightness = start.guess[BRIGHTNESS]
    rests = (
        " The images cannot tell a few close pairs from many loose ones, and the intervals "
        "allow for both; Pair distance (--pair-distance-nm) narrows them."
    ) * bool(has_pairs and start.unknown[PAIR_EFFICIENCY])
    give = "give Donor brightness (--donor-brightness) if you know it."
    if is_from_cells:
        detail = "All rise of FRET with the acceptor's level was taken for crowding in a membrane."
        return [
            caution(
                f"The brightness comes from how the cells' FRET changes with their level; {give}",
                detail + rests,
            )
        ]
    if start.unknown[BRIGHTNESS]:
        detail = (
            "That holds only if molecules stand still, unclustered, and no blur spreads them over "
            "pixels. The densities and the proximity ratio scale with it."
        )
        warnings.append(caution(f"The brightness comes from the pixel variance; {give}", detail))
    if start.unknown[[G_FACTOR, K_FACTOR]].any():
        warnings.append(
            caution(
                "G or K comes from the pixel variance, which tells it only weakly; calibrate "
                "with a standard, or give --g-factor and --k-factor."
            )
        )
    if start.is_noisy:
        warnings.append(
            caution(
                f"The pixels vary more than molecules of {brightness:.3g} counts would make "
                "them, and the rest was taken for noise; check the brightness."
            )
        )
    if start.graininess < 1:
        warnings.append(
            caution(
                f"The images do not show the grain of molecules of {brightness:.3g} counts; "
                "check that brightness, on which the densities and the ratio rest.",
                f"Blur, noise or movement hides the grain, and so does a lower brightness.{rests}",
            )
        )
    elif start.graininess > 1:
        warnings.append(
            caution(
                "The molecules come in clusters, or are brighter than stated; check "
                "the brightness.",
                f"Neighbouring pixels differ as if each had {start.graininess * brightness:.3g} "
                "counts. Clusters raise the proximity ratio and the bound share as "
                f"pairs do.{rests}",
            )
        )
    return warnings


def density_shapes(own: np.ndarray, mask: np.ndarray, *, sharp: bool) -> np.ndarray:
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
