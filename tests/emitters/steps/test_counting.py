"""The counting sampler follows its model."""

import itertools

import numpy as np
import pytest

from fluorobayes.emitters import simulate_bleaching_traces
from fluorobayes.emitters.steps.counting import _columns as c
from fluorobayes.emitters.steps.counting import run_pilot
from fluorobayes.emitters.steps.counting._moves import redraw_paths
from fluorobayes.emitters.steps.counting._noise import trace_variances
from fluorobayes.inference import finish
from support.steps import log_likelihood, path_prior

DYES = c.Dyes(
    scatter=0.25, spot_scatter=0.15, wander=0.05, fade=0.01, drift=0.002, base=0.05, base_sd=0.1,
    outlast=0.5, darken=0.06, recover=0.3, arrive=0.02, shift=0.03, dip=0.05, stray=0.1,
    dark_at_start=0.1, flicker=0.1, fade_sd=0.05,
)  # fmt: skip


def test_the_likelihood_of_sampled_paths_is_the_plain_one():
    rng = np.random.default_rng(0)
    traces = simulate_bleaching_traces([1, 2, 3, 5, 6, 24], frames=150, blinks_per_frame=0.03)
    pilot = finish(run_pilot(traces.values, None, None, None, None, rng))
    counter, state = pilot.counter, pilot.state
    state.rates |= {"shift": 0.02, "stray": 0.3, "dip": 0.03, "arrive": 0.02}
    for _ in range(5):
        counter.redraw(state, np.arange(6), rng)
        counter.learn_shared(state, np.arange(len(state.shared)), rng, False)
    assert set(state.paths[:, c.KIND]) == set(range(c.KINDS)) and state.paths[:, c.DARK].any()
    assert counter.is_head.sum() == 1
    table, starts = counter.stretches
    plain = sum(
        log_likelihood(table[a:b], state.paths[a:b], counter.profile(state)[0], state.dyes)
        for a, b in itertools.pairwise(starts)
    )
    assert counter.log_likelihood(state) == pytest.approx(plain, abs=1e-6)


@pytest.mark.parametrize("means", [(1.6, 0.6, 0.1), (0.4, 1.3, 1.0)])
def test_paths_are_drawn_as_enumeration_weighs_them(means):
    table, bleach, most = np.zeros((3, c.COLUMNS)), 0.15, 3
    table[:, c.MEAN], table[:, c.VARIANCE], table[:, c.LENGTH] = means, (0.1, 0.1, 0.05), (1, 1, 3)
    table[:, c.SPAN], table[:, c.LOG_WIDTH] = (1, 2, 0), np.log([1, 1.5, 1])
    table[:, c.LIGHT] = means
    counts_prior = np.array([0.1, 0.5, 0.3, 0.1])
    rows = [r for r in itertools.product(range(4), range(4), range(c.KINDS)) if sum(r[:2]) <= most]
    ends = [row for row in rows if not row[1]]
    priors = {p: path_prior(table, p, bleach, DYES) for p in itertools.product(rows, rows, ends)}
    paths = np.array([path for path, prior in priors.items() if prior > 0])
    weights = np.exp([log_likelihood(table, path, 1.0, DYES) for path in paths])
    weights *= [prior for prior in priors.values() if prior > 0]
    weights *= counts_prior[paths[:, 0, :2].sum(axis=1)]
    weights /= weights.sum()

    copies, rng = 6000, np.random.default_rng(1)
    drawn, posterior = np.zeros((3 * copies, 3), np.int16), np.zeros((copies, most + 1))
    for sweep in range(6):
        redraw_paths(
            np.tile(table, (copies, 1)), 3 * np.arange(copies + 1), drawn, np.arange(copies),
            sweep > 0, np.full(copies, most), np.ones(copies), np.full((copies, 1), bleach), DYES,
            np.log(counts_prior), posterior, rng,
        )  # fmt: skip
    for value in range(c.KINDS):
        exact = np.tensordot(weights, paths == value, 1).clip(0, 1)
        error = np.sqrt(exact * (1 - exact) / copies)
        seen = (drawn.reshape(copies, 3, 3) == value).mean(axis=0)
        assert (np.abs(seen - exact) <= 4 * error + 1 / copies).all(), (value, seen, exact)
    exact = np.bincount(paths[:, 0, :2].sum(axis=1), weights)
    untried = 3e-4  # the mass of the jumps that lie over 4.5 standard deviations from a reading
    error = posterior.std(axis=0) / copies**0.5
    assert (np.abs(posterior.mean(axis=0) - exact) < 4 * error + untried).all()


def test_noise_is_learnt_among_steps_and_grows_with_flicker_that_lasts():
    options = {"frames": 900, "life_frames": 300, "blinks_per_frame": 0}
    values = simulate_bleaching_traces([3] * 40, **options).values
    ratios = trace_variances(values, None, 2400) / (1600 + np.maximum(values, 0))
    assert np.median(ratios[:, :50]) == pytest.approx(1, abs=0.2)
    slow = np.repeat(np.random.default_rng(1).normal(0, 30, (40, 90)), 10, axis=1)
    assert np.median(trace_variances(values + slow, None, 2400)[:, -50:]) > 2 * 1600
