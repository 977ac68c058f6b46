"""A simulated microscope with the flaws of a real one: rings, uneven light and an sCMOS camera."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import j1

from fluorobayes.data import Source, Stack
from fluorobayes.emitters._camera_maps import CameraMaps
from fluorobayes.emitters._psf import Psf, gaussian_psf, tabulated

_AIRY_PER_SIGMA = 1.373  # Airy's pattern in v = 1.373 r/σ is as wide at half height as a Gaussian
_HALO_SHARE, _HALO_WIDTH = 0.1, 3.0  # scattered light, and its width against the core's
_REACH = 14.0  # in widths of the core: well beyond that of a learnt PSF
_FULL_SCALE = 65535


def ringed_psf(sigma: float) -> Psf:
    """Airy's pattern over a halo, summed over each pixel; `sigma` is the core's width in pixels."""

    def profile(radii: np.ndarray) -> np.ndarray:
        dx, dy = ((a.ravel() - 2) / 5 for a in np.mgrid[:5, :5])
        x, y = radii[:, None] * math.cos(math.pi / 8), radii[:, None] * math.sin(math.pi / 8)
        r = np.hypot(x + dx, y + dy) / sigma + 1e-9
        airy = (j1(_AIRY_PER_SIGMA * r) / r) ** 2 / math.pi
        halo = np.exp(-((r / _HALO_WIDTH) ** 2) / 2) / (2 * math.pi * _HALO_WIDTH**2)
        return ((1 - _HALO_SHARE) * airy + _HALO_SHARE * halo).mean(axis=1)

    return tabulated(profile, sigma, _REACH * sigma)


@dataclass(frozen=True, eq=False)
class Microscope:
    """Optics and a camera, from `simulated_microscope`. `light` is 1 where it is brightest."""

    pixel_size_nm: float
    psf: Psf
    light: np.ndarray
    maps: CameraMaps
    excess_noise: float

    def light_at(self, x_nm: np.ndarray, y_nm: np.ndarray) -> np.ndarray:
        """The illumination at these places."""
        down, across = (
            np.clip(np.asarray(nm) / self.pixel_size_nm, 0, n - 1).astype(int)
            for nm, n in zip((y_nm, x_nm), self.light.shape, strict=True)
        )
        return self.light[down, across]

    def expose(
        self, spots: np.ndarray, background_photons: float | np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """One frame of 16 bits. Spots and background are dimmed where the light is.

        `spots` has rows of (x_nm, y_nm, photons), perhaps with a stretch in x and one in y.
        """
        rows = np.array(spots, dtype=float)
        rows[:, 2] *= self.light_at(rows[:, 0], rows[:, 1])
        rows[:, :2] /= self.pixel_size_nm
        expected = self.psf.image(self.light.shape, rows) + background_photons * self.light
        electrons = rng.poisson(expected).astype(float)
        if (spread := self.excess_noise - 1) > 0:
            electrons = rng.gamma(electrons / spread, spread)
        assert self.maps.variance is not None
        counts = self.maps.offset + self.maps.gain * electrons
        counts += np.sqrt(self.maps.variance) * rng.standard_normal(counts.shape)
        return np.clip(np.rint(counts), 0, _FULL_SCALE).astype(np.uint16)

    def stack(self, frames: np.ndarray, name: str, exposure_s: float | None = None) -> Stack:
        """Exposed frames as a movie that states its pixel size."""
        return Stack(frames, self.pixel_size_nm, exposure_s, source=Source(name))


def simulated_microscope(
    shape: tuple[int, int],
    *,
    pixel_size_nm: float = 100.0,
    psf_sigma_nm: float = 120.0,
    rings: bool = True,
    scmos: bool = True,
    corner_light: float = 0.6,
    seed: int = 0,
) -> Microscope:
    """A microscope whose light falls to about `corner_light` in the corners.

    The sCMOS has a gain of 2.2 and an excess noise of 1. Its pixels differ as measured ones do: by
    2 counts in offset and 2.5 % in gain, with a long tail of read noise, and one in 5000 is hot.
    Without `scmos` it is an EMCCD with a gain of 20 and an excess noise of 2.
    """
    rng, sigma = np.random.default_rng([seed, 1]), psf_sigma_nm / pixel_size_nm
    down, across = (np.linspace(-1, 1, n) for n in shape)
    light = corner_light ** (((down[:, None] - 0.1) ** 2 + (across + 0.15) ** 2) / 2)
    offset, variance, gain = (np.full(shape, value) for value in (100.0, 64.0, 20.0))
    if scmos:
        offset += rng.normal(0, 1.5, shape) + rng.normal(0, 1.3, shape[1])
        offset += (rng.random(shape) < 2e-4) * rng.uniform(100, 1000, shape)
        variance = 4 + np.minimum(4 * rng.pareto(1.3, shape), 2000)
        gain = 2.2 * rng.normal(1, 0.025, shape)
    psf = ringed_psf(sigma) if rings else gaussian_psf(sigma)
    maps = CameraMaps(offset, variance, gain)
    return Microscope(pixel_size_nm, psf, light, maps, 1.0 if scmos else 2.0)
