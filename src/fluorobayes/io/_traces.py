"""On/off traces: one a file, or a matrix either way round, as text or MAT."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from fluorobayes.data import BlinkTraces, InputError
from fluorobayes.io._mat import read_mat
from fluorobayes.io._reading import Reading
from fluorobayes.io._scales import SECONDS, rises_evenly, step_s
from fluorobayes.io.text import read_numbers

_FEWEST_FRAMES = 8
_POSITION = re.compile(r"(?<![a-z])[xy](?![a-z])|^[xy](nm|um|pos|pix)", re.IGNORECASE)
_TIME = re.compile(r"(?:time|t)[ _\[(]+(m?s)[\])]?", re.IGNORECASE)


def recognises(path: Path) -> bool:
    """Whether nearly all that the file holds is 0 and 1. `read` names any other value."""
    try:
        if path.suffix.lower() == ".mat":
            return bool(_trace_arrays(read_mat(path)))
        names, values = read_numbers(path, max_rows=100)
    except (InputError, ValueError):
        return False
    values = _without_counters(_split_times(names, values)[0])
    # A lone column of a few small levels is a trace whose states were not made 0 and 1.
    levels = min(values.shape) == 1 and bool(np.isin(values, (0, 1, 2, 3)).all())
    return not any(map(_POSITION.search, names)) and (levels or _is_binary(values))


def read(path: Path, reading: Reading) -> BlinkTraces:
    """All traces of a file. A column of times in s or ms, so headed, gives the exposure."""
    if path.suffix.lower() == ".mat":
        return _read_mat(path)
    return from_numbers(*read_numbers(path))


def from_numbers(names: list[str], values: np.ndarray) -> BlinkTraces:
    """The traces in a table of numbers, whose columns have these names or none."""
    values = values * 1.0
    if any(map(_POSITION.search, names)):
        raise InputError(
            "This is neither on/off traces nor a table that can be read; give traces of 0 and 1, "
            "or a table with the columns x, y and frame."
        )
    values, times_s = _split_times(names, values)
    if times_s is None:
        return BlinkTraces.from_matrix(_by_molecule(_without_counters(values)))
    if not rises_evenly(times_s):
        raise InputError(
            "The times do not rise evenly; give a row for every frame, or remove that column."
        )
    exposure_s = step_s(times_s, "s")
    return BlinkTraces.from_matrix(_without_counters(values).T, exposure_s=exposure_s)


def _split_times(names: list[str], values: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """The other columns, and in seconds that which is headed as a time, if there is one."""
    for column, name in enumerate(names):
        if unit := _TIME.fullmatch(name.strip()):
            return np.delete(values, column, axis=1), values[:, column] * SECONDS[unit[1].lower()]
    return values, None


def _read_mat(path: Path) -> BlinkTraces:
    arrays = read_mat(path)
    found = _trace_arrays(arrays)
    if not found:
        flat = {name: array for name, array in arrays.items() if array.ndim == 2}
        if not flat:
            raise InputError("The file holds no matrix; save the traces as a matrix of 0 and 1.")
        largest = max(flat, key=lambda name: flat[name].size)
        found = {largest: flat[largest]}
    # The cells of one array belong together; of separate variables, the largest is meant.
    families: dict[str, list[np.ndarray]] = {}
    for name, array in found.items():
        families.setdefault(re.sub(r"\d+$", "", name), []).append(array)
    chosen = max(families, key=lambda name: sum(array.size for array in families[name]))
    parts = [BlinkTraces.from_matrix(_by_molecule(array)) for array in families[chosen]]
    traces = BlinkTraces.combine(parts)
    assert traces is not None
    if len(families) == 1:
        return traces
    note = f"The file holds several sets of traces; only '{chosen.rstrip('.')}' was used."
    return replace(traces, notes=(note,))


def _trace_arrays(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The matrices of 0 and 1, unless they are a small part of the file, as flags or a mask are."""
    found = {
        name: array
        for name, array in arrays.items()
        if array.ndim == 2 and max(array.shape) >= _FEWEST_FRAMES and _is_binary(array)
    }
    size = sum(array.size for array in found.values())
    return found if 2.5 * size >= sum(array.size for array in arrays.values()) else {}


def _is_binary(values: np.ndarray) -> bool:
    values = values[values == values]
    return values.size > 0 and bool(np.mean((values == 0) | (values == 1)) >= 0.8)


def _without_counters(values: np.ndarray) -> np.ndarray:
    """Drop a first row and a first column that only count. Their corner may hold anything."""
    if len(values) > 1 and rises_evenly(values[0, 1:]):
        values = values[1:]
    return values[:, 1:] if values.shape[1] > 1 and rises_evenly(values[1:, 0]) else values


def _by_molecule(values: np.ndarray) -> np.ndarray:
    """Turn a matrix so that its rows are molecules.

    Time runs the way in which detections come in runs; where that does not tell, the longer way.
    """
    on = values == 1
    along = int(np.count_nonzero(on[:, 1:] & on[:, :-1]))
    down = int(np.count_nonzero(on[1:] & on[:-1]))
    if min(values.shape) >= _FEWEST_FRAMES and abs(along - down) > 5 * np.sqrt(along + down):
        return values if along > down else values.T
    return values if values.shape[1] >= values.shape[0] else values.T
