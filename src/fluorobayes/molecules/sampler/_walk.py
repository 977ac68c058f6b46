"""Updates of a few parameters, along one direction at a time.

The walk goes on the same way until a step is refused, and so does not undo its own progress
(Gustafson, "A guided walk Metropolis algorithm").
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

_ACCEPTANCE, _STRIDE = 0.45, 1.6
# Some strides are short, for where the density is narrower than where the walk was tuned.
_SHORT_SHARE, _SHORT_STRIDE = 0.2, 0.25


@dataclass
class Walk:
    """A vector, and in each row of `steps` about one standard deviation, the way to go next."""

    vector: np.ndarray
    steps: np.ndarray

    def copy(self) -> "Walk":
        """A walk that shares nothing with this one."""
        return Walk(self.vector.copy(), self.steps.copy())

    def aim(self, log_density: Callable[[np.ndarray], float], least: np.ndarray) -> None:
        """Take the directions from the curvature of the density here."""
        self.steps = axes_at(log_density, self.vector, least)

    def advance(
        self, log_density: Callable[[np.ndarray], float], rng: np.random.Generator, tuning: bool
    ) -> None:
        """Try each direction once. Strides avoid zero, which would waste a try."""
        count = len(self.steps)
        strides = _STRIDE * np.abs(1 + 0.3 * rng.standard_normal(count))
        strides *= np.where(rng.random(count) < _SHORT_SHARE, _SHORT_STRIDE, 1.0)
        needed = -rng.standard_exponential(count)
        current = log_density(self.vector)
        for k in rng.permutation(count):
            proposal = self.vector + strides[k] * self.steps[k]
            value = log_density(proposal)
            accepted = value - current > needed[k]
            if accepted:
                self.vector, current = proposal, value
            else:
                self.steps[k] *= -1
            if tuning:
                self.steps[k] *= math.exp(0.15 * (accepted - _ACCEPTANCE))


def axes_at(
    log_density: Callable[[np.ndarray], float], mode: np.ndarray, least: np.ndarray
) -> np.ndarray:
    """The principal axes of a density about its mode, none longer than `least` allows."""
    size, h = len(mode), 0.02
    moves, centre = h * np.eye(size), log_density(mode)
    up = [log_density(mode + move) for move in moves]
    down = [log_density(mode - move) for move in moves]
    curvature = np.empty((size, size))
    for i in range(size):
        curvature[i, i] = 2 * centre - up[i] - down[i]
        for j in range(i):
            both = log_density(mode + moves[i] + moves[j]) + log_density(mode - moves[i] - moves[j])
            alone = up[i] + down[i] + up[j] + down[j]
            curvature[i, j] = curvature[j, i] = (alone - both - 2 * centre) / 2
    values, vectors = np.linalg.eigh(curvature / h**2)
    floor = np.einsum("ik,ij,jk->k", vectors, least, vectors)
    return np.asarray((vectors / np.sqrt(np.maximum(values, floor))).T)
