"""One field of view as arrays: its saturation, background, noise and foreground."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from fluorobayes.data import InputError, Stack, ThreeCube, frames_from_text

_DARK_SHARE = 0.04
_MOST_SQUARES = 500_000
"""Enough to tell a variance to a part in 300."""
SIGMA = 2.0
"""The blur, in pixels, under which cells are looked for."""


class BlankError(InputError):
    """Too little of an image can be used."""


@dataclass(frozen=True)
class Field:
    """`images` are counts, indexed (channel, y, x), averaged over `frames`.

    `valid` leaves out what is saturated or not a number. `bits` is 0 but for integer files.
    """

    images: np.ndarray
    valid: np.ndarray
    saturated: np.ndarray
    frames: int
    bits: int
    exposures_s: np.ndarray

    def aligned(self, shifts: np.ndarray) -> Self:
        """The field with each channel moved back by its shift, a row of (y, x) pixels."""
        from scipy.ndimage import shift

        if not shifts.any():
            return self
        images, valid = self.images.copy(), self.valid.copy()
        for channel, by in enumerate(shifts):
            if by.any():
                images[channel] = shift(images[channel], -by, order=1, mode="nearest")
                valid &= shift(self.valid.astype(np.float32), -by, order=1) > 0.999
        return replace(self, images=images, valid=valid)

    def above(self, level: np.ndarray) -> Self:
        """The field less each channel's background."""
        return replace(self, images=self.images - level[:, None, None].astype(np.float32))


class Dark(NamedTuple):
    """The darkest area of a field, for each channel, and the level of its bright parts.

    `is_plateau` says that much of the field is as dark as that.
    """

    level: np.ndarray
    error: np.ndarray
    variance: np.ndarray
    bright: np.ndarray
    is_plateau: bool


def read_fields(cube: ThreeCube, channels: str | None, frames: str | None) -> Iterator[Field]:
    """Read one field after another."""
    for stacks in cube.with_channels(channels).fields:
        yield read_field(stacks, frames_from_text(frames, stacks[0].shape[0]))


def read_field(stacks: tuple[Stack, ...], frames: range) -> Field:
    """The mean of some frames of one field."""
    from scipy.ndimage import maximum_filter

    shape = stacks[0].shape[1:]
    if min(shape) < 4:
        raise InputError(f"The images are {shape[1]}×{shape[0]} pixels; give at least 4×4.")
    images, saturated, bits = np.empty((3, *shape), np.float32), np.zeros(shape, bool), 0
    for image, stack in zip(images, stacks, strict=True):
        total, peak = np.zeros(shape), np.full(shape, -np.inf, np.float32)
        for chunk in stack.chunks(frames):
            bits = 8 * chunk.dtype.itemsize if chunk.dtype.kind in "ui" else 0
            finite = chunk if bits else np.where(np.isfinite(chunk), chunk, np.nan)
            total += finite.sum(axis=0, dtype=float)
            np.fmax(peak, finite.max(axis=0), out=peak)
        image[:] = total / len(frames)
        saturated |= peak >= _ceiling(peak, stack.saturation)
    usable = np.asarray(np.isfinite(images).all(axis=0))
    images[:, ~usable] = 0
    for one, other in ((0, 1), (0, 2), (1, 2)):
        if np.ptp(images[one]) > 0 and np.array_equal(images[one], images[other]):
            names = ThreeCube.CHANNELS
            raise InputError(
                f"{names[one]} and {names[other]} are the same image; give three different ones."
            )
    # Leaving out only the saturated pixels would keep those beside them that noise made dim.
    valid = usable & ~maximum_filter(saturated, 3) if saturated.any() else usable
    if valid.sum() < 16:
        raise BlankError("Nearly every pixel is saturated or blank; give a dimmer exposure.")
    exposures_s = np.array([stack.exposure_s or np.nan for stack in stacks])
    return Field(images, valid, saturated, len(frames), bits, exposures_s)


def _ceiling(peak: np.ndarray, stated: float | None) -> float:
    """The count at which the detector clips: as stated, a full scale, or where values pile up."""
    top = float(peak.max())
    if stated is not None and top >= stated:
        return stated
    if top in (255, 4095, 16383, 65535):
        return top
    if (at_top := np.count_nonzero(peak == top)) < 5:
        return math.inf
    below = peak[(peak > top - 0.05 * (top - peak.min())) & (peak < top)]
    piled = at_top >= len(below) / 2 and len(np.unique(below)) >= 3
    return top if piled else math.inf


def background_from_text(text: str | None) -> np.ndarray | None:
    """The three counts meant by "100" or "100,105,98"."""
    if text is None:
        return None
    try:
        return np.asarray_chkfinite(np.broadcast_to([float(t) for t in text.split(",")], 3))
    except ValueError:
        raise InputError(
            f"Background (--background) is '{text[:40]}'; give one number, or three as 100,105,98."
        ) from None


