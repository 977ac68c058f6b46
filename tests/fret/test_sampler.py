"""The checks of a sampler, for every move."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from fluorobayes.fret import _model, simulate_pattern
from fluorobayes.fret.pattern._kernels import rebuild
from fluorobayes.fret.pattern._moments import Moments
from fluorobayes.fret.pattern._moves import MOVES, move_pattern, populate
from fluorobayes.fret.pattern._moves_bonds import move_bonds
from fluorobayes.fret.pattern._moves_parameters import (
    apply_parameters,
    move_intensities,
    move_parameters,
)
from fluorobayes.fret.pattern._sampler import PAIR_MOVES, POISSON_MOVES, PatternSampler, Problem
from support.fret import images
from support.stats import assert_mean

EVERY_MOVE = [*MOVES, "published", "bonds"]
MIXING = np.array([[1, 0.02, 0.01], [0.4, 1, 0.2], [0.01, 0, 1]])
PARAMETERS = np.array([20, 1.5, 0.8, 2, 3, 30, 0.4])
INTENSITIES = np.array([1.2, 0.8, 0.6])


def world(move, side, pixel_size_nm=40.0, **changes):
    """A sampler of one move, and a state and data drawn from its prior and likelihood."""
    rng = np.random.default_rng(EVERY_MOVE.index(move))
    mask = np.ones((side, side), bool)
    mask[2:4, 3:] = False
    count, plain = mask.sum(), move == "published"
    intensities = INTENSITIES * [1, 1, not plain]
    shapes = np.ones((count, 3)) if plain else rng.uniform(0.5, 1.5, (count, 3))
    problem = Problem(
        mask=mask,
        values=np.full((count, 3), 100.0),
        censored=np.zeros((count, 3), bool),
        pixel_size_nm=pixel_size_nm,
        radius_nm=6.0,
        mixing=MIXING,
        noise=np.array([[1, 1, 0.1], [1.5, 2, 0.1], [1, 0.5, 0.1]]),
        parameters=PARAMETERS,
        inferred=np.zeros(7, bool),
        priors=np.vstack([np.column_stack([[4] * 6, 4 / PARAMETERS[:6]]), _model.PAIR_PRIOR]),
        shapes=shapes / shapes.mean(axis=0),
        intensity_priors=np.column_stack([1e9 * intensities, [1e9] * 3]),
        fixed_intensities=np.zeros(2),
    )
    problem = replace(problem, **changes)
    sampler = PatternSampler(problem, {move: 1} if move in MOVES else {})
    state = sampler.empty_state(PARAMETERS.copy())
    state.intensities[:] = intensities
    apply_parameters(state, sampler.constants)
    populate(state, sampler.constants, rng, rng.poisson(intensities * problem.shapes))
    rebuild(state)
    means, variances = predict(sampler, state, sums(sampler, state))
    values = np.maximum(rng.normal(means, np.sqrt(variances)), 0)
    observed = sampler.constants.observed
    for name, channel in zip(("y_dd", "y_da", "y_aa"), values, strict=True):
        state.pixels[name][observed] = channel
    state.pixels["censored"][observed] = np.array([1, 2, 4]) @ (values == 0)
    rebuild(state)
    return sampler, state, values, rng


def sums(sampler, state):
    return np.array([state.pixels[name][sampler.constants.observed] for name in ("dd", "da", "aa")])


def predict(sampler, state, sums):
    brightness, g, k, donor_gain, acceptor_gain, dark, _ = state.parameters
    means = MIXING @ (brightness * np.array([[1], [g], [1 / k]]) * sums)
    gain, factor, least = sampler.problem.noise.T[..., None]
    gains = gain * np.array([[donor_gain], [acceptor_gain], [acceptor_gain]])
    return means, gains * means + factor * dark + least


def advance(move, sampler, state, rng, count):
    if move == "bonds":
        move_bonds(state, sampler.constants, rng, 10)
    else:
        move_pattern(state, sampler.constants, rng, count)


def assert_consistent(sampler, state, values):
    size = sampler.problem.pixel_size_nm
    donors, acceptors = (sampler.points(state, side) + sampler.pad * size for side in (0, 1))
    fresh = _model.pixel_sums(donors, acceptors, sampler.mask.shape, size, 6.0)[:, sampler.mask]
    np.testing.assert_allclose(sums(sampler, state), fresh, atol=1e-6)
    expected = _model.log_likelihood(values, values == 0, *predict(sampler, state, fresh))
    kept = state.pixels["log_like"][sampler.constants.observed].sum()
    assert kept == pytest.approx(expected, abs=1e-4)
    # Equation 4 of the paper: what DD loses, DA gains.
    assert state.pixels["dd"].sum() + state.pixels["da"].sum() == pytest.approx(len(donors))
    assert state.totals[0] + state.totals[2] == len(donors)
    assert state.counts[:, 1:].sum() == len(acceptors)


def test_every_move_is_used():
    assert {*PAIR_MOVES, *POISSON_MOVES} == set(MOVES)


@pytest.mark.parametrize("pixel_size_nm", [20.0, 100.0])
@pytest.mark.parametrize("move", EVERY_MOVE)
def test_the_running_likelihood_is_the_plain_one(move, pixel_size_nm):
    sampler, state, values, rng = world(move, 8, pixel_size_nm)
    before = state.molecules.copy()
    advance(move, sampler, state, rng, 20_000)
    assert (state.molecules != before).any() and (values == 0).any()
    assert_consistent(sampler, state, values)


def test_the_running_likelihood_follows_the_parameters():
    sampler, state, values, rng = world("bind", 8, inferred=np.ones(7, bool))
    sampler = PatternSampler(sampler.problem, PAIR_MOVES)
    for step in range(100):
        sampler.step(state, rng, step < 50)
    assert (state.parameters != PARAMETERS).all()
    assert_consistent(sampler, state, values)


@pytest.mark.parametrize("has_data", [False, True])
@pytest.mark.parametrize("move", EVERY_MOVE)
def test_a_move_keeps_a_draw_of_the_model_one(move, has_data):
    """A pattern from the prior is a draw from the posterior of its own data, and must stay one."""
    blind = {} if has_data else {"noise": np.tile([0, 0, 1e18], (3, 1))}
    sampler, state, _, rng = world(move, 72, **blind)

    def features():
        like = state.pixels["log_like"][sampler.constants.observed]
        table = np.vstack([sums(sampler, state), state.counts.T, state.counts.T**2, like])
        return np.add.reduceat(table, np.arange(0, table.shape[1], 8), axis=1)

    before = features()
    advance(move, sampler, state, rng, 250_000)
    change = features() - before
    error = change.std(axis=1) / np.sqrt(change.shape[1])
    assert error.max() > 1e-3
    assert (np.abs(change.mean(axis=1)) <= 4 * error + 1e-6).all()


def test_without_data_the_parameters_follow_their_priors():
    blind = {"noise": np.tile([0, 0, 1e18], (3, 1)), "inferred": np.ones(7, bool)}
    sampler, state, _, rng = world("bind", 5, **blind)
    draws = []
    for step in range(6000):
        move_parameters(state, sampler.constants, rng, step < 500)
        draws.append(state.parameters.copy())
    draws = np.array(draws[500:]).T
    for values, mean in zip(draws[:6], PARAMETERS, strict=False):
        assert_mean(values, mean)
        assert_mean((values / mean - 1) ** 2, 1 / 4)
    assert_mean(draws[6], 0.5)
    assert_mean((draws[6] - 0.5) ** 2, stats.beta(*_model.PAIR_PRIOR).var())


@pytest.mark.parametrize("which", range(7))
def test_a_parameter_follows_its_posterior_on_a_grid(which):
    sampler, state, _, rng = world("bind", 5, inferred=np.arange(7) == which)
    draws = []
    for step in range(4000):
        move_parameters(state, sampler.constants, rng, step < 200)
        draws.append(state.parameters[which])
    grid = (
        np.linspace(0.02, 0.99, 400)
        if which == 6
        else np.linspace(0.01, 5, 800) * PARAMETERS[which]
    )
    prior = (
        stats.beta(*_model.PAIR_PRIOR) if which == 6 else stats.gamma(4, 0, PARAMETERS[which] / 4)
    )
    heights = prior.logpdf(grid)
    for number, value in enumerate(grid):
        state.parameters[which] = value
        apply_parameters(state, sampler.constants)
        rebuild(state)
        heights[number] += state.pixels["log_like"][sampler.constants.observed].sum()
    weights = np.exp(heights - heights.max())
    mean = np.average(grid, weights=weights)
    assert_mean(draws[200:], mean)
    assert_mean(
        (np.array(draws[200:]) - mean) ** 2, np.average((grid - mean) ** 2, weights=weights)
    )


@pytest.mark.parametrize("fixed", [(0.0, 0.0), (2.0, 3.0)])
def test_without_data_the_intensities_follow_their_priors(fixed):
    priors = np.array([[3, 2], [4, 2], [2, 2.0]])
    blind = {"noise": np.tile([0, 0, 1e18], (3, 1)), "fixed_intensities": np.array(fixed)}
    sampler, state, _, rng = world("bind", 4, intensity_priors=priors, **blind)
    constants = PatternSampler(sampler.problem, PAIR_MOVES).constants
    draws = []
    for _ in range(6000):
        move_intensities(state, constants, rng)
        move_pattern(state, constants, rng, 200)
        move_bonds(state, constants, rng, 1)
        draws.append([state.intensities[2], state.totals[2] / len(state.counts)])
    grid = np.linspace(0, 12, 2000)
    weights = stats.gamma(2, 0, 0.5).pdf(grid)
    for shape, total in zip((3, 4), fixed, strict=True):
        weights *= stats.gamma(shape, 0, 0.5).pdf(total - grid) if total else 1
    for values in np.array(draws[100:]).T:
        assert_mean(values, np.average(grid, weights=weights))


def test_chance_pairs_are_those_of_molecules_anywhere_in_their_pixels():
    rng = np.random.default_rng(0)
    donors, acceptors = rng.poisson(3, (2, 3, 4))
    corners = [np.repeat(np.argwhere(c >= 0), c.ravel(), axis=0) for c in (donors, acceptors)]
    counts = []
    for _ in range(1500):
        d, a = (corner + rng.random(corner.shape) for corner in corners)
        counts.append((np.linalg.norm(d[:, None] - a, axis=2) < 0.8).sum())
    assert_mean(counts, _model.chance_pairs(donors, acceptors, np.array(0.8)))


@pytest.mark.parametrize("pattern", ["random", "paired"])
def test_the_closed_form_moments_are_those_of_the_simulator(pattern):
    simulated = simulate_pattern(pattern=pattern, shape=(150, 150), g_factor=2, k_factor=0.5)
    own, mask = images(simulated.images).astype(float), np.ones((150, 150), bool)
    moments = Moments.measure(own, mask, np.ones((mask.size, 3)), 100 / 6)
    parameters = np.array([[20, 2, 0.5, 1, 1, 4, 0.5]])
    model = moments.molecular_covariance(parameters)[0]
    model += moments.noise_covariance(parameters, np.eye(3), np.tile([1, 1, 0], (3, 1)))[0]
    # The form need only be good to the error of the most pixels that it is ever trusted for.
    error = np.sqrt((np.outer(np.diag(model), np.diag(model)) + model**2) / 1000)
    assert (np.abs(moments.covariance - model) < error).all()
    ratio = moments.amounts(parameters).proximity_ratio[0]
    assert ratio == pytest.approx(simulated.truth["proximity_ratio"], rel=0.03)
