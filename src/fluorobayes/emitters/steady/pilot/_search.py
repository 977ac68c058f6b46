"""A greedy search for a good set of emitters, from which the chains start.

With many photons the posterior is too sharp for random births to find, so each candidate change is
fitted together with its neighbours and kept if its Laplace evidence is higher.
"""

import math

import numpy as np

from fluorobayes.emitters._cholesky import dot, unwhiten, whiten
from fluorobayes.emitters._compile import kernel
from fluorobayes.emitters.steady._kernels import (
    LOG_2PI,
    commit,
    copy_rows,
    log_prior,
    log_shared_prior,
    normal_equations,
    propose,
    stepped,
)
from fluorobayes.emitters.steady._model import BACKGROUND, SIGMA, Model, R, State, U, X, Y, Z

POLISH, BIRTH, SPLIT, REMOVE = range(4)
_NEIGHBOURS = 8


@kernel
def _fit(
    model: Model, state: State, old: np.ndarray, rows: np.ndarray, shared: bool, to_beat: float
) -> tuple[float, np.ndarray, float, float]:
    """Levenberg–Marquardt from `rows` in place of `old`: log evidence, rows, σ and background."""
    sigma, background = state.shared[SIGMA], state.shared[BACKGROUND]
    best = log_prior(model, state, rows) + log_shared_prior(model, sigma, background)
    if best > -np.inf:
        best += propose(model, state, old, rows, sigma, background)[0]
    damping, evidence = 1e-4, -np.inf
    for turn in range(60 if best > -np.inf else 0):
        gradient, information = normal_equations(model, state, rows, sigma, background, 1.0, shared)
        pull = gradient.copy()
        evidence = best + 0.5 * len(pull) * LOG_2PI - whiten(information.copy(), pull)
        promise = 0.5 * dot(pull, pull, len(pull))
        if promise < 0.02 or (turn >= 4 and evidence + 3 * promise + 5 < to_beat):
            break
        value = -np.inf
        while not value > best and damping < 1e4:
            step, factor = gradient.copy(), information.copy()
            for a in range(len(step)):
                factor[a, a] *= 1 + damping
            whiten(factor, step)
            unwhiten(factor, step)
            new, new_sigma, new_background = stepped(model, rows, sigma, background, step)
            value = log_prior(model, state, new) + log_shared_prior(
                model, new_sigma, new_background
            )
            if value > -np.inf:
                value += propose(model, state, old, new, new_sigma, new_background)[0]
            damping *= 0.15 if value > best else 6.0
        if not value > best:
            break
        gained = value - best
        best, rows, sigma, background = value, new, new_sigma, new_background
        evidence += gained
        if gained < 0.005:
            break
    return evidence, rows, sigma, background


@kernel
def _gather(state: State, x: float, y: float, whole: bool) -> int:
    """Move the emitters near a place to the end of the rows, the nearest last; count them."""
    rows, n = state.rows, state.used[0]
    reach = np.inf if whole else (5 * state.shared[SIGMA]) ** 2
    for found in range(n if whole else min(n, _NEIGHBOURS)):
        nearest, least = -1, reach
        for k in range(n - found):
            distance = (rows[k, X] - x) ** 2 + (rows[k, Y] - y) ** 2
            if distance < least:
                nearest, least = k, distance
        if nearest < 0:
            return found
        last = n - found - 1
        for column in range(5):
            rows[nearest, column], rows[last, column] = rows[last, column], rows[nearest, column]
    return n if whole else min(n, _NEIGHBOURS)


@kernel
def improve(
    model: Model,
    state: State,
    rng: np.random.Generator,
    sites: np.ndarray,
    change: int,
    whole: bool,
    bonus: float,
) -> int:
    """Try one kind of change at each site (x, y, light), and count those that were kept.

    With `whole`, all emitters, σ and the background are refitted with it. `bonus` is added to the
    log evidence of the change.
    """
    kept = 0
    for site in range(len(sites)):
        near = _gather(state, sites[site, 0], sites[site, 1], whole)
        start = state.used[0] - near
        if (near == 0 and change != BIRTH) or state.used[0] == len(state.rows):
            continue
        old = state.rows[start : start + near]
        evidence, rows, sigma, background = _fit(model, state, old, old.copy(), whole, -np.inf)
        if change != POLISH:
            trial = np.zeros((near - 1 if change == REMOVE else near + 1, 5))
            copy_rows(rows[: len(trial)], trial)
            if change == BIRTH:
                trial[near, X], trial[near, Y] = sites[site, 0], sites[site, 1]
                trial[near, U] = math.log(max(sites[site, 2] - model.floor, 0.2 * model.floor))
                trial[near, Z] = model.max_depth / 2
            elif change == SPLIT:
                copy_rows(rows[near - 1 :], trial[near:])
                angle, half = 2 * math.pi * rng.random(), sigma * (0.1 + 0.4 * rng.random())
                light = max(math.exp(rows[near - 1, U]) - model.floor, 0.2 * model.floor) / 2
                for k, sign in ((near - 1, 1.0), (near, -1.0)):
                    trial[k, X] += sign * half * math.cos(angle)
                    trial[k, Y] += sign * half * math.sin(angle)
                    trial[k, U], trial[k, R] = math.log(light), 0.0
            other = _fit(model, state, old, trial, whole, evidence - bonus)
            if other[0] + bonus > evidence:
                evidence, rows, sigma, background = other
                kept += 1
        gain, box = propose(model, state, old, rows, sigma, background)
        if gain > -np.inf:
            commit(state, box)
            copy_rows(rows, state.rows[start:])
            state.used[0] = start + len(rows)
            state.shared[SIGMA], state.shared[BACKGROUND] = sigma, background
    return kept
