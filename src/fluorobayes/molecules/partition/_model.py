"""The weight of one object in plain NumPy, against which the kernels are tested.

The posterior of a partition is the product of its objects' weights, its bonds' densities, its
complexes' intensities, and the clutter intensity at each row that has no owner.
"""

import numpy as np

from fluorobayes.molecules.partition._kernels import TAIL_VARIANCE, WIDE_BURST, WIDE_ROW, Law
from fluorobayes.molecules.partition._spells import FIRST, LAST, LIT, PAUSE, PER_OCTAVE


def burst_numbers(rows: np.ndarray) -> np.ndarray:
    """The burst, from 0, of each of an object's rows, which are in order of frame."""
    return np.cumsum(np.append(0, rows["frame"][1:] != rows["last"][:-1] + 1))


def positions(rows: np.ndarray, tails: np.ndarray, law: Law) -> tuple[float, np.ndarray]:
    """The log density of an object's rows, integrated over its position; and that position.

    The position has a row for each axis, with its mean and its variance.
    A row is the position, plus an error that its burst shares, plus an error of its own.
    """
    burst = burst_numbers(rows)
    own = np.where(tails & WIDE_ROW, TAIL_VARIANCE, 1.0)
    shared = np.where(tails[np.searchsorted(burst, burst)] & WIDE_BURST, TAIL_VARIANCE, 1.0)
    lateral = law.shared * shared + law.pulled * (shared > 1)
    axes = [(rows[axis], rows["w"] * law.gain, lateral) for axis in "xy"]
    if rows["wz"].all():
        axes.append((rows["z"], rows["wz"] * law.gain_z, law.shared_z * shared))
    log, place = 0.0, []
    for values, precision, variance in axes:
        covariance = np.diag(own / precision) + variance * (burst[:, None] == burst)
        inverse = np.linalg.inv(covariance)
        place.append((inverse.sum(axis=0) @ values / inverse.sum(), 1 / inverse.sum()))
        gaps = values - place[-1][0]
        log -= 0.5 * (gaps @ inverse @ gaps + np.linalg.slogdet(2 * np.pi * covariance)[1])
        log += 0.5 * np.log(2 * np.pi / inverse.sum())
    return float(log), np.array(place)


def log_frames(rows: np.ndarray, spells: np.ndarray, frame_count: int) -> float:
    """The log chance of being seen in just the rows' frames, given the `spells` of one kind."""
    seen = np.zeros(frame_count, dtype=int)
    for row in rows:
        seen[row["frame"] - 1 : row["last"]] += 1
    if seen.max() > 1:
        return -np.inf
    switches = np.flatnonzero(np.diff(seen, prepend=0, append=0))
    lengths = np.diff(switches, prepend=0, append=frame_count)
    which = [FIRST, *np.resize([LIT, PAUSE], len(switches) - 1), LAST]
    digits, octaves = np.frexp(lengths + 1)
    bins = (PER_OCTAVE * (octaves + 2 * digits - 2)).astype(int)
    intercepts, slopes = spells[which, bins].T
    return float(np.sum(intercepts + slopes * lengths))
