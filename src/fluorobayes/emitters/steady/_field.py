"""The part of the image that is analysed, and what the user has fixed in it, in pixels."""

import math
from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from fluorobayes.data import InputError, Localizations, Map, Region, Stack
from fluorobayes.emitters._frames import FEWEST_PIXELS, Frames, mask_of, read_frames
from fluorobayes.emitters._sensor import Sensor
from fluorobayes.emitters._spots import fixed_sigma
from fluorobayes.emitters.steady._settings import EmitterSettings
from fluorobayes.inference import require

_SURROUNDINGS = 160  # pixels across
_BORDER = 6  # pixels around a region that are fitted too, for the light that spills either way


@dataclass(frozen=True)
class Field:
    """A crop of the image. Pixels in `fitted` are used, and emitters in `counted` are reported."""

    settings: EmitterSettings
    pixel_size_nm: float
    crop: tuple[slice, slice]
    counted: np.ndarray
    fitted: np.ndarray
    positions: np.ndarray | None = None
    profile_photons: np.ndarray | None = None
    sensor: Sensor | None = None  # only where there are camera maps

    @property
    def origin_nm(self) -> tuple[float, float]:
        """The crop's outer corner, (x, y)."""
        return self.crop[1].start * self.pixel_size_nm, self.crop[0].start * self.pixel_size_nm

    @property
    def sigma(self) -> float | None:
        """The PSF width, if it is fixed."""
        return fixed_sigma(self.settings.psf_sigma_nm, self.pixel_size_nm)

    def place_in(self, wider: "Field") -> tuple[slice, slice]:
        """Where this crop lies in that of a field around it."""
        top, left = (self.crop[k].start - wider.crop[k].start for k in range(2))
        return slice(top, top + self.counted.shape[0]), slice(left, left + self.counted.shape[1])

    def widened(self, wider: "Field") -> "Field":
        """The pixels of a field around this one, of which only the same are counted."""
        counted = np.zeros(wider.counted.shape, bool)
        counted[self.place_in(wider)] = self.counted
        return replace(wider, settings=self.settings, counted=counted)

    def read(self, stack: Stack, frames: range) -> Generator[float, None, Frames]:
        """The sums of some frames, as a camera whose pixels are all alike would give them."""
        read = yield from read_frames(stack, frames, self.crop)
        if (sensor := self.sensor) is None:
            return read
        squared = sensor.response[self.crop] ** 2
        return replace(
            read,
            mean=sensor.evened(read.mean, self.crop),
            variance=read.variance / squared,
            box_variance=read.box_variance / ndimage.uniform_filter(squared, 3),
            usable=read.usable & sensor.usable[self.crop],
            extra=sensor.extra[self.crop].astype(float) * sensor.slope**2,
        )

    def holds(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Which of these positions are counted."""
        height, width = self.counted.shape
        inside = (x >= 0) & (x < width) & (y >= 0) & (y < height)
        inside[inside] = self.counted[y[inside].astype(int), x[inside].astype(int)]
        return inside

    def map(self, values: np.ndarray, label: str, unit: str, **options: object) -> Map:
        """A map of the crop, at any whole multiple of its resolution."""
        size = self.pixel_size_nm * self.counted.shape[0] / values.shape[0]
        return Map(values, label, unit, size, self.origin_nm, **options)  # type: ignore[arg-type]


def field_of(
    stack: Stack, settings: EmitterSettings, positions: Localizations | None, profile: Stack | None
) -> Field:
    """Check the settings against each other and the image, and crop to the region."""
    size, shape = require(settings, "pixel_size_nm"), stack.shape[1:]
    _check(settings, size)
    counted = mask_of(settings.region, shape, size)
    border = max(_BORDER, math.ceil(4 * (settings.psf_sigma_nm or 0) / size))
    if settings.count is not None:
        border = 0  # an emitter in the border would take one of the given number
    down, across = (np.flatnonzero(counted.any(axis=axis)) for axis in (1, 0))
    top, left = max(0, int(down[0]) - border), max(0, int(across[0]) - border)
    crop = (slice(top, int(down[-1]) + 1 + border), slice(left, int(across[-1]) + 1 + border))
    counted = counted[crop]
    fitted = ndimage.binary_dilation(counted, np.ones((3, 3)), border) if border else counted
    places = None
    if positions is not None:
        places = np.column_stack([positions.x_nm / size - left, positions.y_nm / size - top])
        places = places[((places > -2) & (places < np.add(counted.shape[::-1], 2))).all(axis=1)]
        if len(places) == 0:
            raise InputError("No known position is in the image; give them in nm from its corner.")
    known = _known_profile(settings, profile, shape)
    known = None if known is None else known[crop]
    return Field(settings, size, crop, counted, fitted, places, known)


def surroundings_of(
    field: Field, stack: Stack, positions: Localizations | None, profile: Stack | None
) -> Field:
    """Enough of the image around a region to learn the camera, the PSF and the background from."""
    if field.settings.region is None:
        return field
    ends = []
    for part, pixels in zip(field.crop, stack.shape[1:], strict=True):
        length = min(max(_SURROUNDINGS, part.stop - part.start), pixels)
        start = min(max((part.start + part.stop - length) // 2, 0), pixels - length)
        ends.append((start * field.pixel_size_nm, (start + length) * field.pixel_size_nm))
    (top, bottom), (left, right) = ends
    box = Region.from_plain(f"{left},{top},{right},{bottom}")
    wider = field_of(stack, replace(field.settings, region=box, count=None), positions, profile)
    return replace(wider, sensor=field.sensor)


def refuse_small(usable: np.ndarray) -> None:
    """Raise an `InputError` if a region leaves too few pixels to fit."""
    if usable.sum() < FEWEST_PIXELS:
        raise InputError(f"The region has under {FEWEST_PIXELS} usable pixels; draw a larger one.")


def _check(settings: EmitterSettings, size: float) -> None:
    fixed_sigma(settings.psf_sigma_nm, size)
    if settings.max_depth_nm > 0:
        require(settings, "penetration_nm")
    if settings.background_photons is not None:
        require(settings, "offset")
    if settings.frames_per_block is not None and settings.method == "published":
        raise InputError("The published method does not take blocks of frames; use the fast one.")


def _known_profile(
    settings: EmitterSettings, profile: Stack | None, shape: tuple[int, ...]
) -> np.ndarray | None:
    if profile is None:
        brightness = settings.brightness_photons
        return None if brightness is None else np.full(shape, brightness)
    values = next(profile.chunks(range(1)))[0].astype(float)
    if profile.shape != (1, *shape) or not (np.isfinite(values) & (values > 0)).all():
        raise InputError(
            f"The known profile must be one image of {shape[1]}×{shape[0]} pixels, all above zero; "
            "give the profile.tif of a run on the whole image."
        )
    return values
