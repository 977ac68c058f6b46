"""The FRET files of `test_images/`."""

from pathlib import Path

import numpy as np

from fluorobayes.data import ThreeCube
from fluorobayes.fret import simulate_cells, simulate_pattern
from fluorobayes.io.results._tiff_writer import write_tiff
from support.fret_cells import time_lapse


def write_cube(folder, name, cube):
    """Write the first field as NAME_DD.tif, NAME_DA.tif and NAME_AA.tif, and return the paths."""
    paths = [Path(folder) / f"{name}_{channel}.tif" for channel in ThreeCube.CHANNELS]
    for path, stack in zip(paths, cube.fields[0], strict=True):
        write_tiff(path, np.squeeze(stack.frames), stack.pixel_size_nm)
    return paths


def write(folder):
    """Controls, a standard of 0.3, cells with free donor, a time-lapse, a half-bound membrane."""
    shared = {"shape": (96, 96), "cell_variation": 0.01}
    cubes = {
        "donor_only": simulate_cells(acceptors=0, seed=1, **shared),
        "acceptor_only": simulate_cells(donors=0, seed=2, **shared),
        "standard": simulate_cells(seed=3, **shared),
        "cells": simulate_cells(donors=1.5, seed=4, **shared),
        "sensor": time_lapse(5, frames=16, drift_px=2, shape=(80, 80)).images,
        "membrane": simulate_pattern(shape=(12, 12), seed=1).images,
    }
    for name, cube in cubes.items():
        write_cube(folder, f"fret_{name}", cube)
