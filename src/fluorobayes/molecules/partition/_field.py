"""The rows laid out for the sampler: groups that cannot share a molecule, cut into patches.

A small group is one patch. A large one is cut into tiles, in four ways that differ by half a tile,
so that any molecule lies wholly within one tile of some tiling.
"""

from collections.abc import Generator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fluorobayes.molecules.partition._kernels import ROW
from fluorobayes.tables import Cleaned, Links

_CELL_DEVIATIONS = 5.0
# A group is wide if it fills more than a square of this side. Lone rows only string cells together.
_WIDE_CELLS = 3
# A molecule that a tile cuts sits the round out, so tiles are twice as wide where rows are sparse.
_TILE_CELLS, _SPARSE_TILE_ROWS = 8, 2000
_STRIDE = 2**31
_AROUND = [dx * _STRIDE + dy for dx in (-1, 0, 1) for dy in (-1, 0, 1)]


class Tiling(NamedTuple):
    """Patch p holds the rows `order[bounds[p]:bounds[p + 1]]`, in order of frame, of `group[p]`."""

    order: np.ndarray
    bounds: np.ndarray
    group: np.ndarray
    patch_of: np.ndarray


class Plots(NamedTuple):
    """The squares, of half a cell's side, that hold rows of wide groups. Other rows have plot 0.

    `corners[p - 1]` numbers the four corners of plot p, among `corner_count`.
    """

    corners: np.ndarray
    corner_count: int
    volume: float


@dataclass(frozen=True)
class Field:
    """`table` holds the cleaned table's `rows`, in order of `group` and then of frame.

    Volumes are areas where there is no z. A group's `volume` is that of its cells, and its `reach`
    that in which another row would have joined it.
    """

    table: np.ndarray
    rows: np.ndarray
    group: np.ndarray
    group_volume: np.ndarray
    group_reach: np.ndarray
    is_wide: np.ndarray
    tilings: tuple[Tiling, ...]
    volume: float
    frame_count: int
    sd_nm: float
    sd_z_nm: float
    is_merged: bool
    plots: Plots

    @property
    def is_deep(self) -> bool:
        """Whether rows have a z."""
        return self.sd_z_nm > 0


