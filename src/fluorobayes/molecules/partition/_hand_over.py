"""Draw anew the owner of a row, or of the rest of its burst.

The piece is taken from its owner, and every owner that it could have is offered in turn: clutter, a
new stray, a new molecule (lone, or bound to a neighbour), and each object nearby. One is drawn in
proportion to its weight. That is a Gibbs step, and always accepted, but for the factor by which
the piece moves the bonds of an existing owner: `_accept_bonds` weighs that afterwards.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fluorobayes.molecules.partition._kernels import (
    CLUTTER,
    LONE,
    ROWS,
    STRAY_PAUSE_FRAMES,
    TAIL_VARIANCE,
    WIDE_BURST,
    WIDE_ROW,
    WIDTH,
    WX,
    WY,
    Law,
    Sums,
    W,
    draw_class,
    inlined,
    inner,
    minus,
    plus,
    row_sums,
    shrunk,
    sums_of,
)
from fluorobayes.molecules.partition._messages import (
    burst_after,
    burst_before,
    growth_by,
    position_fit,
    push,
    seen_alone,
    timing_fit,
)
from fluorobayes.molecules.partition._patch import (
    BOND_SLACK,
    COMPLEXES,
    PLACE_VARIANCE,
    PLACE_X,
    PLACE_Y,
    SLOTS,
    Patch,
    bond,
    bond_ratio,
    bond_reach,
    chain_from,
    close_slot,
    intensity_factor,
    open_slot,
    set_total,
    tie,
)

_NEW_MOLECULE, _NEW_STRAY = -2, -3
_LONGEST_PAUSE = 25 * STRAY_PAUSE_FRAMES
# Squared distances, in standard deviations, beyond which an owner is not considered. That of
# the tail shrinks with its share.
_REACH, _TAIL_REACH = 32.0, 40.0
# In a crowd most owners lie within the tail's reach only, and are seldom drawn. So a row is offered
# them with this chance. At other times it cannot leave such an owner either.
_TAIL_OFFERS = 0.2

# One type for every index, so that each part is compiled once.
_index: Any = np.int64


class _Piece(NamedTuple):
    """The rows from `start` to `end` of one burst, in the frames from `first` to `last`.

    A `single` row draws, with its owner, whether its own error is wide; `burst_bit` is the other
    bit of its `tail`. A piece that runs `to_end` must stay the end of a burst.
    """

    start: int
    end: int
    first: int
    last: int
    single: bool
    to_end: bool
    burst_bit: int
    sums: Sums


class _Owner(NamedTuple):
    """A `slot` (or clutter, or a new object), the `mate` of a new molecule, and if `wide`."""

    slot: int
    mate: int
    wide: int


class _Draw(NamedTuple):
    """The `owner` drawn so far, its weight, that of the `former` owner, and the sum of all."""

    owner: _Owner
    chosen: float
    former: float
    total: float


@inlined
def _offer(
    draw: _Draw, owner: _Owner, weight: float, is_former: bool, rng: np.random.Generator
) -> _Draw:
    """One step of a draw without a list: the offer wins with its share of the weights so far."""
    total, former = draw.total + weight, weight if is_former else draw.former
    if rng.random() * total < weight:
        return _Draw(owner, weight, former, total)
    return _Draw(draw.owner, draw.chosen, former, total)


@inlined
def _sums(row: Any, piece: _Piece, wide: int) -> Sums:
    return row_sums(row, piece.burst_bit | wide) if piece.single else piece.sums


@inlined
def _growth(rows: np.ndarray, it: Any, piece: _Piece, sums: Sums, law: Law) -> Sums:
    return growth_by(burst_before(it, piece.first), sums, burst_after(rows, it, piece.last), law)


@inlined
def _is_pinned(patch: Patch, piece: _Piece) -> bool:
    """No molecule is born between two others, nor bound as one wide row; so none may die so."""
    row = patch.rows[piece.start]
    if row.owner == CLUTTER:
        return False
    it = patch.objects[row.owner]
    is_all = it.last == 0 and patch.rows[piece.end].next < 0
    is_wide_row = piece.single and row.tail & WIDE_ROW != 0
    return bool(is_all and it.partner != LONE and (it.second != LONE or is_wide_row))


@inlined
def _release(patch: Patch, piece: _Piece, law: Law) -> tuple[_Owner, int]:
    """Take the piece from its owner. Returns the offer that undoes it, and a freed class or -1."""
    row = patch.rows[piece.start]
    slot, mate, kind = _index(row.owner), _index(LONE), _index(-1)
    if slot != CLUTTER:
        it = patch.objects[slot]
        it.head = patch.rows[piece.end].next
        total = minus(sums_of(it.total), _growth(patch.rows, it, piece, piece.sums, law))
        if total[ROWS] > 0.5:
            set_total(it, patch.places[slot], total)
        else:
            mate = it.partner
            close_slot(patch, slot, law)
            is_stray = it.kind == len(law.ladder)
            slot, kind = (_NEW_STRAY, -1) if is_stray else (_NEW_MOLECULE, it.kind)
    return _Owner(slot, mate, _index(row.tail & WIDE_ROW)), kind


@inlined
def _offer_new(
    patch: Patch, piece: _Piece, origin: _Owner, newborn: float, law: Law, rng: np.random.Generator
) -> _Draw:
    """Offer a new lone molecule, clutter and a new stray.

    The weight of each is its intensity here, times the chance of being seen in just these frames.
    """
    row, weight = patch.rows[piece.start], patch.intensity[min(patch.tally[COMPLEXES], 1)] * newborn
    draw = _Draw(_Owner(_index(_NEW_MOLECULE), _index(LONE), _index(0)), weight, weight, weight)
    for slot in (CLUTTER, _NEW_STRAY):
        weight = row.clutter if piece.single else 0.0
        if slot == _NEW_STRAY:
            stray = len(law.ladder)
            weight = row.stray
            if weight > 0.0:
                weight *= seen_alone(stray, piece.first, piece.last, law)
        if weight > 0.0:
            owner = _Owner(_index(slot), _index(LONE), _index(0))
            draw = _offer(draw, owner, weight, slot == origin.slot, rng)
    return draw


@inlined
def _bound_weight(
    patch: Patch, piece: _Piece, mate: int, alone: Sums, newborn: float, law: Law
) -> float:
    """The weight of a new molecule at the end of the complex of `mate`.

    It is that of a lone one, times the prior odds of the longer complex and the bond's density.
    """
    row, it = patch.rows[piece.start], patch.objects[mate]
    local = it.local_intensity if it.last > 0 else patch.rows[it.head].local_intensity
    size = chain_from(patch.objects, mate)[0]
    weight = newborn * law.bonding.odds[size + 1] / law.bonding.odds[size]
    weight *= bond(alone, sums_of(it.total), law.bonding)
    weight *= (1.0 - law.tail_share * piece.single) / math.sqrt(row.local_intensity * local)
    return float(weight)


@inlined
def _has_room(rows: np.ndarray, it: Any, piece: _Piece, is_other_stray: bool) -> bool:
    """Whether an object is dark in the piece's frames and, if a stray, seen near them in time."""
    if it.last >= piece.first:
        return False
    # The rest of a burst must stay that, or the move could not be undone.
    if it.head >= 0 and rows[it.head].frame <= piece.last + piece.to_end:
        return False
    if not is_other_stray:
        return True
    since = piece.first - it.last if it.last > 0 else _LONGEST_PAUSE
    until = rows[it.head].frame - piece.last if it.head >= 0 else _LONGEST_PAUSE
    return bool(min(since, until) < _LONGEST_PAUSE)


