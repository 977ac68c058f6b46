"""Gather strays into a new molecule, or scatter a molecule into strays.

A DNA-PAINT site is seen dozens of times or not at all, so it can neither grow from one burst nor
dwindle to one. This move makes or ends it whole. Its pieces are *visits*: the rows of an object up
to a pause of more than `_VISIT_PAUSE` frames. A visit is *loose* if it is a whole stray, or
clutter. The move leaves the visits as they are. In their records, `share` is the weight when loose.
An object's `head` is its first visit.
"""

import math
from typing import Any

import numpy as np

from fluorobayes.molecules.partition._kernels import (
    CLUTTER,
    EMPTY,
    LONE,
    STRAY_PAUSE_FRAMES,
    WIDE_BURST,
    WIDE_ROW,
    Law,
    Sums,
    agreement,
    are_near,
    inlined,
    inner,
    place_burst,
    plus,
    row_sums,
    scaled,
    shrunk,
    sums_of,
)
from fluorobayes.molecules.partition._patch import COMPLEXES, SLOTS, Patch, close_slot, open_slot
from fluorobayes.molecules.partition._spells import (
    LAST,
    LIT,
    NO_LOGS,
    Logs,
    draw_kind,
    keep_logs,
    log_due,
    log_gap,
    log_mixed,
    log_spell,
    with_gap,
    with_logs,
    with_spell,
)

_VISIT_PAUSE = 2 * STRAY_PAUSE_FRAMES
_ATTEMPTS_PER_VISIT = 0.2
# Squared distance from the anchor, in standard deviations, within which visits are offered.
_REACH = 40.0
# Molecules of many more visits than this are beyond doubt, and are seldom offered their end.
_DOUBTFUL_VISITS = 30.0
_CENTRING_ROUNDS = 4
_LEAST_CHANCE = 1e-3


@inner
def _clutter_weight(rows: np.ndarray, visit: Any, law: Law) -> float:
    """Only one row, of the narrow kind, may be clutter, which has no prior on its kind."""
    row = rows[visit.row]
    is_single = row.next < 0 and not row.tail & WIDE_ROW
    return float(row.clutter / (1.0 - law.tail_share)) if is_single else 0.0


@inner
def _find_visits(patch: Patch, row_count: int, visits: np.ndarray) -> int:
    """Link the rows of each visit, and the visits of each object."""
    rows, objects, count = patch.rows, patch.objects, 0
    for slot in range(patch.tally[SLOTS]):
        objects[slot].last = -1
    for i in range(row_count):
        row, before = rows[i], -1
        if row.owner == CLUTTER:
            row.tail &= WIDE_BURST
        else:
            before, objects[row.owner].last = objects[row.owner].last, i
        row.next = -1
        if before >= 0 and row.frame - rows[before].last - 1 <= _VISIT_PAUSE:
            rows[before].next, row.end = i, rows[before].end
        else:
            row.end, count = count, count + 1
            visit = visits[row.end]
            visit.frame, visit.owner, visit.row, visit.next = row.frame, row.owner, i, -1
            if before >= 0:
                visits[rows[before].end].next = row.end
            elif row.owner != CLUTTER:
                objects[row.owner].head = row.end
        visits[row.end].last = row.last
    return count


@inner
def _weigh_visits(rows: np.ndarray, visits: np.ndarray, law: Law) -> None:
    """Store what each visit says of a position, the chance of its frames, and its loose weight."""
    spells, stray = law.spells, len(law.shares)
    for visit in visits:
        total, burst, logs, i, opened = EMPTY, EMPTY, NO_LOGS, visit.row, visit.frame
        while i >= 0:
            row = rows[i]
            burst, i = plus(burst, row_sums(row, row.tail)), row.next
            if i < 0 or rows[i].frame > row.last + 1:
                total, burst = plus(total, shrunk(burst, law)), EMPTY
                logs = with_spell(logs, spells, LIT, row.last - opened + 1)
                if i >= 0:
                    logs, opened = with_gap(logs, spells, row.last, rows[i].frame), rows[i].frame
        place_burst(visit, total)
        keep_logs(visit.logs, logs)
        log = logs[stray] + log_gap(spells, np.int64(0), visit.frame, stray)
        log += log_spell(spells, LAST, law.frame_count - visit.last, stray)
        visit.share = rows[visit.row].stray * math.exp(log) + 1e-300
        visit.share += _clutter_weight(rows, visit, law)
        visit.local_intensity = rows[visit.row].local_intensity


