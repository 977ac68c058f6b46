"""One sweep: every tile's emitters, then all that they share."""

import math

import numpy as np

from fluorobayes.emitters._cholesky import dot, unwhiten, whiten
from fluorobayes.emitters._compile import kernel
from fluorobayes.emitters.steady._kernels import (
    brightness_prior,
    commit,
    defocus_at,
    log_prior,
    log_shared_prior,
    profile_at,
    propose,
)
from fluorobayes.emitters.steady._model import (
    BACKGROUND,
    BACKGROUND_STEP,
    DENSITY,
    LEVEL,
    MAX_LOG_WIDTH,
    OUTLIER_VARIANCE,
    PROFILE_SCALE,
    PROFILE_SD,
    SIGMA,
    SIGMA_STEP,
    SPREAD,
    VARIANCE_SHAPE,
    Model,
    R,
    State,
    U,
    X,
    Y,
    Z,
)
from fluorobayes.emitters.steady._moves import (
    birth_or_death,
    move_depth,
    move_together,
    split_or_merge,
    trade,
)

_BIRTH_MASS = 60.0  # a tile gets one try at birth or death for so much of the birth map
_MOST_TOGETHER = 40
_WHOLE_FIELD_COST = 200_000


@kernel
def sweep_tiles(model: Model, state: State, rng: np.random.Generator) -> None:
    """Cut the field into tiles of a random size and offset, and move the emitters of each.

    The cut does not depend on the state, so keeping emitters in their tile leaves the posterior
    as it is, and the next cut lets them cross.
    """
    margin, (height, width) = model.margin, model.birth.shape
    size = int(model.sigma_mean * (4 + 7 * rng.random())) + 1
    shift_y, shift_x = int(size * rng.random()), int(size * rng.random())
    across = (width + shift_x) // size + 1
    tiles = across * ((height + shift_y) // size + 1)
    waiting = state.used[0]
    before = state.rows[:waiting].copy()
    first, following = np.full(tiles, -1), np.empty(waiting, np.int64)
    for k in range(waiting):
        number = int(before[k, Y] + margin + shift_y) // size * across
        number += int(before[k, X] + margin + shift_x) // size
        following[k], first[number] = first[number], k
    done = 0
    for number in range(tiles):
        top, left = number // across * size - shift_y, number % across * size - shift_x
        top, bottom = max(0, top), min(height, top + size)
        left, right = max(0, left), min(width, left + size)
        mass = doubt = 0.0
        for i in range(top, bottom):
            for j in range(left, right):
                mass += model.birth[i, j]
                doubt += model.doubt[i, j]
        n, k = int(np.int64(0)), first[number]  # a bare 0 would compile each move twice
        while k >= 0:
            for column in range(5):
                state.rows[done + n, column] = before[k, column]
            n, k = n + 1, following[k]
        waiting -= n
        rows = state.rows[done : len(state.rows) - waiting]
        tile = (top - margin, bottom - margin, left - margin, right - margin)
        if model.free_count and mass > 0:
            for _ in range(min(40, int(mass / _BIRTH_MASS + rng.random()))):
                n = birth_or_death(model, state, rng, tile, rows, n, mass)
            for _ in range(1 + min(80, int(doubt))):
                n = split_or_merge(model, state, rng, tile, rows, n)
        if 0 < n <= _MOST_TOGETHER:
            move_together(model, state, rng, tile, rows[:n], np.bool_(False))
        for k in range(n if n > 1 else 0):
            move_together(model, state, rng, tile, rows[k : k + 1], np.bool_(False))
        for _ in range(n - 1 + min(16, int(doubt / 6)) if model.free_positions and n > 1 else 0):
            trade(model, state, rng, tile, rows, n)
        for _ in range(2 * n if model.max_depth > 0 else 0):
            move_depth(model, state, rng, tile, rows, n)
        done += n
    state.used[0] = done


@kernel
def move_shared(model: Model, state: State, rng: np.random.Generator, tuning: bool) -> None:
    """Move the PSF width and the background; in a small field, also all emitters with them."""
    rows, shared = state.rows[: state.used[0]], state.shared
    if (len(rows) + 4) ** 2 * model.y.size <= _WHOLE_FIELD_COST:
        margin, (height, width) = model.margin, model.y.shape
        field = (-margin, height + margin, -margin, width + margin)
        for _ in range(2):
            move_together(model, state, rng, field, rows, np.bool_(True))
    for turn in range(4 if model.sigma_sd > 0 else 2):
        which = BACKGROUND_STEP if turn < 2 else SIGMA_STEP
        step = shared[which] * rng.standard_normal()
        sigma = shared[SIGMA] * math.exp(0.0 if turn < 2 else step)
        background = shared[BACKGROUND] + (step if turn < 2 else 0.0)
        ratio = log_shared_prior(model, sigma, background)
        ratio -= log_shared_prior(model, shared[SIGMA], shared[BACKGROUND])
        moved, accepted = rows[: 0 if turn < 2 else len(rows)], False
        if ratio > -np.inf:
            gain, box = propose(model, state, moved, moved, sigma, background)
            accepted = math.log(rng.random()) < ratio + gain
            if accepted:
                commit(state, box)
                shared[SIGMA], shared[BACKGROUND] = sigma, background
        if tuning:
            shared[which] *= math.exp(0.3 * (accepted - 0.44))
    if model.sigma_sd > 0:
        _recentre_widths(model, state, rng, rows)


@kernel
def _recentre_widths(
    model: Model, state: State, rng: np.random.Generator, rows: np.ndarray
) -> None:
    """Draw σ given each emitter's own width, which leaves the image as it is."""
    precision = 1 / model.sigma_sd**2 + len(rows) / model.width_spread**2
    pull = math.log(model.sigma_mean / state.shared[SIGMA]) / model.sigma_sd**2
    for k in range(len(rows)):
        pull += (rows[k, R] - defocus_at(model, rows[k, Z])) / model.width_spread**2
    step = pull / precision + rng.standard_normal() / math.sqrt(precision)
    sigma = state.shared[SIGMA] * math.exp(step)
    allowed = log_shared_prior(model, sigma, state.shared[BACKGROUND]) > -np.inf
    for k in range(len(rows)):
        allowed &= abs(rows[k, R] - step) < MAX_LOG_WIDTH
    if allowed:
        state.shared[SIGMA] = sigma
        for k in range(len(rows)):
            rows[k, R] -= step


@kernel
def _basis_at(model: Model, basis: np.ndarray, position: float) -> np.ndarray:
    place = (position + model.margin) / model.node_step
    node = max(0, min(int(place), len(basis) - 2))
    values = np.empty(basis.shape[1])
    for a in range(len(values)):
        values[a] = (node + 1 - place) * basis[node, a] + (place - node) * basis[node + 1, a]
    return values


@kernel
def draw_profile(model: Model, state: State, rng: np.random.Generator) -> None:
    """Draw the profile's level and coefficients, then its amplitude, given the emitters."""
    rows, shared = state.rows[: state.used[0]], state.shared
    ky, kx = model.basis_y.shape[1], model.basis_x.shape[1]
    size = ky * kx + 1
    design, target = np.empty((size, len(rows))), np.empty(len(rows))
    for k in range(len(rows)):
        x, y, surface = rows[k, X], rows[k, Y], rows[k, U] + rows[k, Z]
        deviation = surface - profile_at(model, state.profile, x, y)
        is_odd = rng.random() < brightness_prior(deviation, shared[SPREAD])[1]
        root = 1 / math.sqrt(shared[SPREAD] ** 2 + is_odd * OUTLIER_VARIANCE)
        down, across = _basis_at(model, model.basis_y, y), _basis_at(model, model.basis_x, x)
        for a in range(size - 1):
            design[a, k] = root * down[a // kx] * across[a % kx]
        design[size - 1, k] = root
        known = profile_at(model, model.known_profile, x, y)
        target[k] = root * (surface - known - model.level_mean)
    weights, precision = np.empty(size), np.zeros((size, size))
    for a in range(size):
        weights[a] = dot(design[a], target, len(rows))
        for b in range(a + 1):
            precision[a, b] = dot(design[a], design[b], len(rows))
        precision[a, a] += 1 / (shared[PROFILE_SD] if a < size - 1 else model.level_sd) ** 2
    if math.isnan(whiten(precision, weights)):
        return
    for a in range(size):
        weights[a] += rng.standard_normal()
    unwhiten(precision, weights)
    shared[LEVEL] = model.level_mean + weights[size - 1]
    line = np.empty(kx)
    for i in range(state.profile.shape[0]):
        for b in range(kx):
            line[b] = 0.0
            for a in range(ky):
                line[b] += model.basis_y[i, a] * weights[a * kx + b]
        for j in range(state.profile.shape[1]):
            smooth = dot(line, model.basis_x[j], kx)
            state.profile[i, j] = model.known_profile[i, j] + shared[LEVEL] + smooth
    scale = VARIANCE_SHAPE * PROFILE_SCALE**2 + dot(weights, weights, size - 1) / 2
    shared[PROFILE_SD] = math.sqrt(scale / rng.standard_gamma(VARIANCE_SHAPE + (size - 1) / 2))


@kernel
def move_population(model: Model, state: State, rng: np.random.Generator) -> None:
    """Update the density, the spread of brightness, and the profile against all depths."""
    rows, shared = state.rows[: state.used[0]], state.shared
    shared[DENSITY] = rng.standard_gamma(1.0 + len(rows)) / (model.density_rate + model.area)
    current = log_prior(model, state, rows)
    for _ in range(2):
        old = shared[SPREAD]
        new = old * math.exp(1.7 * rng.standard_normal() / math.sqrt(2 + len(rows)))
        shared[SPREAD] = new
        proposed = log_prior(model, state, rows)
        ratio = -2 * VARIANCE_SHAPE * math.log(new / old)
        ratio -= VARIANCE_SHAPE * model.spread_scale**2 * (1 / new**2 - 1 / old**2)
        if math.log(rng.random()) < ratio + proposed - current:
            current = proposed
        else:
            shared[SPREAD] = old
    if model.max_depth > 0:  # deeper emitters under a brighter profile look the same
        step = model.max_depth * rng.standard_normal() / (1 + len(rows))
        offset = shared[LEVEL] - model.level_mean
        ratio = -0.5 * ((offset + step) ** 2 - offset**2) / model.level_sd**2
        moved = rows.copy()
        for k in range(len(rows)):
            moved[k, Z] += step
            moved[k, U] -= step  # for the prior alone, in place of raising the profile
        if math.log(rng.random()) < ratio + log_prior(model, state, moved) - current:
            for k in range(len(rows)):
                rows[k, Z] += step
            shared[LEVEL] += step
            for i in range(state.profile.shape[0]):
                for j in range(state.profile.shape[1]):
                    state.profile[i, j] += step
