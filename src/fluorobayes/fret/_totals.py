"""Sums over pixels, with an uncertainty that comes from how tiles, cells and fields differ."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from fluorobayes.inference import Estimate, note

DRAWS = 4000
COUNT = -1
"""The last of the sums counts the pixels; the first three are DD, DA and AA."""

_TILES = 50
_TILES_A_CELL = 12
_FEW = 8
"""With fewer cells or fields, Student's tails widen an interval by over a fifth."""


@dataclass(frozen=True)
class Tiles:
    """Sums over pieces of cells, a row each, and the cell and field of each piece.

    `background_errors` is the standard error of the background of each field and channel.
    """

    sums: np.ndarray
    cells: np.ndarray
    fields: np.ndarray
    background_errors: np.ndarray

    @classmethod
    def cut(
        cls, layers: Iterable[np.ndarray], cells: np.ndarray, background_error: np.ndarray
    ) -> Self:
        """Cut the labelled pixels of a field into tiles, and sum each of the layers over those."""
        inside = cells > 0
        labels = cells[inside]
        areas = np.bincount(labels)
        sizes = np.sqrt(np.minimum(len(labels) / _TILES, areas / _TILES_A_CELL)).round()
        size = np.maximum(sizes, 1).astype(np.int32)[labels]
        keys = labels.astype(np.int64) * cells.size
        for axis, step in enumerate((cells.shape[1], 1)):
            place = np.expand_dims(np.arange(cells.shape[axis], dtype=np.int32), 1 - axis)
            keys += np.broadcast_to(place, cells.shape)[inside] // size * step
        found = np.unique(keys)
        tile = np.searchsorted(found, keys)
        sums = [np.bincount(tile, layer[inside]) for layer in layers] + [np.bincount(tile)]
        return cls(
            np.column_stack(sums),
            found // cells.size,
            np.zeros(len(found), int),
            background_error[None],
        )

    @classmethod
    def join(cls, parts: Sequence["Tiles"]) -> Self:
        """The tiles of several fields."""
        starts = np.cumsum([0, *(part.cells.max() for part in parts)])
        return cls(
            np.vstack([part.sums for part in parts]),
            np.concatenate([p.cells + start for p, start in zip(parts, starts, strict=False)]),
            np.concatenate([np.full(len(part.cells), n) for n, part in enumerate(parts)]),
            np.vstack([part.background_errors for part in parts]),
        )

    @property
    def total(self) -> np.ndarray:
        """The sums over all tiles."""
        return np.asarray(self.sums.sum(axis=0))

    @property
    def means(self) -> np.ndarray:
        """Each tile's mean DD, DA and AA."""
        return np.asarray(self.sums[:, :3] / self.sums[:, COUNT:])

    def only(self, rows: np.ndarray) -> Self:
        """Some of the tiles."""
        return type(self)(
            self.sums[rows], self.cells[rows], self.fields[rows], self.background_errors
        )

    def draws(
        self,
        rng: np.random.Generator,
        judge: Callable[[np.ndarray], np.ndarray],
        count: int = DRAWS,
        least_cells: float = 1.0,
    ) -> np.ndarray:
        """Totals that other such samples might have given; only ratios within a row mean anything.

        The scatter is that between tiles, between cells or between fields, whichever leaves
        `judge` of the draws least certain. Each is a cluster-robust covariance with the tails of
        Student's t, so a few cells give a wide interval however many pixels they have. Cells
        count only where the signal is spread over `least_cells` of them.
        """
        candidates: list[np.ndarray] = []
        for groups in (np.arange(len(self.sums)), self.cells, self.fields):
            _, group = np.unique(groups, return_inverse=True)
            if group.max() == 0 and candidates:
                continue
            sums = np.column_stack([np.bincount(group, column) for column in self.sums.T])
            weights = np.abs(sums[:, :3].sum(axis=1)) + 1e-300
            shares = weights / weights.sum()
            if groups is self.cells and 1 / (shares @ shares) < least_cells:
                continue
            scatter = sums - shares[:, None] * self.total
            scatter /= np.sqrt(np.maximum(1 - shares, 1e-12))[:, None]
            root = np.linalg.qr(scatter, mode="r")
            freedom = max(2.0, 1 / (shares @ shares) - 1)
            tails = np.sqrt(freedom / rng.chisquare(freedom, (count, 1)))
            candidates.append(self.total + tails * rng.standard_normal((count, len(root))) @ root)
        with np.errstate(all="ignore"):
            widths = [np.ptp(np.quantile(judge(c), [0.025, 0.975])) for c in candidates]
        draws = candidates[int(np.argmax(np.nan_to_num(widths)))]
        pixels = np.bincount(self.fields, self.sums[:, COUNT], len(self.background_errors))
        errors = np.linalg.norm(pixels[:, None] * self.background_errors, axis=0)
        draws[:, :3] += errors * rng.standard_normal((count, 3))
        return np.asarray(draws)


def few_cells_note(samples: Sequence[Tiles]) -> list[str]:
    """Say so where the intervals of some samples are wide for want of cells or fields."""
    for noun in ("fields", "cells"):
        counts = [len(np.unique(getattr(tiles, noun))) for tiles in samples]
        if (count := min((n for n in counts if n > 1), default=_FEW)) < _FEW:
            return [
                note(
                    f"The intervals are kept wide, since {count} {noun} cannot show how much "
                    f"{noun} differ; more would narrow them.",
                    "They allow for more scatter than each sample shows, and for an uneven "
                    "background. So they may hold the truth 99 times in 100, and not just 95.",
                )
            ]
    return []


def find_cells(mask: np.ndarray) -> np.ndarray:
    """Label the separate bright areas from 1, dropping specks unless there is nothing else."""
    from scipy.ndimage import label

    labels, _ = label(mask)
    sizes = np.bincount(labels.ravel())
    sizes[0] = 0
    kept = sizes >= max(1, min(30, sizes.max()))
    return np.asarray((np.cumsum(kept) * kept).astype(np.int32)[labels])


def estimate(value: float, draws: np.ndarray, label: str, unit: str = "") -> Estimate:
    """A value with the central 95 % of its draws, stretched to hold it; NaN if it is unknown."""
    finite = draws[np.isfinite(draws)]
    if not np.isfinite(value) or len(finite) < 0.9 * draws.size:
        return Estimate(math.nan, math.nan, math.nan, unit, label)
    low, high = np.quantile(finite, [0.025, 0.975])
    return Estimate(value, min(low, value), max(high, value), unit, label)
