"""Photon counts or arrival times as columns of text or MATLAB arrays."""

import dataclasses
import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fluorobayes.data import Counts, InputError, PhotonTrace
from fluorobayes.io._mat import read_mat
from fluorobayes.io._scales import SECONDS
from fluorobayes.io.photons._records import gather, origin_of
from fluorobayes.io.text import read_numbers, read_text

_MOST_COLUMNS = 8
_TIME = re.compile(r"\b(t|(macro)?times?|timestamps?|timetags?|arrivals?|ticks?)\b")
_COUNTS = re.compile(r"\b(counts?|photons?)\b")
_RATE = re.compile(r"\b((count)?rates?|[km]?hz|[km]?cps|(counts?|photons?) (per )?s(ec|econd)?)\b")
_GAPS = re.compile(r"\b(inter ?(photon|arrival)|gaps?|delta t|waiting)\b")
_DETECTOR = re.compile(r"(channel|detector|det|ch|routing)s?")
_IGNORED = re.compile(r"bin|bins|index|(micro|nano|d) ?times?\b.*")
_OTHER_DATA = re.compile(r"\b([xyz](nm|c|pos)?|frames?|molecules?|emitters?|on|state|sigma)\b")
_BIN = re.compile(r"(dt|bin ?(width|time|size)?|dwell( time)?)( (?P<unit>\w+))?")
_CLOCK = re.compile(r"(tick|clock period|timestamps unit|time unit)( (?P<unit>\w+))?")


class Column(NamedTuple):
    """A column under its name in plain words, as 'time us'."""

    name: str
    values: np.ndarray

    @property
    def unit_s(self) -> float | None:
        """The unit of time that the name holds, if any."""
        return next((SECONDS[word] for word in self.name.split() if word in SECONDS), None)


def _plain(name: str) -> str:
    """'Time [µs]' as 'time us'."""
    name = re.sub(r"(?<=[a-z])(?!Hz)(?=[A-Z][a-z])", " ", name).lower()
    return " ".join(re.findall(r"[a-z]+|\d+", re.sub("[µμ]", "u", name)))


def named_columns(names: list[str], table: np.ndarray) -> list[Column]:
    """The columns of a table, but for those that only count."""
    if not names and table.shape[1] > table.shape[0]:
        table = table.T
    names = names or [""] * table.shape[1]
    columns = [Column(_plain(name), table[:, i]) for i, name in enumerate(names)]
    return [column for column in columns if not _IGNORED.fullmatch(column.name)] or columns


def _ascends(values: np.ndarray) -> bool:
    """Whether these are times: no counts rise so steadily."""
    head = values[:10_000]
    rises = int(np.count_nonzero(head[1:] > head[:-1]))
    return len(head) >= 10 and bool((head[1:] >= head[:-1]).all()) and rises >= len(head) // 4


def _time_of(columns: list[Column]) -> Column | None:
    named = next((column for column in columns if _TIME.search(column.name)), None)
    return named or next((column for column in columns[:2] if _ascends(column.values)), None)


def _is_other_data(columns: list[Column]) -> bool:
    return not 0 < len(columns) <= _MOST_COLUMNS or any(_OTHER_DATA.search(c.name) for c in columns)


def _is_photons(columns: list[Column]) -> bool:
    if _is_other_data(columns):
        return False
    time = _time_of(columns)
    rest = [column for column in columns if column is not time]
    if not rest:
        return True
    if all(_COUNTS.search(c.name) or _RATE.search(c.name) or _DETECTOR.match(c.name) for c in rest):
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
    return _is_photons(named_columns(names, table))


def read_text_file(path: Path) -> PhotonTrace:
    """A text table. A line above it such as '# bin width = 10 us' states the bin width."""
    return _trace(named_columns(*read_numbers(path)), stated_values(read_text(path, 4096)))


def from_numbers(names: list[str], values: np.ndarray) -> PhotonTrace:
    """The photons in a table of numbers, whose columns have these names or none."""
    return _trace(named_columns(names, values), {})


def stated_values(text: str) -> dict[str, float]:
    """The numbers in lines such as 'bin width = 10 us', under their plain names and units."""
    line = r"^\W*([^=:\t\n]+)[=:\t] *(\d*\.?\d+(?:[eE][-+]?\d+)?) *(\w*)"
    return {_plain(f"{n} {unit}"): float(value) for n, value, unit in re.findall(line, text, re.M)}


def matlab_columns(path: Path) -> tuple[list[Column], dict[str, float]]:
    """The longest arrays of a MAT file, and its scalars."""
    arrays = {_plain(name.rpartition(".")[2]): a for name, a in read_mat(path).items()}
    stated = {name: float(a.item()) for name, a in arrays.items() if a.size == 1}
    length = max((max(a.shape) for a in arrays.values() if a.size > 1), default=0)
    columns = []
    for name, array in arrays.items():
        if array.size > 1 and max(array.shape) == length:
            table = np.moveaxis(array, array.shape.index(length), 0).reshape(length, -1)
            columns += named_columns([name] * table.shape[1], table)
    return columns, stated


def is_matlab(path: Path) -> bool:
    """Whether the longest arrays are counts or arrival times."""
    return _is_photons(matlab_columns(path)[0])


