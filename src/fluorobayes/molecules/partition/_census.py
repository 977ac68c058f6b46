"""The kernels that sum up a partition, for the updates of the parameters."""

import math
from typing import NamedTuple

import numpy as np

from fluorobayes.molecules.partition import columns as col
from fluorobayes.molecules.partition._complexes import Rings, complexes_of
from fluorobayes.molecules.partition._kernels import (
    CLUTTER,
    EMPTY,
    LONE,
    ROWS,
    TAIL_VARIANCE,
    WIDE_BURST,
    WIDE_ROW,
    WIDTH,
    WX,
    WY,
    WZ,
    WZZ,
    Law,
    Sums,
    W,
    agreement,
    inner,
    kernel,
    plus,
    quick_exp,
    row_sums,
    scaled,
    shared_variance,
    shrunk,
)
from fluorobayes.molecules.partition._sweep import Partition


class Census(NamedTuple):
    """The objects of a partition, whose bursts are those from `bounds[k]` to `bounds[k + 1]`.

    `columns` names the columns of `objects`, `frames`, `bursts` and `within`. `bonds` holds the
    two objects of each bond, `spacings` the density of its length under each ring, and `rings` a
    draw of its ring. `complexes` holds the first object of each object's complex. `measured` is
    `objects` as their own rows place them, with no regard to bonds.
    """

    first_row: np.ndarray
    bounds: np.ndarray
    objects: np.ndarray
    frames: np.ndarray
    bursts: np.ndarray
    within: np.ndarray
    bonds: np.ndarray
    spacings: np.ndarray
    rings: np.ndarray
    complexes: np.ndarray
    measured: np.ndarray


def take_census(
    table: np.ndarray,
    patch_of: np.ndarray,
    state: Partition,
    law: Law,
    spacing: tuple[Rings, np.ndarray],
    rng: np.random.Generator,
) -> Census:
    """Sum up a partition, given the rings of bonds and their weights.

    On the way, draw the positions, and given those which rows are in the tail; and mark the objects
    that are free in the patches of `patch_of`.
    """
    size, (rings, weights) = len(table), spacing
    first_row = np.flatnonzero(state.owner == np.arange(size, dtype=state.owner.dtype))
    objects, bound = np.empty((len(first_row), 9)), state.bound[first_row]
    _sum_objects(table, state, law, first_row, objects)
    measured = objects.copy()
    later, side = np.nonzero(bound != LONE)
    bonds = np.column_stack([np.searchsorted(first_row, bound[later, side]), later])
    out = Census(
        first_row,
        np.empty(len(first_row) + 1, np.int64),
        objects,
        np.empty((size, 2), np.int64),
        np.empty((size, 6)),
        np.zeros(4),
        bonds,
        *rings.place(objects, bonds, weights, rng),
        complexes_of(bonds, len(objects)),
        measured,
    )
    count = _sum_bursts(table, patch_of, state, law, out, rng)
    is_cut = ~state.free[first_row] | (patch_of[first_row] != patch_of[first_row[out.complexes]])
    state.free[first_row] = np.bincount(out.complexes, is_cut)[out.complexes] == 0
    return out._replace(frames=out.frames[:count], bursts=out.bursts[:count])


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
    point = (
        1e12,
        1e12 * it[col.DRAWN_X],
        1e12 * it[col.DRAWN_Y],
        1e12,
        1e12 * it[col.DRAWN_Z],
        1.0,
        1.0,
    )
    f1, e1 = agreement(point, shrunk((*sums[:WIDTH], 1.0), law))
    f2, e2 = agreement(point, shrunk((*sums[:WIDTH], TAIL_VARIANCE), law))
    odds = law.wide_share / (1.0 - law.wide_share) * f2 / f1 * quick_exp(min(e2 - e1, 200.0))
    return TAIL_VARIANCE if rng.random() * (1.0 + odds) < odds else 1.0


@inner
def _is_wide(odds: float, excess: float, u: float) -> bool:
    """Whether a uniform draw falls within the odds times exp(excess). Mostly it is far beyond."""
    if excess < 2.0 and u > math.e**2 * odds:
        return False
    odds *= quick_exp(min(excess, 200.0))
    return u * (1.0 + odds) < odds


@inner
def _draw_near(
    centre: float, variance: float, w: float, wx: float, rng: np.random.Generator
) -> float:
    """A draw of a point with a Gaussian prior, given the sums of its measurements."""
    variance /= 1.0 + variance * w
    return centre + variance * (wx - w * centre) + math.sqrt(variance) * rng.standard_normal()


@kernel
def _sum_objects(
    table: np.ndarray, state: Partition, law: Law, first_row: np.ndarray, objects: np.ndarray
) -> None:
    """Link each object's rows in `scratch`, and store what they say of its position."""
    following, deep = state.scratch, table[0].wz > 0.0
    for i in range(len(table)):
        following[i] = -1
    for i in range(len(table) - 1, -1, -1):
        owner = state.owner[i]
        if owner != CLUTTER and owner != i:
            following[i], following[owner] = following[owner], i
    for k in range(len(first_row)):
        total, i, it = EMPTY, first_row[k], objects[k]
        while i >= 0:
            sums, i = _burst_from(table, state, i, law)
            total = plus(total, shrunk(sums, law))
        it[col.MEAN_X], it[col.MEAN_Y], it[col.VARIANCE] = (
            total[WX] / total[W],
            total[WY] / total[W],
            1 / total[W],
        )
        it[col.MEAN_Z], it[col.VARIANCE_Z] = (
            (total[WZZ] / total[WZ], 1 / total[WZ]) if deep else (0.0, 0.0)
        )
        it[col.ROW_COUNT] = total[ROWS]


