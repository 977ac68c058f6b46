"""Split one molecule's visits between two, or merge two molecules.

Two nearby visits are picked. If they have one owner, the others follow one or the other in order of
time, by where they lie and by which molecule is due to blink (Dahl's sequential allocation).
The first half keeps the molecule's bonds, and the second may be bound to the first.
"""

import math

import numpy as np

from fluorobayes.molecules.partition._kernels import (
    EMPTY,
    LONE,
    ROWS,
    Law,
    Sums,
    W,
    agreement,
    inlined,
    inner,
    keep_sums,
    minus,
    plus,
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
def _timings(visits: np.ndarray, members: np.ndarray, law: Law) -> tuple[Logs, Logs, Logs]:
    """The log chances of the frames of the first side, of the second, and of both as one."""
    spells, a, b, both = law.spells, NO_LOGS, NO_LOGS, NO_LOGS
    passed_a = passed_b = np.int64(0)
    for member in members:
        visit = visits[member]
        both = with_logs(with_gap(both, spells, max(passed_a, passed_b), visit.frame), visit.logs)
        if visit.side == _FIRST:
            a, passed_a = (
                with_logs(with_gap(a, spells, passed_a, visit.frame), visit.logs),
                visit.last,
            )
        else:
            b, passed_b = (
                with_logs(with_gap(b, spells, passed_b, visit.frame), visit.logs),
                visit.last,
            )
    return (
        with_spell(a, spells, LAST, law.frame_count - passed_a),
        with_spell(b, spells, LAST, law.frame_count - passed_b),
        with_spell(both, spells, LAST, law.frame_count - max(passed_a, passed_b)),
    )


@inner
def _side(visits: np.ndarray, members: np.ndarray, side: int) -> tuple[Sums, float]:
    """The total of the visits on one side, and the local intensity of the first."""
    total, local_intensity = EMPTY, 0.0
    for member in members:
        visit = visits[member]
        if visit.side == side:
            local_intensity = local_intensity if total[ROWS] > 0.5 else visit.local_intensity
            total = plus(total, sums_of(visit.sums))
    return total, local_intensity


@inner
def _bonding(
    patch: Patch, visits: np.ndarray, members: np.ndarray, one: int, two: int, law: Law
) -> tuple[tuple[Sums, Sums], float, float]:
    """The halves' totals, and what a split gains in the prior if the second is lone or bound."""
    objects, odds = patch.objects, law.bonding.odds
    total_a, local_a = _side(visits, members, np.int64(_FIRST))
    total_b, local_b = _side(visits, members, np.int64(_SECOND))
    local_intensity, both, bonds = visits[members[0]].local_intensity, plus(total_a, total_b), 0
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
def _odds(a: Sums, b: Sums, sums: Sums, log_timing: float, law: Law) -> float:
    """How much better a visit lies with b than with a. A busy class has more to gain."""
    factor_a, exponent_a = agreement(a, sums)
    factor_b, exponent_b = agreement(b, sums)
    busier = math.sqrt(b[W] / a[W]) if len(law.shares) > 1 else 1.0
    return busier * factor_b / factor_a * math.exp(min(exponent_b - exponent_a + log_timing, 200.0))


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
    a, b = sums_of(visits[anchors[0]].sums), sums_of(visits[anchors[1]].sums)
    for _ in range(1 + min(len(members) // 16, 4)):
        next_a, next_b = sums_of(visits[anchors[0]].sums), sums_of(visits[anchors[1]].sums)
        for member in members:
            if member != anchors[0] and member != anchors[1]:
                sums = sums_of(visits[member].sums)
                share = visits[member].share = 1.0 / (1.0 + _odds(a, b, sums, 0.0, law))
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
            odds = _odds(a, b, sums, due - log_due(law.spells, passed_a, visit.frame, kind), law)
            chance = _LEAST_CHANCE + (1.0 - 2.0 * _LEAST_CHANCE) / (1.0 + odds)
            if draw:
                visit.side = _FIRST if rng.random() < chance else _SECOND
            if visit.side == _FIRST:
                a, product = plus(a, sums), product * chance
            else:
                b, product = plus(b, sums), product * (1.0 - chance)
            if product < 1e-200:
                log, product = log + math.log(product), 1.0
        if visit.side == _FIRST:
            passed_a = visit.last
        else:
            passed_b = visit.last
    return log + math.log(product)


@inner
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
    logs_a, logs_b, logs = _timings(visits, members, law)
    (total_a, total_b), apart, together = _bonding(patch, visits, members, one, two, law)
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
