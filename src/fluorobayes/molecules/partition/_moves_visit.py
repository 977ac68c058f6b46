"""One pass through the visits, in which each is handed to another molecule, or let loose.

As for rows, the draw is a Gibbs step but for the factor on bonds, which is weighed afterwards.
Where there are no strays, a visit may also be all of a lone molecule, which is born or ends here.
That is how a return from a long dark state and a new protein take each other's place.
"""

import math
from typing import Any

import numpy as np

from fluorobayes.molecules.partition._kernels import (
    CLUTTER,
    LONE,
    Law,
    agreement,
    inlined,
    inner,
    minus,
    plus,
    quick_exp,
    sums_of,
)
from fluorobayes.molecules.partition._patch import (
    COMPLEXES,
    LARGEST_LOG,
    Patch,
    add_offer,
    bond_ratio,
    close_slot,
    draw_offer,
    intensity_factor,
    list_near,
    open_slot,
    set_total,
)
from fluorobayes.molecules.partition._spells import (
    LAST,
    NO_LOGS,
    Logs,
    draw_kind,
    log_gap,
    log_mixed,
    log_spell,
    with_gap,
    with_logs,
    with_spell,
)
from fluorobayes.molecules.partition._visits import is_loose, is_of_molecule, let_go, take_up

# The squared distance, in standard deviations, within which molecules are offered.
_REACH = 25.0
_ALONE = -2


@inlined
def _weight(visits: np.ndarray, visit: Any, it: Any, flicker: int, law: Law) -> float:
    """A molecule's posterior with the visit over that without; 0 if it has no room in time."""
    spells, kind, prior = law.spells, it.kind, 1.0
    if it.last > 0 and visit.frame - it.last - 1 <= flicker:
        return 0.0
    log = visit.logs[kind] + log_gap(spells, it.last, visit.frame, kind)
    if it.head < 0:
        log += log_spell(spells, LAST, law.frame_count - visit.last, kind)
        log -= log_spell(spells, LAST, law.frame_count - it.last, kind)
    else:
        head = visits[it.head]
        if head.frame - visit.last - 1 <= flicker:
            return 0.0
        log += log_gap(spells, visit.last, head.frame, kind)
        log -= log_gap(spells, it.last, head.frame, kind)
        if it.last == 0:
            prior = intensity_factor(it, visit.local_intensity / head.local_intensity)
    factor, exponent = agreement(sums_of(it.total), sums_of(visit.sums))
    return prior * factor * quick_exp(min(log + exponent, LARGEST_LOG))


@inlined
def _logs_alone(visit: Any, law: Law) -> Logs:
    """The log chances of being seen in just this visit."""
    logs = with_logs(with_gap(NO_LOGS, law.spells, np.int64(0), visit.frame), visit.logs)
    return with_spell(logs, law.spells, LAST, law.frame_count - visit.last)


@inner
def _bonds_with(patch: Patch, visit: Any, slot: int, law: Law) -> float:
    if slot < 0:
        return 1.0
    it = patch.objects[slot]
    total = plus(sums_of(it.total), sums_of(visit.sums))
    return bond_ratio(patch.objects, it, total, np.int64(LONE), law.bonding)


@inlined
def _draw_owner(
    patch: Patch,
    visits: np.ndarray,
    k: int,
    origin: int,
    flicker: int,
    law: Law,
    rng: np.random.Generator,
) -> tuple[int, float]:
    """The molecule of a visit that was taken from `origin`, and the change of the log posterior.

    `CLUTTER` stands for loose, and `_ALONE` for a molecule of its own, of any class. Another owner
    is accepted with min(1, b_new / b_old), b being `_bonds_with`.
    """
    visit, none = visits[k], np.int64(LONE)
    apart, weight = np.int64(CLUTTER), visit.loose
    if law.stray_flat == 0.0:
        apart, weight = np.int64(_ALONE), patch.intensity[min(patch.tally[COMPLEXES], 1)]
        weight *= visit.local_intensity * quick_exp(log_mixed(_logs_alone(visit, law), law.shares))
    count = add_offer(patch, np.int64(0), apart, none, none, weight, 1.0)
    former = weight if origin == apart else 0.0
    for slot in patch.near[: list_near(patch, visit.x, visit.y, _REACH * visit.variance, _REACH)]:
        if patch.objects[slot].kind < len(law.shares):
            weight = _weight(visits, visit, patch.objects[slot], flicker, law)
            count = add_offer(patch, count, slot, none, none, weight, 1.0)
            former = weight if slot == origin else former
    if count == 1 or former == 0.0:  # from out of reach, it could not come back
        return origin, 0.0
    offer = patch.offers[draw_offer(patch, count, rng)]
    if offer.slot == origin or offer.weight == 0.0:
        return origin, 0.0
    old, new = _bonds_with(patch, visit, origin, law), _bonds_with(patch, visit, offer.slot, law)
    if new < old and rng.random() * old > new:
        return origin, 0.0
    return offer.slot, math.log(offer.weight * new / (former * old))


@inner
def hand_visits_over(
    patch: Patch, visits: np.ndarray, flicker: int, law: Law, rng: np.random.Generator
) -> float:
    """Offer each visit its move. Returns the change of the log posterior."""
    objects, change = patch.objects, 0.0
    for k in range(len(visits)):
        visit, origin = visits[k], np.int64(CLUTTER)
        is_free = is_loose(patch, visits, k, law)
        if visit.owner != CLUTTER:
            it = objects[visit.owner]
            it.head = visit.next
            if is_of_molecule(patch, visit, law) and (it.last > 0 or it.head >= 0):
                is_free, origin = True, visit.owner
                set_total(it, patch.places[origin], minus(sums_of(it.total), sums_of(visit.sums)))
            elif law.stray_flat == 0.0 and it.partner == LONE:
                is_free, origin = True, np.int64(_ALONE)
                close_slot(patch, visit.owner, law)
        if is_free:
            slot, gain = _draw_owner(patch, visits, k, origin, flicker, law, rng)
            if slot == _ALONE:
                slot = open_slot(patch, draw_kind(_logs_alone(visit, law), law.shares, rng), law)
            if slot != CLUTTER:
                gain += take_up(patch, visit, law) if origin == CLUTTER else 0.0
                visit.owner, it = slot, objects[slot]
                set_total(it, patch.places[slot], plus(sums_of(it.total), sums_of(visit.sums)))
            elif origin != CLUTTER:
                gain += let_go(patch, visits, k, law, rng)
            change += gain
        if visit.owner != CLUTTER:
            objects[visit.owner].last = visit.last
    return change
