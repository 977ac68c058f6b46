"""Tables in HDF5, MATLAB and NumPy files."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fluorobayes.data import InputError
from fluorobayes.inference import caution
from fluorobayes.io import _mat, _npy
from fluorobayes.io._limits import check_rows, check_size
from fluorobayes.io._sidecars import positive
from fluorobayes.io.tables._columns import candidates
from fluorobayes.io.tables._programs import STORM_ANALYSIS
from fluorobayes.io.tables._sheet import (
    BLOCK_ROWS,
    NO_TABLE,
    PREVIEW_ROWS,
    Sheet,
    pixel_pair,
    sheet_in_pieces,
    sheet_of,
)

_MINFLUX = (
    "This is a MINFLUX file with every iteration of each search; export only the final, valid "
    "localizations as a table of x, y and z."
)


def hdf5_sheet(path: Path) -> Sheet:
    import h5py

    with h5py.File(path, "r") as file:
        if "sa_type" in file.attrs:
            return _storm_analysis(path, file)
        for name in ("locs", "Localizations", "FitResults", *file):
            item = _mat.linked(file, name)
            if isinstance(item, h5py.Dataset) and item.ndim == 1 and item.dtype.names:
                if name == "groups":
                    raise InputError(
                        "This holds the statistics of picks, not localizations; choose the file "
                        "of localizations."
                    )
                return _stored_records(path, _mat.own(item))
        if isinstance(_mat.linked(file, "decode"), h5py.Group):
            return _decode(file)
        return _from_arrays(dict(_mat.datasets(file)), transposed=False)[0]


def numpy_sheet(path: Path) -> Sheet:
    """An array of records, or a long matrix of a few columns."""
    array = _npy.mapped(path)
    if array.dtype.names and array.ndim == 1:
        return _records(array, lambda rows: np.array(_npy.mapped(path)[rows]))
    if array.dtype.names or array.ndim != 2:
        raise InputError(NO_TABLE)
    return _from_arrays({"": array}, transposed=False)[0]


def _stored_records(path: Path, item: Any) -> Sheet:
    import h5py

    name = item.name

    def read(rows: slice) -> np.ndarray:
        with h5py.File(path, "r") as file:
            return file[name][rows]

    return _records(item, read)


def _records(array: Any, read: Callable[[slice], np.ndarray]) -> Sheet:
    count = len(array)
    check_rows(count)
    check_size(array.dtype.itemsize * min(count, BLOCK_ROWS))
    _refuse_iterations(array.dtype.names)

    def columns(records: np.ndarray) -> dict[str, np.ndarray]:
        found: dict[str, np.ndarray] = {}
        for outer in array.dtype.names:
            inner = records[outer].dtype.names or ()
            found |= {f"{outer}_{n}": records[outer][n] for n in inner} or {outer: records[outer]}
        found = _with_minflux_axes(found)
        return {n: v for n, v in found.items() if v.dtype.kind in "biufSU" and v.ndim == 1}

    def pieces(wanted: Sequence[int]) -> Iterator[list[np.ndarray]]:
        for start in range(0, count, BLOCK_ROWS):
            piece = list(columns(read(slice(start, start + BLOCK_ROWS))).values())
            yield [piece[at] for at in wanted]

    head = columns(read(slice(PREVIEW_ROWS)))
    return sheet_in_pieces(list(head), list(head.values()), pieces)


def _refuse_iterations(names: Sequence[str]) -> None:
    leaves = {name.split(".")[0] for name in names} | {name.split(".")[-1] for name in names}
    if {"itr", "vld", "tid"} <= leaves:
        raise InputError(_MINFLUX)


def _with_minflux_axes(arrays: dict[str, Any], transposed: bool = False) -> dict[str, Any]:
    """MINFLUX keeps x, y and z in one array, in metres."""
    if not {"loc", "tid"} <= arrays.keys():
        return arrays
    if arrays["loc"].ndim != 2:
        raise InputError(_MINFLUX)
    check_rows(max(arrays["loc"].shape))
    places = arrays["loc"][()] if transposed else arrays["loc"][()].T
    axes = {f"{axis} [m]": values for axis, values in zip("xyz", places, strict=False)}
    return axes | {name: item for name, item in arrays.items() if name != "loc"}


def _storm_analysis(path: Path, file: Any) -> Sheet:
    """A group for each frame, with the drift that is to be added to its positions."""
    import h5py

    frames = sorted(int(name[3:]) for name in file if re.fullmatch(r"fr_\d+", name))

    def columns(file: Any, frame: int, names: Sequence[str]) -> list[np.ndarray]:
        group = _mat.linked(file, f"fr_{frame}")
        if _mat.linked(group, "x") is None:
            return [np.empty(0) for _ in names]
        check_rows(rows := len(group["x"]))
        return [
            np.full(rows, frame)
            if name == "frame"
            else _mat.read_dataset(_mat.own(_mat.linked(group, name)))
            + group.attrs.get(f"d{name}", 0)
            for name in names
        ]

    first = next((n for n in frames if "x" in _mat.linked(file, f"fr_{n}")), None)
    if first is None:
        raise InputError("The file holds no localizations; choose one that does.")
    names = ["frame", *(n for n in ("x", "y", "z", "sum", "category") if n in file[f"fr_{first}"])]

    def pieces(wanted: Sequence[int]) -> Iterator[list[np.ndarray]]:
        with h5py.File(path, "r") as file:
            for start in range(0, len(frames), 200):
                chosen = [names[at] for at in wanted]
                parts = [columns(file, frame, chosen) for frame in frames[start : start + 200]]
                yield [np.concatenate(part) for part in zip(*parts, strict=True)]

    return replace(
        sheet_in_pieces(names, columns(file, first, names), pieces),
        **STORM_ANALYSIS,
        pixel_nm=pixel_pair([file.attrs.get("pixel_size")]),
        frame_count=positive(file.attrs.get("movie_l")),
    )


def _decode(file: Any) -> Sheet:
    stored = {name.removeprefix("data."): item for name, item in _mat.datasets(file)}
    columns: dict[str, np.ndarray] = {}
    for name in ("xyz", "xyz_sig", "frame_ix", "phot"):
        if name in stored:
            values = _mat.read_dataset(stored[name])
            parts = [axis + name[3:] for axis in "xyz"] if values.ndim == 2 else [name]
            columns |= dict(zip(parts, np.atleast_2d(values), strict=False))
    meta = getattr(_mat.linked(file, "meta"), "attrs", {})
    unit = meta.get("xy_unit")
    unit = unit.decode() if isinstance(unit, bytes) else str(unit)
    size = meta.get("px_size")
    pixel_nm = pixel_pair(size) if isinstance(size, np.ndarray) else None
    return replace(sheet_of(columns), unit=unit if unit in ("px", "nm") else "", pixel_nm=pixel_nm)


def matlab_sheet(path: Path) -> Sheet:
    if _mat.is_hdf5(path):
        import h5py

        with h5py.File(path, "r") as file:
            # SMAP saves its whole user interface too, which takes long to walk through.
            parts = [p for p in ("saveloc/loc", "saveloc/file/info") if p in file]
            arrays = dict(_mat.datasets(file)) if not parts else {}
            for part in parts:
                if isinstance(file[part], h5py.Group):
                    arrays |= dict(_mat.datasets(file[part], part.replace("/", ".") + ".", 1))
            return _with_matlab_facts(arrays, transposed=True)
    return _with_matlab_facts(_mat.read_mat(path), transposed=False)


def _with_matlab_facts(arrays: dict[str, Any], transposed: bool) -> Sheet:
    sheet, prefix = _from_arrays(arrays, transposed)

    def stated(name: str, factor: float = 1.0) -> list[float]:
        values: Any = np.ravel(arrays[name][()]) if name in arrays and arrays[name].size < 3 else []
        return [float(v) * factor for v in values if positive(v)]

    if prefix == "saveloc.loc":
        info = "saveloc.file.info."
        times = stated(info + "exposure", 1e-3) + stated(info + "timediff", 1e-3)
        return replace(
            sheet,
            pixel_nm=pixel_pair(stated(info + "cam_pixelsize_um", 1e3)),
            exposure_s=max(times, default=None),
            frame_count=max(stated(info + "numberOfFrames"), default=None),
        )
    rates = stated(f"{prefix}.FrameRate")
    return replace(
        sheet,
        unit="nm" if prefix == "MAPN" else "",
        pixel_nm=pixel_pair([s for s in stated(f"{prefix}.PixelSize", 1e3) if s < 5000]),
        exposure_s=1 / rates[0] if rates else None,
    )


def _from_arrays(arrays: dict[str, Any], transposed: bool) -> tuple[Sheet, str]:
    """The vectors of one length that have an x and a y, or else a matrix; and their struct."""
    _refuse_iterations(list(arrays))
    arrays = _with_minflux_axes(arrays, transposed)
    groups: dict[tuple[str, int], dict[str, Any]] = defaultdict(dict)
    for name, item in arrays.items():
        if item.shape and item.size == max(item.shape):
            prefix, _, leaf = name.rpartition(".")
            groups[prefix, item.size][leaf] = item
    named = [key for key, group in groups.items() if all(candidates(list(group), a) for a in "xy")]
    matrices = [a for a in arrays.values() if a.ndim == 2 and 2 <= min(a.shape) <= 50]
    unnamed = [
        key
        for key, group in groups.items()
        if len(group) > 1 and key[1] > 20 and not next(iter(group)).isdecimal()
    ]
    if not named and len(matrices) == 1:
        check_rows(max(matrices[0].shape))
        matrix = matrices[0][()].T if transposed else matrices[0][()]
        matrix = matrix.T if matrix.shape[1] <= 50 else matrix
        sheet = sheet_of({str(n): column for n, column in enumerate(matrix)})
        return replace(sheet, names=[""] * len(matrix)), ""
    if not (named or unnamed):
        raise InputError(NO_TABLE)
    best = max(named or unnamed, key=lambda key: key[1])
    check_rows(best[1])
    sheet = sheet_of({name: np.ravel(item[()]) for name, item in groups[best].items()})
    if len(named) > 1:
        note = f"The file holds {len(named)} tables, and the longest, {best[0]}, was used."
        sheet = replace(sheet, notes=(caution(note),))
    return sheet, best[0]