@inlined
def _offer_joining(
    draw: _Draw,
    patch: Patch,
    piece: _Piece,
    slot: int,
    origin: _Owner,
    law: Law,
    rng: np.random.Generator,
) -> _Draw:
    """Offer an existing object. Its weight is its posterior with the piece over that without."""
    rows, it = patch.rows, patch.objects[slot]
    row = rows[piece.start]
    before, after = burst_before(it, piece.first), burst_after(rows, it, piece.last)
    timing = timing_fit(rows, it, piece.first, piece.last, law)
    if it.last == 0:  # the piece would be its first, whose place sets the intensity
        head = rows[it.head]
        if it.kind == len(law.ladder):
            timing *= intensity_factor(it, row.stray / head.stray)
        else:
            timing *= intensity_factor(it, row.local_intensity / head.local_intensity)
    for wide in range(1 + piece.single):
        weight = timing
        if piece.single:
            weight *= law.tail_share if wide else 1.0 - law.tail_share
        weight *= position_fit(sums_of(it.total), before, _sums(row, piece, wide), after, law)
        is_former = slot == origin.slot and (not piece.single or origin.wide == wide)
        draw = _offer(draw, _Owner(slot, _index(LONE), wide), weight, is_former, rng)
    return draw


@inlined
def _draw_owner(
    patch: Patch, piece: _Piece, origin: _Owner, kind: int, law: Law, rng: np.random.Generator
) -> _Draw:
    """Draw among all the owners within reach. A new molecule would be of the class `kind`."""
    row, places, stray = patch.rows[piece.start], patch.places, len(law.ladder)
    newborn = row.local_intensity * seen_alone(kind, piece.first, piece.last, law)
    draw = _offer_new(patch, piece, origin, newborn, law, rng)

    core = _sums(row, piece, _index(0))
    x, y, variance = core[WX] / core[W], core[WY] / core[W], 1.0 / core[W]
    tail_reach = TAIL_VARIANCE * _TAIL_REACH * math.sqrt(math.sqrt(law.tail_share)) * piece.single
    is_curtailed = tail_reach > _REACH and rng.random() > _TAIL_OFFERS
    reach = (_REACH if is_curtailed else max(_REACH, tail_reach)) * variance
    reach += _REACH * law.shared * core[WIDTH]
    alone = shrunk(core, law)
    mate_reach = bond_reach(1.0 / alone[W], law.bonding)
    for slot in range(patch.tally[SLOTS]):
        square = (places[slot, PLACE_X] - x) ** 2 + (places[slot, PLACE_Y] - y) ** 2
        it, spread = patch.objects[slot], places[slot, PLACE_VARIANCE]
        if square < mate_reach + BOND_SLACK * spread and it.second == LONE and it.kind != stray:
            weight = _bound_weight(patch, piece, slot, alone, newborn, law)
            owner = _Owner(_index(_NEW_MOLECULE), slot, _index(0))
            draw = _offer(draw, owner, weight, slot == origin.mate, rng)
        if square > reach + _REACH * spread:
            if slot != origin.slot:
                continue
            if is_curtailed:
                return _Draw(origin, 1.0, 1.0, 1.0)
        if _has_room(patch.rows, it, piece, it.kind == stray and slot != origin.slot):
            draw = _offer_joining(draw, patch, piece, slot, origin, law, rng)
    return draw


