"""The insides of cells, where the acceptor's level tells its density.

Blur dims a cell's edge, and lends its light to the surroundings, without changing the efficiency.
Such pixels would pass for FRET that lasts as the acceptors thin out.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from fluorobayes.fret._fields import SIGMA
from fluorobayes.fret._specimen import Specimen

_REACH_PX = 8
"""Well beyond the optical blur and `SIGMA` together, for pixels of 100 nm or more."""
_LEAST_OF_PEAK = 0.7
"""A pixel this bright beside the brightest within reach is no edge; texture seldom goes lower."""
_LEAST_PIXELS = 40
"""Anything smaller is hardly wider than the blur."""


def find_insides(specimen: Specimen) -> np.ndarray:
    """Label the inside of each cell from 1. Cells that touch are parted by a dip or a step."""
    from scipy.ndimage import gaussian_filter, label, maximum_filter

    total = gaussian_filter(specimen.emission.sum(axis=0), SIGMA)
    peak = maximum_filter(total, 2 * _REACH_PX + 1)
    inside = specimen.bright & (total >= _LEAST_OF_PEAK * peak)
    # What a cell encloses, as its nucleus, is the same cell however bright it is.
    gaps, _ = label(~inside)
    is_open = np.zeros(gaps.max() + 1, bool)
    is_open[np.concatenate([gaps[0], gaps[-1], gaps[:, 0], gaps[:, -1]])] = True
    labels, count = label(inside | ~is_open[gaps])
    labels *= inside
    # The glow around a bright cell may be nearly level, but it has no summit of its own.
    kept = np.bincount(labels[total == peak], minlength=count + 1) > 0
    kept &= np.bincount(labels.ravel()) >= _LEAST_PIXELS
    kept[0] = False
    return np.asarray((np.cumsum(kept) * kept).astype(np.int32)[labels])


class Cells(NamedTuple):
    """A row for each cell: its mean (DD, DA, AA), and their variances from the camera's noise.

    `fields` numbers each cell's field, whose background has the errors `background_errors`.
    """

    means: np.ndarray
    variances: np.ndarray
    fields: np.ndarray
    background_errors: np.ndarray

    @classmethod
    def measure(cls, specimen: Specimen, labels: np.ndarray, field: int = 0) -> Self:
        """The labelled cells of one field."""
        own = labels[labels > 0]
        sizes = np.bincount(own, minlength=1)
        sums = [np.bincount(own, image[labels > 0], 1) for image in specimen.field.images]
        pixels = sizes[sizes > 0, None]
        means = np.column_stack(sums)[sizes > 0] / pixels
        variances = specimen.variances(means) / (pixels * specimen.field.frames)
        errors = np.tile(specimen.background.error, (len(means), 1))
        return cls(means, variances, np.full(len(means), field), errors)

    @classmethod
    def join(cls, parts: Sequence["Cells"]) -> Self:
        """The cells of several fields."""
        return cls(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))

    def only(self, rows: np.ndarray) -> Self:
        """Some of the cells."""
        return type(self)(*(column[rows] for column in self))
