"""Cut traces wherever anything may have happened, so that the cost follows events and not frames.

The cuts decide nothing: most are noise, and the sampler passes over them.
"""

import itertools
from typing import NamedTuple

import numpy as np

from fluorobayes.emitters._compile import kernel
from fluorobayes.emitters.steps.counting._columns import (
    COLUMNS,
    EPOCH,
    FIRST,
    IS_HEAD,
    LENGTH,
    LIGHT,
    LOG_WIDTH,
    MEAN,
    SPAN,
    VARIANCE,
)
from fluorobayes.emitters.steps.counting._noise import levels_of

# The chi-square that a cut must gain. Noise alone gains the first about once in a hundred frames.
_LIBERAL, _STRICT = 7.0, 25.0
_SLIGHT = 0.05  # of a dye: changes within this are not worth a cut, however plain
_HIDING = 0.2  # noise of this share of a dye can hide a step that lasts a frame
_CUTS_A_STEP = 3
# Above a dozen dyes, steps overlap with blinks and with each other, and tell less than the level.
_HEAD_FROM, _HEAD_TO = 16, 12
_LONGEST = 256
_LAST_STEPS = 4
_SHARP = 2 / 3  # of a step's height must show right beside it; a slope shows a quarter
_UNKNOWN = 1e4  # the variance of a stretch without a value, in dyes squared


