"""Intensity traces as text, xlsx or MAT: one a row, one a column, or one value a line."""

from fluorobayes.io.intensities._read import read, recognises

__all__ = ["read", "recognises"]
