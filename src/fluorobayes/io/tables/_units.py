"""A table's lengths in nanometres, and its one lateral precision."""

import numpy as np

from fluorobayes.inference import caution
from fluorobayes.io._reading import Question, Reading
from fluorobayes.io._scales import NM
from fluorobayes.io.tables._columns import WIDEST_CHIP, Column, is_chosen, is_vague
from fluorobayes.io.tables._sheet import Sheet

Columns = dict[str, np.ndarray]

_LATERAL = ("sd", "sd_x", "sd_y")
_WIDTHS = ("sigma_x", "sigma_y")
_WIDEST_FIELD_M = 5e-4  # positions within it are in metres
_FINEST_NM = 0.8  # a precision under it is in pixels or µm, and one over it is not
_NARROWEST_SPOT_NM = 50  # diffraction gives no spot a smaller standard deviation
_THINNEST_NM = 20  # no microscope's z is so exact that even a flat sample spans less


def _median(values: np.ndarray) -> float:
    """The median of the positive values of an even sample, or NaN."""
    some = values[:: len(values) // 50_000 + 1]
    some = some[(some > 0) & (some < np.inf)]
    return float(np.median(some)) if len(some) else np.nan


def to_nanometres(
    columns: Columns, roles: dict[str, Column], sheet: Sheet, reading: Reading, notes: list[str]
) -> tuple[float, float] | None:
    """Scale every length in place, and return the pixel's size if it is known."""
    pixel = (reading.pixel_size_nm,) * 2 if reading.pixel_size_nm else sheet.pixel_nm
    if (twin := columns.pop("x_px", None)) is not None and pixel is None:
        pixel = _pixel_from(columns["x"][:5000] * NM[roles["x"].unit], twin[:5000])
    stated = roles["x"].unit or roles["y"].unit or sheet.unit
    unit = reading.length_unit or stated or _likely_unit(columns, roles, sheet, notes)
    is_z_stated = "z" in roles and bool(roles["z"].unit or sheet.z_unit)
    axial = (roles["z"].unit or sheet.z_unit) if is_z_stated else "nm" if unit == "px" else unit
    if "z" in columns and not is_z_stated and axial == "nm":
        notes += _depth_notes(columns["z"], is_guessed=unit == "px" != sheet.unit)
    for role in ("x", "y", "z", *_LATERAL, "sd_z", *_WIDTHS):
        if role not in columns:
            continue
        own = roles[role].unit or (axial if "z" in role else unit)
        if own.endswith("²"):
            own, columns[role] = own[:-1], np.sqrt(columns[role].clip(0))
        if role in ("x", "y") and reading.length_unit:
            own = unit
        elif role in _LATERAL and not roles[role].unit:
            sd = _median(columns[role])
            # Beside positions in both pixels and nm, a precision without a unit may be in either.
            in_pixels = sheet.unit == "px" or (twin is not None and sd < 0.7)
            if in_pixels and not reading.length_unit:
                own = "px"
            elif own != "nm" and sd > 2 * _FINEST_NM and not sheet.unit:
                own, name = "nm", sheet.names[roles[role].at][:30] or role
                notes.append(f"'{name}' is too large for the unit of x and y, and was read as nm.")
        if own in NM:
            columns[role] *= NM[own]
        elif own == "px" and pixel:
            columns[role] *= {"x": pixel[0], "y": pixel[1]}.get(role[-1], sum(pixel) / 2)
        elif role in _WIDTHS:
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


def _depth_notes(z: np.ndarray, is_guessed: bool) -> list[str]:
    """The doubts about a z that has no unit and is read as nm."""
    some = z[:: len(z) // 50_000 + 1]
    some = some[np.isfinite(some)]
    span = float(np.ptp(np.quantile(some, [0.01, 0.99]))) if len(some) >= 20 else np.inf
    if 0 < span < _THINNEST_NM:
        text = (
            f"z was read as nm but spans only {span:.2g}, so it may be in pixels or µm; if so, "
            "give Columns (--columns) z=z:px or z=z:um."
        )
        return [caution(text)]
    told = "x and y are in pixels, and z, which has no unit, was read as nm."
    return [told] if is_guessed and some.any() else []


def _pixel_from(nm: np.ndarray, pixels: np.ndarray) -> tuple[float, float] | None:
    """The pixel size of a table that has x in both units."""
    if not np.isfinite(pixels).all() or np.ptp(pixels) < 1:
        return None
    size = float(f"{np.polyfit(pixels, nm, 1)[0]:.4g}")
    return (size, size) if size > 1 and np.std(nm - size * pixels) < size else None


def _likely_unit(columns: Columns, roles: dict[str, Column], sheet: Sheet, notes: list[str]) -> str:
    """The unit of positions that name none, where the numbers show it; otherwise a question."""
    every = len(columns["x"]) // 50_000 + 1
    reach = max(np.quantile(np.abs(columns[axis][::every]), 0.99) for axis in "xy")
    if reach > WIDEST_CHIP:
        return "nm"
    if 0 < reach < _WIDEST_FIELD_M:
        notes.append("The positions have no unit, and are so small that they were read as metres.")
        return "m"
    role = next((r for r in _LATERAL if r in columns and roles[r].unit in ("", "nm")), None)
    if role is not None:
        sd, is_named = _median(columns[role]), roles[role].unit == "nm"
        if sd < _FINEST_NM and not is_named and sheet.pixel_nm:
            notes.append("The positions have no unit and were read as pixels (--length-unit).")
            return "px"
        # The precision is in nm. So are the positions, unless molecules stand far too still.
        jitter = _jitter(columns) / sd
        is_likely = reach > WIDEST_CHIP / 2 or jitter < 3 if is_named else sd >= _FINEST_NM
        if is_likely and jitter > 0.1:
            return "nm"
    raise Question(
        f"The positions have no unit and reach only {reach:.4g}, so they may be in nm, pixels or "
        "µm; give Length unit (--length-unit): nm, um or px.",
        "length_unit",
    )


def _jitter(columns: Columns) -> float:
    """How near the closest fifth of localizations come to one of the next frame; inf if unknown.

    Where molecules stay on for several frames, that is about their precision.
    """
    if "frame" not in columns:
        return np.inf
    rows = np.argsort(columns["frame"][:200_000], kind="stable")[:1500]
    x, y, frame = (columns[name][rows] for name in ("x", "y", "frame"))
    first, second = np.nonzero(frame[:, None] + 1 == frame)
    nearest = np.full(len(rows), np.inf)
    np.minimum.at(nearest, first, np.hypot(x[first] - x[second], y[first] - y[second]))
    nearest = nearest[(nearest > 0) & (nearest < np.inf)]
    return float(np.quantile(nearest, 0.2)) if len(nearest) >= 20 else np.inf


def drop_vague_error(
    columns: Columns, roles: dict[str, Column], sheet: Sheet, reading: Reading, notes: list[str]
) -> None:
    """A column called "error" is the precision only if it falls as the photons rise."""
    if "sd" not in roles or is_chosen(reading.columns, "sd"):
        return
    if not is_vague(sheet.names, roles["sd"]):
        return
    name = sheet.names[roles["sd"].at]
    if "photons" in columns and len(columns["sd"]) >= 20:
        ranks = [columns[role][:50_000].argsort().argsort() for role in ("sd", "photons")]
        if np.corrcoef(ranks[0], ranks[1])[0, 1] < -0.5:
            notes.append(f"'{name}' falls as the photons rise, and was read as the precision.")
            return
    del columns["sd"]
    notes.append(
        f"'{name}' may be the χ² of a fit, and was not used; if it is the precision, give Columns "
        f"(--columns) sd={name}."
    )


def settle_widths(
    columns: Columns, roles: dict[str, Column], sheet: Sheet, reading: Reading, notes: list[str]
) -> None:
    """Keep a spot's width along both axes. One that no spot has may be the precision."""
    along_x, along_y = (columns.pop(role, None) for role in _WIDTHS)
    if along_x is None:
        return
    if _median(along_x) >= _NARROWEST_SPOT_NM:
        if along_y is None or np.isnan(_median(along_y)):
            along_y = along_x
        columns["sigma_x"], columns["sigma_y"] = along_x, along_y
    elif _median(along_x) > 0 and not (roles.keys() & _LATERAL or is_chosen(reading.columns, "sd")):
        name = sheet.names[roles["sigma_x"].at]
        text = (
            f"'{name}' is too small for a spot's width, and was read as the precision (--columns)."
        )
        notes.append(caution(text))
        columns["sd"] = along_x


def settle_precision(
    columns: Columns, roles: dict[str, Column], sheet: Sheet, notes: list[str]
) -> None:
    """Make one lateral precision of those along x and y."""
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
