"""The likelihood of many traces with its gradient, and traces drawn from the matrices."""

import math
from typing import NamedTuple

import numpy as np

from fluorobayes.inference import compiled
from fluorobayes.kinetics.model import RADIX, stored_powers, transmission

_NUDGE = 2e-6


class Layout(NamedTuple):
    """What the coordinates of a model mean (see `Space`).

    `pairs` holds the two states of each rate, and `starters` the states that a trace may begin in.
    There are `size` states, and `frames` frames in all the traces together.
    """

    pairs: np.ndarray
    starters: np.ndarray
    size: int
    frames: float


class Symbols(NamedTuple):
    """Traces as indices into the stored powers: row k is `symbols[offsets[k]:offsets[k + 1]]`.

    Before the data stand blank traces; a trace that was found by its own detections is conditioned
    on not being the blank that `blank_of` names. `stray_density` is its chance if it is a stray.
    The `longest` has so many frames.
    """

    symbols: np.ndarray
    offsets: np.ndarray
    blank_of: np.ndarray
    stray_density: np.ndarray
    longest: int


@compiled()
def unpack(x: np.ndarray, layout: Layout) -> tuple[np.ndarray, np.ndarray, float]:
    """The generator per frame, the start and the false-positive chance at `x`."""
    pairs, starters, size, frames = layout
    generator, start = np.zeros((size, size)), np.zeros(size)
    rates = len(pairs)
    for k in range(rates):
        generator[pairs[k, 0], pairs[k, 1]] = math.exp(x[k])
        generator[pairs[k, 0], pairs[k, 0]] -= math.exp(x[k])
    rest = 1.0
    for k in range(len(starters) - 1):
        start[starters[k]] = rest * math.sin(x[rates + 2 + k]) ** 2
        rest *= math.cos(x[rates + 2 + k]) ** 2
    start[starters[-1]] = rest
    return generator, start, x[rates + 1] ** 2 / frames


@compiled(error_model="numpy")
def _forward(
    symbols: np.ndarray, start: np.ndarray, powers: np.ndarray, scales: np.ndarray, kept: np.ndarray
) -> float:
    """The log chance of one trace. `kept` gets the state vector before each symbol."""
    size = len(start)
    for i in range(size):
        kept[0, i] = start[i]
    log, total = 0.0, 1.0
    for step in range(len(symbols)):
        symbol = symbols[step]
        total = 0.0
        for j in range(size):
            value = 0.0
            for i in range(size):
                value += kept[step, i] * powers[symbol, i, j]
            kept[step + 1, j] = value
            total += value
        log += scales[symbol]
        if total < 1e-20:
            if total < 1e-290:
                return -math.inf
            for j in range(size):
                kept[step + 1, j] /= total
            log += math.log(total)
            total = 1.0
    return log + math.log(total)


@compiled(error_model="numpy")
def _backward(
    symbols: np.ndarray,
    weight: float,
    powers: np.ndarray,
    kept: np.ndarray,
    by_power: np.ndarray,
    by_start: np.ndarray,
) -> None:
    """Add the weighted derivatives of one trace's log chance by the powers and by the start."""
    size = len(by_start)
    later, earlier = np.ones(size), np.ones(size)
    whole = 1.0
    for step in range(len(symbols) - 1, -1, -1):
        symbol = symbols[step]
        whole, largest = 1e-290, 1e-290
        for i in range(size):
            value = 0.0
            for j in range(size):
                value += powers[symbol, i, j] * later[j]
            earlier[i] = value
            whole += kept[step, i] * value
            largest = max(largest, value)
        factor = weight / whole
        for i in range(size):
            value = factor * kept[step, i]
            for j in range(size):
                by_power[symbol, i, j] += value * later[j]
        factor = 1.0 / largest
        for i in range(size):
            later[i] = earlier[i] * factor
    for i in range(size):
        by_start[i] += weight * earlier[i] / whole


@compiled(error_model="numpy")
def _by_matrices(powers: np.ndarray, scales: np.ndarray, by_power: np.ndarray) -> None:
    """Run `stored_powers` backwards, leaving the derivatives by B[y] in entry y·RADIX + 1."""
    size = powers.shape[1]
    for at in range(len(powers) - 1, 0, -1):
        digit = at % RADIX
        left, right = at - 1, at - digit + 1
        if digit == 1:
            left, right = at - RADIX - 2, at - 2 * RADIX
        if digit == 0:
            continue
        factor = -scales[at]
        if left >= 0:
            factor += scales[left] + scales[right]
        factor = math.exp(factor)
        for i in range(size):
            for j in range(size):
                if by_power[at, i, j] == 0.0:
                    continue
                value = by_power[at, i, j] * factor
                if left < 0:
                    by_power[at, i, j] = value
                else:
                    for k in range(size):
                        by_power[left, i, k] += value * powers[right, k, j]
                        by_power[right, k, j] += value * powers[left, i, k]


