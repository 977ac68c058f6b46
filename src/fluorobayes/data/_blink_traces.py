"""A set of on/off traces."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from fluorobayes.data._base import RASTER_COLUMNS, RASTER_ROWS, Data, InputError, shared_exposure
from fluorobayes.data._map import Map


@dataclass(frozen=True, eq=False)
class BlinkTraces(Data):
    """In which frames each molecule was detected, kept as bursts of consecutive frames.

    Burst i is of `molecule[i]` (from 0), begins in frame `first[i]` (from 1) and lasts `length[i]`
    frames. Bursts are in order and do not touch. `frame_counts` has the length of each trace.
    """

    KIND: ClassVar[str] = "blink_traces"
    NOUN: ClassVar[str] = "a set of on/off traces"

    molecule: np.ndarray
    first: np.ndarray
    length: np.ndarray
    frame_counts: np.ndarray
    exposure_s: float | None = None

    def __post_init__(self) -> None:
        for name in ("molecule", "first", "length", "frame_counts"):
            object.__setattr__(self, name, np.asarray(getattr(self, name), dtype=np.int64))
        if len(self) == 0 or self.frame_counts.min() < 1:
            raise InputError("There are no traces, or one has no frames; give traces of 0 and 1.")

    @classmethod
    def from_detections(
        cls, molecule: np.ndarray, frame: np.ndarray, frame_counts: np.ndarray, **facts: Any
    ) -> Self:
        """Make traces from the molecule and the frame (from 1) of each detection, in any order."""
        stride = int(np.max(frame_counts, initial=0)) + 2
        keys = np.sort(np.asarray(molecule, dtype=np.int64) * stride + frame, kind="stable")
        keys = keys[np.diff(keys, prepend=-2) > 0]
        begins = np.flatnonzero(np.diff(keys, prepend=-2) > 1)
        lengths = np.diff(begins, append=len(keys))
        return cls(keys[begins] // stride, keys[begins] % stride, lengths, frame_counts, **facts)

    @classmethod
    def from_matrix(cls, values: np.ndarray, **facts: Any) -> Self:
        """Make traces from an array of 0 and 1, indexed (molecule, frame).

        A trace shorter than the others may be padded with NaN.
        """
        values = np.atleast_2d(values)
        filled = values == values
        frame_counts = filled.sum(axis=1)
        padding = np.arange(values.shape[1]) >= frame_counts[:, None]
        odd = (values != 0) & (values != 1) & (filled | ~padding)
        if odd.any():
            molecule, frame = np.unravel_index(odd.argmax(), odd.shape)
            value = values[molecule, frame]
            raise InputError(
                f"Trace {molecule + 1} has {f'the value {value:g}' if value == value else 'a gap'} "
                f"in frame {frame + 1}; give traces that hold only 0 (not detected) and 1 "
                "(detected)."
            )
        rows, columns = np.nonzero(values[frame_counts > 0] == 1)
        return cls.from_detections(rows, columns + 1, frame_counts[frame_counts > 0], **facts)

    @classmethod
    def combine(cls, parts: Sequence[Any]) -> Self | None:
        if not all(isinstance(part, cls) for part in parts):
            return None
        exposure_s = shared_exposure(parts)
        before = np.cumsum([0, *map(len, parts)])
        return cls(
            np.concatenate([part.molecule + before[i] for i, part in enumerate(parts)]),
            np.concatenate([part.first for part in parts]),
            np.concatenate([part.length for part in parts]),
            np.concatenate([part.frame_counts for part in parts]),
            exposure_s,
        )

    def __len__(self) -> int:
        return len(self.frame_counts)

    def take(self, chosen: np.ndarray) -> Self:
        """The traces of a mask."""
        kept = chosen[self.molecule]
        molecule = (np.cumsum(chosen) - 1)[self.molecule[kept]]
        return type(self)(
            molecule,
            self.first[kept],
            self.length[kept],
            self.frame_counts[chosen],
            self.exposure_s,
        )

    def detections(self) -> tuple[np.ndarray, np.ndarray]:
        """The molecule and the frame (from 1) of each detection, in order."""
        before = np.cumsum(self.length) - self.length
        frame = np.repeat(self.first - before, self.length) + np.arange(self.length.sum())
        return np.repeat(self.molecule, self.length), frame

    def totals(self) -> np.ndarray:
        """The number of frames in which each molecule was detected."""
        return np.bincount(self.molecule, self.length, len(self)).astype(np.int64)

    def matrix(self) -> np.ndarray:
        """The traces as 0 and 1, indexed (molecule, frame)."""
        values = np.zeros((len(self), self.frame_counts.max()), dtype=np.uint8)
        molecule, frame = self.detections()
        values[molecule, frame - 1] = 1
        return values

    def describe(self) -> dict[str, Any]:
        return {
            "shape": [len(self), int(self.frame_counts.max())],
            "traces": len(self),
            "detections": int(self.length.sum()),
            "exposure_s": self.exposure_s,
        }

    def picture(self) -> Map:
        """The raster: a band a molecule, time to the right, bright where it was detected."""
        frames = int(self.frame_counts.max())
        every = (len(self) - 1) // RASTER_ROWS + 1
        shown = self.take(np.arange(len(self)) % every == 0)
        molecule, frame = shown.detections()
        columns = min(frames, RASTER_COLUMNS)
        raster = np.zeros((len(shown), columns), dtype=np.float32)
        raster[molecule, (frame - 1) * columns // frames] = 1
        raster = np.repeat(raster, min(12, RASTER_ROWS // len(shown)), axis=0)
        return Map(
            np.repeat(raster, RASTER_COLUMNS // columns, axis=1),
            "trace raster",
            "detected",
            style="gray",
            limits=(0.0, 1.0),
            axes=("frame", "molecule"),
            extent=(0.5, frames + 0.5, 0.5, len(self) + 0.5),
        )
