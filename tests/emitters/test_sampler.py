"""The samplers against the plain model, the prior and the truth."""

import numpy as np
import pytest
from scipy.special import gammaln

import fluorobayes
from fluorobayes.emitters.steady import _model as m
from fluorobayes.emitters.steady import _moves as moves
from fluorobayes.emitters.steady import _published as published
from fluorobayes.emitters.steady._field import field_of
from fluorobayes.emitters.steady._kernels import commit, propose
from fluorobayes.emitters.steady._run import _prepare
from fluorobayes.emitters.steady._settings import EmitterSettings
from fluorobayes.emitters.steady._sweep import (
    draw_profile,
    move_population,
    move_shared,
    sweep_tiles,
)
from fluorobayes.inference._pacing import finish
from support.emitters import found, match, random_places, thesis_field
from support.stats import assert_coverage, assert_honest, assert_mean

DEPTH = {"max_depth_nm": 60, "penetration_nm": 80, "numerical_aperture": 1.1}


def sampler_for(count=3, frames=5, **options):
    stack, _ = thesis_field(random_places(count, 1), 1, frames=frames)
    field = field_of(stack, EmitterSettings(pixel_size_nm=100, **options), None, None)
    return finish(_prepare(stack, range(frames), field, field, 0))[0]


def test_thesis_optics_give_its_psf_width():
    assert 560 / (2 * np.pi * 1.33) * m.aperture_factor(1.1) ** 0.5 == pytest.approx(112, abs=0.5)
    assert m.aperture_factor(1.49) == 7 / 4


def test_profile_basis_has_the_squared_exponential_covariance():
    basis = m.profile_basis(41, 1.0, 8.0)
    gaps = np.arange(41)[:, None] - np.arange(41)
    np.testing.assert_allclose(basis @ basis.T, np.exp(-(gaps**2) / 128), atol=0.02)


def test_incremental_likelihood_equals_the_plain_one():
    sampler, rng = sampler_for(8, **DEPTH), np.random.default_rng(0)
    model, state = sampler.model, sampler.init(rng, 0)
    counts = set()
    for _ in range(200):
        sampler.step(state, rng, False)
        counts.add(int(state.used[0]))
    assert len(counts) > 1
    plain = m.expected_image(model, state)
    np.testing.assert_allclose(state.expected, plain, rtol=1e-9)

    old = m.emitters_of(state)
    new = old + rng.normal(0, 0.02, old.shape)
    gain, box = propose(model, state, old, new, *state.shared[[m.SIGMA, m.BACKGROUND]])
    commit(state, box)
    old[:] = new
    after = m.log_likelihood(model, m.expected_image(model, state))
    assert gain == pytest.approx(after - m.log_likelihood(model, plain), rel=1e-7)


def without_data(sampler, **changes):
    """A model with no likelihood, an uneven birth map, and proper priors."""
    model = sampler.model
    birth = np.exp(np.random.default_rng(0).normal(size=model.birth.shape))
    return model._replace(
        weight=0 * model.weight,
        birth=birth,
        doubt=np.full(birth.shape, 0.05),
        floor=0.3 * np.exp(model.level_mean),
        width_spread=0.05,
        background_sd=0.05 * model.background_mean,
        **changes,
    )


def empty_state(sampler, model):
    state = sampler.init(None, 0)
    state.used[0] = 0
    state.expected[:] = m.expected_image(model, state)
    return state


def test_without_the_likelihood_the_whole_sampler_returns_the_prior():
    sampler, rng = sampler_for(**DEPTH), np.random.default_rng(1)
    model = without_data(sampler, density_rate=sampler.model.area / 2, level_sd=0.3, sigma_sd=0.1)
    state, draws = empty_state(sampler, model), []
    state.shared[m.DENSITY] = 2 / model.area
    state.shared[[m.SIGMA_STEP, m.BACKGROUND_STEP]] = 0.1, model.background_sd
    for _ in range(6000):
        sweep_tiles(model, state, rng)
        move_shared(model, state, rng, False)
        draw_profile(model, state, rng)
        move_population(model, state, rng)
        draws.append((state.used[0], m.emitters_of(state)[:, m.Z].sum(), *state.shared[:4]))
    count, depths, sigma, background, level, spread = np.array(draws).T
    assert_mean(count, 2.0)  # geometric: a Poisson count with an exponential density
    assert_mean(count == 0, 1 / 3)
    assert_mean(depths, model.max_depth)
    assert_mean(np.log(sigma / model.sigma_mean) ** 2, 0.1**2)
    assert_mean((background - model.background_mean) ** 2, model.background_sd**2)
    assert_mean((level - model.level_mean) ** 2, 0.3**2)
    assert_mean(spread**-2, model.spread_scale**-2)


