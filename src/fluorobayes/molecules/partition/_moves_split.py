"""Split one molecule's bursts between two, or merge two molecules.

Two nearby bursts are picked. If they have one owner, the others follow one or the other in order of
time, by where they lie and by which molecule is due to blink (Dahl's sequential allocation).
The first half keeps the molecule's bonds, and the second may be bound to the first.
"""

import math

import numpy as np

from fluorobayes.molecules.partition._kernels import (
    CLUTTER,
    EMPTY,
    LONE,
    ONES,
    ROWS,
    Law,
    Sums,
    W,
    agreement,
    chances_of,
    dot,
    forward,
    inner,
    keep_sums,
    minus,
    normalized,
    plus,
    row_sums,
    scaled,
    shrunk,
    sums_of,
    through,
)
from fluorobayes.molecules.partition._patch import (
    SLOTS,
    Patch,
    bond,
    chain_from,
    close_slot,
    open_slot,
    tie,
)

_FIRST, _SECOND, _BOTH = 1, 2, 3
_REACH = 40.0
_TRIES = 200
_LEAST_CHANCE = 1e-4


@inner
def _log_weight(bursts: np.ndarray, members: np.ndarray, sides: int, kind: int, law: Law) -> float:
    """The log weight, but for its intensity, of a molecule made of the bursts on these sides."""
    powers, past, total = law.powers[kind], chances_of(law.starts[kind]), EMPTY
    log, product, passed = 0.0, 1.0, np.int64(0)
    for member in members:
        burst = bursts[member]
        if burst.side & sides:
            factor, exponent = agreement(total, sums_of(burst.sums))
            past = through(past, powers, passed, burst.frame, burst.last)
            log, product = log + exponent, product * factor * dot(past, ONES)
            if not 1e-30 < product < 1e30:
                log, product = log + math.log(product), 1.0
            past, total, passed = normalized(past), plus(total, sums_of(burst.sums)), burst.last
    return log + math.log(product * dot(forward(past, powers[0], law.frame_count - passed), ONES))


@inner
def _any_class(
    bursts: np.ndarray, members: np.ndarray, sides: int, law: Law, rng: np.random.Generator
) -> tuple[float, int]:
    """That log weight summed over the classes, and a draw of the class."""
    top, total, below, chosen = -math.inf, 0.0, 0.0, 0
    for kind in range(len(law.ladder)):
        log = _log_weight(bursts, members, sides, kind, law)
        weight, below = law.ladder[kind] - below, law.ladder[kind]
        if log > top:
            top, total = log, total * math.exp(top - log)
        weight *= math.exp(log - top)
        total += weight
        if kind > 0 and rng.random() * total < weight:
            chosen = kind
    return top + math.log(total), chosen


@inner
def _side(bursts: np.ndarray, members: np.ndarray, side: int) -> tuple[Sums, float]:
    """The total of the bursts on one side, and the local intensity of the first."""
    total, local_intensity = EMPTY, 0.0
    for member in members:
        burst = bursts[member]
        if burst.side == side:
            local_intensity = local_intensity if total[ROWS] > 0.5 else burst.local_intensity
            total = plus(total, sums_of(burst.sums))
    return total, local_intensity


@inner
def _bonding(
    patch: Patch, bursts: np.ndarray, members: np.ndarray, one: int, two: int, law: Law
) -> tuple[tuple[Sums, Sums], float, float]:
    """The halves' totals, and what a split gains in the prior if the second is lone or bound."""
    objects, odds = patch.objects, law.bonding.odds
    total_a, local_a = _side(bursts, members, np.int64(_FIRST))
    total_b, local_b = _side(bursts, members, np.int64(_SECOND))
    local_intensity, both, bonds = bursts[members[0]].local_intensity, plus(total_a, total_b), 0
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


