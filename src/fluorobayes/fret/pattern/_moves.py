"""Moves on the pattern. Each takes up to two molecules from one pixel and puts up to two in."""

import math
from typing import Any, NamedTuple

import numpy as np

from fluorobayes.fret._model import CLOSE_RADII, PAIR_SPREAD
from fluorobayes.fret.pattern._kernels import (
    likelihood_gain,
    link,
    locate,
    log_likelihood,
    pixel_at,
    settle,
    transfer,
    unlink,
)
from fluorobayes.fret.pattern._state import (
    ACCEPTOR,
    DONOR,
    END,
    PAIR,
    PAIR_EFFICIENCY,
    PARTNER,
    UNUSED,
    Constants,
    State,
    kernel,
    part,
)

# Where what is born goes: anywhere in the pixel; so that the donor, or the acceptor, stays put; a
# short way from what died; or, half of the time, beside a free molecule of the other kind.
_ANYWHERE, _AT_DONOR, _AT_ACCEPTOR, _NEARBY, _BESIDE = range(5)
_D, _A, _P = 1 << DONOR, 1 << ACCEPTOR, 1 << PAIR

# The kinds that die, the kinds that are born, and where. Each runs backwards half of the time.
_DIES, _BORN, _WHERE = range(3)
MOVES = {
    "donor_birth": (0, _D, _ANYWHERE),
    "acceptor_birth": (0, _A, _ANYWHERE),
    "donor_birth_beside": (0, _D, _BESIDE),
    "acceptor_birth_beside": (0, _A, _BESIDE),
    "donor_hop": (_D, _D, _ANYWHERE),
    "acceptor_hop": (_A, _A, _ANYWHERE),
    "donor_hop_beside": (_D, _D, _BESIDE),
    "acceptor_hop_beside": (_A, _A, _BESIDE),
    "donor_shift": (_D, _D, _NEARBY),
    "acceptor_shift": (_A, _A, _NEARBY),
    "pair_birth": (0, _P, _ANYWHERE),
    "pair_hop": (_P, _P, _ANYWHERE),
    "pair_turn": (_P, _P, _AT_DONOR),
    "bind": (_D | _A, _P, _AT_DONOR),
    "gain_acceptor": (_D, _P, _AT_DONOR),
    "gain_donor": (_A, _P, _AT_ACCEPTOR),
}


# One type for every index, so that each part is compiled once.
_index: Any = np.int64
_UNSCREENED = -1.0
# The least chance of passing the screen. It lets through what only neighbours can make acceptable.
_LEAST_FORECAST = 0.03


class _Proposal(NamedTuple):
    """In the observed `pixel`, the kinds in the bits of `dies` give way to those of `born`.

    `old` holds the donor and the acceptor that die, or `END`. `ratio` is that of the priors and of
    the proposals, and `forecast` the chance with which the proposal passed the screen.
    """

    pixel: int
    dies: int
    born: int
    how: int
    old: tuple[int, int]
    ratio: float
    forecast: float


@part
def _no_proposal() -> _Proposal:
    none = _index(END)
    return _Proposal(none, none, none, none, (none, none), 0.0, _UNSCREENED)


@part
def _in_disc(rng: np.random.Generator) -> tuple[float, float]:
    while True:
        x, y = 2.0 * rng.random() - 1.0, 2.0 * rng.random() - 1.0
        if 0.0 < x * x + y * y < 1.0:
            return x, y


@part
def _beside_density(state: State, index: int, molecule: Any) -> float:
    """The density of a `_BESIDE` proposal at a molecule, over that of a uniform one."""
    scalars, other = state.scalars[0], 1 - molecule.kind
    count, reach, near = state.counts[index, other], CLOSE_RADII * scalars.radius_nm, 0
    if count == 0:
        return 1.0
    for rank in range(count):
        partner = state.molecules[state.members[index, other, rank]]
        near += (partner.x - molecule.x) ** 2 + (partner.y - molecule.y) ** 2 < reach * reach
    return 0.5 + 0.5 * near / count * scalars.pixel_nm**2 / (math.pi * reach * reach)


