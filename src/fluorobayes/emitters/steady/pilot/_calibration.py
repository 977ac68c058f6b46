"""The camera's noise for a range of frames, whether or not its emitters are steady."""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from fluorobayes.data import Stack
from fluorobayes.emitters._camera import Camera, NoiseSamples, fit_camera, joined
from fluorobayes.emitters._camera_maps import CameraMaps
from fluorobayes.emitters._frames import refuse_unfit
from fluorobayes.emitters._sensor import learn_sensor
from fluorobayes.emitters.steady._field import Field
from fluorobayes.emitters.steady.pilot._rounds import first_fit, noise_samples, tolerant_fit

_ENOUGH_PIXELS = 120_000
_MOST_FRAMES = 16


def noise_of_single_frames(
    stack: Stack, frames: range, field: Field, rng: np.random.Generator
) -> Generator[object, None, NoiseSamples]:
    """Fit a few frames one by one. Over time, blinking would pass for shot noise."""
    count = max(1, min(_MOST_FRAMES, len(frames), _ENOUGH_PIXELS // field.counted.size))
    parts: list[NoiseSamples] = []
    for number in np.linspace(frames.start, frames.stop - 1, count).astype(int):
        single = yield from field.read(stack, range(number, number + 1))
        if np.ptp(single.mean) > 0 or (not parts and number == frames.stop - 1):  # not blank
            refuse_unfit(single)
            fit = yield from tolerant_fit(first_fit(field, single), rng, learn_camera=True)
            parts.append(noise_samples(fit))
    if not parts:
        return (yield from noise_of_single_frames(stack, frames[1:], field, rng))
    return joined(parts)


def with_camera_maps(
    field: Field, stack: Stack, frames: range, maps: CameraMaps | None
) -> Generator[object, None, Field]:
    """The field with each pixel's flaws, and with the maps' offset if the movie has the same."""
    if maps is None:
        return field
    sensor, settings = (yield from learn_sensor(stack, frames, maps)), field.settings
    if settings.offset is None and sensor.dark != sensor.zero:
        settings = replace(settings, offset=sensor.dark)
    return replace(field, settings=settings, sensor=sensor)


def reported_camera(field: Field, samples: NoiseSamples) -> Camera:
    """The camera with what the user has fixed. The fit itself always weighs by the noise seen."""
    settings = field.settings
    slope = settings.gain and settings.gain * settings.excess_noise
    return fit_camera(samples, offset=settings.offset, slope=slope)
