"""The kernels that go from a vector of blinking parameters to the chance of molecules' frames."""

import math
from typing import NamedTuple

import numpy as np

from fluorobayes.kinetics.model import transmission
from fluorobayes.molecules.partition import (
    BLEACHED,
    ONES,
    RADIX,
    STATES,
    chances_of,
    dot,
    forward,
    kernel,
    normalized,
    through,
    times,
)

FASTEST_PER_FRAME = 20.0
RETURNING, GOING_DARK, BLEACHING, SAME = range(4)
"""The traits in which classes may differ, and the mark of a rate that all share."""
# No entry of a stored power is smaller, so that no product of a few of them underflows.
_FLOOR = 1e-40
# The widest step of each trait's log rate from one class to the next. Classes any further apart in
# how often they return could pass off a few false bursts as a sluggish molecule.
_WIDEST_STEPS = (0.45, 0.7, 1.0)


class Layout(NamedTuple):
    """How to read a vector. Rate k leads from `sources[k]` to `targets[k]`, and has `traits[k]`."""

    sources: np.ndarray
    targets: np.ndarray
    traits: np.ndarray
    shares: np.ndarray
    dark_states: int
    frame_count: int


@kernel
def class_steps(vector: np.ndarray, layout: Layout) -> np.ndarray:
    """For each trait, the log of the factor between the rates of one class and the next.

    Later classes return sooner. They may stay On, and last, for longer or for shorter.
    """
    steps, first = np.zeros(SAME + 1), len(layout.traits) + 1 + layout.dark_states
    for trait in range(len(vector) - first):
        level = math.tanh(vector[first + trait] / 2)
        steps[trait] = _WIDEST_STEPS[trait] * (0.5 + 0.5 * level if trait == RETURNING else -level)
    return steps


@kernel
def generators_of(vector: np.ndarray, layout: Layout) -> np.ndarray:
    """The generator per frame of each class."""
    classes, size, steps = len(layout.shares), layout.dark_states + 2, class_steps(vector, layout)
    generators = np.zeros((classes, size, size))
    for kind in range(classes):
        for k in range(len(layout.traits)):
            log = vector[k] + (kind - classes // 2) * steps[layout.traits[k]]
            rate, source = min(math.exp(log), FASTEST_PER_FRAME), layout.sources[k]
            generators[kind, source, layout.targets[k]] += rate
            generators[kind, source, source] -= rate
    return generators


@kernel
def threshold_of(vector: np.ndarray, layout: Layout) -> float:
    """δ/Δ: the share of a frame for which a molecule must be On to be seen."""
    return 0.5 + 0.5 * math.tanh(vector[len(layout.traits)] / 2)


@kernel
def start_of(vector: np.ndarray, layout: Layout) -> np.ndarray:
    """The chance of each of the padded states at the first frame."""
    start, total = np.zeros(STATES), 1.0
    start[layout.dark_states] = 1.0
    for state in range(layout.dark_states):
        start[state] = math.exp(min(vector[len(layout.traits) + 1 + state], 50.0))
        total += start[state]
    for state in range(STATES):
        start[state] /= total
    return start


@kernel
def fill_powers(matrices: np.ndarray, powers: np.ndarray) -> None:
    """Store the powers of B⁰ and B¹ for one kind, with their states padded."""
    size = matrices.shape[1]
    for y in range(2):
        table = powers[y]
        for i in range(STATES):
            for j in range(STATES):
                known = i < size - 1 and (j < size - 1 or j == BLEACHED)
                table[1, i, j] = max(matrices[y, i, min(j, size - 1)] if known else 0.0, _FLOOR)
        table[1, BLEACHED, BLEACHED] = 1.0 - y
        for at in range(2, len(table)):
            digit = at % RADIX
            if digit > 0:
                left, right = (at - 1, at - digit + 1) if digit > 1 else (at - 2, at - RADIX)
                for i in range(BLEACHED):
                    row = times(chances_of(table[left, i]), table[right])
                    for j in range(STATES):
                        table[at, i, j] = max(row[j], _FLOOR)
                table[at, BLEACHED, BLEACHED] = 1.0 - y


@kernel
def tabulate(vector: np.ndarray, layout: Layout, powers: np.ndarray) -> tuple[np.ndarray, float]:
    """Store each class's powers. Returns the start over the chance of being seen, and that."""
    start, seen, generators = start_of(vector, layout), 1e-12, generators_of(vector, layout)
    for kind in range(len(generators)):
        fill_powers(transmission(generators[kind], threshold_of(vector, layout), 0.0), powers[kind])
        never = dot(forward(chances_of(start), powers[kind, 0], layout.frame_count), ONES)
        seen += layout.shares[kind] * max(1.0 - never, 0.0)
    for state in range(STATES):
        start[state] /= seen
    return start, seen


@kernel
def log_chances(
    frames: np.ndarray,
    spans: np.ndarray,
    frame_count: int,
    powers: np.ndarray,
    start: np.ndarray,
    shares: np.ndarray,
    odds: np.ndarray,
) -> float:
    """The log chance of the molecules' frames. `odds` gets the running sum over their classes."""
    # One class after another, so that its powers stay in the cache.
    for kind in range(len(shares)):
        for k in range(len(spans)):
            past, passed, log = chances_of(start), np.int64(0), 0.0
            for at in range(spans[k, 0], spans[k, 1]):
                past = through(past, powers[kind], passed, frames[at, 0], frames[at, 1])
                passed = frames[at, 1]
                if dot(past, ONES) < 1e-30:
                    log, past = log + math.log(dot(past, ONES)), normalized(past)
            end = dot(forward(past, powers[kind, 0], frame_count - passed), ONES)
            odds[k, kind] = log + math.log(end * shares[kind])
    everything = 0.0
    for k in range(len(spans)):
        top, total = -math.inf, 0.0
        for kind in range(len(shares)):
            top = max(top, odds[k, kind])
        for kind in range(len(shares)):
            total += math.exp(odds[k, kind] - top)
            odds[k, kind] = total
        everything += top + math.log(total)
    return everything
