"""Three-cube FRET: calibration, efficiency maps, and the arrangement of the molecules."""

from fluorobayes.fret._simulate import simulate_cells, simulate_pattern

__all__ = ["simulate_cells", "simulate_pattern"]
