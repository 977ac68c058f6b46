"""What the count owes to the prior.

The posterior of a count narrows as the root of the number of molecules, but the error of a prior
that is not quite right grows in proportion. If the odds of each doubtful molecule are off by a
factor e^s, the count is off by s times its variance given the parameters. So each draw is moved by
that much, with a normal s. A count that is certain stays so.

Twins, two molecules at one place, count as one. Mostly they show that the blinking model misfits,
and some of that misfit passes for partners, which adds to the doubt. But they may be real, so a few
draws count them as two, and the interval reaches that far.
"""

import math
from dataclasses import dataclass, field

import numpy as np

# In simulations of several arrangements, the mean count is off by about this many variances.
_LOG_ODDS_SD = 0.3
_SHARE_OF_TWINS, _CHANCE_OF_REAL_TWINS = 0.15, 0.1
_STRIPES, _STRIPE_DEVIATIONS = 32, 200.0
_MEMORY_SWEEPS = 20


@dataclass
class Doubt:
    """That variance, from how the counts of stripes of the field change between sweeps."""

    counts: np.ndarray = field(default_factory=lambda: np.zeros(_STRIPES, dtype=np.int64))
    variance: float = 0.0
    sweeps: int = 0

    def blurred(
        self, x_deviations: np.ndarray, twins: int, is_settled: bool, rng: np.random.Generator
    ) -> int:
        """The count to report for a sweep whose molecules have these x."""
        stripes = (x_deviations // _STRIPE_DEVIATIONS).astype(np.int64) % _STRIPES
        before, self.counts = self.counts, np.bincount(stripes, minlength=_STRIPES)
        if is_settled:
            self.sweeps += 1
            latest = 0.5 * float(np.sum((self.counts - before) ** 2))
            self.variance += (latest - self.variance) / min(self.sweeps, _MEMORY_SWEEPS)
        spread = math.hypot(_LOG_ODDS_SD * self.variance, _SHARE_OF_TWINS * twins)
        count = len(stripes) + twins * (rng.random() < _CHANCE_OF_REAL_TWINS)
        return max(0, round(count + rng.normal(0, spread)))
