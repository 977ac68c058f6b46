"""Find the traces in a table of numbers, and which way their time runs."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fluorobayes.data import InputError, IntensityTraces
from fluorobayes.io._mat import read_mat
from fluorobayes.io._reading import Reading
from fluorobayes.io._scales import SECONDS, rises_evenly, step_s
from fluorobayes.io.tables import AT_A_GLANCE, candidates, open_sheet
from fluorobayes.io.text import number

_FEWEST_FRAMES = 20
_MOST_DETECTORS = 8  # so few columns of small whole numbers are photon counts
_MOST_COUNTS = 30  # and this is small: FCS has a few photons a bin
_FASTEST_CAMERA_S = 0.005  # a trace with shorter bins is taken for that of FCS
_GLANCE = 2_000_000
_UNIT = r"(?:[ _]*[\[(]?\s*(?P<unit>[^\W\d]*)\s*[\])]?)"
_TIME = re.compile(rf"(?:time|seconds?|t\b|t(?=_)){_UNIT}", re.I)
_FRAME = re.compile(r"(frame|slice)s?([ _]?(no\.?|number|index))?", re.I)
_SPOT = re.compile(r"(spot|trace|particle|molecule|roi|track)?[ _]?(id|no\.?|number)?", re.I)
_LIGHT = re.compile(r"intensit|^mean|^(raw)?intden|fluoresc|^signal", re.I)
_ASIDE = re.compile(r"^(area|min|max|stddev|background|bg|bkg)(?![a-z])", re.I)
_PHOTONS = re.compile(r"count|photon|^ch|^det|rate|hz", re.I)
_CURVE = re.compile(r"g\(|^g$|tau|lag|corr(?!ected)", re.I)


def recognises(path: Path) -> bool:
    """Whether the numbers are traces with steps: like their neighbours in time, and yet noisy."""
    if (glance := _glance(path)) is None:
        return False
    names, traces = glance[0], glance[1].values
    if any(map(_LIGHT.search, names)):
        return True
    if len(traces) <= _MOST_DETECTORS:
        is_fcs = any(_PHOTONS.search(name) or _CURVE.search(name) for name in names)
        if is_fcs or len(traces) == 1 or _are_counts(traces):
            return False
    return _is_smooth(traces)


def is_one_trace(path: Path) -> bool:
    """Whether the file is the trace of one spot, and not one detector's photons.

    The time from one value to the next decides. Where that is not stated, the names and values do.
    """
    if (glance := _glance(path)) is None:
        return False
    names, trace = glance
    are_states = np.isin(trace.values, (0, 1, 2, 3)).all()
    if len(trace) > 1 or are_states or any(map(_CURVE.search, names)):
        return False
    if trace.exposure_s is not None:
        return trace.exposure_s >= _FASTEST_CAMERA_S
    if any(map(_FRAME.fullmatch, names)):
        return True
    is_fcs = any(map(_PHOTONS.search, names)) or _are_counts(trace.values)
    return _is_smooth(trace.values) and (any(map(_LIGHT.search, names)) or not is_fcs)


def _glance(path: Path) -> tuple[list[str], IntensityTraces] | None:
    """The names of a file's columns and its first traces, if those are noisy and not on/off."""
    try:
        names, values = _table(path, AT_A_GLANCE, _GLANCE)
        traces = _traces(names, values)
    except InputError:
        return None
    steps = np.diff(traces.values)
    is_noisy = np.mean(steps > 0) > 0.1 and np.mean(steps < 0) > 0.1
    return (names, traces) if is_noisy and np.isin(traces.values, (0, 1)).mean() <= 0.8 else None


def _are_counts(traces: np.ndarray) -> bool:
    is_small = np.nanmin(traces) >= 0 and np.nanmedian(traces) < _MOST_COUNTS
    return bool(is_small and not np.nansum(traces % 1))


