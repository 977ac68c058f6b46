"""Text, Excel, HDF5 and MATLAB files as sheets: named columns, and what the file says of them."""

import json
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from fluorobayes.data import InputError
from fluorobayes.io import _mat
from fluorobayes.io._limits import check_rows
from fluorobayes.io._reading import Question, Reading
from fluorobayes.io._sidecars import merged, picasso_facts, picasso_yaml, positive
from fluorobayes.io.tables._columns import by_name, candidates, keys
from fluorobayes.io.text import Labels, read_blocks, read_layout

_BLOCK_ROWS = 2**16
_NO_TABLE = "The file holds no table of localizations, traces or photons; choose one that does."


@dataclass(frozen=True)
class Sheet:
    """A table as it is stored. `blocks(columns, labels)` reads some columns, some rows at a time.

    `preview` is the first rows as text. `unit` is that of x and y where their names give none, and
    `first_frame` the number of the first frame, where the format fixes these.
    """

    names: Sequence[str]
    preview: Sequence[Sequence[str]]
    blocks: Callable[[Sequence[int], Mapping[int, Labels]], Iterator[np.ndarray]]
    unit: str = ""
    first_frame: int | None = None
    pixel_nm: tuple[float, float] | None = None
    exposure_s: float | None = None
    frame_count: float | None = None
    notes: Sequence[str] = field(default_factory=tuple)


def open_sheet(path: Path, reading: Reading) -> Sheet:
    """The table in a file, of which only the start is read."""
    suffix = path.suffix.lower()
    if suffix == ".xls":  # ImageJ gives this name to text with tabs
        with path.open("rb") as file:
            if file.read(4) == b"\xd0\xcf\x11\xe0":
                raise InputError("This is Excel's old format; save it as .xlsx or .csv.")
    if suffix == ".mat":
        sheet = _matlab(path)
    elif suffix in (".h5", ".hdf5", ".hdf", ".h5r"):
        sheet = _hdf5(path)
    else:
        sheet = _excel(path, reading.position) if suffix == ".xlsx" else _text(path)
    known = keys(sheet.names)
    if {"lpx", "lpy"} <= known:
        return _picasso(sheet, path, reading)
    is_oni = {"channel", "frame", "photons", "background"} <= known and "X (nm)" in sheet.names
    if is_oni or known & {"frameix", "imagenumber00", "tindex"}:
        sheet = replace(sheet, first_frame=0)
    if known & {"tindex", "xwc", "laterallocalizationaccuracy"}:
        sheet = replace(sheet, unit="nm")
    return sheet


def _text(source: Path | str) -> Sheet:
    layout = read_layout(source)
    names = list(layout.names) or [""] * layout.width
    above = "\n".join(layout.above)
    if fields := re.findall(r"<field\s[^<>]*>", above):  # rapidSTORM
        attributes = [dict(re.findall(r'(\w+)="+([^"]*)"', text)) for text in fields]
        names = [f"{a.get('identifier', '')} [{a.get('unit', '')}]" for a in attributes]
        if len(names) != layout.width:
            raise InputError(
                f"The header lists {len(names)} columns and the rows have {layout.width}; export "
                "it again."
            )
    sheet = Sheet(
        names,
        layout.sample[:8],
        lambda columns, labels: read_blocks(source, layout, columns, labels),
    )
    unit = re.search(r"xy_unit\W+(px|nm)", above)  # DECODE
    sizes = re.search(r"px_size\W+([\d.]+),\s*([\d.]+)", above)
    pixel_nm = _pair(sizes and sizes.groups())
    if "First Frame" in names and isinstance(source, Path):  # Elyra, whose footer has the size
        with source.open("rb") as file:
            file.seek(max(0, source.stat().st_size - 2**16))
            stated = re.findall(rb"VoxelSize[XY] : (\d+[.,]\d+)", file.read())
        pixel_nm = _pair([1000 * float(size.replace(b",", b".")) for size in stated])
    return replace(sheet, unit=unit[1] if unit else "", pixel_nm=pixel_nm)


def _excel(path: Path, position: int | None) -> Sheet:
    import openpyxl

    with path.open("rb") as file:
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        filled = []
        for page in book.worksheets:
            page.reset_dimensions()
            rows = page.iter_rows(max_row=200, values_only=True)
            if any(sum(str(cell).lstrip("-")[:1].isdigit() for cell in row) > 1 for row in rows):
                filled.append(page)
        titles = [page.title for page in filled]
        if not filled:
            raise InputError(_NO_TABLE)
        if len(filled) > 1 and not 1 <= (position or 0) <= len(filled):
            raise Question(
                f"The workbook has {len(filled)} worksheets of numbers; choose one with Position "
                f"(--position), from 1 to {len(filled)}.",
                "position",
                titles,
            )
        rows = filled[(position or 1) - 1 if len(filled) > 1 else 0].iter_rows(values_only=True)
        cells = [["" if c is None else " ".join(str(c).split()) for c in row] for row in rows]
    width = max(map(len, cells))
    return _text("\n".join("\t".join(row + [""] * (width - len(row))) for row in cells))


def _picasso(sheet: Sheet, path: Path, reading: Reading) -> Sheet:
    entries = picasso_yaml(path)
    if entries is None and _mat.is_hdf5(path):
        import h5py

        with h5py.File(path, "r") as file:
            stored = _linked(file, "metadata")
            if isinstance(stored, h5py.Dataset) and stored.shape == ():
                entries = merged(json.loads(stored[()]))
    pixel, exposure_s, notes = picasso_facts(entries or {})
    in_pixels = by_name(sheet.names).get("x", (0, ""))[1] in ("", "px")
    if entries is None and in_pixels and not (reading.pixel_size_nm or reading.length_unit):
        raise Question(
            f"The positions are in pixels and {path.stem}.yaml, which has their size, is not "
            "beside the file; put it there or give Pixel size (--pixel-size-nm).",
            "pixel_size_nm",
        )
    return replace(
        sheet,
        unit="px",
        first_frame=0,
        pixel_nm=_pair([pixel]),
        exposure_s=exposure_s,
        frame_count=positive((entries or {}).get("frames")),
        notes=() if reading.pixel_size_nm else notes,
    )


