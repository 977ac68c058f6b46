"""On/off traces: one a file, or a matrix either way round, as text or MAT."""

import re
from pathlib import Path

import numpy as np

from fluorobayes.data import BlinkTraces, InputError
from fluorobayes.io._mat import read_mat
from fluorobayes.io._reading import Reading
from fluorobayes.io._text import read_numbers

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
    values = _without_counters(values)[0]
    # A lone column of a few small levels is a trace whose states were not made 0 and 1.
    levels = min(values.shape) == 1 and bool(np.isin(values, (0, 1, 2, 3)).all())
    return not any(map(_POSITION.search, names)) and (levels or _is_binary(values))


def read(path: Path, reading: Reading) -> BlinkTraces:
    """All traces of a file. A column of times in s or ms, so headed, gives the exposure."""
    if path.suffix.lower() == ".mat":
        return _read_mat(path)
    names, values = read_numbers(path)
    if any(map(_POSITION.search, names)):
        raise InputError(
            "This is neither on/off traces nor a table that can be read; give traces of 0 and 1, "
            "or a table with the columns x, y and frame."
        )
    values, step = _without_counters(values)
    unit = _TIME.fullmatch(names[0].strip()) if names and step else None
    if unit:
        exposure_s = float(f"{step / (1000 if unit[1].lower() == 'ms' else 1):.6g}")
        return BlinkTraces.from_matrix(values.T, exposure_s=exposure_s)
    return BlinkTraces.from_matrix(_by_molecule(values))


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
    return BlinkTraces(
        traces.molecule, traces.first, traces.length, traces.frame_counts, notes=(note,)
    )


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


def _without_counters(values: np.ndarray) -> tuple[np.ndarray, float]:
    """Drop a first row and a first column that only count, and give that column's step."""

    def counts(line: np.ndarray) -> bool:
        steps = np.diff(line[1:])
        return len(line) > 3 and steps.min() > 0 and steps.max() <= 1.5 * steps.min()

    if len(values) > 1 and counts(values[0]):
        values = values[1:]
    if values.shape[1] > 1 and counts(values[:, 0]):
        return values[:, 1:], float(values[-1, 0] - values[0, 0]) / (len(values) - 1)
    return values, 0.0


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
