"""Movies and images that are saved as a bare array."""

from pathlib import Path

import numpy as np

from fluorobayes.data import InputError, Stack
from fluorobayes.io._reading import Reading
from fluorobayes.io.images._planes import Planes, stack_from


def read(path: Path, reading: Reading) -> Stack:
    """Open an array indexed (y, x) or (frame, y, x)."""
    array = np.load(path, mmap_mode="r", allow_pickle=False)
    if array.ndim not in (2, 3):
        raise InputError(
            f"The array has the shape {array.shape}; save it as (y, x) or (frame, y, x)."
        )
    shape = (1, *array.shape)[-3:]
    planes = Planes(
        [("T", shape[0])],
        shape[1:],
        array.dtype,
        lambda numbers: np.load(path, mmap_mode="r").reshape(shape)[list(numbers)],
    )
    return stack_from(path, [planes], reading)