def grain(images: np.ndarray, mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Second differences, whose variance is that of independent pixels, and their mean counts.

    Both are indexed (channel, square), for the 2×2 squares inside the mask; of a very large image,
    for those in some of its rows.
    """
    inside = mask[:-1, :-1] & mask[1:, :-1] & mask[:-1, 1:] & mask[1:, 1:]
    step = 1 + np.count_nonzero(inside) // _MOST_SQUARES
    upper, lower, inside = images[:, :-1:step], images[:, 1::step], inside[::step]
    falling = (upper[..., :-1] + lower[..., 1:])[:, inside].astype(float)
    rising = (lower[..., :-1] + upper[..., 1:])[:, inside].astype(float)
    return (falling - rising) / 2, (falling + rising) / 4


def darkest(field: Field) -> Dark:
    """Find the darkest blocks by half of their pixels and measure the other half.

    Measuring the pixels that chose the blocks would give the low tail of the noise.
    """
    size = 2 * int(np.clip(min(field.valid.shape) // 24, 1, 4))
    rows, columns = (n // size for n in field.valid.shape)

    def blocks(array: np.ndarray) -> np.ndarray:
        cut = array[..., : rows * size, : columns * size]
        cut = cut.reshape(*array.shape[:-2], rows, size, columns, size).swapaxes(-3, -2)
        return cut.reshape(*array.shape[:-2], rows * columns, size, size)

    whole = blocks(field.valid).all(axis=(1, 2))
    if whole.sum() < 4:
        raise BlankError("Nearly every part is saturated or blank; give a dimmer exposure.")
    values = blocks(field.images)[:, whole]
    white = np.add.outer(np.arange(size), np.arange(size)) % 2 == 0
    halves = values[..., white].mean(axis=-1), values[..., ~white].mean(axis=-1)
    count = max(2, round(_DARK_SHARE * whole.sum()))
    picks = [np.argsort(half.sum(axis=0), kind="stable")[:count] for half in halves]
    levels = np.hstack([halves[1][:, picks[0]], halves[0][:, picks[1]]])
    unseen = np.hstack([values[:, picks[0]][..., ~white], values[:, picks[1]][..., white]])
    variance = unseen.var(axis=-1, ddof=1).mean(axis=1)
    means, level = (halves[0] + halves[1]) / 2, levels.mean(axis=1)
    brightest = np.argsort(halves[0].sum(axis=0), kind="stable")[-max(2, count // 4) :]
    alike = means.sum(axis=0) < level.sum() + 2 * math.sqrt(variance.sum()) / size
    # More blocks do not average away a background that is uneven.
    error = levels.std(axis=1) / math.sqrt(min(2 * count, 8))
    parts = np.array([level, error, variance, halves[1][:, brightest].mean(axis=1)], float)
    return Dark(parts[0], parts[1], parts[2], parts[3], alike.mean() > 0.15)


def smooth(images: np.ndarray, valid: np.ndarray, sigma: float) -> np.ndarray:
    """A Gaussian blur of each image that takes nothing from outside `valid`."""
    from scipy.ndimage import gaussian_filter

    if sigma == 0:
        return images
    weight = gaussian_filter(valid.astype(images.dtype), sigma, mode="constant")
    blurred = gaussian_filter(images * valid, sigma, mode="constant", axes=(-2, -1))
    blurred /= np.maximum(weight, 1e-12)
    return np.asarray(blurred)


def foreground(
    smoothed: np.ndarray, valid: np.ndarray, variance: float, sigma: float, percent: float
) -> np.ndarray:
    """Where a signal, blurred by `sigma`, stands out of an empty pixel's noise and is not dim."""
    noise = math.sqrt(variance / max(1.0, 4 * math.pi * sigma**2))
    clear = valid & (smoothed > 5 * noise)
    if not clear.any():
        return clear
    return np.asarray(clear & (smoothed > percent / 100 * np.quantile(smoothed[clear], 0.98)))


def measure_shift(reference: np.ndarray, moved: np.ndarray) -> np.ndarray:
    """How far (y, x) the second image lies from the first; 0 unless that is clear and matters."""
    from scipy import fft
    from scipy.ndimage import gaussian_laplace
    from scipy.signal.windows import tukey

    if min(reference.shape) < 32:
        return np.zeros(2)
    middle = tuple(slice(max(0, n // 2 - 512), n // 2 + 512) for n in reference.shape)
    pair = [image[middle] - image[middle].mean() for image in (reference, moved)]
    window = np.outer(*(tukey(n, 0.2) for n in pair[0].shape))
    one, other = (gaussian_laplace(image, 2.0, truncate=6.0) * window for image in pair)
    scale = math.sqrt((one**2).sum() * (other**2).sum())
    reach = min(24, min(one.shape) // 6)
    match = fft.irfft2(np.conj(fft.rfft2(one)) * fft.rfft2(other), one.shape)
    match = np.roll(match, (reach, reach), (0, 1))[: 2 * reach + 1, : 2 * reach + 1]
    y, x = np.unravel_index(match.argmax(), match.shape)
    likeness = match[y, x] / scale if scale else 0.0
    if likeness < max(0.4, 30 / math.sqrt(one.size)) or {y, x} & {0, 2 * reach}:
        return np.zeros(2)
    shift = np.array([y - reach, x - reach], dtype=float)
    for axis, (before, at, after) in enumerate((match[y - 1 : y + 2, x], match[y, x - 1 : x + 2])):
        shift[axis] += 0.5 * (before - after) / min(before - 2 * at + after, -1e-300)
    doubt = 15 * math.sqrt(max(0.0, 1 / likeness**2 - 1) / one.size)
    return np.where(np.abs(shift) > max(0.2, 3 * doubt), shift, 0.0)
