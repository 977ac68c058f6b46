"""A table of single-molecule localizations."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from fluorobayes.data._base import Data, InputError
from fluorobayes.data._map import Map
from fluorobayes.data._region import Region

_PICTURE_PIXELS = 2048


@dataclass(frozen=True, eq=False)
class Localizations(Data):
    """One row a localization, in the file's order and about the file's origin.

    `frame` counts from 1. `sd_nm` is the lateral precision as the file states it, which may be
    absurd. `length` is the number of frames that a merged row stands for, and `group` its pick or
    track. `frame_count` is the length of the recording, where the file states it. A table of
    several channels has their `channel_names`, and each row's place among them in `channel_index`.
    A spot's widths, and the background a pixel under it, are only carried to other programs.
    """

    KIND: ClassVar[str] = "localizations"
    NOUN: ClassVar[str] = "a localization table"
    COLUMNS: ClassVar = (
        *("x_nm", "y_nm", "frame", "sd_nm", "z_nm", "sd_z_nm"),
        *("photons", "length", "group"),
        *("background_photons", "sigma_x_nm", "sigma_y_nm"),
    )

    x_nm: np.ndarray
    y_nm: np.ndarray
    frame: np.ndarray | None = None
    sd_nm: np.ndarray | None = None
    z_nm: np.ndarray | None = None
    sd_z_nm: np.ndarray | None = None
    photons: np.ndarray | None = None
    length: np.ndarray | None = None
    group: np.ndarray | None = None
    exposure_s: float | None = None
    frame_count: int | None = None
    pixel_size_nm: float | None = None
    channel_index: np.ndarray | None = None
    channel_names: tuple[str, ...] = ()
    background_photons: np.ndarray | None = None
    sigma_x_nm: np.ndarray | None = None
    sigma_y_nm: np.ndarray | None = None

    def __post_init__(self) -> None:
        for name, values in self.columns().items():
            whole = name in ("frame", "length", "group")
            object.__setattr__(self, name, np.asarray(values, dtype=np.int64 if whole else float))
        if {values.shape for values in self.columns().values()} != {(self.x_nm.size,)}:
            raise InputError("The table's columns differ in length; give one value a row in each.")
        if len(self) == 0:
            raise InputError("The table holds no localizations; choose one that has rows.")
        if not (np.isfinite(self.x_nm).all() and np.isfinite(self.y_nm).all()):
            raise InputError("Some positions are not numbers; remove those rows.")
        if self.frame is not None and self.frame.min() < 1:
            raise InputError("Some frame numbers are below 1; count frames from 1.")

    @classmethod
    def from_columns(cls, columns: Mapping[str, Any], **facts: Any) -> Self:
        """Make a table from those of the columns that have our names."""
        return cls(**{name: columns[name] for name in cls.COLUMNS if name in columns}, **facts)

    @classmethod
    def combine(cls, parts: Sequence[Any]) -> Self | None:
        """The table of a result whose array "recording" has its frames, exposure and pixel size."""
        if len(parts) != 1 or "recording" not in getattr(parts[0], "arrays", ()):
            return None
        frames, exposure_s, pixel_size_nm = map(float, parts[0].arrays["recording"])
        return cls.from_columns(
            parts[0].tables["points"].columns,
            frame_count=int(frames),
            exposure_s=exposure_s if exposure_s > 0 else None,
            pixel_size_nm=pixel_size_nm,
            notes=tuple(text for text in parts[0].concerns if text.weight != "note"),
        )

    def __len__(self) -> int:
        return len(self.x_nm)

    def columns(self) -> dict[str, np.ndarray]:
        """The columns that the table has."""
        return {name: v for name in self.COLUMNS if (v := getattr(self, name)) is not None}

    def to_pandas(self) -> Any:
        """A copy of the columns as a DataFrame."""
        import pandas as pd

        columns = self.columns()
        if self.channel_index is not None:
            columns["channel"] = np.array(self.channel_names)[self.channel_index]
        return pd.DataFrame(columns)

    def take(self, rows: np.ndarray) -> Self:
        """The rows of an index or a mask."""
        columns: dict[str, Any] = {name: values[rows] for name, values in self.columns().items()}
        if self.channel_index is not None:
            columns["channel_index"] = self.channel_index[rows]
        return dataclasses.replace(self, **columns)

    def split_channels(self) -> list[tuple[str, Self]]:
        """Each channel's name and its own table; the name is empty if there is only one."""
        if self.channel_index is None:
            return [("", self)]
        parts = []
        for index in np.unique(self.channel_index):
            name, part = self.channel_names[index], self.take(self.channel_index == index)
            reading = {**self.source.reading, "channel": name}
            source = dataclasses.replace(self.source, reading=reading)
            part = dataclasses.replace(part, channel_index=None, channel_names=(), source=source)
            parts.append((name, part))
        return parts

    def inside(self, region: Region) -> np.ndarray:
        """Which rows lie in a region, which must hold some."""
        inside = region.in_unit("nm", self.pixel_size_nm).contains(self.x_nm, self.y_nm)
        if not inside.any():
            raise InputError("The region holds no localizations; draw it over the data.")
        return inside

    def frames(self) -> np.ndarray:
        """The frame of each row, for an analysis that cannot do without."""
        if self.frame is None:
            raise InputError("The table has no frame column; export it again with frame numbers.")
        return self.frame

    def describe(self) -> dict[str, Any]:
        return {
            "rows": len(self),
            "first_frame": None if self.frame is None else int(self.frame.min()),
            "last_frame": None if self.frame is None else int(self.frame.max()),
            "mean_x_nm": float(self.x_nm.mean()),
            "mean_y_nm": float(self.y_nm.mean()),
            "pixel_size_nm": self.pixel_size_nm,
            "exposure_s": self.exposure_s,
            "frame_count": self.frame_count,
            "columns": list(self.columns()),
        } | ({"channels": list(self.channel_names)} if self.channel_names else {})

    def picture(self) -> Map:
        """The density of all rows, blurred by a pixel."""
        from scipy.ndimage import gaussian_filter

        corner, spans = [], []
        for values in (self.x_nm, self.y_nm):
            # A failed fit far outside the field must not shrink the rest to a dot.
            low, high = np.quantile(values[:: len(self) // 200_000 + 1], [0.001, 0.999])
            low, high = max(values.min(), 2 * low - high), min(values.max(), 2 * high - low)
            corner.append(float(low))
            spans.append(float(high - low))
        across = min(_PICTURE_PIXELS, max(256, 12 * int(np.sqrt(len(self)))))
        pixel = max(max(spans) / across, 0.5)
        x0, y0 = (low - 4 * pixel for low in corner)
        columns, rows = (int(span / pixel) + 9 for span in spans)
        counts = np.zeros(rows * columns, dtype=np.float32)
        for start in range(0, len(self), 2**20):
            x = (self.x_nm[start : start + 2**20] - x0) / pixel
            y = (self.y_nm[start : start + 2**20] - y0) / pixel
            keep = (x >= 0) & (x < columns) & (y >= 0) & (y < rows)
            index = y[keep].astype(np.intp) * columns + x[keep].astype(np.intp)
            counts += np.bincount(index, minlength=counts.size)
        blurred = gaussian_filter(counts.reshape(rows, columns), 1.0, mode="constant")
        return Map(
            blurred * (1000 / pixel) ** 2, "localizations", "per µm²", pixel, (x0, y0), "heat"
        )
