"""Split one molecule's bursts between two, or merge two molecules.

Two nearby bursts are picked. If they have one owner, the others follow one or the other in order of
time, by where they lie and by which molecule is due to blink (Dahl's sequential allocation).
"""

import math

import numpy as np

from fluorobayes.molecules._kernels import (
    CLUTTER,
    EMPTY,
    ONES,
    Law,
    agreement,
    chances_of,
    dot,
    draw_class,
    forward,
    inner,
    keep_sums,
    normalized,
    plus,
    row_sums,
    shrunk,
    sums_of,
    through,
)
from fluorobayes.molecules._moves import MOLECULES, SLOTS, Patch, close_slot, open_slot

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
def _allocate(
    bursts: np.ndarray,
    members: np.ndarray,
    anchors: tuple[int, int],
    kinds: tuple[int, int],
    draw: bool,
    law: Law,
    rng: np.random.Generator,
) -> float:
    """The log chance of proposing the bursts' sides, which are drawn first if `draw`."""
    total_a, total_b = sums_of(bursts[anchors[0]].sums), sums_of(bursts[anchors[1]].sums)
    past_a, past_b = chances_of(law.starts[kinds[0]]), chances_of(law.starts[kinds[1]])
    powers_a, powers_b = law.powers[kinds[0]], law.powers[kinds[1]]
    passed_a = passed_b = 0
    log, product = 0.0, 1.0
    for member in members:
        burst = bursts[member]
        sums, length = sums_of(burst.sums), burst.last - burst.frame + 1
        dark_a = forward(past_a, powers_a[0], burst.frame - passed_a - 1)
        dark_b = forward(past_b, powers_b[0], burst.frame - passed_b - 1)
        seen_a, seen_b = forward(dark_a, powers_a[1], length), forward(dark_b, powers_b[1], length)
        if member != anchors[0] and member != anchors[1]:
            factor_a, exponent_a = agreement(total_a, sums)
            factor_b, exponent_b = agreement(total_b, sums)
            due = (dot(seen_b, ONES) / dot(dark_b, ONES)) / (dot(seen_a, ONES) / dot(dark_a, ONES))
            odds = due * factor_b / factor_a * math.exp(min(exponent_b - exponent_a, 200.0))
            chance = _LEAST_CHANCE + (1.0 - 2.0 * _LEAST_CHANCE) / (1.0 + odds)
            if draw:
                burst.side = _FIRST if rng.random() < chance else _SECOND
            if burst.side == _FIRST:
                total_a, product = plus(total_a, sums), product * chance
            else:
                total_b, product = plus(total_b, sums), product * (1.0 - chance)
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
    """One attempt. Returns the change of the log posterior."""
    objects = patch.objects
    one, two = bursts[anchors[0]].owner, bursts[anchors[1]].owner
    splitting = one == two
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

    kind, kinds, proposal = objects[one].kind, (objects[one].kind, objects[two].kind), 0.0
    if splitting:
        kinds = draw_class(law, rng), draw_class(law, rng)
        proposal = _allocate(bursts, members, anchors, kinds, splitting, law, rng)
    else:
        kind = draw_class(law, rng)
    gain = math.log(patch.intensity[min(patch.tally[MOLECULES] - (not splitting), 2)])
    for sides, of_kind, sign in ((_FIRST, kinds[0], 1), (_SECOND, kinds[1], 1), (_BOTH, kind, -1)):
        gain += sign * _log_weight(bursts, members, sides, of_kind, law)
    needed = math.log(rng.random())
    if splitting:
        if not needed < gain - proposal:
            return 0.0
        objects[one].kind, two = kinds[0], open_slot(patch, kinds[1], law)
    else:
        if not needed < -gain:
            return 0.0
        if not needed < _allocate(bursts, members, anchors, kinds, splitting, law, rng) - gain:
            return 0.0
        close_slot(patch, two, law)
        objects[one].kind, two = kind, one
    objects[one].head = objects[two].head = -1
    for k in range(count - 1, -1, -1):
        burst = bursts[members[k]]
        burst.owner = one if burst.side == _FIRST else two
        burst.next, objects[burst.owner].head = objects[burst.owner].head, members[k]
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
            keep_sums(burst.sums, EMPTY)
            count += 1
        burst = bursts[it.last]
        burst.last, row.end = row.last, it.last
        keep_sums(burst.sums, plus(sums_of(burst.sums), row_sums(row, row.tail != 0)))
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
