"""The step from seen labels to the shares of complexes."""

import itertools
import math

import numpy as np
import pytest
from scipy.stats import binom

from fluorobayes.inference import Mixture, Population
from fluorobayes.inference._population import _ODDS
from support.stats import assert_mean


def labels_of(rng, shares, efficiency, units=300, overlap=0.0):
    """The labels of units made of seen complexes."""
    labels = rng.binomial(1 + rng.choice(len(shares), 20 * units, p=shares), efficiency)
    labels = labels[labels > 0][: 3 * units].reshape(3, units)
    joined = np.cumprod(rng.random((2, units)) < overlap, axis=0)
    return labels[0] + (joined * labels[1:]).sum(axis=0)


def fitted(rng, labels, *args, overlap=0.0, draws=250, **options):
    population = Population(int(labels.max()) + 1, *args, **options)
    histogram = np.bincount(labels - 1, minlength=population.most)
    return population, population.sample(rng, histogram, overlap, draws)


def test_the_chances_of_labels_are_those_of_binomials_that_are_seen_and_overlap():
    shares, overlap = np.array([0.5, 0.2, 0.0, 0.3]), 0.1
    one = binom.pmf(np.arange(5)[:, None], np.arange(1, 5), 0.6) @ shares
    one[0] = 0
    one /= one.sum()
    two = np.convolve(one, one)
    unit = 0.9 * np.pad(one, (0, 8)) + 0.09 * np.pad(two, (0, 4)) + 0.01 * np.convolve(two, one)
    found = Population(6, 0.6).labels(Mixture(shares, 0.6), overlap)
    assert found == pytest.approx([*unit[1:6], unit[6:].sum()])


def test_without_data_it_returns_the_prior():
    population = Population(2, 0.6, 0.08)
    draws = population.sample(np.random.default_rng(0), np.zeros(2), draws=1500)
    sets = [s for j in range(1, 5) for s in itertools.combinations(range(1, 5), j)]
    weights = np.array([math.prod(_ODDS[: len(s) - 1]) / math.prod(s) for s in sets])
    weights /= weights.sum()
    for k in (1, 4):
        share = draws[f"share_{k}"]
        assert_mean(share > 0, weights @ [k in s for s in sets])
        assert_mean(share, weights @ [(k in s) / len(s) for s in sets])
        assert_mean(share**2, weights @ [3 * (k in s) / len(s) / (len(s) + 2) for s in sets])
    assert_mean(draws["labelling_efficiency"], 0.6)
    assert_mean((draws["labelling_efficiency"] - 0.6) ** 2, 0.08**2)


@pytest.mark.parametrize(
    ("shares", "named"),
    [([1], "mono"), ([0, 1], "di"), ([0, 0, 0, 1], "tetra"), ([0.5, 0.5], "mono di")],
)
def test_mixtures_are_told_apart_among_chance_overlaps(shares, named):
    rng = np.random.default_rng(1)
    population, draws = fitted(rng, labels_of(rng, shares, 0.7, overlap=0.05), 0.7, overlap=0.05)
    estimates, sentence = population.estimates(draws), population.sentence(draws)
    for k, share in enumerate(shares, 1):
        assert estimates[f"share_{k}"].value == pytest.approx(share, abs=0.15)
    found = [name for name in ("mono", "di", "tri", "tetra") if f"{name}mers" in sentence]
    assert found == named.split()
    assert not population.warnings()


def test_whole_likelihoods_undo_miscounts_that_the_best_counts_keep():
    rng = np.random.default_rng(2)
    read = 2 + rng.normal(0, 0.5, 300)
    likelihood = np.exp(-2 * (read[:, None] - np.arange(1, 6)) ** 2)
    population = Population(5)
    assert np.mean(likelihood.argmax(axis=1) == 1) < 0.75
    draws = population.sample(rng, likelihood, draws=200)
    assert population.estimates(draws)["share_2"].value > 0.9
    assert "if every subunit is labelled" in population.sentence(draws)
    assert population.warnings()[0].weight == "note"


def test_the_efficiency_of_a_sample_of_known_size_is_inferred():
    rng = np.random.default_rng(3)
    population, draws = fitted(rng, labels_of(rng, [0, 0, 0, 1], 0.55), size=4)
    efficiency = population.estimates(draws)["labelling_efficiency"]
    assert efficiency.low < 0.55 < efficiency.high < efficiency.low + 0.1
    assert "taken as tetramers" in population.sentence(draws)
