"""What a piece of a burst would do to an object, at a cost that does not grow with the object.

A pass goes through the frames in order. Each object has a forward message for the frames that the
pass has left behind, and each row a backward message for those ahead. Together they give the exact
chance of a molecule's frames, with its hidden states summed out.
"""

import math
from typing import Any

import numpy as np

from fluorobayes.molecules.partition._kernels import (
    EMPTY,
    ONES,
    ROWS,
    Law,
    Sums,
    agreement,
    backward,
    chances_of,
    dot,
    forward,
    inlined,
    keep_chances,
    keep_sums,
    minus,
    normalized,
    plus,
    row_sums,
    shrunk,
    sums_of,
    through,
)


@inlined
def push(rows: np.ndarray, i: int, it: Any, slot: int, law: Law) -> None:
    """Make row i the head of an object."""
    row, powers = rows[i], law.powers[it.kind]
    row.owner, row.next, row.end = slot, it.head, i
    rest = row_sums(row, row.tail)
    future, gap = ONES, law.frame_count - row.last
    if it.head >= 0:
        after = rows[it.head]
        after.back = i
        future, gap = chances_of(after.future), after.frame - row.last - 1
        if gap == 0:
            row.end, rest = after.end, plus(rest, sums_of(after.rest))
    future = backward(backward(future, powers[0], gap), powers[1], row.last - row.frame + 1)
    keep_chances(row.future, normalized(future))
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
def position_fit(total: Sums, before: Sums, piece: Sums, after: Sums, law: Law) -> float:
    """The density of a piece's position, were it to join an object."""
    if before[ROWS] + after[ROWS] == 0.0:
        factor, exponent = agreement(total, shrunk(piece, law))
        return factor * math.exp(exponent)
    left, right, joined = shrunk(before, law), shrunk(after, law), plus(before, piece)
    others = minus(total, plus(left, right))
    f1, e1 = agreement(before, piece)
    f2, e2 = agreement(joined, after)
    f3, e3 = agreement(others, shrunk(plus(joined, after), law))
    f4, e4 = agreement(others, left)
    f5, e5 = agreement(plus(others, left), right)
    return f1 * f2 * f3 / (f4 * f5) * math.exp(min(e1 + e2 + e3 - e4 - e5, 200.0))


@inlined
def timing_fit(rows: np.ndarray, it: Any, first: int, last: int, law: Law) -> float:
    """How much likelier the object's frames would be with these among them."""
    powers, past = law.powers[it.kind], chances_of(it.past)
    future, until = ONES, law.frame_count
    if it.head >= 0:
        future, until = chances_of(rows[it.head].future), rows[it.head].frame - 1
    seen = forward(through(past, powers, it.last, first, last), powers[0], until - last)
    return dot(seen, future) / dot(forward(past, powers[0], until - it.last), future)


@inlined
def seen_alone(kind: int, first: int, last: int, law: Law) -> float:
    """The chance of an object being seen in just these frames."""
    powers, passed = law.powers[kind], np.int64(0)
    seen = through(chances_of(law.starts[kind]), powers, passed, first, last)
    return dot(forward(seen, powers[0], law.frame_count - last), ONES)
