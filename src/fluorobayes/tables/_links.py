"""Rows that are near each other in the same frame, or in frames that follow closely."""

from collections.abc import Generator

import numpy as np

from fluorobayes.data import Localizations

_REACH = 4.0
_MOST_NEIGHBOURS = 200


class Links:
    """Finds neighbours, within four standard deviations, among rows with precisions `sd_nm`."""

    def __init__(self, table: Localizations, sd_nm: np.ndarray) -> None:
        low, high = np.quantile(table.x_nm, [0.0005, 0.9995])
        self._window = _REACH * 1.5 * float(np.quantile(sd_nm, 0.9))
        self._stride = high - low + 4 * self._window
        across = np.clip(table.x_nm, low, high) - low
        keys = table.frames() * self._stride + across
        self._order = np.argsort(keys, kind="stable")
        self._keys = keys[self._order]
        self._x, self._y = table.x_nm[self._order], table.y_nm[self._order]
        self._variance = sd_nm[self._order] ** 2
        self._extra = None if table.length is None else table.length[self._order] - 1

    def nearest(self, lag: int, asked: np.ndarray | None = None) -> np.ndarray:
        """For each row (of those `asked`), the nearest other `lag` frames after its end, or -1."""
        size = len(self._keys)
        rows = np.arange(size) if asked is None else np.flatnonzero(asked[self._order])
        extra = self._extra[rows] if lag and self._extra is not None else 0
        targets = self._keys[rows] + (lag + extra) * self._stride
        at, end = np.zeros((2, size), dtype=np.intp)
        at[rows] = np.searchsorted(self._keys, targets - self._window)
        end[rows] = np.searchsorted(self._keys, targets + self._window)
        best, least = np.full(size, -1), np.full(size, _REACH**2)
        rows = rows[at[rows] < end[rows]]
        for _ in range(_MOST_NEIGHBOURS):
            other = at[rows]
            score = (self._x[rows] - self._x[other]) ** 2 + (self._y[rows] - self._y[other]) ** 2
            score /= self._variance[rows] + self._variance[other]
            better = (score < least[rows]) & (other != rows)
            best[rows[better]], least[rows[better]] = self._order[other[better]], score[better]
            at[rows] += 1
            rows = rows[at[rows] < end[rows]]
            if not rows.size:
                break
        found = np.empty_like(best)
        found[self._order] = best
        return found

    def runs(self, longest_lag: int, stage: str) -> Generator[str, None, np.ndarray]:
        """A number for each row, shared by rows that follow each other within so many frames."""
        following = np.full(len(self._keys), -1)
        for lag in range(1, longest_lag + 1):
            yield stage
            following = np.maximum(following, self.nearest(lag, following < 0))
        return chains_of(following)


def chains_of(following: np.ndarray) -> np.ndarray:
    """A number from 0 for each row, shared by the rows that links join."""
    end = np.where(following < 0, np.arange(len(following)), following)
    while not np.array_equal(further := end[end], end):
        end = further
    return np.asarray((np.cumsum(following < 0) - 1)[end])
