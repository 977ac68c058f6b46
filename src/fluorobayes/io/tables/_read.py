"""Localization tables of any program, in nanometres and with frames counted from 1."""

import re
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from pathlib import Path

import numpy as np

from fluorobayes.data import InputError, Localizations
from fluorobayes.io._limits import MAX_FRAMES, check_rows
from fluorobayes.io._reading import Question, Reading, choose_channel, listed
from fluorobayes.io.tables import _columns as naming
from fluorobayes.io.tables._columns import NM, Column
from fluorobayes.io.tables._frames import settle_restarts, whole_numbers
from fluorobayes.io.tables._sheets import Sheet, open_sheet
from fluorobayes.io.text import Labels, read_numbers

Columns = dict[str, np.ndarray]

ROWS_WATCHER: ContextVar[Callable[[int], None] | None] = ContextVar("rows", default=None)
"""Is told how many rows have been read so far, and may raise to stop the reading."""

SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xls", ".xlsx", ".mat", ".h5", ".hdf5", ".hdf", ".h5r")

_FIELDS = {"x": "x_nm", "y": "y_nm", "z": "z_nm", "sd": "sd_nm", "sd_z": "sd_z_nm"}
_MOST_CHANNELS = 32
_FARTHEST_NM = 1e9


def recognises(path: Path) -> bool:
    """Whether the file is a table whose x and y can be told."""
    try:
        sheet = open_sheet(path, Reading(pixel_size_nm=100, position=1))
        return {"x", "y"} <= guess_roles(sheet).keys()
    except InputError:
        return False


def preview_table(
    path: Path,
) -> tuple[Sequence[str], Sequence[Sequence[str]], dict[str, int]] | None:
    """A table's names, first rows and likely roles, or None if the file is no table."""
    if path.suffix.lower() not in SUFFIXES:
        return None
    try:
        sheet = open_sheet(path, Reading(pixel_size_nm=100, position=1))
        return sheet.names, sheet.preview, {r: c.at for r, c in guess_roles(sheet).items()}
    except Exception:  # reading the file will say what is wrong with it
        return None


def guess_roles(sheet: Sheet) -> dict[str, Column]:
    """Which column is which, as far as the file shows it."""
    if any(sheet.names):
        return naming.by_name(sheet.names)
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
    labels = Labels()
    columns = _without_gaps(_load(sheet, roles, labels), notes)
    pixel = _to_nanometres(columns, roles, sheet, reading, notes)
    _settle_precision(columns, roles, sheet, notes)
    for name in ("z", "sd", "sd_z", "photons"):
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
    columns, channels = _channels(columns, labels, reading)
    frame_count = sheet.frame_count
    if "frame" in columns:
        if path.suffix.lower() == ".xlsx":
            reading = Reading(frame_restarts=reading.frame_restarts)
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


def _roles(sheet: Sheet, reading: Reading, notes: list[str]) -> dict[str, Column]:
    names = sheet.names
    if reading.columns is not None:
        roles = naming.with_choices(naming.by_name(names), reading.columns, names)
    else:
        roles = guess_roles(sheet)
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
    if {"sd", "sd_x", "sd_y"} & roles.keys():
        roles.pop("sigma", None)
    twin = next((c for c in naming.candidates(names, "x") if c.unit == "px"), None)
    if twin and roles["x"].unit in NM:
        roles["x_px"] = twin
    return roles


def _name_bad_line(path: Path, sheet: Sheet) -> None:
    """Traces or counts that one bad cell kept from being recognised are refused by that cell."""
    fractional = {
        c for row in sheet.preview for c, v in enumerate(row) if re.search(r"\d[.,]\d", v)
    }
    if len(fractional) < 2 and path.suffix.lower() in (".csv", ".tsv", ".txt", ".dat"):
        read_numbers(path, max_rows=2000)


def _load(sheet: Sheet, roles: dict[str, Column], labels: Labels) -> Columns:
    """The columns, grown in place so that no second copy of the table is held."""
    places = sorted({column.at for column in roles.values()})
    columns = {role: np.empty(0) for role in roles}
    texts = {roles["channel"].at: labels} if "channel" in roles else {}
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
    if "frame" in columns and np.isnan(columns["frame"]).all():
        del columns["frame"]
    good = (np.abs(columns["x"]) < _FARTHEST_NM) & (np.abs(columns["y"]) < _FARTHEST_NM)
    if "frame" in columns:
        good &= ~np.isnan(columns["frame"])
    if not good.any():
        raise InputError("The table holds no localizations; choose one that has rows.")
    if not good.all():
        notes.append(
            f"{np.count_nonzero(~good)} of {len(good)} rows have no usable position or frame and "
            f"were left out; the first is row {good.argmin() + 1}."
        )
        for role in columns:
            columns[role] = columns[role][good]
    return columns


