"""What a piece of a burst would do to an object, at a cost that does not grow with the object.

A pass goes through the frames in order. Each object knows the burst that the pass left last, and
its `head` is the next row that the pass will meet. A piece changes only the spells between those.
"""

from typing import Any

import numpy as np

from fluorobayes.molecules.partition._kernels import (
    EMPTY,
    ROWS,
    Law,
    Sums,
    agreement,
    inlined,
    keep_sums,
    minus,
    plus,
    row_sums,
    shrunk,
    sums_of,
)
from fluorobayes.molecules.partition._spells import LAST, LIT, log_gap, log_spell


@inlined
def push(rows: np.ndarray, i: int, it: Any, slot: int) -> None:
    """Make row i the head of an object."""
    row = rows[i]
    row.owner, row.next, row.end = slot, it.head, i
    rest = row_sums(row, row.tail)
    if it.head >= 0:
        after = rows[it.head]
        after.back = i
        if after.frame == row.last + 1:
            row.end, rest = after.end, plus(rest, sums_of(after.rest))
    keep_sums(row.rest, rest)
    it.head = i


@inlined
def burst_before(it: Any, first: int) -> Sums:
    """The object's burst that ends just before a frame."""
    return sums_of(it.run) if it.last == first - 1 else EMPTY


@inlined
def burst_after(rows: np.ndarray, it: Any, last: int) -> Sums:
    """The object's burst that begins just after a frame."""
    return (
        sums_of(rows[it.head].rest) if it.head >= 0 and rows[it.head].frame == last + 1 else EMPTY
    )


@inlined
def growth_by(before: Sums, piece: Sums, after: Sums, law: Law) -> Sums:
    """What an object's total gains when a piece joins the bursts on either side of it."""
    apart = plus(shrunk(before, law), shrunk(after, law))
    return minus(shrunk(plus(plus(before, piece), after), law), apart)


@inlined
def position_fit(
    total: Sums, before: Sums, piece: Sums, after: Sums, law: Law
) -> tuple[float, float]:
    """The density factor·exp(exponent) of a piece's position, were it to join an object."""
    if before[ROWS] + after[ROWS] == 0.0:
        return agreement(total, shrunk(piece, law))
    left, right, joined = shrunk(before, law), shrunk(after, law), plus(before, piece)
    others = minus(total, plus(left, right))
    f1, e1 = agreement(before, piece)
    f2, e2 = agreement(joined, after)
    f3, e3 = agreement(others, shrunk(plus(joined, after), law))
    f4, e4 = agreement(others, left)
    f5, e5 = agreement(plus(others, left), right)
    return f1 * f2 * f3 / (f4 * f5), e1 + e2 + e3 - e4 - e5


@inlined
def timing_fit(rows: np.ndarray, it: Any, first: int, last: int, law: Law) -> float:
    """The log of how much likelier the object's frames would be with these among them."""
    spells, kind, start, stop = law.spells, it.kind, first, last
    if it.last == first - 1 and it.last > 0:
        start, log = it.opened, -log_spell(spells, LIT, first - it.opened, kind)
    else:
        log = log_gap(spells, it.last, first, kind)
    if it.head < 0:
        log += log_spell(spells, LAST, law.frame_count - last, kind)
        log -= log_spell(spells, LAST, law.frame_count - it.last, kind)
    else:
        head = rows[it.head]
        log -= log_gap(spells, it.last, head.frame, kind)
        if head.frame == last + 1:
            stop = rows[head.end].last
            log -= log_spell(spells, LIT, stop - last, kind)
        else:
            log += log_gap(spells, last, head.frame, kind)
    return log + log_spell(spells, LIT, stop - start + 1, kind)
