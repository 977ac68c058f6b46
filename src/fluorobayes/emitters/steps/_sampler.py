"""The chain of `steps`: every spot's dyes, and from those the sizes of the complexes.

A spot's prior is the free histogram of all spots' dyes, and not the fitted mixture. So a wrong
labelling efficiency spoils no count, and shows as a mixture that does not fit.
"""

import copy
from dataclasses import dataclass

import numpy as np

from fluorobayes.emitters.steps.counting import BRIGHTNESS, KIND, ON, SHIFT, Pilot, State
from fluorobayes.inference import Mixture, Population, Sampler

# Work goes where the doubt is: a spot is redrawn in every round if its count is often not the
# likeliest, and at ever longer periods if it is sure. With few stretches, that would save nothing.
_ROUNDS, _FEW = 2, 2500
_DOUBTS, _PERIODS = np.array([0.002, 0.02]), np.array([8, 3, 1])
_START_SPREAD = 0.08  # of the dye's brightness, between chains


@dataclass
class Chain:
    """`doubt` is how often in the warm-up a spot's count was not its likeliest."""

    counting: State
    mixture: Mixture
    doubt: np.ndarray


@dataclass(frozen=True)
class StepsSampler(Sampler[Chain]):
    """All spots are sampled, and those that are `counted` make the answer."""

    pilot: Pilot
    population: Population
    counted: np.ndarray
    overlap: float

    def init(self, rng: np.random.Generator, chain: int) -> Chain:
        counter, state = self.pilot.counter, copy.deepcopy(self.pilot.state)
        state.shared[BRIGHTNESS] += min(_START_SPREAD, counter.brightness_sd) * (-1) ** chain
        state.log_prior, state.sweeps = counter.flat_prior(), 0
        return Chain(state, self.population.init(rng), np.ones(len(self.counted)))

    def step(self, state: Chain, rng: np.random.Generator, tuning: bool) -> dict[str, float]:
        counter, own = self.pilot.counter, state.counting
        work = np.count_nonzero(counter.teach[counter.spot])
        period = _PERIODS[np.searchsorted(_DOUBTS, (state.doubt + (work < _FEW)) * counter.teach)]
        for _ in range(_ROUNDS):
            is_due = (np.arange(len(period)) + own.sweeps) % period == 0
            counter.redraw(own, np.flatnonzero(is_due | (own.sweeps == 0)), rng)
            bleach = counter.learn_rates(own, rng)
            counter.learn_counts(own, rng)
            others = (3 * own.sweeps + np.arange(3)) % len(own.shared)
            counter.learn_shared(own, np.append(others, [BRIGHTNESS] * 2), rng, tuning)
            if tuning:
                state.doubt += (1 - own.posterior.max(axis=1) - state.doubt) / own.sweeps

        counts = counter.counts(own) * self.counted
        likelihood, most = own.likelihood[counts > 0, 1:], self.population.most
        seen = np.column_stack([likelihood[:, : most - 1], likelihood[:, most - 1 :].max(axis=1)])
        return self.population.step(state.mixture, rng, seen, self.overlap) | {
            "count": counts.sum(),
            "spots": len(seen),
            "dyes_per_spot": counts.sum() / max(len(seen), 1),
            "dye_brightness": self.pilot.dye * np.exp(own.shared[BRIGHTNESS]),
            "dye_scatter": own.dyes.scatter,
            "dye_life": 1 / bleach,
        }

    def tally(self, state: Chain, totals: dict[str, np.ndarray]) -> None:
        mixture = self.population.labels(state.mixture, self.overlap)
        at_limit = np.array(self.pilot.counter.is_walk_at_limit(state.counting))
        more = {"mixture": mixture, "walk_at_limit": at_limit}
        for name, values in (summary_of(state.counting) | more).items():
            totals[name] = totals.get(name, 0.0) + values


def summary_of(state: State) -> dict[str, np.ndarray]:
    """What a report takes from one state, or from the mean of many."""
    return {
        "posterior": state.posterior,
        "brightness": state.brightness,
        "on": state.paths[:, ON],
        "odd": state.paths[:, KIND] > SHIFT,
    }
