"""From draws of a set of points to the one most probable set."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Consensus(NamedTuple):
    """For each point, the mean and standard deviation of every column, and its probability."""

    mean: np.ndarray
    sd: np.ndarray
    probability: np.ndarray


def consensus_points(draws: Sequence[np.ndarray], radius_nm: float) -> Consensus:
    """The points that at least half of the draws hold.

    Each draw has a row a point: x and y in nm, then any other columns. Points of different draws
    are taken as one if they are nearest, and within `radius_nm`; a draw gives at most one
    point to each. The first pass finds the points, and the second measures them.
    """
    centres = np.empty((0, draws[0].shape[1]))
    for is_first_pass in (True, False):
        counts = np.zeros(len(centres))
        sums, squares = np.zeros_like(centres), np.zeros_like(centres)
        for draw in draws:
            owners = _match(draw[:, :2], centres[:, :2], radius_nm)
            rows, found = draw[owners >= 0], owners[owners >= 0]
            counts[found] += 1
            sums[found] += rows - centres[found]
            squares[found] += (rows - centres[found]) ** 2
            if is_first_pass and (new := draw[owners < 0]).size:
                centres, counts = np.vstack([centres, new]), np.append(counts, np.ones(len(new)))
                sums, squares = (np.vstack([a, np.zeros_like(new)]) for a in (sums, squares))
        keep = counts >= len(draws) * (0.2 if is_first_pass else 0.5)
        shift = sums[keep] / counts[keep, None]
        variance = np.maximum(squares[keep] / counts[keep, None] - shift**2, 0)
        centres = centres[keep] + shift
    return Consensus(centres, np.sqrt(variance), counts[keep] / len(draws))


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
