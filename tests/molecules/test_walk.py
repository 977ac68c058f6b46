"""The updates of the parameters leave their densities as they are."""

from types import SimpleNamespace

import numpy as np
import pytest
from numba import njit
from scipy.special import digamma, polygamma

from fluorobayes.molecules.partition._kernels import quick_exp
from fluorobayes.molecules.sampler._atlas import Atlas
from fluorobayes.molecules.sampler._intensity import _offspring
from fluorobayes.molecules.sampler._walk import Walk
from support.stats import assert_mean


@pytest.mark.parametrize("shape", [2.0, 400.0])
def test_jumps_overshoot_and_keep_a_skewed_density(shape):
    """The log of a gamma variable, scaled so that its direction is pinned down."""
    rng, scale, draws = np.random.default_rng(0), 100 / np.sqrt(shape), np.empty(8000)
    walk = Walk(np.array([np.log(shape) / scale]), np.array([[0.015]]))

    def log_density(v):
        return shape * scale * v[0] - np.exp(scale * v[0])

    for k in range(len(draws)):
        walk.advance(log_density, rng, tuning=False, may_jump=True)
        draws[k] = scale * walk.vector[0] - digamma(shape)
    assert_mean(draws, 0.0)
    assert_mean(draws**2, polygamma(1, shape))
    assert shape < 10 or np.corrcoef(draws[1:], draws[:-1])[0, 1] < -0.2


def test_charts_follow_a_bent_ridge_and_keep_its_density():
    def log_density(v):
        return -0.5 * v[0] ** 2 - 0.5 * ((v[1] - 0.3 * v[0] ** 2) / 0.1) ** 2

    family = SimpleNamespace(
        rates="ab", precision=np.eye(2), slowest_return=0, posterior_of=lambda _: log_density
    )
    rng, atlas, draws = np.random.default_rng(0), Atlas(), [np.zeros(2)]
    for _ in range(5000):
        draws.append(atlas.advance(draws[-1], family, None, rng))
    along, across = np.array(draws[1001:]).T
    assert len(atlas.charts) > 3
    assert_mean(along**2, 1.0)
    assert_mean((across - 0.3 * along**2) ** 2, 0.01)


def test_two_complexes_of_a_plot_share_a_corner_as_its_gamma_prior_has_it():
    rng, shape, plots = np.random.default_rng(0), 0.2, 4000
    around = np.repeat(np.arange(4 * plots).reshape(plots, 4), 2, axis=0)
    counts = _offspring(around, np.ones(4 * plots), shape, rng).reshape(plots, 4)
    assert_mean(counts.max(axis=1) - 1, (shape + 1) / (4 * shape + 1))


def test_the_quick_exponential_has_nine_digits():
    quick = njit(lambda x: quick_exp(x))
    logs = np.random.default_rng(0).uniform(-499, 699, 2000)
    np.testing.assert_allclose([quick(x) for x in logs], np.exp(logs), rtol=1e-9)
    assert quick(-np.inf) == quick(-600.0) == 0