class Stretches(NamedTuple):
    """The stretches of all traces. Those of spot i are the rows from `starts[i]` to the next."""

    table: np.ndarray
    starts: np.ndarray

    @property
    def spot(self) -> np.ndarray:
        """The spot of each row."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))


def epoch_starts(frames: int) -> np.ndarray:
    """The first frames of ever longer epochs, in each of which bleaching has its own rate."""
    return np.append(0, 4 * 2 ** np.arange(max(0, int(np.log2(frames / 4 + 1e-9)) + 1)))


@kernel
def _cut(values: np.ndarray, weights: np.ndarray, forced: np.ndarray, penalty: float) -> np.ndarray:
    """Where the stretches of the best partition begin, by dynamic programming with pruning.

    Killick, Fearnhead and Eckley, "Optimal detection of changepoints with a linear computational
    cost". A trace ends at its last value.
    """
    begins = np.zeros(values.shape, np.bool_)
    frames = values.shape[1]
    mass, moment, best = np.zeros(frames + 1), np.zeros(frames + 1), np.zeros(frames + 1)
    before, open_ = np.zeros(frames + 1, np.int64), np.zeros(frames + 1, np.int64)
    gains = np.zeros(frames + 1)
    for spot in range(len(values)):
        count, end = 0, 1
        for t in range(frames):
            weight = weights[spot, t]
            mass[t + 1] = mass[t] + weight
            moment[t + 1] = moment[t] + (weight * values[spot, t] if weight else 0.0)
            end = t + 1 if weight else end
            count = 0 if forced[spot, t] else count
            open_[count], count, best[t + 1] = t, count + 1, -np.inf
            for place in range(count):
                s = open_[place]
                gains[place] = best[s] + (moment[t + 1] - moment[s]) ** 2 / (
                    mass[t + 1] - mass[s] + 1e-300
                )
                if gains[place] - penalty > best[t + 1]:
                    best[t + 1], before[t + 1] = gains[place] - penalty, s
            kept = 0
            for place in range(count):
                if gains[place] > best[t + 1] and t + 1 - open_[place] < _LONGEST:
                    open_[kept], kept = open_[place], kept + 1
            count = kept
        while end > 0:
            end = before[end]
            begins[spot, end] = True
    return begins


def cut_traces(values: np.ndarray, variances: np.ndarray, dye: float) -> np.ndarray:
    """A mask of the frames at which stretches begin, given a rough brightness of a dye.

    Where noise can hide a step, there are also some cuts for each step that is expected.
    """
    level = levels_of(values)
    fall = np.maximum(level[:, :1], dye) / np.maximum(level.sum(axis=1, keepdims=True), dye)
    expected = np.cumsum(level / dye * fall * (variances > (_HIDING * dye) ** 2), axis=1)
    forced = np.diff(np.floor(_CUTS_A_STEP * expected), prepend=0) > 0
    firsts = np.append(epoch_starts(values.shape[1]), [1, 2])  # a dye may last a single frame
    forced[:, firsts[firsts < values.shape[1]]] = True
    return _cut(
        _centred(values), 1 / (variances + (_SLIGHT * dye) ** 2).astype(float), forced, _LIBERAL
    )


def plain_steps(values: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """The heights of each trace's last few steps down that nobody could miss.

    A background that fades is cut into stretches too, but those meet with hardly a step.
    """
    begins = _cut(
        _centred(values), 1 / variances.astype(float), np.zeros(values.shape, bool), _STRICT
    )
    table, starts = stretches_of(values, variances, begins, 1.0)
    spot, lasting = Stretches(table, starts).spot, np.flatnonzero(table[:, LENGTH] >= 3)
    early, late = lasting[:-1], lasting[1:]
    heights = table[early, MEAN] - table[late, MEAN]
    is_plain = heights**2 > _STRICT * (table[early, VARIANCE] + table[late, VARIANCE])
    is_plain &= (heights > 0) & (spot[early] == spot[late]) & (late - early <= 2)
    opening, closing = _ends(values, table, spot)
    is_plain &= closing[early] - opening[late] > _SHARP * heights
    heights, spot = heights[is_plain], spot[early][is_plain]
    return heights[np.searchsorted(spot, spot, side="right") - np.arange(len(spot)) <= _LAST_STEPS]


def _ends(values: np.ndarray, table: np.ndarray, spot: np.ndarray) -> list[np.ndarray]:
    """The means of the first and of the last quarter of each stretch, of three frames if it can."""
    first, length = (
        spot * values.shape[1] + table[:, FIRST].astype(int),
        table[:, LENGTH].astype(int),
    )
    frames = np.minimum(np.maximum(length // 4, 3), length)
    sums = np.append(0, np.nancumsum(values, dtype=float))
    seen = np.append(0, np.cumsum(~np.isnan(values)))
    return [
        (sums[start + frames] - sums[start]) / np.maximum(seen[start + frames] - seen[start], 1)
        for start in (first, first + length - frames)
    ]


def stretches_of(
    values: np.ndarray, variances: np.ndarray, begins: np.ndarray, dye: float
) -> Stretches:
    """The table of stretches, in units of `dye`.

    An event at a cut stands for any within a few frames of it: about 4 (noise / dye)² of them, and
    no more than reach to the middles of the stretches on either side.
    """
    frames, firsts = values.shape[1], np.flatnonzero(begins)
    spot, frame = np.divmod(firsts, frames)
    starts = np.searchsorted(spot, np.arange(len(values) + 1))
    weights = np.where(np.isnan(values), 0, dye**2 / variances.astype(float)).ravel()
    mass = np.add.reduceat(weights, firsts)
    table = np.zeros((len(firsts), COLUMNS))
    table[:, FIRST] = frame
    table[:, MEAN] = np.add.reduceat(weights * np.nan_to_num(values).ravel() / dye, firsts)
    table[:, MEAN] /= np.where(mass > 0, mass, 1)
    table[:, VARIANCE] = 1 / np.where(mass > 0, mass, 1 / _UNKNOWN)
    length = np.diff(firsts, append=values.size)
    length[starts[1:] - 1] -= np.argmax(~np.isnan(values[:, ::-1]), axis=1)
    table[:, LENGTH], table[:, SPAN] = length, (length + np.roll(length, -1)) / 2
    noise = table[:, VARIANCE] * length
    width = np.minimum(1 + 2 * (noise + np.roll(noise, -1)), table[:, SPAN])
    table[:, LOG_WIDTH] = np.log(width)
    table[starts[1:] - 1, SPAN] = 0
    table[:, EPOCH] = np.searchsorted(epoch_starts(frames), frame, side="right") - 1
    return Stretches(table, starts)


def with_light(stretches: Stretches, is_subtracted: bool) -> Stretches:
    """Fill in LIGHT. A background that is not subtracted is taken to be what is left at the end."""
    table, starts = stretches.table.copy(), stretches.starts
    left = 0 if is_subtracted else table[starts[1:] - 1, MEAN][stretches.spot]
    table[:, LIGHT] = np.maximum(table[:, MEAN] - left, 0)
    return Stretches(table, starts)


def with_heads(stretches: Stretches) -> Stretches:
    """Pass over the bright start of each trace that has one, but for its first frame."""
    table, starts = stretches.table.copy(), stretches.starts
    kept = np.ones(len(table), bool)
    for first, end in itertools.pairwise(starts):
        level = table[first:end, LIGHT]
        # One stray frame is no head, and one dip is not its end.
        is_low = np.maximum(level[:-1], level[1:]) <= _HEAD_TO
        if len(level) > 3 and level[:2].min() > _HEAD_FROM and is_low.any():
            after = first + int(is_low.argmax())
            kept[first + 1 : after] = False
            span = table[after, FIRST]
            lost = level[0] * np.log(level[0] / _HEAD_TO) / span  # within the first frame
            table[first, [MEAN, VARIANCE]] += lost / 2, lost / 3
            table[first, [SPAN, IS_HEAD]] = span, 1
    return Stretches(table[kept], np.append(0, np.cumsum(kept))[starts])


def _centred(values: np.ndarray) -> np.ndarray:
    """Less each trace's least value, so that a large background costs no precision."""
    return values - np.fmin.reduce(values, axis=1, keepdims=True)
