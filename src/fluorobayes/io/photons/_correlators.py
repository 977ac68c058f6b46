"""The curves that ALV's, correlator.com's and PicoQuant's programs save as text."""

import itertools
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fluorobayes.data import InputError, PhotonTrace, StoredCurve
from fluorobayes.io.text import number, read_text

MOST_BYTES = 2**24

_Pairs = Sequence[tuple[int, int]]
_FLEX_MODES: dict[str, _Pairs] = {
    "single auto": [(0, 0)],
    "single cross": [(0, 1)],
    "dual auto": [(0, 0), (1, 1)],
    "dual cross": [(0, 1), (1, 0)],
    "quad": [(0, 0), (1, 1), (0, 1), (1, 0)],
}


def read(path: Path) -> PhotonTrace | None:
    """The curves of a file that starts as one of theirs does, and else None."""
    start = read_text(path, 256).lstrip()
    for mark, parse in (("ALV-", _alv), ("FLX", _flex), ("TTTR Correlator", _picoquant)):
        if start.startswith(mark):
            return PhotonTrace.from_curves(parse(read_text(path, MOST_BYTES)))
    return None


def _stated(text: str, name: str) -> str:
    found = re.search(rf"^[ \t]*{name}[ \t]*[:=][ \t]*(.*)", text, re.M | re.I)
    if not found:
        raise InputError("The file's header is not whole; copy or export it again.")
    return found[1].strip(' \t"')


def _value(cell: str) -> float:
    value = number(cell.replace(",", "."))
    if value is None:
        raise InputError(f"The file has '{cell[:30]}' where a number belongs; export it again.")
    return value


def _block(text: str, title: str) -> np.ndarray:
    """The rows of numbers under a title, indexed (column, row); none if it is not there."""
    found = re.search(rf"^[ \t]*{title}.*\n(?:\w+=.*\n)?", text, re.M | re.I)
    lines = filter(str.strip, text[found.end() :].split("\n") if found else ())
    rows = [
        [_value(cell) for cell in line.split()]
        for line in itertools.takewhile(re.compile(r"\s*[-+.]?\d").match, lines)
    ]
    if len(set(map(len, rows))) > 1:
        raise InputError("The file is cut short, or its rows differ in length; copy it again.")
    return np.array(rows).T


def _curves(
    lag_s: np.ndarray,
    columns: np.ndarray,
    pairs: _Pairs,
    rates_hz: dict[int, np.ndarray],
    duration_s: float,
) -> list[StoredCurve]:
    if not 0 < len(pairs) <= len(columns) or not set(np.ravel(pairs)) <= rates_hz.keys():
        raise InputError(
            "The file lacks curves or count rates that its mode calls for; export it again, or "
            "save lag and correlation as CSV."
        )
    return [
        StoredCurve((str(a + 1), str(b + 1)), lag_s, values, (rates_hz[a], rates_hz[b]), duration_s)
        for (a, b), values in zip(pairs, columns, strict=False)
    ]


def _used(columns: np.ndarray) -> np.ndarray:
    """Without the columns that a correlator fills with 0 or -1 where it has no input."""
    return columns[np.ptp(columns, axis=1) > 0] if columns.size else columns


def _alv(text: str) -> list[StoredCurve]:
    """Lags in ms and rates in kHz. Of several runs, the average comes first."""
    table, trace = _block(text, '"?Correlation'), _block(text, '"?Count Rate')
    mode = _stated(text, "Mode").upper()
    pairs = [(int(n), int(n)) for run in re.findall(r"A-CH([\d+]+)", mode) for n in run.split("+")]
    pairs += [(int(a), int(b)) for a, b in re.findall(r"(\d)/(\d)", mode)]
    if not pairs:
        kind = f"{'dual' if 'DUAL' in mode else 'single'} {'cross' if 'CROSS' in mode else 'auto'}"
        pairs = list(_FLEX_MODES[kind])
    means = [_value(mean) for mean in re.findall(r"^MeanCR\d.*:\s*(\S+)", text, re.M)]
    rates = list(_used(trace[1:])) or [np.full(2, mean) for mean in means if mean > 0]
    inputs = sorted({n for pair in pairs for n in pair})
    rates_hz = {n: 1e3 * rate for n, rate in zip(inputs, rates, strict=False)}
    duration_s = _value(_stated(text, r"Duration \[s\]")) * max(1, _value(_stated(text, "Runs")))
    return _curves(table[:1].ravel() / 1e3, _used(table[1:]), pairs, rates_hz, duration_s)


def _flex(text: str) -> list[StoredCurve]:
    """Lags in s and rates in Hz; the curves decay to 1. Later models list pairs as their mode."""
    table, trace = _block(text, r"\[CorrelationFunction"), _block(text, r"\[IntensityHistory")
    mode = _stated(text, "Mode").lower()
    inputs = [int(n) for n in re.findall(r"\d", mode)]
    pairs = _FLEX_MODES.get(mode, list(zip(inputs[::2], inputs[1::2], strict=False)))
    values = np.where(table[1:] > 0, table[1:] - 1, np.nan)  # 0 marks a lag that was not measured
    duration_s = _value(_stated(text, "Duration"))
    return _curves(table[:1].ravel(), values, pairs, dict(enumerate(trace[1:])), duration_s)


def _picoquant(text: str) -> list[StoredCurve]:
    """The two autocorrelations and the cross-correlation, with only the photons' totals."""
    table = _block(text, "taustep")
    duration_s = _value(_stated(text, r"Time span \[s\]"))
    counts = [_value(_stated(text, f"Counts {name}")) for name in "AB"]
    rates_hz = {n: np.full(2, count / duration_s) for n, count in enumerate(counts)}
    is_same = _stated(text, "Routing Mask A") == _stated(text, "Routing Mask B")
    pairs = [(0, 0)] if is_same else [(0, 0), (1, 1), (0, 1)]
    return _curves(table[1:2].ravel(), table[2:], pairs, rates_hz, duration_s)
