"""What the user has measured of each pixel of an sCMOS camera: `--camera-maps`."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, ClassVar, Self

import numpy as np

from fluorobayes.data import Data, InputError, Stack
from fluorobayes.emitters._pixel_noise import FINE_OVERLAP, finest
from fluorobayes.inference import Concern, Input, caution, note

_MOST_MAPS = 3
_FEWEST_DARK_FRAMES = 20  # fewer would add more noise to the offsets than they take away
_FORMS = "give dark frames, or maps of offset, variance and gain, in that order"


@dataclass(frozen=True, eq=False)
class CameraMaps(Data):
    """Each pixel's offset in counts, variance in the dark in counts², and counts per photon."""

    KIND: ClassVar[str] = "image"
    NOUN: ClassVar[str] = "camera maps"

    offset: np.ndarray
    variance: np.ndarray | None = None
    gain: np.ndarray | None = None

    @classmethod
    def combine(cls, parts: Sequence[Any]) -> Self | None:
        """From one to three maps, in one file or one each; or from dark frames."""
        if not all(isinstance(part, Stack) for part in parts):
            return None
        if len({part.shape[1:] for part in parts}) > 1:
            raise InputError(f"The camera maps differ in size; {_FORMS}.")
        stacks = [stack for part in parts for _, stack in part.split_channels()]
        count = sum(stack.shape[0] for stack in stacks)
        chunks = (chunk for stack in stacks for chunk in stack.chunks(range(stack.shape[0])))
        if count <= _MOST_MAPS:
            return cls(*(plane.astype(float) for chunk in chunks for plane in chunk))
        if count < _FEWEST_DARK_FRAMES:
            raise InputError(
                f"{count} images are too many for camera maps and too few for dark frames; give "
                f"at least {_FEWEST_DARK_FRAMES} dark frames, or maps of offset, variance and gain."
            )
        first = next(stacks[0].chunks(range(1)))[0].astype(float)
        sums = np.zeros((2, *first.shape))
        for chunk in chunks:
            apart = chunk - first
            sums += apart.sum(axis=0), (apart**2).sum(axis=0)
        return cls(first + sums[0] / count, (sums[1] - sums[0] ** 2 / count) / (count - 1))

    @property
    def dark(self) -> float:
        """The usual offset."""
        return float(np.median(self.offset[self.valid()]))

    def valid(self) -> np.ndarray:
        """The pixels of which every map gives a possible value."""
        valid = np.isfinite(self.offset)
        if self.variance is not None:
            valid &= np.isfinite(self.variance) & (self.variance >= 0)
        if self.gain is not None:
            valid &= np.isfinite(self.gain) & (self.gain > 0)
        return valid


def camera_maps_for(stack: Stack, given: Stack | CameraMaps | None) -> CameraMaps | None:
    """The maps that the input `CAMERA_MAPS` holds, checked against the movie."""
    maps = CameraMaps.combine([given]) if isinstance(given, Stack) else given
    if maps is None:
        return None
    if maps.offset.shape != stack.shape[1:]:
        (height, width), (_, rows, columns) = maps.offset.shape, stack.shape
        raise InputError(
            f"Camera maps (--camera-maps) has {width}×{height} pixels, and the movie "
            f"{columns}×{rows}; crop the maps to the part of the chip that was recorded."
        )
    if maps.valid().mean() < 0.5:
        raise InputError(
            f"Most pixels of Camera maps (--camera-maps) are negative or not numbers; {_FORMS}."
        )
    return maps


def matched_maps(maps: CameraMaps, mean: np.ndarray) -> tuple[CameraMaps | None, list[Concern]]:
    """The maps, turned until a movie's mean shows their offsets; None if it never does."""
    seen = finest(mean)
    for number, (transposed, down, across) in enumerate(product((False, True), (1, -1), (1, -1))):
        planes = (maps.offset, maps.variance, maps.gain)
        given = [plane.T if transposed else plane for plane in planes if plane is not None]
        trial = CameraMaps(*(plane[::down, ::across] for plane in given))
        if trial.offset.shape == mean.shape:
            pattern = finest(np.where(trial.valid(), trial.offset, trial.dark))
            power = np.sum(pattern**2) + 1e-12
            shown = np.sum(pattern * seen) / power  # 1 if the movie has this pattern, and else 0
            error = np.std(seen - shown * pattern) * np.sqrt(FINE_OVERLAP / power)
            if number == 0 and shown + 3 * error > 0.5:
                return maps, []
            if shown - 3 * error > 0.5:
                return trial, [note("The camera maps were turned or mirrored to match the movie.")]
    text = "The camera maps do not match this movie and were not used; check their order and crop."
    return None, [caution(text, "The movie does not show the pattern of the first, the offset.")]


CAMERA_MAPS = Input(
    "camera_maps",
    "Camera maps",
    "For an sCMOS camera: frames taken in the dark, or maps of each pixel's offset, variance and "
    "gain (counts per photon), in that order. The offset alone will do.",
    (Stack, CameraMaps),
    required=False,
    advanced=True,
)
