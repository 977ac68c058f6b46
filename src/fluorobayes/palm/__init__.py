"""Blinking correction and cluster test for PALM tables."""

from fluorobayes.palm._simulate import simulate_palm

__all__ = ["simulate_palm"]
