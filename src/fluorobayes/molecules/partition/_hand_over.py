"""Draw anew the owner of a piece: a row, or some rows of one burst.

The piece is taken from its owner, and every owner that it could have is offered in turn: clutter, a
new stray, a new molecule (lone, or bound to a neighbour), and each object nearby. One is drawn in
proportion to its weight. That is a Gibbs step, and always accepted, but for the factor by which
the piece moves the bonds of an existing owner: `_draw_owner` weighs that afterwards.

A whole burst is picked far more often than a part of one, so that a burst that was cut between two
owners soon mends. To make up for that, each weight has as a factor the chance that the piece would
be picked from that owner.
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
    quick_exp,
    row_sums,
    shrunk,
    sums_of,
)
from fluorobayes.molecules.partition._patch import (
    BOND_SLACK,
    COMPLEXES,
    LARGEST_LOG,
    PLACE_VARIANCE,
    PLACE_X,
    PLACE_Y,
    Patch,
    add_offer,
    bond,
    bond_ratio,
    bond_reach,
    chain_from,
    close_slot,
    draw_offer,
    intensity_factor,
    list_near,
    open_slot,
    set_total,
    tie,
)
from fluorobayes.molecules.partition._pieces import (
    burst_after,
    burst_before,
    growth_by,
    position_fit,
    push,
    timing_fit,
)
from fluorobayes.molecules.partition._spells import log_alone

_NEW_MOLECULE, _NEW_STRAY = -2, -3
_LONGEST_PAUSE, _NEVER = 25 * STRAY_PAUSE_FRAMES, 2**40
# Squared distances, in standard deviations, beyond which an owner is not considered. That of
# the tail shrinks with its share.
_REACH, _TAIL_REACH, _PULLED_REACH = 32.0, 40.0, 16.0
# In a crowd most owners lie within the tail's reach only, or beyond the horizon in time, and are
# seldom drawn. So they are offered with this chance, and at other times no piece leaves one.
_TAIL_OFFERS = 0.2
# The odds of a part of a burst, over those of the rest of it. It has n rows once in n(n + 1).
_PART_ODDS = 0.25
# In a crowd, bound births are offered as often as makes so many on average.
_MATES_OFFERED = 8.0
# An owner is left out if the log of its weight, placed at best, is this far under a new molecule's.
_NEGLIGIBLE = 14.0

# One type for every index, so that each part is compiled once.
_index: Any = np.int64


class _Piece(NamedTuple):
    """The rows from `start` to `end` of one burst, in the frames from `first` to `last`.

    With its owner it draws the `free` bits of its first row's `tail`, and keeps the `fixed` ones:
    a `single` row whether its own error is wide, and where bursts are pulled, whether it is.
    It is picked with the chance `whole_odds` if it is a whole burst, `rest_odds` if it is only the
    end of one, and otherwise `part_odds`.
    """

    start: int
    end: int
    first: int
    last: int
    single: bool
    free: int
    fixed: int
    sums: Sums
    whole_odds: float
    rest_odds: float
    part_odds: float


class _Owner(NamedTuple):
    """A `slot` (or clutter, or a new object), the `mate` of a new molecule, and the `wide` bits."""

    slot: int
    mate: int
    wide: int


@inlined
def _sums(row: Any, piece: _Piece, wide: int) -> Sums:
    own = row_sums(row, piece.fixed | wide)
    w, wx, wy, wz, wzz, rows, _ = piece.sums
    return own if piece.single else (w, wx, wy, wz, wzz, rows, own[WIDTH])


@inlined
def _prior(piece: _Piece, wide: int, law: Law) -> float:
    """The prior chance of the piece's free bits."""
    own = law.tail_share if wide & WIDE_ROW else 1.0 - law.tail_share
    shared = law.wide_share if wide & WIDE_BURST else 1.0 - law.wide_share
    return (own if piece.single else 1.0) * (shared if piece.free & WIDE_BURST else 1.0)


@inlined
def _growth(rows: np.ndarray, it: Any, piece: _Piece, sums: Sums, law: Law) -> Sums:
    return growth_by(burst_before(it, piece.first), sums, burst_after(rows, it, piece.last), law)


