"""The kernels that begin a partition, and sweep it patch by patch.

Between sweeps a partition is only `Partition`: every cache is built afresh for each patch.

Complexes of a rare size lie on the way between common states, and hold a chain up. So a sweep may
be given a law that favours them by some `boosts`. Its passes then go on until a coin, whose chance
is one over the patch's boost, says stop. The states at which they stop follow the plain posterior
(Kac's formula), and only patches that hold such a complex cost more.
"""

from typing import NamedTuple

import numpy as np

from fluorobayes.molecules.partition._kernels import (
    CLUTTER,
    LIVE_ROW,
    LONE,
    OBJECT,
    OFFER,
    VISIT,
    Law,
    inlined,
    inner,
    kernel,
)
from fluorobayes.molecules.partition._moves import pass_rows
from fluorobayes.molecules.partition._moves_split import split_and_merge
from fluorobayes.molecules.partition._moves_stray import gather_and_scatter
from fluorobayes.molecules.partition._moves_visit import hand_visits_over
from fluorobayes.molecules.partition._patch import (
    SLOTS,
    Patch,
    chain_from,
    open_slot,
    pass_bonds,
    tie,
)
from fluorobayes.molecules.partition._visits import (
    find_visits,
    link_visits,
    place_objects,
    weigh_visits,
)

# A patch with several rare complexes stops after so many passes, which favours them a little.
_MOST_PASSES = 200


class Partition(NamedTuple):
    """Each row's `owner`, which is the first row of its object, and whether it is in the `tail`.

    At an object's first row, `kind` is its kind, `bound` holds the first rows of up to two earlier
    molecules that it is bound to, and `free` says that its complex lies wholly in one patch of the
    next sweep. Other objects sit that sweep out, so patches share nothing.
    """

    owner: np.ndarray
    tail: np.ndarray
    kind: np.ndarray
    bound: np.ndarray
    free: np.ndarray
    scratch: np.ndarray


class Pace(NamedTuple):
    """In a pass the visits get so many `turns`, each with `attempts` a visit to split or merge.

    If it `relinks`, the visits of the longest flicker are then handed over once more.
    """

    attempts: float
    turns: int = 1
    relinks: bool = False


@inner
def _take(patch: Patch, table: np.ndarray, members: np.ndarray, state: Partition, law: Law) -> int:
    """Copy the free rows of a patch, and make their objects."""
    count = 0
    for index in members:
        owner = state.owner[index]
        if owner != CLUTTER and not state.free[owner]:
            continue
        if owner == index:
            state.scratch[index] = open_slot(patch, np.int64(state.kind[index]), law)
            for side in range(2):
                mate = state.bound[index, side]
                if mate != LONE:
                    tie(patch, np.int64(state.scratch[index]), np.int64(state.scratch[mate]))
        row, source = patch.rows[count], table[index]
        row.x, row.y, row.z = source.x, source.y, source.z
        row.w, row.wz = source.w * law.gain, source.wz * law.gain_z
        row.frame, row.last, row.index, row.tail = (
            source.frame,
            source.last,
            index,
            state.tail[index],
        )
        row.owner = CLUTTER if owner == CLUTTER else state.scratch[owner]
        row.local_intensity = law.local_intensity[source.plot]
        row.stray = law.stray_flat + law.stray_near * source.crowding
        row.clutter = law.clutter_flat + law.clutter_near * source.crowding
        if row.last > row.frame:
            row.clutter *= 0.5 ** min(row.last - row.frame, 200)
        count += 1
    return count


@inner
def _give_back(patch: Patch, count: int, state: Partition) -> None:
    for slot in range(patch.tally[SLOTS]):
        patch.objects[slot].head = -1
    for i in range(count):
        row = patch.rows[i]
        state.owner[row.index], state.tail[row.index] = CLUTTER, row.tail
        if row.owner != CLUTTER:
            it = patch.objects[row.owner]
            if it.head < 0:
                it.head, state.kind[row.index], state.free[row.index] = row.index, it.kind, True
                for side, mate in enumerate((it.partner, it.second)):
                    state.bound[row.index, side] = (
                        LONE if mate == LONE else patch.objects[mate].head
                    )
            state.owner[row.index] = it.head


@inlined
def _take_visits(patch: Patch, row_count: int, room: np.ndarray, flicker: int, law: Law) -> int:
    count = find_visits(patch, row_count, room, flicker)
    weigh_visits(patch.rows, room[:count], law)
    return count


