"""Walks for a density that lies along a bent ridge, as that of several dark states does.

No one set of directions follows such a ridge. So there is a *chart* for each part of it, and one is
drawn by its nearness. The walk then weighs in the chance of that draw, which leaves the density as
it is. A chart is made where a chain first goes far from all others, and is tuned in its first uses.
There are only so many, so the moves soon stop changing.
"""

from dataclasses import dataclass, field

import numpy as np

from fluorobayes.molecules.sampler._blinking import Blinking, Traces
from fluorobayes.molecules.sampler._walk import Walk, axes_at

# In the logs of rates: how far a chart serves, and beyond how many times that a new one is made.
_REACH, _FAR = 0.5, 2.0
_MOST_CHARTS, _TUNING_USES = 12, 44


@dataclass
class Chart:
    """A walk whose directions were taken where the rates had these logs."""

    centre: np.ndarray
    walk: Walk
    uses: int = 0


@dataclass
class Atlas:
    """The charts of one chain."""

    charts: list[Chart] = field(default_factory=list)

    def advance(
        self, vector: np.ndarray, blinking: Blinking, traces: Traces, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw anew a vector of this family, given the traces."""
        log_density, rate_count = blinking.posterior_of(traces), len(blinking.rates)
        rates = vector[:rate_count]
        is_far = all(np.linalg.norm(rates - each.centre) > _FAR * _REACH for each in self.charts)
        if is_far and len(self.charts) < _MOST_CHARTS:
            steps = axes_at(log_density, vector, blinking.precision)
            self.charts.append(Chart(rates, Walk(vector, steps)))
        centres = np.array([chart.centre for chart in self.charts])

        def log_chances(v: np.ndarray) -> np.ndarray:
            logs = -0.5 / _REACH**2 * np.square(centres - v[:rate_count]).sum(axis=1)
            return np.asarray(logs - np.logaddexp.reduce(logs))

        chosen = np.argmax(log_chances(vector) + rng.gumbel(size=len(centres)))
        chart = self.charts[chosen]
        chart.walk.vector, chart.uses = vector, chart.uses + 1
        options = rng, chart.uses <= _TUNING_USES, True, blinking.slowest_return
        chart.walk.advance(lambda v: log_density(v) + log_chances(v)[chosen], *options)
        return chart.walk.vector
