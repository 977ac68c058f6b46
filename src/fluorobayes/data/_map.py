"""A calibrated picture."""

from dataclasses import dataclass
from typing import Literal

import numpy as np


@dataclass(frozen=True, eq=False)
class Map:
    """An array of values indexed (y, x), NaN where there is none.

    One that changes in time is indexed (block, y, x): each block stands for `frames_per_block`
    frames of the input, and the first begins at `first_frame`.

    `origin_nm` is (x, y) of the first pixel's outer corner. With no `pixel_size_nm`, the map lies
    on the input's own pixels and `origin_nm` counts those. A map that is not spatial (time against
    distance, say) gives `axes`, the labels of x and y, and `extent`, their ranges (x0, x1, y0, y1).

    `style` is "heat" for a density that is transparent at zero, "field" for a smooth quantity,
    "signed" for one about zero, and "gray" for an image. `limits` fix the colour scale.

    A density of positions is drawn afresh for each zoom. Its `cloud` names one of the result's
    `arrays` whose rows are the x, y and sd (in nm) and the weight of the Gaussians that it is the
    sum of: the molecules of n draws, say, each with a weight of 1/n.
    """

    values: np.ndarray
    label: str
    unit: str = ""
    pixel_size_nm: float | None = None
    origin_nm: tuple[float, float] = (0.0, 0.0)
    style: Literal["heat", "field", "signed", "gray"] = "field"
    visible: bool = True
    limits: tuple[float, float] | None = None
    axes: tuple[str, str] | None = None
    extent: tuple[float, float, float, float] | None = None
    first_frame: int = 1
    frames_per_block: int = 1
    cloud: str = ""

    def __post_init__(self) -> None:
        values = np.asarray(self.values, dtype=np.float32)
        if values.ndim not in (2, 3) or values.size == 0:
            raise ValueError(f"a map needs a 2D or 3D array, not one of shape {values.shape}")
        object.__setattr__(self, "values", values)

    @property
    def still(self) -> np.ndarray:
        """The values for a figure: of a map that changes in time, its last block."""
        return self.values if self.values.ndim == 2 else self.values[-1]

    @property
    def colormap(self) -> str:
        """The name of the style's colour map in matplotlib."""
        names = {"heat": "inferno", "field": "viridis", "signed": "RdBu_r", "gray": "gray"}
        return names[self.style]

    def contrast_limits(self) -> tuple[float, float]:
        """A colour scale that a few extreme pixels do not decide."""
        if self.limits is not None:
            return self.limits
        # An odd stride does not fall in step with an even row length.
        values = self.values.ravel()[:: (self.values.size // 500_000) | 1]
        values = values[np.isfinite(values)]
        if self.style == "heat":
            values = values[values > 0]
        if values.size == 0:
            return 0.0, 1.0
        if self.style == "heat":
            # Half of the mass lies in pixels brighter than this.
            ordered = np.sort(values)
            mass = np.cumsum(ordered, dtype=np.float64)
            half = float(ordered[np.searchsorted(mass, mass[-1] / 2)])
            # A few beads may hold that half, and must not leave all else in the dark.
            lit = ordered[np.searchsorted(ordered, half / 10_000) :]
            return 0.0, min(2 * half, 2 * float(lit[int(0.99 * len(lit))]), float(lit[-1]))
        if self.style == "signed":
            reach = float(np.quantile(np.abs(values), 0.999)) or 1.0
            return -reach, reach
        low, high = (float(q) for q in np.quantile(values, [0.001, 0.999]))
        if high <= low:
            high = max(float(values.max()), low + max(abs(low) * 0.01, 1e-6))
        return low, high
