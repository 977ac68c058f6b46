"""Tolerances in Monte Carlo standard errors."""

import numpy as np
from arviz_stats.base import array_stats
from scipy.stats import binom


def assert_mean(draws, expected, errors=4.0):
    """The mean of a chain's draws is within so many standard errors of what is expected."""
    draws = np.atleast_2d(np.asarray(draws, dtype=float))
    ess = float(array_stats.ess(draws, method="mean"))
    assert ess > 30, f"an effective sample size of {ess:.0f} shows nothing"
    error = draws.std() / np.sqrt(ess)
    assert abs(draws.mean() - expected) <= errors * error, (draws.mean(), expected, error)


def assert_coverage(covered, level=0.95):
    """No fewer intervals hold the truth than chance allows once in a thousand times."""
    assert np.sum(covered) >= binom.ppf(0.001, np.size(covered), level), np.mean(covered)
