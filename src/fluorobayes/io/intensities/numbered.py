"""Traces in rows that begin with a position, and so would pass for localizations."""

from pathlib import Path

from fluorobayes.data import InputError
from fluorobayes.io.intensities._read import numbered_columns, read
from fluorobayes.io.text import read_layout

__all__ = ["read", "recognises"]


def recognises(path: Path) -> bool:
    """Whether some named columns are followed by one for each frame."""
    try:
        names = read_layout(path).names
    except InputError:
        return False
    numbered = numbered_columns(names)
    return bool(numbered) and numbered[0] >= 2
