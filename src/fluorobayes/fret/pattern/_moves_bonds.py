"""Make and break bonds between molecules that lie at the pair distance, moving none.

The images cannot tell a bound pair from a chance one. When few are bound, this is what lets the
bound share range freely.
"""

import math

import numpy as np

from fluorobayes.fret._model import PAIR_SPREAD
from fluorobayes.fret.pattern._moves import enter, leave
from fluorobayes.fret.pattern._moves_parameters import move_intensities
from fluorobayes.fret.pattern._state import (
    ACCEPTOR,
    DONOR,
    END,
    PAIR,
    PARTNER,
    UNUSED,
    Constants,
    State,
    kernel,
    part,
)


@part
def _find_candidates(state: State, constants: Constants) -> int:
    """List in `state.changes` those that could be bound, with their odds at equal intensities."""
    scalars, molecules, shapes = state.scalars[0], state.molecules, constants.shapes
    width, per_cell, found = (
        scalars.distance_nm * PAIR_SPREAD * math.sqrt(12.0),
        scalars.per_cell,
        0,
    )
    least, reach = scalars.distance_nm - width / 2, scalars.distance_nm + width / 2
    for slot in range(scalars.highest):
        donor = molecules[slot]
        if donor.kind == UNUSED or donor.kind & 1:
            continue
        x, y, index = donor.x, donor.y, state.pixels[donor.pixel].index
        for row in range(int((y - reach) * per_cell), int((y + reach) * per_cell) + 1):
            for column in range(int((x - reach) * per_cell), int((x + reach) * per_cell) + 1):
                near = state.heads[1, row * scalars.cell_columns + column]
                while near != END and found < len(state.changes):
                    other = molecules[near]
                    square = (other.x - x) ** 2 + (other.y - y) ** 2
                    if least * least < square < reach * reach:
                        beside = state.pixels[other.pixel].index
                        if beside >= 0:
                            odds = scalars.pixel_nm**2 / (2 * math.pi * math.sqrt(square) * width)
                            odds *= shapes[index, PAIR] / shapes[index, DONOR]
                            candidate = state.changes[found]
                            candidate.donor, candidate.entry = slot, near
                            candidate.rate = odds / shapes[beside, ACCEPTOR]
                            found += 1
                    near = other.next
    return found


@kernel
def move_bonds(state: State, constants: Constants, rng: np.random.Generator, sweeps: int) -> None:
    """Gibbs steps on every possible bond, in turn with the intensities."""
    molecules, intensities = state.molecules, state.intensities
    found, distance_nm = _find_candidates(state, constants), state.scalars[0].distance_nm
    for _ in range(sweeps):
        factor = intensities[PAIR] / (intensities[DONOR] * intensities[ACCEPTOR])
        for number in range(found):
            candidate = state.changes[number]
            slots = np.int64(candidate.donor), np.int64(candidate.entry)
            donor, acceptor = molecules[slots[0]], molecules[slots[1]]
            is_bound = donor.kind == PAIR and donor.partner == slots[1]
            if not is_bound and (donor.kind != DONOR or acceptor.kind != ACCEPTOR):
                continue
            if (rng.random() * (1.0 + factor * candidate.rate) > 1.0) == is_bound:
                continue
            kinds = (DONOR, ACCEPTOR) if is_bound else (PAIR, PARTNER)
            own, beside = state.pixels[donor.pixel].index, state.pixels[acceptor.pixel].index
            fullest = max(state.counts[own, kinds[0]], state.counts[beside, ACCEPTOR])
            if fullest == state.members.shape[2]:
                continue
            for side in range(2):
                leave(state, slots[side])
                molecules[slots[side]].kind = kinds[side]
                enter(state, slots[side])
            donor.partner = slots[1]
            donor.ux = (acceptor.x - donor.x) / distance_nm
            donor.uy = (acceptor.y - donor.y) / distance_nm
        move_intensities(state, constants, rng)
