"""Energy transfer and the likelihood, kept up to date one molecule at a time."""

import math
from typing import Any

import numpy as np

from fluorobayes.fret._model import MAX_RATE
from fluorobayes.fret.pattern._state import (
    DARK_VARIANCE,
    END,
    GAIN,
    PAIR,
    PER_AA,
    PER_DA,
    PER_DD,
    UNTOUCHED,
    UNUSED,
    State,
    kernel,
    part,
)


@kernel
def _channel_misfit(y: float, mean: float, variance: float) -> float:
    """Minus twice the log probability of a value below `y`."""
    z = (y - mean) / math.sqrt(variance)
    if z < -30.0:
        return z * z + math.log(2 * math.pi * z * z)
    return -2.0 * math.log(0.5 * math.erfc(-z * math.sqrt(0.5)))


@part
def log_likelihood(pixel: Any, optics: np.ndarray, dd: float, da: float, aa: float) -> float:
    """Of one pixel's three values, without the constant of the normal density."""
    misfit, product = 0.0, 1.0
    for c in range(3):
        y = pixel.y_dd if c == 0 else pixel.y_da if c == 1 else pixel.y_aa
        mean = optics[c, PER_DD] * dd + optics[c, PER_DA] * da + optics[c, PER_AA] * aa
        variance = optics[c, GAIN] * max(mean, 0.0) + optics[c, DARK_VARIANCE]
        if pixel.censored >> c & 1:
            misfit += _channel_misfit(y, mean, variance)
        else:
            misfit += (y - mean) ** 2 / variance
            product *= variance
    return -0.5 * (misfit + math.log(product))


@part
def _touch(pixels: np.ndarray, scalars: Any, place: int) -> Any:
    pixel = pixels[place]
    if pixel.link == UNTOUCHED:
        pixel.link = scalars.touched
        scalars.touched = place
    return pixel


@part
def _spread(state: State, donor: int, factor: float) -> None:
    """Add a multiple of a donor's emission, and of its transfer to each pixel, to the proposal."""
    scalars, molecule = state.scalars[0], state.molecules[donor]
    _touch(state.pixels, scalars, molecule.pixel).add_dd += factor
    for row in range(scalars.span):
        for column in range(scalars.span):
            rate = state.rates[donor, row * scalars.span + column]
            if rate > 1e-5:  # anything less is rounding: the least true rate is 4⁻⁶
                place = np.int32(molecule.corner + row * scalars.columns + column)
                _touch(state.pixels, scalars, place).add_da += factor * rate


@part
def _entry(scalars: Any, donor: Any, acceptor: Any) -> int:
    """The place of the acceptor's pixel among the donor's rates."""
    offset, entry = acceptor.pixel - donor.corner, 0
    while offset >= scalars.columns:
        offset -= scalars.columns
        entry += scalars.span
    return entry + offset


@part
def pixel_at(scalars: Any, x: float, y: float) -> int:
    """The place in the padded grid of the pixel that holds a point."""
    return int(y * scalars.per_pixel) * scalars.columns + int(x * scalars.per_pixel)


@part
def locate(scalars: Any, molecule: Any) -> None:
    """Work out a molecule's pixel and cell from its position."""
    x, y = molecule.x, molecule.y
    molecule.pixel = pixel_at(scalars, x, y)
    molecule.corner = pixel_at(scalars, x - scalars.cutoff_nm, y - scalars.cutoff_nm)
    molecule.cell = int(y * scalars.per_cell) * scalars.cell_columns + int(x * scalars.per_cell)


@part
def link(molecules: np.ndarray, heads: np.ndarray, index: int) -> None:
    """Let a molecule's neighbours find it."""
    molecule = molecules[index]
    molecule.next = heads[molecule.kind & 1, molecule.cell]
    heads[molecule.kind & 1, molecule.cell] = index


@part
def unlink(molecules: np.ndarray, heads: np.ndarray, index: int) -> None:
    """Hide a molecule from its neighbours."""
    molecule = molecules[index]
    other = heads[molecule.kind & 1, molecule.cell]
    if other == index:
        heads[molecule.kind & 1, molecule.cell] = molecule.next
        return
    while molecules[other].next != index:
        other = molecules[other].next
    molecules[other].next = molecule.next


