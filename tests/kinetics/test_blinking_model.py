"""The matrices, the likelihood and the sampler, against plain computations."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm

from fluorobayes.data import BlinkTraces
from fluorobayes.kinetics import simulate_traces
from fluorobayes.kinetics.model._model import Model
from fluorobayes.kinetics.model._totals import moments
from fluorobayes.kinetics.rates._checks import predicted_traces
from fluorobayes.kinetics.rates._fitting import bleaching_moved
from fluorobayes.kinetics.rates._likelihood import Encoded, Space
from fluorobayes.kinetics.rates._optimize import Fit
from fluorobayes.kinetics.rates._sampler import WARMUP, RateSampler
from support.kinetics import (
    EQUAL,
    ONE_DARK,
    THREE_DARK,
    TWO_DARK,
    VERY_FAST,
    fits_up_to,
    log_probability,
    matrix_errors,
    plain_log_probability,
)
from support.stats import assert_mean

START = {"on": 0.5, "dark0": 0.3, "dark1": 0.2}


@pytest.mark.parametrize("rates", [ONE_DARK, TWO_DARK, THREE_DARK, EQUAL, VERY_FAST])
def test_matrices_match_simulation(rates):
    count = 10_000 if rates is VERY_FAST else 200_000
    errors = matrix_errors(rates, (0.0, 0.3, 0.45, 0.9), count, np.random.default_rng(0))
    assert np.abs(errors).max() < 4.5
    model = Model.from_rates(rates, 1 / 30, 0.6, 0.01)
    np.testing.assert_allclose(model.matrices().sum(axis=0), expm(model.generator / 30), atol=1e-12)


def test_runs_are_crossed_as_frames_would_be():
    model = Model.from_rates(THREE_DARK, 1 / 30, 0.4, 1e-4, START)
    for ones in ([], [0], [4199], [*range(64), 128, 4161], range(3, 4200)):
        trace = np.isin(np.arange(4200), ones).astype(int)
        data = Encoded.of(BlinkTraces.from_matrix(trace[None]), 1 / 30, conditioned=False)
        space = Space(data, 3, (3,))
        x = space.point(model)
        expected = plain_log_probability(trace, space.model(x))
        assert space.value(x) == pytest.approx(expected, rel=1e-9)
        frames = np.flatnonzero(trace) + 1
        assert log_probability(frames, 4200, space.model(x)) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(("conditioned", "strays"), [(False, False), (True, False), (True, True)])
def test_likelihood_and_gradient(conditioned, strays):
    short = simulate_traces(rates=TWO_DARK, molecules=6, frame_count=300, start=START)
    odd = BlinkTraces.from_detections(np.array([0, 2, 2]), np.array([70, 1, 4500]), [90, 200, 4500])
    traces = BlinkTraces.combine([short, odd])
    space = Space(Encoded.of(traces, 0.02, conditioned=conditioned, strays=strays), 2, (0, 2))
    start = START if conditioned else START | {"bleached": 0.1}
    model = Model.from_rates(TWO_DARK | {"dark0_to_bleached": 0.2}, 0.02, 0.4, 1e-3, start)
    x, stray = space.point(model, 0.2), 0.2 * strays
    expected = 0.0
    for row, length in zip(traces.matrix(), traces.frame_counts, strict=True):
        if row.any() or not conditioned:
            log = plain_log_probability(row[:length], model) + math.log(1 - stray)
            if conditioned:
                log -= math.log(1 - math.exp(plain_log_probability(0 * row[:length], model)))
            expected += math.log(math.exp(log) + stray / length) if row.sum() == 1 else log
    value, gradient = space.slope(x)
    assert value == pytest.approx(expected, rel=1e-9)
    differences = [(space.value(x + h) - space.value(x - h)) / 2e-5 for h in 1e-5 * np.eye(len(x))]
    np.testing.assert_allclose(gradient, differences, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("state", [0, 1, 2])
def test_the_state_that_bleaches_does_not_show_in_traces(state):
    model = Model.from_rates(THREE_DARK, 0.02, 0.4, 0.0, START)
    twin = bleaching_moved(model, state)
    assert [name for name in twin.rates() if "bleached" in name] == [f"dark{state}_to_bleached"]
    trace = simulate_traces(rates=THREE_DARK, molecules=1, frame_count=500, seed=3).matrix()[0]

    def given_seen(model):
        never = math.exp(plain_log_probability(0 * trace, model))
        return plain_log_probability(trace, model) - math.log(1 - never)

    assert given_seen(twin) == pytest.approx(given_seen(model), rel=1e-9)


@pytest.mark.parametrize("threshold", [0.5, 0.7])
def test_no_bias_at_a_high_threshold(threshold):
    options = {"rates": ONE_DARK, "exposure_s": 1 / 30, "threshold_fraction": threshold}
    traces = simulate_traces(molecules=5000, frame_count=1115, **options)
    rates = fits_up_to(traces, 1)[0].model.rates()
    for name, rate in ONE_DARK.items():
        # Each molecule bleaches once, so that rate has a standard error of 1/√5000 = 1.4 %.
        error = 3 / math.sqrt(5000) if name == "on_to_bleached" else 0.02
        assert rates[name] == pytest.approx(rate, rel=error)


def test_sampler_without_a_likelihood_returns_the_prior():
    data = Encoded.of(simulate_traces(molecules=3, frame_count=50), 0.02, conditioned=True)
    space = Space(replace(data, weights=np.zeros(3)), 1, (1,))
    x, size = np.array([0.0, 0.0, 0.0, 0.5, 1.0, 0.7]), len(space)
    sampler = RateSampler(Fit(space, x, 0.0, np.zeros(size), np.zeros((size, size))))
    rng = np.random.default_rng(0)
    state = sampler.init(rng, 0)
    rows = [sampler.step(state, rng, step < WARMUP) for step in range(WARMUP + 700)][WARMUP:]
    threshold, rate = (np.array([row[name] for row in rows]) for name in ("x3", "x0"))
    assert_mean(threshold, 0.99 / 2)
    assert_mean(threshold**2, 0.99**2 / 3)
    assert_mean([row["start_on"] for row in rows], 0.5)
    assert_mean(np.exp(rate), 0.5 * 5)
    assert_mean(np.exp([row["x2"] for row in rows]), 0.5 * 5)


def test_predicted_traces_follow_the_model():
    fit = fits_up_to(simulate_traces(molecules=30, frame_count=500, false_positive=1e-3), 2)[1]
    totals = predicted_traces(fit, np.random.default_rng(0)).totals()
    (mean,), (variance,) = moments([fit.model], 500)
    assert_mean(totals, mean)
    assert_mean((totals - mean) ** 2, variance)
