"""The model, the kernels, the outline and the envelope, each against something plainer."""

import dataclasses

import numpy as np
import pytest
from scipy.linalg import expm

from fluorobayes.data import Localizations
from fluorobayes.inference._pacing import finish
from fluorobayes.palm import simulate_palm
from fluorobayes.palm._envelope import rank_envelope
from fluorobayes.palm._grid import Grid, Rows, pairs_in_time
from fluorobayes.palm._kernels import NEVER
from fluorobayes.palm._model import Blinking, decay_from_mean
from fluorobayes.palm._outline import Outline
from fluorobayes.palm._simulate import blink
from fluorobayes.tables._precision import precision_from_neighbours
from support.palm import in_crescent
from support.stats import assert_mean

LABELS = [Blinking(0.12, 0.24, 0.04), Blinking(1.0, 0.7, 0.9)]


def test_the_known_moments():
    label = LABELS[0]
    assert label.localizations() == pytest.approx(11.294, abs=1e-3)
    repeats = 2 * label.pairs_within(np.array([1e6]))[0] / label.localizations()
    assert repeats == pytest.approx(19.892, abs=1e-3)


@pytest.mark.parametrize("label", [*LABELS, Blinking(0.3, 1e-5, 0.3)])
def test_closed_forms_equal_the_matrices(label):
    bleach, dark, back = label
    q = np.array([[-bleach - dark, dark], [back, -back]])
    p, seen = expm(q), np.array([1, 1 - np.exp(-back)])
    first = ((p - np.eye(2)) @ np.linalg.inv(q))[0]
    ends = first @ np.linalg.inv(np.eye(2) - p)
    left = first + ends @ (p - np.diag([0, np.exp(-back)]))
    pairs = [left @ np.linalg.matrix_power(p, lag) @ seen for lag in range(30)]
    np.testing.assert_allclose(label.pairs_within(np.arange(1, 31)), np.cumsum(pairs), rtol=1e-6)


@pytest.mark.parametrize("label", LABELS)
def test_the_simulator_has_the_moments_of_the_model(label):
    rng, count = np.random.default_rng(0), 20_000
    protein, frame = blink(rng.random(count), label, 10**6, rng)
    gaps = np.where(np.diff(protein) == 0, np.diff(frame), NEVER)
    assert gaps.min() == 1
    lone = np.minimum(np.r_[NEVER, gaps], np.r_[gaps, NEVER]) > 3
    each = label.localizations()
    for weights, expected in [
        (None, each),
        (frame, each * label.delay()),
        (lone, each * label.lone_share(3)),
        (np.r_[gaps == 1, False], label.pairs_within(np.array([1]))[0]),
    ]:
        assert_mean(np.bincount(protein, weights, count), expected)
    assert_mean(np.bincount(blink(rng.random(count), label, 10**6, rng, 0.3)[0]), 0.3 * each)


@pytest.mark.parametrize("spread", [0.0, 0.7])
def test_proteins_with_only_lone_rows_are_as_many_as_the_model_says(spread):
    rng, count, label = np.random.default_rng(0), 40_000, LABELS[0]
    protein, frame = blink(rng.random(count), label, 10**6, rng, spread=spread)
    has_company = np.unique(protein[1:][(np.diff(protein) == 0) & (np.diff(frame) <= 3)])
    assert 1 - len(has_company) / count == pytest.approx(label.only_lone_share(3, spread), rel=0.06)
    assert_mean(np.bincount(protein), 1 + (label.localizations() - 1) * np.exp(-(spread**2)))


@pytest.mark.parametrize("rate", [-3.0, 0.5, 40.0])
def test_the_decay_is_found_from_its_mean(rate):
    time = (np.arange(100_000) + 0.5) / 100_000
    mean = np.average(time, weights=np.exp(-rate * time))
    assert decay_from_mean(mean) == pytest.approx(rate, rel=1e-4)


