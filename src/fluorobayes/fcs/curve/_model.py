"""The correlation of free diffusion through a Gaussian focus, and its fit to many curves at once.

G(τ) = A (1 + a e^(−τ/τ_T)) ((1 − f) g(τ/τ_1) + f g(τ/τ_2)) + offset, where
g(x) = 1 / ((1 + x) √(1 + x/κ²)) and the root is left out in two dimensions.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

AMPLITUDE, TIME, OFFSET, AXIAL, DARK, DARK_TIME, SHARE, SLOWER = range(8)
"""The columns of a parameter table: log A, log τ_1, the offset over `scale`, log κ, log a,
log τ_T, logit f and log(τ_2/τ_1 − 1)."""

# Gauss's three-point rule for the triangle over which a correlator averages each lag.
_NODES = np.sqrt(0.4) * np.array([-1.0, 0.0, 1.0])
_WEIGHTS = np.array([5.0, 14.0, 5.0]) / 24
_WALL = 0.1
# The odds of the slow species in the curve and τ_2/τ_1 − 1, and the spreads of their logarithms.
# A minor one is 5 to 55 % of the curve and 3 to 100 times as slow: a closer one passes for the
# same species in any measurement, and a slower one for the offset.
_SECOND_SPECIES = (1.0, 10.0), (2.0, 1.5)
_MINOR_SPECIES = (0.25, 15.0), (0.8, 1.0)
# The main species must not be blinking in disguise, nor be over before the first lags. A free dye
# takes this long to cross the smallest focus, and half of a curve that is 25 times as slow makes
# the whole fall five times as late.
FASTEST_DYE_S, _MOST_SHORTENED = 2e-5, 5.0


@dataclass(frozen=True, eq=False)
class CurveModel:
    """One choice of terms, with normal priors on their parameters.

    `scale` and `time_s` say roughly where amplitude and diffusion time lie. Blinking is held to
    be faster than a third of the diffusion time, and than `slowest_dark_s`. A second species
    that nobody asked for `is_minor`: it is expected to be the lesser part, and clearly slower.
    """

    lag_s: np.ndarray
    width_s: np.ndarray
    dimensions: int
    axial_ratio: float | None
    scale: float
    time_s: float
    triplet: bool = False
    components: int = 1
    slowest_dark_s: float = 1e-4
    is_minor: bool = False

    @cached_property
    def free(self) -> list[int]:
        """The columns that are fitted."""
        free = [AMPLITUDE, TIME, OFFSET]
        free += [AXIAL] * (self.dimensions == 3 and self.axial_ratio is None)
        return free + [DARK, DARK_TIME] * self.triplet + [SHARE, SLOWER] * (self.components == 2)

    @cached_property
    def prior(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and standard deviation of each column."""
        dark_s = np.sqrt(2.5e-7 * self.slowest_dark_s)
        typical = [self.scale, self.time_s, 1.0, self.axial_ratio or 5.0, 0.2, dark_s]
        centres, spreads = _MINOR_SPECIES if self.is_minor else _SECOND_SPECIES
        return np.log([*typical, *centres]), np.array([3.0, 3.0, 10.0, 0.4, 1.5, 1.5, *spreads])

    def diffusing(self, table: np.ndarray, lag_s: np.ndarray) -> np.ndarray:
        """The part of one row's curve that is due to diffusion, at any lags."""
        plain = CurveModel(
            lag_s, 0 * lag_s, self.dimensions, self.axial_ratio, 0.0, 1.0, False, self.components
        )
        return plain.curves(table[None])[0][0]

    def curves(self, table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The curve of each row, and its derivatives, indexed (row, free column, lag)."""
        lags = self.lag_s + _NODES[:, None] * self.width_s
        p = np.exp(table.T[:, :, None, None])

        def decay(time_s: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            x = lags / time_s
            g = 1 / (1 + x)
            if self.dimensions == 2:
                return g, g * g * x, g
            y = x / p[AXIAL] ** 2
            axial = y / (1 + y)
            full = g / np.sqrt(1 + y)
            return full, full * (g * x + axial / 2), full * axial

        g, by_time, by_axial = decay(p[TIME])
        slopes = {TIME: by_time, AXIAL: by_axial}
        if self.components == 2:
            share = p[SHARE] / (1 + p[SHARE])
            slow, slow_by_time, slow_by_axial = decay(p[TIME] * (1 + p[SLOWER]))
            slopes = {
                TIME: by_time + share * (slow_by_time - by_time),
                AXIAL: by_axial + share * (slow_by_axial - by_axial),
                SHARE: share * (1 - share) * (slow - g),
                SLOWER: share * slow_by_time * p[SLOWER] / (1 + p[SLOWER]),
            }
            g = g + share * (slow - g)
        factor = p[AMPLITUDE]
        if self.triplet:
            dark = p[DARK] * np.exp(-np.minimum(lags / p[DARK_TIME], 50))
            factor = factor * (1 + dark)
            slopes[DARK] = g * dark / (1 + dark)
            slopes[DARK_TIME] = slopes[DARK] * lags / p[DARK_TIME]
        slopes[AMPLITUDE] = g
        jacobian = np.full((len(table), len(self.free), len(self.lag_s)), self.scale)
        for i, column in enumerate(self.free):
            if column != OFFSET:
                jacobian[:, i] = _WEIGHTS @ (factor * slopes[column])
        return jacobian[:, 0] + self.scale * table[:, OFFSET, None], jacobian

    def fit(
        self, curves: np.ndarray, whiten: np.ndarray, start: np.ndarray, centres: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Levenberg–Marquardt for each row of `curves`, with its own centres of the priors.

        Returns the parameters, the χ² of data and priors, and whether each fit came to rest.
        """
        table = np.array(np.broadcast_to(start, (len(curves), 8)))
        centres = np.broadcast_to(centres, table.shape)
        free = self.free
        errors, jacobian = self._residuals(table, curves, whiten, centres)
        cost, damping = (errors**2).sum(axis=1), np.full(len(table), 1e-4)
        rows = np.arange(len(table))
        for _ in range(80):
            normal = jacobian[rows] @ jacobian[rows].transpose(0, 2, 1)
            normal *= 1 + damping[rows, None, None] * np.eye(len(free))
            step = -np.linalg.solve(normal, jacobian[rows] @ errors[rows, :, None])[:, :, 0]
            trial = table[rows]
            trial[:, free] += step / np.maximum(1, np.abs(step).max(axis=1, keepdims=True))
            new, slopes = self._residuals(trial, curves[rows], whiten, centres[rows])
            gain = cost[rows] - (new**2).sum(axis=1)
            better, won = gain > 0, rows[gain > 0]
            table[won], errors[won], jacobian[won] = trial[better], new[better], slopes[better]
            cost[won] -= gain[better]
            at_rest = (np.abs(gain) < 2e-3) & (damping[rows] < 0.02) | (damping[rows] > 1e4)
            damping[rows] *= np.where(better, 0.2, 8.0)
            rows = rows[~at_rest]
            if not rows.size:
                break
        return table, cost, ~np.isin(np.arange(len(table)), rows)

    def log_evidence(self, curve: np.ndarray, whiten: np.ndarray, best: np.ndarray) -> float:
        """The log probability of a curve under this model, by Laplace's method at its best fit."""
        centre, spread = self.prior
        (errors,), (slopes,) = self._residuals(best[None], curve[None], whiten, centre[None])
        volume = np.linalg.slogdet(slopes @ slopes.T)[1] / 2 + np.log(spread[self.free]).sum()
        return float(-errors @ errors / 2 - volume)

    def _residuals(
        self, table: np.ndarray, curves: np.ndarray, whiten: np.ndarray, centres: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Whitened misfits followed by those of the priors, and their derivatives."""
        free, spread = self.free, self.prior[1][self.free]
        values, jacobian = self.curves(table)
        errors = [(values - curves) @ whiten.T, (table - centres)[:, free] / spread]
        flat = jacobian.reshape(-1, jacobian.shape[2]) @ whiten.T
        slopes = [flat.reshape(jacobian.shape), np.tile(np.diag(1 / spread), (len(table), 1, 1))]

        def wall(beyond: np.ndarray, by: dict[int, np.ndarray | float]) -> None:
            """Add a steep cost where `beyond` is positive; `by` holds its derivatives."""
            beyond, slope = np.maximum(beyond, 0) / _WALL, np.zeros((len(table), len(free), 1))
            for column, derivative in by.items():
                slope[:, free.index(column), 0] = 2 * beyond / _WALL * derivative
            errors.append(beyond[:, None] ** 2)
            slopes.append(slope)

        if self.triplet:
            third, most = table[:, TIME] - np.log(3), np.log(self.slowest_dark_s)
            beyond = table[:, DARK_TIME] - np.minimum(third, most)
            wall(beyond, {DARK_TIME: 1.0, TIME: -1.0 * (third < most)})
        if self.is_minor:
            least_s = max(FASTEST_DYE_S, 2 * self.lag_s[0], self.time_s / _MOST_SHORTENED)
            wall(np.log(least_s) - table[:, TIME], {TIME: -1.0})
        return np.concatenate(errors, axis=1), np.concatenate(slopes, axis=2)
