"""The integrators and the moves of the trajectory sampler."""

import numpy as np
import pytest

from fluorobayes.fcs.trajectory import _kernels
from fluorobayes.fcs.trajectory._integrators import IMEX, PRECONDITIONED, SVEX, hamiltonian_move
from fluorobayes.fcs.trajectory._model import (
    expected_counts,
    information,
    potential,
    stability_limit,
)
from fluorobayes.fcs.trajectory._moves import other_moves, reflect
from fluorobayes.fcs.trajectory._sampler import PathSampler
from support.fcs import exposed, flow, random_velocity, true_state
from support.stats import assert_mean

MESHES = [(1, 0.0, False), (1, 2e-5, True), (2, 0.0, True), (3, 2e-5, False)]


@pytest.mark.parametrize(("dimensions", "dead_time_s", "pinned"), MESHES)
def test_gradient_matches_finite_differences(dimensions, dead_time_s, pinned):
    model, path, logs = true_state(dimensions, dead_time_s=dead_time_s, pinned=pinned)
    gradient = np.empty(path.shape)
    _kernels.pull(model, path, logs, np.empty(path.shape[1]), np.empty(12), gradient)
    _kernels.add_tension(model, _kernels.springs(model, logs), path, gradient)
    for axis, node in np.ndindex(dimensions, path.shape[1] - model.first):
        nudge = np.zeros(path.shape)
        nudge[axis, node + model.first] = 1e-6
        slope = (potential(model, path + nudge, logs) - potential(model, path - nudge, logs)) / 2e-6
        assert gradient[axis, node + model.first] == pytest.approx(slope, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("integrator", ["svex", "imex", "preconditioned"])
@pytest.mark.parametrize(("dimensions", "dead_time_s", "pinned"), MESHES)
def test_integrators_are_reversible(integrator, dimensions, dead_time_s, pinned):
    model, path, logs = true_state(dimensions, dead_time_s=dead_time_s, pinned=pinned)
    velocity = random_velocity(model, path, np.random.default_rng(0))
    step, stiffness = 0.5 * stability_limit(model, 5.0), np.ones(path.shape[1])
    if integrator == "preconditioned":
        step, velocity = 0.2, velocity / 100
    there, speed = flow(integrator, model, logs, path, velocity, step, 20, stiffness)
    back, returned = flow(integrator, model, logs, there, -speed, step, 20, stiffness)
    assert np.abs(there - path).max() > 1e-3
    np.testing.assert_allclose(back, path, atol=1e-9)
    np.testing.assert_allclose(-returned, velocity, atol=1e-8)


@pytest.mark.parametrize("integrator", ["svex", "imex"])
def test_error_is_of_second_order(integrator):
    model, path, logs = true_state(dead_time_s=2e-5, pinned=True)
    velocity = random_velocity(model, path, np.random.default_rng(0))
    ends = [flow(integrator, model, logs, path, velocity, 0.3 / n, n)[0] for n in (100, 200, 5000)]
    coarse, fine = (np.abs(end - ends[-1]).max() for end in ends[:2])
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.05)


def test_only_the_explicit_integrator_diverges_just_past_the_limit():
    model, path, logs = true_state(bins=20, substeps=20)
    velocity = random_velocity(model, path, np.random.default_rng(0))

    def reach(integrator, share):
        step = share * stability_limit(model, 5.0)
        return np.abs(flow(integrator, model, logs, path, velocity, step, 100)[0]).max()

    assert reach("svex", 0.97) < 10 < 1e6 < reach("svex", 1.03)
    assert reach("imex", 1.1) < 10


@pytest.mark.parametrize(("dimensions", "dead_time_s", "pinned"), MESHES)
def test_cached_likelihood_survives_thousands_of_moves(dimensions, dead_time_s, pinned):
    model, _, _ = true_state(dimensions, dead_time_s=dead_time_s, pinned=pinned)
    model = model._replace(prior_sd=np.ones(3))
    sampler, rng = PathSampler(model, 5.0), np.random.default_rng(0)
    state = sampler.init(rng, 0)
    for step in range(60):
        sampler.step(state, rng, step < 20)
    means = expected_counts(model, state.path, state.logs)
    np.testing.assert_allclose(sampler.snapshot(state)[2], means)
    assert _kernels.misfit(model, state.seen, state.logs, 0, 12) == pytest.approx(
        means.sum() - model.counts @ np.log(means)
    )
    assert not pinned or not state.path[:, 0].any()


@pytest.mark.parametrize(("dimensions", "dead_time_s", "pinned"), MESHES)
def test_without_the_likelihood_the_prior_returns(dimensions, dead_time_s, pinned):
    model, path, logs = true_state(dimensions, 4, 2, dead_time_s, pinned)
    model = model._replace(counts=np.zeros(4), sub_s=0.0, prior_sd=np.array([0.7, 0.5, 1.0]))
    rng, seen, density = np.random.default_rng(1), np.zeros(4), np.full(path.shape[1], 1.5)
    rows = []
    for _ in range(6000):
        hamiltonian_move(model, rng, path, logs, seen, density, PRECONDITIONED, 0.5, 3)
        other_moves(model, rng, path, logs, seen, density, False)
        variances = np.exp(logs[0]) * np.outer(model.spread, model.step_s[1:])
        scores = (logs - model.prior_mean) / model.prior_sd
        anchor = 1.0 if pinned else model.hold * (path[:, model.anchor] ** 2).mean()
        rows.append([*scores, *scores**2, (np.diff(path) ** 2 / variances).mean(), anchor])
    for column, expected in zip(np.transpose(rows), [0, 0, 0, 1, 1, 1, 1, 1], strict=True):
        if np.ptp(column):
            assert_mean(column, expected)


def test_all_integrators_match_importance_sampling_of_a_tiny_case():
    model, start, logs = true_state(bins=3, substeps=2, pinned=True, diffusion=40.0, seed=3)
    rng = np.random.default_rng(0)
    steps = rng.standard_normal((400_000, 7)) * np.sqrt(40 * model.spread[0] * model.step_s)
    paths = np.cumsum(steps, axis=1)
    rates = 1e3 + 1e5 * np.exp(-2 * paths**2)
    means = (rates[:, 1:] + rates[:, :-1]).reshape(-1, 3, 2).sum(axis=2) * model.sub_s / 2
    weights = np.exp(np.log(means) @ model.counts - means.sum(axis=1))
    exact = np.average(np.abs(paths[:, [3, 6]]), axis=0, weights=weights)
    limit = stability_limit(model, 40.0)
    for integrator, step in ((SVEX, 0.4 * limit), (IMEX, 0.5 * limit), (PRECONDITIONED, 0.5)):
        path, draws = start.copy(), []
        seen = exposed(model, path)
        stiffness = information(model, path, logs, seen)
        for _ in range(4000):
            hamiltonian_move(
                model, rng, path, logs, seen, stiffness, integrator, step, int(rng.integers(2, 9))
            )
            reflect(model, rng, path, logs)
            draws.append(path[0, [3, 6]])
        for column, expected in zip(np.transpose(draws), exact, strict=True):
            assert_mean(np.abs(column), expected)
            assert_mean(np.sign(column), 0)
