"""The part of the image that is analysed, and what the user has fixed in it, in pixels."""

import math
from dataclasses import dataclass

import numpy as np

from fluorobayes.data import InputError, Localizations, Map, Stack
from fluorobayes.emitters._spots import fixed_sigma
from fluorobayes.emitters.steady._settings import EmitterSettings
from fluorobayes.inference import require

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

    @property
    def origin_nm(self) -> tuple[float, float]:
        """The crop's outer corner, (x, y)."""
        return self.crop[1].start * self.pixel_size_nm, self.crop[0].start * self.pixel_size_nm

    @property
    def sigma(self) -> float | None:
        """The PSF width, if it is fixed."""
        return self.settings.psf_sigma_nm and self.settings.psf_sigma_nm / self.pixel_size_nm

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
    from scipy.ndimage import binary_dilation

    size, shape = require(settings, "pixel_size_nm"), stack.shape[1:]
    _check(settings, size)
    counted = np.ones(shape, bool) if settings.region is None else settings.region.mask(shape, size)
    if not counted.any():
        raise InputError("The region holds no pixel of the image; draw it over the image.")
    border = max(_BORDER, math.ceil(4 * (settings.psf_sigma_nm or 0) / size))
    if settings.count is not None:
        border = 0  # an emitter in the border would take one of the given number
    down, across = (np.flatnonzero(counted.any(axis=axis)) for axis in (1, 0))
    top, left = max(0, int(down[0]) - border), max(0, int(across[0]) - border)
    crop = (slice(top, int(down[-1]) + 1 + border), slice(left, int(across[-1]) + 1 + border))
    counted = counted[crop]
    fitted = binary_dilation(counted, np.ones((3, 3)), border) if border else counted
    places = None
    if positions is not None:
        places = np.column_stack([positions.x_nm / size - left, positions.y_nm / size - top])
        places = places[((places > -2) & (places < np.add(counted.shape[::-1], 2))).all(axis=1)]
        if len(places) == 0:
            raise InputError("No known position is in the image; give them in nm from its corner.")
    known = _known_profile(settings, profile, shape)
    known = None if known is None else known[crop]
    return Field(settings, size, crop, counted, fitted, places, known)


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
