"""Files and columns in memory as sheets: named columns, and what the file says of them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fluorobayes.data import InputError
from fluorobayes.io._limits import check_rows, check_size
from fluorobayes.io._reading import Question, Reading
from fluorobayes.io._sidecars import positive
from fluorobayes.io.tables._arrays import hdf5_sheet, matlab_sheet, numpy_sheet
from fluorobayes.io.tables._programs import with_conventions
from fluorobayes.io.tables._sheet import (
    BLOCK_ROWS,
    NO_TABLE,
    PREVIEW_ROWS,
    Sheet,
    pixel_pair,
    sheet_in_pieces,
    sheet_of,
)
from fluorobayes.io.text import read_blocks, read_layout

AT_A_GLANCE = Reading(pixel_size_nm=100, position=1)
"""Answers what `open_sheet` would ask, for a look at what kind of file it is."""


def open_sheet(path: Path, reading: Reading) -> Sheet:
    """The table in a file, of which only the start is read."""
    suffix = path.suffix.lower()
    if suffix == ".xls":  # ImageJ gives this name to text with tabs
        with path.open("rb") as file:
            if file.read(4) == b"\xd0\xcf\x11\xe0":
                raise InputError("This is Excel's old format; save it as .xlsx or .csv.")
    openers = {".mat": matlab_sheet, ".npy": numpy_sheet, ".parquet": _parquet}
    openers |= dict.fromkeys((".h5", ".hdf5", ".hdf", ".h5r"), hdf5_sheet)
    sheet = (
        _excel(path, reading.position) if suffix == ".xlsx" else openers.get(suffix, _text)(path)
    )
    return with_conventions(sheet, path, reading)


def held_sheet(columns: Any, reading: Reading) -> Sheet:
    """The sheet of a mapping or a DataFrame. Entries that are no columns are passed over."""
    arrays = [(str(name), np.asarray(values)) for name, values in columns.items()]
    arrays = [(name, values) for name, values in arrays if values.ndim == 1]
    if len({len(values) for _, values in arrays}) != 1:
        raise InputError("The table has no columns of one length; give one value a row in each.")
    if len(dict(arrays)) < len(arrays):
        raise InputError("Two of the table's columns have one name; rename one of them.")
    return with_conventions(sheet_of(dict(arrays)), None, reading)


def _parquet(path: Path) -> Sheet:
    from pyarrow import parquet

    def batches(names: Sequence[str], rows: int) -> Iterator[list[np.ndarray]]:
        with parquet.ParquetFile(path) as file:
            for batch in file.iter_batches(rows, columns=names, use_threads=False):
                yield [_from_arrow(batch[name]) for name in names]

    with parquet.ParquetFile(path) as file:
        check_rows(file.metadata.num_rows)
        for group in range(file.num_row_groups):
            check_size(file.metadata.row_group(group).total_byte_size)
        names = [field.name for field in file.schema_arrow if not field.type.num_fields]
    head = next(batches(names, PREVIEW_ROWS), [])
    return sheet_in_pieces(
        names, head, lambda wanted: batches([names[at] for at in wanted], BLOCK_ROWS)
    )


def _from_arrow(column: Any) -> np.ndarray:
    """A column as an array. `to_numpy` would import pandas, which takes longer than the reading."""
    from pyarrow import types

    if not column.null_count and (types.is_floating(column.type) or types.is_integer(column.type)):
        return np.from_dlpack(column)
    return np.array([np.nan if cell is None else cell for cell in column.to_pylist()])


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
        layout.sample[:PREVIEW_ROWS],
        lambda columns, labels: read_blocks(source, layout, columns, labels),
    )
    unit = re.search(r"xy_unit\W+(px|nm)", above)  # DECODE
    sizes = re.search(r"px_size\W+([\d.]+),\s*([\d.]+)", above)
    pixel_nm = pixel_pair(sizes and sizes.groups())
    if "First Frame" in names and isinstance(source, Path):  # Elyra, whose footer has the size
        with source.open("rb") as file:
            file.seek(max(0, source.stat().st_size - 2**16))
            stated = re.findall(rb"VoxelSize[XY] : (\d+[.,]\d+)", file.read())
        pixel_nm = pixel_pair([1000 * float(size.replace(b",", b".")) for size in stated])
    if size := re.search(r"nmPerPixel\W+([\d.]+)", above):  # GDSC
        time = re.search(r"exposureTime\W+([\d.]+)", above)
        exposure_ms = positive(time and time[1])
        sheet = replace(sheet, exposure_s=exposure_ms and exposure_ms / 1000)
        pixel_nm = pixel_pair([size[1]])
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
            raise InputError(NO_TABLE)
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
