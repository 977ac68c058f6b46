"""Drift of one structure against the rest, which no correction of the whole field removes.

A DNA origami moves by a nanometre or two on its anchors, and that is enough to make each of its
sites look like a pair. It shows as residuals that its sites share at the same time.
"""

import numpy as np

from fluorobayes.molecules.partition import Census, Field
from fluorobayes.molecules.partition import columns as col

_BINS = 40
_MEMORY_BINS = 10.0
_LEAST_SITES = 3
_CLEAR = 4.0


def find_wander(field: Field, census: Census) -> np.ndarray | None:
    """The shift in x and y of each row of the field, if the sites of its groups clearly share one.

    Half of each group's sites are compared with the other half, which gives both the test and the
    variance of a Gaussian process; the paths are its posterior means.
    """
    sizes = np.diff(census.bounds)
    group = field.group[census.first_row]
    structures = np.flatnonzero(np.bincount(group) >= _LEAST_SITES)
    if not structures.size:
        return None
    number = np.full(len(field.is_wide), -1)
    number[structures] = np.arange(len(structures))
    structure, half = np.repeat(number[group], sizes), np.repeat(np.arange(len(sizes)) % 2, sizes)
    residuals = census.bursts[:, [col.BURST_X, col.BURST_Y]]
    variance = 1 / census.bursts[:, col.BURST_W]
    squares = np.sum(residuals**2, axis=1)
    variance = variance + max(np.median(squares / np.log(4) - variance), 0.0)
    weights = np.exp(-squares / (20 * variance)) / variance
    bins = (census.frames[:, col.FIRST_FRAME] - 1) * _BINS // field.frame_count
    used, shape = structure >= 0, (2, len(structures), _BINS)
    cell = np.ravel_multi_index((half[used], structure[used], bins[used]), shape)
    total, *sums = (
        np.bincount(cell, (weights * values)[used], np.prod(shape)).reshape(shape)
        for values in (1.0, *residuals.T)
    )
    moments = np.stack(sums, axis=-1)
    products = moments[0] * moments[1]
    if not products.sum() > _CLEAR * np.sqrt(np.sum(products**2) / 2):
        return None
    lags = np.abs(np.subtract.outer(np.arange(_BINS), np.arange(_BINS)))
    prior = products.sum() / (2 * np.sum(total[0] * total[1])) * np.exp(-lags / _MEMORY_BINS)
    precision = np.linalg.inv(prior) + total.sum(axis=0)[:, :, None] * np.eye(_BINS)
    paths = np.linalg.solve(precision, moments.sum(axis=0))
    at = np.clip((field.table["frame"] - 0.5) * _BINS / field.frame_count - 0.5, 0, _BINS - 1.001)
    mine, left, part = number[field.group], at.astype(int), at[:, None] % 1
    shift = paths[mine, left] * (1 - part) + paths[mine, left + 1] * part
    return np.asarray(shift * (mine >= 0)[:, None])
