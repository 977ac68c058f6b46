"""Photon counts or arrival times as columns of text or MATLAB arrays."""

import dataclasses
import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fluorobayes.data import Counts, InputError, PhotonTrace
from fluorobayes.io._mat import read_mat
from fluorobayes.io.photons._records import gather
from fluorobayes.io.text import read_numbers, read_text

_MOST_COLUMNS = 8
_UNITS_S = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}
_TIME = re.compile(r"\b(t|(macro)?times?|timestamps?|timetags?|arrivals?|ticks?)\b")
_COUNTS = re.compile(r"\b(counts?|photons?)\b")
_DETECTOR = re.compile(r"(channel|detector|det|ch|routing)s?")
_IGNORED = re.compile(r"bin|bins|index|(micro|nano|d) ?times?\b.*")
_OTHER_DATA = re.compile(r"\b([xyz](nm|c|pos)?|frames?|molecules?|emitters?|on|state|sigma)\b")
_BIN = re.compile(r"(dt|bin ?(width|time|size)?|dwell( time)?)( (?P<unit>\w+))?")
_CLOCK = re.compile(r"(tick|clock period|timestamps unit|time unit)( (?P<unit>\w+))?")


class _Column(NamedTuple):
    name: str
    values: np.ndarray


def _plain(name: str) -> str:
    """'Time [µs]' as 'time us'."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name).lower()
    return " ".join(re.findall(r"[a-z]+|\d+", re.sub("[µμ]", "u", name)))


def _columns(names: list[str], table: np.ndarray) -> list[_Column]:
    if not names and table.shape[1] > table.shape[0]:
        table = table.T
    names = names or [""] * table.shape[1]
    columns = [_Column(_plain(name), table[:, i]) for i, name in enumerate(names)]
    return [column for column in columns if not _IGNORED.fullmatch(column.name)] or columns


def _ascends(values: np.ndarray) -> bool:
    """Whether these are times: no counts rise so steadily."""
    head = values[:10_000]
    rises = int(np.count_nonzero(head[1:] > head[:-1]))
    return len(head) >= 10 and bool((head[1:] >= head[:-1]).all()) and rises >= len(head) // 4


def _time_of(columns: list[_Column]) -> _Column | None:
    named = next((column for column in columns if _TIME.search(column.name)), None)
    return named or next((column for column in columns[:2] if _ascends(column.values)), None)


def _is_photons(columns: list[_Column]) -> bool:
    if not 0 < len(columns) <= _MOST_COLUMNS or any(_OTHER_DATA.search(c.name) for c in columns):
        return False
    time = _time_of(columns)
    rest = [column for column in columns if column is not time]
    if not rest:
        return True
    if all(_COUNTS.search(c.name) or _DETECTOR.match(c.name) for c in rest):
        return True
    if all(np.isin(c.values[:100_000], (0, 1)).all() for c in rest):
        return False
    whole = all((c.values[:1000] % 1 == 0).all() for c in rest if np.isfinite(c.values).all())
    return whole and len(rest) == 1


def is_text(path: Path) -> bool:
    """Whether the first rows are those of counts or arrival times."""
    try:
        names, table = read_numbers(path, max_rows=2000)
    except InputError:
        return False
    if not names and table.shape[1] > 1 and 1 < len(table) < 10:
        return False
    return _is_photons(_columns(names, table))


def read_text_file(path: Path) -> PhotonTrace:
    """A text table. A line above it such as '# bin width = 10 us' states the bin width."""
    stated = {}
    for name, value, unit in re.findall(
        r"^\W*([^=:\n]+)[=:] *(\d*\.?\d+(?:[eE][-+]?\d+)?) *(\w*)", read_text(path, 4096), re.M
    ):
        stated[_plain(f"{name} {unit}")] = float(value)
    return _trace(_columns(*read_numbers(path)), stated)


def _matlab(path: Path) -> tuple[list[_Column], dict[str, float]]:
    arrays = {_plain(name.rpartition(".")[2]): a for name, a in read_mat(path).items()}
    stated = {name: float(a.item()) for name, a in arrays.items() if a.size == 1}
    length = max((max(a.shape) for a in arrays.values() if a.size > 1), default=0)
    columns = []
    for name, array in arrays.items():
        if array.size > 1 and max(array.shape) == length:
            table = np.moveaxis(array, array.shape.index(length), 0).reshape(length, -1)
            columns += _columns([name] * table.shape[1], table)
    return columns, stated


def is_matlab(path: Path) -> bool:
    """Whether the longest arrays are counts or arrival times."""
    return _is_photons(_matlab(path)[0])


def read_matlab(path: Path) -> PhotonTrace:
    """The longest arrays of a MAT file. A scalar such as `bin_s` states the bin width."""
    return _trace(*_matlab(path))


def _stated_s(stated: dict[str, float], pattern: re.Pattern[str]) -> tuple[float, bool] | None:
    """A stated length of time, and whether its unit was named."""
    for name, value in stated.items():
        if (match := pattern.fullmatch(name)) and match["unit"] in (None, *_UNITS_S):
            return value * _UNITS_S[match["unit"] or "s"], match["unit"] is not None
    return None


def _trace(columns: list[_Column], stated: dict[str, float]) -> PhotonTrace:
    if not 0 < len(columns) <= _MOST_COLUMNS or any(_OTHER_DATA.search(c.name) for c in columns):
        raise InputError(
            "This is not a photon trace; give a column of counts a bin or of arrival times."
        )
    time = _time_of(columns)
    rest = [column for column in columns if column is not time]
    if time is None:
        width, named = _stated_s(stated, _BIN) or (None, True)
        if not named and width is not None and width >= 0.1:  # so not in seconds
            width, named = None, True
        return _binned(rest, width, None if named or not width else 1 / width)
    times = time.values if time.values.dtype.kind in "iu" else time.values.astype(float)
    if not np.isfinite(times).all():
        raise InputError("Some times are missing or not numbers; remove those rows.")
    unit_s = next((_UNITS_S[word] for word in time.name.split() if word in _UNITS_S), None)
    if unit_s is None and (clock := _stated_s(stated, _CLOCK)):
        unit_s = clock[0]
    step = (float(times[-1]) - float(times[0])) / max(len(times) - 1, 1)
    if (
        rest
        and step > 0
        and np.abs(times - times[0] - step * np.arange(len(times))).max() < step / 2
    ):
        step = float(f"{step:.9g}")
        if unit_s is not None:
            return _binned(rest, step * unit_s, None)
        if step >= 1:  # a number for each bin, or times in some small unit
            return _trace(rest, stated)
        return _binned(rest, step, 1 / step)
    if any(_COUNTS.search(column.name) for column in rest):
        raise InputError("The times of the bins are unevenly spaced; give every bin, in order.")
    return _arrivals(times, rest, unit_s)


def _binned(columns: list[_Column], bin_s: float | None, per_unit: float | None) -> PhotonTrace:
    columns = [column for column in columns if _COUNTS.search(column.name)] or columns
    detectors = {str(n): Counts(column.values) for n, column in enumerate(columns, 1)}
    return PhotonTrace(detectors, len(columns[0].values), bin_s, per_unit)


def _arrivals(times: np.ndarray, rest: list[_Column], unit_s: float | None) -> PhotonTrace:
    detectors = np.zeros(len(times), np.int64)
    for column in rest:
        if _DETECTOR.fullmatch(column.name) or (len(rest) == 1 and not column.name):
            if not np.isin(column.values, np.arange(65)).all():
                raise InputError(
                    "The times are not evenly spaced bins, nor is there a detector's number beside "
                    "each; give counts of even bins, or arrival times."
                )
            detectors = column.values.astype(np.int64)
            detectors -= detectors.min() > 0
    order = np.argsort(times, kind="stable")
    times, detectors = times[order], detectors[order]
    if times[0] < 0 or times[0] > 0.01 * times[-1]:  # a clock that ran before the start
        times = times - times[0]
    whole = not (times % 1).any()
    scale = 1.0 if whole else 10.0 ** min(9, math.floor(math.log10(1e13 / times[-1])))
    ticks = (times if whole else np.rint(times * scale)).astype(np.int64)
    # Times rounded to a coarse grid must not be binned more finely than that.
    grid = max(1, int(np.gcd.reduce(ticks - ticks[0])))
    trace = gather([(ticks // grid, detectors)], grid / scale * (unit_s or 1.0))
    if unit_s is not None:
        return trace
    tick_s = None if whole else trace.tick_s
    return dataclasses.replace(trace, tick_s=tick_s, ticks_per_unit=scale / grid)
