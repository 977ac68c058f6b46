"""The camera's noise: as it is stated or calibrated, or as the membrane around a region shows it.

A pixel holds a whole number of donors and of acceptors. So its unquenched donor emission and its
acceptor emission miss a multiple of one molecule's by the noise alone, however the molecules lie.
"""

import math

import numpy as np

from fluorobayes.fret._calibration import Calibration
from fluorobayes.fret._settings import PatternSettings
from fluorobayes.fret.pattern._state import (
    ACCEPTOR_NOISE,
    BRIGHTNESS,
    DONOR_NOISE,
    G_FACTOR,
    K_FACTOR,
    NOISE_VARIANCE,
    PAIR_EFFICIENCY,
)

NOISES = [DONOR_NOISE, ACCEPTOR_NOISE, NOISE_VARIANCE]

_MOST_PIXELS, _TRIALS, _ROUNDS = 1000, 300, 3
"""So many pixels tell a variance to a tenth, which is as far as the approximations here hold."""
_WAVES, _LEAST_VARIANCE = 8, 0.004
"""In molecules squared. So many waves make up a peak no narrower than this."""
_EFFICIENCY_SD = 0.1
"""How much one transfer differs from another, through its distance and its neighbours."""
_ODD_SHARE = 0.02
"""Of the pixels, which may be off for any other reason."""


def stated_noise(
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


def learn_noise(
    signal: np.ndarray,
    mixing: np.ndarray,
    noise: np.ndarray,
    parameters: np.ndarray,
    rows: np.ndarray,
    unknown: np.ndarray,
    pixel_radii: float,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """The shapes and means of gamma priors on the `unknown` of `NOISES`, from pixels' (DD, DA, AA).

    `rows` of parameters are what the pixels' covariance allows; where they do not vary, they are
    the mean of an exponential. That is sharpened by importance sampling, from a gamma that is
    fitted anew in each round.
    """
    from scipy.special import softmax
    from scipy.stats import gamma

    signal = signal[:, :: math.ceil(signal.shape[1] / _MOST_PIXELS)]
    means, variances = rows[:, NOISES].mean(axis=0) + 1e-12, rows[:, NOISES].var(axis=0)
    shapes = np.maximum(means**2 / np.where(np.ptp(rows[:, NOISES], axis=0), variances, np.inf), 1)
    before = gamma(shapes, scale=means / shapes)
    for _ in range(_ROUNDS):
        wide = gamma(np.maximum(shapes / 2, 1), scale=means / np.maximum(shapes / 2, 1))
        trials = wide.rvs((_TRIALS, 3), rng) + 1e-12
        values = np.where(unknown, trials, parameters[NOISES])
        logs = _log_likelihood(signal, mixing, noise, parameters, values, pixel_radii)
        weights = softmax(logs + (before.logpdf(trials) - wide.logpdf(trials))[:, unknown].sum(1))
        means = weights @ trials
        # Few effective trials would understate the spread.
        variances = weights @ (trials - means) ** 2 + means**2 * (weights @ weights) / 4
        shapes = np.maximum(means**2 / variances, 1)
    return shapes[unknown], means[unknown]


def _log_likelihood(
    signal: np.ndarray,
    mixing: np.ndarray,
    noise: np.ndarray,
    parameters: np.ndarray,
    trials: np.ndarray,
    pixel_radii: float,
) -> np.ndarray:
    """For each row of `NOISES`, of how far the pixels lie from whole numbers of molecules."""
    brightness, g, k, efficiency = parameters[[BRIGHTNESS, G_FACTOR, K_FACTOR, PAIR_EFFICIENCY]]
    inverse = np.linalg.inv(mixing) / brightness
    # A wrapped density is a sum of waves, each damped by the noise's characteristic function. The
    # donors' are damped also by the transfers that cross the pixel's edge, in or out.
    waves = 2 * math.pi * np.arange(1, _WAVES + 1)[:, None]
    pairs = np.maximum(inverse[1] @ signal, 0) / (g * efficiency)
    crossings = 2 * pairs * min(1.0, 4 / math.pi / pixel_radii)
    one = np.cos(waves * efficiency) * np.exp(-((waves * _EFFICIENCY_SD) ** 2) / 2)
    sides = (inverse[0] + inverse[1] / g, np.exp(crossings * (one - 1))), (k * inverse[2], 1.0)
    gains, darks = trials[:, [0, 1, 1]] * noise[:, 0], trials[:, [2]] * noise[:, 1] + noise[:, 2]
    total = np.zeros(len(trials))
    for weights, damping in sides:
        counts = weights @ signal
        levels = np.maximum(signal, 0) * np.maximum(counts.round(), 0) / np.maximum(counts, 0.5)
        variances = (gains * weights**2) @ levels + (darks @ weights**2)[:, None]
        variances = np.clip(variances, _LEAST_VARIANCE, 1.0)
        heights = 2 * damping * np.cos(waves * counts)
        density = 1 + sum(
            height * np.exp(-(wave**2) * variances / 2)
            for wave, height in zip(waves, heights, strict=True)
        )
        total += np.log((1 - _ODD_SHARE) * np.maximum(density, 0) + _ODD_SHARE).sum(axis=1)
    return total
