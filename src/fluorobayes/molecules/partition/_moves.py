"""One pass through the frames, in which rows change their owners."""

import math
from typing import Any

import numpy as np

from fluorobayes.molecules.partition._hand_over import offer_pieces
from fluorobayes.molecules.partition._kernels import (
    CLUTTER,
    EMPTY,
    Law,
    Sums,
    agreement,
    inlined,
    inner,
    keep_sums,
    minus,
    plus,
    row_sums,
    shrunk,
    sums_of,
)
from fluorobayes.molecules.partition._patch import (
    SLOTS,
    Patch,
    bond,
    bond_ratio,
    intensity_factor,
    set_total,
)
from fluorobayes.molecules.partition._pieces import (
    burst_before,
    push,
)

# Two rows of a frame are offered a swap within this squared distance, in standard deviations.
_SWAP_REACH = 16.0


@inner
def _exchange(patch: Patch, row: Any, other: Any, law: Law) -> tuple[float, Sums]:
    """The log gain, and its owner's total, if `other` took the place of a row in the same frame."""
    if row.owner == CLUTTER:
        return math.log(other.clutter / row.clutter), EMPTY
    it = patch.objects[row.owner]
    old, new = row_sums(row, row.tail), row_sums(other, row.tail)
    burst = plus(burst_before(it, row.frame), sums_of(row.rest))
    others, company = minus(sums_of(it.total), shrunk(burst, law)), minus(burst, old)
    changed = shrunk(plus(company, new), law)
    f1, e1 = agreement(company, new)
    f2, e2 = agreement(others, changed)
    f3, e3 = agreement(company, old)
    f4, e4 = agreement(others, shrunk(burst, law))
    if it.last == 0:
        f1 *= intensity_factor(it, other.local_intensity / row.local_intensity)
    return math.log(f1 * f2 / (f3 * f4)) + e1 + e2 - e3 - e4, plus(others, changed)


@inner
def _swap(patch: Patch, i: int, j: int, law: Law, rng: np.random.Generator) -> float:
    """Offer two rows of one frame each other's owners. Returns the change of the log posterior.

    The proposal is its own reverse, so it is accepted with min(1, posterior ratio).
    """
    rows, objects = patch.rows, patch.objects
    a, b = rows[i], rows[j]
    if a.owner == b.owner:
        return 0.0
    for slot in (a.owner, b.owner):
        if slot != CLUTTER and objects[slot].kind == len(law.shares):
            return 0.0
    gain_a, total_a = _exchange(patch, a, b, law)
    gain_b, total_b = _exchange(patch, b, a, law)
    for slot, other, total in ((a.owner, b.owner, total_a), (b.owner, a.owner, total_b)):
        if slot != CLUTTER:
            it = objects[slot]
            gain_a += math.log(bond_ratio(objects, it, total, other, law.bonding))
            if slot < other and (it.partner == other or it.second == other):
                old = bond(sums_of(it.total), sums_of(objects[other].total), law.bonding)
                gain_a += math.log(bond(total_a, total_b, law.bonding) / old)
    if not rng.random() < math.exp(gain_a + gain_b):
        return 0.0
    a.tail, b.tail = b.tail, a.tail
    for k, slot, head, total in ((j, a.owner, a.next, total_a), (i, b.owner, b.next, total_b)):
        rows[k].owner = slot
        if slot != CLUTTER:
            objects[slot].head = head
            push(rows, k, objects[slot], slot)
            set_total(objects[slot], patch.places[slot], total)
    return gain_a + gain_b


@inlined
def _with_burst(it: Any, row: Any, law: Law) -> Sums:
    """An object's total with the burst that begins at a row."""
    return plus(sums_of(it.total), shrunk(sums_of(row.rest), law))


@inner
def pass_rows(
    patch: Patch, count: int, table: np.ndarray, law: Law, rng: np.random.Generator
) -> float:
    """Offer the patch's rows their moves. Returns the change of the log posterior."""
    rows, objects = patch.rows, patch.objects
    for i in range(count - 1, -1, -1):
        row = rows[i]
        if row.owner != CLUTTER:
            it = objects[row.owner]
            if it.head >= 0 and rows[it.head].frame > row.last + 1:
                keep_sums(it.total, _with_burst(it, rows[it.head], law))
            push(rows, i, it, row.owner)
    for slot in range(patch.tally[SLOTS]):
        it = objects[slot]
        set_total(it, patch.places[slot], _with_burst(it, rows[it.head], law))

    change = 0.0
    for i in range(count):
        row = rows[i]
        for j in range(i + 1, count):
            other = rows[j]
            if other.frame != row.frame:
                break
            distance = (row.x - other.x) ** 2 + (row.y - other.y) ** 2
            if other.last == row.last and distance * row.w * other.w < _SWAP_REACH * (
                row.w + other.w
            ):
                change += _swap(patch, i, j, law, rng)
        change += offer_pieces(patch, i, table[row.index], law, rng)
        if row.owner != CLUTTER:
            it = objects[row.owner]
            keep_sums(it.run, plus(burst_before(it, row.frame), row_sums(row, row.tail)))
            if it.last == 0 or it.last < row.frame - 1:
                it.opened = row.frame
            if it.last == 0:
                it.local_intensity = row.local_intensity
            it.last, it.head = row.last, row.next
    return change
