"""Where the sample lies: a drawn or an estimated outline, as a mask."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from fluorobayes.data import InputError, Region

Bounds = tuple[float, float, float, float]

_PIXELS = 512
_NARROWEST_BAY_NM = 300.0


@dataclass(frozen=True, eq=False)
class Outline:
    """A mask whose first pixel's outer corner is `origin_nm`, as (x, y).

    An estimated one has a `core` that lies between the points; the rim beyond it may be empty.
    """

    mask: np.ndarray
    origin_nm: tuple[float, float]
    pixel_nm: float
    core: np.ndarray | None = None

    @classmethod
    def covering(cls, bounds: Bounds) -> Self:
        """The rectangle (x0, y0, x1, y1)."""
        x0, y0, x1, y1 = bounds
        if not min(x1 - x0, y1 - y0) > max(x1 - x0, y1 - y0) / _PIXELS:
            raise InputError("The localizations cover no area; check the x and y columns.")
        pixel = max(x1 - x0, y1 - y0) / _PIXELS
        shape = round((y1 - y0) / pixel), round((x1 - x0) / pixel)
        return cls(np.ones(shape, dtype=bool), (x0, y0), pixel)

    @classmethod
    def drawn(cls, region: Region, field: Bounds, name: str) -> Self:
        """The part of a region, in nm, that lies in the recorded field."""
        x0, y0 = np.maximum(region.bounds()[:2], field[:2]).tolist()
        x1, y1 = np.minimum(region.bounds()[2:], field[2:]).tolist()
        if min(x1 - x0, y1 - y0) > max(x1 - x0, y1 - y0, 0) / _PIXELS:
            box = cls.covering((x0, y0, x1, y1))
            mask = region.contains(*box.centres())
            if mask.sum() >= 100:
                return replace(box, mask=mask)
        raise InputError(f"The {name} covers next to none of the recorded field; draw it within.")

    @classmethod
    def around(cls, x_nm: np.ndarray, y_nm: np.ndarray, bounds: Bounds) -> Self:
        """The α-shape of points, grown by the rim that they are expected to leave empty.

        Triangles between the points are kept unless they span a gap far wider than most. Points
        are thinned first, so that the gaps between clusters count and not those within them.
        """
        from scipy.ndimage import distance_transform_edt
        from scipy.spatial import Delaunay, QhullError

        box = cls.covering(bounds)
        side = max(np.sqrt(box.area_nm2 / len(x_nm)) / 2, 3 * box.pixel_nm)
        points = np.column_stack([x_nm, y_nm]) - box.origin_nm
        cells = (points // side).astype(np.int64) @ np.array([1, 4 * _PIXELS])
        points = points[np.unique(cells, return_index=True)[1]]
        try:
            mesh = Delaunay(points)
        except QhullError:
            return box
        a, b, c = (points[mesh.simplices[:, k]] for k in range(3))
        area = np.abs((b - a)[:, 0] * (c - a)[:, 1] - (b - a)[:, 1] * (c - a)[:, 0]) / 2
        sides = [np.hypot(*edge.T) for edge in (a - b, b - c, c - a)]
        radius = np.prod(sides, axis=0) / np.maximum(4 * area, 1e-9)
        kept = radius <= max(2.5 * np.quantile(radius, 0.9), _NARROWEST_BAY_NM)
        kept = np.append(kept, False)  # what scipy numbers −1 is outside
        on_rim = kept[:-1, None] & ~kept[mesh.neighbors]
        rim_share = min(on_rim.sum() / np.unique(mesh.simplices[kept[:-1]]).size, 0.5)
        centres = np.stack(np.broadcast_arrays(*box.centres()), axis=-1) - box.origin_nm
        core = kept[mesh.find_simplex(centres)]
        if core.sum() < 100:
            return box
        distance = distance_transform_edt(~core)
        grown = np.quantile(distance, min(1.0, core.mean() / (1 - rim_share)))
        # Where the field's edge stops the growth, the rest must not flood the bays.
        grown = min(grown, np.median(radius) / box.pixel_nm)
        return replace(box, mask=distance <= grown, core=core)

    @cached_property
    def _pixels(self) -> np.ndarray:
        return np.flatnonzero(self.mask)

    @property
    def area_nm2(self) -> float:
        """The area inside."""
        return len(self._pixels) * self.pixel_nm**2

    def centres(self) -> tuple[np.ndarray, np.ndarray]:
        """The x and y of the pixels, which broadcast to the mask's shape."""
        y, x = np.ogrid[: self.mask.shape[0], : self.mask.shape[1]]
        x0, y0 = self.origin_nm
        return x0 + (x + 0.5) * self.pixel_nm, y0 + (y + 0.5) * self.pixel_nm

    def pixel_of(self, x_nm: np.ndarray, y_nm: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The line and column of the pixel nearest to each point."""
        lines, columns = self.mask.shape
        line = np.clip((y_nm - self.origin_nm[1]) / self.pixel_nm, 0, lines - 1)
        column = np.clip((x_nm - self.origin_nm[0]) / self.pixel_nm, 0, columns - 1)
        return line.astype(np.intp), column.astype(np.intp)

    def contains(self, x_nm: np.ndarray, y_nm: np.ndarray) -> np.ndarray:
        """Which points are inside. One beyond the mask's rectangle counts as on its border."""
        return self.mask[self.pixel_of(x_nm, y_nm)]

    def scatter(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The x and y of uniform points inside."""
        line, column = np.divmod(rng.choice(self._pixels, count), self.mask.shape[1])
        x0, y0 = self.origin_nm
        x, y = column + rng.random(count), line + rng.random(count)
        return x0 + x * self.pixel_nm, y0 + y * self.pixel_nm

    def widened(self, margin_nm: float) -> Self:
        """With all that lies within a margin."""
        from scipy.ndimage import distance_transform_edt

        return replace(self, mask=distance_transform_edt(~self.mask) * self.pixel_nm <= margin_nm)

    def interior(self, margin_nm: float) -> Self:
        """The core without a margin, which is narrower if it would take half the area."""
        from scipy.ndimage import distance_transform_edt

        sure = self.mask if self.core is None else self.mask & self.core
        sure = sure if sure.any() else self.mask
        depth = distance_transform_edt(np.pad(sure, 1))[1:-1, 1:-1]
        margin = max(margin_nm / self.pixel_nm, 1.0) + 0.5
        return replace(self, mask=depth >= min(margin, np.median(depth[sure])), core=None)

    def pair_shares(self, edges_nm: np.ndarray) -> np.ndarray:
        """The chance that two uniform points are at a distance between each two of the edges."""
        from scipy.fft import irfft2, next_fast_len, rfft2
        from scipy.ndimage import map_coordinates

        shape = [next_fast_len(n + int(edges_nm[-1] / self.pixel_nm) + 2) for n in self.mask.shape]
        overlap = irfft2(np.abs(rfft2(self.mask, shape)) ** 2, shape) / len(self._pixels)
        radii = (edges_nm[1:] + edges_nm[:-1])[:, None] / 2 / self.pixel_nm
        angles = np.linspace(0, np.pi, 32, endpoint=False)
        shifts = [radii * np.sin(angles), radii * np.cos(angles)]
        inside = map_coordinates(overlap, shifts, order=1, mode="grid-wrap").mean(axis=1)
        return np.maximum(inside, 1e-6) * np.pi * np.diff(edges_nm**2) / self.area_nm2

    def border(self) -> tuple[np.ndarray, np.ndarray]:
        """The x and y of the outermost pixels."""
        from scipy.ndimage import binary_erosion

        rim = self.mask & ~binary_erosion(self.mask)
        x, y = np.broadcast_arrays(*self.centres())
        return x[rim], y[rim]