@inlined
def _is_pinned(patch: Patch, piece: _Piece) -> bool:
    """No molecule is born between two others, nor bound with a wide error; so none may die so."""
    row = patch.rows[piece.start]
    if row.owner == CLUTTER:
        return False
    it = patch.objects[row.owner]
    is_all = it.last == 0 and patch.rows[piece.end].next < 0
    return bool(is_all and it.partner != LONE and (it.second != LONE or row.tail & piece.free != 0))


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
            is_stray = it.kind == len(law.shares)
            slot, kind = (_NEW_STRAY, -1) if is_stray else (_NEW_MOLECULE, it.kind)
    return _Owner(slot, mate, _index(row.tail & piece.free)), kind


@inlined
def _offer_new(patch: Patch, piece: _Piece, newborn: float, law: Law) -> int:
    """Begin the offers with a new lone molecule, clutter and a new stray.

    The weight of each is its intensity here, times the chance of being seen in just these frames.
    """
    row, lone, count = patch.rows[piece.start], _index(LONE), _index(0)
    weight = patch.intensity[min(patch.tally[COMPLEXES], 1)] * newborn
    count = add_offer(
        patch, count, _index(_NEW_MOLECULE), lone, _index(0), weight, piece.whole_odds
    )
    if piece.single:
        count = add_offer(
            patch, count, _index(CLUTTER), lone, _index(0), row.clutter, piece.whole_odds
        )
    if row.stray > 0.0:
        weight = row.stray * quick_exp(log_alone(law, piece.first, piece.last, len(law.shares)))
        count = add_offer(
            patch, count, _index(_NEW_STRAY), lone, _index(0), weight, piece.whole_odds
        )
    return count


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
    weight *= _prior(piece, _index(0), law) / math.sqrt(row.local_intensity * local)
    return float(weight)


@inlined
def _pause(rows: np.ndarray, it: Any, piece: _Piece) -> int:
    """The frames from the piece to an object's nearest: none or fewer if the two overlap."""
    since = piece.first - it.last if it.last > 0 else _NEVER
    until = rows[it.head].frame - piece.last if it.head >= 0 else _NEVER
    return int(min(since, until))


@inlined
def _offer_joining(
    patch: Patch, count: int, piece: _Piece, slot: int, least: float, law: Law
) -> int:
    """Offer an existing object, unless the log of what its timing gains is under `least`.

    Its weight is its posterior with the piece over that without.
    """
    rows, it = patch.rows, patch.objects[slot]
    row, prior = rows[piece.start], 1.0
    before, after = burst_before(it, piece.first), burst_after(rows, it, piece.last)
    timing = timing_fit(rows, it, piece.first, piece.last, law)
    if timing < least:
        return count
    if it.last == 0:  # the piece would be its first, whose place sets the intensity
        head = rows[it.head]
        if it.kind == len(law.shares):
            prior = intensity_factor(it, row.stray / head.stray)
        else:
            prior = intensity_factor(it, row.local_intensity / head.local_intensity)
    odds = piece.part_odds if after[ROWS] else piece.rest_odds if before[ROWS] else piece.whole_odds
    for wide in range(piece.free + 1):
        if wide & ~piece.free:
            continue
        sums = _sums(row, piece, wide)
        factor, exponent = position_fit(sums_of(it.total), before, sums, after, law)
        factor *= _prior(piece, wide, law)
        weight = prior * factor * quick_exp(min(timing + exponent, LARGEST_LOG))
        count = add_offer(patch, count, slot, _index(LONE), wide, weight, odds)
    return count