@part
def _place(
    state: State,
    rng: np.random.Generator,
    place: int,
    born: int,
    how: int,
    old: tuple[int, int],
    new: tuple[int, int],
) -> bool:
    """Position the new donor and acceptor; False if one that belongs in the pixel is not in it."""
    scalars, molecules = state.scalars[0], state.molecules
    index, row = state.pixels[place].index, place // scalars.columns
    for side in range(2):
        if new[side] == END or (side == 1 and born == _P):
            continue
        molecule = molecules[new[side]]
        molecule.kind = PAIR if born == _P else side
        if born == _P:
            x, y = _in_disc(rng)
            length = 1.0 + PAIR_SPREAD * math.sqrt(12.0) * (x * x + y * y - 0.5)
            length /= math.sqrt(x * x + y * y)
            molecule.ux, molecule.uy, molecule.partner = x * length, y * length, new[1]
        if how == _AT_ACCEPTOR:
            x, y = molecules[old[1]].x, molecules[old[1]].y
            if born == _P:
                x, y = x - scalars.distance_nm * molecule.ux, y - scalars.distance_nm * molecule.uy
        elif how == _AT_DONOR and side == 0:
            x, y = molecules[old[0]].x, molecules[old[0]].y
        elif how == _NEARBY or (
            how == _BESIDE and state.counts[index, 1 - side] > 0 and rng.random() < 0.5
        ):
            centre, reach = old[side], 0.4 * scalars.radius_nm
            if how == _BESIDE:
                rank = int(rng.random() * state.counts[index, 1 - side])
                centre = state.members[index, 1 - side, rank]
                reach = CLOSE_RADII * scalars.radius_nm
            x, y = _in_disc(rng)
            x, y = molecules[centre].x + reach * x, molecules[centre].y + reach * y
        else:
            x = (place - row * scalars.columns + rng.random()) * scalars.pixel_nm
            y = (row + rng.random()) * scalars.pixel_nm
        if pixel_at(scalars, x, y) != place:
            return False
        molecule.x, molecule.y = x, y
        locate(scalars, molecule)
        if born == _P:
            partner = molecules[new[1]]
            partner.kind = PARTNER
            partner.x = x + scalars.distance_nm * molecule.ux
            partner.y = y + scalars.distance_nm * molecule.uy
            locate(scalars, partner)
    return True


@part
def enter(state: State, slot: int) -> None:
    """Add a molecule to the members of its pixel. A bound acceptor goes by its donor."""
    molecule = state.molecules[slot]
    kind, index = molecule.kind, state.pixels[molecule.pixel].index
    if kind != PARTNER:
        molecule.rank = state.counts[index, kind]
        state.members[index, kind, molecule.rank] = slot
        state.counts[index, kind] += 1
        state.totals[kind] += 1


@part
def leave(state: State, slot: int) -> None:
    """Take a molecule from the members of its pixel."""
    molecule = state.molecules[slot]
    kind, index = molecule.kind, state.pixels[molecule.pixel].index
    if kind != PARTNER:
        state.counts[index, kind] -= 1
        state.totals[kind] -= 1
        last = state.members[index, kind, state.counts[index, kind]]
        state.members[index, kind, molecule.rank] = last
        state.molecules[last].rank = molecule.rank


@part
def _book(state: State, old: tuple[int, int], new: tuple[int, int]) -> None:
    """Enter an accepted exchange in the lists of members and of unused molecules."""
    scalars = state.scalars[0]
    scalars.spare -= (new[0] != END) + (new[1] != END)
    for slot in old:
        if slot != END:
            leave(state, slot)
            state.molecules[slot].kind = UNUSED
            state.spare[scalars.spare] = slot
            scalars.spare += 1
    for slot in new:
        if slot != END:
            enter(state, slot)
            scalars.highest = max(scalars.highest, slot + 1)


