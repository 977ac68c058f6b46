"""Photon files: which are ours, and the reader for each."""

from pathlib import Path

from fluorobayes.data import PhotonTrace
from fluorobayes.io._reading import Reading
from fluorobayes.io.photons import _columns as _photon_columns
from fluorobayes.io.photons import _hdf5 as _photon_hdf5
from fluorobayes.io.photons import _records as _photon_records
from fluorobayes.io.photons import _zeiss as _photon_zeiss

_HDF5 = (".h5", ".hdf5")
_BY_SUFFIX = {
    ".ptu": _photon_records.read_ptu,
    ".pt3": _photon_records.read_pt3,
    ".ht3": _photon_records.read_ht3,
    ".spc": _photon_records.read_spc,
    ".raw": _photon_zeiss.read_raw,
    ".mat": _photon_columns.read_matlab,
    **dict.fromkeys(_HDF5, _photon_hdf5.read),
}


def recognises(path: Path) -> bool:
    """Whether the file surely holds photons, and not localizations, on/off traces or a movie."""
    suffix = path.suffix.lower()
    if suffix == ".raw":
        return _photon_zeiss.is_raw(path)
    if suffix in _HDF5:
        return _photon_hdf5.recognises(path)
    if suffix == ".mat":
        return _photon_columns.is_matlab(path)
    return suffix in (*_BY_SUFFIX, ".fcs") or _photon_columns.is_text(path)


def read(path: Path, reading: Reading) -> PhotonTrace:
    """All detectors of a photon file; the analysis chooses among them."""
    suffix = path.suffix.lower()
    if suffix == ".fcs":
        return _photon_zeiss.read_curves(path, reading.position)
    return _BY_SUFFIX.get(suffix, _photon_columns.read_text_file)(path)
