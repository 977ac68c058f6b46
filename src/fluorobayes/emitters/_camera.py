"""The camera's gain and offset, from how the variance of a pixel grows with its mean.

A frame's variance is slope · (mean − zero), where slope = excess noise × gain, and `zero` is the
offset less read noise² / slope. Given `zero`, the slope has an inverse gamma posterior.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from fluorobayes.data import InputError
from fluorobayes.emitters._frames import Frames
from fluorobayes.inference import Concern, caution, note

_FINE = np.outer([1, -2, 1], [1, -2, 1]) / 6  # passes noise, and little of a spot
_FINE_OVERLAP = 3.78  # the sum of the squared correlations of its outputs


class NoiseSamples(NamedTuple):
    """Pixels' means, and estimates of their variance with so many degrees of freedom each.

    Pixels are grouped by what the fit `expected`: their own mean is not independent of their noise.
    """

    expected: np.ndarray
    level: np.ndarray
    variance: np.ndarray
    freedom: float
    overlap: float


@dataclass(frozen=True)
class Camera:
    """The joint posterior of `zero` on a grid, and of the slope: scale / Gamma(shape)."""

    zeros: np.ndarray
    probability: np.ndarray
    scales: np.ndarray
    shape: float

    @property
    def middle(self) -> tuple[float, float]:
        """The slope and the zero at the posterior's median."""
        index = np.searchsorted(np.cumsum(self.probability), 0.5)
        return float(self.scales[index] / self.shape), float(self.zeros[index])

    def draw(self, rng: np.random.Generator, size: int) -> tuple[np.ndarray, np.ndarray]:
        """Draws of the slope and the zero."""
        index = np.searchsorted(np.cumsum(self.probability)[:-1], rng.random(size))
        return self.scales[index] / rng.standard_gamma(self.shape, size), self.zeros[index]


def noise_over_time(frames: Frames, expected: np.ndarray, usable: np.ndarray) -> NoiseSamples:
    """Samples from each pixel's variance over the frames."""
    mean, variance = frames.mean[usable], (frames.variance - frames.extra)[usable]
    return NoiseSamples(expected[usable], mean, variance, frames.count - 1.0, 1.0)


def noise_across_pixels(
    frame: np.ndarray, residual: np.ndarray, expected: np.ndarray, usable: np.ndarray
) -> NoiseSamples:
    """Samples from the differences of neighbouring pixels in what a fit leaves of one frame."""
    whole = ndimage.binary_erosion(usable, np.ones((3, 3)))
    fine = ndimage.correlate(residual, _FINE)[whole]
    level = ndimage.correlate(frame, _FINE**2)[whole]
    order = ndimage.correlate(expected, _FINE**2)[whole]
    return NoiseSamples(order, level, fine**2, 1.0, _FINE_OVERLAP)


def fit_camera(
    samples: NoiseSamples, *, offset: float | None = None, slope: float | None = None
) -> Camera:
    """The posterior, with a log-uniform prior on the background's height above `zero`.

    With the `offset` given, that prior is on the read noise instead.
    """
    level, variance, freedom = _binned(samples)
    lowest, noise = level.min(), np.sqrt(variance[:3].mean())
    if offset is None:
        zeros = lowest - np.geomspace(0.02 * noise, max(lowest, 0) + 30 * noise, 2000)
    else:
        zeros = min(offset, lowest - 0.02 * noise) - np.geomspace(1e-4 * noise, 30 * noise, 2000)
    heights = level - zeros[:, None]
    for _ in range(2):
        shape, scales = freedom.sum() / 2, (freedom * variance / heights).sum(axis=1) / 2
        log_posterior = -(freedom * np.log(heights)).sum(axis=1) / 2
        log_posterior -= shape * np.log(scales) if slope is None else scales / slope
        # Bins that scatter about the line by more than their errors are worth less.
        best = np.argmax(log_posterior)
        ratios = variance * shape / (scales[best] * heights[best])
        scatter = np.sum(freedom / 2 * (ratios - 1) ** 2) / max(len(level) - 2, 1)
        freedom = freedom / max(1.0, scatter)
    probability = np.exp(log_posterior - log_posterior.max())
    return Camera(zeros, probability / probability.sum(), scales, shape)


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


def _binned(samples: NoiseSamples) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean level, mean variance and degrees of freedom of bins of similar level."""
    every = len(samples.level) // 300_000 + 1
    order = np.argsort(samples.expected[::every], kind="stable")
    level, variance = samples.level[::every][order], samples.variance[::every][order]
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
            bins.append((x.mean(), v.mean(), freedom))
    level, variance, freedom = np.array(bins).T
    return level, variance, freedom
