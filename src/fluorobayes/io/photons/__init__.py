"""Photon files."""

from fluorobayes.io.photons._columns import from_numbers
from fluorobayes.io.photons._read import read, recognises

__all__ = ["from_numbers", "read", "recognises"]
