"""The kernels that begin a partition, sweep it patch by patch, and sum it up.

Between sweeps a partition is only `Partition`: every cache is built afresh for each patch.
"""

import math
from typing import NamedTuple

import numpy as np

from fluorobayes.molecules._kernels import (
    BURST,
    CLUTTER,
    EMPTY,
    LIVE_ROW,
    OBJECT,
    TAIL_VARIANCE,
    WIDE_BURST,
    WIDE_BURST_SHARE,
    WIDE_ROW,
    Law,
    Sums,
    agreement,
    inner,
    kernel,
    plus,
    row_sums,
    scaled,
    shrunk,
)
from fluorobayes.molecules._moves import SLOTS, Patch, open_slot, pass_rows
from fluorobayes.molecules._moves_split import pass_bursts


class Partition(NamedTuple):
    """Each row's `owner`, which is the first row of its object, and whether it is in the `tail`.

    At an object's first row, `kind` is its kind, and `free` says that it lies wholly in one patch
    of the next sweep. Other objects sit that sweep out, so patches share nothing.
    """

    owner: np.ndarray
    tail: np.ndarray
    kind: np.ndarray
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
    """Give each row to the likeliest object within `reach` deviations and `patience` frames.

    `made` holds each object's x, y, z, weight, last frame, first row and number of frames.
    """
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
                score = (made[k, 0] - row.x) ** 2 + (made[k, 1] - row.y) ** 2
                score += (made[k, 2] - row.z) ** 2 * wz / w
                score *= w * made[k, 3] / (w + made[k, 3])
                if made[k, 4] == row.frame - 1:
                    score -= 6.0
                if score < reach * reach and 0 < row.frame - made[k, 4] <= patience:
                    score -= 2.0 * math.log(made[k, 6])
                    if score < least:
                        best, least = k, score
            if best == count:
                for column in range(7):
                    made[best, column] = 0.0
                made[best, 5] = order[at]
                count += 1
            made[best, 3] += w
            for axis, value in enumerate((row.x, row.y, row.z)):
                made[best, axis] += (value - made[best, axis]) * w / made[best, 3]
            made[best, 4] = row.last
            made[best, 6] += row.last - row.frame + 1
            owner[order[at]] = int(made[best, 5])
        for k in range(count):
            if made[k, 6] == 1:
                owner[int(made[k, 5])] = CLUTTER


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
        row.fertility = law.fertility[source.plot]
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
                it.head, state.kind[row.index] = row.index, it.kind
            state.owner[row.index] = it.head


