"""A correlation curve as columns of lags and values, in text or a MAT file."""

import re
from pathlib import Path

import numpy as np

from fluorobayes.data import InputError, PhotonTrace, StoredCurve, counted
from fluorobayes.inference import caution
from fluorobayes.io._reading import Question, Reading
from fluorobayes.io.photons._columns import (
    Column,
    matlab_columns,
    named_columns,
    stated_values,
)
from fluorobayes.io.photons._correlators import MOST_BYTES
from fluorobayes.io.text import read_numbers, read_text

_LAG = re.compile(r"\b(lags?|lagtime|tau|taus|delay|correlation time)\b")
_VALUE = re.compile(r"\b(g|acf|ccf|(auto|cross)?corr(elation)?)\b")
_ERROR = re.compile(r"\b(sigma|sd|std|stdev|sem|err(or)?s?)\b")
_OTHER = re.compile(r"\b(fit(ted)?|residuals?|model|weights?)\b")
_DURATION = re.compile(r"(duration|measurement time)( s)?")
_RATE = re.compile(r"(count rate|avg signal)( [ab])? (?P<unit>k?hz)")


def recognises(path: Path) -> bool:
    """Whether the first column is one of lags, by the names or because its steps grow."""
    if path.stat().st_size > MOST_BYTES:
        return False
    try:
        columns = _table(path, 300)[0]
    except InputError:
        return False
    if len(columns) < 2 or len(columns[0].values) < 16:
        return False
    lag, *rest = _lag_first(columns)
    steps = np.diff(lag.values.astype(float))
    if not (steps > 0).all():
        return False
    if _LAG.search(lag.name) or any(_VALUE.search(column.name) for column in rest):
        return True
    return bool(steps[-1] > 100 * steps[0] and np.mean(steps[1:] > 0.8 * steps[:-1]) > 0.85)


def read(path: Path, reading: Reading) -> PhotonTrace:
    """One curve. Lines above it may state the duration and the count rate."""
    columns, stated = _table(path)
    lag, *rest = _lag_first(columns)
    notes: list[str] = []
    duration_s = next((v for name, v in stated.items() if _DURATION.fullmatch(name)), None)
    rates_hz = [
        value * (1e3 if found["unit"] == "khz" else 1)
        for name, value in stated.items()
        if (found := _RATE.fullmatch(name)) and value > 0
    ]
    errors = [column.values for column in rest if _ERROR.search(column.name)]
    curves = [c for c in rest if not _ERROR.search(c.name) and not _OTHER.search(c.name)]
    curves = [column for column in curves if _VALUE.search(column.name)] or curves
    unit_s = lag.unit_s
    if not lag.name and len(rest) in (2, 3) and not rest[1].values[3:].any():
        # The Kristine layout: a third column that is empty but for the facts, then the errors.
        first, second, third = map(float, rest[1].values[:3])
        curves, errors, unit_s = rest[:1], [column.values for column in rest[2:]], 1.0
        if first == second or third:
            rates_hz, duration_s = [first, second][: 1 + (first != second)], third or None
    if not curves or (reading.position or 1) > len(curves):
        raise InputError(
            f"The file has {counted(len(curves), 'curve')}; give --position up to that."
        )
    if len(curves) > 1 and reading.position is None:
        text = f"The file has {len(curves)} columns of values and the first was used (--position)."
        notes.append(text)
    at = (reading.position or 1) - 1
    values = curves[at].values.astype(float)
    lag_s = lag.values * (reading.time_unit_s or unit_s or _likely_unit_s(lag.values, notes))
    if 0.9 < np.median(values[-len(values) // 8 :]) < 1.1 and np.quantile(values, 0.1) > 0.8:
        values -= 1
        notes.append("The curve decays to 1, which was subtracted.")
    if not duration_s:
        notes.append(
            caution(
                "The file does not say for how long the curve was measured; if you can, give the "
                "photons or the correlator's own file.",
                "The interval rests on how much the curve's points scatter. It is too narrow if "
                "they were smoothed, or if the signal drifted.",
            )
        )
    rates = [np.full(2, rate) for rate in rates_hz if rate > 0] or [np.empty(0)]
    curve = StoredCurve(
        ("1", "2" if len(rates) > 1 else "1"),
        lag_s,
        values,
        (rates[0], rates[-1]),
        duration_s or None,
        errors[at] if len(errors) == len(curves) else None,
    )
    return PhotonTrace.from_curves([curve], notes)


def _table(path: Path, rows: int | None = None) -> tuple[list[Column], dict[str, float]]:
    if path.suffix.lower() == ".mat":
        return matlab_columns(path)
    # PyCorrFit puts the count rates under the curve, as further tables.
    text = read_text(path, MOST_BYTES if rows is None else 2**17).partition("# BEGIN TRACE")[0]
    text = text if rows is None or len(text) < 2**15 else text.rpartition("\n")[0]
    names, values = read_numbers(text.replace("τ", "tau"), rows)
    return named_columns(names, values), stated_values(text[:8192])


def _lag_first(columns: list[Column]) -> list[Column]:
    at = next((at for at, column in enumerate(columns) if _is_lag(column.name)), 0)
    return [columns[at], *columns[:at], *columns[at + 1 :]]


def _is_lag(name: str) -> bool:
    return bool(_LAG.search(name)) and not name.startswith("g ")


def _likely_unit_s(lags: np.ndarray, notes: list[str]) -> float:
    """Seconds, if in ms the lags would start within 20 ns and end within a tenth of a second."""
    if lags[lags > 0][0] <= 2e-5 and lags[-1] <= 100:
        notes.append("The lags name no unit and were read as seconds (--time-unit-s).")
        return 1.0
    raise Question(
        "This is a correlation curve whose lags name no unit; give Time unit (--time-unit-s): 1 "
        "for seconds, or 0.001 for ms.",
        "time_unit_s",
    )
