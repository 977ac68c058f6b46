"""Algorithm 6 of Patel's thesis: a fixed number of molecules and of dark states."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fluorobayes.inference import Sampler
from fluorobayes.kinetics.model import transitions, transmission
from fluorobayes.molecules.published._kernels import (
    Frames,
    fill_densities,
    fill_detection,
    log_polynomials,
    sum_assignments,
)

ITERATIONS_PER_STEP = 10


class Detection(NamedTuple):
    """What a vector of parameters implies: p/(1 − p) by frame, Σ log(1 − p), and α."""

    odds: np.ndarray
    log_missed: float
    clutter: float


@dataclass
class Chain:
    """`vector` is θ′: log rates per second, log α, the start's log odds to Bleached, logit δ/Δ.

    `moments` sums the outer products of (θ′, 1). `best` is the highest log posterior so far, and
    the log likelihood there.
    """

    positions: np.ndarray
    densities: np.ndarray
    sums: np.ndarray
    vector: np.ndarray
    detection: Detection
    log_likelihood: float
    moments: np.ndarray
    shift_nm: float
    best: tuple[float, float] = (-math.inf, -math.inf)


@dataclass(frozen=True)
class FixedCount(Sampler[Chain]):
    """Shift one molecule, then update all parameters with an adaptive Gaussian proposal."""

    frames: Frames
    frame_count: int
    exposure_s: float
    area_nm2: float
    centres: np.ndarray
    dark_states: int

    @cached_property
    def rates(self) -> dict[str, tuple[int, int]]:
        """The rates, by name; only On bleaches."""
        return transitions(self.dark_states, [self.dark_states])

    def detection(self, vector: np.ndarray) -> Detection:
        """Eq. 4.6, for all frames."""
        count, size = len(self.rates), self.dark_states + 2
        values = np.exp(np.minimum(vector, 50.0))
        generator = np.zeros((size, size))
        for (i, j), rate in zip(self.rates.values(), values, strict=False):
            generator[i, j] = per_frame = min(rate * self.exposure_s, 20.0)
            generator[i, i] -= per_frame
        start, odds = np.append(values[count + 1 : -1], 1.0), np.empty(self.frame_count)
        matrices = transmission(generator, values[-1] / (1 + values[-1]), 0.0)
        return Detection(odds, fill_detection(start / start.sum(), matrices, odds), values[count])

    def log_likelihood(self, sums: np.ndarray, detection: Detection) -> float:
        """The product of eq. 4.10 over the frames."""
        density = detection.clutter / self.area_nm2
        log = len(self.centres) * detection.log_missed - self.frame_count * detection.clutter
        log += len(self.frames.rows) * math.log(density)
        return float(log + log_polynomials(self.frames, sums, detection.odds, 1 / density))

    def log_prior(self, vector: np.ndarray) -> float:
        """Eq. 4.15: standard normal, but for δ, which is uniform."""
        return float(
            -0.5 * vector[:-1] @ vector[:-1] + vector[-1] - 2 * np.logaddexp(0, vector[-1])
        )

    def init(self, rng: np.random.Generator, chain: int) -> Chain:
        """Begin near the given centres, and at the best parameters for them."""
        from scipy.optimize import minimize

        rows = self.frames.rows
        spread = math.sqrt(len(self.centres) / rows[:, 2].sum())
        positions = self.centres + spread * rng.standard_normal(self.centres.shape)
        densities = np.empty((len(positions), len(rows)))
        for position, out in zip(positions, densities, strict=True):
            fill_densities(rows, position[0], position[1], out)
        sums = np.empty(len(rows) + len(self.frames.number))
        sum_assignments(self.frames, densities, np.ones(len(rows)), sums)
        size = len(self.rates) + self.dark_states + 3
        guess = 0.3 * rng.standard_normal(size)
        guess[len(self.rates) - 1] = -math.log(self.exposure_s * self.frame_count)
        guess[len(self.rates)] = math.log(0.05 * len(rows) / self.frame_count)
        vector = minimize(
            lambda v: (
                -(self.log_prior(v) + self.log_likelihood(sums, self.detection(v))) / len(rows)
            ),
            guess,
            method="L-BFGS-B",
            bounds=[(-20.0, 10.0)] * size,
            options={"maxiter": 60, "eps": 1e-6},
        ).x
        detection, moments = self.detection(vector), np.zeros((size + 1, size + 1))
        log = self.log_likelihood(sums, detection)
        return Chain(positions, densities, sums, vector, detection, log, moments, 2.4 * spread)

    def step(self, state: Chain, rng: np.random.Generator, tuning: bool) -> Mapping[str, float]:
        for _ in range(ITERATIONS_PER_STEP):
            self._shift(state, rng, tuning)
            self._update(state, rng)
            log = state.log_likelihood
            state.best = max(state.best, (log + self.log_prior(state.vector), log))
        odds, count = state.detection.odds, len(self.rates)
        return {
            "deviance": -2 * state.log_likelihood,
            "localizations_per_molecule": float(np.sum(odds / (1 + odds))),
            "clutter_fraction": state.detection.clutter * self.frame_count / len(self.frames.rows),
            "threshold_fraction": 0.5 + 0.5 * math.tanh(state.vector[-1] / 2),
        } | dict(zip(self.rates, np.exp(state.vector[:count]), strict=True))

    def snapshot(self, state: Chain) -> np.ndarray:
        return state.positions.copy()

    def _shift(self, state: Chain, rng: np.random.Generator, tuning: bool) -> None:
        m = rng.integers(len(state.positions))
        x, y = state.positions[m] + state.shift_nm * rng.standard_normal(2)
        before, sums = state.densities[m].copy(), state.sums.copy()
        fill_densities(self.frames.rows, x, y, state.densities[m])
        sum_assignments(self.frames, state.densities, before + state.densities[m], sums)
        log = self.log_likelihood(sums, state.detection)
        accepted = log - state.log_likelihood > -rng.standard_exponential()
        if accepted:
            state.positions[m], state.sums, state.log_likelihood = (x, y), sums, log
        else:
            state.densities[m] = before
        if tuning:
            state.shift_nm *= math.exp(0.05 * (accepted - 0.23))

    def _update(self, state: Chain, rng: np.random.Generator) -> None:
        size, point = len(state.vector), np.append(state.vector, 1.0)
        state.moments += np.outer(point, point)
        covariance, means = 0.1**2 * np.eye(size), state.moments / state.moments[-1, -1]
        if state.moments[-1, -1] >= 100:
            found = means[:-1, :-1] - np.outer(means[-1, :-1], means[-1, :-1])
            covariance = 2.38**2 * found + 1e-3 * covariance
        vector = state.vector + np.linalg.cholesky(covariance / size) @ rng.standard_normal(size)
        detection = self.detection(vector)
        log = self.log_likelihood(state.sums, detection)
        gain = log + self.log_prior(vector) - state.log_likelihood - self.log_prior(state.vector)
        if gain > -rng.standard_exponential():
            state.vector, state.detection, state.log_likelihood = vector, detection, log
