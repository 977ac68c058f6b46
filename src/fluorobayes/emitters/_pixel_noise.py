"""A camera's noise, told apart from spots that blink, bleach or move.

The difference of two successive frames holds nothing that stands still, and its finest detail holds
nearly nothing that came through the objective. What is left is noise.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage, stats

from fluorobayes.emitters._camera import NoiseSamples
from fluorobayes.emitters._spots import RING

FINE_OVERLAP = 1.74  # the sum of the squared correlations of the values of `finest`

_FINE = np.array([1, -4, 6, -4, 1]) / math.sqrt(70)  # along each axis
_EVERY, _EVERY_OTHER = slice(2, -2), slice(2, -2, 2)  # of the pixels that are clear of the edge
_KEPT = (_EVERY_OTHER, _EVERY_OTHER)
_MOST_LEAK = 0.25  # of a changing spot into the finest detail, in standard deviations of the noise
_NOISY_CHANCE = 1e-4  # of taking an ordinary pixel for a noisy one


class Pair(NamedTuple):
    """Two frames' mean, their difference scaled to the noise of one, and where both hold."""

    level: np.ndarray
    change: np.ndarray
    good: np.ndarray


class Detail(NamedTuple):
    """Images, as `finest` gives them, of what `NoiseSamples` lists, and which values to `keep`."""

    expected: np.ndarray
    level: np.ndarray
    variance: np.ndarray
    keep: np.ndarray


def finest(image: np.ndarray, taps: np.ndarray = _FINE, kept: slice = _EVERY_OTHER) -> np.ndarray:
    """The image's finest detail, at the pixels that are `kept` along each axis."""
    rows = ndimage.correlate1d(image, taps, 1)[:, kept]
    return ndimage.correlate1d(rows, taps, 0)[kept]


def detail_of(pair: Pair, sigma: float) -> Detail:
    """The squares of the finest detail, but for where a spot changes enough to show in it."""
    fine, level = finest(pair.change), finest(pair.level, _FINE**2)
    sd = 1.48 * float(np.median(np.abs(fine)))
    shape = np.exp(-(np.arange(-2, 3) ** 2) / (2 * sigma**2 + 1 / 6))
    leak = max(0.02, 2 * float(shape @ _FINE / shape[1:4].mean()) ** 2)  # rings double it
    spots = np.abs(ndimage.uniform_filter(pair.change, 3) - ndimage.uniform_filter(pair.change, 9))
    keep = ~ndimage.maximum_filter(~pair.good | (leak * spots > _MOST_LEAK * sd), 5)[_KEPT]
    if keep.mean() < 0.05:  # so crowded that the spots have to be borne with
        keep = ~ndimage.maximum_filter(~pair.good, 5)[_KEPT]
    # A level is not independent of its own noise, so it orders the samples only where it is clear.
    around = ndimage.uniform_filter(pair.level, 11)[_KEPT]
    return Detail(np.where(level - around > 1.5 * sd, level, around), level, fine**2, keep)


def samples_of(details: Sequence[Detail], extra: np.ndarray) -> NoiseSamples:
    """The noise of an ordinary pixel: less the `extra` variance, and away from much of it."""
    expected, level, variance, keep = (np.array(part) for part in zip(*details, strict=True))
    added = finest(extra, _FINE**2)
    keep &= added <= np.median(variance)
    expected, level, variance = (a[keep].astype(float) for a in (expected, level, variance - added))
    return NoiseSamples(expected, level, variance, 0 * level, 1.0, FINE_OVERLAP)


def residual_samples(
    level: np.ndarray,
    expected: np.ndarray,
    extra: np.ndarray,
    dark: float,
    good: np.ndarray,
    wanted: np.ndarray,
) -> NoiseSamples:
    """The noise in what a fit leaves of one frame, at `wanted` pixels amid `good` ones.

    A spot covers so few pixels that it would matter which of them were taken. So all are, and each
    four of a similar level make one sample.
    """
    variance = finest(level - expected, kept=_EVERY) ** 2
    added, *means = (
        finest(image, _FINE**2, _EVERY)
        for image in (extra, expected, level, np.maximum(expected - dark, 0) ** 2)
    )
    keep = (ndimage.minimum_filter(good, 5) & wanted)[_EVERY, _EVERY]
    keep &= added <= np.median(variance)
    columns = np.array([*means[:2], variance - added, means[2]])[:, keep]
    order = np.argsort(columns[0])[columns.shape[1] % 4 :]
    expected, level, variance, squared = columns[:, order].reshape(4, -1, 4).mean(axis=2)
    return NoiseSamples(expected, level, variance, squared, 1.0, FINE_OVERLAP)


def noisy_pixels(pairs: Iterable[Pair], slope: float, zero: float) -> np.ndarray:
    """The variance that single pixels have in excess, judged while their neighbours are still."""
    sums: np.ndarray | float = 0.0
    for level, change, good in pairs:
        expected = slope * np.maximum(ndimage.uniform_filter(level, 3) - zero, slope)
        ring = ndimage.correlate(change, RING, mode="mirror")
        still, own = good & (ring**2 < expected), (change - ring) ** 2 / 1.125
        sums += np.array([own * still, expected * still, still, change**2, good])
    seen, expected, times, always, count = np.asarray(sums)
    # Few photons have heavier tails than a chi-square: half the freedom allows for them.
    freedom = np.maximum(np.arange(times.max() + 1) / 2, 1)
    limit = (stats.chi2.isf(_NOISY_CHANCE, freedom) / freedom)[times.astype(int)]
    # Among crowded spots a ring is seldom still, and then only by the chance of a cancellation.
    clear = (times >= 0.5 * count) | (always > 2 * ndimage.correlate(always, RING, mode="mirror"))
    excess = 1.125 * (seen - expected) / np.maximum(times, 1)
    return np.where(clear & (seen > limit * expected), excess, 0.0)