@inner
def _bonds_with(patch: Patch, piece: _Piece, owner: _Owner, law: Law) -> float:
    """The factor on the bonds of an owner, if it is one that exists, were the piece to join it."""
    if owner.slot < 0 or patch.objects[owner.slot].partner == LONE:
        return 1.0
    it, sums = patch.objects[owner.slot], _sums(patch.rows[piece.start], piece, owner.wide)
    total = plus(sums_of(it.total), _growth(patch.rows, it, piece, sums, law))
    return bond_ratio(patch.objects, it, total, _index(LONE), law.bonding)


@inlined
def _accept_bonds(
    draw: _Draw, patch: Patch, piece: _Piece, origin: _Owner, law: Law, rng: np.random.Generator
) -> tuple[_Draw, bool]:
    """Accept the drawn owner with min(1, b_new / b_old), b being `_bonds_with`; say if so.

    Most draws change nothing, which is why this factor is not among the weights.
    """
    old, new = _bonds_with(patch, piece, origin, law), _bonds_with(patch, piece, draw.owner, law)
    former = draw.former * old
    if new < old and rng.random() * old > new:
        return _Draw(origin, former, former, draw.total), False
    return _Draw(draw.owner, draw.chosen * new, former, draw.total), True


@inlined
def _join(patch: Patch, piece: _Piece, slot: int, wide: int, is_back: bool, law: Law) -> None:
    """Give the piece to an object. If it `is_back` as it was, its messages still hold."""
    rows, it, row = patch.rows, patch.objects[slot], patch.rows[piece.start]
    if piece.single:
        row.tail = piece.burst_bit | wide
    growth = _growth(rows, it, piece, _sums(row, piece, wide), law)
    set_total(it, patch.places[slot], plus(sums_of(it.total), growth))
    if is_back:
        it.head = piece.start
    end = piece.end
    while it.head != piece.start:
        push(rows, end, it, slot, law)
        end = rows[end].back


@inlined
def hand_over(patch: Patch, i: int, to_end: bool, law: Law, rng: np.random.Generator) -> float:
    """Draw anew the owner of row i, or with `to_end` of the rest of its burst from there.

    Returns the change of the log posterior.
    """
    row = patch.rows[i]
    end = row.end if to_end and row.owner != CLUTTER else i
    sums = row_sums(row, row.tail) if end == i else sums_of(row.rest)
    last, burst_bit = patch.rows[end].last, _index(row.tail & WIDE_BURST)
    piece = _Piece(i, end, row.frame, last, end == i, to_end, burst_bit, sums)
    if _is_pinned(patch, piece):
        return 0.0
    origin, kind = _release(patch, piece, law)
    if kind < 0:
        kind = draw_class(law, rng)
    draw, is_accepted = _draw_owner(patch, piece, origin, kind, law, rng), True
    if draw.owner.slot != origin.slot or (piece.single and draw.owner.wide != origin.wide):
        draw, is_accepted = _accept_bonds(draw, patch, piece, origin, law, rng)

    slot, mate, wide = draw.owner
    if slot == CLUTTER:
        row.owner = CLUTTER
        return math.log(draw.chosen / draw.former) if origin.slot != CLUTTER else 0.0
    is_back = slot >= 0 and slot == origin.slot and (not piece.single or wide == origin.wide)
    if slot < CLUTTER:
        slot = open_slot(patch, kind if slot == _NEW_MOLECULE else len(law.ladder), law)
        if mate != LONE:
            tie(patch, slot, mate)
        elif is_accepted:
            wide = int(piece.single and rng.random() < law.tail_share)
    _join(patch, piece, slot, wide, is_back, law)
    return 0.0 if is_back else math.log(draw.chosen / draw.former)
