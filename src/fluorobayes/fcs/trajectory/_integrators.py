"""Three integrators of Hamilton's equations for a path, and the Monte Carlo update that uses them.

Each moves `path` and `velocity` in place, and leaves `seen` true of the path where it ends.
"""

import math

import numpy as np

from fluorobayes.fcs.trajectory._kernels import (
    add_scaled,
    add_tension,
    copy,
    expose,
    factor,
    kernel,
    misfit,
    pull,
    solve,
    springs,
    stretch,
    sweep_back,
)
from fluorobayes.fcs.trajectory._model import Model

PRECONDITIONED, IMEX, SVEX = range(3)
_PRIOR_SHARE = 0.5
"""θ: the share of the kinetic energy that IMEX gives to the prior's subsystem."""


@kernel
def svex(
    model: Model, logs: np.ndarray, spring: np.ndarray, path: np.ndarray, velocity: np.ndarray,
    seen: np.ndarray, step: float, steps: int,
) -> None:  # fmt: skip
    """Störmer–Verlet on the whole posterior, at unit mass."""
    glow, force = np.empty(path.shape[1]), np.empty(path.shape)
    for k in range(steps + 1):
        pull(model, path, logs, glow, seen, force)
        add_tension(model, spring, path, force)
        add_scaled(velocity, -step if 0 < k < steps else -step / 2, force, model.first)
        if k < steps:
            add_scaled(path, step, velocity, model.first)


@kernel
def imex(
    model: Model, logs: np.ndarray, spring: np.ndarray, path: np.ndarray, velocity: np.ndarray,
    seen: np.ndarray, step: float, steps: int,
) -> None:  # fmt: skip
    """Strang's splitting: implicit midpoint on the prior, about Störmer–Verlet on the likelihood.

    Over a time t, the midpoint m of the prior's flow solves (1 + θt²K/4) m = q + θt·p/2.
    """
    nodes, time = path.shape[1], step / 2
    glow, force = np.empty(nodes), np.empty(path.shape)
    weight = 4 / (_PRIOR_SHARE * time**2)
    inverse, lower = factor(model, spring, np.full(nodes, weight))
    for k in range(2 * steps):
        for axis in range(len(path)):
            for i in range(nodes):
                force[axis, i] = weight * path[axis, i] + 2 / time * velocity[axis, i]
        solve(inverse, lower, force)
        for axis in range(len(path)):
            for i in range(nodes):
                moved = 2 * (force[axis, i] - path[axis, i])
                path[axis, i] += moved
                velocity[axis, i] = 2 / (_PRIOR_SHARE * time) * moved - velocity[axis, i]
        if k % 2 == 0:
            for half in range(2):
                pull(model, path, logs, glow, seen, force)
                add_scaled(velocity, -time, force, model.first)
                if half == 0:
                    add_scaled(path, (1 - _PRIOR_SHARE) * step, velocity, model.first)
    expose(model, path, glow, seen, np.int64(0), len(seen))


@kernel
def preconditioned(
    model: Model, logs: np.ndarray, spring: np.ndarray, inverse: np.ndarray, lower: np.ndarray,
    path: np.ndarray, velocity: np.ndarray, seen: np.ndarray, angle: float, steps: int,
) -> None:  # fmt: skip
    """Leapfrog with a factored mass matrix near the posterior's precision.

    Kicks of tan(angle/2) about drifts of sin(angle) turn a mode of unit frequency exactly. The
    fine modes, which the data do not see, are such, so more sub-steps need no smaller a step.
    """
    glow, force = np.empty(path.shape[1]), np.empty(path.shape)
    kick = math.tan(angle / 2)
    for k in range(steps + 1):
        pull(model, path, logs, glow, seen, force)
        add_tension(model, spring, path, force)
        solve(inverse, lower, force)
        add_scaled(velocity, -2 * kick if 0 < k < steps else -kick, force, model.first)
        if k < steps:
            add_scaled(path, math.sin(angle), velocity, model.first)


@kernel
def _kinetic(model: Model, spring: np.ndarray, diagonal: np.ndarray, velocity: np.ndarray,
             with_prior: bool) -> float:  # fmt: skip
    total = 0.0
    for axis in range(len(velocity)):
        for i in range(len(diagonal)):
            total += diagonal[i] * velocity[axis, i] ** 2
    return total / 2 + (stretch(model, spring, velocity) if with_prior else 0.0)


@kernel
def hamiltonian_move(
    model: Model, rng: np.random.Generator, path: np.ndarray, logs: np.ndarray, seen: np.ndarray,
    stiffness: np.ndarray, integrator: int, step: float, steps: int,
) -> float:  # fmt: skip
    """One Hamiltonian Monte Carlo update of the path; returns the chance that it had."""
    nodes, bins, zero = path.shape[1], len(seen), np.int64(0)
    spring, is_preconditioned = springs(model, logs), integrator == PRECONDITIONED
    velocity = np.zeros(path.shape)
    for axis in range(len(path)):
        for i in range(model.first, nodes):
            velocity[axis, i] = rng.standard_normal()
    diagonal, inverse, lower = np.full(nodes, 1.0), spring, spring
    if is_preconditioned:
        diagonal = stiffness
        inverse, lower = factor(model, spring, diagonal)
        for axis in range(len(path)):
            for i in range(nodes):
                velocity[axis, i] *= math.sqrt(inverse[axis, i])
        sweep_back(lower, velocity)
    gain = misfit(model, seen, logs, zero, bins) + stretch(model, spring, path)
    gain += _kinetic(model, spring, diagonal, velocity, is_preconditioned)
    trial, trial_seen = path.copy(), np.empty(bins)
    if is_preconditioned:
        preconditioned(
            model, logs, spring, inverse, lower, trial, velocity, trial_seen, step, steps
        )
    elif integrator == IMEX:
        imex(model, logs, spring, trial, velocity, trial_seen, step, steps)
    else:
        svex(model, logs, spring, trial, velocity, trial_seen, step, steps)
    gain -= misfit(model, trial_seen, logs, zero, bins) + stretch(model, spring, trial)
    gain -= _kinetic(model, spring, diagonal, velocity, is_preconditioned)
    chance = math.exp(min(gain, 0.0)) if math.isfinite(gain) else 0.0
    if rng.random() < chance:
        copy(trial, path, zero, nodes)
        for n in range(bins):
            seen[n] = trial_seen[n]
    return chance