def _is_smooth(traces: np.ndarray) -> bool:
    """Pure noise differs from frame to frame by twice its variance, and steps by far less."""
    steps, apart = np.diff(traces), traces - _means(traces)[:, None]
    return bool(np.median(_means(steps**2) / (_means(apart**2) + 1e-300)) < 1.2)


def read(path: Path, reading: Reading) -> IntensityTraces:
    """All traces of a file, in its order. A column of times in s or ms gives the exposure."""
    return _traces(*_table(path, reading))


def numbered_columns(names: Sequence[str]) -> list[int]:
    """The columns at the end whose names are numbers that rise evenly, if they are many."""
    numbers: list[float] = []
    for name in reversed(names):
        value = number(re.sub(r"^(frame|f|t)[ _]?", "", name.strip(), flags=re.I))
        if value is None or value != value:
            break
        numbers.append(value)
    is_even = len(numbers) >= _FEWEST_FRAMES and rises_evenly(np.array(numbers[::-1]))
    return list(range(len(names) - len(numbers), len(names))) if is_even else []


def from_numbers(names: list[str], values: np.ndarray) -> IntensityTraces:
    """The traces in a table of numbers, whose columns have these names or none."""
    return _traces(names or [""] * values.shape[1], values.astype(float))


def _table(path: Path, reading: Reading, most: float = np.inf) -> tuple[list[str], np.ndarray]:
    """The names and the values of the columns of numbers, or of their first rows."""
    if path.suffix.lower() == ".mat":
        matrix = _matlab(path)
        return [""] * matrix.shape[1], matrix
    sheet = open_sheet(path, reading)
    numbered = numbered_columns(sheet.names)
    # A header that is mostly the numbers of frames passes for a row, and is dropped as one.
    counting = numbered_columns(sheet.preview[0]) if sheet.preview else []
    if not (numbered or counting) and all(candidates(sheet.names, axis) for axis in "xy"):
        raise InputError("This is a table of localizations; give the movie, or intensity traces.")
    is_clocked = any(_TIME.fullmatch(name) or _FRAME.fullmatch(name) for name in sheet.names)
    columns = counting or ([] if is_clocked else numbered)
    columns = columns or [at for at in range(len(sheet.names)) if not _is_text(sheet.preview, at)]
    blocks, size = [], 0
    for block in sheet.blocks(columns, {}) if columns else ():
        blocks.append(block)
        if (size := size + block.size) > most:
            break
    if not size:
        raise InputError("The file holds no numbers; give a table with a trace in each row.")
    if counting:
        return [""] * len(columns), np.concatenate(blocks)[1:]
    return [sheet.names[at] for at in columns], np.concatenate(blocks)


def _is_text(rows: Sequence[Sequence[str]], column: int) -> bool:
    """Whether a column begins with names or remarks, and with no number."""
    cells = [cell for row in rows for cell in row[column : column + 1] if cell]
    return bool(cells) and not any(re.match(r"\W*(\d|nan)", cell, re.I) for cell in cells)


def _matlab(path: Path) -> np.ndarray:
    """The largest matrix, or the cells of the largest cell array as rows."""
    families: dict[str, list[np.ndarray]] = {}
    for name, array in read_mat(path).items():
        if array.ndim == 2 and max(array.shape) >= _FEWEST_FRAMES:
            families.setdefault(re.sub(r"\.\d+$", "", name), []).append(array)
    if not families:
        raise InputError("The file holds no matrix of intensities; save one with a trace a row.")
    ranked = sorted(
        families, key=lambda name: (not _ASIDE.search(name), sum(a.size for a in families[name]))
    )
    arrays = families[ranked[-1]]
    if len(arrays) == 1:
        return arrays[0].astype(float)
    joined = IntensityTraces.combine([IntensityTraces(_by_spot(a.astype(float))) for a in arrays])
    assert joined is not None
    return joined.values