@inlined
def _is_loose(patch: Patch, visits: np.ndarray, k: int, law: Law) -> bool:
    if visits[k].owner == CLUTTER:
        return True
    it = patch.objects[visits[k].owner]
    return bool(it.kind == len(law.shares) and it.head == k and visits[k].next < 0)


@inlined
def _odds(visit: Any, centre: Sums, log_rate: float) -> float:
    """The odds that a visit is of a site of the faintest class at the centre, rather than loose."""
    factor, exponent = agreement(centre, sums_of(visit.sums))
    odds = factor * math.exp(exponent + log_rate + visit.logs[0]) / visit.share
    return float(min(odds, 1e100))


@inner
def _allocate(
    visits: np.ndarray,
    offered: np.ndarray,
    anchor: int,
    draw: bool,
    law: Law,
    rng: np.random.Generator,
) -> float:
    """The log chance of proposing which visits join the anchor, as their `side` says.

    That is drawn first if `draw`. The centre is found by a few rounds of soft clustering.
    """
    fixed = visits[anchor]
    centre, faintest = sums_of(fixed.sums), np.int64(0)
    log_rate = log_due(law.spells, np.int64(1), np.int64(4 * _VISIT_PAUSE), faintest)
    log_rate += log_spell(law.spells, LAST, np.int64(_VISIT_PAUSE), faintest)
    for _ in range(_CENTRING_ROUNDS):
        moved = sums_of(fixed.sums)
        for k in offered:
            if k != anchor:
                share = 1.0 - 1.0 / (1.0 + _odds(visits[k], centre, log_rate))
                moved = plus(moved, scaled(sums_of(visits[k].sums), share, share))
        centre = moved
    log, free_from = 0.0, 0
    for k in offered:
        visit = visits[k]
        is_clear = visit.last + _VISIT_PAUSE + 1 < fixed.frame or k > anchor
        if k != anchor and is_clear and visit.frame >= free_from:
            odds = _odds(visit, centre, log_rate)
            chance = _LEAST_CHANCE + (1.0 - 2.0 * _LEAST_CHANCE) * odds / (1.0 + odds)
            if draw:
                visit.side = rng.random() < chance
            log += math.log(chance if visit.side else 1.0 - chance)
        if visit.side:
            free_from = visit.last + _VISIT_PAUSE + 2
    return log


@inner
def _gain(visits: np.ndarray, chosen: np.ndarray, law: Law) -> tuple[float, Logs]:
    """The log weight of some visits as one molecule, over that of all of them loose.

    It lacks the molecule's intensity, and is summed over the classes, whose `Logs` come with it.
    """
    log, total, logs, passed = 0.0, EMPTY, NO_LOGS, np.int64(0)
    product = visits[chosen[0]].local_intensity
    for k in chosen:
        visit = visits[k]
        factor, exponent = agreement(total, sums_of(visit.sums))
        log, product = log + exponent, product * factor / visit.share
        if not 1e-5 < product < 1e5:
            log, product = log + math.log(product), 1.0
        logs = with_logs(with_gap(logs, law.spells, passed, visit.frame), visit.logs)
        total, passed = plus(total, sums_of(visit.sums)), visit.last
    logs = with_spell(logs, law.spells, LAST, law.frame_count - passed)
    return log + math.log(product) + log_mixed(logs, law.shares), logs


@inner
def _offer_chance(visit_count: int) -> float:
    return 1.0 if visit_count <= _DOUBTFUL_VISITS else (_DOUBTFUL_VISITS / visit_count) ** 3


@inner
def _log_loose_share(rows: np.ndarray, visit: Any, law: Law) -> float:
    """The log of the share of a loose visit's weight that its being clutter, or a stray, has."""
    clutter = _clutter_weight(rows, visit, law) / visit.share
    return math.log(clutter if visit.owner == CLUTTER else 1.0 - clutter)