def lay_out(cleaned: Cleaned, scale: float, shared_nm: float) -> Generator[str, None, Field]:
    """Make the field for errors of `scale` times the stated ones, and `shared_nm` in a burst."""
    given, stage = cleaned.table, "Grouping the localizations"
    yield stage
    cell = _CELL_DEVIATIONS * float(np.hypot(scale * np.quantile(cleaned.sd_nm, 0.9), shared_nm))
    x, y = (
        np.clip((v - np.median(v)) // (cell / 2) + 2**29, 2, 2**30).astype(np.int64)
        for v in (given.x_nm, given.y_nm)
    )
    halves, x, y = x * _STRIDE + y, x // 2, y // 2
    keys, cell_of, counts = np.unique(x * _STRIDE + y, return_inverse=True, return_counts=True)
    cell_group, crowding = _join_cells(keys, counts)
    fringe = np.unique((keys[:, None] + _AROUND).ravel(), return_index=True)[1] // len(_AROUND)
    depth = 1.0 if given.z_nm is None else _extent(given.z_nm, cell)
    volume = _extent(given.x_nm, cell) * _extent(given.y_nm, cell) * depth

    yield stage
    rows = np.argsort(cell_group[cell_of], kind="stable")
    group, x, y = cell_group[cell_of][rows], x[rows], y[rows]
    table = np.zeros(len(rows), ROW)
    table["x"], table["y"], table["w"] = (
        given.x_nm[rows],
        given.y_nm[rows],
        cleaned.sd_nm[rows] ** -2,
    )
    table["frame"] = table["last"] = given.frames()[rows]
    if given.length is not None:
        table["last"] += given.length[rows] - 1
    if given.z_nm is not None and given.sd_z_nm is not None:
        table["z"], table["wz"] = given.z_nm[rows], given.sd_z_nm[rows] ** -2
    table["crowding"] = (crowding[cell_of[rows]] - 1) / (len(_AROUND) * cell**2 * depth)

    yield stage
    links = Links(given, scale * cleaned.sd_nm)
    following, crowded = links.nearest(1), links.nearest(0) >= 0
    opens = np.bincount(following[following >= 0], minlength=len(rows)) == 0
    table["whole_odds"] = 1.0
    table["rest_odds"] = np.select([opens, crowded], [1.0, 0.3], 0.06)[rows]
    table["single_odds"] = np.select([(opens != (following < 0)) | crowded], [0.25], 0.04)[rows]

    starts = np.flatnonzero(np.diff(group, prepend=-1))
    spans = [np.maximum.reduceat(v, starts) - np.minimum.reduceat(v, starts) for v in (x, y)]
    is_wide = np.bincount(cell_group, counts > 1) > _WIDE_CELLS**2
    is_tiled = (np.maximum(*spans) > 2 * _TILE_CELLS) & (np.bincount(group) > 500) & is_wide
    yield stage
    halves, plot = np.unique(halves[rows][is_wide[group]], return_inverse=True)
    table["plot"][is_wide[group]] = plot + 1
    corners, corner = np.unique(halves[:, None] + [0, 1, _STRIDE, _STRIDE + 1], return_inverse=True)
    tilings, side = [], _tile_side(x[is_tiled[group]], y[is_tiled[group]])
    for shift in ((0, 0), (1, 1), (0, 1), (1, 0))[: 4 if is_tiled.any() else 1]:
        yield stage
        across, down = ((v + s * side // 2) // side for v, s in zip((x, y), shift, strict=True))
        tilings.append(_tiling(group, np.where(is_tiled[group], across * _STRIDE + down, 0)))
    return Field(
        table,
        rows,
        group,
        np.bincount(cell_group) * cell**2 * depth,
        np.bincount(cell_group[fringe], minlength=len(starts)) * cell**2 * depth,
        is_wide,
        tuple(tilings),
        volume,
        cleaned.frame_count,
        float(np.hypot(scale * np.median(cleaned.sd_nm), shared_nm)),
        0.0 if given.sd_z_nm is None else float(scale * np.median(given.sd_z_nm)),
        given.length is not None,
        Plots(corner.reshape(-1, 4), len(corners), cell**2 / 4 * depth),
    )


def _extent(values: np.ndarray, margin: float) -> float:
    """The range of the values, which a few failed fits do not stretch."""
    low, high = np.quantile(values, [0.005, 0.995])
    return float(min(np.ptp(values), 1.5 * (high - low)) + margin)


def _join_cells(keys: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The group of each occupied cell, joined to those it touches, and the rows in all of those."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    ends = []
    for offset in _AROUND:
        at = np.minimum(np.searchsorted(keys, keys + offset), len(keys) - 1)
        found = np.flatnonzero(keys[at] == keys + offset)
        ends.append((found, at[found]))
    i, j = np.concatenate(ends, axis=1)
    graph = coo_array((np.ones(len(i), dtype=bool), (i, j)), shape=(len(keys), len(keys)))
    return connected_components(graph, directed=False)[1], np.bincount(i, counts[j])


def _tile_side(x: np.ndarray, y: np.ndarray) -> int:
    """The side of a tile, in cells, for rows in these cells."""
    rows = np.unique(x // _TILE_CELLS * _STRIDE + y // _TILE_CELLS, return_counts=True)[1]
    return _TILE_CELLS * (2 if rows @ rows < _SPARSE_TILE_ROWS * rows.sum() else 1)


def _tiling(group: np.ndarray, tile: np.ndarray) -> Tiling:
    order = np.lexsort((tile, group))
    begins = (np.diff(group[order], prepend=-1) != 0) | (np.diff(tile[order], prepend=-1) != 0)
    patch_of = np.empty(len(order), dtype=np.int32)
    patch_of[order] = np.cumsum(begins) - 1
    return Tiling(
        order, np.append(np.flatnonzero(begins), len(order)), group[order[begins]], patch_of
    )
