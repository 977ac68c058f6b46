"""Calibrated TIFF."""

from pathlib import Path
from typing import Any

import numpy as np

from fluorobayes.data import Map
from fluorobayes.io._atomic import atomic_path


def write_tiff(
    path: Path, values: np.ndarray, pixel_size_nm: float | None, **metadata: Any
) -> None:
    """Write an image or a stack in ImageJ's form, with its pixel size in micrometres."""
    import tifffile

    resolution = None
    metadata["axes"] = "TYX"[-values.ndim :]
    if pixel_size_nm is not None:
        resolution = (1e3 / pixel_size_nm,) * 2
        metadata["unit"] = "um"
    with atomic_path(path) as temporary:
        tifffile.imwrite(temporary, values, imagej=True, resolution=resolution, metadata=metadata)


def write_map_tiff(path: Path, picture: Map) -> None:
    """Write a map as float32, with its pixel size and its origin."""
    x, y = (-corner / (picture.pixel_size_nm or 1.0) for corner in picture.origin_nm)
    write_tiff(path, picture.values, picture.pixel_size_nm, xorigin=x + 0.0, yorigin=y + 0.0)