@inlined
def _list_offers(
    patch: Patch, piece: _Piece, origin: _Owner, kind: int, law: Law, rng: np.random.Generator
) -> int:
    """List all the owners within reach, or none if the piece must stay.

    A new molecule would be of the class `kind`.
    """
    row, places, stray = patch.rows[piece.start], patch.places, len(law.shares)
    core = _sums(row, piece, _index(0))
    x, y, variance = core[WX] / core[W], core[WY] / core[W], 1.0 / core[W]
    tail_reach = TAIL_VARIANCE * _TAIL_REACH * math.sqrt(math.sqrt(law.tail_share)) * piece.single
    is_curtailed = rng.random() > _TAIL_OFFERS
    horizon = law.horizon if is_curtailed else _NEVER
    reach = (_REACH if is_curtailed else max(_REACH, tail_reach)) * variance
    reach += _REACH * law.shared * core[WIDTH] + _PULLED_REACH * law.pulled
    newborn = row.local_intensity * quick_exp(log_alone(law, piece.first, piece.last, kind))
    count = _offer_new(patch, piece, newborn, law)
    if origin.slot >= 0:
        place = places[origin.slot]
        square = (place[PLACE_X] - x) ** 2 + (place[PLACE_Y] - y) ** 2
        if is_curtailed and tail_reach > _REACH and square > reach + _REACH * place[PLACE_VARIANCE]:
            return 0
        if _pause(patch.rows, patch.objects[origin.slot], piece) > horizon:
            return 0
    alone = shrunk(core, law)
    mate_reach = bond_reach(1.0 / alone[W], law.bonding)
    near = list_near(patch, x, y, max(reach, mate_reach), BOND_SLACK)
    has_mates = near <= _MATES_OFFERED or rng.random() * near < _MATES_OFFERED
    if origin.mate != LONE and not has_mates:
        return 0
    least = (
        math.log(patch.offers[0].weight * variance + 1e-300) - _NEGLIGIBLE
        if near > 2
        else -math.inf
    )
    for k in range(near + 1):
        slot = patch.near[k] if k < near else origin.slot
        if slot < 0:
            break
        it, spread = patch.objects[slot], places[slot, PLACE_VARIANCE]
        pause = _pause(patch.rows, it, piece)
        if pause > horizon and not has_mates:
            continue
        square = (places[slot, PLACE_X] - x) ** 2 + (places[slot, PLACE_Y] - y) ** 2
        may_bind = has_mates and k < near and it.second == LONE and it.kind != stray
        if may_bind and square < mate_reach + BOND_SLACK * spread:
            weight = _bound_weight(patch, piece, slot, alone, newborn, law)
            count = add_offer(
                patch, count, _index(_NEW_MOLECULE), slot, _index(0), weight, piece.whole_odds
            )
        # The former owner comes last, however far it is.
        is_offered = k == near if slot == origin.slot else square <= reach + _REACH * spread
        longest = min(horizon, _LONGEST_PAUSE) if it.kind == stray and k < near else horizon
        if is_offered and 0 < pause <= longest:
            count = _offer_joining(patch, count, piece, slot, least if k < near else -math.inf, law)
    return count


@inlined
def _undoes(offer: Any, origin: _Owner) -> bool:
    """Whether an offer leaves the piece as it was."""
    is_alike = offer.slot < 0 or offer.wide == origin.wide
    return bool(offer.slot == origin.slot and offer.mate == origin.mate and is_alike)


@inner
def _bonds_with(patch: Patch, piece: _Piece, owner: _Owner, law: Law) -> float:
    """The factor on the bonds of an owner, if it is one that exists, were the piece to join it."""
    if owner.slot < 0 or patch.objects[owner.slot].partner == LONE:
        return 1.0
    it, sums = patch.objects[owner.slot], _sums(patch.rows[piece.start], piece, owner.wide)
    total = plus(sums_of(it.total), _growth(patch.rows, it, piece, sums, law))
    return bond_ratio(patch.objects, it, total, _index(LONE), law.bonding)


@inlined
def _draw_owner(
    patch: Patch, count: int, piece: _Piece, origin: _Owner, law: Law, rng: np.random.Generator
) -> tuple[_Owner, float]:
    """Draw among so many offers. Returns the owner, and the change of the log posterior.

    Another owner is accepted with min(1, b_new / b_old), b being `_bonds_with`. Most draws change
    nothing, which is why this factor is not among the weights.
    """
    if count == 0:
        return origin, 0.0
    offer = patch.offers[draw_offer(patch, count, rng)]
    if _undoes(offer, origin):
        return origin, 0.0
    owner, former = _Owner(offer.slot, offer.mate, offer.wide), 0.0
    old, new = _bonds_with(patch, piece, origin, law), _bonds_with(patch, piece, owner, law)
    if new < old and rng.random() * old > new:
        return origin, 0.0
    for k in range(count):
        if _undoes(patch.offers[k], origin):
            former = patch.offers[k].weight / patch.offers[k].odds
    if owner.slot < 0 and owner.mate == LONE:  # alone, a piece says nothing of its errors
        wide = WIDE_ROW * (owner.slot != CLUTTER and rng.random() < law.tail_share)
        wide += WIDE_BURST * (law.pulled > 0.0 and rng.random() < law.wide_share)
        owner = _Owner(owner.slot, owner.mate, _index(wide & piece.free))
    return owner, math.log(offer.weight / offer.odds * new / (former * old))


