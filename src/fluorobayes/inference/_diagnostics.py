"""Have the chains converged?"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

MAX_RHAT = 1.05
MIN_ESS = 200.0
_CERTAIN_SHARE = 0.99


@dataclass(frozen=True)
class Diagnostic:
    """Rank R-hat and bulk effective sample size of one quantity.

    `certain` marks a whole number on which all chains, from their different starts, stay.
    """

    rhat: float
    ess: float
    certain: bool = False

    @property
    def converged(self) -> bool:
        """Whether the draws can be relied on."""
        return self.certain or (self.rhat < MAX_RHAT and self.ess > MIN_ESS)


def diagnose(draws: np.ndarray, *, whole: bool = False) -> Diagnostic:
    """Judge draws indexed (chain, draw).

    A chain that never moves has no R-hat and a full ESS. For a `whole` number that is certainty
    if the chains agree on it; in any other case the chain is stuck.
    """
    from arviz_stats.base import array_stats

    if draws.shape[1] < 8 or not np.isfinite(draws).all():
        return Diagnostic(math.inf, 0.0)
    if whole and (draws == np.median(draws)).mean(axis=1).min() >= _CERTAIN_SHARE:
        return Diagnostic(1.0, float(draws.size), certain=draws.size > MIN_ESS)
    if (np.ptp(draws, axis=1) == 0).any():
        return Diagnostic(math.inf, 0.0)
    with np.errstate(invalid="ignore", divide="ignore"):
        rhat = float(array_stats.rhat(draws))
        if math.isnan(rhat):  # two values equally often: their folded ranks are all alike
            rhat = float(array_stats.rhat(draws, method="z_scale"))
        return Diagnostic(rhat, float(array_stats.ess(draws, method="bulk")))


def diagnose_all(draws: Mapping[str, np.ndarray]) -> dict[str, Diagnostic]:
    """The diagnostics of each quantity that has several chains."""
    return {
        name: diagnose(values, whole=bool(np.all(values == np.round(values))))
        for name, values in draws.items()
        if len(values) > 1
    }
