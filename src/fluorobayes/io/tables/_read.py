"""Localization tables of any program, in nanometres and with frames counted from 1."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fluorobayes.data import InputError, Localizations
from fluorobayes.inference import caution
from fluorobayes.io import text
from fluorobayes.io._limits import MAX_FRAMES, check_rows
from fluorobayes.io._reading import Question, Reading
from fluorobayes.io._scales import NM
from fluorobayes.io.tables import _columns as naming
from fluorobayes.io.tables import _splits as splits
from fluorobayes.io.tables._columns import Column
from fluorobayes.io.tables._frames import frames_from_times, settle_restarts, whole_numbers
from fluorobayes.io.tables._sheet import Sheet
from fluorobayes.io.tables._sheets import AT_A_GLANCE, held_sheet, open_sheet
from fluorobayes.io.tables._units import (
    Columns,
    drop_vague_error,
    settle_precision,
    settle_widths,
    to_nanometres,
)
from fluorobayes.io.text import Labels, read_numbers, suffix_of

ROWS_WATCHER: ContextVar[Callable[[int], None] | None] = ContextVar("rows", default=None)
"""Is told how many rows have been read so far, and may raise to stop the reading."""

SUFFIXES = (
    *text.SUFFIXES,
    ".xls",
    ".xlsx",
    ".parquet",
    *(".mat", ".npy", ".h5", ".hdf5", ".hdf", ".h5r"),
)

_FIELDS = {role: f"{role}_nm" for role in ("x", "y", "z", "sd", "sd_z", "sigma_x", "sigma_y")}
_FIELDS["background"] = "background_photons"
_FARTHEST_NM = 1e9


def recognises(path: Path) -> bool:
    """Whether the file is a table whose x and y can be told."""
    try:
        sheet = open_sheet(path, AT_A_GLANCE)
        return {"x", "y"} <= _guess_roles(sheet).keys()
    except InputError:
        return False


def preview_table(
    path: Path,
) -> tuple[Sequence[str], Sequence[Sequence[str]], dict[str, int]] | None:
    """A table's names, first rows and likely roles, or None if the file is no table."""
    if suffix_of(path) not in SUFFIXES:
        return None
    try:
        sheet = open_sheet(path, AT_A_GLANCE)
        roles = {
            r: c for r, c in _guess_roles(sheet).items() if not naming.is_vague(sheet.names, c)
        }
        return sheet.names, sheet.preview[:8], {role: c.at for role, c in roles.items()}
    except Exception:  # reading the file will say what is wrong with it
        return None


def _guess_roles(sheet: Sheet) -> dict[str, Column]:
    """Which column is which, as far as the file shows it."""
    if any(sheet.names):
        return _by_name(sheet)
    if not 3 <= len(sheet.names) <= 30:
        return {}
    blocks, rows = [], 0
    try:
        for block in sheet.blocks(range(len(sheet.names)), {}):
            blocks.append(block)
            if (rows := rows + len(block)) > 50_000:
                break
    except InputError:
        return {}
    return naming.by_content(np.concatenate(blocks)) if blocks else {}


def read(path: Path, reading: Reading) -> Localizations:
    """Read a table. What it leaves open is raised as a `Question`."""
    sheet = open_sheet(path, reading)
    notes = list(sheet.notes)
    try:
        roles = _roles(sheet, reading, notes)
    except Question:
        _name_bad_line(path, sheet)
        raise
    if path.suffix.lower() == ".xlsx":  # where a position is a worksheet
        reading = replace(reading, position=None)
    return _table(sheet, roles, reading, notes)


def table_from_columns(columns: Any, reading: Reading) -> Localizations:
    """Read a mapping of names to columns, or a DataFrame, by the rules for a file's columns."""
    sheet = held_sheet(columns, reading)
    notes = list(sheet.notes)
    return _table(sheet, _roles(sheet, reading, notes), reading, notes)


def _table(
    sheet: Sheet, roles: dict[str, Column], reading: Reading, notes: list[str]
) -> Localizations:
    roles = roles | splits.splitting_roles(sheet, roles)
    names = {role: sheet.names[c.at][:40] or str(c.at + 1) for role, c in roles.items()}
    labels = splits.labels_for(roles)
    columns = _load(sheet, roles, labels)
    if len(columns["x"]):
        columns = splits.without_invalid(columns, labels, names, notes)
    columns = _without_gaps(columns, notes)
    if "time" in columns:
        times = columns.pop("time")
        frames, step_s = frames_from_times(times, names["time"], roles["time"].unit, reading, notes)
        if frames is not None:
            columns["frame"] = frames
            sheet = replace(sheet, exposure_s=step_s, first_frame=None)
    drop_vague_error(columns, roles, sheet, reading, notes)
    pixel = to_nanometres(columns, roles, sheet, reading, notes)
    settle_widths(columns, roles, sheet, reading, notes)
    settle_precision(columns, roles, sheet, notes)
    for name in ("z", "sd", "sd_z", "photons", *naming.CARRIED):
        if name in columns and not (np.isfinite(columns[name]) & (columns[name] != 0)).any():
            del columns[name]
    is_bare = not {"frame", "sd", "photons"} & columns.keys() and reading.columns is None
    if is_bare and max(np.abs(columns[axis]).min() for axis in "xy") > 1e7:
        raise Question(
            "These are only positions, centimetres from the origin, as those of a stage are; if "
            "they are localizations, name their x and y with Columns (--columns).",
            "columns",
        )
    if "z" not in columns:
        columns.pop("sd_z", None)
    if "frame" in columns:
        frame = columns["frame"] = whole_numbers(columns["frame"], "frame", 0)
        frame += sheet.first_frame == 0 or frame.min() == 0
    if "length" in columns:
        columns["length"] = np.maximum(whole_numbers(columns["length"], "length", 0), 1)
    if "group" in columns:
        columns["group"] = whole_numbers(np.nan_to_num(columns["group"], nan=-1), "group", -1)
    columns, channels = splits.with_channels(columns, labels, reading)
    splits.name_other_splits(columns, labels, names, reading, notes)
    frame_count = sheet.frame_count
    if "frame" in columns:
        columns = settle_restarts(columns, reading, notes)
        last = int(columns["frame"].max())
        if frame_count and last > frame_count + 1:
            notes.append(
                f"The file states {frame_count:.0f} frames but has rows up to frame {last}, so "
                "the stated number was not used."
            )
            frame_count = None
        frame_count = frame_count and max(frame_count, last)
    return Localizations.from_columns(
        {_FIELDS.get(role, role): values for role, values in columns.items()},
        channel_index=columns.get("channel"),
        channel_names=channels,
        exposure_s=sheet.exposure_s,
        frame_count=int(frame_count) if frame_count and frame_count <= MAX_FRAMES else None,
        pixel_size_nm=pixel[0] if pixel and pixel[0] == pixel[1] else None,
        notes=tuple(notes),
    )


