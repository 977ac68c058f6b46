"""The multi-target likelihood of Patel's thesis (eq. 4.6, 4.10 and 4.13).

Frames are independent. With M molecules, each detected with chance p, and clutter of mean α over an
area A, a frame of n rows has the likelihood e^(−α)·(1 − p)^M·(α/A)^n·Σₖ eₖ·rᵏ, where
r = p·A / ((1 − p)·α) and eₖ sums the densities of all ways to give k rows to k molecules. The eₖ
are kept, so that a change of the kinetics needs no new sum over assignments.
"""

import math
from typing import NamedTuple

import numpy as np

from fluorobayes.molecules.partition import kernel

MOST_ROWS_PER_FRAME = 12


class Frames(NamedTuple):
    """Occupied frame f, the `number[f]`th from 0, has the rows from `bounds[f]` to `bounds[f + 1]`.

    A row is x, y and its precision 1/σ². The frame's eₖ begin at `bounds[f] + f`.
    """

    number: np.ndarray
    bounds: np.ndarray
    rows: np.ndarray


@kernel
def fill_densities(rows: np.ndarray, x: float, y: float, out: np.ndarray) -> None:
    """The density of each row were it of a molecule at (x, y); zero beyond nine deviations."""
    for i in range(len(rows)):
        squares = ((rows[i, 0] - x) ** 2 + (rows[i, 1] - y) ** 2) * rows[i, 2]
        out[i] = rows[i, 2] / (2 * math.pi) * math.exp(-0.5 * squares) if squares < 81.0 else 0.0


@kernel
def sum_assignments(
    frames: Frames, densities: np.ndarray, touched: np.ndarray, sums: np.ndarray
) -> None:
    """Work out the eₖ of the frames that have a `touched` row, one molecule after another."""
    ways = np.empty(1 << MOST_ROWS_PER_FRAME)
    for f in range(len(frames.number)):
        first, count = frames.bounds[f], frames.bounds[f + 1] - frames.bounds[f]
        is_touched = False
        for i in range(first, first + count):
            is_touched |= touched[i] > 0.0
        if not is_touched:
            continue
        for taken in range(1 << count):
            ways[taken] = 1.0 if taken == 0 else 0.0
        for m in range(len(densities)):
            near = 0
            for i in range(count):
                near |= (densities[m, first + i] > 0.0) << i
            for taken in range((1 << count) - 1 if near else 0, 0, -1):
                for i in range(count):
                    if taken & near & (1 << i):
                        ways[taken] += ways[taken ^ (1 << i)] * densities[m, first + i]
        for k in range(count + 1):
            sums[first + f + k] = 0.0
        for taken in range(1 << count):
            k = 0
            for i in range(count):
                k += (taken >> i) & 1
            sums[first + f + k] += ways[taken]


@kernel
def fill_detection(start: np.ndarray, matrices: np.ndarray, odds: np.ndarray) -> float:
    """Store p/(1 − p) of each frame (eq. 4.6), and return the sum of log(1 − p)."""
    size = len(start)
    now, then = start.copy(), start.copy()
    step, seen = matrices[0].copy(), np.zeros(size)
    for i in range(size):
        for j in range(size):
            step[i, j] += matrices[1, i, j]
            seen[i] += matrices[1, i, j]
    log, product = 0.0, 1.0
    for n in range(len(odds)):
        p = 1e-30
        for j in range(size):
            total = 0.0
            for i in range(size):
                total += now[i] * step[i, j]
            then[j], p = total if total > 1e-100 else 0.0, p + now[j] * seen[j]
        for j in range(size):
            now[j] = then[j]
        p = min(p, 1.0 - 1e-12)
        odds[n], product = p / (1.0 - p), product * (1.0 - p)
        if product < 1e-200:
            log, product = log + math.log(product), 1.0
    return log + math.log(product)


@kernel
def log_polynomials(
    frames: Frames, sums: np.ndarray, odds: np.ndarray, over_clutter: float
) -> float:
    """The sum over frames of log Σₖ eₖ·rᵏ."""
    log, product = 0.0, 1.0
    for f in range(len(frames.number)):
        r, value = odds[frames.number[f]] * over_clutter, 0.0
        for at in range(frames.bounds[f + 1] + f, frames.bounds[f] + f - 1, -1):
            value = value * r + sums[at]
        product *= value
        if product > 1e100:
            log, product = log + math.log(product), 1.0
    return log + math.log(product)
