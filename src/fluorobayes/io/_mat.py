"""The numeric arrays of MATLAB files."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from fluorobayes.data import InputError
from fluorobayes.io._limits import check_size

_DEPTH = 6


def read_mat(path: Path) -> dict[str, np.ndarray]:
    """Every numeric array of a MAT file up to v7.3, with the shape that MATLAB shows.

    The field b of a struct a is "a.b", and the cells of c are "c.1", "c.2" and so on. Text, objects
    and empty arrays are left out.
    """
    if is_hdf5(path):
        import h5py

        with h5py.File(path, "r") as file:
            return {name: read_dataset(item) for name, item in datasets(file)}
    from scipy.io import loadmat

    variables = loadmat(path, appendmat=False)
    return {
        name: array
        for key, value in variables.items()
        if not key.startswith("__")
        for name, array in _flattened(key, value, _DEPTH)
    }


def is_hdf5(path: Path) -> bool:
    """Whether a file is HDF5, as MAT v7.3 is after its 512 bytes of header."""
    with path.open("rb") as file:
        head = file.read(520)
    return b"\x89HDF\r\n\x1a\n" in (head[:8], head[512:])


def datasets(group: Any, prefix: str = "", depth: int = _DEPTH) -> Iterator[tuple[str, Any]]:
    """The numeric datasets of a v7.3 file, unread. Links to other files are not followed."""
    import h5py

    for key in group:
        if not key.startswith("#") and isinstance(group.get(key, getlink=True), h5py.HardLink):
            yield from _members(prefix + key, group[key], depth)


def linked(group: Any, name: str) -> Any:
    """A member of a group; None if it is absent, or only a link."""
    import h5py

    return group[name] if isinstance(group.get(name, getlink=True), h5py.HardLink) else None


def own(item: Any) -> Any:
    """A dataset, unless it only points to other files."""
    if item.external or item.is_virtual:
        raise InputError("The file keeps its numbers in other files; save it again whole.")
    return item


def read_dataset(item: Any) -> np.ndarray:
    """A dataset of a v7.3 file, which stores its axes in reverse."""
    check_size(item.size * item.dtype.itemsize)
    return item[()].T


def _members(name: str, item: Any, depth: int) -> Iterator[tuple[str, Any]]:
    import h5py

    if depth == 0 or item.attrs.get("MATLAB_empty") or "MATLAB_object_decode" in item.attrs:
        return
    if isinstance(item, h5py.Group):
        if "MATLAB_sparse" not in item.attrs:
            yield from datasets(item, name + ".", depth - 1)
    elif not isinstance(item, h5py.Dataset) or not item.size:
        return
    elif h5py.check_ref_dtype(item.dtype):
        for index, reference in enumerate(read_dataset(item).T.ravel(), 1):
            if reference:
                yield from _members(f"{name}.{index}", item.file[reference], depth - 1)
    elif item.dtype.kind in "biuf" and item.attrs.get("MATLAB_class") not in (b"char", "char"):
        yield name, own(item)


def _flattened(name: str, value: Any, depth: int) -> Iterator[tuple[str, np.ndarray]]:
    if hasattr(value, "toarray"):
        check_size(value.shape[0] * value.shape[1] * value.dtype.itemsize)
        value = value.toarray()
    if depth == 0 or not isinstance(value, np.ndarray) or value.size == 0:
        return
    if value.dtype.kind in "biuf":
        yield name, value
    elif value.dtype.names and type(value) is np.ndarray:
        for field in value.dtype.names:
            part = value[field].item() if value.size == 1 else value[field]
            yield from _flattened(f"{name}.{field}", part, depth - 1)
    elif value.dtype.kind == "O":
        for index, cell in enumerate(value.ravel(order="F"), 1):
            yield from _flattened(f"{name}.{index}", cell, depth - 1)
