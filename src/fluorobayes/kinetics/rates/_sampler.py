"""The posterior of the rates, by Hamiltonian Monte Carlo that bounces off the walls of the box.

The prior is Jeffreys's for each kind of quantity (flat in the root of a rate, in the angles and in
δ/Δ), with rates far above the frame rate made unlikely. The chains move in the coordinates of
`Space`, but for the root of each bleaching rate in place of its log: a long-lived dark state can
often stand in for bleaching, and in the log that ridge is bent and has no end.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fluorobayes.inference import Sampler, finish
from fluorobayes.kinetics.model import state_names
from fluorobayes.kinetics.rates._likelihood import Space
from fluorobayes.kinetics.rates._optimize import Fit, information_at, positive

WARMUP = 160
_RATE_SCALE_PER_FRAME = 5.0
_MOST_LEAPS = 24


def quantities(space: Space, x: np.ndarray) -> dict[str, float]:
    """What is reported of a point, by the names of the estimates."""
    model, states = space.model(x), state_names(space.dark_states)
    values = model.rates()
    values["threshold_fraction"] = model.threshold_fraction
    values["false_positive"] = model.false_positive
    values |= {f"start_{states[i]}": float(model.start[i]) for i in sorted(space.starters)}
    if space.data.strays:
        values["stray_share"] = space.stray_share(x)
    return values


def covariance(fit: Fit) -> np.ndarray:
    """Laplace's approximation, held in by the prior and the box where the data say little."""
    walls = fit.space.filled(0.3, 12.0, 0.5, 5.0) + np.minimum(fit.gradient**2, 1e6)
    return np.linalg.inv(positive(fit.information, 0.0) + np.diag(walls))


@dataclass
class State:
    """A point with its log posterior and gradient, and what the chain has learnt while tuning."""

    x: np.ndarray
    value: float
    gradient: np.ndarray
    root: np.ndarray
    history: np.ndarray
    step_size: float = 0.5
    tuned: int = 0


class RateSampler(Sampler[State]):
    """Chains begin scattered about the best fit and about its `rivals`, other maxima as high."""

    def __init__(self, fit: Fit, rivals: Sequence[Fit] = ()) -> None:
        self.space = space = fit.space
        self.roots = np.flatnonzero(space.pairs[:, 1] == space.size - 1)
        self.low, self.high = self._place(space.low), self._place(space.high)
        # The curvature is taken where a quarter of a molecule bleaches, if the fit has less.
        from_on = space.pairs[self.roots, 0] == space.dark_states
        exposed = np.where(from_on, space.data.traces.length.sum(), space.frames)
        centres = np.array([fit.x, *(rival.x for rival in rivals)])
        centres[:, self.roots] = np.maximum(centres[:, self.roots], np.log(0.25 / exposed))
        self.centres = [self._place(centre) for centre in centres]
        gradient = space.slope(centres[0])[1]
        information = finish(information_at(space, centres[0], gradient))
        stretch = np.ones(len(space))
        stretch[self.roots] = self.centres[0][self.roots] / 2
        near = Fit(space, centres[0], math.nan, fit.gradient, information)
        self.covariance = covariance(near) * np.outer(stretch, stretch)

    def _place(self, point: np.ndarray) -> np.ndarray:
        place = point.copy()
        place[self.roots] = np.exp(point[self.roots] / 2)
        return place

    def _point(self, place: np.ndarray) -> np.ndarray:
        point = place.copy()
        point[self.roots] = 2 * np.log(place[self.roots])
        return point

    def log_posterior(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """The log posterior and its gradient, in the chain's coordinates."""
        point = self._point(x)
        value, gradient = self.space.slope(point)
        logs = point[: self.space.rates]
        excess, tilt = np.exp(logs) / _RATE_SCALE_PER_FRAME, np.full(len(logs), 0.5)
        tilt[self.roots] = 0.0
        gradient[: len(logs)] += tilt - excess
        gradient[self.roots] *= 2 / x[self.roots]
        return value + float((tilt * logs - excess).sum()), gradient

    def init(self, rng: np.random.Generator, chain: int) -> State:
        root, centre = np.linalg.cholesky(self.covariance), self.centres[chain % len(self.centres)]
        floor = self.log_posterior(centre)[0] - 3 * len(centre)
        for spread in (1.5, 1.0, 0.5, 0.2, 0.05, 0.0):
            x, _ = self._drift(centre, rng.standard_normal(len(centre)), root, spread)
            value, gradient = self.log_posterior(x)
            if value >= floor:
                break
        return State(x, value, gradient, root, np.zeros((WARMUP, len(x))))

    def step(self, state: State, rng: np.random.Generator, tuning: bool) -> dict[str, float]:
        size = state.step_size * rng.uniform(0.5, 1.2)
        leaps = min(_MOST_LEAPS, math.ceil(rng.uniform(1.0, 2.4) / state.step_size))
        momentum = rng.standard_normal(len(state.x))
        before = state.value - momentum @ momentum / 2
        x, value, gradient, gain = state.x, state.value, state.gradient, 0.0
        for _ in range(leaps):
            momentum = momentum + size / 2 * (gradient @ state.root)
            x, momentum = self._drift(x, momentum, state.root, size)
            value, gradient = self.log_posterior(x)
            if not math.isfinite(value + momentum.sum()) or np.abs(gradient).max() > 1e12:
                gain = -math.inf
                break
            momentum = momentum + size / 2 * (gradient @ state.root)
            gain = value - momentum @ momentum / 2 - before
            if gain < -1000:
                break
        chance = math.exp(min(gain, 0.0))
        if rng.random() < chance:
            state.x, state.value, state.gradient = x, value, gradient
        if tuning:
            self._tune(state, chance)
        point = self._point(state.x)
        return quantities(self.space, point) | {f"x{k}": value for k, value in enumerate(point)}

    def _tune(self, state: State, chance: float) -> None:
        state.history[state.tuned] = state.x
        state.tuned += 1
        state.step_size *= math.exp((chance - 0.8) * 1.2 / math.sqrt(4 + state.tuned))
        state.step_size = min(state.step_size, 1.0)
        if state.tuned in (50, 110):
            seen = state.history[10 : state.tuned]
            weight = len(seen) / (len(seen) + 3 * len(state.x))
            mixed = weight * np.cov(seen.T) + (1 - weight) * self.covariance
            state.root = np.linalg.cholesky(mixed)

    def _drift(
        self, x: np.ndarray, momentum: np.ndarray, root: np.ndarray, time: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Move in a straight line, mirrored at each wall. Endless bouncing gives a NaN momentum."""
        low, high = self.low, self.high
        for _ in range(50):
            velocity = root @ momentum
            room = np.where(velocity > 0, high - x, x - low)
            until = room / np.maximum(np.abs(velocity), 1e-200)
            wall = until.argmin()
            if until[wall] >= time:
                return np.clip(x + time * velocity, low, high), momentum
            x, time = x + until[wall] * velocity, time - until[wall]
            momentum = momentum - 2 * velocity[wall] / (root[wall] @ root[wall]) * root[wall]
        return np.clip(x, low, high), momentum * math.nan
