"""What can be seen in the images without a fit: spots, their width, bad pixels, blinking."""

import numpy as np
from scipy import ndimage, stats

from fluorobayes.data import InputError
from fluorobayes.emitters._frames import Frames

RING = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]]) / 8  # the mean of a pixel's neighbours

_USUAL_SIGMA = 1.2  # in pixels; a start for images that show no spot
_CROSS = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]]) / 4


def robust_sd(values: np.ndarray) -> float:
    """A standard deviation from the lower half of the values, which spots do not reach."""
    low, middle = np.quantile(values, [0.1587, 0.5])
    return float(middle - low)


def peaks(image: np.ndarray, threshold: float) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns of local maxima above a threshold, the highest first."""
    down, across = np.nonzero((image > threshold) & (image == ndimage.maximum_filter(image, 3)))
    order = np.argsort(-image[down, across], kind="stable")
    return down[order], across[order]


def lone_pixels(residual: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """Hot and dead pixels: far off the fit while their neighbours are not, as no PSF can be."""
    around = ndimage.correlate(residual, _CROSS, mode="mirror") * np.sign(residual)
    return (np.abs(residual) > 6 * sd) & (around + sd < 0.2 * np.abs(residual))


def fixed_sigma(psf_sigma_nm: float | None, pixel_size_nm: float) -> float | None:
    """The PSF width that the user gave, in pixels."""
    if psf_sigma_nm is not None and not 0.3 <= psf_sigma_nm / pixel_size_nm <= 10:
        raise InputError(
            f"The PSF width is {psf_sigma_nm / pixel_size_nm:.2g} pixels, outside 0.3 to 10; check "
            "that PSF width (--psf-sigma-nm) and Pixel size are both in nm."
        )
    return psf_sigma_nm and psf_sigma_nm / pixel_size_nm


def first_sigma(image: np.ndarray) -> float:
    """The PSF width in pixels, roughly: the scale at which the brighter spots stand out most."""
    smooth = -ndimage.gaussian_laplace(image, 1.5)
    down, across = (a[:40] for a in peaks(smooth, 6 * robust_sd(smooth)))
    if down.size == 0:
        down, across = (a[:3] for a in peaks(smooth, 0.0))
        if down.size == 0 or min(image.shape) > 24:
            return _USUAL_SIGMA
    bright = smooth[down, across] > 0.25 * np.median(smooth[down, across][:5])
    scales = np.geomspace(0.7, 5, 20)
    offsets = np.arange(-20, 21)
    squared = (offsets[:, None] ** 2 + offsets**2) / (2 * scales[:, None, None] ** 2)
    filters = (1 - squared) * np.exp(-squared) / scales[:, None, None] ** 2
    filters -= filters.mean(axis=(1, 2), keepdims=True)
    padded = np.pad(image, 20, constant_values=np.quantile(image, 0.2))
    patches = [padded[i : i + 41, j : j + 41] for i, j in zip(down, across, strict=True)]
    best = scales[np.argmax(np.tensordot(np.array(patches), filters, ((1, 2), (1, 2))), axis=1)]
    return float(np.quantile(best[bright], 0.3))


def unsteady_spots(frames: Frames) -> tuple[int, int]:
    """How many of the spots blink, bleach or move, and how many spots there are.

    Shot noise is independent between pixels, so a steady spot's 3×3 sum varies as much as its nine
    pixels together. Any change of the spot itself moves them in step, and the sum varies more.
    """
    if frames.count < 2:
        return 0, 0
    whole = ndimage.binary_erosion(frames.usable, np.ones((3, 3)))
    separate = 9 * ndimage.uniform_filter(frames.variance, 3)
    whole &= separate > 1e-9 * separate.max()
    smooth = ndimage.gaussian_filter(frames.mean, 1.0)
    above = smooth - ndimage.grey_opening(smooth, 11)
    if not whole.any():
        return 0, 0
    ratio = np.where(whole, frames.box_variance / np.where(whole, separate, 1), 0)
    noise = np.sqrt(np.median(separate[whole]) / 9 / frames.count)
    spots = peaks(np.where(whole, above, 0), 2.5 * noise)
    dark = whole & (above <= np.quantile(above[whole], 0.3))
    usual = np.clip(ratio[dark].mean(), 1.0, 2.5)  # some cameras blur their noise a little
    freedom, found = frames.count - 1, ratio[spots] / usual
    if found.size == 0:
        return 0, 0
    alone = int(np.sum(found > max(1.3, stats.chi2.isf(1e-4 / found.size, freedom) / freedom)))
    bright = found[: max(5, found.size // 3)]
    total = freedom * bright.size
    if bright.mean() > max(1.2, stats.chi2.isf(1e-5, total) / total):
        return max(alone, int(np.sum(found > 1.3))), found.size
    return alone, found.size