def _traces(names: list[str], values: np.ndarray) -> IntensityTraces:
    filled = np.isfinite(values).any(axis=0) | np.array([bool(name) for name in names])
    filled[: len(filled) - np.argmax(filled[::-1])] = True  # only a sheet's empty end goes
    names, values = [n.strip() for n, f in zip(names, filled, strict=True) if f], values[:, filled]
    clocks = [at for at, n in enumerate(names) if _TIME.fullmatch(n) or _FRAME.fullmatch(n)]
    exposure_s, notes = None, []
    if clocks and not rises_evenly(values[:, clocks[0]]):
        traces = _from_lines(names, values, clocks[0])
    else:
        aside = [at for at, name in enumerate(names) if _ASIDE.search(name)]
        if names[0] and _SPOT.fullmatch(names[0]) and len(names) > 1 and not names[1].isalpha():
            aside += [0] * (names[0][:1] != names[1][:1])
        if left := [names[at] for at in aside if at]:
            notes.append(f"Columns such as '{left[0][:30]}' are no traces, and were left out.")
        rest = np.delete(values, clocks + aside, axis=1)
        traces = _without_counters(rest).T if clocks else _by_spot(_without_counters(rest))
        for at in clocks:
            if (time := _TIME.fullmatch(names[at])) and time["unit"].lower() in SECONDS:
                exposure_s = step_s(values[:, at], time["unit"])
    if traces.shape[1] < _FEWEST_FRAMES or not len(traces):
        raise InputError(
            f"The traces have under {_FEWEST_FRAMES} frames; give whole ones, in rows or columns."
        )
    return IntensityTraces(traces, exposure_s, notes=tuple(notes))


def _from_lines(names: list[str], values: np.ndarray, clock: int) -> np.ndarray:
    """Traces from a line for each spot and frame, as `steps` writes them."""
    spots = [at for at, name in enumerate(names) if name and _SPOT.fullmatch(name)]
    lights = [at for at, name in enumerate(names) if _LIGHT.search(name)]
    if spots and lights and np.isfinite(values[:, [spots[0], clock]]).all():
        _, firsts, spot = np.unique(values[:, spots[0]], return_index=True, return_inverse=True)
        times, frame = np.unique(values[:, clock], return_inverse=True)
        is_once = len(np.unique(spot * len(times) + frame)) == len(values)
        if is_once and rises_evenly(times) and len(firsts) * len(times) <= 20 * len(values):
            traces = np.full((len(firsts), len(times)), np.nan)
            traces[spot, frame] = values[:, lights[0]]
            return traces[np.argsort(firsts)]
    raise InputError(
        f"The column '{names[clock][:30]}' does not rise evenly; give a line for every frame, in "
        "order, or the columns spot, frame and intensity."
    )


def _without_counters(values: np.ndarray) -> np.ndarray:
    """Drop a first row and first columns that only count. Their corner may hold anything."""
    if len(values) > 1 and values.shape[1] > 4 and rises_evenly(values[0, 1:]):
        values = values[1:]
    while values.shape[1] > 1 and len(values) > 4:
        first, others = values[:, 0], values[:, 1:]
        is_numbering = (
            (np.diff(first) > 0).all() and not (first % 1).any() and np.nansum(others % 1)
        )
        if not (is_numbering or rises_evenly(first[1:])):
            break
        values = others
    return values


def _by_spot(values: np.ndarray) -> np.ndarray:
    """Turn a matrix so that time runs along its rows: the way in which it changes least."""
    if min(values.shape) < _FEWEST_FRAMES:
        return values if values.shape[1] >= values.shape[0] else values.T
    along, down = (_means(np.diff(values, axis=axis).reshape(1, -1) ** 2) for axis in (1, 0))
    return values if along <= down else values.T


def _means(values: np.ndarray) -> np.ndarray:
    return np.nansum(values, axis=1) / np.maximum(np.isfinite(values).sum(axis=1), 1)