@inlined
def _join(patch: Patch, piece: _Piece, slot: int, wide: int, is_back: bool, law: Law) -> None:
    """Give the piece to an object. If it `is_back` as it was, its links still hold."""
    rows, it, row = patch.rows, patch.objects[slot], patch.rows[piece.start]
    row.tail = piece.fixed | wide
    growth = _growth(rows, it, piece, _sums(row, piece, wide), law)
    set_total(it, patch.places[slot], plus(sums_of(it.total), growth))
    if is_back:
        it.head = piece.start
    end = piece.end
    while it.head != piece.start:
        push(rows, end, it, slot)
        end = rows[end].back


@inlined
def _hand_over(patch: Patch, piece: _Piece, law: Law, rng: np.random.Generator) -> float:
    """Draw anew the owner of a piece. Returns the change of the log posterior."""
    if _is_pinned(patch, piece):
        return 0.0
    origin, kind = _release(patch, piece, law)
    if kind < 0:
        kind = draw_class(law, rng)
    count = _list_offers(patch, piece, origin, kind, law, rng)
    (slot, mate, wide), change = _draw_owner(patch, count, piece, origin, law, rng)
    if slot == CLUTTER:
        row = patch.rows[piece.start]
        row.owner, row.tail = CLUTTER, piece.fixed | wide
        return change
    is_back = slot >= 0 and slot == origin.slot and wide == origin.wide
    if slot < CLUTTER:
        slot = open_slot(patch, kind if slot == _NEW_MOLECULE else len(law.shares), law)
        if mate != LONE:
            tie(patch, slot, mate)
    _join(patch, piece, slot, wide, is_back, law)
    return change


@inlined
def _piece(
    rows: np.ndarray, start: int, end: int, odds: tuple[float, float, float], law: Law
) -> _Piece:
    row = rows[start]
    sums = row_sums(row, row.tail) if end == start else sums_of(row.rest)
    if start != end and end != row.end:
        sums = minus(sums, sums_of(rows[rows[end].next].rest))
    free = _index(WIDE_ROW * (end == start) + WIDE_BURST * (law.pulled > 0.0))
    return _Piece(
        start, end, row.frame, rows[end].last, end == start, free, row.tail & ~free, sums, *odds
    )


@inlined
def _pick_end(patch: Patch, i: int, source: Any, u: float) -> int:
    """The last row of a piece from row i, or −1 for none, given a uniform draw."""
    row, parts = patch.rows[i], _PART_ODDS * source.rest_odds
    if row.owner == CLUTTER:
        return i if u >= parts and u - parts < (1.0 - parts) * source.whole_odds else -1
    if u >= parts:
        is_whole = burst_before(patch.objects[row.owner], row.frame)[ROWS] == 0.0
        odds = source.whole_odds if is_whole else source.rest_odds
        return row.end if u - parts < (1.0 - parts) * odds else -1
    end, size = i, 1
    while end != row.end and u * (size + 1) < parts:
        end, size = patch.rows[end].next, size + 1
    return end if end != row.end else -1


@inlined
def offer_pieces(patch: Patch, i: int, source: Any, law: Law, rng: np.random.Generator) -> float:
    """Now and then hand over some rows from row i on, and then that row alone.

    `source` is its row in the field's table. Returns the change of the log posterior.
    """
    change, parts = 0.0, _PART_ODDS * source.rest_odds
    for turn in range(2):
        if turn == 0:
            end = _pick_end(patch, i, source, rng.random())
        else:
            end = i if rng.random() < source.single_odds else -1
        if end >= 0:
            size, at = 1, i
            while at != end:
                size, at = size + 1, patch.rows[at].next
            whole, rest = (1.0 - parts) * source.whole_odds, (1.0 - parts) * source.rest_odds
            odds = (1.0, 1.0, 1.0) if turn else (whole, rest, parts / (size * (size + 1)))
            change += _hand_over(patch, _piece(patch.rows, i, end, odds, law), law, rng)
    return change
