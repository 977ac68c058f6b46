"""Count and locate the emitters of a TIRF stack."""

from fluorobayes.emitters.localize import simulate_movie
from fluorobayes.emitters.steady import simulate_stack
from fluorobayes.emitters.steps import simulate_bleaching, simulate_bleaching_traces

__all__ = ["simulate_bleaching", "simulate_bleaching_traces", "simulate_movie", "simulate_stack"]
