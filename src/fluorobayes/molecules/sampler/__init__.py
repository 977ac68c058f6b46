"""The chain over the partition and the parameters, and its pilot run."""

from fluorobayes.molecules.sampler._blinking import Blinking
from fluorobayes.molecules.sampler._pilot import LEARNING, Progress, pilot
from fluorobayes.molecules.sampler._sampler import Assignments, State

__all__ = ["LEARNING", "Assignments", "Blinking", "Progress", "State", "pilot"]
