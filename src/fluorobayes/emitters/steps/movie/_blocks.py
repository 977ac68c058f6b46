"""A movie as a few mean images: single frames at first, where dyes are short-lived, then more."""

import itertools
import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from fluorobayes.data import Stack
from fluorobayes.emitters._sensor import Sensor

_MOST_PIXELS = 2**25  # of all long blocks together
_FEWEST_LONG, _MOST_LONG = 8, 20


class Blocks(NamedTuple):
    """Each block's frames, and its mean in quanta: NaN where a pixel could not always be read."""

    frames: list[range]
    images: np.ndarray
    saturated: np.ndarray


def read_blocks(stack: Stack, frames: range, sensor: Sensor) -> Generator[None, None, Blocks]:
    """Read the movie once, yielding after each piece."""
    long = min(max(_MOST_PIXELS // math.prod(stack.shape[1:]), _FEWEST_LONG), _MOST_LONG)
    longest, edges = max(8, math.ceil(len(frames) / long)), [0]
    while edges[-1] < len(frames):
        edges.append(edges[-1] + min(max(1, edges[-1] * 2 // 3), longest))
    parts = [frames[first:end] for first, end in itertools.pairwise(edges)]
    images = np.zeros((len(parts), *stack.shape[1:]), np.float32)
    saturated = np.zeros(stack.shape[1:], bool)
    for image, part in zip(images, parts, strict=True):
        total, trusted = np.zeros(image.shape), sensor.usable.copy()
        for raw in stack.chunks(part):
            total += raw.sum(axis=0, dtype=float)
            trusted &= sensor.trusted(raw).all(axis=0)
            yield None
        saturated |= sensor.usable & ~trusted & np.isfinite(total)
        image[:] = np.where(trusted, sensor.quanta(total / len(part)), np.nan)
    return Blocks(parts, images, saturated)
