"""Tell from a few frames whether a movie's spots are steady, bleach or blink."""

from typing import Literal

import numpy as np
from scipy import ndimage

from fluorobayes.data import Stack
from fluorobayes.emitters._spots import peaks, robust_sd

_FEWEST_FRAMES = 20
_SIDE = 256
_CLEAR = 6.0  # standard deviations
_FEWEST_SPOTS = 3


def kind_of_movie(stack: Stack) -> Literal["steady", "bleaching", "blinking"] | None:
    """None if the movie is short or shows too few spots. Only its middle is looked at."""
    count, height, width = stack.shape
    if count < _FEWEST_FRAMES or stack.frames is None:
        return None
    crop = [slice(max(0, (side - _SIDE) // 2), (side + _SIDE) // 2) for side in (height, width)]

    def spots_of(frame: int) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
        image = np.nan_to_num(next(stack.chunks(range(frame, frame + 1), *crop))[0].astype(float))
        # The median takes out hot pixels, which would pass for steady spots.
        image = ndimage.median_filter(image, 2)
        band = ndimage.gaussian_filter(image, 1.0) - ndimage.gaussian_filter(image, 4.0)
        band -= np.median(band)
        fine = robust_sd(image - ndimage.gaussian_filter(image, 1.0))
        return band, peaks(band, _CLEAR * max(min(robust_sd(band), fine), 1e-9))

    # The light may go on a few frames late.
    starts = [spots_of(frame) for frame in (0, 2, min(10, count // 4))]
    lights = np.array([band[found].sum() for band, found in starts])
    first, at_first = starts[int(np.argmax(lights >= 0.5 * lights.max()))]
    later = [spots_of(frame) for frame in (max(count // 8, 12), count // 2 + 4, count - 1)]
    if len(at_first[0]) + sum(len(found[0]) for _, found in later) < _FEWEST_SPOTS:
        return None
    heights = np.concatenate([band[found] for band, found in later])
    were = np.concatenate([first[found] for _, found in later])
    new = heights[were < 0.3 * heights].sum()
    if new > 0.5 * heights.sum() and new > 0.2 * first[at_first].sum():
        return "blinking"
    left = ndimage.maximum_filter(later[-1][0], 3)[at_first].sum()
    return "bleaching" if left < 0.7 * first[at_first].sum() else "steady"