def _by_name(sheet: Sheet) -> dict[str, Column]:
    roles = naming.by_name(sheet.names)
    for role in {"time", *naming.CARRIED} & roles.keys():
        cells = (cell for row in sheet.preview[:8] for cell in row[roles[role].at :][:1])
        if any(text.number(cell.replace(",", "")) is None for cell in cells):
            del roles[role]  # a date, the time of day, or a remark
    for role, name in sheet.roles.items():
        if not name:
            roles.pop(role, None)
        elif (at := naming.place_of(sheet.names, name)) is not None:
            roles.setdefault(role, Column(at, ""))
    return roles


def _roles(sheet: Sheet, reading: Reading, notes: list[str]) -> dict[str, Column]:
    names = sheet.names
    if reading.columns is not None:
        roles = naming.with_choices(_by_name(sheet), reading.columns, names)
    else:
        roles = _guess_roles(sheet)
        if "shape-type" in names:
            raise InputError("These are the outlines of shapes; give them as Region (--region).")
        if naming.is_summary(names, roles):
            raise Question(
                "This is a table of cluster statistics, not of localizations; choose the table "
                "that it was made from, or name its x and y with Columns (--columns).",
                "columns",
            )
        if roles and not any(names):
            told = ",".join(f"{role}={column.at + 1}" for role, column in roles.items())
            notes.append(
                f"The columns have no names and were read as {told}, in nm; if that is wrong, "
                "give Columns (--columns)."
            )
    if not {"x", "y"} <= roles.keys():
        raise naming.ask_for_columns(names)
    if not {"sd_x", "sd_y"} & roles.keys() or "sd" in roles:
        roles = {role: c for role, c in roles.items() if role not in ("sd_x", "sd_y")}
    if "frame" in roles:
        roles.pop("time", None)
    twin = next((c for c in naming.candidates(names, "x") if c.unit == "px"), None)
    if twin and roles["x"].unit in NM:
        roles["x_px"] = twin
    return roles


def _name_bad_line(path: Path, sheet: Sheet) -> None:
    """Traces or counts that one bad cell kept from being recognised are refused by that cell."""
    fractional = {
        c for row in sheet.preview[:8] for c, v in enumerate(row) if re.search(r"\d[.,]\d", v)
    }
    if len(fractional) < 2 and suffix_of(path) in text.SUFFIXES:
        read_numbers(path, max_rows=2000)


def _load(sheet: Sheet, roles: dict[str, Column], labels: Mapping[str, Labels]) -> Columns:
    """The columns, grown in place so that no second copy of the table is held."""
    places = sorted({column.at for column in roles.values()})
    columns = {role: np.empty(0, np.uint8 if role in labels else float) for role in roles}
    texts = {roles[role].at: own for role, own in labels.items()}
    rows = room = 0
    for block in sheet.blocks(places, texts):
        end = rows + len(block)
        check_rows(end)
        room = room if end <= room else end + min(end // 4, 2**19)
        for role, values in columns.items():
            values.resize(room, refcheck=False)
            values[rows:end] = block[:, places.index(roles[role].at)]
        rows = end
        if watcher := ROWS_WATCHER.get():
            watcher(rows)
    for values in columns.values():
        values.resize(rows, refcheck=False)
    return columns


def _without_gaps(columns: Columns, notes: list[str]) -> Columns:
    for role in {"frame", "time"} & columns.keys():
        if np.isnan(columns[role]).all():
            del columns[role]
    good = (np.abs(columns["x"]) < _FARTHEST_NM) & (np.abs(columns["y"]) < _FARTHEST_NM)
    for role in {"frame", "time"} & columns.keys():
        good &= ~np.isnan(columns[role])
    if not good.any():
        raise InputError("The table holds no localizations; choose one that has rows.")
    if not good.all():
        told = (
            f"{np.count_nonzero(~good)} of {len(good)} rows had no usable position or frame and "
            f"had to be left out; the first is row {good.argmin() + 1}."
        )
        notes.append(caution(told) if good.mean() < 0.95 else told)
        for role in columns:
            columns[role] = columns[role][good]
    return columns
