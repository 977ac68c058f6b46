"""The chance of an object's frames, as a product over its bursts and the pauses between them.

Each of these *spells* has the distribution of lengths that the photo-switching model gives it.
They are taken as independent. In that model they all but are, since every burst passes through On;
only the moment within a frame at which it does so links one spell to the next.

`spells[which, bin, kind]` holds the intercept and the slope of a log chance, which is linear in
the length within a bin. Lengths up to 14 frames have a bin each; longer ones eight an octave.
"""

import math
from typing import Any

import numpy as np

from fluorobayes.molecules.partition._kernels import KINDS, Law, inlined, inner, kernel, quick_exp

FIRST, WAIT, LIT, PAUSE, LAST = range(5)
"""The chances of being first seen after so many frames, and of not being seen in them (both given
that it is ever seen); of a burst, and of a pause, being so long; and of not being seen in so many
frames after a burst. `LAST` of no frames makes up for a burst that the recording cut short."""
PER_OCTAVE = 8
# A float's bits, from the top, are its exponent and then its digits; so they count such bins.
_SHIFT, _BIAS = 52 - 3, 1023 * PER_OCTAVE
_BEYOND_HORIZON = 0.01

Logs = tuple[float, float, float, float, float, float]
"""A log chance for each of the `KINDS`, which stays in registers."""
NO_LOGS = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


def empty_spells(frame_count: int) -> np.ndarray:
    """A table with room for every length in a recording, and for a few dozen frames at least."""
    return np.zeros((LAST + 1, PER_OCTAVE * max(frame_count + 1, 64).bit_length(), KINDS, 2))


@inlined
def bin_of(frames: int) -> Any:
    """The bin of a length."""
    return np.uint64((np.float64(frames + 1).view(np.int64) >> _SHIFT) - _BIAS)


@inlined
def octave_of_step(at: Any) -> Any:
    """Two to this power is the width of a bin."""
    return max(np.int64(at) // PER_OCTAVE - 3, 0)


@inlined
def log_spell(spells: np.ndarray, which: int, frames: int, kind: int) -> float:
    at, lane = bin_of(frames), np.uint64(kind)
    return float(spells[which, at, lane, 0] + spells[which, at, lane, 1] * frames)


@inlined
def log_gap(spells: np.ndarray, passed: int, first: int, kind: int) -> float:
    """Of being next seen in frame `first`, after frame `passed`, which is 0 if not yet seen."""
    return log_spell(spells, PAUSE if passed > 0 else FIRST, first - passed - 1, kind)


@inlined
def log_due(spells: np.ndarray, passed: int, first: int, kind: int) -> float:
    """The same, given that it was not seen in between."""
    unseen = log_spell(spells, LAST if passed > 0 else WAIT, first - passed - 1, kind)
    return log_gap(spells, passed, first, kind) - unseen


@inlined
def log_alone(law: Law, first: int, last: int, kind: int) -> float:
    """Of being seen in just these frames."""
    log = log_spell(law.spells, FIRST, first - 1, kind)
    log += log_spell(law.spells, LIT, last - first + 1, kind)
    return log + log_spell(law.spells, LAST, law.frame_count - last, kind)


@inlined
def with_spell(logs: Logs, spells: np.ndarray, which: int, frames: int) -> Logs:
    """Add one spell's log chance for every kind."""
    line = spells[which, bin_of(frames)]
    return (
        logs[0] + (line[0, 0] + line[0, 1] * frames),
        logs[1] + (line[1, 0] + line[1, 1] * frames),
        logs[2] + (line[2, 0] + line[2, 1] * frames),
        logs[3] + (line[3, 0] + line[3, 1] * frames),
        logs[4] + (line[4, 0] + line[4, 1] * frames),
        logs[5] + (line[5, 0] + line[5, 1] * frames),
    )


@inlined
def with_gap(logs: Logs, spells: np.ndarray, passed: int, first: int) -> Logs:
    return with_spell(logs, spells, PAUSE if passed > 0 else FIRST, first - passed - 1)


@inlined
def with_logs(a: Logs, b: np.ndarray) -> Logs:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3], a[4] + b[4], a[5] + b[5]


@inlined
def keep_logs(values: np.ndarray, logs: Logs) -> None:
    values[0], values[1], values[2], values[3], values[4], values[5] = logs


@inner
def log_mixed(logs: Logs, shares: np.ndarray) -> float:
    """The log chance summed over the classes of molecules."""
    top, total = logs[0], 0.0
    if len(shares) == 1:
        return top
    for kind in range(1, len(shares)):
        top = max(top, logs[kind])
    for kind in range(len(shares)):
        total += shares[kind] * quick_exp(logs[kind] - top)
    return top + math.log(total)


@inner
def draw_kind(logs: Logs, shares: np.ndarray, rng: np.random.Generator) -> int:
    """A molecule's class, given the log chance of its frames under each."""
    mixed, left = log_mixed(logs, shares), rng.random()
    for kind in range(len(shares) - 1):
        left -= shares[kind] * quick_exp(logs[kind] - mixed)
        if left < 0.0:
            return kind
    return len(shares) - 1


@kernel
def horizon_of(spells: np.ndarray, kind: int) -> int:
    """A length that few of this kind's pauses exceed, to the nearest bin."""
    lengths, chances = np.zeros(spells.shape[1], np.int64), np.zeros(spells.shape[1])
    frames, total = 1, 0.0
    while bin_of(frames) < len(lengths):
        width = 1 << octave_of_step(bin_of(frames))
        total += width * quick_exp(log_spell(spells, PAUSE, frames + width // 2, kind))
        lengths[bin_of(frames)], chances[bin_of(frames)] = frames + width, total
        frames += width
    return int(lengths[np.argmax(chances >= (1.0 - _BEYOND_HORIZON) * total)])
