"""The moves beside the Hamiltonian one. Each keeps `seen` true of the path."""

import math

import numpy as np

from fluorobayes.fcs.trajectory._kernels import copy, expose, kernel, misfit
from fluorobayes.fcs.trajectory._model import BACKGROUND, BRIGHTNESS, DIFFUSION, Model

_CORE = 0.25
"""Within about this squared distance, a change of brightness scales a point and no longer shifts
its square, which would push it through the centre."""


@kernel
def _prior_gain(model: Model, which: int, old: float, new: float) -> float:
    if model.prior_sd[which] == 0:
        return 0.0
    mean = model.prior_mean[which]
    return ((old - mean) ** 2 - (new - mean) ** 2) / (2 * model.prior_sd[which] ** 2)


@kernel
def _offer(
    model: Model, rng: np.random.Generator, path: np.ndarray, logs: np.ndarray, seen: np.ndarray,
    trial: np.ndarray, new: np.ndarray, gain: float,
) -> None:  # fmt: skip
    """Accept or refuse a path with new parameters. `gain` has the path's prior and the Jacobian."""
    zero, bins, nodes = np.int64(0), len(seen), path.shape[1]
    for which in range(len(logs)):
        gain += _prior_gain(model, which, logs[which], new[which])
    trial_seen = np.empty(bins)
    expose(model, trial, np.empty(nodes), trial_seen, zero, bins)
    gain += misfit(model, seen, logs, zero, bins) - misfit(model, trial_seen, new, zero, bins)
    if rng.standard_exponential() > -gain:
        copy(trial, path, zero, nodes)
        logs[DIFFUSION], logs[BRIGHTNESS] = new[DIFFUSION], new[BRIGHTNESS]
        for n in range(bins):
            seen[n] = trial_seen[n]


@kernel
def reflect(model: Model, rng: np.random.Generator, path: np.ndarray, logs: np.ndarray) -> None:
    """Offer to mirror the tail from each node on, along each axis.

    Only one step of the prior changes, so a running sign makes the sweep linear. Mirroring a head
    is mirroring its tail and then the whole, which is free.
    """
    for axis in range(len(path)):
        sign = 1.0 if rng.random() < 0.5 else -1.0
        scale = 2 * math.exp(-logs[DIFFUSION]) / model.spread[axis]
        path[axis, 0] *= sign
        for i in range(1, path.shape[1]):
            cost = scale * sign * path[axis, i] * path[axis, i - 1] / model.step_s[i]
            if cost < 30 and rng.standard_exponential() > cost:
                sign = -sign
            path[axis, i] *= sign


@kernel
def update_parameters(
    model: Model, rng: np.random.Generator, path: np.ndarray, logs: np.ndarray, seen: np.ndarray
) -> None:
    """Update each free parameter given the path."""
    if model.prior_sd[DIFFUSION] > 0:
        squares = 0.0
        for axis in range(len(path)):
            for i in range(1, path.shape[1]):
                step = path[axis, i] - path[axis, i - 1]
                squares += step**2 / (model.step_s[i] * model.spread[axis])
        new = math.log(squares / 2 / rng.standard_gamma(len(path) * (path.shape[1] - 1) / 2))
        if rng.standard_exponential() > -_prior_gain(model, np.int64(DIFFUSION), logs[0], new):
            logs[DIFFUSION] = new
    now = misfit(model, seen, logs, np.int64(0), len(seen))
    for turn in range(6):
        which = BRIGHTNESS if turn < 2 else BACKGROUND
        if model.prior_sd[which] > 0:
            old, reach = logs[which], 0.5 if turn < 2 else 4.0
            logs[which] += reach * math.exp(-3 * rng.random()) * rng.standard_normal()
            then = misfit(model, seen, logs, np.int64(0), len(seen))
            if rng.standard_exponential() > then - now - _prior_gain(
                model, which, old, logs[which]
            ):
                now = then
            else:
                logs[which] = old


