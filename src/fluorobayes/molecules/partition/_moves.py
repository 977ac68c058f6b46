"""Hand rows from one owner to another, in one pass through the frames.

Each object has a forward message for the frames that the pass has left behind, and each row a
backward message for those ahead. So the exact chance of a molecule's frames, with its hidden states
summed out, is changed by a move at a cost that does not grow with the molecule.
"""

import math
from typing import Any

import numpy as np

from fluorobayes.molecules.partition._kernels import (
    CLUTTER,
    EMPTY,
    LONE,
    ONES,
    STRAY_PAUSE_FRAMES,
    TAIL_VARIANCE,
    WIDE_BURST,
    WIDE_ROW,
    Law,
    Sums,
    agreement,
    backward,
    chances_of,
    dot,
    draw_class,
    forward,
    inlined,
    inner,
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
from fluorobayes.molecules.partition._patch import (
    BOND_SLACK,
    COMPLEXES,
    SLOTS,
    Patch,
    bond,
    bond_reach,
    chain_from,
    close_slot,
    fertility_share,
    open_slot,
    set_total,
    strain,
    tie,
)

_NEW_MOLECULE, _NEW_STRAY = -2, -3
_LONGEST_PAUSE = 25 * STRAY_PAUSE_FRAMES
# Squared distances, in standard deviations, beyond which an owner is not considered. That of
# the tail shrinks with its share.
_REACH, _TAIL_REACH, _SWAP_REACH = 32.0, 40.0, 16.0


@inlined
def _push(rows: np.ndarray, i: int, it: Any, slot: int, law: Law) -> None:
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
def _before(it: Any, first: int) -> Sums:
    """The object's burst that ends just before a frame."""
    return sums_of(it.run) if it.last == first - 1 else EMPTY


@inlined
def _after(rows: np.ndarray, it: Any, last: int) -> Sums:
    """The object's burst that begins just after a frame."""
    return (
        sums_of(rows[it.head].rest) if it.head >= 0 and rows[it.head].frame == last + 1 else EMPTY
    )


@inlined
def _growth(before: Sums, piece: Sums, after: Sums, law: Law) -> Sums:
    """What an object's total gains when a piece joins the bursts on either side of it."""
    apart = plus(shrunk(before, law), shrunk(after, law))
    return minus(shrunk(plus(plus(before, piece), after), law), apart)


@inlined
def _fit(total: Sums, before: Sums, piece: Sums, after: Sums, law: Law) -> float:
    """The density of a piece's position, were it to join an object."""
    if before[5] + after[5] == 0.0:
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
def _timing(rows: np.ndarray, it: Any, first: int, last: int, law: Law) -> float:
    """How much likelier the object's frames would be with these among them."""
    powers, past = law.powers[it.kind], chances_of(it.past)
    future, until = ONES, law.frame_count
    if it.head >= 0:
        future, until = chances_of(rows[it.head].future), rows[it.head].frame - 1
    seen = forward(through(past, powers, it.last, first, last), powers[0], until - last)
    return dot(seen, future) / dot(forward(past, powers[0], until - it.last), future)


@inlined
def _alone(kind: int, first: int, last: int, law: Law) -> float:
    """The chance of an object being seen in just these frames."""
    powers, passed = law.powers[kind], np.int64(0)
    seen = through(chances_of(law.starts[kind]), powers, passed, first, last)
    return dot(forward(seen, powers[0], law.frame_count - last), ONES)


@inner
def _strain(patch: Patch, slot: int, piece: Sums, first: int, last: int, law: Law) -> float:
    """The factor on the bonds of an owner, if it is one that exists, were a piece to join it."""
    if slot < 0 or patch.objects[slot].partner == LONE:
        return 1.0
    it = patch.objects[slot]
    growth = _growth(_before(it, first), piece, _after(patch.rows, it, last), law)
    return strain(patch.objects, it, plus(sums_of(it.total), growth), np.int64(LONE), law.bonding)


@inlined
def _hand_over(patch: Patch, i: int, to_end: bool, law: Law, rng: np.random.Generator) -> float:
    """Draw anew the owner of row i, or with `to_end` of the rest of its burst from there.

    A row on its own draws at the same time whether its error is of the wide kind. Returns the
    change of the log posterior.
    """
    rows, objects, places = patch.rows, patch.objects, patch.places
    row, stray = rows[i], len(law.ladder)
    origin, kind, was_tail = row.owner, -1, row.tail & WIDE_ROW
    narrow, old_mate, new_mate = row.tail & WIDE_BURST, LONE, LONE
    end = row.end if to_end and origin != CLUTTER else i
    first, last, single = row.frame, rows[end].last, end == i
    piece = row_sums(row, row.tail) if single else sums_of(row.rest)
    if origin != CLUTTER:
        it = objects[origin]
        # No molecule is born between two others, nor bound as one wide row; so none may die so.
        is_all = it.last == 0 and rows[end].next < 0
        if is_all and it.partner != LONE and (it.second != LONE or (single and was_tail)):
            return 0.0
        it.head = rows[end].next
        growth = _growth(_before(it, first), piece, _after(rows, it, last), law)
        total = minus(sums_of(it.total), growth)
        if total[5] > 0.5:
            set_total(it, places[origin], total)
        else:
            old_mate = it.partner
            close_slot(patch, origin, law)
            origin, kind = (_NEW_STRAY, -1) if it.kind == stray else (_NEW_MOLECULE, it.kind)
    if kind < 0:
        kind = draw_class(law, rng)

    choice, in_tail, is_refused = _NEW_MOLECULE, 0, False
    newborn = row.fertility * _alone(kind, first, last, law)
    weights = former = chosen = patch.intensity[min(patch.tally[COMPLEXES], 1)] * newborn
    for option in (CLUTTER, _NEW_STRAY):
        weight = row.clutter if single else 0.0
        if option == _NEW_STRAY:
            weight = row.stray * _alone(stray, first, last, law) if row.stray > 0.0 else 0.0
        weights += weight
        if option == origin:
            former = weight
        if weight > 0.0 and rng.random() * weights < weight:
            choice, chosen = option, weight

    core = row_sums(row, narrow) if single else piece
    x, y, variance = core[1] / core[0], core[2] / core[0], 1.0 / core[0]
    tail_reach = TAIL_VARIANCE * _TAIL_REACH * math.sqrt(math.sqrt(law.tail_share)) * single
    reach = max(_REACH, tail_reach) * variance
    reach += _REACH * law.shared * core[6]
    alone = shrunk(core, law)
    mate_reach = bond_reach(1.0 / alone[0], law.bonding)
    for slot in range(patch.tally[SLOTS]):
        square, it = (places[slot, 0] - x) ** 2 + (places[slot, 1] - y) ** 2, objects[slot]
        is_near = square < mate_reach + BOND_SLACK * places[slot, 2]
        if is_near and it.second == LONE and it.kind != stray:
            fertility = it.fertility if it.last > 0 else rows[it.head].fertility
            size = chain_from(objects, slot)[0]
            weight = newborn * law.bonding.odds[size + 1] / law.bonding.odds[size]
            weight *= bond(alone, sums_of(it.total), law.bonding)
            weight *= (1.0 - law.tail_share * single) / math.sqrt(row.fertility * fertility)
            weights += weight
            if slot == old_mate:
                former = weight
            if rng.random() * weights < weight:
                choice, chosen, in_tail, new_mate = _NEW_MOLECULE, weight, 0, slot
        if square > reach + _REACH * places[slot, 2] and slot != origin:
            continue
        # The rest of a burst must stay that, or the move could not be undone.
        if it.last >= first or (it.head >= 0 and rows[it.head].frame <= last + to_end):
            continue
        if it.kind == stray and slot != origin:
            since = first - it.last if it.last > 0 else _LONGEST_PAUSE
            until = rows[it.head].frame - last if it.head >= 0 else _LONGEST_PAUSE
            if min(since, until) >= _LONGEST_PAUSE:
                continue
        before, after = _before(it, first), _after(rows, it, last)
        timing = _timing(rows, it, first, last, law)
        if it.last == 0:
            head = rows[it.head]
            ratio = row.stray / head.stray if it.kind == stray else row.fertility / head.fertility
            timing *= fertility_share(it, ratio)
        for wide in range(1 + single):
            weight = timing
            if single:
                weight *= law.tail_share if wide else 1.0 - law.tail_share
                core = row_sums(row, narrow | wide)
            weight *= _fit(sums_of(it.total), before, core, after, law)
            weights += weight
            if slot == origin and (not single or was_tail == wide):
                former = weight
            if rng.random() * weights < weight:
                choice, chosen, in_tail, new_mate = slot, weight, wide, LONE

    # Most draws change nothing, so the strain on the owners' bonds is weighed only afterwards.
    if choice != origin or (single and in_tail != was_tail):
        old = row_sums(row, row.tail) if single else piece
        new = row_sums(row, narrow | in_tail) if single else piece
        eased = _strain(patch, origin, old, first, last, law)
        added = _strain(patch, choice, new, first, last, law)
        former, chosen = former * eased, chosen * added
        if added < eased and rng.random() * eased > added:
            choice, chosen, new_mate, in_tail, is_refused = origin, former, old_mate, was_tail, True

    if choice == CLUTTER:
        row.owner = CLUTTER
        return math.log(chosen / former) if origin != CLUTTER else 0.0
    slot = choice
    if choice < CLUTTER:
        slot = open_slot(patch, kind if choice == _NEW_MOLECULE else stray, law)
        if new_mate != LONE:
            tie(patch, slot, new_mate)
        elif not is_refused:
            in_tail = int(single and rng.random() < law.tail_share)
    if single:
        row.tail, piece = narrow | in_tail, row_sums(row, narrow | in_tail)
    it = objects[slot]
    growth = _growth(_before(it, first), piece, _after(rows, it, last), law)
    set_total(it, places[slot], plus(sums_of(it.total), growth))
    if choice >= 0 and choice == origin and (not single or in_tail == was_tail):
        it.head = i
        return 0.0
    while it.head != i:
        _push(rows, end, it, slot, law)
        end = rows[end].back
    return math.log(chosen / former)


@inner
def _exchange(patch: Patch, row: Any, other: Any, law: Law) -> tuple[float, Sums]:
    """The log gain, and its owner's total, if `other` took the place of a row in the same frame."""
    if row.owner == CLUTTER:
        return math.log(other.clutter / row.clutter), EMPTY
    it = patch.objects[row.owner]
    old, new = row_sums(row, row.tail), row_sums(other, row.tail)
    burst = plus(_before(it, row.frame), sums_of(row.rest))
    others, company = minus(sums_of(it.total), shrunk(burst, law)), minus(burst, old)
    changed = shrunk(plus(company, new), law)
    f1, e1 = agreement(company, new)
    f2, e2 = agreement(others, changed)
    f3, e3 = agreement(company, old)
    f4, e4 = agreement(others, shrunk(burst, law))
    if it.last == 0:
        f1 *= fertility_share(it, other.fertility / row.fertility)
    return math.log(f1 * f2 / (f3 * f4)) + e1 + e2 - e3 - e4, plus(others, changed)


@inner
def _swap(patch: Patch, i: int, j: int, law: Law, rng: np.random.Generator) -> float:
    """Offer two rows of one frame each other's owners. Returns the change of the log posterior."""
    rows, objects = patch.rows, patch.objects
    a, b = rows[i], rows[j]
    if a.owner == b.owner:
        return 0.0
    for slot in (a.owner, b.owner):
        if slot != CLUTTER and objects[slot].kind == len(law.ladder):
            return 0.0
    gain_a, total_a = _exchange(patch, a, b, law)
    gain_b, total_b = _exchange(patch, b, a, law)
    for slot, other, total in ((a.owner, b.owner, total_a), (b.owner, a.owner, total_b)):
        if slot != CLUTTER:
            it = objects[slot]
            gain_a += math.log(strain(objects, it, total, other, law.bonding))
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
            _push(rows, k, objects[slot], slot, law)
            set_total(objects[slot], patch.places[slot], total)
    return gain_a + gain_b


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
            growth = _growth(EMPTY, row_sums(row, row.tail), _after(rows, it, row.last), law)
            keep_sums(it.total, plus(sums_of(it.total), growth))
            _push(rows, i, it, row.owner, law)
    for slot in range(patch.tally[SLOTS]):
        set_total(objects[slot], patch.places[slot], sums_of(objects[slot].total))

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
        u, odds = rng.random(), table[row.index]
        for to_end in (True, False):
            if (u < odds.rest_odds) if to_end else (1.0 - u <= odds.single_odds):
                change += _hand_over(patch, i, to_end, law, rng)
        if row.owner != CLUTTER:
            it = objects[row.owner]
            keep_sums(it.run, plus(_before(it, row.frame), row_sums(row, row.tail)))
            past = through(chances_of(it.past), law.powers[it.kind], it.last, row.frame, row.last)
            keep_chances(it.past, normalized(past))
            if it.last == 0:
                it.fertility = row.fertility
            it.last, it.head = row.last, row.next
    return change
