"""From draws of a set of points to the one most probable set."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_FINDING_DRAWS = 40
_KEPT_WHILE_FINDING = 0.45
_MOST_PASSES = 6


class Consensus(NamedTuple):
    """For each point, the mean and standard deviation of every column, and its probability."""

    mean: np.ndarray
    sd: np.ndarray
    probability: np.ndarray


def consensus_points(draws: Sequence[np.ndarray], radius_nm: float, *, axes: int = 2) -> Consensus:
    """The points that at least half of the draws hold.

    Each draw has a row a point: its `axes` coordinates in nm, then any other columns. Points of
    different draws are taken as one if they are nearest, and within `radius_nm`; a draw gives at
    most one point to each.
    """
    from scipy.spatial import cKDTree

    few = draws[:: len(draws) // _FINDING_DRAWS + 1]
    points = _measure(few, np.empty((0, draws[0].shape[1])), radius_nm, axes, grow=True)
    # Two centres may share the draws of one sure point. So of those in doubt that are near each
    # other only the weakest goes, and the rest are measured again.
    for _ in range(_MOST_PASSES):
        doubtful = points.probability < _KEPT_WHILE_FINDING
        if not doubtful.any():
            break
        order = np.argsort(points.probability, kind="stable")
        mean, doubtful = points.mean[order], doubtful[order]
        pairs = cKDTree(mean[:, :axes]).query_pairs(radius_nm, output_type="ndarray")
        rare = points.probability[order] < 0.1
        doubtful[pairs[~rare[pairs[:, 0]], 1]] = False
        points = _measure(few, mean[~doubtful], radius_nm, axes)
    points = _measure(draws, points.mean, radius_nm, axes)
    return Consensus(*(part[points.probability >= 0.5] for part in points))


def _measure(
    draws: Sequence[np.ndarray],
    centres: np.ndarray,
    radius: float,
    axes: int,
    *,
    grow: bool = False,
) -> Consensus:
    """Match each draw to the centres. With `grow`, a point that finds none becomes one."""
    counts = np.zeros(len(centres))
    sums, squares = np.zeros_like(centres), np.zeros_like(centres)
    for draw in draws:
        owners = _match(draw[:, :axes], centres[:, :axes], radius)
        rows, found = draw[owners >= 0], owners[owners >= 0]
        counts[found] += 1
        sums[found] += rows - centres[found]
        squares[found] += (rows - centres[found]) ** 2
        if grow and (new := draw[owners < 0]).size:
            centres, counts = np.vstack([centres, new]), np.append(counts, np.ones(len(new)))
            sums, squares = (np.vstack([a, np.zeros_like(new)]) for a in (sums, squares))
    seen = np.maximum(counts, 1)[:, None]
    variance = np.maximum(squares / seen - (sums / seen) ** 2, 0)
    return Consensus(centres + sums / seen, np.sqrt(variance), counts / len(draws))


def _match(points: np.ndarray, centres: np.ndarray, radius: float) -> np.ndarray:
    """The centre of each point, or -1: each centre takes its nearest claimant, and so on."""
    from scipy.spatial import cKDTree

    owners = np.full(len(points), -1)
    left, free = np.arange(len(points)), np.arange(len(centres))
    while left.size and free.size:
        distance, nearest = cKDTree(centres[free]).query(points[left], distance_upper_bound=radius)
        order = np.argsort(distance, kind="stable")[: np.isfinite(distance).sum()]
        taken, first = np.unique(nearest[order], return_index=True)
        owners[left[order[first]]] = free[taken]
        left, free = left[np.delete(order, first)], np.delete(free, taken)
    return owners
