"""Photon files and correlation curves: which are ours, and the reader for each."""

from pathlib import Path

from fluorobayes.data import InputError, PhotonTrace
from fluorobayes.io._reading import Reading
from fluorobayes.io.photons import _columns, _correlators, _curve_table, _hdf5, _records, _zeiss
from fluorobayes.io.photons._gate import NO_MICRO_TIMES

_HDF5 = (".h5", ".hdf5")
_TIME_TAGGED = {
    ".ptu": _records.read_ptu,
    ".spc": _records.read_spc,
    **dict.fromkeys((".pt2", ".pt3"), _records.read_picoharp),
    **dict.fromkeys((".ht2", ".ht3"), _records.read_hydraharp),
    **dict.fromkeys(_HDF5, _hdf5.read),
}


def recognises(path: Path) -> bool:
    """Whether the file surely holds photons, and not localizations, on/off traces or a movie."""
    suffix = path.suffix.lower()
    if suffix == ".raw":
        return _zeiss.is_raw(path)
    if suffix in _HDF5:
        return _hdf5.recognises(path)
    if suffix in (*_TIME_TAGGED, ".fcs") or _curve_table.recognises(path):
        return True
    return _columns.is_matlab(path) if suffix == ".mat" else _columns.is_text(path)


def read(path: Path, reading: Reading) -> PhotonTrace:
    """All detectors of a photon file; the analysis chooses among them."""
    suffix = path.suffix.lower()
    if suffix in _TIME_TAGGED:
        return _TIME_TAGGED[suffix](path, reading)
    if reading.gate_ns is not None:
        raise InputError(NO_MICRO_TIMES)
    if suffix == ".fcs":
        return _zeiss.read_curves(path, reading.position)
    if suffix == ".raw":
        return _zeiss.read_raw(path)
    if suffix != ".mat" and (trace := _correlators.read(path)):
        return trace
    if _curve_table.recognises(path):
        return _curve_table.read(path, reading)
    return _columns.read_matlab(path) if suffix == ".mat" else _columns.read_text_file(path)
