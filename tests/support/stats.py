"""Tolerances in Monte Carlo standard errors."""

import numpy as np
from arviz_stats.base import array_stats
from scipy.stats import binom, chi2


def assert_mean(draws, expected, errors=4.0):
    """The mean of a chain's draws is within so many standard errors of what is expected."""
    draws = np.atleast_2d(np.asarray(draws, dtype=float))
    ess = float(array_stats.ess(draws, method="mean"))
    assert ess > 30, f"an effective sample size of {ess:.0f} shows nothing"
    error = draws.std() / np.sqrt(ess)
    assert abs(draws.mean() - expected) <= errors * error, (draws.mean(), expected, error)


def assert_coverage(covered, level=0.95):
    """As many intervals hold the truth as chance allows, 999 times in 1000 on either side.

    It takes about 40 to tell 95 % from 75 %. With fewer, use `assert_honest`.
    """
    fewest, most = binom.ppf([0.001, 0.999], np.size(covered), level)
    assert fewest <= np.sum(covered) <= most, np.mean(covered)


def misses(estimates, truths):
    """How far each truth is from its estimate, with 1.96 at the interval's end on that side."""
    truths = np.broadcast_to(truths, len(estimates))
    gaps = np.array([truth - e.value for e, truth in zip(estimates, truths, strict=True)])
    reach = np.where(
        gaps > 0, *np.array([(e.high - e.value, e.value - e.low) for e in estimates]).T
    )
    return 1.96 * gaps / np.maximum(reach, 1e-300)


def assert_honest(estimates, truths):
    """Independent estimates of a continuous quantity are unbiased, and as sure as they say.

    Each of the four limits fails by chance once in 1000. With 12 estimates that catches intervals
    half or three times as wide as they should be, or a bias of a quarter of their width.
    """
    scores = misses(estimates, truths)
    assert len(scores) >= 12, f"{len(scores)} estimates show too little"
    least, most = chi2.ppf([0.001, 0.999], len(scores))
    assert least <= np.sum(scores**2) <= most, scores.round(1)
    assert abs(scores.sum()) <= 3.09 * np.sqrt(len(scores)), scores.round(1)
