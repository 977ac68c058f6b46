"""A first partition, from which a chain sets out."""

import math

import numpy as np

from fluorobayes.molecules.partition._kernels import CLUTTER, STRAY_PAUSE_FRAMES, kernel
from fluorobayes.molecules.partition._sweep import Partition

# A DNA-PAINT site with less than this share of the usual rows is half as busy as the faintest
# class can be. Measured tables have such spots between their sites, where two were lit at once.
SCRAP_SHARE = 0.2
# A visit with so many times the rows of the usual one is an imager that stuck.
_STUCK_FACTOR = 15
# The columns of an object that is being gathered.
_X, _Y, _Z, _WEIGHT, _LAST_FRAME, _FIRST_ROW, _FRAMES = range(7)
# Taken off the squared distance of an object that was seen in the frame before: bursts go on.
_BURST_BONUS = 6.0


@kernel
def gather_greedily(
    table: np.ndarray,
    order: np.ndarray,
    bounds: np.ndarray,
    owner: np.ndarray,
    gain: float,
    shared: float,
    reach: float,
    patience: int,
) -> None:
    """Give each row to the likeliest object within `reach` deviations and `patience` frames."""
    largest = 0
    for patch in range(len(bounds) - 1):
        largest = max(largest, bounds[patch + 1] - bounds[patch])
    made = np.empty((largest, 7))
    for patch in range(len(bounds) - 1):
        count = 0
        for at in range(bounds[patch], bounds[patch + 1]):
            row = table[order[at]]
            w = 1.0 / (1.0 / (row.w * gain) + shared)
            wz = w * row.wz / row.w
            best, least = count, math.inf
            for k in range(count):
                score = (made[k, _X] - row.x) ** 2 + (made[k, _Y] - row.y) ** 2
                score += (made[k, _Z] - row.z) ** 2 * wz / w
                score *= w * made[k, _WEIGHT] / (w + made[k, _WEIGHT])
                if made[k, _LAST_FRAME] == row.frame - 1:
                    score -= _BURST_BONUS
                if score < reach * reach and 0 < row.frame - made[k, _LAST_FRAME] <= patience:
                    score -= 2.0 * math.log(made[k, _FRAMES])
                    if score < least:
                        best, least = k, score
            if best == count:
                for column in range(7):
                    made[best, column] = 0.0
                made[best, _FIRST_ROW] = order[at]
                count += 1
            made[best, _WEIGHT] += w
            for axis, value in enumerate((row.x, row.y, row.z)):
                made[best, axis] += (value - made[best, axis]) * w / made[best, _WEIGHT]
            made[best, _LAST_FRAME] = row.last
            made[best, _FRAMES] += row.last - row.frame + 1
            owner[order[at]] = int(made[best, _FIRST_ROW])
        for k in range(count):
            if made[k, _FRAMES] == 1:
                owner[int(made[k, _FIRST_ROW])] = CLUTTER


def set_strays_apart(table: np.ndarray, partition: Partition, stray: int) -> None:
    """In DNA-PAINT, make strays of stuck imagers, and clutter of scraps.

    Either would pass for sites. Scraps would then split real ones to match them, and a stuck imager
    would be shared out among so many that no move could gather it again.
    """
    owner = partition.owner
    owned = np.flatnonzero(owner != CLUTTER)
    order = owned[np.argsort(owner[owned], kind="stable")]
    if not len(order):
        return
    pauses = table["frame"][order[1:]] - table["last"][order[:-1]]
    opens = np.append(True, (pauses > 4 * STRAY_PAUSE_FRAMES) | (np.diff(owner[order]) != 0))
    visit = np.cumsum(opens) - 1
    sizes = np.bincount(visit)
    is_stuck = (sizes > _STUCK_FACTOR * np.median(sizes))[visit]
    stuck, others = order[is_stuck], order[~is_stuck]
    _, firsts, site, rows = np.unique(
        owner[others], return_index=True, return_inverse=True, return_counts=True
    )
    is_scrap = rows[site] < SCRAP_SHARE * np.median(rows[site])
    owner[others] = np.where(is_scrap, CLUTTER, others[firsts][site])
    owner[stuck] = order[opens][visit[is_stuck]]
    partition.kind[stuck] = stray
