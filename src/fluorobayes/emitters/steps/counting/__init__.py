"""From intensity traces to each spot's number of dyes."""

from fluorobayes.emitters.steps.counting._columns import (
    FIRST,
    KIND,
    LENGTH,
    MEAN,
    ON,
    SHIFT,
    STRAY,
    VARIANCE,
)
from fluorobayes.emitters.steps.counting._pilot import Pilot, run_pilot
from fluorobayes.emitters.steps.counting._sampler import (
    BRIGHTNESS,
    MOST_DYES,
    MOST_SCATTER,
    PACE_SHAPE,
    Counter,
    State,
)

__all__ = [
    "BRIGHTNESS",
    "FIRST",
    "KIND",
    "LENGTH",
    "MEAN",
    "MOST_DYES",
    "MOST_SCATTER",
    "ON",
    "PACE_SHAPE",
    "SHIFT",
    "STRAY",
    "VARIANCE",
    "Counter",
    "Pilot",
    "State",
    "run_pilot",
]
