"""Intensity traces as text that would pass for localizations, or for the photons of FCS."""

from pathlib import Path

from fluorobayes.data import InputError
from fluorobayes.io.intensities._read import is_one_trace, numbered_columns, read
from fluorobayes.io.text import read_layout

__all__ = ["read", "recognises"]

_ONE_TRACE_BYTES = 2**21  # some 100,000 frames, which is more than a camera takes of one spot


def recognises(path: Path) -> bool:
    """Whether named columns are followed by one for each frame, or the file is one spot's trace."""
    try:
        layout = read_layout(path)
    except InputError:
        return False
    if numbered := numbered_columns(layout.names):
        return numbered[0] >= 2
    return layout.width <= 4 and path.stat().st_size <= _ONE_TRACE_BYTES and is_one_trace(path)
