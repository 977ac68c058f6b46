"""The Markov chain over a path and its parameters."""

import math
from dataclasses import dataclass

import numpy as np

from fluorobayes.fcs.trajectory._integrators import IMEX, PRECONDITIONED, SVEX, hamiltonian_move
from fluorobayes.fcs.trajectory._kernels import expose
from fluorobayes.fcs.trajectory._model import (
    BACKGROUND,
    BRIGHTNESS,
    DIFFUSION,
    Model,
    information,
    stability_limit,
)
from fluorobayes.fcs.trajectory._moves import other_moves
from fluorobayes.inference import Sampler

NAMES = ("diffusion", "brightness", "background")
HEAT_ROWS, HEAT_WAISTS = 160, 4.0
_HEAT_COLUMNS = 700
_TARGET = 0.7
_DARK_STIFFNESS = 2.0
"""Mass for the dark stretches, whose wide swings would hit the focus and force small steps."""
_INTEGRATORS = {"preconditioned": PRECONDITIONED, "imex": IMEX, "svex": SVEX}


@dataclass
class State:
    """`seen` caches the focus's profile integrated over each bin. The rest is tuning.

    `stiffness` is the mean information at each node, and `density` the knots that it calls for.
    """

    path: np.ndarray
    logs: np.ndarray
    seen: np.ndarray
    stiffness: np.ndarray
    density: np.ndarray
    log_step: float
    tuned: int = 0


class PathSampler(Sampler[State]):
    """Hamiltonian Monte Carlo within Gibbs.

    The step is an angle for the preconditioned integrator. For the others it is a share of the
    explicit stability limit, which moves with D. `leaps` fixes the most steps of one proposal.
    """

    def __init__(
        self,
        model: Model,
        rough_diffusion: float,
        *,
        integrator: str = "preconditioned",
        published: bool = False,
        step_size: float | None = None,
        leaps: int | None = None,
    ) -> None:
        self.model, self.rough_diffusion = model, rough_diffusion
        self.integrator, self.published = _INTEGRATORS[integrator], published
        self.step_size, self.leaps = step_size, leaps
        nodes = len(model.step_s)
        self.rounds = int(np.clip(40_000 // (nodes * len(model.spread)), 1, 8))
        self.columns = np.arange(0, nodes, -(-nodes // _HEAT_COLUMNS))
        self._limit = stability_limit(model, 1.0)

    def init(self, rng: np.random.Generator, chain: int) -> State:
        """Put knots at the distances that the smoothed counts suggest, with bridges between."""
        model, exposure_s = self.model, self.model.sub_s * self.model.substeps
        logs = model.prior_mean + np.minimum(model.prior_sd, 0.3) * rng.standard_normal(3)
        if model.prior_sd[DIFFUSION]:
            logs[DIFFUSION] = math.log(self.rough_diffusion) + (-1.2, 1.2, -0.4, 0.4)[chain % 4]
        peak, stray = np.exp(logs[[BRIGHTNESS, BACKGROUND]]) * exposure_s + 1e-12
        distance = np.sqrt(-np.log(np.clip((model.level - stray) / peak, 1e-3, 0.95)) / 2)
        variances = math.exp(logs[DIFFUSION]) * np.outer(model.spread, model.step_s)
        every = int(
            np.clip(0.03 / variances[0, 1 : model.stride + 1].sum(), 1, len(distance) / 4 + 1)
        )
        bins = np.arange(0, len(distance), every)
        knots = bins * model.stride + model.stride // 2
        walk = np.cumsum(rng.standard_normal(variances.shape) * np.sqrt(variances), axis=1)
        targets = np.zeros((len(walk), len(knots)))
        targets[0] = distance[bins]
        if model.first:
            knots[0], targets[0, 0] = 0, 0.0
        path = np.array([
            own + np.interp(model.time_s, model.time_s[knots], target - own[knots])
            for own, target in zip(walk, targets, strict=True)
        ])  # fmt: skip
        seen = np.empty(len(model.counts))
        expose(model, path, np.empty(path.shape[1]), seen, 0, len(seen))
        step = math.log(self.step_size or 0.3)
        state = State(path, logs, seen, np.zeros(path.shape[1]), np.zeros(path.shape[1]), step)
        self._learn(state, 1.0)
        return state

    def _learn(self, state: State, share: float) -> None:
        model = self.model
        now = information(model, state.path, state.logs, state.seen)
        variances = math.exp(state.logs[DIFFUSION]) * model.spread[0] * model.step_s
        state.stiffness += share * (now + _DARK_STIFFNESS * variances - state.stiffness)
        state.density += share * (np.sqrt(now * variances) - state.density)

    def step(self, state: State, rng: np.random.Generator, tuning: bool) -> dict[str, float]:
        model, accepted = self.model, 0.0
        for _ in range(self.rounds):
            step, leaps = self._stride(state, rng)
            chance = hamiltonian_move(
                model,
                rng,
                state.path,
                state.logs,
                state.seen,
                state.stiffness,
                self.integrator,
                step,
                leaps,
            )
            other_moves(
                model, rng, state.path, state.logs, state.seen, state.density, self.published
            )
            accepted += chance / self.rounds
            if tuning:
                state.tuned += 1
                if self.step_size is None:
                    change = (chance - _TARGET) / (1 + state.tuned / 10) ** 0.7
                    state.log_step = min(max(state.log_step + change / 2, -9.0), 0.0)
        if tuning:
            self._learn(state, min(0.5, 4 * self.rounds / state.tuned))
        draw = dict(zip(NAMES, np.exp(state.logs).tolist(), strict=True))
        distance = float(np.sqrt((state.path[:, self.columns] ** 2).sum(axis=0)).mean())
        return draw | {"mean_distance": distance, "acceptance": accepted}

    def _stride(self, state: State, rng: np.random.Generator) -> tuple[float, int]:
        """The size and number of steps, varied so that no mode resonates."""
        step = math.exp(state.log_step) * (1.0 if self.step_size else rng.uniform(0.7, 1.1))
        if self.integrator == PRECONDITIONED:
            step = min(step, 1.5)
            most = min(6 / step, 40)
        else:
            step *= self._limit * math.exp(state.logs[DIFFUSION] / 2)
            most = min(max(0.2 / step, 10), 100)
        return step, math.ceil((self.leaps or most) * rng.uniform(0.4, 1.0))

    def tally(self, state: State, totals: dict[str, np.ndarray]) -> None:
        if "heat" not in totals:
            totals["heat"] = np.zeros((HEAT_ROWS + 1, len(self.columns)), np.float32)
        distance = np.sqrt((state.path[:, self.columns] ** 2).sum(axis=0))
        rows = np.minimum(distance * (HEAT_ROWS / HEAT_WAISTS), HEAT_ROWS).astype(int)
        totals["heat"][rows, np.arange(len(rows))] += 1

    def snapshot(self, state: State) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The distance at each node, the path at the bins' edges, the mean counts and `logs`."""
        model = self.model
        brightness, background = np.exp(state.logs[[BRIGHTNESS, BACKGROUND]])
        means = brightness * state.seen + background * model.sub_s * model.substeps
        distance = np.sqrt((state.path**2).sum(axis=0)).astype(np.float32)
        return distance, state.path[:, :: model.stride].astype(np.float32), means, state.logs.copy()
