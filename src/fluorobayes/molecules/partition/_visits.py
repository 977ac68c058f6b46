"""Visits: the rows of an object up to a pause of more than `flicker` frames.

A label that flickers ties several bursts so closely that none would leave alone. So the larger
moves take visits whole, and leave them as they are: no object may get two that are so near in time.
With a `flicker` of 0, visits are bursts. A visit is *loose* if it is a whole stray, or clutter.

While these moves run, an object's `head` is its first visit, and a row's `end` is its visit.
"""

import math
from typing import Any

import numpy as np

from fluorobayes.molecules.partition._kernels import (
    CLUTTER,
    EMPTY,
    WIDE_BURST,
    WIDE_ROW,
    WX,
    WY,
    Law,
    W,
    inlined,
    inner,
    keep_sums,
    plus,
    row_sums,
    shrunk,
    sums_of,
)
from fluorobayes.molecules.partition._patch import SLOTS, Patch, close_slot, open_slot, set_total
from fluorobayes.molecules.partition._spells import (
    LAST,
    LIT,
    NO_LOGS,
    keep_logs,
    log_gap,
    log_spell,
    with_gap,
    with_spell,
)


@inner
def find_visits(patch: Patch, row_count: int, visits: np.ndarray, flicker: int) -> int:
    """Link the rows of each visit. Returns the number of visits."""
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
        if before >= 0 and row.frame - rows[before].last - 1 <= flicker:
            rows[before].next, row.end = i, rows[before].end
        else:
            row.end, count = count, count + 1
            visit = visits[row.end]
            visit.frame, visit.owner, visit.row = row.frame, row.owner, i
            visit.local_intensity = row.local_intensity
        visits[row.end].last = row.last
    return count


@inner
def weigh_visits(rows: np.ndarray, visits: np.ndarray, law: Law) -> None:
    """Store what each visit says of a position, and the chance of its frames."""
    for visit in visits:
        total, burst, logs, i, opened = EMPTY, EMPTY, NO_LOGS, visit.row, visit.frame
        while i >= 0:
            row = rows[i]
            burst, i = plus(burst, row_sums(row, row.tail)), row.next
            if i < 0 or rows[i].frame > row.last + 1:
                total, burst = plus(total, shrunk(burst, law)), EMPTY
                logs = with_spell(logs, law.spells, LIT, row.last - opened + 1)
                if i >= 0:
                    logs, opened = (
                        with_gap(logs, law.spells, row.last, rows[i].frame),
                        rows[i].frame,
                    )
        keep_sums(visit.sums, total)
        keep_logs(visit.logs, logs)
        over = 1.0 / total[W]
        visit.x, visit.y, visit.variance = total[WX] * over, total[WY] * over, over
        visit.loose = 0.0
        if law.stray_flat > 0.0:
            stray = len(law.shares)
            log = logs[stray] + log_gap(law.spells, np.int64(0), visit.frame, stray)
            log += log_spell(law.spells, LAST, law.frame_count - visit.last, stray)
            visit.loose = rows[visit.row].stray * math.exp(log) + 1e-300
            visit.loose += _clutter_weight(rows, visit, law)


@inner
def link_visits(patch: Patch, visits: np.ndarray) -> None:
    """Link the visits of each object, and leave it as before the first."""
    for slot in range(patch.tally[SLOTS]):
        patch.objects[slot].head, patch.objects[slot].last = -1, 0
    for k in range(len(visits) - 1, -1, -1):
        visit = visits[k]
        visit.next = -1
        if visit.owner != CLUTTER:
            visit.next, patch.objects[visit.owner].head = patch.objects[visit.owner].head, k


@inner
def place_objects(patch: Patch, visits: np.ndarray) -> None:
    """Give each object the place and the local intensity that its linked visits say."""
    for slot in range(patch.tally[SLOTS]):
        it, total = patch.objects[slot], EMPTY
        k = it.head
        if k >= 0:
            it.local_intensity = visits[k].local_intensity
            while k >= 0:
                total, k = plus(total, sums_of(visits[k].sums)), visits[k].next
            set_total(it, patch.places[slot], total)


@inlined
def are_near(a: Any, b: Any, reach: float) -> bool:
    """Whether the squared distance of two visits in the plane, in deviations, is under `reach`."""
    return bool((a.x - b.x) ** 2 + (a.y - b.y) ** 2 < reach * (a.variance + b.variance))


@inlined
def is_of_molecule(patch: Patch, visit: Any, law: Law) -> bool:
    return bool(visit.owner != CLUTTER and patch.objects[visit.owner].kind < len(law.shares))


@inlined
def is_loose(patch: Patch, visits: np.ndarray, k: int, law: Law) -> bool:
    if visits[k].owner == CLUTTER:
        return True
    it = patch.objects[visits[k].owner]
    return bool(it.kind == len(law.shares) and it.last == 0 and it.head == k and visits[k].next < 0)


@inlined
def _clutter_weight(rows: np.ndarray, visit: Any, law: Law) -> float:
    """Only one row, of the narrow kind, may be clutter, which has no prior on its kind."""
    row = rows[visit.row]
    is_single = row.next < 0 and not row.tail & WIDE_ROW
    return float(row.clutter / (1.0 - law.tail_share)) if is_single else 0.0


@inlined
def _log_share(rows: np.ndarray, visit: Any, law: Law) -> float:
    """The log of the share of a loose visit's weight that its being clutter, or a stray, has."""
    clutter = _clutter_weight(rows, visit, law) / visit.loose
    return math.log(clutter if visit.owner == CLUTTER else 1.0 - clutter)


@inner
def take_up(patch: Patch, visit: Any, law: Law) -> float:
    """End a loose visit's stray. Returns the change of the log posterior beyond `loose`."""
    if visit.owner != CLUTTER:
        close_slot(patch, visit.owner, law)
    return -_log_share(patch.rows, visit, law)


@inner
def let_go(patch: Patch, visits: np.ndarray, k: int, law: Law, rng: np.random.Generator) -> float:
    """Make a visit clutter or a stray. Returns the change of the log posterior beyond `loose`."""
    visit = visits[k]
    visit.owner, visit.next = CLUTTER, -1
    if rng.random() * visit.loose >= _clutter_weight(patch.rows, visit, law):
        visit.owner = open_slot(patch, len(law.shares), law)
        patch.objects[visit.owner].head = k
    return _log_share(patch.rows, visit, law)
