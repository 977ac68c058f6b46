"""Photon-HDF5."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from fluorobayes.data import InputError, PhotonTrace
from fluorobayes.io.photons._records import PIECE, Photons, gather

_GROUPS = ("photon_data", "photon_data0")


def recognises(path: Path) -> bool:
    """Whether the file is HDF5 with a group of photons."""
    import h5py

    if not h5py.is_hdf5(path):
        return False
    with h5py.File(path, "r") as file:
        return any(name in file for name in _GROUPS)


def read(path: Path) -> PhotonTrace:
    """The photons of the first spot."""
    import h5py

    if not recognises(path):
        raise InputError("This is not a Photon-HDF5 file; convert the photons to that format.")
    with h5py.File(path, "r") as file:
        group = next(file[name] for name in _GROUPS if name in file)
        if "timestamps" not in group or "timestamps_specs/timestamps_unit" not in group:
            raise InputError("The file lacks its timestamps or their unit; export it again.")
        tick_s = float(np.ravel(group["timestamps_specs/timestamps_unit"])[0])
        period = max(1, int(np.ravel(group.get("measurement_specs/alex_period", 1))[0]))
        notes = ["The file holds several spots; the first is used."] * ("photon_data1" in file)
        if period > 1:
            notes.append(
                f"The lasers alternate every {period * tick_s * 1e6:g} µs, so bins are whole "
                "multiples of that and faster motion is not seen."
            )
        return gather(_pieces(group), tick_s, period_ticks=period, notes=tuple(notes))


def _pieces(group: Any) -> Iterator[Photons]:
    stamps = group["timestamps"]
    if len(stamps) == 0:
        return
    first, last = int(stamps[0]), int(stamps[-1])
    origin = first if first < 0 or first > 0.01 * last else 0  # a clock that ran before the start
    for start in range(0, len(stamps), PIECE):
        ticks = stamps[start : start + PIECE].astype(np.int64) - origin
        if "detectors" in group:
            yield ticks, group["detectors"][start : start + PIECE].astype(np.int64)
        else:
            yield ticks, np.zeros(len(ticks), np.int64)