@inner
def _list_offered(patch: Patch, visits: np.ndarray, room: np.ndarray, anchor: int, law: Law) -> int:
    """List the visits near the anchor that are loose or its owner's, which get their `side`."""
    count, slot = 0, visits[anchor].owner
    for k in range(len(visits)):
        if are_near(visits[anchor], visits[k], _REACH):
            is_own = k == anchor or (slot != CLUTTER and visits[k].owner == slot)
            if is_own or _is_loose(patch, visits, k, law):
                visits[k].side, room[count] = is_own, k
                count += 1
    return count


@inner
def _gather(
    patch: Patch,
    visits: np.ndarray,
    room: np.ndarray,
    anchor: int,
    law: Law,
    rng: np.random.Generator,
) -> float:
    """Try to make a molecule about a loose visit. Returns the change of the log posterior.

    With G the posterior of the molecule over that of its visits loose, q the chance of choosing
    those, and a that of offering it its end, this is accepted with min(1, G·a/q).
    """
    offered, size = room[: _list_offered(patch, visits, room, anchor, law)], 0
    proposal = _allocate(visits, offered, anchor, np.bool_(True), law, rng)
    for k in offered:
        room[size] = k
        size += visits[k].side
    gain, logs = _gain(visits, room[:size], law)
    gain += math.log(patch.intensity[min(patch.tally[COMPLEXES], 1)])
    if not math.log(rng.random()) < gain + math.log(_offer_chance(size)) - proposal:
        return 0.0
    slot = open_slot(patch, draw_kind(logs, law.shares, rng), law)
    it = patch.objects[slot]
    for at in range(size - 1, -1, -1):
        visit = visits[room[at]]
        gain -= _log_loose_share(patch.rows, visit, law)
        if visit.owner != CLUTTER:
            close_slot(patch, visit.owner, law)
        visit.owner, visit.next, it.head = slot, it.head, room[at]
    return gain


@inner
def _scatter(
    patch: Patch,
    visits: np.ndarray,
    room: np.ndarray,
    anchor: int,
    law: Law,
    rng: np.random.Generator,
) -> float:
    """Try to end the anchor's molecule: the reverse of `_gather`, accepted with min(1, q/(G·a))."""
    slot, stray = visits[anchor].owner, len(law.shares)
    it, size = patch.objects[slot], 0
    if it.kind == stray or it.partner != LONE:
        return 0.0
    k, is_offered = it.head, rng.random()
    while k >= 0:
        room[size], size = k, size + 1
        if is_offered > _offer_chance(size) or not are_near(visits[anchor], visits[k], _REACH):
            return 0.0
        k = visits[k].next
    gain = _gain(visits, room[:size], law)[0]
    gain += math.log(patch.intensity[min(patch.tally[COMPLEXES] - 1, 1)])
    needed = math.log(rng.random()) + gain + math.log(_offer_chance(size))
    if not needed < 0.0:
        return 0.0
    offered = room[: _list_offered(patch, visits, room, anchor, law)]
    if not needed < _allocate(visits, offered, anchor, np.bool_(False), law, rng):
        return 0.0
    close_slot(patch, slot, law)
    for k in offered:
        visit = visits[k]
        if visit.side:
            visit.owner, visit.next = CLUTTER, -1
            if rng.random() * visit.share >= _clutter_weight(patch.rows, visit, law):
                visit.owner = open_slot(patch, stray, law)
                patch.objects[visit.owner].head = k
            gain -= _log_loose_share(patch.rows, visit, law)
    return -gain


@inner
def pass_visits(
    patch: Patch,
    row_count: int,
    visits: np.ndarray,
    room: np.ndarray,
    law: Law,
    rng: np.random.Generator,
) -> float:
    """Attempt gatherings and scatterings. Here a row's `end` is its visit."""
    visits, change = visits[: _find_visits(patch, row_count, visits)], 0.0
    _weigh_visits(patch.rows, visits, law)
    for _ in range(int(len(visits) * _ATTEMPTS_PER_VISIT + rng.random())):
        anchor = int(rng.random() * len(visits))
        if _is_loose(patch, visits, anchor, law):
            change += _gather(patch, visits, room, anchor, law, rng)
        else:
            change += _scatter(patch, visits, room, anchor, law, rng)
    for i in range(row_count):
        patch.rows[i].owner = visits[patch.rows[i].end].owner
    return change
