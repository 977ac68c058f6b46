"""From intensity traces to each spot's number of dyes."""

from fluorobayes.emitters.steps.counting._columns import KIND, LENGTH, MEAN, ON, STRAY, VARIANCE
from fluorobayes.emitters.steps.counting._noise import trace_variances
from fluorobayes.emitters.steps.counting._pilot import Pilot, run_pilot
from fluorobayes.emitters.steps.counting._sampler import MOST_DYES, PACE_SHAPE, Counter, State

__all__ = [
    "KIND",
    "LENGTH",
    "MEAN",
    "MOST_DYES",
    "ON",
    "PACE_SHAPE",
    "STRAY",
    "VARIANCE",
    "Counter",
    "Pilot",
    "State",
    "run_pilot",
    "trace_variances",
]
