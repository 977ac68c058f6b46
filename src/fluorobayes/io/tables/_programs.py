"""What a program's columns leave unsaid: their units, its first frame, its own names."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from fluorobayes.io import _mat
from fluorobayes.io._reading import Question, Reading
from fluorobayes.io._sidecars import merged, picasso_facts, picasso_yaml, positive
from fluorobayes.io.tables._columns import WIDEST_CHIP, by_name, keys
from fluorobayes.io.tables._sheet import Sheet, pixel_pair
from fluorobayes.io.text import number

STORM_ANALYSIS: dict[str, Any] = {
    "unit": "px",
    "z_unit": "um",
    "first_frame": 0,
    "roles": {"sd": "", "photons": "sum", "length": "track_length", "channel": "category"},
}
# Each program by the keys that all its tables have.
_PROGRAMS: tuple[tuple[set[str], dict[str, Any]], ...] = (
    ({"frameix"}, {"first_frame": 0}),  # DECODE
    ({"imagenumber00"}, {"first_frame": 0}),  # rapidSTORM
    ({"tindex"}, {"first_frame": 0, "unit": "nm"}),  # PYME
    ({"xwc"}, {"unit": "nm", "roles": {"valid": ""}}),  # N-STORM, whose Valid is no flag
    ({"laterallocalizationaccuracy"}, {"unit": "nm", "roles": {"valid": ""}}),
    ({"frameindex", "channelindex"}, {"first_frame": 0, "roles": {"length": "duration[]"}}),  # ONI
    ({"xsigma", "error", "height", "background"}, STORM_ANALYSIS),
    ({"mass", "ecc", "ep"}, {"first_frame": 0, "unit": "px", "roles": {"sd": "ep"}}),  # trackpy
)


def with_conventions(sheet: Sheet, path: Path | None, reading: Reading) -> Sheet:
    """The sheet with the conventions of the program that its columns' names point to."""
    known = keys(sheet.names)
    if {"lpx", "lpy"} <= known:
        return _picasso(sheet, path, reading)
    if {"axis-0", "axis-1"} <= set(sheet.names) and "shape-type" not in sheet.names:
        return _napari(sheet)
    if {"channel", "frame", "photons", "background"} <= known and "X (nm)" in sheet.names:
        return replace(sheet, first_frame=0)  # ONI's own export
    return replace(sheet, **next((facts for marks, facts in _PROGRAMS if marks <= known), {}))


def _napari(sheet: Sheet) -> Sheet:
    """A Points layer. Its last two axes are y and x, and one before them is taken for time."""
    *others, y, x = sorted(name for name in sheet.names if name.startswith("axis-"))
    roles, notes = {"x": x, "y": y}, []
    cells = (row[sheet.names.index(others[0])] for row in sheet.preview)
    if len(others) == 1 and all(cell.removesuffix(".0").isdecimal() for cell in cells):
        roles["frame"] = others[0]
        notes.append(f"'{others[0]}' was read as the frame (--columns).")
    return replace(sheet, roles=roles, first_frame=0, notes=notes)


def _picasso(sheet: Sheet, path: Path | None, reading: Reading) -> Sheet:
    entries = picasso_yaml(path) if path else None
    # From its version 1.0 on, Picasso writes nm and marks its files. A CSV shows it by its numbers.
    roles = by_name(sheet.names)
    xs = [number(row[roles["x"].at]) or 0 for row in sheet.preview[:9] if "x" in roles]
    is_nm = "picasso_format" in (entries or ()) or sum(x > WIDEST_CHIP for x in xs) > len(xs) / 2
    if path and _mat.is_hdf5(path):
        import h5py

        with h5py.File(path, "r") as file:
            stored = _mat.linked(file, "metadata")
            is_nm |= "picasso_format" in file.attrs
            if entries is None and isinstance(stored, h5py.Dataset) and stored.shape == ():
                entries = merged(json.loads(stored[()]))
    pixel, exposure_s, notes = picasso_facts(entries or {})
    in_pixels = not is_nm and roles.get("x", (0, ""))[1] in ("", "px")
    if entries is None and in_pixels and not (reading.pixel_size_nm or reading.length_unit):
        cause = "; give"
        if path:
            cause = (
                f" and {path.stem}.yaml, which has their size, is not beside the file; put it "
                "there or give"
            )
        message = f"The positions are in pixels{cause} Pixel size (--pixel-size-nm)."
        raise Question(message, "pixel_size_nm")
    return replace(
        sheet,
        unit="nm" if is_nm else "px",
        roles={"sigma_x": "sx", "sigma_y": "sy", "background": "bg"},
        first_frame=0,
        pixel_nm=pixel_pair([pixel]),
        exposure_s=exposure_s,
        frame_count=positive((entries or {}).get("frames")),
        notes=() if reading.pixel_size_nm else notes,
    )