def read_matlab(path: Path) -> PhotonTrace:
    """The longest arrays of a MAT file. A scalar such as `bin_s` states the bin width."""
    return _trace(*matlab_columns(path))


def _stated_s(stated: dict[str, float], pattern: re.Pattern[str]) -> tuple[float, bool] | None:
    """A stated length of time, and whether its unit was named."""
    for name, value in stated.items():
        if (match := pattern.fullmatch(name)) and match["unit"] in (None, *SECONDS):
            return value * SECONDS[match["unit"] or "s"], match["unit"] is not None
    return None


def _trace(columns: list[Column], stated: dict[str, float]) -> PhotonTrace:
    if _is_other_data(columns):
        raise InputError(
            "This is not a photon trace; give a column of counts a bin or of arrival times."
        )
    if len(columns) == 1 and _are_gaps(columns[0]):
        gaps = columns[0].values.astype(float)
        trace = _trace([Column(f"arrivals {columns[0].name}", np.cumsum(gaps))], stated)
        note = (
            "The numbers were read as the gaps between photons; if they are not, head them counts."
        )
        return dataclasses.replace(trace, notes=(note,))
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
    unit_s = time.unit_s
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
    # Photons come at random, but a clock's or a correlator's steps are much like the one before.
    gaps = np.diff(times[:10_000].astype(float))
    is_clocked = len(gaps) > 1 and np.mean(np.abs(np.diff(gaps)) <= 0.3 * gaps[1:]) > 0.7
    if is_clocked and not all(_DETECTOR.fullmatch(column.name) for column in rest):
        raise InputError(
            "These are values at uneven times, as in a correlation curve, and no arrivals; "
            "give even bins, or a curve of at least 16 rising lags headed 'lag (s),G'."
        )
    if any(_COUNTS.search(column.name) or _RATE.search(column.name) for column in rest):
        raise InputError("The times of the bins are unevenly spaced; give every bin, in order.")
    if np.count_nonzero(np.diff(times) < 0) > 0.3 * len(times) and not rest:
        raise InputError(
            "The times do not ascend; give arrival times, or head gaps between photons 'gap (ns)'."
        )
    return _arrivals(times, rest, unit_s)


def _are_gaps(column: Column) -> bool:
    """Gaps between photons crowd towards 0 at any mean; large counts stay near theirs."""
    head = column.values[:20_000].astype(float)
    if _GAPS.search(column.name):
        return True
    if _COUNTS.search(column.name) or _RATE.search(column.name) or len(head) < 200:
        return False
    low, middle = np.quantile(head, [0.05, 0.5])
    if len(np.unique(head)) < 100 or not 0 <= head.min() <= low < 0.15 * middle:
        return False
    is_long = head > middle  # in a trace, bright bins come in runs
    return bool(np.mean(is_long[1:] == is_long[:-1]) < 0.65)


def _binned(columns: list[Column], bin_s: float | None, per_unit: float | None) -> PhotonTrace:
    counts = [c for c in columns if _COUNTS.search(c.name) and not _RATE.search(c.name)]
    columns = counts or [column for column in columns if _RATE.search(column.name)] or columns
    notes: list[str] = []
    detectors = {
        str(n): Counts(_counts(column, bin_s, notes)) for n, column in enumerate(columns, 1)
    }
    told = tuple(dict.fromkeys(notes))
    return PhotonTrace(detectors, len(columns[0].values), bin_s, per_unit, notes=told)


def _counts(column: Column, bin_s: float | None, notes: list[str]) -> np.ndarray:
    """The photons in each bin, also where the column holds their rate."""
    values, rate = column.values, _RATE.search(column.name)
    if not np.isfinite(values).all() or values.min() < 0:
        return values  # `Counts` says what is wrong with them
    if rate and bin_s:
        prefix = re.search(r"\b([km]?)(hz|cps)\b", column.name)
        units_hz = {"": 1.0, "k": 1e3, "m": 1e6}
        for unit_hz in [units_hz[prefix[1]]] if prefix else (1.0, 1e3):
            counts = values * (unit_hz * bin_s)
            # Rounding moves large counts by less than their own noise.
            is_large = (prefix or "rate" not in rate[0]) and np.median(counts) >= 25
            if counts.max() >= 0.9 and (is_large or np.abs(counts - np.rint(counts)).max() < 0.1):
                notes.append("The count rate was turned into photons a bin.")
                return np.rint(counts)
        raise InputError(
            "The count rate times the bin width is no whole number of photons, so the trace was "
            "averaged or corrected; give the raw counts a bin."
        )
    # Photons come one by one, so counts have no common factor, and rates do.
    is_whole = len(values) >= 100 and values.max() < 2**53 and not (values[:100_000] % 1).any()
    factor = int(np.gcd.reduce(values[:100_000].astype(np.int64))) if is_whole else 1
    if factor > 1 and np.ptp(values) > factor and not (values % factor).any():
        notes.append(f"All values are multiples of {factor}, which was taken for one photon.")
        return values / factor
    if rate:
        raise InputError(
            "The column is a count rate, and no bin width is stated; add a column of times, or "
            "give the counts a bin."
        )
    return values


def _arrivals(times: np.ndarray, rest: list[Column], unit_s: float | None) -> PhotonTrace:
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
    times = times - origin_of(times[0], times[-1])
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
