"""Simulated movies of emitters that flash."""

import numpy as np
from numpy.typing import ArrayLike

from fluorobayes.data import Stack
from fluorobayes.emitters._microscope import simulated_microscope
from fluorobayes.inference import Sample


def simulate_movie(
    flashes: ArrayLike,
    /,
    *,
    shape: tuple[int, int] = (64, 64),
    frames: int | None = None,
    pixel_size_nm: float = 100.0,
    psf_sigma_nm: float = 120.0,
    background_photons: float = 20.0,
    scmos: bool = True,
    exposure_s: float | None = None,
    seed: int = 0,
) -> Stack:
    """A raw movie of `flashes`: rows of (frame from 1, x_nm, y_nm, photons).

    The PSF has Airy's rings and a halo, and the light falls to 0.6 in the corners. The camera is
    an sCMOS whose pixels differ (gain 2.2, excess noise 1), or else an EMCCD (gain 20, excess noise
    2). Two more columns stretch each spot in x and in y, as defocus and astigmatism do.

    >>> simulate_movie([(1, 900, 700, 2000), (3, 400, 500, 2000)], shape=(16, 16)).shape
    (3, 16, 16)
    """
    rows = np.asarray(flashes, dtype=float)
    rows = rows[np.argsort(rows[:, 0], kind="stable")] if rows.size else np.empty((0, 4))
    optics = {"pixel_size_nm": pixel_size_nm, "psf_sigma_nm": psf_sigma_nm}
    microscope = simulated_microscope(shape, rings=True, scmos=scmos, seed=seed, **optics)
    count, rng = frames or int(rows[:, 0].max(initial=1)), np.random.default_rng(seed)
    starts = np.searchsorted(rows[:, 0], np.arange(count + 1) + 1)
    movie = np.empty((count, *shape), np.uint16)
    for k in range(count):
        movie[k] = microscope.expose(rows[starts[k] : starts[k + 1], 1:], background_photons, rng)
    return microscope.stack(movie, "simulated blinking movie", exposure_s)


def blinking_flashes(
    positions_nm: np.ndarray,
    frames: int,
    rng: np.random.Generator,
    *,
    photons: float = 2000.0,
    on_frames: float = 1.5,
    dark_frames: float = 150.0,
    bleach_chance: float = 0.05,
) -> np.ndarray:
    """The flashes of dyes that start dark, switch at any moment, and may bleach as they go dark."""
    rows = []
    for x, y in positions_nm:
        lit, time = np.zeros(frames), rng.exponential(dark_frames)
        while time < frames:
            end = time + rng.exponential(on_frames)
            touched = np.arange(int(time), min(int(end) + 1, frames))
            lit[touched] += np.minimum(touched + 1, end) - np.maximum(touched, time)
            time = np.inf if rng.random() < bleach_chance else end + rng.exponential(dark_frames)
        rows += [(frame + 1, x, y, photons * lit[frame]) for frame in np.flatnonzero(lit)]
    return np.array(rows).reshape(-1, 4)


def sample_truth() -> np.ndarray:
    """The sample's dyes: on a ring 1.6 µm across, and on two lines that close in on each other."""
    angles, along = np.arange(60) * 2 * np.pi / 60, np.linspace(0, 1, 30)[:, None]
    ring = 1600 + 800 * np.column_stack([np.cos(angles), np.sin(angles)])
    lines = [(400, 2600 + 130 * side) + along * (2400, -1900 - 100 * side) for side in (-1, 1)]
    return np.vstack([ring, *lines])


def sample() -> Sample:
    """800 frames of 120 dSTORM dyes, on an sCMOS camera."""
    flashes = blinking_flashes(sample_truth(), 800, np.random.default_rng(0), dark_frames=120)
    movie = simulate_movie(flashes, shape=(32, 32), frames=800, exposure_s=0.02)
    return Sample({"data": movie}, {"excess_noise": 1.0})