@kernel
def redraw_blocks(
    model: Model, rng: np.random.Generator, path: np.ndarray, logs: np.ndarray, seen: np.ndarray
) -> None:
    """Cut the path into blocks, and mix each with a fresh Brownian bridge (Crank–Nicolson).

    The prior is kept, so only the counts object. This is what moves the path through the dark.
    """
    bins, time_s = len(seen), model.time_s
    length = int(math.exp(rng.random() * math.log(bins)))
    fresh = min(1.0, 2 * math.exp(-2.5 * rng.random()))
    kept = math.sqrt(1 - fresh**2)
    trial, glow, trial_seen = np.empty(path.shape), np.empty(len(time_s)), np.empty(bins)
    start, stop = int(np.int64(0)), 1 + int(rng.random() * length)
    while start < bins:
        left, right = start * model.stride, stop * model.stride
        free_left, free_right = start == 0 and model.first == 0, stop == bins
        cost = 0.0
        for axis in range(len(path)):
            q, new = path[axis], trial[axis]
            size = math.sqrt(math.exp(logs[DIFFUSION]) * model.spread[axis])
            new[left] = 0.0
            for i in range(left + 1, right + 1):
                new[i] = new[i - 1] + size * math.sqrt(model.step_s[i]) * rng.standard_normal()
            end, pace = new[right], 1 / (time_s[right] - time_s[left])
            for i in range(left, right + 1):
                along = (
                    0.0 if free_right else 1.0 if free_left else (time_s[i] - time_s[left]) * pace
                )
                line = q[left] + along * (q[right] - q[left])
                new[i] = line + kept * (q[i] - line) + fresh * (new[i] - along * end)
            if left <= model.anchor <= right:
                cost += model.hold * (new[model.anchor] ** 2 - q[model.anchor] ** 2) / 2
        expose(model, trial, glow, trial_seen, start, stop)
        cost += misfit(model, trial_seen, logs, start, stop) - misfit(
            model, seen, logs, start, stop
        )
        if rng.standard_exponential() > cost:
            copy(trial, path, left, right + 1)
            for n in range(start, stop):
                seen[n] = trial_seen[n]
        start, stop = stop, min(stop + length, bins)


@kernel
def redraw_angles(
    model: Model, rng: np.random.Generator, path: np.ndarray, logs: np.ndarray
) -> None:
    """Draw the path's angle about the optical axis afresh, which the counts cannot see.

    Given the radii, each turn is von Mises; its cosine is drawn by Best and Fisher's method.
    """
    scale = math.exp(-logs[DIFFUSION]) / model.spread[0]
    before, x, y = 0.0, 1.0, 0.0
    for i in range(path.shape[1]):
        radius = math.sqrt(path[0, i] ** 2 + path[1, i] ** 2)
        kappa = max(scale * radius * before / model.step_s[i], 1e-9) if i else 1e-9
        s = 0.5 / kappa + math.sqrt(1 + 0.25 / kappa**2)
        while True:
            z = math.cos(math.pi * rng.random())
            cosine = min(max((1 + s * z) / (s + z), -1.0), 1.0)
            c, u = kappa * (s - cosine), rng.random()
            if c * (2 - c) > u or math.log(c / u) + 1 >= c:
                break
        sine = math.copysign(math.sqrt(1 - cosine**2), rng.random() - 0.5)
        x, y = x * cosine - y * sine, x * sine + y * cosine
        path[0, i], path[1, i], before = radius * x, radius * y, radius


@kernel
def defocus(
    model: Model, rng: np.random.Generator, path: np.ndarray, logs: np.ndarray, seen: np.ndarray
) -> None:
    """Shift the whole path along the optical axis, and brighten the molecule to make up for it."""
    depth, shift = 0.0, 0.5 * math.exp(-2 * rng.random()) * rng.standard_normal()
    for n in range(len(seen)):
        depth += model.level[n] * path[2, n * model.stride]
    depth /= max(model.level.sum(), 1e-300)
    trial, new = path.copy(), logs.copy()
    for i in range(path.shape[1]):
        trial[2, i] += shift
    new[BRIGHTNESS] += 2 * ((depth + shift) ** 2 - depth**2)
    gain = model.hold * (path[2, model.anchor] ** 2 - trial[2, model.anchor] ** 2) / 2
    _offer(model, rng, path, logs, seen, trial, new, gain)