@part
def _forecast(state: State, place: int, dies: int, born: int, ratio: float) -> float:
    """The chance of acceptance if the molecules that come and go had no other neighbours."""
    pixel, efficiency = state.pixels[place], state.parameters[PAIR_EFFICIENCY]
    pairs = (born >> PAIR & 1) - (dies >> PAIR & 1)
    dd = pixel.dd + pixel.add_dd + (born & 1) - (dies & 1) + pairs * (1.0 - efficiency)
    da = pixel.da + pixel.add_da + pairs * efficiency
    aa = pixel.aa + pixel.add_aa + (born >> 1 & 1) - (dies >> 1 & 1) + pairs
    now = pixel.trial_like if state.scalars[0].touched != END else pixel.log_like
    gain = log_likelihood(pixel, state.optics, dd, da, aa) - now
    return min(1.0, max(_LEAST_FORECAST, ratio * math.exp(min(gain, 50.0))))


@part
def _birth_or_death(state: State, constants: Constants, rng: np.random.Generator) -> _Proposal:
    """The paper's move: a molecule is born anywhere, or any one dies.

    With n of its kind, and λ expected in all the pixels, the ratio of prior and proposal is
    λ/(n + 1) for a birth and n/λ for a death.
    """
    molecules, pixel_count, choice = state.molecules, len(constants.observed), int(4 * rng.random())
    kind, none, how = choice & 1, (_index(END), _index(END)), _index(_ANYWHERE)
    if not choice & 2:
        index = int(rng.random() * pixel_count)
        ratio = state.intensities[kind] * pixel_count / (state.totals[kind] + 1)
        return _Proposal(index, _index(0), 1 << kind, how, none, ratio, _UNSCREENED)
    if state.totals[kind] == 0:
        return _no_proposal()
    slot = int(rng.random() * state.scalars[0].highest)
    while molecules[slot].kind != kind:
        slot = int(rng.random() * state.scalars[0].highest)
    old = (_index(END), slot) if kind else (slot, _index(END))
    index = _index(state.pixels[molecules[slot].pixel].index)
    ratio = state.totals[kind] / (state.intensities[kind] * pixel_count)
    return _Proposal(index, 1 << kind, _index(0), how, old, ratio, _UNSCREENED)


@part
def _exchange(state: State, constants: Constants, rng: np.random.Generator) -> _Proposal:
    """One of `MOVES`, forwards or backwards, in the pixel whose turn it is.

    Each kind with n members there and a prior mean of μ puts μ/(n + 1) into the ratio if it gains
    one, and n/μ if it loses one. Most changes of number fail on the pixel's brightness alone, so
    they must first pass with the chance that `_forecast` gives (delayed acceptance).
    """
    scalars = state.scalars[0]
    scalars.cursor = scalars.cursor + 1 if scalars.cursor + 1 < len(constants.visits) else 0
    index = _index(constants.visits[scalars.cursor])
    choice = int(2 * len(constants.moves) * rng.random())
    move, backwards = choice >> 1, choice & 1
    dies = _index(constants.moves[move, _BORN if backwards else _DIES])
    born = _index(constants.moves[move, _DIES if backwards else _BORN])
    how, ratio, forecast = _index(constants.moves[move, _WHERE]), 1.0, _UNSCREENED
    for kind in range(3):
        change = (born >> kind & 1) - (dies >> kind & 1)
        if change:
            mean = state.intensities[kind] * constants.shapes[index, kind]
            number = state.counts[index, kind]
            ratio *= mean / (number + 1) if change > 0 else number / mean
        elif dies >> kind & 1 and state.counts[index, kind] == 0:
            ratio = 0.0
    if not ratio > 0.0:
        return _no_proposal()
    if dies != born and how != _BESIDE:
        forecast = _forecast(state, constants.observed[index], dies, born, ratio)
        if rng.random() >= forecast:
            return _no_proposal()
    donor, acceptor = _index(END), _index(END)
    for kind in range(3):
        if dies >> kind & 1:
            rank = int(rng.random() * state.counts[index, kind])
            slot = _index(state.members[index, kind, rank])
            donor, acceptor = (donor, slot) if kind == ACCEPTOR else (slot, acceptor)
            if kind == PAIR:
                acceptor = _index(state.molecules[slot].partner)
    return _Proposal(index, dies, born, how, (donor, acceptor), ratio, forecast)


