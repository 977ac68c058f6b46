"""The objects of the patch in hand, and the bonds between its molecules.

A *complex* is a lone molecule or an open chain of bound ones. Its local intensity is the geometric
mean of its ends'. `tally` holds the slots in use, the complexes, and the length of the list of free
slots. `places` holds each object's centre and its variance, compactly, for the search.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fluorobayes.molecules.partition._kernels import (
    BOND_DEVIATIONS,
    EMPTY,
    LONE,
    WX,
    WY,
    WZ,
    WZZ,
    Bonding,
    Law,
    Sums,
    W,
    inlined,
    inner,
    keep_sums,
    quick_exp,
    sums_of,
)

SLOTS, COMPLEXES, FREED = range(3)
PLACE_X, PLACE_Y, PLACE_VARIANCE = range(3)
BOND_SLACK = 5.0 * BOND_DEVIATIONS**2
LARGEST_LOG = 400.0  # a few weights of this log can still be added and multiplied
_LEAST_BOND = 1e-60  # not zero, so that a bond can always be divided out


class Patch(NamedTuple):
    """The rows in hand, in order of frame, and their objects.

    `intensity` is that of one more lone molecule where there is no complex yet, and where there is.
    `near` and `offers` are room for the move in hand.
    """

    rows: np.ndarray
    objects: np.ndarray
    places: np.ndarray
    freed: np.ndarray
    tally: np.ndarray
    intensity: np.ndarray
    near: np.ndarray
    offers: np.ndarray


@inner
def open_slot(patch: Patch, kind: int, law: Law) -> int:
    """Begin an object with no rows."""
    tally = patch.tally
    if tally[FREED] > 0:
        tally[FREED] -= 1
        slot = patch.freed[tally[FREED]]
    else:
        slot = tally[SLOTS]
        tally[SLOTS] += 1
    tally[COMPLEXES] += kind < len(law.shares)
    it = patch.objects[slot]
    it.kind, it.head, it.last, it.partner, it.second = kind, -1, 0, LONE, LONE
    keep_sums(it.total, EMPTY)
    keep_sums(it.run, EMPTY)
    return slot


@inner
def close_slot(patch: Patch, slot: int, law: Law) -> None:
    """End an object, which has one bond at most."""
    untie(patch, slot, patch.objects[slot].partner)
    patch.freed[patch.tally[FREED]] = slot
    patch.tally[FREED] += 1
    patch.tally[COMPLEXES] -= patch.objects[slot].kind < len(law.shares)
    patch.places[slot, PLACE_VARIANCE] = -math.inf


@inner
def set_total(it: Any, place: np.ndarray, total: Sums) -> None:
    keep_sums(it.total, total)
    over = 1.0 / total[W]
    place[PLACE_X], place[PLACE_Y], place[PLACE_VARIANCE] = total[WX] * over, total[WY] * over, over


@inner
def tie(patch: Patch, one: int, two: int) -> None:
    for slot, mate in ((one, two), (two, one)):
        it = patch.objects[slot]
        it.partner, it.second = mate, it.partner
    patch.tally[COMPLEXES] -= 1


@inner
def untie(patch: Patch, one: int, two: int) -> None:
    if two != LONE:
        for slot, mate in ((one, two), (two, one)):
            it = patch.objects[slot]
            it.partner, it.second = it.second if it.partner == mate else it.partner, LONE
        patch.tally[COMPLEXES] += 1


@inlined
def chain_from(objects: np.ndarray, end: int) -> tuple[int, int]:
    """The size of the complex that has this end, and its other end."""
    size, following = 1, objects[end].partner
    while following != LONE:
        it, passed, end = objects[following], end, following
        size, following = size + 1, it.second if it.partner == passed else it.partner
    return size, end


@inner
def intensity_factor(it: Any, ratio: float) -> float:
    """The factor on a complex's local intensity, if one molecule's changes by this ratio."""
    return ratio if it.partner == LONE else math.sqrt(ratio) if it.second == LONE else 1.0


@inlined
def bond(a: Sums, b: Sums, bonding: Bonding) -> float:
    """The density of a bond between two molecules, with both positions integrated out."""
    over_a, over_b = 1.0 / a[W], 1.0 / b[W]
    dx, dy = a[WX] * over_a - b[WX] * over_b, a[WY] * over_a - b[WY] * over_b
    spread, table = math.sqrt(over_a + over_b + bonding.play), bonding.table
    over_reach = 1.0 / (bonding.longest_nm + BOND_DEVIATIONS * spread)
    across = math.sqrt(dx * dx + dy * dy) * over_reach * (table.shape[1] - 1)
    down = spread / (spread + bonding.unit_nm) * (table.shape[0] - 1)
    if not (across < table.shape[1] - 1 and down < table.shape[0] - 1):
        return _LEAST_BOND
    i, j = np.uint64(down), np.uint64(across)
    k, m = i + np.uint64(1), j + np.uint64(1)
    upper = table[i, j] + (across - j) * (table[i, m] - table[i, j])
    lower = table[k, j] + (across - j) * (table[k, m] - table[k, j])
    value = (upper + (down - i) * (lower - upper)) * over_reach * over_reach
    if a[WZ] > 0.0:
        dz, variance = a[WZZ] / a[WZ] - b[WZZ] / b[WZ], 1.0 / a[WZ] + 1.0 / b[WZ] + bonding.play_z
        value *= quick_exp(-0.5 * dz * dz / variance) / math.sqrt(2.0 * math.pi * variance)
    return value + _LEAST_BOND


@inlined
def bond_reach(variance: float, bonding: Bonding) -> float:
    """No partner's squared distance exceeds this plus `BOND_SLACK` times its own variance."""
    return 1.25 * (bonding.longest_nm + BOND_DEVIATIONS * math.sqrt(variance + bonding.play)) ** 2


