"""Gather strays into a new molecule, or scatter a molecule into strays.

A DNA-PAINT site is seen dozens of times or not at all, so it can neither grow from one burst nor
dwindle to one. This move makes or ends it whole. Its pieces are *visits*: the rows of an object up
to a pause of more than `_VISIT_PAUSE` frames. A visit is *loose* if it is a whole stray, or
clutter. The move leaves the visits as they are. In their records, `next` is the first row, and
`share` the weight when loose.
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
    WIDE_BURST,
    WIDE_ROW,
    Chances,
    Law,
    Sums,
    agreement,
    chances_of,
    dot,
    forward,
    inner,
    keep_sums,
    normalized,
    plus,
    row_sums,
    scaled,
    shrunk,
    sums_of,
    through,
)
from fluorobayes.molecules.partition._patch import COMPLEXES, SLOTS, Patch, close_slot, open_slot

_VISIT_PAUSE = 2 * STRAY_PAUSE_FRAMES
_ATTEMPTS_PER_VISIT = 0.2
# Squared distance from the anchor, in standard deviations, within which visits are offered.
_REACH = 40.0
# Molecules of many more visits than this are beyond doubt, and are seldom offered their end.
_DOUBTFUL_VISITS = 30.0
_CENTRING_ROUNDS = 4
_LEAST_CHANCE = 1e-3


@inner
def _seen(
    rows: np.ndarray, visit: Any, past: Chances, passed: int, powers: np.ndarray
) -> tuple[float, Chances]:
    """The log chance of a visit's frames after the frame `passed`, and the forward message."""
    log, product, i = 0.0, 1.0, visit.next
    while i >= 0:
        past = through(past, powers, passed, rows[i].frame, rows[i].last)
        product, past = product * dot(past, ONES), normalized(past)
        if product < 1e-100:
            log, product = log + math.log(product), 1.0
        passed, i = rows[i].last, rows[i].next
    return log + math.log(product), past


@inner
def _clutter_weight(rows: np.ndarray, visit: Any, law: Law) -> float:
    """Only one row, of the narrow kind, may be clutter, which has no prior on its kind."""
    row = rows[visit.next]
    is_single = row.next < 0 and not row.tail & WIDE_ROW
    return float(row.clutter / (1.0 - law.tail_share)) if is_single else 0.0


@inner
def _find_visits(patch: Patch, row_count: int, visits: np.ndarray, law: Law) -> int:
    """Link the rows of each visit. An object's `head` becomes its number of visits."""
    rows, objects, count = patch.rows, patch.objects, 0
    for slot in range(patch.tally[SLOTS]):
        objects[slot].head, objects[slot].last = 0, -1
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
            visit.frame, visit.owner, visit.next = row.frame, row.owner, i
            if row.owner != CLUTTER:
                objects[row.owner].head += 1
        visits[row.end].last = row.last
    stray = len(law.ladder)
    for k in range(count):
        visit = visits[k]
        total, burst, i = EMPTY, EMPTY, visit.next
        while i >= 0:
            burst, following = plus(burst, row_sums(rows[i], rows[i].tail)), rows[i].next
            if following < 0 or rows[following].frame > rows[i].last + 1:
                total, burst = plus(total, shrunk(burst, law)), EMPTY
            i = following
        keep_sums(visit.sums, total)
        powers = law.powers[stray]
        log, past = _seen(rows, visit, chances_of(law.starts[stray]), np.int64(0), powers)
        gone = dot(forward(past, powers[0], law.frame_count - visit.last), ONES)
        visit.share = rows[visit.next].stray * math.exp(log) * gone + 1e-300
        visit.share += _clutter_weight(rows, visit, law)
        visit.local_intensity = -1.0
    return count


@inner
def _is_loose(patch: Patch, visit: Any, law: Law) -> bool:
    if visit.owner == CLUTTER:
        return True
    it = patch.objects[visit.owner]
    return bool(it.kind == len(law.ladder) and it.head == 1)


@inner
def _odds(rows: np.ndarray, visit: Any, centre: Sums, law: Law) -> float:
    """The odds that a visit is of a site of the faintest class at the centre, rather than loose.

    What timing says of that is kept in the visit's `local_intensity`.
    """
    if visit.local_intensity < 0.0:
        powers = law.powers[0]
        waiting = normalized(forward(chances_of(law.starts[0]), powers[0], _VISIT_PAUSE))
        log, past = _seen(rows, visit, waiting, visit.frame - 1, powers)
        chance = math.exp(log) * dot(forward(past, powers[0], _VISIT_PAUSE), ONES)
        visit.local_intensity = min(chance / visit.share, 1e100)
    factor, exponent = agreement(centre, sums_of(visit.sums))
    return float(visit.local_intensity * factor * math.exp(exponent))