@kernel
def sweep(
    table: np.ndarray,
    order: np.ndarray,
    bounds: np.ndarray,
    intensities: np.ndarray,
    state: Partition,
    law: Law,
    attempts_per_burst: float,
    rng: np.random.Generator,
) -> float:
    """Sweep the patches `order[bounds[p]:bounds[p + 1]]`, each with its row of `intensities`.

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
        np.empty(3),
    )
    bursts, room = np.empty(size, BURST), np.empty(size, np.int64)
    change = 0.0
    for p in range(len(bounds) - 1):
        for k in range(3):
            patch.tally[k], patch.intensity[k] = 0, intensities[p, k]
        count = _take(patch, table, order[bounds[p] : bounds[p + 1]], state, law)
        change += pass_rows(patch, count, table, law, rng)
        change += pass_bursts(patch, count, bursts, room, attempts_per_burst, law, rng)
        _give_back(patch, count, state)
    return change


class Census(NamedTuple):
    """The objects of a partition, whose bursts are those from `bounds[k]` to `bounds[k + 1]`.

    `objects` holds a draw of x, y and z, their means, the lateral and axial variances, and the
    number of rows. `frames` holds each burst's first and last frame. `bursts` holds its stated
    lateral precision, its x and y from the object's mean, its axial precision, its z, and the
    factor on its shared variance. `within` holds the lateral and the axial sum of squares of rows
    about their bursts, the rows, and how many of those are in the tail.
    """

    first_row: np.ndarray
    bounds: np.ndarray
    objects: np.ndarray
    frames: np.ndarray
    bursts: np.ndarray
    within: np.ndarray


@inner
def _burst_from(table: np.ndarray, state: Partition, i: int, law: Law) -> tuple[Sums, int]:
    """The sums of the burst that begins at row i, and the row that follows it in its object."""
    s, last = EMPTY, table[i].frame - 1
    while i >= 0 and table[i].frame == last + 1:
        s, last = plus(s, row_sums(table[i], np.int64(state.tail[i]))), table[i].last
        i = state.scratch[i]
    return scaled(s, law.gain, law.gain_z), i


@inner
def _draw_width(sums: Sums, it: np.ndarray, law: Law, rng: np.random.Generator) -> float:
    """Draw the factor on a burst's shared variance, given its object's position."""
    point = (1e12, 1e12 * it[0], 1e12 * it[1], 1e12, 1e12 * it[2], 1.0, 1.0)
    f1, e1 = agreement(point, shrunk((*sums[:6], 1.0), law))
    f2, e2 = agreement(point, shrunk((*sums[:6], TAIL_VARIANCE), law))
    odds = WIDE_BURST_SHARE / (1.0 - WIDE_BURST_SHARE) * f2 / f1 * math.exp(min(e2 - e1, 200.0))
    return TAIL_VARIANCE if rng.random() * (1.0 + odds) < odds else 1.0


@inner
def _draw_near(
    centre: float, variance: float, w: float, wx: float, rng: np.random.Generator
) -> float:
    """A draw of a point with a Gaussian prior, given the sums of its measurements."""
    variance /= 1.0 + variance * w
    return centre + variance * (wx - w * centre) + math.sqrt(variance) * rng.standard_normal()


@kernel
def take_census(
    table: np.ndarray,
    patch_of: np.ndarray,
    state: Partition,
    law: Law,
    out: Census,
    rng: np.random.Generator,
) -> tuple[int, int]:
    """Fill `out`, and return the numbers of objects and bursts.

    On the way, draw the positions, and given those which rows are in the tail; and mark the objects
    that are free in the patches of `patch_of`.
    """
    following, deep = state.scratch, table[0].wz > 0.0
    for i in range(len(table)):
        following[i] = -1
        if state.owner[i] == CLUTTER:
            state.tail[i] = WIDE_BURST * (rng.random() < WIDE_BURST_SHARE)
    for i in range(len(table) - 1, -1, -1):
        owner = state.owner[i]
        if owner != CLUTTER and owner != i:
            following[i], following[owner] = following[owner], i
    tail_odds = law.tail_share / (1.0 - law.tail_share) * TAIL_VARIANCE ** (-1.5 if deep else -1.0)
    count = at = 0
    for first in range(len(table)):
        if state.owner[first] != first:
            continue
        total, i = EMPTY, first
        while i >= 0:
            sums, i = _burst_from(table, state, i, law)
            total = plus(total, shrunk(sums, law))
        it = out.objects[count]
        it[3], it[4], it[6], it[8] = (
            total[1] / total[0],
            total[2] / total[0],
            1 / total[0],
            total[5],
        )
        it[5], it[7] = (total[4] / total[3], 1 / total[3]) if deep else (0.0, 0.0)
        for axis in range(3):
            it[axis] = it[3 + axis] + math.sqrt(it[6 + axis // 2]) * rng.standard_normal()
        out.first_row[count], out.bounds[count], free = first, at, True
        count += 1
        i = first
        while i >= 0:
            sums, stop = _burst_from(table, state, i, law)
            width, head = _draw_width(sums, it, law, rng), i
            x = _draw_near(it[0], law.shared * width, sums[0], sums[1], rng)
            y = _draw_near(it[1], law.shared * width, sums[0], sums[2], rng)
            z = _draw_near(it[2], law.shared_z * width, sums[3], sums[4], rng) if deep else 0.0
            w = wx = wy = wz = wzz = squares = squares_z = 0.0
            out.frames[at, 0] = table[i].frame
            while i != stop:
                row = table[i]
                dx, dy, dz = row.x - x, row.y - y, row.z - z
                side, up = row.w * (dx * dx + dy * dy), row.wz * dz * dz
                excess = (side * law.gain + up * law.gain_z) * (0.5 - 0.5 / TAIL_VARIANCE)
                odds = tail_odds * math.exp(min(excess, 200.0))
                wide = rng.random() * (1.0 + odds) < odds
                factor = 1.0 / TAIL_VARIANCE if wide else 1.0
                w, wx, wy = w + factor * row.w, wx + factor * row.w * dx, wy + factor * row.w * dy
                wz, wzz = wz + factor * row.wz, wzz + factor * row.wz * dz
                squares, squares_z = squares + factor * side, squares_z + factor * up
                is_wide_burst = width > 1.0 if i == head else rng.random() < WIDE_BURST_SHARE
                state.tail[i] = WIDE_ROW * wide + WIDE_BURST * is_wide_burst
                out.frames[at, 1] = row.last
                out.within[3] += wide
                free = free and patch_of[i] == patch_of[first]
                i = following[i]
            burst = out.bursts[at]
            burst[0], burst[1], burst[2] = w, x - it[3] + wx / w, y - it[4] + wy / w
            burst[3], burst[4] = wz, z - it[5] + wzz / wz if deep else 0.0
            burst[5] = width
            out.within[0] += squares - (wx * wx + wy * wy) / w
            out.within[1] += squares_z - wzz * wzz / wz if deep else 0.0
            out.within[2] += sums[5]
            at += 1
        state.free[first] = free
    out.bounds[count] = at
    return count, at


@kernel
def log_errors(census: Census, axial: bool, scale: float, shared_nm: float) -> float:
    """The log likelihood of the lateral or axial error model, with all positions integrated out."""
    bursts, variance, shared = census.bursts, scale * scale, shared_nm * shared_nm
    column, axes = (3, 1) if axial else (0, 2)
    log, product = -axes * (census.within[2] - len(bursts)) * math.log(scale), 1.0
    squares = census.within[1 if axial else 0] / variance
    for k in range(len(census.first_row)):
        total = sum_a = sum_b = 0.0
        for at in range(census.bounds[k], census.bounds[k + 1]):
            w = bursts[at, column] / (variance + shared * bursts[at, 5] * bursts[at, column])
            a, b = bursts[at, column + 1], 0.0 if axial else bursts[at, 2]
            total, sum_a, sum_b = total + w, sum_a + w * a, sum_b + w * b
            squares, product = squares + w * (a * a + b * b), product * w
            if not 1e-200 < product < 1e200:
                log, product = log + 0.5 * axes * math.log(product), 1.0
        squares, product = squares - (sum_a * sum_a + sum_b * sum_b) / total, product / total
    return log + 0.5 * axes * math.log(product) - 0.5 * squares
