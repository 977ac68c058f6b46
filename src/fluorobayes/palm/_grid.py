"""Rows sorted into cells, for finding neighbours.

Work that grows with the table is written as `Steps`: a generator that yields between short pieces,
so that a run can be stopped there, and returns its answer.
"""

from collections.abc import Generator
from typing import NamedTuple, Self, TypeVar

import numpy as np

from fluorobayes.palm import _kernels

T = TypeVar("T")
Steps = Generator[None, None, T]

_POINTS_A_STEP = 100_000
_PAIRS_A_STEP = 2e7
_PAIRS_IN_ALL = 1.5e9


class Rows(NamedTuple):
    """Localizations, with frames counted from 0."""

    x_nm: np.ndarray
    y_nm: np.ndarray
    frame: np.ndarray
    sd_nm: np.ndarray

    @property
    def size(self) -> int:
        """The number of rows."""
        return len(self.frame)

    def take(self, which: np.ndarray) -> Self:
        """The rows of an index or a mask."""
        return type(self)(*(column[which] for column in self))


class Gaps(NamedTuple):
    """The frames back and forward to the next row at the same place."""

    before: np.ndarray
    after: np.ndarray

    @property
    def nearest(self) -> np.ndarray:
        """The shorter of the two gaps."""
        return np.minimum(self.before, self.after)


class Grid:
    """`rows` in cells at least `reach_nm` wide. `gaps` needs them given in order of frame."""

    def __init__(self, rows: Rows, reach_nm: float) -> None:
        self.reach_nm = float(reach_nm)
        self._corner = rows.x_nm.min(), rows.y_nm.min()
        width, height = np.ptp(rows.x_nm), np.ptp(rows.y_nm)
        most = 8 * rows.size
        self._side = max(reach_nm, np.sqrt(width * height / most), max(width, height) / most)
        self._lines, self._columns = int(height / self._side) + 3, int(width / self._side) + 3
        cell = self._cells(rows.x_nm, rows.y_nm)
        self._starts = np.zeros(self._lines * self._columns + 2, dtype=np.int64)
        order = np.empty(rows.size, dtype=np.int64)
        _kernels.order_by_cell(cell, self._starts, order)
        self.rows, self._cell = rows.take(order), cell[order]
        self._sorted = _kernels.Cells(
            self.rows.x_nm,
            self.rows.y_nm,
            self.rows.frame,
            self._cell,
            self._starts,
            self._columns,
            self.reach_nm,
        )

    def _cells(self, x_nm: np.ndarray, y_nm: np.ndarray) -> np.ndarray:
        column = np.clip((x_nm - self._corner[0]) / self._side, 0, self._columns - 3)
        line = np.clip((y_nm - self._corner[1]) / self._side, 0, self._lines - 3)
        return (line.astype(np.int64) + 1) * self._columns + column.astype(np.int64) + 1

    def gaps(self, x_nm: np.ndarray, y_nm: np.ndarray, frame: np.ndarray) -> Steps[Gaps]:
        """How far in time these points are from the rows within reach of them."""
        found = np.empty((2, len(frame)), dtype=np.int64)
        for start in range(0, len(frame), _POINTS_A_STEP):
            part = slice(start, start + _POINTS_A_STEP)
            points = x_nm[part], y_nm[part], frame[part], self._cells(x_nm[part], y_nm[part])
            _kernels.nearest_in_time(self._sorted, _kernels.Points(*points), *found[:, part])
            yield
        return Gaps(*found)

    def pairs_by_lag(self, lags: np.ndarray, gate: float) -> Steps[np.ndarray]:
        """Pairs within reach and 1 to `lags[k]` frames apart, as [k, shell]; see `count_by_lag`.

        The last lag is the longest that occurs. A very dense table is sampled evenly.
        """
        bins = np.repeat(np.arange(len(lags) + 1, dtype=np.int16), np.diff(np.r_[-1, 0, lags]))
        counts = np.zeros((len(lags) + 1, 3), dtype=np.int64)
        ends = self._starts[self._cell + 2] + self._starts[self._cell + self._columns + 2]
        work = ends - self._starts[self._cell + self._columns - 1] - np.arange(self.rows.size)
        every = int(work.sum() // _PAIRS_IN_ALL) + 1
        asked, work = np.arange(0, self.rows.size, every), np.cumsum(work[::every])
        cuts = np.searchsorted(work, np.arange(_PAIRS_A_STEP, work[-1], _PAIRS_A_STEP))
        variance = self.rows.sd_nm**2
        for part in np.split(asked, cuts):
            _kernels.count_by_lag(self._sorted, variance, part, gate, bins, counts)
            yield
        return every * np.cumsum(counts[1:], axis=0, dtype=float)

    def pairs_by_distance(
        self, bins: int, lag: int, close_nm: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Pairs over `lag` frames apart by distance, and each row's partners within `close_nm`."""
        counts, partners = np.zeros(bins, dtype=np.int64), np.zeros(self.rows.size, dtype=np.int64)
        _kernels.count_by_distance(self._sorted, lag, close_nm, counts, partners)
        return counts, partners


def pairs_in_time(frame: np.ndarray, span: int, lags: np.ndarray) -> np.ndarray:
    """Pairs 1 to `lags` frames apart: of two rows, of a row and a frame, and of two frames."""
    counts = np.empty((3, len(lags)))
    frames, rows = np.unique(frame, return_counts=True)
    _kernels.count_in_time(frames, rows, span, lags, counts)
    counts[2] = lags * (span - (lags + 1) / 2)
    return counts