@part
def _is_full(state: State, index: int, born: int) -> bool:
    """Whether the arrays have no room for these kinds in this pixel."""
    full = state.scalars[0].spare < 2
    for kind in range(3):
        full |= born >> kind & 1 and state.counts[index, kind] == state.members.shape[2]
    return bool(full and born)


@part
def _replace(state: State, old: tuple[int, int], new: tuple[int, int]) -> float:
    """Put the new molecules in the place of the old, on trial; return the log likelihood ratio."""
    # The old donor leaves first and the new one comes last, so their rates need no undoing.
    for number in range(4):
        slot = old[number] if number < 2 else new[3 - number]
        if slot != END:
            if number < 2:
                unlink(state.molecules, state.heads, slot)
            else:
                link(state.molecules, state.heads, slot)
            transfer(state, slot, -1.0 if number < 2 else 1.0)
    return float(likelihood_gain(state.pixels, state.scalars[0], state.optics))


@part
def _decide(state: State, place: int, proposal: _Proposal, rng: np.random.Generator) -> None:
    """Place what is born, and accept with min(1, ratio · likelihood ratio · q_back/q · f_back/f).

    q is the density of a `_BESIDE` position, and f the chance of having passed the screen.
    """
    index, dies, born, how, old, ratio, forecast = proposal
    molecules, top, has_donor = state.molecules, state.scalars[0].spare - 1, born & (_D | _P) != 0
    new = (
        _index(state.spare[top] if has_donor else END),
        _index(state.spare[top - has_donor] if born & (_A | _P) else END),
    )
    if not _place(state, rng, place, born, how, old, new):
        for side in range(2):
            if new[side] != END:
                molecules[new[side]].kind = UNUSED
        return
    for side in range(2):
        if how == _BESIDE and old[side] != END:
            ratio *= _beside_density(state, index, molecules[old[side]])
        if how == _BESIDE and new[side] != END:
            ratio /= _beside_density(state, index, molecules[new[side]])
    gain = _replace(state, old, new)
    if forecast != _UNSCREENED:
        ratio *= _forecast(state, place, born, dies, 1.0 / ratio) / forecast
    accept = rng.random() < ratio * math.exp(min(gain, 50.0))
    settle(state, accept)
    if accept:
        _book(state, old, new)
        return
    for side in range(2):
        if new[side] != END:
            unlink(molecules, state.heads, new[side])
            molecules[new[side]].kind = UNUSED
        if old[side] != END:
            link(molecules, state.heads, old[side])


@kernel
def move_pattern(state: State, constants: Constants, rng: np.random.Generator, count: int) -> None:
    """Try `count` moves. With no `constants.moves`, the paper's uniform birth and death."""
    for _ in range(count):
        if len(constants.moves) == 0:
            proposal = _birth_or_death(state, constants, rng)
        else:
            proposal = _exchange(state, constants, rng)
        if proposal.pixel == END:
            continue
        if _is_full(state, proposal.pixel, proposal.born):
            state.scalars[0].overflows = 1
        else:
            _decide(state, constants.observed[proposal.pixel], proposal, rng)


@kernel
def populate(state: State, constants: Constants, rng: np.random.Generator, wanted: Any) -> None:
    """Put so many of each kind anywhere in each observed pixel. The sums are left to `rebuild`."""
    scalars, none = state.scalars[0], (_index(END), _index(END))
    for index in range(len(wanted)):
        for kind in range(3):
            for _ in range(wanted[index, kind]):
                top = scalars.spare - 1
                new = (
                    _index(END if kind == ACCEPTOR else state.spare[top]),
                    _index(END if kind == DONOR else state.spare[top - (kind == PAIR)]),
                )
                place, how = constants.observed[index], _index(_ANYWHERE)
                while not _place(state, rng, place, 1 << kind, how, none, new):
                    pass
                for side in range(2):
                    if new[side] != END:
                        link(state.molecules, state.heads, new[side])
                _book(state, none, new)
