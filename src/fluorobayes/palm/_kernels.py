"""Loops over neighbouring rows."""

from typing import NamedTuple

import numpy as np

from fluorobayes.inference import compiled

NEVER = 2**40
"""The gap to a neighbour that does not exist."""


class Cells(NamedTuple):
    """Rows (`x` and `y` in nm, and `frame`) sorted by their `cell` of a square grid, line by line.

    `starts[c]` is the first row of cell c, and a line has `columns` cells. The grid has a border of
    empty cells, so that every row's cell has eight neighbours. Rows within `reach` are neighbours.
    """

    x: np.ndarray
    y: np.ndarray
    frame: np.ndarray
    cell: np.ndarray
    starts: np.ndarray
    columns: int
    reach: float


class Points(NamedTuple):
    """Places and frames to look around, and the cell that each lies in."""

    x: np.ndarray
    y: np.ndarray
    frame: np.ndarray
    cell: np.ndarray


@compiled()
def order_by_cell(cell: np.ndarray, starts: np.ndarray, order: np.ndarray) -> None:
    """A stable counting sort. `starts` comes as zeros, two longer than there are cells."""
    for i in range(len(cell)):
        starts[cell[i] + 2] += 1
    for c in range(2, len(starts)):
        starts[c] += starts[c - 1]
    for i in range(len(cell)):
        order[starts[cell[i] + 1]] = i
        starts[cell[i] + 1] += 1


@compiled()
def nearest_in_time(cells: Cells, points: Points, before: np.ndarray, after: np.ndarray) -> None:
    """For each point, the frames back and forward to the next row within reach.

    Rows of the point's own frame do not count. Within a cell, rows must be sorted by frame.
    """
    x, y, frame, _, starts, columns, reach = cells
    at_x, at_y, at_frame, at_cell = points
    for i in range(len(at_x)):
        now, back, forward = at_frame[i], NEVER, NEVER
        for k in range(4, 13):  # the point's own cell first, since it bounds the other searches
            c = at_cell[i] + (k % 9 // 3 - 1) * columns + k % 3 - 1
            low, high = starts[c], starts[c + 1]
            while low < high:
                middle = (low + high) // 2
                if frame[middle] < now:
                    low = middle + 1
                else:
                    high = middle
            for j in range(low - 1, starts[c] - 1, -1):
                if now - frame[j] >= back:
                    break
                if (x[j] - at_x[i]) ** 2 + (y[j] - at_y[i]) ** 2 < reach * reach:
                    back = now - frame[j]
            for j in range(low, starts[c + 1]):
                if frame[j] - now >= forward:
                    break
                if frame[j] > now and (x[j] - at_x[i]) ** 2 + (y[j] - at_y[i]) ** 2 < reach * reach:
                    forward = frame[j] - now
        before[i], after[i] = back, forward


@compiled()
def count_by_lag(
    cells: Cells,
    variance: np.ndarray,
    asked: np.ndarray,
    gate: float,
    bin_of_lag: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Add the pairs within reach to `counts[lag bin, shell]`, each pair from one of its rows.

    Shell 0 holds those with d² < gate·(σ₁² + σ₂²), shell 2 the others in the outer half of the
    disc's area, and shell 1 the rest.
    """
    x, y, frame, cell, starts, columns, reach = cells
    for i in asked:
        for half in range(2):
            low = starts[cell[i] + columns - 1] if half else i + 1
            for j in range(low, starts[cell[i] + half * columns + 2]):
                square = (x[j] - x[i]) ** 2 + (y[j] - y[i]) ** 2
                if square < reach * reach:
                    apart = square >= gate * (variance[i] + variance[j])
                    shell = apart * (1 + (2 * square > reach * reach))
                    counts[bin_of_lag[abs(frame[j] - frame[i])], shell] += 1


@compiled()
def count_by_distance(
    cells: Cells, lag: int, close: float, counts: np.ndarray, partners: np.ndarray
) -> None:
    """Count pairs more than `lag` frames apart, in equal steps of distance up to the reach.

    Each row's number of such partners within `close` is added to `partners`.
    """
    x, y, frame, cell, starts, columns, reach = cells
    steps = len(counts) / reach
    for i in range(len(x)):
        for half in range(2):
            low = starts[cell[i] + columns - 1] if half else i + 1
            for j in range(low, starts[cell[i] + half * columns + 2]):
                square = (x[j] - x[i]) ** 2 + (y[j] - y[i]) ** 2
                if square < reach * reach and abs(frame[j] - frame[i]) > lag:
                    counts[min(int(np.sqrt(square) * steps), len(counts) - 1)] += 1
                    if square < close * close:
                        partners[i] += 1
                        partners[j] += 1


@compiled()
def count_in_time(
    frames: np.ndarray, rows: np.ndarray, span: int, lags: np.ndarray, counts: np.ndarray
) -> None:
    """Pairs 1 to `lags[k]` frames apart, anywhere, given the `rows` in each of the sorted `frames`.

    `counts[0, k]` gets those of two rows, and `counts[1, k]` those of a row and any frame.
    """
    for k in range(len(lags)):
        end, ahead, pairs, room = 0, 0, 0, 0
        for i in range(len(frames)):
            while end < len(frames) and frames[end] <= frames[i] + lags[k]:
                ahead += rows[end]
                end += 1
            ahead -= rows[i]
            pairs += rows[i] * ahead
            room += rows[i] * (min(lags[k], frames[i]) + min(lags[k], span - 1 - frames[i]))
        counts[0, k], counts[1, k] = pairs, room
