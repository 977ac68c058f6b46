"""Intensity traces as text, xlsx or MAT: one a row, one a column, or one value a line."""

from fluorobayes.io.intensities._read import from_numbers, read, recognises

__all__ = ["from_numbers", "read", "recognises"]
