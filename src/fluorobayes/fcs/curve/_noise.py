"""The errors of a correlation curve, which are far from independent between lags."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.ndimage import gaussian_filter1d

from fluorobayes.fcs.curve._correlate import Curve

_SEGMENT_TIMES = 50
_LEAST_SEGMENTS = 8
_MODEL_ERROR = 0.03
"""No focus is Gaussian to better than this share of the curve, so no lag is trusted further."""


def shot_variance(curve: Curve) -> np.ndarray:
    """The variance of each lag if photons arrived at random."""
    return 1 / (curve.pair_rate_hz**2 * curve.width_s * curve.duration_s)


def covariance(curve: Curve, amplitude: float, time_s: float, dimensions: int) -> np.ndarray:
    """Bartlett's covariance of the curve, for shot noise and one diffusing species.

    The decay is written as a sum of exponentials, for which averages over lag bins are closed
    forms. The factor 1 + G(0) stands for the fourth cumulant, which matters with few molecules.
    """
    rates = np.exp(np.arange(np.log(max(time_s / curve.lag_s[-1] / 10, 1e-6)), 2.5, 0.7))
    weights = rates ** (1.0 if dimensions == 2 else 1.2) * np.exp(-rates)
    weights *= amplitude / weights.sum()
    times = time_s / rates
    twins = 1.01 * times  # keeps the convolution of an exponential with itself in the same form
    pairs = 2 * np.outer(weights * times, weights * twins) / (times[:, None] ** 2 - twins**2)
    pairs *= 1 + amplitude
    own = times * pairs.sum(axis=1) + 2 * weights * (1 + amplitude) / curve.rate_hz
    lows = curve.lag_s - curve.width_s / 2
    widths = np.diff(lows, append=lows[-1] + curve.width_s[-1])
    gaps = np.maximum(lows[:, None] - (lows + widths), 0)
    gaps += gaps.T
    total = np.zeros_like(gaps)
    for size, time in zip([*own, *(-twins * pairs.sum(axis=0))], [*times, *twins], strict=True):
        x = widths / time
        mean = -np.expm1(-x) / x
        near = np.outer(mean, mean) * np.exp(-np.minimum(gaps / time, 100))
        np.fill_diagonal(near, np.where(x < 1e-4, 1 - x / 3, 2 * (1 - mean) / x))
        mirrored = mean * np.exp(-np.minimum(lows / time, 100))
        total += size * (near + np.outer(mirrored, mirrored))
    values, vectors = np.linalg.eigh(total / curve.duration_s)
    shot = shot_variance(curve) * (1 + amplitude / (1 + curve.lag_s / time_s))
    return (vectors * values.clip(0)) @ vectors.T + np.diag(shot + 1e-12 * values.max())


@dataclass(frozen=True, eq=False)
class Noise:
    """`whiten` weights a fit. Errors are drawn from `scatter`, or else with the factor `root`."""

    whiten: np.ndarray
    root: np.ndarray
    scatter: np.ndarray

    @classmethod
    def of(cls, curve: Curve, expected: np.ndarray, decay: np.ndarray, time_s: float) -> "Noise":
        """Scale the `expected` covariance to what the segments show, lag by lag."""
        scatter = curve.scatter
        while (
            len(scatter) >= 2 * _LEAST_SEGMENTS
            and len(scatter) % 2 == 0
            and curve.duration_s / len(scatter) < _SEGMENT_TIMES * time_s
        ):
            scatter = scatter[::2] + scatter[1::2]
        root = np.linalg.cholesky(expected)
        if len(scatter):
            seen = (solve_triangular(root, scatter.T, lower=True) ** 2).sum(axis=1)
            root = root * np.sqrt(gaussian_filter1d(seen, 4, mode="reflect").clip(0.5))
        weighting = np.linalg.cholesky(root @ root.T + np.diag((_MODEL_ERROR * decay) ** 2))
        return cls(solve_triangular(weighting, np.eye(len(root)), lower=True), root, scatter)

    @property
    def errors(self) -> np.ndarray:
        """The standard error of each lag."""
        return np.sqrt(((self.scatter if len(self.scatter) else self.root.T) ** 2).sum(axis=0))

    def freedom(self, direction: np.ndarray) -> float:
        """How many degrees of freedom the variance along a direction has (Satterthwaite)."""
        if not len(self.scatter):
            return np.inf
        squares = (self.scatter @ direction) ** 2
        matched = 2 * squares.sum() ** 2 / max(len(squares) * squares.var(), 1e-300)
        return float(np.clip(matched, 3, len(squares) - 1))

    def draw(
        self, rng: np.random.Generator, count: int, freedom: float | None = None
    ) -> np.ndarray:
        """Errors that the curve may have: the Bayesian bootstrap of its segments.

        They are widened as Student's t, since their size is itself measured.
        """
        segments = len(self.scatter)
        if not segments:
            return rng.standard_normal((count, len(self.root))) @ self.root.T
        freedom = freedom or segments - 1
        weights = segments * rng.dirichlet(np.ones(segments), count)
        wider = (segments + 1) / (segments - 1) * freedom / rng.chisquare(freedom, (count, 1))
        return np.sqrt(wider) * (weights @ self.scatter)