@pytest.mark.parametrize("move", ["birth", "split", "trade", "together", "depth"])
def test_each_move_keeps_a_draw_from_the_prior_one(move):
    """Start from exact draws in a small tile, where a move often applies, and apply it alone."""
    sampler, rng = sampler_for(**DEPTH), np.random.default_rng(2)
    model, tile, mean, spread = without_data(sampler), (4, 6, 4, 6), 2.5, 0.7
    state = empty_state(sampler, model)
    state.shared[[m.DENSITY, m.SPREAD]] = mean / 4, spread
    mass = model.birth[
        4 + model.margin : 6 + model.margin, 4 + model.margin : 6 + model.margin
    ].sum()
    rows, changes, moved = state.rows, [], 0

    def summary(n):
        x, u, r, z = rows[:n, m.X] - 5, rows[:n, m.U] - model.level_mean, *rows[:n, m.R :].T
        return np.array([n, n * n, x @ x, x.sum() ** 2, u.sum(), u @ u, r.sum(), r @ r, z.sum()])

    for _ in range(2500):
        n = state.used[0] = int(rng.poisson(mean))
        z = rows[:n, m.Z] = rng.uniform(0, model.max_depth, n)
        rows[:n, :2] = rng.uniform(4, 6, (n, 2))
        sd = np.sqrt(spread**2 + m.OUTLIER_VARIANCE * (rng.random(n) < m.OUTLIERS))
        rows[:n, m.U] = rng.normal(model.level_mean - z, sd)
        rows[:n, m.R] = rng.normal(0.5 * np.log1p(model.defocus * z**2), model.width_spread)
        state.expected[:] = 1e12
        before = summary(n)
        for _ in range(8):
            if move == "birth":
                n = moves.birth_or_death(model, state, rng, tile, rows, n, mass)
            elif move == "split":
                n = moves.split_or_merge(model, state, rng, tile, rows, n)
            elif move == "trade" and n > 1:
                moves.trade(model, state, rng, tile, rows, n)
            elif move == "together" and n:
                moves.move_together(model, state, rng, tile, rows[:n], False)
            elif move == "depth" and n:
                moves.move_depth(model, state, rng, tile, rows, n)
        changes.append(summary(n) - before)
        moved += np.abs(changes[-1]).max() > 1e-9
    assert moved > 500
    changes = np.array(changes)
    assert (np.abs(changes.mean(0)) <= 4 * changes.std(0) / np.sqrt(len(changes)) + 1e-12).all()


def test_intervals_cover_the_truth():
    results, scores = [], []
    for seed in range(12):
        places = random_places(3, 100 + seed)
        stack, _ = thesis_field(places, seed, frames=10)
        results.append(result := fluorobayes.analyze("emitters", stack, seed=seed))
        true, ours = match(places, found(result), 100)
        errors = found(result)[ours] - places[true, :2]
        scores.extend((errors / result.tables["points"]["sd_nm"][ours, None]).ravel())
    for name, truth in {"gain": 51, "psf_sigma": 112, "background": 100}.items():
        assert_honest([result.estimates[name] for result in results], truth)
    assert sum(r.estimates["count"].low <= 3 <= r.estimates["count"].high for r in results) >= 11
    assert_coverage(np.abs(scores) < 1.96)
    assert np.std(scores) > 0.6  # and they are not needlessly wide


def test_published_image_and_likelihood_are_the_plain_ones():
    sampler, rng = sampler_for(method="published", **DEPTH), np.random.default_rng(0)
    state, known = sampler.init(rng, 0), sampler.known
    for _ in range(200):
        sampler.step(state, rng, False)
    x, y, light, depth = sampler.snapshot(state).T
    sigmas = np.sqrt(known.sigma**2 + known.defocus * (depth / 100) ** 2)
    down = m.pixel_shares(y, sigmas, 12) * light[:, None] / state.scalars[0]
    plain = sampler.background + down.T @ m.pixel_shares(x, sigmas, 12)
    np.testing.assert_allclose(state.photons, plain, rtol=1e-8)

    def log_likelihood(photons):
        logs = known.log_sum - known.frames * np.log(2 * state.scalars[0])
        return np.sum(photons / 2 * logs - known.frames * gammaln(photons / 2))

    step = np.full(plain.shape, 1.0)
    step *= 1 if log_likelihood(plain + step) < log_likelihood(plain) else -1
    accepted = []
    for _ in range(3000):
        state.photons[:], state.change[:] = plain, step
        accepted.append(published._decide(known, state, rng))
    assert_mean(accepted, np.exp(log_likelihood(plain + step) - log_likelihood(plain)))


def test_published_returns_its_prior_without_the_likelihood():
    sampler, rng = sampler_for(method="published", gain=51), np.random.default_rng(0)
    sampler.known = sampler.known._replace(weight=0 * sampler.known.weight)
    state, draws = sampler.init(rng, 0), []
    for _ in range(2000):
        draws.append((sampler.step(state, rng, False)["count"], state.grid[10, 10]))
    count, deviation = np.array(draws).T
    assert_mean(count, 1.0)  # α = 1/L expects one emitter
    assert_mean((deviation / sampler.baseline) ** 2, 2 / 20**2)
