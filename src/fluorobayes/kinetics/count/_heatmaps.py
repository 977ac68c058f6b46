"""The count in each cell of a grid."""

import math

import numpy as np

from fluorobayes.data import InputError, Localizations
from fluorobayes.inference import (
    Map,
)
from fluorobayes.kinetics.count._counting import Counter

_MOST_CELLS = 2000
_ROWS_AT_ONCE = 100_000


def heatmaps(
    table: Localizations, weights: np.ndarray, counter: Counter, cell_nm: float | None
) -> dict[str, Map]:
    """The most probable count in each cell that has localizations, and its interval's ends."""
    xy, every = (table.x_nm, table.y_nm), len(table) // 100_000 + 1
    low, high = np.quantile([v[::every] for v in xy], [0.001, 0.999], axis=1)
    low = np.maximum([v.min() for v in xy], 2 * low - high - 1)
    high = np.minimum([v.max() for v in xy], 2 * high - low + 1)
    if cell_nm is None:
        across = np.clip(math.sqrt(weights.sum() / counter.mean / 5), 4, 200)
        wanted = max(float((high - low).max() / across), 100.0)
        power = 10.0 ** math.floor(math.log10(wanted))
        cell_nm = min(n * power for n in (1, 2, 5, 10) if n * power >= wanted)
    corner = np.floor(low / cell_nm)
    columns, rows = (np.floor(high / cell_nm) - corner + 1).astype(int)
    if max(columns, rows) > _MOST_CELLS:
        raise InputError(
            f"Heatmap cell (--cell-nm) of {cell_nm:g} nm makes {max(columns, rows)} cells across; "
            f"give at least {math.ceil(cell_nm * max(columns, rows) / _MOST_CELLS) + 1} nm."
        )
    totals, at_once = np.zeros((rows, columns)), max(_ROWS_AT_ONCE, rows * columns)
    for part in (slice(start, start + at_once) for start in range(0, len(table), at_once)):
        x, y = np.floor(np.array([v[part] for v in xy]) / cell_nm) - corner[:, None]
        inside = (x >= 0) & (x < columns) & (y >= 0) & (y < rows)
        cells = (y * columns + x)[inside].astype(np.int64)
        totals += np.bincount(cells, weights[part][inside], totals.size).reshape(totals.shape)
    knots = np.unique(totals[totals > 0])
    if len(knots) > 60:
        knots = np.unique(np.geomspace(knots[0], knots[-1], 60).round())
    summaries = counter.summaries(knots.astype(int).tolist())
    origin = (float(corner[0] * cell_nm), float(corner[1] * cell_nm))
    top = max(1.0, float(np.interp(np.quantile(totals[totals > 0], 0.99), knots, summaries[0])))
    side = f"{cell_nm:g} nm" if cell_nm < 1000 else f"{cell_nm / 1000:g} µm"
    labels = {"count": "molecules", "count_low": "fewest (95 %)", "count_high": "most (95 %)"}
    return {
        name: Map(
            np.interp(totals, knots, values).round() * (totals > 0),
            label,
            f"per {side} square",
            cell_nm,
            origin,
            "heat",
            visible=name == "count",
            limits=(0.0, top),
        )
        for (name, label), values in zip(labels.items(), summaries, strict=True)
    }
