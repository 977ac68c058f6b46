"""Drawn regions."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np

from fluorobayes.data._base import InputError

Ring = tuple[tuple[float, float], ...]


def ellipse_outline(box: np.ndarray) -> np.ndarray:
    """The corners of the ellipse within four corners that are given in order."""
    angle = np.linspace(0, 2 * np.pi, 96, endpoint=False)[:, None]
    one, other = (box[1] - box[0]) / 2, (box[3] - box[0]) / 2
    return box.mean(axis=0) + np.cos(angle) * one + np.sin(angle) * other


@dataclass(frozen=True)
class Region:
    """Named shapes, each a set of closed rings of (x, y) corners; a ring in a ring is a hole.

    Corners are in nanometres, or in pixels from the outer corner of an image's first pixel.
    """

    shapes: tuple[tuple[str, tuple[Ring, ...]], ...]
    unit: Literal["nm", "px"] = "nm"

    @classmethod
    def from_polygons(cls, polygons: Mapping[str, Any], unit: Literal["nm", "px"] = "nm") -> Self:
        """Make a region from a list of rings, each an array of (x, y) rows, under each name."""
        shapes = []
        for name, rings in polygons.items():
            arrays = [np.asarray(ring, dtype=float) for ring in rings]
            if not arrays or not all(
                a.ndim == 2 and a.shape[1] == 2 and len(a) >= 3 and np.isfinite(a).all()
                for a in arrays
            ):
                raise InputError(f"The shape '{name}' encloses no area; draw a closed shape.")
            shapes.append((name, tuple(tuple((x, y) for x, y in a.tolist()) for a in arrays)))
        if not shapes:
            raise InputError("The region holds no closed shape; draw one, or choose no region.")
        return cls(tuple(shapes), unit)

    @classmethod
    def from_labels(cls, labels: np.ndarray) -> Self:
        """Outline each label of an integer image, in pixels, holding exactly its pixel centres."""
        from scipy.ndimage import find_objects
        from skimage.measure import approximate_polygon, find_contours

        values, index = np.unique(labels, return_inverse=True)
        boxes = find_objects(index.reshape(labels.shape) + 1)
        polygons = {}
        for value, box in zip(values, boxes, strict=True):
            if value > 0:
                corner = np.array([box[0].start, box[1].start]) - 0.5
                rings = find_contours(np.pad(labels[box] == value, 1), 0.5)
                polygons[f"label {int(value)}"] = [
                    (approximate_polygon(ring, 1e-6) + corner)[:, ::-1] for ring in rings
                ]
        return cls.from_polygons(polygons, "px")

    @classmethod
    def from_plain(cls, value: Any) -> Self:
        """Read "x0,y0,x1,y1" (nm, or pixels if "px" follows), or what `to_plain` gives."""
        try:
            if isinstance(value, Mapping):
                if value["unit"] not in ("nm", "px"):
                    raise ValueError(value["unit"])
                return cls.from_polygons(value["shapes"], value["unit"])
            text = value.strip().lower()
            x0, y0, x1, y1 = map(float, text.removesuffix("px").removesuffix("nm").split(","))
            corners = [(x0, y0), (x1, y0), (x1, y1), (x0, y1)]
            return cls.from_polygons({"region": [corners]}, "px" if text.endswith("px") else "nm")
        except (ValueError, TypeError, KeyError, AttributeError):
            raise InputError(
                f"The region '{str(value)[:40]}' is not understood; give x0,y0,x1,y1 in nm, the "
                "same followed by px, or a file of labels or shapes."
            ) from None

    def to_plain(self) -> dict[str, Any]:
        """The region in lists and dictionaries, for TOML and JSON."""
        shapes = {name: [[list(p) for p in ring] for ring in rings] for name, rings in self.shapes}
        return {"unit": self.unit, "shapes": shapes}

    def parts(self) -> Iterator[tuple[str, "Region"]]:
        """Each named shape as a region of its own."""
        for shape in self.shapes:
            yield shape[0], Region((shape,), self.unit)

    def in_unit(self, unit: Literal["nm", "px"], pixel_size_nm: float | None = None) -> "Region":
        """The same region in nanometres or in pixels."""
        if unit == self.unit:
            return self
        if pixel_size_nm is None:
            raise InputError(
                f"The region is in {self.unit} and no pixel size is known; give it in {unit}."
            )
        factor = pixel_size_nm if unit == "nm" else 1 / pixel_size_nm
        scaled = {name: [np.array(ring) * factor for ring in rings] for name, rings in self.shapes}
        return Region.from_polygons(scaled, unit)

    def bounds(self) -> tuple[float, float, float, float]:
        """The enclosing rectangle, (x0, y0, x1, y1)."""
        corners = np.concatenate([ring for _, rings in self.shapes for ring in rings])
        (x0, y0), (x1, y1) = corners.min(axis=0), corners.max(axis=0)
        return float(x0), float(y0), float(x1), float(y1)

    def contains(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Which points, in the region's own unit, lie in any of its shapes."""
        from skimage.measure import points_in_poly

        x, y = np.broadcast_arrays(x, y)
        inside = np.zeros(x.shape, dtype=bool)
        for _, part in self.parts():
            x0, y0, x1, y1 = part.bounds()
            near = (x >= x0) & (x <= x1) & (y >= y0) & (y <= y1)
            points = np.column_stack([x[near], y[near]])
            odd = np.zeros(len(points), dtype=bool)
            for ring in part.shapes[0][1]:
                odd ^= points_in_poly(points, np.array(ring))
            inside[near] |= odd
        return inside

    def mask(self, shape: tuple[int, ...], pixel_size_nm: float | None = None) -> np.ndarray:
        """Which pixels of an image of (rows, columns) have their centre in the region."""
        y, x = np.ogrid[: shape[0], : shape[1]]
        return self.in_unit("px", pixel_size_nm).contains(x + 0.5, y + 0.5)
