"""`localize`: on fresh scenes, on a measured PSF, and on measured movies."""

import numpy as np

import fluorobayes
from fluorobayes.data import InputError
from fluorobayes.inference import Estimate
from support.localize import bead_movie, scattered, score
from support.movies import OTHER_IMAGES, PAINT, SINGLE_DYES, agreement, measured_movie, worst
from support.validation import Truthful, study


def localize(movie, **options):
    return fluorobayes.analyze("localize", movie, **{"excess_noise": 1} | options)


def positions(scene, runs, within=np.inf):
    """The row of x and y of every flash that was found, with another `within` so many nm."""
    estimates, trusts = [], []
    for flashes, result in runs:
        found = score(flashes, table := result.tables["points"])
        chosen = found.nearest <= within
        errors, reach = found.errors[chosen].ravel(), 1.96 * table["sd_nm"][found.rows[chosen]]
        estimates += map(Estimate, errors, errors - reach.repeat(2), errors + reach.repeat(2))
        trusts += [result.trust] * len(errors)
    quantity = "position (nm)" + f", within {within:g} nm of another" * (within < np.inf)
    return Truthful("localize", scene, quantity, estimates, [0.0] * len(trusts), trusts, True)


def fresh(scene, density, frames, runs, gain=2.2, excess_noise=1, **options):
    made = (scattered(density, frames, 800 + seed, **options) for seed in range(runs))
    done = [(flashes, localize(movie, excess_noise=excess_noise)) for flashes, movie in made]
    results = [result for _, result in done]
    yield Truthful.of(scene, "count", results, [len(flashes) for flashes, _ in done])
    yield Truthful.of(scene, "gain", results, gain)
    yield positions(scene, done)
    if density > 1:
        yield positions(scene, done, 250)


@study
def fresh_movies():
    yield from fresh("rings, sCMOS, 0.2 per µm²", 0.2, 100, 20)
    yield from fresh("rings, sCMOS, 2 per µm²", 2, 20, 20)
    dim = {"photons": 400, "background_photons": 5, "scmos": False}
    yield from fresh("rings, EMCCD, 400 photons", 0.3, 60, 20, gain=20, excess_noise=2, **dim)


@study
def measured_psf():
    rng, done = np.random.default_rng(0), []
    for seed in range(3):
        flashes = scattered(0.2, 100, 750 + seed)[0]
        movie = bead_movie(flashes, 100, 64, rng)
        result = localize(movie)
        # Where the centre of such a spot lies is a convention, so a shift of all is no error.
        flashes[:, 1:3] += np.median(score(flashes, result.tables["points"]).errors, axis=0)
        done.append((flashes, result))
    scene = "a bead's PSF, ±200 nm of focus"
    yield Truthful.of(scene, "count", [r for _, r in done], [len(flashes) for flashes, _ in done])
    yield positions(scene, done)


def of_movie(name, stack):
    """Its halves are the early and the late frames, if there are several."""
    return worst(agreement(name, stack, localize, halves_axis=int(stack.shape[0] == 1)))


@study(quick=True)
def measured_paint():
    yield of_movie(PAINT, measured_movie(PAINT))


@study
def measured_movies():
    for name in SINGLE_DYES:
        if name != PAINT:
            yield of_movie(name, measured_movie(name, 100))


@study
def other_images():
    for name in OTHER_IMAGES:
        try:
            yield of_movie(name, measured_movie(name, 10, 64))
        except InputError as error:
            print(f"{name} is refused: {error}")
