"""The variance of each value of a trace, from the differences between neighbouring frames.

Real dyes flicker, so that the mean of some frames varies more than their own scatter suggests. The
differences are therefore also taken between blocks of frames, as long as steps are rare in them.
"""

import numpy as np
from scipy import ndimage

_CLIP = 9.0  # a squared difference of more variances than this is a step, and is left out
_CLIPPED_MEAN = 0.973  # of a chi-square of one degree, below _CLIP
_CHI2_MEDIAN = 0.455
_POOLED_WORTH = 10.0  # what all traces say counts as this many differences of each one's own
_POOLED_VALUES = 300_000
_BLOCKS_A_LIFE = 30


def trace_variances(values: np.ndarray, known: np.ndarray | None, highest: float) -> np.ndarray:
    """For traces indexed (spot, frame): a floor, and shot noise in proportion to the level.

    All traces together give the two weights, and each one scales them. `known` variances, those of
    a movie's photons, take the floor's place. Frames without a value get inf. Only levels up to
    `highest` are learnt from: above a few dyes, most frames hold a step.
    """
    known = np.ones_like(values) if known is None else np.where(np.isfinite(known), known, 1)
    some = slice(None, None, values.size // _POOLED_VALUES + 1)
    level = levels_of(values[some])
    life = np.median(
        np.minimum(level, highest).sum(axis=1) / np.clip(level.max(axis=1), 1e-300, highest)
    )
    variances = np.zeros(values.shape, np.float32)
    for block in {1, max(1, int(life / _BLOCKS_A_LIFE))}:
        weights = _pooled(*_differences(values[some], known[some], level, highest, block))
        for rows in np.array_split(np.arange(len(values)), min(len(values), some.step)):
            own = levels_of(values[rows])
            parts, squares = _differences(values[rows], known[rows], own, highest, block)
            floor, shot = weights * _factors(weights * parts, squares, 4)
            variances[rows] = np.maximum(variances[rows], floor * known[rows] + shot * own)
    return np.where(np.isnan(values), np.inf, variances)


def levels_of(values: np.ndarray) -> np.ndarray:
    """The smoothed height of each trace above its lowest stretch."""
    lowest = np.fmin.reduce(values, axis=1, keepdims=True, initial=np.inf)
    filled = np.where(np.isnan(values), np.where(np.isinf(lowest), 0, lowest), values)
    smooth = ndimage.median_filter(filled, (1, 5), mode="nearest")
    width = max(9, values.shape[1] // 20)
    seen = ndimage.uniform_filter1d(1.0 * ~np.isnan(values), width, mode="nearest")
    means = ndimage.uniform_filter1d(np.nan_to_num(values), width, mode="nearest")
    means = np.where(np.isnan(values), np.inf, means / np.maximum(seen, 1 / width))
    return np.where(np.isnan(values), 0, np.maximum(smooth - means.min(axis=1, keepdims=True), 0))


def _differences(
    values: np.ndarray, known: np.ndarray, level: np.ndarray, highest: float, block: int
) -> tuple[np.ndarray, np.ndarray]:
    """The floor and the level between each two blocks, and the variance a frame that they show."""
    count = values.shape[1] // block
    means = np.array([values, known, level])[:, :, : count * block]
    means = means.reshape(3, len(values), count, block).mean(axis=3)
    parts = (means[1:, :, 1:] + means[1:, :, :-1]) / 2
    squares = block * np.diff(means[0]) ** 2 / 2
    return parts, np.where(parts[1] <= highest, squares, np.nan)


def _pooled(parts: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """The weights of the floor and of the level. They start low, where steps are still left out."""
    usable = np.isfinite(squares)
    if not usable.any():
        return np.full((2, 1, 1), 1e-30)
    (floor, level), squares = parts[:, usable], squares[usable]
    dim = level <= np.median(level)
    least = 1e-8 * max(level.max() ** 2, squares.max(), 1e-20) / floor.mean()
    weight = max(np.median(squares[dim] / floor[dim]) / _CHI2_MEDIAN, least)
    shot = weight * floor.mean() / max(np.quantile(level, 0.98), 1e-20)
    weights = np.reshape([weight, shot], (2, 1, 1))
    weights *= _factors(weights * np.array([[floor], [level]]), squares[None], 12)
    return np.maximum(weights, np.reshape([least, 0], (2, 1, 1)))


def _factors(parts: np.ndarray, squares: np.ndarray, rounds: int) -> np.ndarray:
    """For each trace, the factors by which the parts of its variance fit its squares."""
    factors = np.ones((len(parts), len(squares), 1))
    for _ in range(rounds):
        variance = (factors * parts).sum(axis=0)
        is_noise = squares < _CLIP * variance
        shares = factors * parts / variance * is_noise
        ratio = np.where(is_noise, squares, 0) / (_CLIPPED_MEAN * variance)
        seen = factors * (shares * ratio).sum(axis=2, keepdims=True)
        factors = (seen + _POOLED_WORTH) / (shares.sum(axis=2, keepdims=True) + _POOLED_WORTH)
    return factors
