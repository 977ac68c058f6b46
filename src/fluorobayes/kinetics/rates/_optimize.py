"""A quasi-Newton climb within a box, as a generator.

SciPy's optimisers cannot pause, which Stop needs, and those that take bounds cannot start from a
known Hessian, which is what makes a bootstrap refit cost a handful of evaluations.
"""

import math
from collections.abc import Generator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from fluorobayes.kinetics.model import Model
from fluorobayes.kinetics.rates._likelihood import Space

T = TypeVar("T")
Work = Generator[None, None, T]
"""A computation that yields wherever it may be paused."""

_ITERATIONS = 200


@dataclass(frozen=True, eq=False)
class Fit:
    """A maximum of the likelihood. `information` is minus the Hessian, or a guess at it."""

    space: Space
    x: np.ndarray
    log_likelihood: float
    gradient: np.ndarray
    information: np.ndarray

    @property
    def model(self) -> Model:
        """The fitted model."""
        return self.space.model(self.x)

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, with a burst as one observation."""
        bursts = max(len(self.space.data.traces.first), 8)
        return len(self.space) * math.log(bursts) - 2 * self.log_likelihood


def information_at(
    space: Space, x: np.ndarray, gradient: np.ndarray, weights: np.ndarray | None = None
) -> Work[np.ndarray]:
    """Minus the Hessian, by differences of the gradient."""
    rows = []
    for k, step in enumerate(np.where(x + 3e-4 < space.high, 3e-4, -3e-4)):
        value, other = space.slope(x + step * (np.arange(len(x)) == k), weights)
        rows.append((gradient - other) / step if math.isfinite(value) else np.zeros(len(x)))
        yield
    return (np.array(rows) + np.array(rows).T) / 2


def positive(matrix: np.ndarray, floor: float) -> np.ndarray:
    """The symmetric matrix with each eigenvalue made positive and at least `floor`."""
    values, vectors = np.linalg.eigh(matrix)
    least = max(floor, 1e-12 * np.abs(values).max())
    return (vectors * np.maximum(np.abs(values), least)) @ vectors.T


def climb(
    space: Space,
    x: np.ndarray,
    *,
    weights: np.ndarray | None = None,
    information: np.ndarray | None = None,
    tolerance: float = 1e-2,
) -> Work[Fit]:
    """Go uphill from `x` until a step promises less than `tolerance` in log likelihood."""
    value, gradient = space.slope(x, weights)
    if not math.isfinite(value):
        return Fit(space, x, -math.inf, np.zeros(len(x)), np.eye(len(x)))
    if information is None:
        information = yield from information_at(space, x, gradient, weights)
    curvature, fresh = positive(information, 0.05), True
    reach = space.filled(1.5, 0.3, 2.0, 0.4)
    for _ in range(_ITERATIONS):
        reach[space.rates + 1] = max(2.0, x[space.rates + 1])
        low, high = np.maximum(space.low - x, -reach), np.minimum(space.high - x, reach)
        step = _step_within(curvature, gradient, low, high)
        promise = float(gradient @ step)
        if promise < tolerance:
            break
        for _ in range(8):
            moved = np.clip(x + step, space.low, space.high)
            new_value, new_gradient = space.slope(moved, weights)
            yield
            if new_value > value + 1e-4 * (gradient @ step):
                break
            step *= 0.3
        else:
            if fresh:
                break
            information = yield from information_at(space, x, gradient, weights)
            curvature, fresh = positive(information, 0.05), True
            continue
        # Powell's damping keeps the BFGS update positive definite.
        expected, change = curvature @ step, gradient - new_gradient
        bend = step @ expected
        if step @ change < 0.2 * bend:
            change = expected + (change - expected) * 0.8 * bend / (bend - step @ change)
        curvature = curvature + np.outer(change, change) / (step @ change)
        curvature = curvature - np.outer(expected, expected) / bend + 1e-9 * np.eye(len(x))
        x, value, gradient, fresh = moved, new_value, new_gradient, False
    return Fit(space, x, value, gradient, curvature)


def polish(fit: Fit) -> Work[Fit]:
    """Climb on with the true Hessian until that gains nothing, and keep the Hessian."""
    space = fit.space
    for _ in range(4):
        before = fit.log_likelihood
        fit = yield from climb(space, fit.x, tolerance=1e-4)
        if not fit.log_likelihood > before + 0.01:
            break
    information = yield from information_at(space, fit.x, fit.gradient)
    return Fit(space, fit.x, fit.log_likelihood, fit.gradient, information)


def _step_within(
    curvature: np.ndarray, gradient: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """Newton's step; a coordinate that meets its limit stays there while the others go on."""
    step = np.zeros(len(gradient))
    free = ~(((low >= 0) & (gradient < 0)) | ((high <= 0) & (gradient > 0)))
    while free.any():
        index = np.flatnonzero(free)
        more = np.linalg.solve(curvature[index][:, index], (gradient - curvature @ step)[index])
        room = np.where(more > 0, high[index], low[index]) - step[index]
        shares = np.abs(room) / np.maximum(np.abs(more), 1e-200)
        step[index] += min(1.0, shares.min()) * more
        if shares.min() >= 1:
            break
        free[index[shares.argmin()]] = False
    return step