def _median(values: np.ndarray) -> float:
    """The median of the positive values of an even sample, or NaN."""
    some = values[:: len(values) // 50_000 + 1]
    some = some[(some > 0) & (some < np.inf)]
    return float(np.median(some)) if len(some) else np.nan


def _to_nanometres(
    columns: Columns, roles: dict[str, Column], sheet: Sheet, reading: Reading, notes: list[str]
) -> tuple[float, float] | None:
    """Scale every length in place, and return the pixel's size if it is known."""
    pixel = (reading.pixel_size_nm,) * 2 if reading.pixel_size_nm else sheet.pixel_nm
    if (twin := columns.pop("x_px", None)) is not None and pixel is None:
        pixel = _pixel_from(columns["x"][:5000] * NM[roles["x"].unit], twin[:5000])
    stated = roles["x"].unit or roles["y"].unit or sheet.unit
    unit = reading.length_unit or stated or _likely_unit(columns, roles, sheet, notes)
    axial = (roles["z"].unit if "z" in roles else "") or ("nm" if unit == "px" else unit)
    if unit == "px" != sheet.unit and "z" in roles and not roles["z"].unit and columns["z"].any():
        notes.append("x and y are in pixels, and z, which has no unit, was read as nm.")
    for role in ("x", "y", "z", "sd", "sd_x", "sd_y", "sd_z", "sigma"):
        if role not in columns:
            continue
        own = roles[role].unit or (axial if "z" in role else unit)
        if role in ("x", "y") and reading.length_unit:
            own = unit
        elif role[:2] == "sd" and role != "sd_z" and not roles[role].unit:
            # Beside positions in both pixels and nm, a precision without a unit may be in either.
            in_pixels = sheet.unit == "px" or (twin is not None and _median(columns[role]) < 0.7)
            own = "px" if in_pixels and not reading.length_unit else own
        if own in NM:
            columns[role] *= NM[own]
        elif own == "px" and pixel:
            columns[role] *= {"x": pixel[0], "y": pixel[1]}.get(role[-1], sum(pixel) / 2)
        elif role == "sigma":
            del columns[role]
        elif own == "px":
            raise Question(
                f"The column '{sheet.names[roles[role].at][:30] or role}' is in pixels and the "
                "file does not state their size; give Pixel size (--pixel-size-nm) in nm.",
                "pixel_size_nm",
            )
        else:
            raise Question(
                f"The unit '{own[:20]}' of {role} is not known; write nm, um or px in the header, "
                "or give Length unit (--length-unit) for x and y.",
                "length_unit",
            )
    return pixel


def _pixel_from(nm: np.ndarray, pixels: np.ndarray) -> tuple[float, float] | None:
    """The pixel size of a table that has x in both units."""
    if not np.isfinite(pixels).all() or np.ptp(pixels) < 1:
        return None
    size = float(f"{np.polyfit(pixels, nm, 1)[0]:.4g}")
    return (size, size) if size > 1 and np.std(nm - size * pixels) < size else None


def _likely_unit(columns: Columns, roles: dict[str, Column], sheet: Sheet, notes: list[str]) -> str:
    """Nanometres, unless the numbers are so small that they may be pixels or micrometres."""
    every = len(columns["x"]) // 50_000 + 1
    reach = max(np.quantile(np.abs(columns[axis][::every]), 0.99) for axis in "xy")
    bare = [r for r in ("sd", "sd_x", "sd_y") if r in columns and not roles[r].unit]
    sd = _median(columns[bare[0]]) if bare else np.nan
    has_unit = any(roles[r].unit == "nm" for r in ("sd", "sd_x", "sd_y") if r in roles)
    if reach > 4200 or sd >= 0.8 or (has_unit and reach > 2100):
        return "nm"
    if sd < 0.8 and sheet.pixel_nm:
        notes.append("The positions have no unit and were read as pixels (--length-unit).")
        return "px"
    if sd < 0.8 or reach <= 520:
        raise Question(
            f"The positions have no unit and reach only {reach:.3g}, so they may be in pixels or "
            "µm; give Length unit (--length-unit): nm, um or px.",
            "length_unit",
        )
    notes.append("The positions have no unit and were read as nm (--length-unit).")
    return "nm"


def _settle_precision(
    columns: Columns, roles: dict[str, Column], sheet: Sheet, notes: list[str]
) -> None:
    """Make one lateral precision of those along x and y."""
    sigma = columns.pop("sigma", None)
    if sigma is not None and _median(sigma) < 50:
        name = sheet.names[roles["sigma"].at]
        notes.append(f"'{name}' is too small for a spot's width, and was read as the precision.")
        columns["sd"] = sigma
    axes = {role: columns.pop(role) for role in ("sd_x", "sd_y") if role in columns}
    medians = {role: _median(values) for role, values in axes.items()}
    usable = sorted((r for r in axes if medians[r] > 0), key=medians.__getitem__)
    if len(usable) == 2 and medians[usable[1]] > 10 * medians[usable[0]]:
        good, bad = (sheet.names[roles[role].at] for role in usable)
        notes.append(f"'{bad}' is over ten times '{good}', so only the latter gave the precision.")
        usable.pop()
    if usable:
        sd = columns["sd"] = axes[usable[0]]
        if len(usable) == 2:
            np.hypot(sd, axes[usable[1]], out=sd)
            sd *= np.sqrt(0.5)


def _channels(
    columns: Columns, labels: Labels, reading: Reading
) -> tuple[Columns, tuple[str, ...]]:
    """The rows of the chosen channel; or all, with the channels' names if they are several."""
    if "channel" not in columns or (reading.channel or "").lower() == "all":
        columns.pop("channel", None)
        return columns, ()
    values, texts = np.nan_to_num(columns.pop("channel")), list(labels)
    codes = np.unique(values)
    if len(codes) > _MOST_CHANNELS:
        raise Question(
            f"The channel column has {len(codes)} values ({listed(texts)}); leave it out with "
            "Columns (--columns) channel=none.",
            "columns",
        )
    found = [_channel_name(texts[int(code)] if texts else str(code)) for code in codes]
    names = tuple(dict.fromkeys(found))
    index = np.array([names.index(n) for n in found], np.uint8)[np.searchsorted(codes, values)]
    if reading.channel is not None:
        rows = index == choose_channel(names, reading.channel)
        return {role: columns.pop(role)[rows] for role in list(columns)}, ()
    return (columns | {"channel": index}, names) if len(names) > 1 else (columns, ())


def _channel_name(text: str) -> str:
    try:
        return f"{float(text.replace(',', '.')):g}"
    except ValueError:
        return text.strip(' "') or "unnamed"
