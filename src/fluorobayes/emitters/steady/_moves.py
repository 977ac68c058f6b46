"""Moves of the emitters in one tile. None may take an emitter out of it.

The tile's emitters are `rows[:n]`, with free rows behind them. A move that can change n returns it.
"""

import math

import numpy as np

from fluorobayes.emitters._cholesky import dot, unwhiten, whiten
from fluorobayes.emitters._compile import kernel
from fluorobayes.emitters.steady._kernels import (
    Box,
    birth_weight,
    commit,
    copy_rows,
    defocus_at,
    log_normal,
    log_prior,
    log_shared_prior,
    normal_equations,
    profile_at,
    propose,
    stepped,
)
from fluorobayes.emitters.steady._model import (
    BACKGROUND,
    SIGMA,
    SPREAD,
    Model,
    R,
    State,
    U,
    X,
    Y,
    Z,
)

_SEPARATIONS = (0.1, 0.4, 1.5)  # the scales of a split, in PSF widths
_EVEN_SPLIT = 0.04  # the sd of the share of a split that aims at two equal emitters


@kernel
def _inside(rows: np.ndarray, tile: Box) -> bool:
    for k in range(len(rows)):
        if not (tile[0] <= rows[k, Y] < tile[1] and tile[2] <= rows[k, X] < tile[3]):
            return False
    return True


@kernel
def _decide(
    model: Model,
    state: State,
    rng: np.random.Generator,
    tile: Box,
    old: np.ndarray,
    new: np.ndarray,
    log_proposal_ratio: float,
) -> bool:
    """Accept or refuse that `old` emitters become `new`; if accepted, update the image."""
    if not _inside(new, tile):
        return False
    ratio = log_proposal_ratio + log_prior(model, state, new) - log_prior(model, state, old)
    if not ratio > -np.inf:
        return False
    gain, box = propose(model, state, old, new, state.shared[SIGMA], state.shared[BACKGROUND])
    if math.log(rng.random()) < ratio + gain:
        commit(state, box)
        return True
    return False


@kernel
def _swap(rows: np.ndarray, a: int, b: int) -> None:
    for column in range(5):
        rows[a, column], rows[b, column] = rows[b, column], rows[a, column]


@kernel
def _pick_last(rng: np.random.Generator, rows: np.ndarray, n: int) -> None:
    """Put a random one of the first n rows in the last of those places."""
    _swap(rows, int(rng.random() * n), n - 1)


@kernel
def move_together(
    model: Model, state: State, rng: np.random.Generator, tile: Box, rows: np.ndarray, shared: bool
) -> None:
    """Move all these emitters at once, towards the mode of their local Gaussian approximation.

    `memory` is the share of the present offset from that mode that the proposal keeps. Overlapping
    emitters lie on curved ridges, where only short steps are accepted.
    """
    sigma, background = state.shared[SIGMA], state.shared[BACKGROUND]
    fresh = 10.0 ** (-max(0.0, rng.random() * (1.0 if len(rows) == 1 else 2.8) - 0.7))
    memory, size = 1 - fresh, 4 * len(rows) + 2 * shared
    noise = math.sqrt(1 - memory**2)
    step, factor = normal_equations(model, state, rows, sigma, background, 0.0, shared)
    forward = whiten(factor, step)
    for a in range(size):
        draw = rng.standard_normal()
        forward -= 0.5 * draw**2
        step[a] = fresh * step[a] + noise * draw
    unwhiten(factor, step)
    new, new_sigma, new_background = stepped(model, rows, sigma, background, step)
    if math.isnan(forward) or not _inside(new, tile):
        return
    ratio = log_prior(model, state, new) + log_shared_prior(model, new_sigma, new_background)
    ratio -= log_prior(model, state, rows) + log_shared_prior(model, sigma, background)
    if not ratio > -np.inf:
        return
    gain, box = propose(model, state, rows, new, new_sigma, new_background)
    if not gain > -np.inf:
        return
    pull, factor = normal_equations(model, state, new, new_sigma, new_background, 1.0, shared)
    backward = whiten(factor, pull)
    for a in range(size):
        pull[a] *= fresh
        for b in range(a + 1):  # the way back is −step
            pull[b] += factor[a, b] * step[a]
    backward -= 0.5 * dot(pull, pull, size) / noise**2
    if math.log(rng.random()) < ratio + gain + backward - forward:
        commit(state, box)
        copy_rows(new, rows)
        state.shared[SIGMA], state.shared[BACKGROUND] = new_sigma, new_background


