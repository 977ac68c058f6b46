"""The kernels that begin a partition, and sweep it patch by patch.

Between sweeps a partition is only `Partition`: every cache is built afresh for each patch.
"""

import math
from typing import NamedTuple

import numpy as np

from fluorobayes.molecules.partition._kernels import (
    BURST,
    CLUTTER,
    LIVE_ROW,
    LONE,
    OBJECT,
    OFFER,
    Law,
    inner,
    kernel,
)
from fluorobayes.molecules.partition._moves import pass_rows
from fluorobayes.molecules.partition._moves_split import pass_bursts
from fluorobayes.molecules.partition._moves_stray import pass_visits
from fluorobayes.molecules.partition._patch import SLOTS, Patch, open_slot, pass_bonds, tie

# The columns of an object that is being gathered.
_X, _Y, _Z, _WEIGHT, _LAST_FRAME, _FIRST_ROW, _FRAMES = range(7)
# Taken off the squared distance of an object that was seen in the frame before: bursts go on.
_BURST_BONUS = 6.0


class Partition(NamedTuple):
    """Each row's `owner`, which is the first row of its object, and whether it is in the `tail`.

    At an object's first row, `kind` is its kind, `bound` holds the first rows of up to two earlier
    molecules that it is bound to, and `free` says that its complex lies wholly in one patch of the
    next sweep. Other objects sit that sweep out, so patches share nothing.
    """

    owner: np.ndarray
    tail: np.ndarray
    kind: np.ndarray
    bound: np.ndarray
    free: np.ndarray
    scratch: np.ndarray


@kernel
def gather_greedily(
    table: np.ndarray,
    order: np.ndarray,
    bounds: np.ndarray,
    owner: np.ndarray,
    gain: float,
    shared: float,
    reach: float,
    patience: int,
) -> None:
    """Give each row to the likeliest object within `reach` deviations and `patience` frames."""
    largest = 0
    for patch in range(len(bounds) - 1):
        largest = max(largest, bounds[patch + 1] - bounds[patch])
    made = np.empty((largest, 7))
    for patch in range(len(bounds) - 1):
        count = 0
        for at in range(bounds[patch], bounds[patch + 1]):
            row = table[order[at]]
            w = 1.0 / (1.0 / (row.w * gain) + shared)
            wz = w * row.wz / row.w
            best, least = count, math.inf
            for k in range(count):
                score = (made[k, _X] - row.x) ** 2 + (made[k, _Y] - row.y) ** 2
                score += (made[k, _Z] - row.z) ** 2 * wz / w
                score *= w * made[k, _WEIGHT] / (w + made[k, _WEIGHT])
                if made[k, _LAST_FRAME] == row.frame - 1:
                    score -= _BURST_BONUS
                if score < reach * reach and 0 < row.frame - made[k, _LAST_FRAME] <= patience:
                    score -= 2.0 * math.log(made[k, _FRAMES])
                    if score < least:
                        best, least = k, score
            if best == count:
                for column in range(7):
                    made[best, column] = 0.0
                made[best, _FIRST_ROW] = order[at]
                count += 1
            made[best, _WEIGHT] += w
            for axis, value in enumerate((row.x, row.y, row.z)):
                made[best, axis] += (value - made[best, axis]) * w / made[best, _WEIGHT]
            made[best, _LAST_FRAME] = row.last
            made[best, _FRAMES] += row.last - row.frame + 1
            owner[order[at]] = int(made[best, _FIRST_ROW])
        for k in range(count):
            if made[k, _FRAMES] == 1:
                owner[int(made[k, _FIRST_ROW])] = CLUTTER


@inner
def _take(patch: Patch, table: np.ndarray, members: np.ndarray, state: Partition, law: Law) -> int:
    """Copy the free rows of a patch, and make their objects."""
    count = 0
    for index in members:
        owner = state.owner[index]
        if owner != CLUTTER and not state.free[owner]:
            continue
        if owner == index:
            state.scratch[index] = open_slot(patch, np.int64(state.kind[index]), law)
            for side in range(2):
                mate = state.bound[index, side]
                if mate != LONE:
                    tie(patch, np.int64(state.scratch[index]), np.int64(state.scratch[mate]))
        row, source = patch.rows[count], table[index]
        row.x, row.y, row.z = source.x, source.y, source.z
        row.w, row.wz = source.w * law.gain, source.wz * law.gain_z
        row.frame, row.last, row.index, row.tail = (
            source.frame,
            source.last,
            index,
            state.tail[index],
        )
        row.owner = CLUTTER if owner == CLUTTER else state.scratch[owner]
        row.local_intensity = law.local_intensity[source.plot]
        row.stray = law.stray_flat + law.stray_near * source.crowding
        row.clutter = law.clutter_flat + law.clutter_near * source.crowding
        if row.last > row.frame:
            row.clutter *= 0.5 ** min(row.last - row.frame, 200)
        count += 1
    return count


@inner
def _give_back(patch: Patch, count: int, state: Partition) -> None:
    for slot in range(patch.tally[SLOTS]):
        patch.objects[slot].head = -1
    for i in range(count):
        row = patch.rows[i]
        state.owner[row.index], state.tail[row.index] = CLUTTER, row.tail
        if row.owner != CLUTTER:
            it = patch.objects[row.owner]
            if it.head < 0:
                it.head, state.kind[row.index], state.free[row.index] = row.index, it.kind, True
                for side, mate in enumerate((it.partner, it.second)):
                    state.bound[row.index, side] = (
                        LONE if mate == LONE else patch.objects[mate].head
                    )
            state.owner[row.index] = it.head


@kernel
def sweep(
    table: np.ndarray,
    order: np.ndarray,
    bounds: np.ndarray,
    intensities: np.ndarray,
    efforts: np.ndarray,
    state: Partition,
    law: Law,
    attempts_per_burst: float,
    rng: np.random.Generator,
) -> float:
    """Sweep the patches `order[bounds[p]:bounds[p + 1]]`, each with its row of `intensities`.

    A patch gets on average as many passes as its entry in `efforts`.
    Returns the change of the log posterior, leaving out the priors of classes and of tails.
    """
    size = 1
    for p in range(len(bounds) - 1):
        size = max(size, bounds[p + 1] - bounds[p] + 1)
    patch = Patch(
        np.empty(size, LIVE_ROW),
        np.empty(size, OBJECT),
        np.empty((size, 3)),
        np.empty(size, np.int64),
        np.empty(3, np.int64),
        np.empty(2),
        np.empty(size, np.int64),
        np.empty(3 * size, OFFER),
    )
    bursts, room = np.empty(size, BURST), np.empty(size, np.int64)
    change = 0.0
    for p in range(len(bounds) - 1):
        patch.intensity[0], patch.intensity[1] = intensities[p, 0], intensities[p, 1]
        for _ in range(int(efforts[p] + rng.random())):
            for k in range(3):
                patch.tally[k] = 0
            count = _take(patch, table, order[bounds[p] : bounds[p + 1]], state, law)
            change += pass_rows(patch, count, table, law, rng)
            change += pass_bonds(patch, law, rng)
            change += pass_bursts(patch, count, bursts, room, attempts_per_burst, law, rng)
            if law.stray_flat > 0.0:
                change += pass_visits(patch, count, bursts, room, law, rng)
            _give_back(patch, count, state)
    return change
