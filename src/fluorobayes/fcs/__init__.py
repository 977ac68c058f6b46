"""Confocal photon traces: the correlation curve, and the trajectory behind a burst."""

from fluorobayes.fcs._simulate import simulate_molecule, simulate_solution

__all__ = ["simulate_molecule", "simulate_solution"]