@part
def transfer(state: State, index: int, sign: float) -> None:
    """Add to the proposal what the arrival (+1) or departure (−1) of a molecule does."""
    scalars, molecules = state.scalars[0], state.molecules
    molecule = molecules[index]
    is_acceptor = molecule.kind & 1
    if is_acceptor:
        _touch(state.pixels, scalars, molecule.pixel).add_aa += sign
    elif sign > 0:
        molecule.total = 0.0
        for entry in range(state.rates.shape[1]):
            state.rates[index, entry] = 0.0
    if is_acceptor or sign > 0:
        x, y, reach, per_cell = molecule.x, molecule.y, scalars.cutoff_nm, scalars.per_cell
        for row in range(int((y - reach) * per_cell), int((y + reach) * per_cell) + 1):
            for column in range(int((x - reach) * per_cell), int((x + reach) * per_cell) + 1):
                near = np.int64(state.heads[1 - is_acceptor, row * scalars.cell_columns + column])
                while near != END:
                    other = molecules[near]
                    square = (other.x - x) ** 2 + (other.y - y) ** 2
                    if square < reach * reach:
                        rate = sign * min((scalars.radius_nm**2 / square) ** 3, MAX_RATE)
                        if is_acceptor:
                            _change_rate(state, near, molecule, rate)
                        else:
                            state.rates[index, _entry(scalars, molecule, other)] += rate
                            molecule.total += rate
                    near = np.int64(other.next)
    if not is_acceptor:
        _spread(state, index, sign / (1.0 + molecule.total))


@part
def _change_rate(state: State, donor: int, acceptor: Any, rate: float) -> None:
    """Give a donor one more path, or take one away, which also rescales its other paths."""
    scalars, molecule = state.scalars[0], state.molecules[donor]
    after = 1.0 / (1.0 + molecule.total + rate)
    _spread(state, donor, after - 1.0 / (1.0 + molecule.total))
    state.pixels[acceptor.pixel].add_da += rate * after
    change = state.changes[scalars.changes]
    change.donor, change.entry, change.rate = donor, _entry(scalars, molecule, acceptor), rate
    scalars.changes += 1
    state.rates[donor, change.entry] += rate
    molecule.total += rate


@part
def likelihood_gain(pixels: np.ndarray, scalars: Any, optics: np.ndarray) -> float:
    """The log likelihood ratio of the proposal."""
    gain, place = 0.0, scalars.touched
    while place != END:
        p = pixels[place]
        if p.index >= 0:
            p.trial_like = log_likelihood(
                p, optics, p.dd + p.add_dd, p.da + p.add_da, p.aa + p.add_aa
            )
            gain += p.trial_like - p.log_like
        place = p.link
    return gain


@part
def settle(state: State, accept: bool) -> None:
    """Make the proposal's sums and rates the current ones, or undo them."""
    scalars = state.scalars[0]
    while scalars.touched != END:
        p = state.pixels[scalars.touched]
        if accept:
            p.dd, p.da, p.aa = p.dd + p.add_dd, p.da + p.add_da, p.aa + p.add_aa
            p.log_like = p.trial_like
        p.add_dd, p.add_da, p.add_aa = 0.0, 0.0, 0.0
        scalars.touched = p.link
        p.link = UNTOUCHED
    if not accept:
        for number in range(scalars.changes):
            change = state.changes[number]
            state.rates[change.donor, change.entry] -= change.rate
            state.molecules[change.donor].total -= change.rate
    scalars.changes = 0


@kernel
def rebuild(state: State) -> None:
    """Put each bound acceptor at the pair distance, and work out all sums from nothing."""
    scalars, molecules = state.scalars[0], state.molecules
    for index in range(scalars.highest):
        donor = molecules[index]
        if donor.kind == PAIR:
            partner = np.int64(donor.partner)
            unlink(molecules, state.heads, partner)
            molecules[partner].x = donor.x + scalars.distance_nm * donor.ux
            molecules[partner].y = donor.y + scalars.distance_nm * donor.uy
            locate(scalars, molecules[partner])
            link(molecules, state.heads, partner)
    for place in range(len(state.pixels)):
        pixel = state.pixels[place]
        pixel.dd, pixel.da, pixel.aa = 0.0, 0.0, 0.0
        if pixel.index >= 0:
            _touch(state.pixels, scalars, np.int32(place))
    for index in range(scalars.highest):
        kind = molecules[index].kind
        if kind != UNUSED and kind & 1:
            _touch(state.pixels, scalars, molecules[index].pixel).add_aa += 1.0
        elif kind != UNUSED:
            transfer(state, index, 1.0)
    likelihood_gain(state.pixels, scalars, state.optics)
    settle(state, np.bool_(True))


@kernel
def count_pairs(state: State, reach: float, histogram: np.ndarray) -> None:
    """Count the donor–acceptor distances in the observed pixels, in even bins up to `reach`."""
    scalars, molecules, per_cell = state.scalars[0], state.molecules, state.scalars[0].per_cell
    for index in range(scalars.highest):
        donor = molecules[index]
        if donor.kind == UNUSED or donor.kind & 1:
            continue
        x, y = donor.x, donor.y
        for row in range(int((y - reach) * per_cell), int((y + reach) * per_cell) + 1):
            for column in range(int((x - reach) * per_cell), int((x + reach) * per_cell) + 1):
                near = state.heads[1, row * scalars.cell_columns + column]
                while near != END:
                    other = molecules[near]
                    square = (other.x - x) ** 2 + (other.y - y) ** 2
                    if square < reach * reach and state.pixels[other.pixel].index >= 0:
                        place = int(math.sqrt(square) / reach * len(histogram))
                        histogram[min(place, len(histogram) - 1)] += 1
                    near = other.next
