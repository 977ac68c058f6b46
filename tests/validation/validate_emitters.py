"""`emitters`: on fresh scenes, on a microscope with flaws, and on measured frames."""

from dataclasses import replace
from functools import partial

import numpy as np

import fluorobayes
from fluorobayes.data import InputError
from fluorobayes.emitters import simulate_movie, simulate_stack
from fluorobayes.inference import Estimate
from support.emitters import flawed_field, found, match
from support.localize import bead_movie
from support.movies import OTHER_IMAGES, PMHC, SINGLE_DYES, agreement, measured_movie, worst
from support.validation import Agreeing, Truthful, study


def positions(scene, results, fields):
    """The row of x and y of every emitter that was found."""
    estimates, truths, trusts = [], [], []
    for result, places in zip(results, fields, strict=True):
        true, ours = match(places, found(result), 100)
        reach = np.repeat(1.96 * result.tables["points"]["sd_nm"][ours], 2)
        values = found(result)[ours].ravel()
        estimates += map(Estimate, values, values - reach, values + reach)
        truths += places[true].ravel().tolist()
        trusts += [result.trust] * len(values)
    return Truthful("emitters", scene, "position (nm)", estimates, truths, trusts, absolute=True)


@study
def fresh_fields(runs=24):
    fields = [np.random.default_rng(900 + k).uniform(100, 2300, (6, 2)) for k in range(runs)]
    stacks = [
        simulate_stack(p, shape=(24, 24), frames=10, seed=900 + k) for k, p in enumerate(fields)
    ]
    results = [fluorobayes.analyze("emitters", stack, max_steps=500) for stack in stacks]
    for name, truth in {"count": 6, "gain": 51, "psf_sigma": 112}.items():
        yield Truthful.of("6 Gaussian spots, 10 frames", name, results, truth)
    yield positions("6 Gaussian spots, 10 frames", results, fields)


@study
def flawed_microscope(runs=24):
    made = [flawed_field(900 + k, frames=10) for k in range(runs)]
    for scene, has_maps in (("with camera maps", True), ("without", False)):
        scene = f"20 ringed spots, sCMOS, uneven light; {scene}"
        options = {"excess_noise": 1, "max_steps": 600}
        results = [
            fluorobayes.analyze(
                "emitters", stack, camera_maps=maps if has_maps else None, **options
            )
            for _, stack, maps in made
        ]
        yield Truthful.of(scene, "count", results, 20)
        yield positions(scene, results, [places for places, _, _ in made])


def few_spots_scene(is_bead, seed):
    """One frame of one to three spots that lie apart, with 1000 to 30,000 photons."""
    rng, count = np.random.default_rng(seed), seed % 3 + 1
    places = rng.permutation([(600, 600), (1800, 700), (700, 1800), (1800, 1800)])[:count]
    photons = 1000 * 30 ** rng.random() * rng.lognormal(0, 0.3, count)
    flashes = np.column_stack(
        [np.ones(count), places + rng.uniform(-150, 150, (count, 2)), photons]
    )
    if is_bead:
        return count, bead_movie(flashes, 1, 24, rng)
    return count, simulate_movie(flashes, shape=(24, 24), seed=seed)


@study
def few_spots(runs=24):
    """Too few to learn the PSF from. The rows leave out the results that say so."""
    for scene, is_bead in (("ringed spots", False), ("spots of a bead's PSF", True)):
        made = [few_spots_scene(is_bead, 900 + k) for k in range(runs)]
        done = [(count, run(stack, 300, excess_noise=1)) for count, stack in made]
        kept = [(count, result) for count, result in done if result.trust != "unreliable"]
        scene = f"one frame of 1 to 3 {scene}; without {runs - len(kept)} unreliable runs"
        yield Truthful.of(scene, "count", [r for _, r in kept], [count for count, _ in kept])


def run(stack, max_steps=600, **options):
    return fluorobayes.analyze("emitters", stack, max_steps=max_steps, **options)


@study
def bright_region():
    """The region of a measured frame whose spots have the brightest halos."""
    stack, box = measured_movie(PMHC, 1), (3880, 13460, 13590, 18635)
    whole = run(stack)
    held = int(((found(whole) > box[:2]) & (found(whole) < box[2:])).all(axis=1).sum())
    there = replace(whole, estimates={"count": Estimate(held, held, held)})
    region = run(stack, region=",".join(map(str, box)))
    yield Agreeing.of(PMHC, "count", "the whole's points in a region; region", there, region)


@study
def measured_frames():
    for name in SINGLE_DYES:
        yield worst(agreement(name, measured_movie(name, 1, 128 if name == PMHC else 64), run))


@study
def other_images():
    for name in OTHER_IMAGES:
        stack = measured_movie(name, 1, 48)
        try:
            yield worst(agreement(name, stack, partial(run, max_steps=300)))
        except InputError as error:
            print(f"{name} is refused: {error}")
