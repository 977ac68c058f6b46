"""Molecule positions from repeated localizations."""

from fluorobayes.molecules._simulate import simulate_localizations

__all__ = ["simulate_localizations"]
