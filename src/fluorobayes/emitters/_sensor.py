"""The camera, pixel by pixel, learnt from a movie whose spots may blink, bleach or move."""

import math
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from fluorobayes.data import InputError, Stack
from fluorobayes.emitters._camera import Camera, NoiseSamples, camera_warnings, fit_camera, joined
from fluorobayes.emitters._camera_maps import CameraMaps, matched_maps
from fluorobayes.emitters._checks import floor_warning
from fluorobayes.emitters._frames import (
    CONSTANT,
    FEWEST_PIXELS,
    MOST_SATURATED,
    ceiling_of,
    refuse_other_than_counts,
)
from fluorobayes.emitters._pixel_noise import Pair, detail_of, noisy_pixels, samples_of
from fluorobayes.emitters._spots import first_sigma, lone_pixels
from fluorobayes.inference import Concern, note

Crop = tuple[slice, slice]
WHOLE: Crop = (slice(None), slice(None))

_PIXELS_READ = 2_000_000
_FEWEST_PAIRS, _MOST_PAIRS = 8, 100
_FULL_SCALES = (4095, 16383, 65535)
_DARK_SAMPLES = 5000  # the maps' dark level counts for this many samples of the noise


@dataclass(frozen=True, eq=False)
class Sensor:
    """What turns raw counts into *quanta*, whose variance is their mean plus `extra`.

    A quantum is `slope` counts: a photon times the excess noise. Quanta count from `zero`, which
    lies under the offset by the usual read noise, so that a dark pixel holds a few. Hence

        variance of quanta(raw) = expected quanta + extra,    photons = quanta · slope / gain.

    `pattern` and `response` are each pixel's offset and gain against the usual ones, and `dark` is
    the usual offset. `usable` is False for hot, dead and missing pixels. `camera` is the posterior
    of slope and zero given what the user fixed, from `samples`. `warnings` belong in the result.
    """

    slope: float
    zero: float
    dark: float
    pattern: np.ndarray
    response: np.ndarray
    extra: np.ndarray
    usable: np.ndarray
    ceiling: float
    camera: Camera
    samples: NoiseSamples
    given: tuple[float, float | None, float | None]  # the excess noise, gain and offset
    notes: tuple[Concern, ...]
    uneven_variance: float = 0.0  # of the pixels' gains, as far as `response` does not hold it

    @property
    def warnings(self) -> tuple[Concern, ...]:
        """About the maps, bad pixels, and a gain or offset that the noise does not bear out."""
        return (*self.notes, *camera_warnings(self.samples, self.camera, *self.given))

    def refined(self, more: NoiseSamples) -> "Sensor":
        """The sensor after more samples of the noise, as `residual_samples` gives them."""
        samples = joined([self.samples, more])
        seen, camera = _cameras(samples, *self.given)
        slope, zero = seen.middle
        return replace(
            self,
            slope=slope,
            zero=zero,
            dark=zero if self.dark == self.zero else self.dark,
            extra=self.extra * np.float32((self.slope / slope) ** 2),
            camera=camera,
            samples=samples,
            uneven_variance=seen.uneven_variance,
        )

    def evened(self, raw: np.ndarray, crop: Crop = WHOLE) -> np.ndarray:
        """Frames, or their mean, in the counts of a camera whose pixels are all alike."""
        return (raw - self.pattern[crop] - self.dark) / self.response[crop] + self.dark

    def quanta(self, raw: np.ndarray, crop: Crop = WHOLE) -> np.ndarray:
        """Frames, or their mean, in quanta. Raw frames of 16 bits give float32."""
        return (self.evened(raw, crop) - self.zero) / self.slope

    def trusted(self, raw: np.ndarray, crop: Crop = WHOLE) -> np.ndarray:
        """Which values of these frames are from usable pixels, are numbers and not saturated."""
        return self.usable[crop] & _readable(raw, self.ceiling)