@kernel
def move_depth(
    model: Model, state: State, rng: np.random.Generator, tile: Box, rows: np.ndarray, n: int
) -> None:
    """Move one emitter in depth, with or without the brightness and the blur that go with that."""
    _pick_last(rng, rows, n)
    old = rows[n - 1 : n]
    new = old.copy()
    step = model.max_depth * 10.0 ** (-2 * rng.random()) * rng.standard_normal()
    new[0, Z] += step
    if rng.random() < 0.5:
        new[0, U] -= step
    if rng.random() < 0.5:
        new[0, R] += defocus_at(model, new[0, Z]) - defocus_at(model, old[0, Z])
    if _decide(model, state, rng, tile, old, new, 0.0):
        copy_rows(new, old)


@kernel
def _draw_depth_and_width(model: Model, rng: np.random.Generator, row: np.ndarray) -> None:
    row[Z] = model.max_depth * rng.random()
    row[R] = defocus_at(model, row[Z]) + model.width_spread * rng.standard_normal()


@kernel
def _log_width_density(model: Model, row: np.ndarray) -> float:
    return log_normal(row[R], defocus_at(model, row[Z]), model.width_spread**2)


@kernel
def birth_or_death(
    model: Model,
    state: State,
    rng: np.random.Generator,
    tile: Box,
    rows: np.ndarray,
    n: int,
    mass: float,
) -> int:
    """Add an emitter where the birth map points, or remove one. `mass` is the map's sum here.

    Half of the births are as bright as the profile says, and half are just above the floor.
    """
    is_birth = rng.random() < 0.5
    k = n if is_birth else n - 1
    if k < 0 or k >= len(rows):
        return n
    if is_birth:
        target, margin = mass * rng.random(), model.margin
        for i in range(tile[0], tile[1]):
            for j in range(tile[2], tile[3]):
                if target >= 0:
                    target -= model.birth[i + margin, j + margin]
                    rows[k, X], rows[k, Y] = j, i
        rows[k, X] += rng.random()
        rows[k, Y] += rng.random()
        _draw_depth_and_width(model, rng, rows[k])
    else:
        _pick_last(rng, rows, n)
    usual = profile_at(model, state.profile, rows[k, X], rows[k, Y]) - rows[k, Z]
    dim = math.log(0.4 * model.floor) if model.floor > 0 else usual
    spread = state.shared[SPREAD]
    if is_birth:
        draw = rng.standard_normal()
        rows[k, U] = usual + spread * draw if rng.random() < 0.5 else dim + draw
    brightness = math.exp(log_normal(rows[k, U], usual, spread**2))
    brightness += math.exp(log_normal(rows[k, U], dim, 1.0))
    density = 0.5 * brightness * birth_weight(model, rows[k, X], rows[k, Y]) / mass
    ratio = -math.log(density * (k + 1)) - _log_width_density(model, rows[k])
    one, none = rows[k : k + 1], rows[:0]
    if is_birth:
        return n + _decide(model, state, rng, tile, none, one, ratio)
    return n - _decide(model, state, rng, tile, one, none, -ratio)


@kernel
def _moments(model: Model, pair: np.ndarray) -> tuple[float, float, float, float, float, float]:
    """A pair's light, centroid, the second one's share, and its offset from the first."""
    second = model.floor + math.exp(pair[1, U])
    light = model.floor + math.exp(pair[0, U]) + second
    share, dx, dy = second / light, pair[1, X] - pair[0, X], pair[1, Y] - pair[0, Y]
    return light, pair[0, X] + share * dx, pair[0, Y] + share * dy, share, dx, dy


@kernel
def _place(
    model: Model,
    pair: np.ndarray,
    light: float,
    x: float,
    y: float,
    share: float,
    dx: float,
    dy: float,
) -> bool:
    """The inverse of `_moments`; False if either emitter would be under the floor."""
    if min(share, 1 - share) * light <= model.floor:
        return False
    pair[0, X], pair[0, Y] = x - share * dx, y - share * dy
    pair[1, X], pair[1, Y] = pair[0, X] + dx, pair[0, Y] + dy
    pair[0, U] = math.log((1 - share) * light - model.floor)
    pair[1, U] = math.log(share * light - model.floor)
    return True


