"""Photon-HDF5."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fluorobayes.data import InputError, PhotonTrace
from fluorobayes.io._mat import own
from fluorobayes.io._reading import Reading
from fluorobayes.io.photons._gate import Gate
from fluorobayes.io.photons._records import PIECE, Photons, gather, origin_of

_GROUPS = ("photon_data", "photon_data0")


def recognises(path: Path) -> bool:
    """Whether the file is HDF5 with a group of photons."""
    import h5py

    if not h5py.is_hdf5(path):
        return False
    with h5py.File(path, "r") as file:
        return any(name in file for name in _GROUPS)


def read(path: Path, reading: Reading) -> PhotonTrace:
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
        unit_s = float(np.ravel(group.get("nanotimes_specs/tcspc_unit", 0))[0])
        rate_hz = float(np.ravel(group.get("measurement_specs/laser_repetition_rate", 0))[0])
        gate = Gate(reading.gate_ns, unit_s * ("nanotimes" in group), rate_hz and 1 / rate_hz)
        others: set[int] = set()
        trace = gather(_pieces(group, gate, others), tick_s, period_ticks=period)
    if others:
        numbers = ", ".join(map(str, sorted(others)))
        notes.append(
            f"The records marked {numbers} are of no detector of the file's, and were left out."
        )
    return replace(trace, notes=(*notes, *gate.notes()))


def _are_photons(group: Any, detectors: np.ndarray) -> np.ndarray:
    """Converters keep markers and overflows as records of detectors that the file does not list."""
    real, unreal = [], []
    for name, numbers in group.get("measurement_specs/detectors_specs", {}).items():
        if name.startswith("non_photon"):
            unreal += np.ravel(numbers).tolist()
        elif re.fullmatch(r"(spectral|polarization|split)_ch\d+", name):
            real += np.ravel(numbers).tolist()
    if real:
        return np.isin(detectors, real) & ~np.isin(detectors, unreal)
    # No counter has over 64 inputs; the detectors of several spots are numbered on.
    return ~np.isin(detectors, unreal) & ((detectors < 64) | (group.name != "/photon_data"))


def _pieces(group: Any, gate: Gate, others: set[int]) -> Iterator[Photons]:
    """The photons. The numbers of the records that are none are added to `others`."""
    stamps = own(group["timestamps"])
    if len(stamps) == 0:
        return
    origin = origin_of(int(stamps[0]), int(stamps[-1]))
    for start in range(0, len(stamps), PIECE):
        rows = slice(start, start + PIECE)
        ticks = stamps[rows].astype(np.int64) - origin
        detectors, keep = np.zeros(len(ticks), np.int64), np.ones(len(ticks), bool)
        if "detectors" in group:
            detectors = group["detectors"][rows].astype(np.int64)
            keep = _are_photons(group, detectors)
            others.update(np.unique(detectors[~keep]).tolist())
        if "nanotimes" in group:
            keep[keep] = gate.passes(detectors[keep], group["nanotimes"][rows][keep])
        yield ticks[keep], detectors[keep]
