"""The bonds between placed molecules: against enumeration, and on fields with known shares."""

import itertools
from collections import Counter

import numpy as np
import pytest
from scipy.stats import rice

from fluorobayes.inference import Estimate
from fluorobayes.molecules.complexes import Complexes
from fluorobayes.molecules.complexes._kernels import LARGEST, pass_bonds, weights_of
from fluorobayes.molecules.partition import LONE
from support.molecules import corner_offsets
from support.stats import assert_honest, assert_mean


def as_molecules(places, variance):
    return np.column_stack([places, np.tile([0.0, variance, 0.0], (len(places), 1))])


def test_bonds_match_enumeration():
    places = np.array([[0.0, 0], [17, 3], [12, 19], [-4, 16], [30, 14]])
    complexes, rng = Complexes.up_to(30.0, 10.0, 1e4, None), np.random.default_rng(0)
    near = complexes.neighbours(as_molecules(places, 9.0), np.ones(5))
    near = near._replace(chance=rng.uniform(2e-4, 6e-4, len(near.chance)))
    rates, shape = np.array([0, 0.5, 0.2, 0.15, 0.1, *[0.05] * (LARGEST - 4)]), np.array([18, 0.2])
    blur = np.sqrt(18 + 3.6**2)
    ring = rice.pdf(near.distance, 18 / blur, scale=blur) / (2 * np.pi * near.distance)

    exact = {}
    for chosen in itertools.product((False, True), repeat=len(ring)):
        ends, label = near.ends[list(chosen)], np.arange(5)
        for one, two in ends:
            label[label == label[one]] = label[two]
        sizes = np.unique(label, return_counts=True)[1]
        if len(sizes) + len(ends) == 5 and np.bincount(ends.ravel(), minlength=5).max() <= 2:
            weights = (ring / near.chance)[list(chosen)]
            exact[chosen] = weights.prod() * np.prod(rates[sizes] * np.minimum(sizes, 2))

    bound, visits = np.full((5, 2), LONE), []
    for _ in range(30_000):
        pass_bonds(near, weights_of(near, shape), rates, bound, rng)
        visits.append(tuple(k in bound for k in range(len(ring))))
    assert set(visits) <= set(exact)
    for state, _ in Counter(exact).most_common(25):
        assert_mean([visit == state for visit in visits], exact[state] / sum(exact.values()))


def drawn(shares, per_um2, seed, steps=70):
    """Draws for 300 complexes 18 nm apart, 70 % labelled and placed to 2.5 nm."""
    rng = np.random.default_rng(seed)
    sizes = rng.choice(len(shares), 300, p=shares) + 1
    side_nm = 1000 * np.sqrt(0.7 * sizes.sum() / per_um2)
    places = np.repeat(rng.uniform(0, side_nm, (300, 2)), sizes, axis=0)
    places = rng.normal(places + corner_offsets(sizes, 18.0, rng), 2.5)
    molecules = as_molecules(places[rng.random(len(places)) < 0.7], 2.5**2)
    complexes = Complexes.up_to(30.0, 10.0, side_nm**2, 0.7)
    state, density = complexes.init(rng), complexes.density_at(molecules[:, :2], molecules)
    return [complexes.step(state, molecules, density, 1.0, rng)[1] for _ in range(steps)][10:]


def estimate(draws, name):
    return Estimate.from_draws([draw[name] for draw in draws])


def test_the_share_and_spacing_of_dimers_are_honest_among_chance_neighbours():
    fields = [drawn([0.5, 0.5], 40, seed) for seed in range(12)]
    assert_honest([estimate(draws, "share_2") for draws in fields], 0.5)
    assert_honest([estimate(draws, "spacing") for draws in fields], 18.0)


@pytest.mark.parametrize("shares", [[1.0], [0, 0, 0, 1.0]])
def test_a_pure_sample_is_found_so(shares):
    found = estimate(drawn(shares, 30, seed=0, steps=120), f"share_{len(shares)}")
    assert found.value > 0.85 and found.high > 0.97
