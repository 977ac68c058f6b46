"""Gather strays into a new molecule, or scatter a molecule into strays.

A DNA-PAINT site is seen dozens of times or not at all, so it can neither grow from one burst nor
dwindle to one. This move makes or ends it whole.
"""

import math
from typing import Any

import numpy as np

from fluorobayes.molecules.partition._kernels import (
    CLUTTER,
    EMPTY,
    LONE,
    Law,
    Sums,
    agreement,
    inlined,
    inner,
    plus,
    quick_exp,
    scaled,
    sums_of,
)
from fluorobayes.molecules.partition._patch import COMPLEXES, Patch, close_slot, open_slot
from fluorobayes.molecules.partition._spells import (
    LAST,
    NO_LOGS,
    Logs,
    draw_kind,
    log_due,
    log_mixed,
    log_spell,
    with_gap,
    with_logs,
    with_spell,
)
from fluorobayes.molecules.partition._visits import are_near, is_loose, let_go, take_up

_ATTEMPTS_PER_VISIT = 0.2
# Squared distance from the anchor, in standard deviations, within which visits are offered.
_REACH = 40.0
# Molecules of many more visits than this are beyond doubt, and are seldom offered their end.
_DOUBTFUL_VISITS = 30.0
_CENTRING_ROUNDS = 4
# So long after a burst, a site no longer flickers.
_SETTLED_FRAMES = 32
_LEAST_CHANCE = 1e-3


@inlined
def _odds(visit: Any, centre: Sums, log_rate: float) -> float:
    """The odds that a visit is of a site of the faintest class at the centre, rather than loose."""
    factor, exponent = agreement(centre, sums_of(visit.sums))
    odds = factor * quick_exp(exponent + log_rate + visit.logs[0]) / visit.loose
    return float(min(odds, 1e100))


@inner
def _allocate(
    visits: np.ndarray,
    offered: np.ndarray,
    anchor: int,
    flicker: int,
    draw: bool,
    law: Law,
    rng: np.random.Generator,
) -> float:
    """The log chance of proposing which visits join the anchor, as their `side` says.

    That is drawn first if `draw`. The centre is found by a few rounds of soft clustering.
    """
    fixed = visits[anchor]
    centre, faintest = sums_of(fixed.sums), np.int64(0)
    log_rate = log_due(law.spells, np.int64(1), np.int64(_SETTLED_FRAMES), faintest)
    log_rate += log_spell(law.spells, LAST, np.int64(_SETTLED_FRAMES), faintest)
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
        is_clear = visit.last + flicker + 1 < fixed.frame or k > anchor
        if k != anchor and is_clear and visit.frame >= free_from:
            odds = _odds(visit, centre, log_rate)
            chance = _LEAST_CHANCE + (1.0 - 2.0 * _LEAST_CHANCE) * odds / (1.0 + odds)
            if draw:
                visit.side = rng.random() < chance
            log += math.log(chance if visit.side else 1.0 - chance)
        if visit.side:
            free_from = visit.last + flicker + 2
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
        log, product = log + exponent, product * factor / visit.loose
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
def _list_offered(patch: Patch, visits: np.ndarray, anchor: int, law: Law) -> int:
    """List the visits near the anchor that are loose or its owner's, which get their `side`."""
    count, slot, room = 0, visits[anchor].owner, patch.near
    for k in range(len(visits)):
        if are_near(visits[anchor], visits[k], _REACH):
            is_own = k == anchor or (slot != CLUTTER and visits[k].owner == slot)
            if is_own or is_loose(patch, visits, k, law):
                visits[k].side, room[count] = is_own, k
                count += 1
    return count


@inner
def _gather(
    patch: Patch,
    visits: np.ndarray,
    anchor: int,
    flicker: int,
    law: Law,
    rng: np.random.Generator,
) -> float:
    """Try to make a molecule about a loose visit. Returns the change of the log posterior.

    With G the posterior of the molecule over that of its visits loose, q the chance of choosing
    those, and a that of offering it its end, this is accepted with min(1, G·a/q).
    """
    room = patch.near
    offered, size = room[: _list_offered(patch, visits, anchor, law)], 0
    proposal = _allocate(visits, offered, anchor, flicker, np.bool_(True), law, rng)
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
        gain += take_up(patch, visit, law)
        visit.owner, visit.next, it.head = slot, it.head, room[at]
    return gain


@inner
def _scatter(
    patch: Patch,
    visits: np.ndarray,
    anchor: int,
    flicker: int,
    law: Law,
    rng: np.random.Generator,
) -> float:
    """Try to end the anchor's molecule: the reverse of `_gather`, accepted with min(1, q/(G·a))."""
    slot, stray, room = visits[anchor].owner, len(law.shares), patch.near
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
    offered = room[: _list_offered(patch, visits, anchor, law)]
    if not needed < _allocate(visits, offered, anchor, flicker, np.bool_(False), law, rng):
        return 0.0
    close_slot(patch, slot, law)
    for k in offered:
        if visits[k].side:
            gain -= let_go(patch, visits, k, law, rng)
    return -gain


@inner
def gather_and_scatter(
    patch: Patch, visits: np.ndarray, flicker: int, law: Law, rng: np.random.Generator
) -> float:
    """Make some attempts. Returns the change of the log posterior."""
    change = 0.0
    for _ in range(int(len(visits) * _ATTEMPTS_PER_VISIT + rng.random())):
        anchor = int(rng.random() * len(visits))
        if is_loose(patch, visits, anchor, law):
            change += _gather(patch, visits, anchor, flicker, law, rng)
        else:
            change += _scatter(patch, visits, anchor, flicker, law, rng)
    return change