def _hdf5(path: Path) -> Sheet:
    import h5py

    with h5py.File(path, "r") as file:
        for name in ("locs", "Localizations", "FitResults", *file):
            item = _linked(file, name)
            if isinstance(item, h5py.Dataset) and item.ndim == 1 and item.dtype.names:
                if name == "groups":
                    raise InputError(
                        "This holds the statistics of picks, not localizations; choose the file "
                        "of localizations."
                    )
                return _records(path, _mat.own(item))
        if isinstance(_linked(file, "decode"), h5py.Group):
            return _decode(file)
        return _from_arrays(dict(_mat.datasets(file)), transposed=False)[0]


def _linked(group: Any, name: str) -> Any:
    import h5py

    return group[name] if isinstance(group.get(name, getlink=True), h5py.HardLink) else None


def _records(path: Path, item: Any) -> Sheet:
    import h5py

    name, count = item.name, len(item)
    check_rows(count)
    fields = [
        (outer, *inner)
        for outer in item.dtype.names
        for inner in ([(n,) for n in item.dtype[outer].names or ()] or [()])
    ]

    def column(records: np.ndarray, keys: tuple[str, ...]) -> np.ndarray:
        return records[keys[0]] if len(keys) == 1 else records[keys[0]][keys[1]]

    head = item[:8]
    fields = [
        f for f in fields if column(head, f).dtype.kind in "biuf" and column(head, f).ndim < 2
    ]

    def blocks(columns: Sequence[int], labels: Mapping[int, Labels]) -> Iterator[np.ndarray]:
        with h5py.File(path, "r") as file:
            for start in range(0, count, _BLOCK_ROWS):
                records = file[name][start : start + _BLOCK_ROWS]
                yield np.array([column(records, fields[c]) for c in columns], dtype=float).T

    return Sheet(["_".join(f) for f in fields], _shown([column(head, f) for f in fields]), blocks)


def _decode(file: Any) -> Sheet:
    stored = {name.removeprefix("data."): item for name, item in _mat.datasets(file)}
    columns: dict[str, np.ndarray] = {}
    for name in ("xyz", "xyz_sig", "frame_ix", "phot"):
        if name in stored:
            values = _mat.read_dataset(stored[name])
            parts = [axis + name[3:] for axis in "xyz"] if values.ndim == 2 else [name]
            columns |= dict(zip(parts, np.atleast_2d(values), strict=False))
    meta = getattr(_linked(file, "meta"), "attrs", {})
    unit = meta.get("xy_unit")
    unit = unit.decode() if isinstance(unit, bytes) else str(unit)
    size = meta.get("px_size")
    pixel_nm = _pair(size) if isinstance(size, np.ndarray) else None
    return replace(_vectors(columns), unit=unit if unit in ("px", "nm") else "", pixel_nm=pixel_nm)


def _matlab(path: Path) -> Sheet:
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
            pixel_nm=_pair(stated(info + "cam_pixelsize_um", 1e3)),
            exposure_s=max(times, default=None),
            frame_count=max(stated(info + "numberOfFrames"), default=None),
        )
    rates = stated(f"{prefix}.FrameRate")
    return replace(
        sheet,
        unit="nm" if prefix == "MAPN" else "",
        pixel_nm=_pair([s for s in stated(f"{prefix}.PixelSize", 1e3) if s < 5000]),
        exposure_s=1 / rates[0] if rates else None,
    )


def _from_arrays(arrays: dict[str, Any], transposed: bool) -> tuple[Sheet, str]:
    """The vectors of one length that have an x and a y, or else a matrix; and their struct."""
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
        sheet = _vectors({str(n): column for n, column in enumerate(matrix)})
        return replace(sheet, names=[""] * len(matrix)), ""
    if not (named or unnamed):
        raise InputError(_NO_TABLE)
    best = max(named or unnamed, key=lambda key: key[1])
    check_rows(best[1])
    sheet = _vectors({name: np.ravel(item[()]) for name, item in groups[best].items()})
    if len(named) > 1:
        note = f"The file holds {len(named)} tables, and the longest, {best[0]}, was used."
        sheet = replace(sheet, notes=(note,))
    return sheet, best[0]


def _vectors(columns: Mapping[str, np.ndarray]) -> Sheet:
    vectors = list(columns.values())

    def blocks(wanted: Sequence[int], labels: Mapping[int, Labels]) -> Iterator[np.ndarray]:
        for start in range(0, len(vectors[0]), _BLOCK_ROWS):
            yield np.array([vectors[c][start : start + _BLOCK_ROWS] for c in wanted], float).T

    return Sheet(list(columns), _shown(vectors), blocks)


def _shown(columns: Sequence[np.ndarray]) -> list[list[str]]:
    return [
        [f"{value:.7g}" for value in row] for row in zip(*(c[:8] for c in columns), strict=True)
    ]


def _pair(sizes: Any) -> tuple[float, float] | None:
    """A pixel's width and height, from one size or two."""
    values = [] if sizes is None else [v for v in map(positive, sizes) if v]
    return (round(values[0], 6), round(values[-1], 6)) if values else None
