"""Where a layer lies in the viewer, and so where the results of its analysis belong.

An analysis works in nanometres from the outer corner of its input's first pixel, however that input
is placed. Matrices act on columns of (y, x, 1).
"""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from napari.layers import Image

from fluorobayes.data import InputError, Map
from fluorobayes.gui.layers._held import held
from fluorobayes.inference import Table

# Calibrations of x and y that differ by less than this are the same one, rounded.
_SQUARE = 0.01


def nm_in(unit: Any) -> float | None:
    """The length of a unit, or None if it is a pixel."""
    return float((1 * unit).to("nm").magnitude) if unit.is_compatible_with("nm") else None


def to_world(layer: Any) -> np.ndarray:
    """From a layer's own coordinates to the viewer's, in the layer's unit."""
    lead = (0.0,) * (layer.ndim - 2)
    corners = ((0, 0), (1, 0), (0, 1))
    origin, *axes = (np.array(layer.data_to_world((*lead, *c)))[-2:] for c in corners)
    return np.vstack([np.column_stack([*(axes - origin), origin]), (0, 0, 1)])


def to_canvas(viewer: Any, layer: Any) -> np.ndarray:
    """The same in the camera's unit, which is the smallest of all layers' if they have lengths."""
    units = viewer.layers.extent.units
    own, common = nm_in(layer.units[-1]), nm_in(units[-1]) if units else None
    return _grid(own / common if own and common else 1.0) @ to_world(layer)


def moved(matrix: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Rows of (y, x), taken through a matrix."""
    return points @ matrix[:2, :2].T + matrix[:2, 2]


def in_nm(layer: Any, points: np.ndarray) -> np.ndarray:
    """Where rows of (y, x) are seen, in a layer whose unit is a length."""
    return moved(to_world(layer), points) * (nm_in(layer.units[-1]) or 1.0)


def stretch_of(matrix: np.ndarray) -> float:
    """The factor by which a matrix lengthens."""
    return float(np.sqrt(abs(np.linalg.det(matrix[:2, :2]))))


def unit_length_nm(layer: Any) -> float | None:
    """How long a step of the layer's own coordinates is, if its unit is a length."""
    matrix, unit = to_world(layer), nm_in(layer.units[-1])
    longest, shortest = np.linalg.svd(matrix[:2, :2], compute_uv=False)
    if unit is not None and longest > shortest * (1 + _SQUARE):
        raise InputError(
            f"The layer is stretched or sheared (a step is {shortest * unit:.4g} nm one way and "
            f"{longest * unit:.4g} nm another); give it the same scale in x and y."
        )
    return unit and float(f"{unit * stretch_of(matrix):.12g}")


def is_moved(layer: Any, other: Any) -> bool:
    """Whether two images with pixels of one size are shown a tenth of a pixel or more apart."""
    one, two = to_world(layer), to_world(other)
    if not np.isclose(stretch_of(one), stretch_of(two)):
        return False
    corners = np.array([(0, 0), layer.data.shape[-2:]])
    return bool(np.abs(moved(one, corners) - moved(two, corners)).max() > 0.1 * stretch_of(one))


def from_part(layer: Any) -> np.ndarray | None:
    """From the nanometres of the map or table that a layer shows, to the layer's coordinates."""
    part = ours.part if (ours := held(layer)) else None
    if isinstance(part, Map) and part.pixel_size_nm and part.axes is None:
        corner = np.array(part.origin_nm[::-1]) / part.pixel_size_nm
        return _grid(1 / part.pixel_size_nm, -0.5 - corner)
    return np.eye(3) if isinstance(part, Table) else None


def enlargement(layer: Any) -> float:
    """The factor by which the user has scaled a layer that shows positions in nanometres."""
    inner, ours = from_part(layer), held(layer)
    if inner is None or ours is None:
        return 1.0
    step = unit_length_nm(layer) or stretch_of(to_world(layer))
    return float(f"{step * stretch_of(inner) / ours.unit_nm:.9g}")


@dataclass(frozen=True, eq=False)
class Frame:
    """From an analysis's nanometres, and from its image's pixels, to the viewer.

    The first frame of a movie is at `time[0]`, and each further one `time[1]` later.
    """

    from_nm: np.ndarray = field(default_factory=lambda: np.eye(3))
    from_pixels: np.ndarray | None = None
    unit: Any = None
    time: tuple[float, float] = (1.0, 1.0)

    @classmethod
    def of(cls, layer: Any, pixel_size_nm: float | None = None) -> Self:
        """The frame of an input. An image is analysed with pixels of `pixel_size_nm`."""
        matrix, unit, ours = to_world(layer), layer.units[-1], held(layer)
        if ours and ours.is_chart:
            return cls()
        is_pixels = isinstance(layer, Image) and not (ours and (ours.density or ours.key))
        if not is_pixels:
            inner = from_part(layer)
            if inner is None:  # points that are not ours are analysed where they are seen
                return cls(_grid(1 / (nm_in(unit) or 1.0)), None, unit)
            return cls(matrix @ inner @ _grid(1 / enlargement(layer)), None, unit)
        time = (1.0, 1.0)
        if layer.ndim == 3:
            first, second = (float(layer.data_to_world((n, 0, 0))[0]) for n in (0, 1))
            time = first, second - first
        size = pixel_size_nm or unit_length_nm(layer) or 1.0
        return cls(matrix @ _grid(1 / size, -0.5), matrix, unit, time)

    def placed(self, ndim: int, *, in_pixels: bool = False, in_time: bool = True) -> dict[str, Any]:
        """The options that put a layer in nanometres, or on the input's pixels, over the input."""
        plane = self.from_pixels if in_pixels else self.from_nm
        if plane is None:
            return {}
        affine = np.eye(ndim + 1)
        affine[-3:, -3:] = plane
        if ndim == 3 and in_time:
            affine[0, [0, 3]] = self.time[1], self.time[0] - self.time[1]
        unit = "nm" if self.unit is None else self.unit
        return {
            "affine": affine,
            "units": ("pixel" if in_time else unit,) * (ndim - 2) + (unit, unit),
        }

    @property
    def unit_nm(self) -> float:
        """How long a nanometre of the analysis is in the viewer."""
        return stretch_of(self.from_nm) * (1.0 if self.unit is None else nm_in(self.unit) or 1.0)


def _grid(step: float, shift: Any = 0.0) -> np.ndarray:
    matrix = np.diag([step, step, 1.0])
    matrix[:2, 2] = shift
    return matrix
