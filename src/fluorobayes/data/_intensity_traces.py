"""The brightness of spots over time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from fluorobayes.data._base import RASTER_COLUMNS, RASTER_ROWS, Data, InputError, shared_exposure
from fluorobayes.data._map import Map


@dataclass(frozen=True, eq=False)
class IntensityTraces(Data):
    """Intensities in any unit, indexed (spot, frame), with or without their background.

    NaN marks a frame without a value, as after the end of a shorter trace.
    """

    KIND: ClassVar[str] = "intensity_traces"
    NOUN: ClassVar[str] = "a set of intensity traces"

    values: np.ndarray
    exposure_s: float | None = None

    def __post_init__(self) -> None:
        values = np.atleast_2d(np.asarray(self.values, dtype=float))
        if values.ndim != 2 or not np.isfinite(values).any():
            raise InputError("There are no intensities; give a matrix with a trace in each row.")
        object.__setattr__(self, "values", np.where(np.isfinite(values), values, np.nan))

    def __len__(self) -> int:
        return len(self.values)

    @classmethod
    def combine(cls, parts: Sequence[Any]) -> Self | None:
        """The traces of several files, in their order."""
        if not all(isinstance(part, cls) for part in parts):
            return None
        exposure_s = shared_exposure(parts)
        frames = max(part.values.shape[1] for part in parts)
        padded = [
            np.pad(
                part.values, ((0, 0), (0, frames - part.values.shape[1])), constant_values=np.nan
            )
            for part in parts
        ]
        return cls(np.vstack(padded), exposure_s)

    def describe(self) -> dict[str, Any]:
        return {
            "shape": list(self.values.shape),
            "traces": len(self),
            "exposure_s": self.exposure_s,
        }

    def picture(self) -> Map:
        """The raster: a band a spot, time to the right."""
        frames = self.values.shape[1]
        rows = np.arange(RASTER_ROWS) * len(self) // RASTER_ROWS
        columns = np.arange(RASTER_COLUMNS) * frames // RASTER_COLUMNS
        return Map(
            self.values[np.ix_(rows, columns)],
            "intensity traces",
            "intensity",
            style="gray",
            axes=("frame", "spot"),
            extent=(0.5, frames + 0.5, 0.5, len(self) + 0.5),
        )
