"""Split one molecule's visits between two, or merge two molecules.

Two nearby visits are picked. If they have one owner, the others follow one or the other in order of
time, by where they lie and by which molecule is due to blink (Dahl's sequential allocation).
The first half keeps the molecule's bonds, and the second may be bound to the first.
"""

import math
from typing import Any

import numpy as np

from fluorobayes.molecules.partition._kernels import (
    EMPTY,
    LONE,
    WX,
    WY,
    WZ,
    WZZ,
    Law,
    Sums,
    W,
    agreement,
    inlined,
    inner,
    keep_sums,
    minus,
    plus,
    quick_exp,
    scaled,
    sums_of,
)
from fluorobayes.molecules.partition._patch import (
    Patch,
    bond,
    chain_from,
    close_slot,
    open_slot,
    tie,
)
from fluorobayes.molecules.partition._spells import (
    LAST,
    NO_LOGS,
    Logs,
    draw_kind,
    log_due,
    log_mixed,
    with_gap,
    with_logs,
    with_spell,
)
from fluorobayes.molecules.partition._visits import are_near, is_of_molecule

_FIRST, _SECOND = 1, 2
_REACH = 40.0
_TRIES = 200
_LEAST_CHANCE = 1e-4


@inlined
def _timing(visits: np.ndarray, members: np.ndarray, law: Law) -> Logs:
    """The log chances of the frames of some visits, as one molecule."""
    logs, passed = NO_LOGS, np.int64(0)
    for member in members:
        visit = visits[member]
        logs = with_logs(with_gap(logs, law.spells, passed, visit.frame), visit.logs)
        passed = visit.last
    return with_spell(logs, law.spells, LAST, law.frame_count - passed)


@inlined
def _total(visits: np.ndarray, members: np.ndarray) -> Sums:
    total = EMPTY
    for member in members:
        total = plus(total, sums_of(visits[member].sums))
    return total


