"""The run loop and its diagnostics."""

import threading

import numpy as np
import pytest

from fluorobayes.inference import diagnose, map_threads, run_chains
from fluorobayes.inference._points import consensus_points
from support.stats import assert_mean
from support.toy import Walk


def last(sampler, **options):
    *_, chains = run_chains(sampler, **{"seed": 1, "watch": ["mean"]} | options)
    return chains


def test_stops_when_converged_and_drops_the_start():
    chains = last(Walk(memory=0.98), warmup=5)  # far too short a warm-up for a start at ±50
    draws = chains.draws()["mean"]
    assert chains.converged and chains.warnings == [] and chains.diagnostics["mean"].ess > 200
    assert_mean(draws**2, 1.0)
    assert chains.means()["square"][0] == pytest.approx(np.mean(draws**2), rel=0.05)


def test_stuck_chains_reach_the_limit_with_a_warning():
    chains = last(Walk(memory=1.0), max_steps=900)
    assert chains.final and not chains.converged and chains.steps == 900
    assert "mean" in chains.warnings[0].detail


def test_memory_does_not_grow_with_the_run():
    chains = last(Walk(), min_steps=50_000, max_steps=50_000)
    assert 1000 < chains.draws()["mean"].shape[1] <= 4000
    assert 100 <= len(chains.snapshots()) <= 400
    assert len(chains.trace_plot("mean", "Mean").series[0].x) <= 500


def test_same_answer_on_any_threads_and_none_left_while_paused(monkeypatch):
    draws = []
    for threads in "13":
        monkeypatch.setenv("FLUOROBAYES_THREADS", threads)
        for chains in run_chains(Walk(), seed=4, watch=["mean"], chains=3):  # noqa: B007
            assert not [t for t in threading.enumerate() if t.name.startswith("fluorobayes")]
        draws.append(chains.draws()["mean"])
    np.testing.assert_array_equal(*draws)


def test_a_certain_count_is_told_from_a_stuck_chain():
    agreed = np.full((2, 500), 7.0)
    assert diagnose(agreed, whole=True).converged
    assert not diagnose(agreed).converged
    assert not diagnose(agreed + np.array([[0], [1]]), whole=True).converged
    coin = np.random.default_rng(0).permutation(np.arange(1000) % 2).reshape(2, -1)
    assert diagnose(coin.astype(float), whole=True).converged


def test_consensus_keeps_probable_points_with_their_spread():
    rng = np.random.default_rng(0)
    places = np.array([[0.0, 0], [40, 0], [500, 0], [0, 500]])
    chances = np.array([1, 1, 0.8, 0.2])
    draws = [
        rng.permutation(rng.normal(places, 3)[rng.random(4) < chances]) for _ in range(400)
    ]  # fmt: skip
    mean, sd, probability = consensus_points(draws, 100)
    order = np.argsort(mean[:, 0])
    np.testing.assert_allclose(mean[order], places[:3], atol=4 * 3 / np.sqrt(320))
    np.testing.assert_allclose(sd, 3, atol=4 * 3 / np.sqrt(640))
    np.testing.assert_allclose(probability[order], chances[:3], atol=4 * 0.02)


def test_threads_within_threads_share_the_cores(monkeypatch):
    monkeypatch.setenv("FLUOROBAYES_THREADS", "2")

    def stays_on_its_thread(_):
        return set(map_threads(lambda _: threading.get_ident(), range(4))) == {
            threading.get_ident()
        }

    assert map_threads(stays_on_its_thread, range(2)) == [True, True]
    assert map_threads(stays_on_its_thread, range(1)) == [False]
