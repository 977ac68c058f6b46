"""Signs, the same for all TIRF analyses, that an image is not one of single dyes."""

import math

import numpy as np

from fluorobayes.inference import Concern, caution, fault

_WIDEST_NM = 350.0  # a dye that emits at 800 nm is as wide as this under an aperture of 0.5
_ONE_PIXEL = 0.5  # a spot that is narrower lights little but one pixel
_USUAL_PIXELS = 0.55, 5.0
_MANY_AT_FLOOR = 0.25  # of the pixels; more than an empty border would be
_FEWEST_ABOVE = 0.3  # of the pixels that counting photons would put one count above the floor


def is_too_wide(sigma: float, pixel_size_nm: float) -> bool:
    """Whether spots that are `sigma` pixels wide cannot be single dyes."""
    return sigma * pixel_size_nm > _WIDEST_NM


def width_warnings(sigma: float, pixel_size_nm: float) -> list[Concern]:
    """About spots, `sigma` pixels wide, that no single dye would give."""
    if is_too_wide(sigma, pixel_size_nm):
        width = sigma * pixel_size_nm
        text = f"The spots are {width:.0f} nm wide, too wide for single dyes; check Pixel size."
        detail = "A dye in focus gives 100 to 250 nm. A cell or a large bead is cut into many."
        return [fault(text, detail)]
    if _USUAL_PIXELS[0] < sigma < _USUAL_PIXELS[1]:
        return []
    text = f"The spots are {sigma:.2g} pixels wide, unlike single dyes; check the image."
    detail = "Single photons, hot pixels and too much binning give spots of one pixel."
    return [fault(text, detail) if sigma < _ONE_PIXEL else caution(text)]


def floor_warning(frames: np.ndarray) -> list[Concern]:
    """About frames whose noise was cut off from below, so that what is left looks like spots."""
    shown = [frame for frame in frames if np.ptp(np.nan_to_num(frame).astype(float)) > 0]
    if not shown:
        return []
    heights = np.array(shown, float) - np.nanmin(shown)
    at_floor, above = np.mean(heights == 0), np.mean(heights == 1)
    if at_floor < _MANY_AT_FLOOR or above > -_FEWEST_ABOVE * at_floor * math.log(at_floor):
        return []
    text = f"{at_floor:.0%} of the pixels have the lowest value; use raw frames from a camera."
    detail = (
        "A subtracted background, a mask or a confocal detector does that. The noise is then "
        "misjudged, and may be counted as spots."
    )
    return [fault(text, detail)]