@inlined
def _give_visits_back(patch: Patch, row_count: int, visits: np.ndarray) -> None:
    for row in patch.rows[:row_count]:
        row.owner = visits[row.end].owner


@inner
def _pass_visits(
    patch: Patch,
    row_count: int,
    room: np.ndarray,
    pace: Pace,
    law: Law,
    rng: np.random.Generator,
) -> float:
    """The moves of whole visits. Returns the change of the log posterior."""
    flicker, change = law.flickers[int(rng.random() * len(law.flickers))], 0.0
    visits = room[: _take_visits(patch, row_count, room, flicker, law)]
    for turn in range((pace.turns if flicker > 0 else 1) * (len(visits) > 1)):
        link_visits(patch, visits)
        if turn > 0:
            place_objects(patch, visits)
            change += pass_bonds(patch, law, rng)
        if flicker > 0:
            change += hand_visits_over(patch, visits, flicker, law, rng)
            link_visits(patch, visits)
        change += split_and_merge(patch, visits, flicker, pace.attempts, law, rng)
        if law.stray_flat > 0.0 and flicker > 0:
            change += gather_and_scatter(patch, visits, flicker, law, rng)
    _give_visits_back(patch, row_count, visits)
    if pace.relinks and law.flickers[-1] > 0:
        visits = room[: _take_visits(patch, row_count, room, law.flickers[-1], law)]
        link_visits(patch, visits)
        place_objects(patch, visits)
        change += hand_visits_over(patch, visits, law.flickers[-1], law, rng)
        _give_visits_back(patch, row_count, visits)
    return change


@inner
def _boost(patch: Patch, boosts: np.ndarray, law: Law) -> float:
    """The product of the boosts of the patch's complexes, once it has been given back."""
    product = 1.0
    for slot in range(patch.tally[SLOTS]):
        it = patch.objects[slot]
        if it.head >= 0 and it.kind < len(law.shares) and it.second == LONE:
            size, far_end = chain_from(patch.objects, slot)
            product *= boosts[size] if far_end >= slot else 1.0
    return product


@kernel
def sweep(
    table: np.ndarray,
    order: np.ndarray,
    bounds: np.ndarray,
    intensities: np.ndarray,
    efforts: np.ndarray,
    state: Partition,
    law: Law,
    boosts: np.ndarray,
    pace: Pace,
    rng: np.random.Generator,
) -> float:
    """Sweep the patches `order[bounds[p]:bounds[p + 1]]`, each with its row of `intensities`.

    A patch gets on average as many passes as its entry in `efforts`. The `law` and the intensities
    favour complexes of k molecules by `boosts[k]`.
    Returns the change of the log posterior, leaving out the priors of classes and of tails.
    """
    size = 1
    for p in range(len(bounds) - 1):
        size = max(size, bounds[p + 1] - bounds[p] + 1)
    patch = Patch(
        np.empty(size, LIVE_ROW),
        np.empty(size, OBJECT),
        np.empty((size, 3)),
        np.empty(size, np.int64),
        np.empty(3, np.int64),
        np.empty(2),
        np.empty(3 * size, np.int64),
        np.empty(5 * size, OFFER),
    )
    room, change, is_boosted = np.empty(size, VISIT), 0.0, boosts.max() > 1.0
    for p in range(len(bounds) - 1):
        patch.intensity[0], patch.intensity[1] = intensities[p, 0], intensities[p, 1]
        for _ in range(int(efforts[p] + rng.random())):
            for _ in range(_MOST_PASSES):
                for k in range(3):
                    patch.tally[k] = 0
                count = _take(patch, table, order[bounds[p] : bounds[p + 1]], state, law)
                change += pass_rows(patch, count, table, law, rng)
                change += pass_bonds(patch, law, rng)
                change += _pass_visits(patch, count, room, pace, law, rng)
                _give_back(patch, count, state)
                if not is_boosted or rng.random() * _boost(patch, boosts, law) < 1.0:
                    break
    return change


def boosted(law: Law, intensities: np.ndarray, boosts: np.ndarray) -> tuple[Law, np.ndarray]:
    """The law and the intensities of lone molecules that favour complexes by these boosts."""
    odds = law.bonding.odds.copy()
    odds[: len(boosts)] *= boosts / boosts[1]
    return law._replace(bonding=law.bonding._replace(odds=odds)), intensities * boosts[1]
