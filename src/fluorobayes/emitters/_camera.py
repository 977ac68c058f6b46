"""The camera's gain and offset, from how the variance of a pixel grows with its mean.

A frame's variance is slope · (mean − zero), where slope = excess noise × gain, and `zero` is the
offset less read noise² / slope. Given `zero`, the slope has an inverse gamma posterior.

Pixels whose gains differ by the share `unevenness` add (unevenness · light)² to what a fit leaves
of one frame. So do flaws of the PSF. Left out of the model, that would pass for a higher gain.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from fluorobayes.data import InputError
from fluorobayes.emitters._frames import Frames
from fluorobayes.inference import Concern, caution, note

_FINE = np.outer([1, -2, 1], [1, -2, 1]) / 6  # passes noise, and little of a spot
_FINE_OVERLAP = 3.78  # the sum of the squared correlations of its outputs
# Equally likely values of the unevenness, from an exponential prior. Its mean lies between the
# half per cent of a corrected chip and the few per cent of a raw one.
_UNEVENNESS = -0.02 * np.log((np.arange(16, 0, -1) - 0.5) / 16)


class NoiseSamples(NamedTuple):
    """Pixels' means, and estimates of their variance with so many degrees of freedom each.

    Pixels are grouped by what the fit `expected`: their own mean is not independent of their noise.
    `squared` is the square of the light whose unevenness is in the variance.
    """

    expected: np.ndarray
    level: np.ndarray
    variance: np.ndarray
    squared: np.ndarray
    freedom: float
    overlap: float


def joined(parts: Sequence[NoiseSamples]) -> NoiseSamples:
    """Samples of one kind, as one."""
    expected, level, variance, squared = np.hstack([part[:4] for part in parts])
    return NoiseSamples(expected, level, variance, squared, parts[0].freedom, parts[0].overlap)


@dataclass(frozen=True)
class Camera:
    """The joint posterior of `zero` and the unevenness on a grid, and of the slope.

    That is scale / Gamma(shape). `probability` and `scales` are indexed (zero, unevenness).
    """

    zeros: np.ndarray
    unevenness: np.ndarray
    probability: np.ndarray
    scales: np.ndarray
    shape: float

    @property
    def middle(self) -> tuple[float, float]:
        """The zero at the posterior's median, after the slope that goes with it."""
        index = np.searchsorted(np.cumsum(self.probability.sum(axis=1)), 0.5)
        scale = np.average(self.scales[index], weights=self.probability[index])
        return float(scale / self.shape), float(self.zeros[index])

    @property
    def uneven_variance(self) -> float:
        """The posterior mean of the unevenness squared."""
        return float(self.probability.sum(axis=0) @ self.unevenness**2)

    def draw(self, rng: np.random.Generator, size: int) -> tuple[np.ndarray, np.ndarray]:
        """Draws of the slope and the zero."""
        index = np.searchsorted(np.cumsum(self.probability)[:-1], rng.random(size))
        slopes = self.scales.ravel()[index] / rng.standard_gamma(self.shape, size)
        return slopes, self.zeros[index // len(self.unevenness)]


def noise_over_time(frames: Frames, expected: np.ndarray, usable: np.ndarray) -> NoiseSamples:
    """Samples from each pixel's variance over the frames."""
    mean, variance = frames.mean[usable], (frames.variance - frames.extra)[usable]
    return NoiseSamples(expected[usable], mean, variance, 0 * mean, frames.count - 1.0, 1.0)


def noise_across_pixels(
    frame: np.ndarray, residual: np.ndarray, expected: np.ndarray, usable: np.ndarray
) -> NoiseSamples:
    """Samples from the differences of neighbouring pixels in what a fit leaves of one frame."""
    whole = ndimage.binary_erosion(usable, np.ones((3, 3)))
    fine = ndimage.correlate(residual, _FINE)[whole]
    level = ndimage.correlate(frame, _FINE**2)[whole]
    order = ndimage.correlate(expected, _FINE**2)[whole]
    return NoiseSamples(order, level, fine**2, 0 * level, 1.0, _FINE_OVERLAP)


def fit_camera(
    samples: NoiseSamples, *, offset: float | None = None, slope: float | None = None
) -> Camera:
    """The posterior, with a log-uniform prior on the background's height above `zero`.

    With the `offset` given, that prior is on the read noise instead.
    """
    level, variance, squared, freedom = _binned(samples)
    lowest, noise = level.min(), np.sqrt(variance[:3].mean())
    if offset is None:
        zeros = lowest - np.geomspace(0.02 * noise, max(lowest, 0) + 30 * noise, 2000)
    else:
        zeros = min(offset, lowest - 0.02 * noise) - np.geomspace(1e-4 * noise, 30 * noise, 2000)
    heights, unevenness = level - zeros[:, None, None], np.zeros(1)
    if squared.any():
        rough = _posterior(heights, variance, freedom, slope)
        rough_slope = np.sum(rough[0] * rough[1]) / rough[2]
        heights, unevenness = heights + np.outer(_UNEVENNESS**2, squared / rough_slope), _UNEVENNESS
    return Camera(zeros, unevenness, *_posterior(heights, variance, freedom, slope))


def _posterior(
    heights: np.ndarray, variance: np.ndarray, freedom: np.ndarray, slope: float | None
) -> tuple[np.ndarray, np.ndarray, float]:
    """The probability, scale and shape on a grid, for bins whose variance is slope · height."""
    logs, ratios = np.log(heights), variance / heights
    for _ in range(2):
        shape, scales = freedom.sum() / 2, ratios @ freedom / 2
        log_posterior = -logs @ freedom / 2
        log_posterior -= shape * np.log(scales) if slope is None else scales / slope
        # Bins that scatter about the line by more than their errors are worth less.
        best = np.unravel_index(np.argmax(log_posterior), scales.shape)
        misses = ratios[best] * shape / scales[best] - 1
        freedom = freedom / max(1.0, freedom / 2 @ misses**2 / max(len(variance) - 2, 1))
    probability = np.exp(log_posterior - log_posterior.max())
    return probability / probability.sum(), scales, shape


def camera_warnings(
    samples: NoiseSamples,
    camera: Camera,
    excess_noise: float,
    gain: float | None,
    offset: float | None,
) -> list[Concern]:
    """About a gain or an offset that the noise does not pin, or contradicts."""
    warnings, rng = [], np.random.default_rng(0)
    slopes, zeros = fit_camera(samples).draw(rng, 4000)
    low, middle, high = np.quantile(slopes / excess_noise, [0.001, 0.5, 0.999])
    if gain is None:
        least, most = np.quantile(camera.draw(rng, 4000)[0], [0.025, 0.975])
        if most > 1.6 * least:
            remedy = "Gain (--gain)" if offset is not None else "Offset (--offset)"
            text = f"The photon numbers are rough; give {remedy} if you know it."
            why = "The image has too little contrast to tell the gain from offset and read noise."
            warnings.append(note(text, f"{why} Counts and positions do not depend on the gain."))
    elif not low / 1.3 < gain < high * 1.3:
        inverse = low / 1.5 < 1 / gain < high * 2.5
        hint = "it may be in photons per count" if inverse else "check it and Excess noise"
        text = f"The noise shows a gain of about {middle:.3g}, and not the given {gain:g}: {hint}."
        warnings.append(caution(text, "The photon numbers use the given gain, in counts a photon."))
    if offset is not None:
        lowest = float(np.quantile(samples.level, 0.02))
        noise = float(np.sqrt(np.mean(samples.variance[samples.level <= np.median(samples.level)])))
        too_high = offset > lowest + 0.5 * noise
        if too_high or offset < np.quantile(zeros, 0.001) - 0.5 * noise:
            side = "above the image's background" if too_high else "lower than the noise allows"
            text = f"The given offset of {offset:g} is {side}; leave Offset (--offset) blank."
            why = f"The noise points to about {np.median(zeros):.0f}."
            warnings.append(caution(text, f"{why} The gain and the photon numbers are off."))
    return warnings


def _binned(samples: NoiseSamples) -> np.ndarray:
    """The mean level, variance and squared light, and the freedom, of bins of similar level."""
    every = len(samples.level) // 300_000 + 1
    order = np.argsort(samples.expected[::every])
    level, variance, squared = (column[::every][order] for column in samples[1:4])
    if len(level) < 9 or not variance.any():
        raise InputError(
            "The image has no noise to measure, so it is not raw camera data; use the raw frames."
        )
    # Equal bins for the background, and ever smaller ones for the few bright pixels.
    least = max(3, int(30 * samples.overlap / samples.freedom))
    cuts = {*np.linspace(0, len(level), 12), *(len(level) - np.geomspace(1, len(level), 40))}
    edges = [len(level)]
    for cut in sorted(map(int, cuts), reverse=True):
        if edges[-1] - cut >= least and cut >= least:
            edges.append(cut)
    bins = []
    for start, stop in zip([0, *edges[:0:-1]], edges[::-1], strict=True):
        x, v = level[start:stop], variance[start:stop]
        keep = v <= 60 * max(np.quantile(v, 0.99), v.mean() / 20)  # not cosmic rays
        x, v = x[keep], v[keep]
        if v.mean() > 0:
            # Few photons have heavier tails than a chi-square, and tell less.
            spread = np.mean(np.diff(v) ** 2) / 2 / v.mean() ** 2 if len(v) >= 8 else 0.0
            freedom = len(v) * 2 / max(spread, 2 / samples.freedom) / samples.overlap
            bins.append((x.mean(), v.mean(), squared[start:stop][keep].mean(), freedom))
    return np.array(bins).T