@kernel
def rescale(
    model: Model, rng: np.random.Generator, path: np.ndarray, logs: np.ndarray, seen: np.ndarray,
    density: np.ndarray, spacing: float, with_brightness: bool,
) -> None:  # fmt: skip
    """Change D together with the path's detail between knots, whose own steps alone then object.

    Knots lie `spacing` apart in `density`; with none but the anchor, this is the update on
    standardised increments. A new brightness moves the knots to where the count rate is as before.
    """
    axes, nodes, time_s = len(path), path.shape[1], model.time_s
    knots, count, due = np.empty(nodes, np.int64), 0, spacing * rng.random()
    for i in range(nodes):
        due -= density[i]
        if due < 0 or i == model.anchor:
            knots[count], due = i, spacing
            count += 1
    faster = 3 * math.exp(-1.5 * rng.random()) * rng.standard_normal() / math.sqrt(axes * count + 4)
    brighter = 0.0
    if with_brightness:
        brighter = 0.7 * math.exp(-2.5 * rng.random()) * rng.standard_normal()
        faster = -brighter * rng.random() * 0.6
    if model.prior_sd[DIFFUSION] == 0:
        faster = 0.0
    new = logs.copy()
    new[DIFFUSION] += faster
    new[BRIGHTNESS] += brighter
    gain, trial = 0.0, np.empty(path.shape)
    for k in range(count):
        square, outward = 0.0, 1.0
        for axis in range(axes):
            square += path[axis, knots[k]] ** 2
        if with_brightness and square > 0:
            moved = square + brighter / 2
            if square < 40 * _CORE:
                grown = math.expm1(square / _CORE) * math.exp(brighter / (2 * _CORE))
                moved = _CORE * math.log1p(grown)
            outward = math.sqrt(moved / square)
            gain += (square - moved + brighter / 2) / _CORE + (axes - 2) * math.log(outward)
        for axis in range(axes):
            trial[axis, knots[k]] = outward * path[axis, knots[k]]
    wider = math.exp(faster / 2)
    for axis in range(axes):
        q, moved_q = path[axis], trial[axis]
        variance = math.exp(logs[DIFFUSION]) * model.spread[axis]
        gain += model.hold * (q[model.anchor] ** 2 - moved_q[model.anchor] ** 2) / 2
        for k in range(count + 1):
            left, right = knots[max(k - 1, 0)], knots[min(k, count - 1)]
            base, slope = moved_q[left] - wider * q[left], 0.0
            if right > left:
                span_s = time_s[right] - time_s[left]
                old_step, new_step = q[right] - q[left], (moved_q[right] - moved_q[left]) / wider
                gain += (old_step**2 - new_step**2) / (2 * variance * span_s) - faster / 2
                slope = wider * (new_step - old_step) / span_s
            for i in range(left + 1 if k > 0 else 0, right if k < count else nodes):
                moved_q[i] = wider * q[i] + base + slope * (time_s[i] - time_s[left])
    _offer(model, rng, path, logs, seen, trial, new, gain)


@kernel
def other_moves(
    model: Model, rng: np.random.Generator, path: np.ndarray, logs: np.ndarray, seen: np.ndarray,
    density: np.ndarray, published: bool,
) -> None:  # fmt: skip
    """All that follows a Hamiltonian update."""
    reflect(model, rng, path, logs)
    if len(path) > 1 and not published:
        redraw_angles(model, rng, path, logs)
    update_parameters(model, rng, path, logs, seen)
    for turn in range(1 if published else 7):
        with_brightness = turn % 3 == 2
        if model.prior_sd[BRIGHTNESS if with_brightness else DIFFUSION] > 0:
            spacing = 1e300 if published else 1.5 * math.exp(2.5 * rng.random())
            rescale(model, rng, path, logs, seen, density, spacing, with_brightness)
    if not published:
        if len(path) == 3 and model.prior_sd[BRIGHTNESS] > 0 and not model.first:
            defocus(model, rng, path, logs, seen)
        redraw_blocks(model, rng, path, logs, seen)
