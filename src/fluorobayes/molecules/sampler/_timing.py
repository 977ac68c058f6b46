"""The kernels that go from a vector of blinking parameters to the chance of molecules' frames."""

import math
from typing import NamedTuple

import numpy as np

from fluorobayes.kinetics.model import transmission
from fluorobayes.molecules.partition import (
    FIRST,
    LAST,
    LIT,
    NO_LOGS,
    PAUSE,
    WAIT,
    Logs,
    bin_of,
    draw_kind,
    inlined,
    kernel,
    log_mixed,
    log_spell,
    with_gap,
    with_spell,
)
from fluorobayes.molecules.sampler._lengths import STATES, fill_spells, knots_of, vary_bursts

FASTEST_PER_FRAME = 20.0
RETURNING, GOING_DARK, BLEACHING, SAME = range(4)
"""The traits in which classes may differ, and the mark of a rate that all share."""
# The widest step of each trait's log rate from one class to the next. Classes any further apart in
# how often they return could pass off a few false bursts as a sluggish molecule.
_WIDEST_STEPS = (0.45, 0.7, 1.0)
# The same for the log odds of a missed frame. A class missed more often would pass for clutter.
_WIDEST_MISS_STEP, _MOST_MISSED = 3.0, 0.9


class Layout(NamedTuple):
    """How to read a vector. Rate k leads from `sources[k]` to `targets[k]`, and has `traits[k]`.

    With `by_burst`, it is the bursts and not the molecules that differ in going dark. With
    `misses`, the last two numbers say how often each class is missed while it is On.
    """

    sources: np.ndarray
    targets: np.ndarray
    traits: np.ndarray
    shares: np.ndarray
    dark_states: int
    frame_count: int
    by_burst: bool
    misses: bool


@kernel
def class_steps(vector: np.ndarray, layout: Layout) -> np.ndarray:
    """For each trait, the log of the factor between the rates of one class and the next.

    Later classes return sooner. They may stay On, and last, for longer or for shorter.
    """
    steps, first = np.zeros(SAME + 1), len(layout.traits) + 1 + layout.dark_states
    for trait in range(min(len(vector) - first, SAME)):
        level = math.tanh(vector[first + trait] / 2)
        steps[trait] = _WIDEST_STEPS[trait] * (0.5 + 0.5 * level if trait == RETURNING else -level)
    return steps


@kernel
def generators_of(vector: np.ndarray, layout: Layout) -> np.ndarray:
    """The generator per frame of each class."""
    classes, size, steps = len(layout.shares), layout.dark_states + 2, class_steps(vector, layout)
    generators = np.zeros((classes, size, size))
    if layout.by_burst:
        steps[GOING_DARK] = 0.0
    for kind in range(classes):
        for k in range(len(layout.traits)):
            log = vector[k] + (kind - classes // 2) * steps[layout.traits[k]]
            rate, source = min(math.exp(log), FASTEST_PER_FRAME), layout.sources[k]
            generators[kind, source, layout.targets[k]] += rate
            generators[kind, source, source] -= rate
    return generators


@kernel
def missed_share(vector: np.ndarray, layout: Layout, kind: int) -> float:
    """The chance that a frame in which a molecule of this class is On gives no localization."""
    if not layout.misses:
        return 0.0
    step = _WIDEST_MISS_STEP * math.tanh(vector[-1] / 2)
    odds = vector[-2] - (kind - len(layout.shares) // 2) * step
    return _MOST_MISSED * (0.5 + 0.5 * math.tanh(odds / 2))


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
def tabulate(vector: np.ndarray, layout: Layout, spells: np.ndarray) -> float:
    """Store each class's spells. Returns the chance that a molecule is ever seen."""
    start, generators = start_of(vector, layout), generators_of(vector, layout)
    classes, seen, bursts = len(generators), 1e-12, np.empty((2, spells.shape[1] + 1))
    for turn in range(classes):
        kind = (turn + classes // 2) % classes  # the middle class is first
        matrices = transmission(generators[kind], threshold_of(vector, layout), 0.0)
        missed = missed_share(vector, layout, kind)
        for i in range(matrices.shape[1]):
            for j in range(matrices.shape[1]):
                matrices[0, i, j] += missed * matrices[1, i, j]
                matrices[1, i, j] *= 1.0 - missed
        knots = knots_of(matrices, start, spells.shape[1])
        if layout.by_burst and classes > 1:
            if turn == 0:
                vary_bursts(knots, layout.shares, class_steps(vector, layout)[GOING_DARK])
            for at in range(knots.shape[1]):
                if turn == 0:
                    bursts[0, at], bursts[1, at] = knots[LIT, at], knots[LAST + 1, at]
                knots[LIT, at], knots[LAST + 1, at] = bursts[0, at], bursts[1, at]
        fill_spells(knots, spells, kind)
        never = log_spell(spells, WAIT, layout.frame_count, kind)
        seen += layout.shares[kind] * max(-math.expm1(never), 0.0)
    for kind in range(classes):
        for at in range(spells.shape[1]):
            for which in (FIRST, WAIT):
                spells[which, at, kind, 0] -= math.log(seen)
    return seen


@inlined
def _logs(bursts: np.ndarray, spells: np.ndarray, frame_count: int) -> Logs:
    """The log chance under each class of one molecule's bursts, rows of first and last frames."""
    logs, passed = NO_LOGS, np.int64(0)
    for at in range(len(bursts)):
        logs = with_gap(logs, spells, passed, bursts[at, 0])
        logs = with_spell(logs, spells, LIT, bursts[at, 1] - bursts[at, 0] + 1)
        passed = bursts[at, 1]
    return with_spell(logs, spells, LAST, frame_count - passed)


@kernel
def log_chances(
    frames: np.ndarray, spans: np.ndarray, frame_count: int, spells: np.ndarray, shares: np.ndarray
) -> float:
    """The log chance of the molecules' frames, summed over their classes."""
    log = 0.0
    for k in range(len(spans)):
        log += log_mixed(_logs(frames[spans[k, 0] : spans[k, 1]], spells, frame_count), shares)
    return log


@kernel
def draw_kinds(
    frames: np.ndarray,
    spans: np.ndarray,
    frame_count: int,
    spells: np.ndarray,
    shares: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """The class of each molecule, given its frames."""
    kinds = np.empty(len(spans), np.int8)
    for k in range(len(spans)):
        logs = _logs(frames[spans[k, 0] : spans[k, 1]], spells, frame_count)
        kinds[k] = draw_kind(logs, shares, rng)
    return kinds


@kernel
def count_spells(frames: np.ndarray, spans: np.ndarray, frame_count: int, out: np.ndarray) -> None:
    """Add up the number and the lengths of the molecules' spells, indexed as those of one kind."""
    for k in range(len(spans)):
        passed = np.int64(0)
        for at in range(spans[k, 0], spans[k, 1]):
            _count(out, PAUSE if passed > 0 else FIRST, frames[at, 0] - passed - 1)
            _count(out, LIT, frames[at, 1] - frames[at, 0] + 1)
            passed = frames[at, 1]
        _count(out, LAST, frame_count - passed)


@inlined
def _count(out: np.ndarray, which: int, frames: int) -> None:
    out[which, bin_of(frames), 0] += 1.0
    out[which, bin_of(frames), 1] += frames
