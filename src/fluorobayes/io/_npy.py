"""NumPy's .npy files."""

import warnings
from pathlib import Path

import numpy as np

from fluorobayes.data import InputError


def mapped(path: Path) -> np.ndarray:
    """The array, unread. Let go of it soon: Windows locks a file for as long as it is mapped."""
    try:
        with warnings.catch_warnings(action="ignore"):  # of the headers that Python 2 wrote
            return np.lib.format.open_memmap(path, "r")
    except (ValueError, OverflowError) as error:
        if "Python objects" in str(error):
            raise InputError(
                "The array holds Python objects, which are never unpickled; save plain numbers."
            ) from None
        if "mmap" in str(error) or "too" in str(error):
            raise InputError(
                "The file is cut short of what its header says; copy it again."
            ) from None
        raise
