"""A table's frame numbers: where they count from, and where they start again."""

from itertools import pairwise

import numpy as np

from fluorobayes.data import InputError
from fluorobayes.inference import caution
from fluorobayes.io._limits import MAX_FRAMES
from fluorobayes.io._reading import Question, Reading
from fluorobayes.io._scales import SECONDS

_MOST_RUNS = 200


def whole_numbers(values: np.ndarray, what: str, low: int) -> np.ndarray:
    """A column that must count something, as integers."""
    odd = (values != np.rint(values)) | (values < low) | (values > MAX_FRAMES)
    if odd.any():
        raise Question(
            f"Row {odd.argmax() + 1} has the {what} {values[odd.argmax()]:.10g}, which is no whole "
            f"number from {low} to {MAX_FRAMES:,}; mend it, or choose the column with Columns "
            "(--columns).",
            "columns",
        )
    return values.astype(np.int64)


def frames_from_times(
    times: np.ndarray, name: str, unit: str, reading: Reading, notes: list[str]
) -> tuple[np.ndarray | None, float | None]:
    """The frames of times that lie on an even grid, and its step in s if their unit is known."""
    distinct, index = np.unique(times, return_inverse=True)
    gaps = np.diff(distinct)
    unit_s = SECONDS.get(unit) or reading.time_unit_s
    if len(gaps) and np.isfinite(gaps).all() and np.ptp(distinct) < MAX_FRAMES * gaps.min():
        step = gaps[gaps < 1.5 * gaps.min()].mean()
        # Rounded times tell the step only roughly, so ever longer gaps refine it.
        for longest in (3, 10, 100, 1000):
            counts = np.rint(gaps / step)
            step = gaps[counts <= longest].sum() / counts[counts <= longest].sum()
        counts = np.rint(gaps / step)
        # Times that were only rounded lie on a grid too, but hardly ever on neighbouring points.
        is_dense = np.mean(counts == 1) >= 0.05 or (step == 1 and unit_s is None)
        if is_dense and np.mean(np.abs(gaps / step - counts) < 0.25) > 0.98:
            is_count = step == 1 and unit_s is None
            first = round(distinct[0] / step) + (not is_count)
            first = first if 0 <= first <= MAX_FRAMES / 100 else 1  # else the time of day
            step_s = unit_s and float(f"{step * unit_s:.6g}")
            apart = f"{step_s:g} s" if step_s else f"{step:.6g}"
            notes.append(f"The frames were counted from '{name}', in steps of {apart}.")
            return (first + np.append(0, np.cumsum(counts)))[index], step_s
    notes.append(f"The times in '{name}' are not those of even frames, so they were not used.")
    return None, None


def settle_restarts(
    columns: dict[str, np.ndarray], reading: Reading, notes: list[str]
) -> dict[str, np.ndarray]:
    """The columns, with acquisitions that follow each other joined, chosen from or asked about."""
    frame = columns["frame"]
    if reading.frame_restarts == "keep":
        return columns
    edges = _runs(columns, told=reading.frame_restarts == "join")
    count = len(edges) - 1
    if count < 2:
        if (reading.position or 1) > 1:
            notes.append("The table holds one acquisition, so --position was not used for it.")
        return columns
    if reading.frame_restarts == "join":
        for start, stop in pairwise(edges[1:]):
            frame[start:stop] += frame[:start].max()
        return columns
    if reading.position is not None:
        if reading.position > count:
            raise InputError(
                f"The table joins {count} acquisitions; give --position up to {count}."
            )
        rows = slice(edges[reading.position - 1], edges[reading.position])
        return {name: values[rows].copy() for name, values in columns.items()}
    cause = f"The frame numbers start again at row {edges[1] + 1}, as in joined acquisitions"
    sizes = np.diff(edges)
    if np.sort(sizes)[-2] < sizes.max() / 5:
        notes.append(caution(f"{cause}; they were kept as they are (--frame-restarts)."))
        return columns
    raise Question(
        f"{cause}; give Frame restarts (--frame-restarts) join if one follows the other, keep if "
        f"the rows are only in another order, or choose one of the {count} with --position.",
        "frame_restarts",
        [f"rows {start + 1} to {stop}" for start, stop in pairwise(edges)],
    )


def _runs(columns: dict[str, np.ndarray], told: bool) -> list[int]:
    """The first row of each acquisition, and the end.

    Frames also start again in a table that is sorted by molecule, pick or channel. Acquisitions are
    few and long, and each covers the same field.
    """
    frame = columns["frame"]
    whole = [0, len(frame)]
    drops = np.flatnonzero(frame[1:] < frame[:-1] // 2 + told * (frame[:-1] % 2)) + 1
    for name in ("channel", "group"):
        if name in columns:
            drops = drops[columns[name][drops] == columns[name][drops - 1]]
    edges = [0, *drops[: None if told else _MOST_RUNS].tolist(), len(frame)]
    if told:
        return edges
    if not 0 < len(drops) < _MOST_RUNS or np.median(np.diff(edges)) < 20:
        return whole
    if np.count_nonzero(frame[1:] < frame[:-1]) > len(drops) + len(frame) // 100:
        return whole
    for axis in ("x", "y"):
        every = len(frame) // 100_000 + 1
        low, high = np.quantile(columns[axis][::every], [0.1, 0.9])
        runs = (columns[axis][a:b:every] for a, b in pairwise(edges))
        spans = [np.ptp(np.quantile(run, [0.1, 0.9])) for run in runs]
        if high - low < 200 or np.median(spans) < 0.6 * (high - low):
            return whole
    return edges