def learn_sensor(
    stack: Stack,
    frames: range,
    maps: CameraMaps | None = None,
    *,
    excess_noise: float = 2.0,
    gain: float | None = None,
    offset: float | None = None,
) -> Generator[float, None, Sensor]:
    """Learn the camera from pairs of frames all through a movie, and yield the share that is done.

    `maps` come from `camera_maps_for`. A given `gain` or `offset` narrows `Sensor.camera` and is
    checked; quanta always follow the noise that is seen.
    """
    read = yield from _read_pairs(stack, frames)
    ceiling = _ceiling(read, stack.saturation)
    mean, usable = _mean_image(read, ceiling)
    warnings = floor_warning(read[len(read) // 2])
    if maps is not None:
        maps, of_maps = matched_maps(maps, mean)
        warnings += of_maps
    pattern, response, extra = _flaws(maps, mean.shape)
    usable &= maps is None or maps.valid()
    mean -= pattern
    sigma = first_sigma(np.nan_to_num(np.minimum(read[len(read) // 2][0], np.float64(ceiling))))

    def pairs() -> Iterator[Pair]:
        for raw in read:
            good = usable & _readable(raw, ceiling).all(axis=0)
            values = np.where(good, raw - pattern, mean).astype(np.float32)
            change = (values[0] - values[1]) / math.sqrt(2) if len(raw) == 2 else values[0]
            yield Pair(values.mean(axis=0), change, good)

    details = []
    for pair in pairs():
        details.append(detail_of(pair, sigma))
        yield 0.5 + 0.4 * len(details) / len(read)
    samples = samples_of(details, extra)
    slope, zero = fit_camera(samples).middle
    if len(read[0]) == 2 and (maps is None or maps.variance is None):
        extra = noisy_pixels(pairs(), slope, zero)
        samples = samples_of(details, extra)
    usable &= ~_hot_or_dead(mean - zero, slope, extra, sum(map(len, read)))
    dark, given = None, (excess_noise, gain, offset)
    if maps is not None and _same_level(maps, samples):
        dark, samples = maps.dark, _with_dark(samples, maps)
    elif maps is not None:
        warnings.append(_OTHER_LEVEL)
    seen, camera = _cameras(samples, *given)
    slope, zero = seen.middle
    extra = (extra / (slope * response) ** 2).astype(np.float32)
    if bad := int((~usable).sum()):
        warnings.append(note(f"Hot, dead or missing pixels were left out: {bad}."))
    pixels = pattern, response, extra, usable
    dark = zero if dark is None else dark
    return Sensor(slope, zero, dark, *pixels, ceiling, camera, samples, given, tuple(warnings))


def _cameras(
    samples: NoiseSamples, excess_noise: float, gain: float | None, offset: float | None
) -> tuple[Camera, Camera]:
    """The posterior from the noise that is seen, and that with what the user gave."""
    camera = fit_camera(samples)
    if gain is None and offset is None:
        return camera, camera
    return camera, fit_camera(samples, offset=offset, slope=gain and gain * excess_noise)


_OTHER_LEVEL = note(
    "The camera maps have another offset than the movie, so only their pattern was used."
)


def _read_pairs(stack: Stack, frames: range) -> Generator[float, None, list[np.ndarray]]:
    """Pairs of successive frames that show something; or one frame, where no two differ."""
    wanted = min(max(_PIXELS_READ // math.prod(stack.shape[1:]), _FEWEST_PAIRS), _MOST_PAIRS)
    count = max(1, min(wanted, len(frames) // 2))
    pairs, single = [], None
    for k in range(count):
        pair = np.concatenate(list(stack.chunks(frames[k * len(frames) // count :][:2])))
        refuse_other_than_counts(pair)
        shown = [frame for frame in pair if np.ptp(np.nan_to_num(frame).astype(float)) > 0]
        single = shown[0][None] if shown else single
        if len(shown) == 2 and not np.array_equal(shown[0], shown[1], equal_nan=True):
            pairs.append(pair)
        yield 0.5 * (k + 1) / count
    if single is None:
        raise InputError(CONSTANT)
    return pairs or [single]


def _ceiling(pairs: Sequence[np.ndarray], stated: float | None) -> float:
    """The count at which the camera saturates, or at which it would if these frames do not."""
    maxima = np.max([np.nan_to_num(pair, posinf=0).max(axis=0) for pair in pairs], axis=0)
    seen = ceiling_of(maxima.astype(float), stated)
    if math.isfinite(seen):
        return seen
    return stated or next((full for full in _FULL_SCALES if full > maxima.max()), math.inf)


def _readable(raw: np.ndarray, ceiling: float) -> np.ndarray:
    """A count above the ceiling only shows that it was guessed too low."""
    return (raw != np.float64(ceiling)) & np.isfinite(raw)


def _mean_image(pairs: Sequence[np.ndarray], ceiling: float) -> tuple[np.ndarray, np.ndarray]:
    """Each pixel's mean, and whether it could ever be read."""
    total, times = np.zeros((2, *pairs[0].shape[1:]))
    for pair in pairs:
        good = _readable(pair, ceiling)
        total += np.where(good, pair, 0).sum(axis=0, dtype=float)
        times += good.sum(axis=0)
    usable = times > 0
    if (share := min(np.mean(pair == np.float64(ceiling)) for pair in pairs)) > MOST_SATURATED:
        raise InputError(
            f"The image is saturated in {share:.0%} of its pixels; record it with less light or "
            "gain."
        )
    if usable.sum() < FEWEST_PIXELS or min(usable.shape) < 7:
        raise InputError("The image has under 7×7 usable pixels; choose a larger one.")
    mean = total / np.maximum(times, 1)
    return np.where(usable, mean, np.median(mean[usable])), usable


def _flaws(maps: CameraMaps | None, shape: tuple[int, ...]) -> tuple[np.ndarray, ...]:
    """Each pixel's offset, gain and variance against the usual ones."""
    pattern, response, extra = (np.full(shape, value, np.float32) for value in (0, 1, 0))
    if maps is not None:
        valid = maps.valid()
        pattern[valid] = maps.offset[valid] - maps.dark
        if maps.gain is not None:
            response[valid] = maps.gain[valid] / np.median(maps.gain[valid])
        if maps.variance is not None:
            extra[valid] = np.maximum(maps.variance[valid] - _read_variance(maps), 0)
    return pattern, response, extra


def _hot_or_dead(height: np.ndarray, slope: float, extra: np.ndarray, frames: int) -> np.ndarray:
    """Pixels whose mean height above the zero stands alone, by enough to show in one frame."""
    floor = ndimage.minimum_filter(ndimage.median_filter(height, 3, mode="mirror"), 5)
    sd = np.sqrt((slope * np.maximum(floor, 0.1 * slope) + extra) * (1 / frames + 1 / 4))
    dead = height < np.minimum(floor - 6 * sd, 0.3 * floor)
    return dead | lone_pixels(np.maximum(height - floor, 0), sd)


def _read_variance(maps: CameraMaps) -> float:
    """That of the quieter pixels, so that nearly all others have some `extra`."""
    assert maps.variance is not None
    return float(np.quantile(maps.variance[maps.valid()], 0.25))


def _same_level(maps: CameraMaps, samples: NoiseSamples) -> bool:
    """Whether the maps' offset is one that the movie's noise allows."""
    slopes, zeros = fit_camera(samples).draw(np.random.default_rng(0), 2000)
    lowest = np.quantile(samples.level, 0.1)
    least, most = np.quantile(zeros, 0.001), lowest + math.sqrt(abs(samples.variance.mean()))
    if maps.variance is not None:
        most = min(most, np.quantile(zeros + _read_variance(maps) / slopes, 0.999))
    slack = 0.25 * (lowest - np.median(zeros))
    return bool(least - slack <= maps.dark <= most + slack)


def _with_dark(samples: NoiseSamples, maps: CameraMaps) -> NoiseSamples:
    """The samples, and the noise in the dark, which pins the gain where contrast does not."""
    if maps.variance is None:
        return samples
    level, variance = (np.full(_DARK_SAMPLES, value) for value in (maps.dark, _read_variance(maps)))
    return joined([samples, NoiseSamples(level, level, variance, 0 * level, 1.0, 1.0)])