@kernel
def split_or_merge(
    model: Model, state: State, rng: np.random.Generator, tile: Box, rows: np.ndarray, n: int
) -> int:
    """Split an emitter in two or merge two, keeping their light and centroid.

    The first of the pair has the single one's depth, and half of the time its width makes up for
    their separation.
    """
    is_split = rng.random() < 0.5
    singles = n if is_split else n - 1
    if singles < 1 or singles >= len(rows):
        return n
    sigma = state.shared[SIGMA]
    narrowing = (rng.random() < 0.5) / (4 * sigma**2)
    _pick_last(rng, rows, n)
    single, pair = np.empty((1, 5)), np.empty((2, 5))
    if is_split:
        copy_rows(rows[n - 1 : n], single)
        copy_rows(single, pair)
        light = model.floor + math.exp(single[0, U])
        scale = sigma * _SEPARATIONS[int(3 * rng.random())]
        dx, dy = scale * rng.standard_normal(), scale * rng.standard_normal()
        share = rng.random() if rng.random() < 0.5 else 0.5 + _EVEN_SPLIT * rng.standard_normal()
        if not _place(model, pair, light, single[0, X], single[0, Y], share, dx, dy):
            return n
        pair[0, R] -= narrowing * share * (1 - share) * (dx * dx + dy * dy)
        _draw_depth_and_width(model, rng, pair[1])
    else:
        _pick_last(rng, rows, n - 1)
        copy_rows(rows[n - 2 : n], pair)
        copy_rows(rows[n - 2 : n - 1], single)
        light, single[0, X], single[0, Y], share, dx, dy = _moments(model, pair)
        single[0, U] = math.log(light - model.floor)
        single[0, R] += narrowing * share * (1 - share) * (dx * dx + dy * dy)
    separation = 0.0
    for scale in _SEPARATIONS:
        variance = (scale * sigma) ** 2
        separation += math.exp(-0.5 * (dx * dx + dy * dy) / variance) / (6 * math.pi * variance)
    density = separation * 0.5 * (1 + math.exp(log_normal(share, 0.5, _EVEN_SPLIT**2)))
    if density < 1e-12:  # so far apart that neither way is worth the pixels
        return n
    jacobian = math.log(light) + single[0, U] - pair[0, U] - pair[1, U]
    ratio = jacobian - math.log(density * (singles + 1)) - _log_width_density(model, pair[1])
    if is_split and _decide(model, state, rng, tile, single, pair, ratio):
        copy_rows(pair, rows[n - 1 :])
        return n + 1
    if not is_split and _decide(model, state, rng, tile, pair, single, -ratio):
        copy_rows(single, rows[n - 2 :])
        return n - 1
    return n


@kernel
def trade(
    model: Model, state: State, rng: np.random.Generator, tile: Box, rows: np.ndarray, n: int
) -> None:
    """Move two close emitters along the ridge that keeps their light, centroid and spread."""
    _pick_last(rng, rows, n)
    _pick_last(rng, rows, n - 1)
    old, sigma = rows[n - 2 : n], state.shared[SIGMA]
    light, x, y, share, dx, dy = _moments(model, old)
    size = 10.0 ** (-0.5 - 1.5 * rng.random())
    new_share = share + size * rng.standard_normal()
    if not 0 < new_share < 1:
        return
    stretch = math.sqrt(share * (1 - share) / (new_share * (1 - new_share)))
    if (dx * dx + dy * dy) * stretch > 4 * sigma**2:  # the same test as on the way back
        return
    turn = 4 * size * rng.standard_normal() * (rng.random() < 0.3)
    cos, sin = stretch * math.cos(turn), stretch * math.sin(turn)
    new = old.copy()
    if _place(model, new, light, x, y, new_share, cos * dx - sin * dy, sin * dx + cos * dy):
        jacobian = 2 * math.log(stretch) + old[0, U] + old[1, U] - new[0, U] - new[1, U]
        if _decide(model, state, rng, tile, old, new, jacobian):
            copy_rows(new, old)