@inner
def _odds(a: Sums, b: Sums, sums: Sums, law: Law) -> float:
    """How much better a burst lies with b than with a. A busy class has more to gain."""
    factor_a, exponent_a = agreement(a, sums)
    factor_b, exponent_b = agreement(b, sums)
    busier = math.sqrt(b[W] / a[W]) if len(law.ladder) > 1 else 1.0
    return busier * factor_b / factor_a * math.exp(min(exponent_b - exponent_a, 200.0))


@inner
def _allocate(
    bursts: np.ndarray,
    members: np.ndarray,
    anchors: tuple[int, int],
    draw: bool,
    law: Law,
    rng: np.random.Generator,
) -> float:
    """The log chance of proposing the bursts' sides, which are drawn first if `draw`.

    Until its turn comes, a burst is divided between the sides by a few rounds of soft clustering,
    so that the first bursts do not choose blindly.
    """
    a, b = sums_of(bursts[anchors[0]].sums), sums_of(bursts[anchors[1]].sums)
    for _ in range(1 + min(len(members) // 16, 4)):
        next_a, next_b = sums_of(bursts[anchors[0]].sums), sums_of(bursts[anchors[1]].sums)
        for member in members:
            if member != anchors[0] and member != anchors[1]:
                sums = sums_of(bursts[member].sums)
                share = bursts[member].share = 1.0 / (1.0 + _odds(a, b, sums, law))
                next_a = plus(next_a, scaled(sums, share, share))
                next_b = plus(next_b, scaled(sums, 1.0 - share, 1.0 - share))
        a, b = next_a, next_b
    powers = law.powers[len(law.ladder) // 2]
    past_a = past_b = chances_of(law.starts[0])
    passed_a = passed_b = 0
    log, product = 0.0, 1.0
    for member in members:
        burst = bursts[member]
        sums, length = sums_of(burst.sums), burst.last - burst.frame + 1
        dark_a = forward(past_a, powers[0], burst.frame - passed_a - 1)
        dark_b = forward(past_b, powers[0], burst.frame - passed_b - 1)
        seen_a, seen_b = forward(dark_a, powers[1], length), forward(dark_b, powers[1], length)
        if member != anchors[0] and member != anchors[1]:
            a = minus(a, scaled(sums, burst.share, burst.share))
            b = minus(b, scaled(sums, 1.0 - burst.share, 1.0 - burst.share))
            due = (dot(seen_b, ONES) / dot(dark_b, ONES)) / (dot(seen_a, ONES) / dot(dark_a, ONES))
            odds = due * _odds(a, b, sums, law)
            chance = _LEAST_CHANCE + (1.0 - 2.0 * _LEAST_CHANCE) / (1.0 + odds)
            if draw:
                burst.side = _FIRST if rng.random() < chance else _SECOND
            if burst.side == _FIRST:
                a, product = plus(a, sums), product * chance
            else:
                b, product = plus(b, sums), product * (1.0 - chance)
            if product < 1e-200:
                log, product = log + math.log(product), 1.0
        if burst.side == _FIRST:
            past_a, passed_a = normalized(seen_a), burst.last
        else:
            past_b, passed_b = normalized(seen_b), burst.last
    return log + math.log(product)


@inner
def _split_or_merge(
    patch: Patch,
    bursts: np.ndarray,
    room: np.ndarray,
    anchors: tuple[int, int],
    law: Law,
    rng: np.random.Generator,
) -> float:
    """One attempt. Returns the change of the log posterior.

    With G the posterior of the two halves (lone or bound) over that of the whole, and q the chance
    of allocating the bursts so, a split is accepted with min(1, G/q) and a merge with min(1, q/G).
    """
    objects = patch.objects
    one, two = bursts[anchors[0]].owner, bursts[anchors[1]].owner
    splitting, are_bound = one == two, objects[two].partner == one and objects[two].second == LONE
    if not (splitting or are_bound or objects[two].partner == LONE):
        return 0.0
    a, b = objects[one].head, -1 if splitting else objects[two].head
    count, passed = 0, -1
    while a >= 0 or b >= 0:
        if b < 0 or 0 <= a < b:
            member, side, a = a, _FIRST, bursts[a].next
        else:
            member, side, b = b, _SECOND, bursts[b].next
        if bursts[member].frame <= passed + 1:
            return 0.0
        bursts[member].side, room[count], passed = side, member, bursts[member].last
        count += 1
    members = room[:count]
    bursts[anchors[1]].side = _SECOND

    proposal = _allocate(bursts, members, anchors, splitting, law, rng) if splitting else 0.0
    log_a, kind_a = _any_class(bursts, members, np.int64(_FIRST), law, rng)
    log_b, kind_b = _any_class(bursts, members, np.int64(_SECOND), law, rng)
    log_both, kind = _any_class(bursts, members, np.int64(_BOTH), law, rng)
    (total_a, total_b), apart, together = _bonding(patch, bursts, members, one, two, law)
    gain = math.log(apart + together) + log_a + log_b - log_both
    needed = math.log(rng.random())
    if splitting:
        if not needed < gain - proposal:
            return 0.0
        objects[one].kind, two = kind_a, open_slot(patch, kind_b, law)
        are_bound = rng.random() * (apart + together) < together
        if are_bound:
            tie(patch, one, two)
        keep_sums(objects[one].total, total_a)
        keep_sums(objects[two].total, total_b)
    else:
        if not needed < -gain:
            return 0.0
        if not needed < _allocate(bursts, members, anchors, splitting, law, rng) - gain:
            return 0.0
        close_slot(patch, two, law)
        objects[one].kind, two = kind, one
        keep_sums(objects[one].total, plus(total_a, total_b))
    objects[one].head = objects[two].head = -1
    for k in range(count - 1, -1, -1):
        burst = bursts[members[k]]
        burst.owner = one if burst.side == _FIRST else two
        burst.next, objects[burst.owner].head = objects[burst.owner].head, members[k]
    gain += math.log((together if are_bound else apart) / (apart + together))
    return gain if splitting else -gain


@inner
def pass_bursts(
    patch: Patch,
    row_count: int,
    bursts: np.ndarray,
    room: np.ndarray,
    attempts_per_burst: float,
    law: Law,
    rng: np.random.Generator,
) -> float:
    """Attempt splits and merges, which leave the bursts as they are.

    Here an object's `head` is its first burst and `last` its last, and a row's `end` is its burst.
    """
    rows, objects = patch.rows, patch.objects
    for slot in range(patch.tally[SLOTS]):
        objects[slot].head = objects[slot].last = -1
    count = 0
    for i in range(row_count):
        row = rows[i]
        row.end = -1
        if row.owner == CLUTTER or objects[row.owner].kind == len(law.ladder):
            continue
        it = objects[row.owner]
        if it.last < 0 or bursts[it.last].last != row.frame - 1:
            if it.last < 0:
                it.head = count
            else:
                bursts[it.last].next = count
            burst = bursts[count]
            burst.frame, burst.owner, burst.next, it.last = row.frame, row.owner, -1, count
            burst.local_intensity = row.local_intensity
            keep_sums(burst.sums, EMPTY)
            count += 1
        burst = bursts[it.last]
        burst.last, row.end = row.last, it.last
        keep_sums(burst.sums, plus(sums_of(burst.sums), row_sums(row, row.tail)))
    if count < 2:
        return 0.0
    for k in range(count):
        keep_sums(bursts[k].sums, shrunk(sums_of(bursts[k].sums), law))

    change = 0.0
    for _ in range(int(count * attempts_per_burst + rng.random())):
        i = int(rng.random() * count)
        for _ in range(min(count, _TRIES)):
            j = int(rng.random() * count)
            if (
                j != i
                and agreement(sums_of(bursts[i].sums), sums_of(bursts[j].sums))[1] > -_REACH / 2
            ):
                change += _split_or_merge(patch, bursts, room, (i, j), law, rng)
                break
    for i in range(row_count):
        if rows[i].end >= 0:
            rows[i].owner = bursts[rows[i].end].owner
    return change
