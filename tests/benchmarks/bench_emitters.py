"""Accuracy and speed of `emitters`: python tests/benchmarks/bench_emitters.py [STUDY...]"""

import resource
import sys
import tempfile
import time
from pathlib import Path

import bench_steps
import numpy as np
import tifffile

import fluorobayes
from fluorobayes.emitters import simulate_stack
from fluorobayes.emitters.steady._field import field_of
from fluorobayes.emitters.steady._run import _prepare
from fluorobayes.emitters.steady._settings import EmitterSettings
from fluorobayes.inference import diagnose, finish
from support.benchmark import Case
from support.emitters import found, jaccard, match, paired_field, random_places, thesis_field
from support.localize import scattered

DEPTH = {"max_depth_nm": 10, "penetration_nm": 79.5, "numerical_aperture": 1.1}
KNOWN = {"psf_sigma_nm": 112, "offset": 0, "background_photons": 100, **DEPTH}


def timed(stack, **options):
    start = time.perf_counter()
    result = fluorobayes.analyze("emitters", stack, **options)
    return result, time.perf_counter() - start


def diagonal(count, spacing):
    along = 600 + (np.arange(count) - (count - 1) / 2) * spacing / np.sqrt(2)
    return np.column_stack([along, along, 10.0 * (np.arange(count) % 2)])


def errors(places, result):
    true, ours = match(places, found(result), 100)
    return np.hypot(*(found(result)[ours] - places[true, :2]).T)


def thesis():
    """Table B.1 with the profile and gain known, as in figure 3.5; there 16 gave 13 to 16."""
    for name, make in {
        "4 isolated": lambda seed: diagonal(4, 500),
        "8 random": lambda seed: random_places(8, seed),
        "16 random": lambda seed: random_places(16, seed),
    }.items():
        for method in ("fast", "published"):
            counts, distances, converged = [], [], 0
            for seed in range(5):
                stack, profile = thesis_field(places := make(seed), seed)
                options = {"profile": profile, "gain": 51, "max_steps": 1000, **KNOWN}
                result, _ = timed(stack, method=method, seed=seed, **options)
                counts.append("{1}–{2}".format(*result.estimates["count"].texts()))
                distances.extend(errors(places, result))
                converged += result.converged
            print(f"{name:11}{method:10} counts {' '.join(counts)}; median error "
                  f"{np.median(distances):.1f} nm; {converged} of 5 converged")  # fmt: skip


def mixing(stack, places, seconds, **options):
    """Diagnostics of the count and of each coordinate, from two chains of so many CPU seconds."""
    field = field_of(stack, EmitterSettings(pixel_size_nm=100, **options), None, None)
    sampler, chains = finish(_prepare(stack, range(stack.shape[0]), field, field, 0))[0], []
    for chain in range(2):
        rng, draws = np.random.default_rng(chain), []
        state, start = sampler.init(rng, chain), time.process_time()
        while (spent := time.process_time() - start) < seconds:
            count = sampler.step(state, rng, spent < seconds / 4)["count"]
            if spent > seconds / 4:
                here = sampler.snapshot(state)[:, :2] * 100
                nearest = np.hypot(*(here[:, None] - places[:, :2]).T).argmin(axis=1)
                draws.append([count, *here[nearest].ravel()])
        chains.append(draws)
    draws = np.array([draws[: min(map(len, chains))] for draws in chains])
    rest = [diagnose(draws[..., k]) for k in range(1, draws.shape[2])]
    return diagnose(draws[..., 0], whole=True), rest


def speed(seconds=3.0):
    """Count, positions, profile and gain together, as in figures 3.6 and B.1."""
    timed(thesis_field(diagonal(4, 500), 0)[0], max_steps=20)
    timed(thesis_field(diagonal(4, 500), 0)[0], max_steps=20, method="published")
    for name, places, frames in (
        ("4 isolated", diagonal(4, 500), 100),
        ("7 in a row", diagonal(7, 250), 100),
        ("8 random, 5 frames", random_places(8, 0), 5),
    ):
        stack = thesis_field(places, 0, frames=frames)[0]
        for method, options in (("fast", DEPTH), ("published", KNOWN)):
            count, rest = mixing(stack, places, seconds, method=method, **options)
            rates = np.array([d.ess for d in (count, *rest)]) / (2 * seconds)
            print(f"{name}, {method}: effective samples a CPU second of the count "
                  f"{'(certain)' if count.certain else f'{rates[0]:.1f}'}, of positions "
                  f"{np.median(rates[1:]):.1f} (the slowest {rates[1:].min():.1f}, R-hat "
                  f"{max(d.rhat for d in rest):.2f})")  # fmt: skip
        start = time.process_time()
        result = fluorobayes.analyze("emitters", stack, max_steps=2000, **DEPTH)
        print(f"  a whole run of ours: {time.process_time() - start:.1f} CPU seconds, converged "
              f"{result.converged}, count {result.estimates['count']}")  # fmt: skip


