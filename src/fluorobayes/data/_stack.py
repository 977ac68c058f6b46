"""A series of camera frames."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from fluorobayes.data._base import Data, InputError
from fluorobayes.data._map import Map


@dataclass(frozen=True, eq=False)
class Stack(Data):
    """Frames in camera counts, indexed (frame, y, x); a single image is a stack of one frame.

    `frames` is any array that can be sliced, and is read only as far as it is. Where the file has
    several channels, `channels` holds them all, named by `channel_names`, and `frames` is None
    until one is chosen. `saturation` is the largest count that the camera can give, if stated.
    `open_choices` lists the file's positions or planes, where the first of several was taken.
    """

    KIND: ClassVar[str] = "image"
    NOUN: ClassVar[str] = "an image"

    frames: Any
    pixel_size_nm: float | None = None
    exposure_s: float | None = None
    saturation: float | None = None
    channels: tuple[Any, ...] = ()
    channel_names: tuple[str, ...] = ()
    open_choices: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.frames is not None and self.frames.ndim == 2:
            object.__setattr__(self, "frames", self.frames[None])
        if len(self.shape) != 3:
            raise InputError(
                f"The image has the shape {self.shape}, not (frame, y, x); choose one channel "
                "and plane first."
            )
        if 0 in self.shape:
            raise InputError("The image is empty; choose one that holds pixels.")

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of frames, rows and columns."""
        array = self.channels[0] if self.frames is None else self.frames
        return tuple(int(n) for n in array.shape)

    def split_channels(self) -> list[tuple[str, "Stack"]]:
        """Each channel's name and its own stack; the name is empty if there is only one."""
        if self.frames is not None:
            return [("", self)]
        parts = []
        for name, frames in zip(self.channel_names, self.channels, strict=True):
            source = replace(self.source, reading={**self.source.reading, "channel": name})
            part = replace(self, frames=frames, channels=(), channel_names=(), source=source)
            parts.append((name, part))
        return parts

    def chunks(
        self, frames: range, rows: slice = slice(None), columns: slice = slice(None)
    ) -> Iterator[np.ndarray]:
        """Read the frames of a range in pieces of about two million pixels."""
        if self.frames is None:
            raise InputError(
                f"The image has {len(self.channels)} channels ({', '.join(self.channel_names)}); "
                "choose one with Channel (--channel)."
            )
        step = max(1, 2_000_000 // (self.shape[1] * self.shape[2]))
        for start in range(frames.start, frames.stop, step):
            yield np.asarray(self.frames[start : min(start + step, frames.stop), rows, columns])

    def describe(self) -> dict[str, Any]:
        sizes = {
            "P": len(self.open_choices.get("position", ())),
            "T": self.shape[0],
            "C": len(self.channels) if self.frames is None else 1,
            "Z": len(self.open_choices.get("plane", ())),
        }
        sizes = {axis: size for axis, size in sizes.items() if size > 1}
        return {
            "shape": [*sizes.values(), *self.shape[1:]],
            "axes": "".join(sizes) + "YX",
            "pixel_size_nm": self.pixel_size_nm,
            "exposure_s": self.exposure_s,
        } | ({"channels": list(self.channel_names)} if self.frames is None else {})

    def picture(self) -> Map:
        first = np.asarray((self.channels[0] if self.frames is None else self.frames)[0])
        return Map(first, "first frame", "counts", self.pixel_size_nm, style="gray")


def frames_from_text(text: str | None, count: int) -> range:
    """The zero-based range meant by "3", "1-10" or "5-", which count from 1 and include the end."""
    if text is None or text.strip().lower() in ("", "all"):
        return range(count)
    match = re.fullmatch(r"\s*(\d+)\s*(?:([-–:])\s*(\d*))?\s*", text)
    if re.fullmatch(r"[\d\s]*[-–:][\d\s]*:[\d\s]+", text):
        raise InputError(
            f"Frames (--frames) is '{text}', and takes no step; for every second frame, give "
            "--alternating 2 and --channel 1 or 2."
        )
    if match is None:
        raise InputError(f"Frames (--frames) is '{text}'; give one frame or a range, as 1 or 1-10.")
    first = int(match[1])
    last = int(match[3] or count) if match[2] else first
    if not 1 <= first <= last <= count:
        raise InputError(
            f"Frames (--frames) is '{text}', but the frames run from 1 to {count}; "
            "choose among those."
        )
    return range(first - 1, last)