def test_kernels_equal_a_count_over_all_pairs():
    rng, span, lags = np.random.default_rng(1), 60, np.array([1, 2, 5, 20, 59])
    places = rng.uniform(-500, 400, (2, 600))
    grid = Grid(Rows(*places, np.sort(rng.integers(span, size=600)), rng.uniform(5, 15, 600)), 90)
    x, y, frame, sd = grid.rows
    distance, lag = np.hypot(x - x[:, None], y - y[:, None]), frame - frame[:, None]
    near = distance < 90

    gaps = finish(grid.gaps(x, y, frame))
    np.testing.assert_array_equal(gaps.after, np.where(near & (lag > 0), lag, NEVER).min(axis=1))
    np.testing.assert_array_equal(gaps.before, np.where(near & (lag < 0), -lag, NEVER).min(axis=1))

    close, outer = distance**2 < 4 * (sd**2 + sd[:, None] ** 2), distance > 90 / np.sqrt(2)
    shells = [close, near & ~close & ~outer, near & ~close & outer]
    expected = [[np.sum(shell & (lag > 0) & (lag <= u)) for shell in shells] for u in lags]
    np.testing.assert_array_equal(finish(grid.pairs_by_lag(lags, 4.0)), expected)

    counts, partners = grid.pairs_by_distance(9, 7, 30.0)
    np.testing.assert_array_equal(counts, np.histogram(distance[lag > 7], 9, (0, 90))[0])
    np.testing.assert_array_equal(partners, np.sum((distance < 30) & (abs(lag) > 7), axis=1))

    every = np.arange(span)
    differences = [lag, abs(frame - every[:, None]), every - every[:, None]]
    expected = [[np.sum((d > 0) & (d <= u)) for u in lags] for d in differences]
    np.testing.assert_array_equal(pairs_in_time(frame, span, lags), expected)


def test_the_outline_follows_a_bay():
    x, y = np.random.default_rng(2).uniform(0, 6000, (2, 2000))
    inside = in_crescent(x, y)
    outline = Outline.around(x[inside], y[inside], (0, 0, 6000, 6000))
    truth = in_crescent(*outline.centres())
    assert outline.mask.sum() == pytest.approx(truth.sum(), rel=0.05)
    assert truth[outline.interior(60).mask].mean() > 0.995


def test_the_outline_does_not_shrink_to_clusters():
    rng = np.random.default_rng(3)
    points = np.repeat(rng.uniform(0, 5000, (25, 2)), 200, axis=0) + rng.normal(0, 40, (5000, 2))
    assert Outline.around(*points.T, (0, 0, 5000, 5000)).mask.mean() > 0.5


def test_pair_shares_are_those_of_a_square():
    edges = np.linspace(0, 0.25, 11)
    within = np.pi * edges**2 - 8 / 3 * edges**3 + edges**4 / 2
    shares = Outline.covering((0, 0, 1000, 1000)).pair_shares(1000 * edges)
    np.testing.assert_allclose(shares, np.diff(within), rtol=0.01)


def test_the_rank_envelope_is_exact():
    curves = np.random.default_rng(4).normal(size=(100, 12)).cumsum(axis=1)
    tests = [rank_envelope(np.roll(curves, -k, axis=0)) for k in range(100)]
    rejected = [p <= 0.05 for p, _ in tests]
    assert sum(rejected) == 5
    assert [(curve > tests[0][1]).any() for curve in curves] == rejected


@pytest.mark.parametrize("precision_nm", [2.0, 30.0])
def test_the_precision_is_found_from_neighbours(precision_nm):
    table = simulate_palm(arrangement="clustered", precision_nm=precision_nm, noise_share=0.2)
    found = precision_from_neighbours(dataclasses.replace(table, sd_nm=None))
    assert found == pytest.approx(precision_nm, rel=0.07)


def test_no_precision_is_made_up_from_strangers():
    rng = np.random.default_rng(5)
    table = Localizations(*rng.normal(0, 300, (2, 5000)), rng.integers(1, 500, 5000))
    assert precision_from_neighbours(table) is None
