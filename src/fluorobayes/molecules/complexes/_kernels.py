"""The moves of the bonds between placed molecules, and of their parameters.

A complex is a lone molecule or an open chain. Complexes of k molecules are strewn at `rates[k]`
times the local density of molecules. A bond has the length `spacing`, in any direction, and is
blurred by `play` times that and by the doubt about its two ends.
"""

import math
from typing import NamedTuple

import numpy as np

from fluorobayes.molecules.partition import LONE, inner, kernel, rice

LARGEST = 8
SPACING, PLAY = range(2)
LEAST_PLAY, MOST_PLAY = 0.03, 0.3
_SETTLING_ROUNDS, _ROUNDS = 6, 24
# The shape is dear to change, so it takes its steps after each so many rounds.
_SHAPE_STEPS = 8


class Neighbours(NamedTuple):
    """The pairs that may be bound: their `ends`, their `distance` and its `variance`.

    `chance` is the density of unrelated molecules about each pair. Those of molecule i are the
    pairs `listed[starts[i]:starts[i + 1]]`.
    """

    ends: np.ndarray
    distance: np.ndarray
    variance: np.ndarray
    chance: np.ndarray
    starts: np.ndarray
    listed: np.ndarray


@inner
def _weight(near: Neighbours, pair: int, spacing: float, play: float) -> float:
    variance = near.variance[pair] + (play * spacing) ** 2
    return float(rice(near.distance[pair], spacing, variance) / near.chance[pair] + 1e-300)


@inner
def _other(near: Neighbours, pair: int, molecule: int) -> int:
    return int(near.ends[pair, 0] + near.ends[pair, 1] - molecule)


@inner
def _chain_from(near: Neighbours, bound: np.ndarray, end: int) -> tuple[int, int]:
    """The size of the complex that has this end, and its other end."""
    size, pair = 1, max(bound[end, 0], bound[end, 1])
    while pair != LONE:
        end, size = _other(near, pair, end), size + 1
        pair = bound[end, 1] if bound[end, 0] == pair else bound[end, 0]
    return size, end


@inner
def _rebind(
    near: Neighbours,
    weights: np.ndarray,
    bound: np.ndarray,
    molecule: int,
    odds: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Draw anew what one side of a molecule is bound to: a Gibbs step.

    `bound` holds the pair on either side of each molecule, in no order.
    """
    side = 0 if rng.random() < 0.5 else 1
    former = bound[molecule, side]
    if former != LONE:
        mate = _other(near, former, molecule)
        bound[molecule, side] = bound[mate, 0 if bound[mate, 0] == former else 1] = LONE
    size, far_end = _chain_from(near, bound, molecule)
    # A first bond is offered for release only half of the time, but may always be made.
    total, chosen = 2.0 if size == 1 else 1.0, LONE
    for pair in near.listed[near.starts[molecule] : near.starts[molecule + 1]]:
        mate = _other(near, pair, molecule)
        if mate != far_end and min(bound[mate, 0], bound[mate, 1]) == LONE:
            more = _chain_from(near, bound, mate)[0]
            weight = weights[pair] * odds[size + more] / (odds[size] * odds[more])
            total += weight
            if rng.random() * total < weight:
                chosen = pair
    if chosen != LONE:
        mate = _other(near, chosen, molecule)
        bound[molecule, side] = bound[mate, 0 if bound[mate, 0] == LONE else 1] = chosen


@kernel
def pass_bonds(
    near: Neighbours,
    weights: np.ndarray,
    rates: np.ndarray,
    bound: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Offer each molecule another bond, given the `weights_of` the pairs."""
    odds = np.zeros(2 * LARGEST + 1)
    for size in range(1, LARGEST + 1):
        odds[size] = rates[size] * min(size, 2)  # a chain can be read from either end
    for molecule in range(len(bound)):
        if near.starts[molecule + 1] > near.starts[molecule]:
            _rebind(near, weights, bound, molecule, odds, rng)


@kernel
def weights_of(near: Neighbours, shape: np.ndarray) -> np.ndarray:
    """How much likelier each pair's gap is as a bond than by chance."""
    weights = np.empty(len(near.distance))
    for pair in range(len(weights)):
        weights[pair] = _weight(near, pair, shape[SPACING], shape[PLAY])
    return weights


@inner
def _log_bonds(near: Neighbours, bound: np.ndarray, spacing: float, play: float) -> float:
    log, product = 0.0, 1.0
    for pair in range(len(near.distance)):
        if bound[near.ends[pair, 0], 0] == pair or bound[near.ends[pair, 0], 1] == pair:
            product *= _weight(near, pair, spacing, play)
            if not 1e-5 < product < 1e200:
                log, product = log + math.log(product), 1.0
    return log + math.log(product)


@inner
def _walk_shape(
    near: Neighbours,
    bound: np.ndarray,
    shape: np.ndarray,
    limits: tuple[float, float],
    rng: np.random.Generator,
) -> None:
    """Symmetric steps of any scale under flat priors, accepted with min(1, likelihood ratio)."""
    old = _log_bonds(near, bound, shape[SPACING], shape[PLAY])
    for _ in range(_SHAPE_STEPS):
        spacing = shape[SPACING] + limits[1] * 500.0 ** -rng.random() * (rng.random() - 0.5)
        play = shape[PLAY] + MOST_PLAY * 50.0 ** -rng.random() * (rng.random() - 0.5)
        if limits[0] < spacing < limits[1] and LEAST_PLAY < play < MOST_PLAY:
            new = _log_bonds(near, bound, spacing, play)
            if math.log(rng.random()) < new - old:
                shape[SPACING], shape[PLAY], old = spacing, play, new


@kernel
def bind(
    near: Neighbours,
    shape: np.ndarray,
    rates: np.ndarray,
    limits: tuple[float, float],
    bound: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Bind lone molecules under the `shape` and `rates` so far, and then draw all three in turn.

    The rate of size k has a gamma prior of shape 1/k.
    """
    weights = weights_of(near, shape)
    for number in range(-_SETTLING_ROUNDS, _ROUNDS):
        pass_bonds(near, weights, rates, bound, rng)
        if number < 0:
            continue
        if number % _SHAPE_STEPS == 0:
            _walk_shape(near, bound, shape, limits, rng)
            weights = weights_of(near, shape)
        counts = np.zeros(LARGEST + 1)
        for molecule in range(len(bound)):
            if min(bound[molecule, 0], bound[molecule, 1]) == LONE:
                size, far_end = _chain_from(near, bound, molecule)
                counts[size] += far_end >= molecule
        for size in range(1, LARGEST + 1):
            rates[size] = (rng.standard_gamma(1 / size + counts[size]) + 1e-30) / (len(bound) + 1)
