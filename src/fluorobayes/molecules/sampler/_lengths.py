"""From the matrices of a hidden Markov model to the lengths of its bursts and pauses.

B⁰ and B¹ give the chance that a frame, begun in one state, is dark or lit and ends in another.
Every sum here is of positive terms, so nothing cancels however slow a rate is.
"""

import math

import numpy as np

from fluorobayes.molecules.partition import (
    FIRST,
    LAST,
    LIT,
    PAUSE,
    PER_OCTAVE,
    WAIT,
    bin_of,
    inlined,
    inner,
    kernel,
    octave_of_step,
)

STATES = 6
"""Up to four dark states, On and Bleached. A smaller model is padded."""
Chances = tuple[float, float, float, float, float, float]
_ONES = (1.0, 1.0, 1.0, 1.0, 1.0, 1.0)
# No spell is less likely, so that a few of their logs can be added and raised without overflow.
_FLOOR = 1e-60
# Products of smaller numbers would be subnormal, which is very slow.
_NOTHING = 1e-140
# How a burst ends depends so little on how it began that this many rounds settle both.
_ROUNDS = 2


@inlined
def _chances(v: np.ndarray) -> Chances:
    return v[0], v[1], v[2], v[3], v[4], v[5]


@inlined
def _dot(a: Chances, b: Chances) -> float:
    return (a[0] * b[0] + a[1] * b[1]) + (a[2] * b[2] + a[3] * b[3]) + (a[4] * b[4] + a[5] * b[5])


@inlined
def _into(v: Chances, m: np.ndarray, j: int) -> float:
    value = _dot(v, (m[0, j], m[1, j], m[2, j], m[3, j], m[4, j], m[5, j]))
    return value if value > _NOTHING else 0.0


@inner
def _times(v: Chances, m: np.ndarray) -> Chances:
    """A row vector times a matrix."""
    return (
        _into(v, m, 0),
        _into(v, m, 1),
        _into(v, m, 2),
        _into(v, m, 3),
        _into(v, m, 4),
        _into(v, m, 5),
    )


@inlined
def _blend(a: Chances, x: float, b: Chances, y: float) -> Chances:
    return (
        a[0] * x + b[0] * y,
        a[1] * x + b[1] * y,
        a[2] * x + b[2] * y,
        a[3] * x + b[3] * y,
        a[4] * x + b[4] * y,
        a[5] * x + b[5] * y,
    )


@inner
def _through_all(v: Chances, powers: np.ndarray, leaving: Chances) -> Chances:
    """The state in which a run of any length is left, given each state's chance of `leaving`."""
    for k in range(len(powers)):
        v = _blend(v, 1.0, _times(v, powers[k]), 1.0)
    return _blend(v, 1.0 / (_dot(v, leaving) + _NOTHING), v, 0.0)


@inner
def _walk(
    v: Chances, powers: np.ndarray, leaving: Chances, ending: np.ndarray, lasting: np.ndarray
) -> None:
    """From the state `v` after one frame, the chances of a run of each length ending and lasting.

    They are stored for the first length of each bin, and of one bin more.
    """
    frames = 1
    while bin_of(frames) < len(ending):
        at = bin_of(frames)
        ending[at], lasting[at] = _dot(v, leaving), _dot(v, _ONES)
        octave = octave_of_step(at)
        v, frames = _times(v, powers[octave]), frames + (1 << octave)


@kernel
def knots_of(matrices: np.ndarray, start: np.ndarray, bins: int) -> np.ndarray:
    """The chances of `spells` at the first length of each bin, indexed (which, bin).

    They do not yet take it as given that a molecule is seen. One more row holds the chance that a
    burst lasts at least so long.
    """
    size, octaves = matrices.shape[1], bins // PER_OCTAVE
    powers, exits = np.zeros((2, octaves, STATES, STATES)), np.zeros((3, STATES))
    for i in range(size):
        exits[2, i] = start[i]
        for y in range(2):
            for j in range(size):
                powers[y, 0, i, j] = matrices[y, i, j]
                exits[y, i] += matrices[y, i, j]
    for y in range(2):
        for k in range(1, octaves):
            for i in range(size):
                row = _times(_chances(powers[y, k - 1, i]), powers[y, k - 1])
                for j in range(STATES):
                    powers[y, k, i, j] = row[j]
    dark, lit, first = _chances(exits[0]), _chances(exits[1]), _chances(exits[2])
    opening = after = _through_all(first, powers[0], lit)
    for _ in range(_ROUNDS):
        after = _times(_through_all(_times(opening, powers[1, 0]), powers[1], dark), powers[0, 0])
        opening = _through_all(_blend(after, 1.0, first, _FLOOR), powers[0], lit)
    knots = np.zeros((LAST + 2, bins + 1))
    knots[FIRST, 0], knots[WAIT, 0] = _dot(first, lit), 1.0
    _walk(_times(first, powers[0, 0]), powers[0], lit, knots[FIRST], knots[WAIT])
    _walk(_times(opening, powers[1, 0]), powers[1], dark, knots[LIT], knots[LAST + 1])
    _walk(after, powers[0], lit, knots[PAUSE], knots[LAST])
    return knots


@inner
def vary_bursts(knots: np.ndarray, shares: np.ndarray, step: float) -> None:
    """Give each burst one of several paces of going dark, whose logs are a step apart."""
    for at in range(knots.shape[1]):
        ending, lasting = knots[LIT, at], knots[LAST + 1, at]
        if lasting > 0.0:
            log_lasting, log_stay = math.log(lasting), math.log1p(-min(ending / lasting, 1 - 1e-12))
            knots[LIT, at] = knots[LAST + 1, at] = 0.0
            for kind in range(len(shares)):
                pace = math.exp((kind - len(shares) // 2) * step)
                share = shares[kind] * math.exp(pace * log_lasting)
                knots[LIT, at] -= share * math.expm1(pace * log_stay)
                knots[LAST + 1, at] += share


@kernel
def fill_spells(knots: np.ndarray, spells: np.ndarray, kind: int) -> None:
    """Join the logs of the knots by lines, and store those for one kind."""
    second = bin_of(np.int64(2))
    knots[LAST, 0] = (knots[LAST + 1, second] + _FLOOR) / (knots[LIT, second] + _FLOOR)
    for which in range(LAST + 1):
        frames, log = np.int64(0), math.log(knots[which, 0] + _FLOOR)
        while bin_of(frames) < spells.shape[1]:
            at = bin_of(frames)
            step = 1 << octave_of_step(at)
            chance = knots[which, bin_of(frames + step)]
            following = math.log(chance + _FLOOR) if chance > 0.0 else math.log(_FLOOR)
            slope = (following - log) / step
            spells[which, at, kind, 0], spells[which, at, kind, 1] = log - slope * frames, slope
            frames, log = frames + step, following