@inlined
def _sides(
    visits: np.ndarray, members: np.ndarray, room: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The members of the first side and of the second, in room for twice as many as there are."""
    one, two = room[: len(members)], room[len(members) :]
    firsts = seconds = np.uint64(0)
    for member in members:
        one[firsts] = two[seconds] = member
        firsts += np.uint64(visits[member].side == _FIRST)
        seconds += np.uint64(visits[member].side != _FIRST)
    return one[:firsts], two[:seconds]


@inlined
def _bonding(
    patch: Patch,
    visits: np.ndarray,
    sides: tuple[np.ndarray, np.ndarray],
    one: int,
    two: int,
    law: Law,
) -> tuple[tuple[Sums, Sums], float, float]:
    """The halves' totals, and what a split gains in the prior if the second is lone or bound."""
    objects, odds = patch.objects, law.bonding.odds
    total_a, local_a = _total(visits, sides[0]), visits[sides[0][0]].local_intensity
    total_b, local_b = _total(visits, sides[1]), visits[sides[1][0]].local_intensity
    local_intensity = local_a if sides[0][0] < sides[1][0] else local_b
    both, bonds = plus(total_a, total_b), 0
    shared = local_a * local_b / local_intensity
    for mate in (objects[one].partner, objects[one].second):
        if mate != LONE and mate != two:
            other, bonds = sums_of(objects[mate].total), bonds + 1
            shared *= bond(total_a, other, law.bonding) / bond(both, other, law.bonding)
            shared *= math.sqrt(local_intensity / local_a)
    together = 0.0
    if bonds < 2:
        is_bound = objects[two].partner == one
        size = chain_from(objects, two if is_bound else one)[0] - is_bound
        together = odds[size + 1] / odds[size] * bond(total_a, total_b, law.bonding)
        together /= math.sqrt(local_a * local_b)
    return (total_a, total_b), shared * patch.intensity[1], shared * together


@inlined
def _first_chance(a: Sums, b: Sums, visit: Any, log_timing: float, law: Law) -> float:
    """The chance that a visit lies with a rather than with b. A busy class has more to gain.

    This is the ratio of their `agreement`s, written with fewer divisions.
    """
    near_a, near_b = a[W] * (1.0 + a[W] * visit.variance), b[W] * (1.0 + b[W] * visit.variance)
    far_a = (a[WX] - a[W] * visit.x) ** 2 + (a[WY] - a[W] * visit.y) ** 2
    far_b = (b[WX] - b[W] * visit.x) ** 2 + (b[WY] - b[W] * visit.y) ** 2
    log = log_timing + 0.5 * (far_a * near_b - far_b * near_a) / (near_a * near_b)
    for_a, for_b = a[W] * a[W] * near_b, b[W] * b[W] * near_a
    if a[WZ] > 0.0:
        z, variance = visit.sums[WZZ] / visit.sums[WZ], 1.0 / visit.sums[WZ]
        log += 0.5 * (a[WZZ] / a[WZ] - z) ** 2 / (1.0 / a[WZ] + variance)
        log -= 0.5 * (b[WZZ] / b[WZ] - z) ** 2 / (1.0 / b[WZ] + variance)
    if len(law.shares) > 1:
        for_b *= math.sqrt(b[W] / a[W])
    return float(for_a / (for_a + for_b * quick_exp(min(log, 200.0))))


@inner
def _allocate(
    visits: np.ndarray,
    members: np.ndarray,
    anchors: tuple[int, int],
    draw: bool,
    law: Law,
    rng: np.random.Generator,
) -> float:
    """The log chance of proposing the visits' sides, which are drawn first if `draw`.

    Until its turn comes, a visit is divided between the sides by a few rounds of soft clustering,
    so that the first visits do not choose blindly.
    """
    for member in members[: len(members) * draw]:
        visits[member].luck = rng.random()
    a, b = sums_of(visits[anchors[0]].sums), sums_of(visits[anchors[1]].sums)
    for _ in range(1 + min(len(members) // 24, 4)):
        next_a, next_b = sums_of(visits[anchors[0]].sums), sums_of(visits[anchors[1]].sums)
        for member in members:
            if member != anchors[0] and member != anchors[1]:
                sums = sums_of(visits[member].sums)
                share = visits[member].share = _first_chance(a, b, visits[member], 0.0, law)
                next_a = plus(next_a, scaled(sums, share, share))
                next_b = plus(next_b, scaled(sums, 1.0 - share, 1.0 - share))
        a, b = next_a, next_b
    kind, passed_a, passed_b = len(law.shares) // 2, np.int64(0), np.int64(0)
    log, product = 0.0, 1.0
    for member in members:
        visit = visits[member]
        sums = sums_of(visit.sums)
        if member != anchors[0] and member != anchors[1]:
            a = minus(a, scaled(sums, visit.share, visit.share))
            b = minus(b, scaled(sums, 1.0 - visit.share, 1.0 - visit.share))
            due = log_due(law.spells, passed_b, visit.frame, kind)
            due -= log_due(law.spells, passed_a, visit.frame, kind)
            chance = _first_chance(a, b, visit, due, law)
            chance = _LEAST_CHANCE + (1.0 - 2.0 * _LEAST_CHANCE) * chance
            if draw:
                visit.side = _FIRST if visit.luck < chance else _SECOND
            first = 1.0 * (visit.side == _FIRST)  # a branch here could not be foreseen
            a, b = plus(a, scaled(sums, first, first)), plus(b, scaled(sums, 1 - first, 1 - first))
            product *= first * chance + (1.0 - first) * (1.0 - chance)
            if product < 1e-200:
                log, product = log + math.log(product), 1.0
        if visit.side == _FIRST:
            passed_a = visit.last
        else:
            passed_b = visit.last
    return log + math.log(product)


@inlined
def _split_or_merge(
    patch: Patch,
    visits: np.ndarray,
    flicker: int,
    anchors: tuple[int, int],
    law: Law,
    rng: np.random.Generator,
) -> float:
    """One attempt. Returns the change of the log posterior.

    With G the posterior of the two halves (lone or bound) over that of the whole, and q the chance
    of allocating the visits so, a split is accepted with min(1, G/q) and a merge with min(1, q/G).
    """
    objects, room = patch.objects, patch.near
    one, two = visits[anchors[0]].owner, visits[anchors[1]].owner
    splitting, are_bound = one == two, objects[two].partner == one and objects[two].second == LONE
    if not (splitting or are_bound or objects[two].partner == LONE):
        return 0.0
    a, b = objects[one].head, -1 if splitting else objects[two].head
    count, passed = 0, -1 - flicker
    while a >= 0 or b >= 0:
        if b < 0 or 0 <= a < b:
            member, side, a = a, _FIRST, visits[a].next
        else:
            member, side, b = b, _SECOND, visits[b].next
        if visits[member].frame <= passed + 1 + flicker:
            return 0.0
        visits[member].side, room[count], passed = side, member, visits[member].last
        count += 1
    members = room[:count]
    visits[anchors[1]].side = _SECOND

    proposal = _allocate(visits, members, anchors, splitting, law, rng) if splitting else 0.0
    sides = _sides(visits, members, room[count:])
    logs_a, logs_b = _timing(visits, sides[0], law), _timing(visits, sides[1], law)
    logs = _timing(visits, members, law)
    (total_a, total_b), apart, together = _bonding(patch, visits, sides, one, two, law)
    factor, exponent = agreement(total_a, total_b)
    gain = math.log((apart + together) / factor) - exponent - log_mixed(logs, law.shares)
    gain += log_mixed(logs_a, law.shares) + log_mixed(logs_b, law.shares)
    needed = math.log(rng.random())
    if splitting:
        if not needed < gain - proposal:
            return 0.0
        objects[one].kind = draw_kind(logs_a, law.shares, rng)
        two = open_slot(patch, draw_kind(logs_b, law.shares, rng), law)
        are_bound = rng.random() * (apart + together) < together
        if are_bound:
            tie(patch, one, two)
        keep_sums(objects[one].total, total_a)
        keep_sums(objects[two].total, total_b)
    else:
        if not needed < -gain:
            return 0.0
        if not needed < _allocate(visits, members, anchors, splitting, law, rng) - gain:
            return 0.0
        close_slot(patch, two, law)
        objects[one].kind, two = draw_kind(logs, law.shares, rng), one
        keep_sums(objects[one].total, plus(total_a, total_b))
    objects[one].head = objects[two].head = -1
    for k in range(count - 1, -1, -1):
        visit = visits[members[k]]
        visit.owner = one if visit.side == _FIRST else two
        visit.next, objects[visit.owner].head = objects[visit.owner].head, members[k]
    gain += math.log((together if are_bound else apart) / (apart + together))
    return gain if splitting else -gain


@inlined
def _second_anchor(visits: np.ndarray, i: int, rng: np.random.Generator) -> int:
    """A visit near visit i, or i if none is found. The choice is blind to their owners.

    Half are the next in time, since only those can be of one short-lived molecule.
    """
    count, u = len(visits), rng.random()
    for tried in range(1, min(count, _TRIES) + 1):
        j = i + tried if u < 0.25 else i - tried if u < 0.5 else int(rng.random() * count)
        if not 0 <= j < count:
            break
        if j != i and are_near(visits[i], visits[j], _REACH):
            return j
    return i


@inner
def split_and_merge(
    patch: Patch,
    visits: np.ndarray,
    flicker: int,
    attempts: float,
    law: Law,
    rng: np.random.Generator,
) -> float:
    """Make some attempts. Returns the change of the log posterior."""
    change = 0.0
    for _ in range(int(len(visits) * attempts + rng.random())):
        i = int(rng.random() * len(visits))
        if is_of_molecule(patch, visits[i], law):
            j = _second_anchor(visits, i, rng)
            if j != i and is_of_molecule(patch, visits[j], law):
                change += _split_or_merge(patch, visits, flicker, (i, j), law, rng)
    return change
