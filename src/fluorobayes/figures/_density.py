"""Densities of positions, drawn for any view: each point at its own precision."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from fluorobayes.data import Localizations, Map
from fluorobayes.inference import Result, Table

_UM2 = 1e6
# Points are blurred together in classes of precision, so each is drawn to within 9 % of its own.
_CLASSES_AN_OCTAVE = 4
_NODES_A_SD = 1.25
_REACH_SD = 4.0
_ROWS_AT_ONCE = 2**16
# The least blur at which the pixels of a map do not show as a grid.
_PIXEL_BLUR = 0.6
# The pixels about a point into which a map's own smoothing has spread it.
_SMEAR = 9
# A map is the density of a table's points if it holds as many, to within this factor.
_SAME_TOTAL = 1.5


class View(NamedTuple):
    """A grid of square pixels, from the outer corner of the first."""

    x_nm: float
    y_nm: float
    pixel_nm: float
    rows: int
    columns: int

    @classmethod
    def of_box(cls, x0: float, y0: float, x1: float, y1: float, across: int) -> Self:
        """The view of a rectangle whose longer side has `across` pixels."""
        pixel = max(x1 - x0, y1 - y0) / across
        rows, columns = (max(1, round(span / pixel)) for span in (y1 - y0, x1 - x0))
        return cls(x0, y0, pixel, rows, columns)

    @property
    def box(self) -> tuple[float, float, float, float]:
        """The corners, (x0, y0, x1, y1)."""
        width, height = self.columns * self.pixel_nm, self.rows * self.pixel_nm
        return self.x_nm, self.y_nm, self.x_nm + width, self.y_nm + height


class Cloud(NamedTuple):
    """Round Gaussians, each of which stands for `weight` points."""

    x_nm: np.ndarray
    y_nm: np.ndarray
    sd_nm: np.ndarray
    weight: np.ndarray

    def take(self, rows: np.ndarray | slice) -> "Cloud":
        """Those of an index, a mask or a slice."""
        return Cloud(*(column[rows] for column in self))


@dataclass(frozen=True, eq=False)
class Density:
    """A map, with what is known of the points behind it: their `cloud`, or `tables` to look in."""

    picture: Map
    cloud: Cloud | None = None
    tables: Sequence[Table] = ()

    @classmethod
    def of_table(cls, table: Localizations) -> Self:
        """All localizations of a table."""
        return cls(table.picture(), _cloud(table.columns()))

    @classmethod
    def of_map(cls, picture: Map, result: Result | None = None) -> Self | None:
        """A map as a density of positions, if it is one."""
        is_table = picture.style == "gray" and picture.unit in ("per pixel", "per µm²")
        counts = picture.style == "heat" or is_table
        is_still = picture.values.ndim == 2 and picture.axes is None
        if not (counts and is_still and picture.pixel_size_nm and picture.limits is None):
            return None
        if result is None:
            return cls(picture)
        if picture.cloud in result.arrays:
            return cls(picture, Cloud(*result.arrays[picture.cloud].T.astype(float)))
        return cls(picture, None, [table for table in result.tables.values() if table.is_points])

    def render(self, view: View, least_nm: float | None = None) -> Map:
        """The map over a view. Nothing is drawn finer than `least_nm`, or than the view's pixel."""
        least_nm = least_nm or view.pixel_nm
        cloud, rest = self._parts
        values = np.zeros((view.rows, view.columns), np.float32)
        if cloud is not None:
            values += _render_cloud(cloud, view, least_nm) * self._area_nm2
        if rest is not None:
            grid = View(*self.picture.origin_nm, self._pixel_nm, *rest.shape)
            blur = max(least_nm, _PIXEL_BLUR * self._pixel_nm)
            values += _blurred(rest, grid, blur, view) * self._pixel_nm**2
        placed: dict[str, Any] = {"pixel_size_nm": view.pixel_nm, "origin_nm": view[:2]}
        return replace(self.picture, values=values, **placed)

    @property
    def _pixel_nm(self) -> float:
        return self.picture.pixel_size_nm or 1.0

    @property
    def _area_nm2(self) -> float:
        """The area in which the map's values count."""
        return _UM2 if "µm²" in self.picture.unit else self._pixel_nm**2

    @cached_property
    def _parts(self) -> tuple[Cloud | None, np.ndarray | None]:
        """The Gaussians, and the pixels that they do not stand for.

        A map that names no cloud may be too coarse for the points of one of its result's tables.
        Those then take the place of its pixels near them, and what is in no table stays.
        """
        from scipy.ndimage import maximum_filter

        if self.cloud is not None:
            return self.cloud, None
        values = np.nan_to_num(self.picture.values)
        cloud = self._points_behind(float(values.sum()) * self._pixel_nm**2 / self._area_nm2)
        if cloud is None or np.median(cloud.sd_nm) >= self._pixel_nm:
            return None, values
        at = tuple(
            np.clip((place - origin) // self._pixel_nm, 0, size - 1).astype(np.intp)
            for place, origin, size in zip(
                (cloud.y_nm, cloud.x_nm), self.picture.origin_nm[::-1], values.shape, strict=True
            )
        )
        near = np.zeros(values.shape, bool)
        near[tuple(index[cloud.sd_nm < self._pixel_nm] for index in at)] = True
        near = maximum_filter(near, _SMEAR)
        return cloud.take(near[at]), np.where(near, np.float32(0), values)

    def _points_behind(self, total: float) -> Cloud | None:
        found = [t for t in self.tables if len(t) and {"sd_nm", "frame"} & t.columns.keys()]
        misses = [abs(np.log(max(total, 1e-9) / len(table))) for table in found]
        if not misses or min(misses) > np.log(_SAME_TOTAL):
            return None
        table = found[int(np.argmin(misses))]
        cloud = _cloud(table.columns)
        if "probability" in table.columns and "sd_nm" in table.columns:
            return cloud._replace(weight=np.nan_to_num(table["probability"], nan=1.0))
        return cloud


def _cloud(columns: Any) -> Cloud:
    """A Gaussian a point. A precision that is no positive number is taken for the typical one."""
    x, y = (np.asarray(columns[name], dtype=float) for name in ("x_nm", "y_nm"))
    sd = np.asarray(columns.get("sd_nm", np.zeros(len(x))), dtype=np.float32)
    if (stated := np.isfinite(sd) & (sd > 0)).any():
        sd = np.where(stated, sd, np.median(sd[stated]))
    return Cloud(x, y, np.nan_to_num(sd, posinf=0, neginf=0), np.ones(len(x), np.float32))


def _render_cloud(cloud: Cloud, view: View, least_nm: float) -> np.ndarray:
    """Points per nm². Each class is put on a grid as coarse as its blur allows, and blurred."""
    x0, y0, x1, y1 = view.box
    grids: dict[int, tuple[View, np.ndarray]] = {}
    for start in range(0, len(cloud.x_nm), _ROWS_AT_ONCE):
        part = cloud.take(slice(start, start + _ROWS_AT_ONCE))
        sd = np.maximum(part.sd_nm, np.float32(least_nm))
        outside = np.maximum(
            np.abs(part.x_nm - (x0 + x1) / 2) - (x1 - x0) / 2,
            np.abs(part.y_nm - (y0 + y1) / 2) - (y1 - y0) / 2,
        )
        rows = np.flatnonzero(outside < _REACH_SD * sd)
        classes = np.rint(_CLASSES_AN_OCTAVE * np.log2(sd[rows] / np.float32(least_nm)))
        classes = classes.clip(0, 255).astype(np.uint8)
        rows, counts = rows[np.argsort(classes, kind="stable")], np.bincount(classes)
        for number, members in enumerate(np.split(rows, np.cumsum(counts)[:-1])):
            if members.size and number not in grids:
                blur = least_nm * 2 ** (number / _CLASSES_AN_OCTAVE)
                step, margin = blur / _NODES_A_SD, (_REACH_SD + 2) * blur
                shape = [int((span + 2 * margin) / step) + 1 for span in (y1 - y0, x1 - x0)]
                grid = View(x0 - margin, y0 - margin, step, *shape)
                grids[number] = grid, np.zeros(shape, np.float32)
            if members.size:
                _share_out(part.take(members), *grids[number])
    values = np.zeros((view.rows, view.columns), np.float32)
    for grid, sums in grids.values():
        # Sharing a point among four nodes has already added a variance of a sixth of a step².
        values += _blurred(sums, grid, grid.pixel_nm * np.sqrt(_NODES_A_SD**2 - 1 / 6), view)
    return values


def _share_out(cloud: Cloud, grid: View, sums: np.ndarray) -> None:
    """Add each point's weight to the four pixels about it, so that its centre is kept."""
    x = ((cloud.x_nm - grid.x_nm) / grid.pixel_nm - 0.5).clip(0, grid.columns - 1.001)
    y = ((cloud.y_nm - grid.y_nm) / grid.pixel_nm - 0.5).clip(0, grid.rows - 1.001)
    column, row = x.astype(np.intp), y.astype(np.intp)
    right, below = (x - column).astype(np.float32), (y - row).astype(np.float32)
    first, weight = row * grid.columns + column, cloud.weight.astype(np.float32)
    for shift, share in ((0, weight * (1 - below)), (grid.columns, weight * below)):
        np.add.at(sums.reshape(-1), first + shift, share * (1 - right))
        np.add.at(sums.reshape(-1), first + (shift + 1), share * right)


def _blurred(weights: np.ndarray, grid: View, sd_nm: float, view: View) -> np.ndarray:
    """The density per nm², over the view, of a Gaussian at each of the grid's pixels."""
    from scipy.sparse import csr_array

    def along(start: float, size: int, view_start: float, view_size: int) -> Any:
        at = (view_start + (np.arange(view_size) + 0.5) * view.pixel_nm - start) / grid.pixel_nm
        reach = min(int(_REACH_SD * sd_nm / grid.pixel_nm) + 1, size)
        nodes = at.clip(0, size).astype(np.intp)[:, None] + np.arange(-reach, reach + 1)
        apart = (nodes + 0.5 - at[:, None]) * grid.pixel_nm / sd_nm
        keep = (nodes >= 0) & (nodes < size) & (np.abs(apart) < _REACH_SD)
        heights = np.exp(-0.5 * apart[keep] ** 2) / (sd_nm * np.sqrt(2 * np.pi))
        starts = np.append(0, np.cumsum(keep.sum(axis=1)))
        return csr_array((heights.astype(np.float32), nodes[keep], starts), (view_size, size))

    down = along(grid.y_nm, grid.rows, view.y_nm, view.rows)
    across = along(grid.x_nm, grid.columns, view.x_nm, view.columns)
    return np.asarray(down @ (across @ weights.T).T)
