"""`emitters`: emitters that shine steadily through the frames."""

from fluorobayes.emitters.steady._run import EMITTERS
from fluorobayes.emitters.steady._simulate import simulate_stack

__all__ = ["EMITTERS", "simulate_stack"]
