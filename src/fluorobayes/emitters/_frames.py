"""Read frames once, in chunks, into the few sums that the model needs."""

from collections.abc import Generator
from dataclasses import dataclass, fields

import numpy as np
from scipy import ndimage

from fluorobayes.data import InputError, Region, Stack
from fluorobayes.emitters._compile import kernel

MOST_SATURATED = 0.1  # of a frame's pixels; with more, its background is saturated too
FEWEST_PIXELS = 25  # those of one spot
CONSTANT = "The image is constant, with no spots or noise; choose the raw frames."


@dataclass(frozen=True)
class Frames:
    """Each pixel's mean and variance over time, and the variance of the 3×3 sum around it.

    `usable` is False where a pixel was ever saturated or not a number. `extra` is the variance
    that camera maps give a pixel beyond the usual.
    """

    count: int
    mean: np.ndarray
    variance: np.ndarray
    box_variance: np.ndarray
    usable: np.ndarray
    is_saturated: np.ndarray
    extra: np.ndarray

    @property
    def saturated(self) -> int:
        """How many pixels ever were."""
        return int(self.is_saturated.sum())

    def within(self, part: tuple[slice, slice]) -> "Frames":
        """The sums of a part of the image."""
        images = (getattr(self, image.name)[part].copy() for image in fields(self)[1:])
        return Frames(self.count, *images)


@kernel
def _accumulate(chunk: np.ndarray, first: np.ndarray, sums: np.ndarray) -> None:
    """Add up the differences from the first frame, which keeps the variances exact."""
    height, width = first.shape
    columns = np.zeros(width)
    for frame in chunk:
        for i in range(height):
            for j in range(width):
                value = frame[i, j] - first[i, j]
                sums[0, i, j] += value
                sums[1, i, j] += value * value
                sums[2, i, j] = max(sums[2, i, j], frame[i, j])
            if 0 < i < height - 1:
                for j in range(width):
                    columns[j] = frame[i - 1, j] - first[i - 1, j] + frame[i, j] - first[i, j]
                    columns[j] += frame[i + 1, j] - first[i + 1, j]
                for j in range(1, width - 1):
                    sums[3, i, j] += (columns[j - 1] + columns[j] + columns[j + 1]) ** 2


def read_frames(
    stack: Stack, frames: range, crop: tuple[slice, slice]
) -> Generator[float, None, Frames]:
    """Yield the share that has been read, and return the sums."""
    done = 0
    for raw in stack.chunks(frames, *crop):
        refuse_other_than_counts(raw)
        chunk = np.array(raw, dtype=np.float64, order="C")
        if done == 0:
            first, sums = chunk[0].copy(), np.zeros((4, *chunk.shape[1:]))
            sums[2] = -np.inf
        _accumulate(chunk, first, sums)
        done += len(chunk)
        yield done / len(frames)
    finite = np.isfinite(sums[1])
    if not finite.any():
        raise InputError("Every pixel is NaN in some frame; choose frames that hold camera counts.")
    shift, squares, first = (np.where(finite, a, 0.0) for a in (sums[0] / done, sums[1], first))
    box = np.nan_to_num(sums[3], posinf=0) - done * (9 * ndimage.uniform_filter(shift, 3)) ** 2
    mean = np.where(finite, first + shift, np.median((first + shift)[finite]))
    saturated = finite & (sums[2] >= ceiling_of(sums[2][finite], stack.saturation))
    return Frames(
        done,
        mean,
        np.maximum(squares - done * shift**2, 0) / max(done - 1, 1),
        np.maximum(box, 0) / max(done - 1, 1),
        finite & ~saturated,
        saturated,
        np.zeros(mean.shape),
    )


def mask_of(region: Region | None, shape: tuple[int, ...], pixel_size_nm: float) -> np.ndarray:
    """The pixels of a region, of which there must be some; or all."""
    inside = np.ones(shape, bool) if region is None else region.mask(shape, pixel_size_nm)
    if not inside.any():
        raise InputError("The region holds no pixel of the image; draw it over the image.")
    return inside


def refuse_other_than_counts(raw: np.ndarray) -> None:
    """Raise an `InputError` if the pixels are not plain numbers."""
    if raw.dtype.kind not in "uif":
        raise InputError(f"The pixels are of type {raw.dtype}, not counts; use the raw frames.")


def refuse_unfit(frames: Frames) -> None:
    """Raise an `InputError` if there is nothing to fit."""
    if frames.saturated > MOST_SATURATED * frames.mean.size:
        raise InputError(
            f"The image is saturated in {frames.saturated / frames.mean.size:.0%} of its pixels; "
            "record it with less light or gain, or draw a region that is not saturated."
        )
    if np.ptp(frames.mean[frames.usable]) == 0:
        raise InputError(CONSTANT)
    if frames.usable.sum() < FEWEST_PIXELS or min(frames.mean.shape) < 5:
        raise InputError("The image has under 5×5 usable pixels; choose a larger one.")


def ceiling_of(maxima: np.ndarray, stated: float | None) -> float:
    """The count at which the camera saturates: as stated, or where the maxima pile up."""
    top = float(maxima.max())
    if stated is not None and top >= stated:
        return stated
    if top in (1023, 4095, 16383, 32767, 65535) or (top == 255 and (maxima == top).sum() > 1):
        return top
    # Under noise, far more pixels peak just below the highest value than at it.
    band = max(0.02 * (top - float(maxima.min())), 1.0)
    at_top, below = (maxima == top).sum(), ((maxima >= top - band) & (maxima < top)).sum()
    return top if 5 <= at_top < maxima.size and at_top > 2 * below else np.inf