def crowded():
    """4 emitters per µm², 30 % of them in pairs 60 nm apart, with nothing known."""
    for seed in range(5):
        places, stack = paired_field(seed, pixels=64)
        result, seconds = timed(stack, max_steps=1500)
        print(f"{len(places)} emitters: count {result.estimates['count']}, Jaccard "
              f"{jaccard(places, found(result), 25):.3f}, gain error "
              f"{result.estimates['gain'].value / 51 - 1:+.1%}, converged {result.converged}, "
              f"{seconds:.0f} s")  # fmt: skip


def write_large(path):
    """512×512 pixels, 1000 frames and 2000 emitters, written a frame at a time."""
    rng = np.random.default_rng(0)
    places = rng.uniform(0, 51_200, (2000, 2))
    photons = 600 * np.exp(-np.sum((places - 25_600) ** 2, axis=1) / (2 * 25_000**2))
    exact = {"frames": 1, "gain": 1, "excess_noise": 1e-9, "background_photons": 20}
    mean = simulate_stack(places, shape=(512, 512), brightness_photons=photons, **exact).frames[0]
    frames = (np.rint(100 + rng.gamma(mean / 2, 40)).astype(np.uint16) for _ in range(1000))
    tifffile.imwrite(path, frames, shape=(1000, 512, 512), dtype=np.uint16)
    return places


def large():
    """The large field from its file: time, memory, first picture, and the longest wait to stop."""
    timed(simulate_stack([[600, 600]]), max_steps=20)
    with tempfile.TemporaryDirectory() as folder:
        places = write_large(path := Path(folder) / "large.tif")
        times = [time.perf_counter()]
        for result in fluorobayes.stream("emitters", path, pixel_size_nm=100):  # noqa: B007
            times.append(time.perf_counter())
    gaps = np.diff(times)
    print(f"{times[-1] - times[0]:.0f} s, {resource.getrusage(0).ru_maxrss / 1024:.0f} MB; first "
          f"picture {gaps[0]:.2f} s; longest between yields {gaps[:-1].max():.2f} s; "
          f"Jaccard at 25 nm {jaccard(places, found(result), 25):.3f}; converged "
          f"{result.converged}; {result.headline}", *result.warnings)  # fmt: skip


def picasso(stack):
    """The spots that Picasso finds in the mean image, down to a fifth of the usual gradient."""
    from picasso.localize import identify_in_image

    image = np.pad(stack.frames.mean(axis=0), 3, mode="edge")  # it passes over the border
    gradients = identify_in_image(image, 0.0, 5)[2]
    usual = np.median(gradients[gradients > 0.2 * gradients.max()])
    return {"count": int(np.sum(gradients > 0.2 * usual))}


def _case(scale):
    side = round(24 * scale**0.5)
    places, stack = paired_field(0, pixels=side, density=1.5, share=0, frames=20)
    baselines = {"published": {"method": "published", "max_steps": 4000}} if scale == 1 else {}
    return Case(stack, {}, {"count": len(places), "gain": 51}, baselines | {"Picasso": picasso})


def _localize_case(scale):
    flashes, movie = scattered(0.5, round(300 * scale), 0, side=128)
    return Case(movie, {"excess_noise": 1}, {"count": len(flashes)})


CASES = {"steps": bench_steps.case, "emitters": _case, "localize": _localize_case}

if __name__ == "__main__":
    studies = {f.__name__: f for f in (thesis, speed, crowded, large)}
    for study in sys.argv[1:] or studies:
        print(f"\n{study}: {studies[study].__doc__}", flush=True)
        studies[study]()
