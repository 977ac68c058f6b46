"""Simulated TIRF stacks."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from fluorobayes.data import Source, Stack
from fluorobayes.emitters.steady._model import aperture_factor, pixel_shares
from fluorobayes.inference import Sample


def simulate_stack(
    positions_nm: ArrayLike,
    /,
    *,
    shape: tuple[int, int] = (12, 12),
    frames: int = 100,
    pixel_size_nm: float = 100.0,
    psf_sigma_nm: float = 112.0,
    brightness_photons: ArrayLike = 2000.0,
    background_photons: ArrayLike = 100.0,
    gain: float = 51.0,
    excess_noise: float = 2.0,
    offset: float = 0.0,
    read_noise: float = 0.0,
    penetration_nm: float = 79.5,
    numerical_aperture: float = 1.1,
    seed: int = 0,
) -> Stack:
    """Frames of steady emitters at rows of (x, y) or (x, y, z), in float32 camera counts.

    A pixel that expects E photons reads offset + Gamma(E/f, f·gain) + N(0, read_noise²), where f is
    the excess noise. `brightness_photons` is per frame at z = 0, one for all or one an emitter;
    `background_photons` is per pixel and frame, one number or an image. The defaults are table B.1
    of Wallgren's thesis, with its rates in kHz.

    >>> simulate_stack([(400, 500)], frames=5).shape
    (5, 12, 12)
    """
    rows = np.atleast_2d(np.asarray(positions_nm, dtype=float))
    rows = rows if rows.size else np.empty((0, 2))
    depth = rows[:, 2] if rows.shape[1] > 2 else np.zeros(len(rows))
    blur = depth**2 / (4 * aperture_factor(numerical_aperture))
    sigmas = np.sqrt(psf_sigma_nm**2 + blur) / pixel_size_nm
    photons = np.asarray(brightness_photons, dtype=float) * np.exp(-depth / penetration_nm)
    down = pixel_shares(rows[:, 1] / pixel_size_nm, sigmas, shape[0])
    across = pixel_shares(rows[:, 0] / pixel_size_nm, sigmas, shape[1])
    expected = (down * photons[:, None]).T @ across + np.asarray(background_photons, dtype=float)
    rng = np.random.default_rng(seed)
    counts = np.empty((frames, *shape), np.float32)
    for frame in counts:
        frame[:] = offset + rng.gamma(expected / excess_noise, excess_noise * gain)
        if read_noise:
            frame += rng.normal(0, read_noise, shape)
    return Stack(counts, pixel_size_nm, source=Source("simulated TIRF stack"))


def sample_truth() -> tuple[np.ndarray, Callable[[np.ndarray, np.ndarray], np.ndarray]]:
    """The sample's positions, three pairs among them 100 nm apart, and its profile in photons."""
    rng = np.random.default_rng(4)
    cells = np.divmod(rng.choice(36, 27, replace=False), 6)
    places = 650 + 700 * np.column_stack(cells) + rng.uniform(-230, 230, (27, 2))
    angles = rng.uniform(0, np.pi, 3)
    partners = places[:3] + 100 * np.column_stack([np.cos(angles), np.sin(angles)])

    def profile(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return 1500 * np.exp(-((x - 2000) ** 2 + (y - 2600) ** 2) / (2 * 2800**2))

    return np.vstack([places, partners]), profile


def sample() -> Sample:
    """Thirty emitters under uneven illumination, on an EMCCD with a gain of 20."""
    places, profile = sample_truth()
    stack = simulate_stack(
        places,
        shape=(48, 48),
        frames=30,
        brightness_photons=profile(*places.T),
        background_photons=20,
        gain=20,
        offset=100,
        read_noise=8,
    )
    return Sample({"data": replace(stack, frames=np.rint(stack.frames).astype(np.uint16))})