@inlined
def list_near(patch: Patch, x: float, y: float, reach: float, slack: float) -> int:
    """List the slots whose squared distance is under `reach` plus `slack` times their variance."""
    places, count = patch.places, np.uint64(0)
    for slot in range(patch.tally[SLOTS]):
        square = (places[slot, PLACE_X] - x) ** 2 + (places[slot, PLACE_Y] - y) ** 2
        patch.near[count] = slot
        count += np.uint64(square < reach + slack * places[slot, PLACE_VARIANCE])
    return int(count)


@inlined
def add_offer(
    patch: Patch, count: int, slot: int, mate: int, wide: int, weight: float, odds: float
) -> int:
    """Add to the list of so many offers."""
    offer = patch.offers[count]
    offer.slot, offer.mate, offer.wide = slot, mate, wide
    offer.weight, offer.odds = weight * odds, odds
    return count + 1


@inlined
def draw_offer(patch: Patch, count: int, rng: np.random.Generator) -> int:
    """One of so many offers, in proportion to its weight."""
    left = 0.0
    for k in range(count):
        left += patch.offers[k].weight
    left *= rng.random()
    for k in range(count - 1, 0, -1):
        left -= patch.offers[k].weight
        if left < 0.0:
            return k
    return 0


@inner
def bond_ratio(
    objects: np.ndarray, it: Any, total: Sums, apart_from: int, bonding: Bonding
) -> float:
    """The factor on a molecule's bonds, but for that to one slot, were this its total."""
    factor = 1.0
    for mate in (it.partner, it.second):
        if mate != LONE and mate != apart_from:
            other = sums_of(objects[mate].total)
            factor *= bond(total, other, bonding) / bond(sums_of(it.total), other, bonding)
    return factor


@inner
def pass_bonds(patch: Patch, law: Law, rng: np.random.Generator) -> float:
    """Draw anew what one side of each molecule is bound to. Returns the log posterior's change."""
    objects, places, odds, change = patch.objects, patch.places, law.bonding.odds, 0.0
    for slot in range(patch.tally[SLOTS]):
        it = objects[slot]
        if places[slot, PLACE_VARIANCE] < 0.0 or it.kind == len(law.shares):
            continue
        origin, choice = it.partner if rng.random() < 0.5 else it.second, LONE
        untie(patch, slot, origin)
        size, far_end = chain_from(objects, slot)
        former = chosen = patch.intensity[min(patch.tally[COMPLEXES] - 1, 1)]
        # A first bond is offered for release only half of the time, but may always be made.
        weights = chosen * (2.0 if size == 1 else 1.0)
        reach = bond_reach(places[slot, PLACE_VARIANCE], law.bonding)
        x, y = places[slot, PLACE_X], places[slot, PLACE_Y]
        for other in patch.near[: list_near(patch, x, y, reach, BOND_SLACK)]:
            mate = objects[other]
            if other in (slot, far_end) or mate.second != LONE:
                continue
            if mate.kind < len(law.shares):
                more = chain_from(objects, other)[0]
                weight = odds[size + more] / (odds[size] * odds[more])
                weight *= bond(sums_of(it.total), sums_of(mate.total), law.bonding)
                weight /= math.sqrt(it.local_intensity * mate.local_intensity)
                weights += weight
                if other == origin:
                    former = weight
                if rng.random() * weights < weight:
                    choice, chosen = other, weight
        if choice != LONE:
            tie(patch, slot, choice)
        if choice != origin:
            change += math.log(chosen / former)
    return change
