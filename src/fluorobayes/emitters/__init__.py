"""Count and locate the emitters of a TIRF stack."""

from fluorobayes.emitters._simulate import simulate_stack

__all__ = ["simulate_stack"]