@kernel
def _sum_bursts(
    table: np.ndarray,
    patch_of: np.ndarray,
    state: Partition,
    law: Law,
    out: Census,
    rng: np.random.Generator,
) -> int:
    """Fill the rest of `out`, given the positions. Returns the number of bursts."""
    following, deep = state.scratch, table[0].wz > 0.0
    for i in range(len(table)):
        if state.owner[i] == CLUTTER:
            state.tail[i] = WIDE_BURST * (rng.random() < law.wide_share)
    tail_odds = law.tail_share / (1.0 - law.tail_share) * TAIL_VARIANCE ** (-1.5 if deep else -1.0)
    at = 0
    for k, first in enumerate(out.first_row):
        it, out.bounds[k], free = out.objects[k], at, True
        i = first
        while i >= 0:
            sums, stop = _burst_from(table, state, i, law)
            width, head = _draw_width(sums, it, law, rng), i
            x = _draw_near(it[col.DRAWN_X], shared_variance(width, law), sums[W], sums[WX], rng)
            y = _draw_near(it[col.DRAWN_Y], shared_variance(width, law), sums[W], sums[WY], rng)
            z = (
                _draw_near(it[col.DRAWN_Z], law.shared_z * width, sums[WZ], sums[WZZ], rng)
                if deep
                else 0.0
            )
            w = wx = wy = wz = wzz = squares = squares_z = 0.0
            out.frames[at, col.FIRST_FRAME] = table[i].frame
            while i != stop:
                row = table[i]
                dx, dy, dz = row.x - x, row.y - y, row.z - z
                side, up = row.w * (dx * dx + dy * dy), row.wz * dz * dz
                excess = (side * law.gain + up * law.gain_z) * (0.5 - 0.5 / TAIL_VARIANCE)
                wide = _is_wide(tail_odds, excess, rng.random())
                factor = 1.0 / TAIL_VARIANCE if wide else 1.0
                w, wx, wy = w + factor * row.w, wx + factor * row.w * dx, wy + factor * row.w * dy
                wz, wzz = wz + factor * row.wz, wzz + factor * row.wz * dz
                squares, squares_z = squares + factor * side, squares_z + factor * up
                is_wide_burst = width > 1.0 if i == head else rng.random() < law.wide_share
                state.tail[i] = WIDE_ROW * wide + WIDE_BURST * is_wide_burst
                out.frames[at, col.LAST_FRAME] = row.last
                out.within[col.WIDE_ROWS] += wide
                free = free and patch_of[i] == patch_of[first]
                i = following[i]
            burst = out.bursts[at]
            burst[col.BURST_W], burst[col.BURST_X], burst[col.BURST_Y] = (
                w,
                x - it[col.MEAN_X] + wx / w,
                y - it[col.MEAN_Y] + wy / w,
            )
            burst[col.BURST_WZ], burst[col.BURST_Z] = (
                wz,
                z - it[col.MEAN_Z] + wzz / wz if deep else 0.0,
            )
            burst[col.BURST_WIDTH] = width
            out.within[col.SQUARES] += squares - (wx * wx + wy * wy) / w
            out.within[col.SQUARES_Z] += squares_z - wzz * wzz / wz if deep else 0.0
            out.within[col.OWNED_ROWS] += sums[ROWS]
            at += 1
        state.free[first] = free
    out.bounds[-1] = at
    return at


@kernel
def log_errors(
    census: Census, axial: bool, scale: float, shared_nm: float, pulled_nm: float
) -> float:
    """The log likelihood of the lateral or axial error model, with all positions integrated out."""
    bursts, variance, shared = census.bursts, scale * scale, shared_nm * shared_nm
    column, axes = (col.BURST_WZ, 1) if axial else (col.BURST_W, 2)
    log, product = -axes * (census.within[col.OWNED_ROWS] - len(bursts)) * math.log(scale), 1.0
    squares = census.within[col.SQUARES_Z if axial else col.SQUARES] / variance
    for k in range(len(census.first_row)):
        total = sum_a = sum_b = 0.0
        for at in range(census.bounds[k], census.bounds[k + 1]):
            width = bursts[at, col.BURST_WIDTH]
            common = shared * width + pulled_nm * pulled_nm * (width > 1.0)
            w = bursts[at, column] / (variance + common * bursts[at, column])
            a, b = bursts[at, column + 1], 0.0 if axial else bursts[at, col.BURST_Y]
            total, sum_a, sum_b = total + w, sum_a + w * a, sum_b + w * b
            squares, product = squares + w * (a * a + b * b), product * w
            if not 1e-200 < product < 1e200:
                log, product = log + 0.5 * axes * math.log(product), 1.0
        squares, product = squares - (sum_a * sum_a + sum_b * sum_b) / total, product / total
    return log + 0.5 * axes * math.log(product) - 0.5 * squares
