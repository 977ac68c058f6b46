"""Photon files."""

from fluorobayes.io.photons._read import read, recognises

__all__ = ["read", "recognises"]
