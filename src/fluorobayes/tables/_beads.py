"""Find fiducial beads and dirt: single points that shine for far longer than any dye.

A dim bead is missed in many frames, and a cluster of molecules may fill as many as a bright one.
What sets a bead apart is that it is one point, which is found at most once in a frame.
"""

from collections.abc import Generator

import numpy as np

from fluorobayes.data import Localizations, counted
from fluorobayes.inference import note
from fluorobayes.tables._groups import LINE, link, square_keys
from fluorobayes.tables._links import Links
from fluorobayes.tables._precision import precision_from_neighbours, stated_precision

_STAGE = "Looking for beads"
# The side of a square that holds most of one molecule's rows.
_LEAST_SPOT_NM, _SPOT_DEVIATIONS = 100.0, 8.0
_POOR_PRECISION_NM = 30.0
# A bead that is found in three frames of ten is missed for longer once in 300 times. A run with
# fewer frames than `_LEAST_RUN` is left aside, which parts a bead from the molecules around it.
_LONGEST_LAG, _LEAST_RUN = 16, 30
# A fitter now and then finds one spot twice; molecules that fill so many frames coincide more.
_MOST_ROWS_A_FRAME = 1.2
# Rows this many apart come from different bursts, and so from different molecules of a cluster.
# For one point their squared distance is that of successive rows; the limit allows for wobble.
_ROWS_APART, _MOST_SPREAD = 20, 2.0
# A bright bead is so precise that its wobble shows. But it fills this share of the frames.
_UNBROKEN = 0.9
_REACH = 4.0
# In a large table that is busy everywhere, only squares that stand out from the rest by so many
# standard deviations are searched.
_MOST_SEARCHED, _STANDS_OUT = 300_000, 4.0


def least_bead_frames(totals: np.ndarray, frame_count: int) -> float:
    """In how many frames a spot must shine to be a bead, given the detections of each spot.

    A dye's detections are about geometric, so 8 times their upper quartile is reached once in
    50,000 molecules, and 20 times allows for dyes that differ. The former serves for a spot that
    is there in 40 % of the frames. One that practically never blinks is a bead in any company.
    """
    usual = float(np.quantile(totals[totals > 2], 0.75)) if (totals > 2).any() else 0.0
    unusual = min(20 * usual, max(0.4 * frame_count, 8 * usual))
    return max(50.0, min(0.1 * frame_count, 1000.0), min(unusual, max(0.98 * frame_count, 200.0)))


def bead_note(spots: int, what: str) -> str:
    """The warning for so many beads, to which `what` belonged."""
    return note(
        f"{counted(spots, 'spot')} had to be left out as fiducial beads ({what}).",
        "They shine for far longer than the rest. If they are your sample, set Beads (--beads) to "
        "keep.",
    )


def find_beads(
    table: Localizations, frame_count: int
) -> Generator[str, None, tuple[np.ndarray, int]]:
    """Which rows, in order of frame, lie on beads; and how many beads there are."""
    yield _STAGE
    on_bead = np.zeros(len(table), dtype=bool)
    usual = precision_from_neighbours(table) or stated_precision(table) or _POOR_PRECISION_NM
    spot_nm = max(_LEAST_SPOT_NM, _SPOT_DEVIATIONS * usual)
    least = least_bead_frames(_squares(table, spot_nm)[2], frame_count)
    near = _busy_places(table, 3 * spot_nm, least)
    if not near.any():
        return on_bead, 0
    table, places = table.take(near), np.flatnonzero(near)
    yield _STAGE
    stated = np.zeros(len(table)) if table.sd_nm is None else np.nan_to_num(table.sd_nm)
    sd_nm = np.clip(stated, usual, 3 * usual)
    runs = yield from Links(table, sd_nm).runs(_LONGEST_LAG, _STAGE)
    steady = np.flatnonzero(np.bincount(runs, table.length)[runs] >= _LEAST_RUN)
    if not steady.size:
        return on_bead, 0
    xy = np.column_stack([table.x_nm, table.y_nm])
    spot = link(xy[steady], _REACH * float(np.median(sd_nm[steady])))
    shining = np.bincount(spot, None if table.length is None else table.length[steady])
    order, starts = np.argsort(spot, kind="stable"), np.append(0, np.cumsum(np.bincount(spot)))
    long_lived = [
        steady[order[starts[k] : starts[k + 1]]] for k in np.flatnonzero(shining >= least)
    ]
    beads = [rows for rows in long_lived if _is_one_point(xy[rows], table.frames()[rows])]
    for rows in beads:
        yield _STAGE
        on_bead[places[_on_track(table, rows, float(np.median(sd_nm[rows])))]] = True
    return on_bead, len(beads)


def _busy_places(table: Localizations, width_nm: float, least: float) -> np.ndarray:
    """Which rows lie in or beside a square with enough detections to hold a part of a bead."""
    keys, square, totals = _squares(table, width_nm)
    around = (np.arange(-1, 2)[:, None] * LINE + np.arange(-1, 2)).ravel()

    def beside(fewest: float) -> np.ndarray:
        return np.asarray(np.isin(keys, keys[totals >= fewest, None] + around)[square])

    # On a corner, and drifting, a bead's rows are shared among several squares.
    near = beside(least / 6)
    if near.sum() <= _MOST_SEARCHED:
        return near
    low, middle, high = np.quantile(totals, [0.16, 0.5, 0.84])
    return beside(middle + max(least / 6, _STANDS_OUT * (high - low) / 2))


def _squares(table: Localizations, width_nm: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The keys of the occupied squares, each row's place among them, and their detections."""
    import pandas as pd

    square, keys = pd.factorize(square_keys(table.x_nm, table.y_nm, width_nm))
    return keys, square, np.bincount(square, table.length)


def _on_track(table: Localizations, rows: np.ndarray, sd_nm: float) -> np.ndarray:
    """All the rows near a bead's steady `rows`, in place and in time.

    Dirt may come and go, so those long before or after are a molecule's.
    """
    from scipy.spatial import KDTree

    x, y, frames, reach = table.x_nm, table.y_nm, table.frames(), _REACH * sd_nm
    first, last = frames[rows[0]], frames[rows[-1]]
    last += 0 if table.length is None else table.length[rows[-1]]
    near = (frames >= 2 * first - last) & (frames <= 2 * last - first)
    for values in (x, y):
        near &= (values > values[rows].min() - reach) & (values < values[rows].max() + reach)
    track = np.unique(np.round(np.column_stack([x[rows], y[rows]]) / sd_nm), axis=0) * sd_nm
    distances = KDTree(track).query(np.column_stack([x[near], y[near]]))[0]
    return np.flatnonzero(near)[distances < reach]


def _is_one_point(xy: np.ndarray, frames: np.ndarray) -> bool:
    if len(frames) > _MOST_ROWS_A_FRAME * len(np.unique(frames)):
        return False
    is_merged = len(frames) <= 2 * _ROWS_APART  # so few rows have many frames each
    if is_merged or len(frames) >= _UNBROKEN * (frames[-1] - frames[0]):
        return True
    near, far = (np.median(np.sum((xy[k:] - xy[:-k]) ** 2, axis=1)) for k in (1, _ROWS_APART))
    return bool(far <= _MOST_SPREAD * near)