@inner
def _allocate(
    rows: np.ndarray,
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
    centre = sums_of(fixed.sums)
    for _ in range(_CENTRING_ROUNDS):
        moved = sums_of(fixed.sums)
        for k in offered:
            if k != anchor:
                share = 1.0 - 1.0 / (1.0 + _odds(rows, visits[k], centre, law))
                moved = plus(moved, scaled(sums_of(visits[k].sums), share, share))
        centre = moved
    log, free_from = 0.0, 0
    for k in offered:
        visit = visits[k]
        is_clear = visit.last + _VISIT_PAUSE + 1 < fixed.frame or k > anchor
        if k != anchor and is_clear and visit.frame >= free_from:
            odds = _odds(rows, visit, centre, law)
            chance = _LEAST_CHANCE + (1.0 - 2.0 * _LEAST_CHANCE) * odds / (1.0 + odds)
            if draw:
                visit.side = rng.random() < chance
            log += math.log(chance if visit.side else 1.0 - chance)
        if visit.side:
            free_from = visit.last + _VISIT_PAUSE + 2
    return log


@inner
def _gain(
    rows: np.ndarray, visits: np.ndarray, offered: np.ndarray, law: Law, rng: np.random.Generator
) -> tuple[float, int]:
    """The log weight of the chosen visits as one molecule, over that of all of them loose.

    It is summed over the classes, of which one is drawn, and lacks the molecule's intensity.
    """
    top, summed, below, chosen = -math.inf, 0.0, 0.0, 0
    for kind in range(len(law.ladder)):
        log, past, passed = 0.0, chances_of(law.starts[kind]), np.int64(0)
        for k in offered:
            if visits[k].side:
                more, past = _seen(rows, visits[k], past, passed, law.powers[kind])
                log, passed = log + more, visits[k].last
        log += math.log(dot(forward(past, law.powers[kind, 0], law.frame_count - passed), ONES))
        weight, below = law.ladder[kind] - below, law.ladder[kind]
        if log > top:
            top, summed = log, summed * math.exp(top - log)
        weight *= math.exp(log - top)
        summed += weight
        if kind > 0 and rng.random() * summed < weight:
            chosen = kind
    log, total, is_first = top + math.log(summed), EMPTY, True
    for k in offered:
        visit = visits[k]
        if visit.side:
            factor, exponent = agreement(total, sums_of(visit.sums))
            factor *= rows[visit.next].local_intensity if is_first else 1.0
            log += exponent + math.log(factor / visit.share)
            total, is_first = plus(total, sums_of(visit.sums)), False
    return log, chosen


@inner
def _offer_chance(visit_count: int) -> float:
    return min(1.0, _DOUBTFUL_VISITS / visit_count) ** 3


@inner
def _log_loose_share(rows: np.ndarray, visit: Any, law: Law) -> float:
    """The log of the share of a loose visit's weight that its being clutter, or a stray, has."""
    clutter = _clutter_weight(rows, visit, law) / visit.share
    return math.log(clutter if visit.owner == CLUTTER else 1.0 - clutter)


@inner
def _gather_or_scatter(
    patch: Patch,
    visits: np.ndarray,
    room: np.ndarray,
    anchor: int,
    law: Law,
    rng: np.random.Generator,
) -> float:
    """One attempt. Returns the change of the log posterior.

    With G the posterior of the molecule over that of its visits loose, q the chance of choosing
    those, and a that of offering it its end, a gathering is accepted with min(1, G·a/q) and a
    scattering with min(1, q/(G·a)).
    """
    rows, objects, stray = patch.rows, patch.objects, len(law.ladder)
    gathering, slot = _is_loose(patch, visits[anchor], law), visits[anchor].owner
    if not gathering:
        it = objects[slot]
        if it.kind == stray or it.partner != LONE or rng.random() > _offer_chance(it.head):
            return 0.0
    count, centre = 0, sums_of(visits[anchor].sums)
    for k in range(len(visits)):
        is_own = k == anchor if gathering else visits[k].owner == slot
        if is_own or _is_loose(patch, visits[k], law):
            if agreement(centre, sums_of(visits[k].sums))[1] > -_REACH / 2:
                visits[k].side, room[count] = is_own, k
                count += 1
            elif is_own:
                return 0.0
    offered, size = room[:count], 0
    proposal = _allocate(rows, visits, offered, anchor, gathering, law, rng)
    for k in offered:
        size += visits[k].side
    gain, kind = _gain(rows, visits, offered, law, rng)
    gain += math.log(patch.intensity[min(patch.tally[COMPLEXES] - (not gathering), 1)])
    log_ratio = gain + math.log(_offer_chance(size)) - proposal
    if not math.log(rng.random()) < (log_ratio if gathering else -log_ratio):
        return 0.0

    if gathering:
        slot = open_slot(patch, kind, law)
        objects[slot].head = size
    else:
        close_slot(patch, slot, law)
    for k in offered:
        visit = visits[k]
        if not visit.side:
            continue
        if gathering:
            gain -= _log_loose_share(rows, visit, law)
            if visit.owner != CLUTTER:
                close_slot(patch, visit.owner, law)
            visit.owner = slot
        else:
            visit.owner = CLUTTER
            if rng.random() * visit.share >= _clutter_weight(rows, visit, law):
                visit.owner = open_slot(patch, stray, law)
                objects[visit.owner].head = 1
            gain -= _log_loose_share(rows, visit, law)
    return gain if gathering else -gain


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
    count, change = _find_visits(patch, row_count, visits, law), 0.0
    for _ in range(int(count * _ATTEMPTS_PER_VISIT + rng.random())):
        anchor = int(rng.random() * count)
        change += _gather_or_scatter(patch, visits[:count], room, anchor, law, rng)
    for i in range(row_count):
        patch.rows[i].owner = visits[patch.rows[i].end].owner
    return change