@compiled(error_model="numpy")
def log_likelihood(
    x: np.ndarray, layout: Layout, traces: Symbols, weights: np.ndarray, gradient: np.ndarray
) -> float:
    """The log likelihood at `x`, with each trace counted `weights` times.

    Where `x` ends in a share s of strays, a trace's chance is (1 − s)·P(trace | seen) + s·stray.
    `gradient` is filled unless it is empty.
    """
    pairs, starters, size, _ = layout
    symbols, offsets, blank_of, stray_density, longest = traces
    rates, blanks = len(pairs), len(offsets) - 1 - len(weights)
    generator, start, false_positive = unpack(x, layout)
    matrices = transmission(generator, x[rates], false_positive)
    powers, scales = stored_powers(matrices, longest)
    by_power, by_start = np.zeros(powers.shape), np.zeros(size)
    own = rates + 1 + len(starters)
    stray = math.sin(x[own]) ** 2 if len(x) > own else 0.0
    most = 0
    for row in range(len(offsets) - 1):
        most = max(most, offsets[row + 1] - offsets[row])
    kept = np.empty((most + 1, size))
    seen, blank_weights = np.ones(blanks), np.zeros(blanks)
    total, by_stray = 0.0, 0.0
    # The blanks come round twice: for their chance, and then for their part of the gradient.
    for turn in range(2 * blanks + len(weights)):
        row = turn % (blanks + len(weights))
        trace = row - blanks
        weight = blank_weights[row] if trace < 0 else weights[trace]
        if weight == 0.0 and turn >= blanks:
            continue
        these = symbols[offsets[row] : offsets[row + 1]]
        log = _forward(these, start, powers, scales, kept)
        if turn < blanks:
            seen[row] = max(-math.expm1(log), 1e-9)
        elif trace >= 0:
            blank = blank_of[trace]
            log += math.log((1.0 - stray) / (seen[blank] if blank >= 0 else 1.0))
            real = 1.0
            if stray > 0.0:
                if stray_density[trace] > 0.0:
                    either = math.exp(log) + stray * stray_density[trace]
                    real, log = math.exp(log) / either, math.log(either)
                by_stray += weight * ((1.0 - real) / stray - real / (1.0 - stray))
            total += weight * log
            weight *= real
            if blank >= 0:
                blank_weights[blank] += weight * (1.0 - seen[blank]) / seen[blank]
        if len(gradient) > 0 and weight > 0.0 and log > -math.inf:
            _backward(these, weight, powers, kept, by_power, by_start)
    if len(gradient) == 0:
        return total
    _by_matrices(powers, scales, by_power)
    # The matrices are cheap and have no cancellation, so differences do for their own derivatives.
    moved = x.copy()
    for k in range(own):
        moved[k] += _NUDGE
        generator, other_start, false_positive = unpack(moved, layout)
        other = matrices
        if k < rates + 2:
            other = transmission(generator, moved[rates], false_positive)
        moved[k] = x[k]
        change = 0.0
        for i in range(size):
            change += by_start[i] * (other_start[i] - start[i])
            for j in range(size):
                for y in range(2):
                    change += by_power[y * RADIX + 1, i, j] * (other[y, i, j] - matrices[y, i, j])
        gradient[k] = change / _NUDGE
        if not math.isfinite(gradient[k]):
            return -math.inf
    if len(x) > own:
        gradient[own] = by_stray * math.sin(2.0 * x[own])
    return total


@compiled(error_model="numpy")
def draw_detections(
    matrices: np.ndarray,
    states: np.ndarray,
    frame_counts: np.ndarray,
    rng: np.random.Generator,
    out: np.ndarray,
) -> tuple[int, int]:
    """Draw molecules from their first `states`, writing (molecule, frame) rows until `out` is full.

    Returns the numbers of whole molecules and of their rows.
    """
    size = matrices.shape[1]
    rows = 0
    for molecule in range(len(states)):
        state, frame, before = states[molecule], 0.0, rows
        while True:
            leave = max(1.0 - matrices[0, state, state], 1e-300)
            frame += 1.0 + np.floor(math.log1p(-rng.random()) / math.log1p(-leave))
            if not frame <= frame_counts[molecule]:
                break
            left = rng.random() * leave
            for way in range(2 * size):
                if way != state:
                    left -= matrices[way // size, state, way % size]
                    if left < 0.0:
                        state = way % size
                        if way >= size:
                            if rows == len(out):
                                return molecule, before
                            out[rows, 0], out[rows, 1] = molecule, int(frame)
                            rows += 1
                        break
    return len(states), rows
