"""Simulated spots that bleach, as traces or as a movie."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fluorobayes.data import IntensityTraces, Source, Stack
from fluorobayes.emitters._microscope import simulated_microscope
from fluorobayes.inference import Sample


def dye_photons(
    dyes: ArrayLike,
    frames: int,
    rng: np.random.Generator,
    brightness_photons: float = 600.0,
    scatter: float = 0.15,
    life_frames: float = 60.0,
    blinks_per_frame: float = 0.01,
    dark_frames: float = 1.5,
) -> np.ndarray:
    """The photons that each spot is expected to give in each frame. Dyes switch at any moment."""
    counts = np.atleast_1d(np.asarray(dyes, dtype=int))
    photons, edges = np.zeros((len(counts), frames)), np.arange(frames + 1)
    for spot in np.repeat(np.arange(len(counts)), counts):
        life = min(rng.exponential(life_frames), frames)
        blinks = np.sort(rng.uniform(0, life, rng.poisson(blinks_per_frame * life)))
        shone = np.concatenate([[0], np.repeat(blinks, 2), [life]])  # the time On, at each switch
        darks = np.append(0, np.cumsum(rng.exponential(dark_frames, len(blinks))))
        on = np.diff(np.interp(edges, shone + np.repeat(darks, 2), shone))
        photons[spot] += on * brightness_photons * rng.lognormal(-(scatter**2) / 2, scatter)
    return photons


def simulate_bleaching_traces(
    dyes: ArrayLike,
    /,
    *,
    frames: int = 400,
    background_photons: float = 0.0,
    noise_photons: float = 40.0,
    excess_noise: float = 1.0,
    seed: int = 0,
    **dye_options: Any,
) -> IntensityTraces:
    """Traces in photons of spots with these numbers of dyes.

    Their variance is `noise_photons`² plus `excess_noise` times the spot's photons. A dye has
    `brightness_photons` (600) a frame, with a log-normal `scatter` (0.15). It bleaches after
    `life_frames` (60) on average, and has `blinks_per_frame` (0.01) of `dark_frames` (1.5) each.

    >>> simulate_bleaching_traces([1, 2, 4], frames=100).values.shape
    (3, 100)
    """
    rng = np.random.default_rng(seed)
    photons = dye_photons(dyes, frames, rng, **dye_options)
    sd = np.sqrt(noise_photons**2 + excess_noise * photons)
    values = rng.normal(photons + background_photons, sd)
    return IntensityTraces(values, source=Source("simulated bleaching traces"))


def simulate_bleaching(
    positions_nm: ArrayLike,
    dyes: ArrayLike,
    /,
    *,
    shape: tuple[int, int] = (64, 64),
    frames: int = 400,
    pixel_size_nm: float = 100.0,
    psf_sigma_nm: float = 120.0,
    background_photons: float = 20.0,
    drift_nm: tuple[float, float] = (0.0, 0.0),
    scmos: bool = True,
    seed: int = 0,
    **dye_options: Any,
) -> Stack:
    """A movie of spots at rows of (x, y) with these numbers of dyes.

    The PSF has rings and a halo, and the light falls to 0.6 in the corners. The camera is an sCMOS
    whose pixels differ, or else an EMCCD. The field moves evenly by `drift_nm` over the movie.
    The options for the dyes are those of `simulate_bleaching_traces`.

    >>> simulate_bleaching([(800, 700)], [2], shape=(16, 16), frames=50).shape
    (50, 16, 16)
    """
    rng, places = np.random.default_rng(seed), np.reshape(positions_nm, (-1, 2))
    microscope = simulated_microscope(
        shape, pixel_size_nm=pixel_size_nm, psf_sigma_nm=psf_sigma_nm, scmos=scmos, seed=seed
    )
    movie = np.empty((frames, *shape), np.uint16)
    for frame, photons in enumerate(dye_photons(dyes, frames, rng, **dye_options).T):
        spots = np.column_stack([places + np.multiply(drift_nm, frame / frames), photons])
        movie[frame] = microscope.expose(spots[photons > 0], background_photons, rng)
    return microscope.stack(movie, "simulated bleaching movie")


def sample() -> Sample:
    """Tetramers of which 70 % of the subunits are labelled, at one complex a square micrometre."""
    rng = np.random.default_rng(2)
    places, dyes = rng.uniform(0, 9600, (92, 2)), rng.binomial(4, 0.7, 92)
    stack = simulate_bleaching(places, dyes, shape=(96, 96), frames=250, life_frames=45)
    settings = {"labelling_efficiency": 0.7, "excess_noise": 1}
    return Sample({"data": replace(stack, exposure_s=0.1)}, settings)
