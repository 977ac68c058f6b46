"""Speed and accuracy of the FRET analyses. Times are seconds of CPU, summed over the threads.

PYTHONPATH=tests python tests/benchmarks/bench_fret.py [STUDY...]
"""

import sys
import time

import numpy as np
from arviz_stats.base import array_stats

import fluorobayes
from fluorobayes.fret import _model, simulate_cells, simulate_pattern
from support import MEASURED
from support.benchmark import Case
from support.fret import FACTORS, MEMBRANE, NOISE, calibrate, controls, covers, cube_of, images


def _square(side, scale):
    return (round(side * scale**0.5),) * 2


def _calibration_case(scale):
    return Case(None, controls(shape=(512, 512), fields=round(3 * scale)), FACTORS)


def _map_case(scale):
    data = simulate_cells(donors=2, shape=_square(1024, scale), cells=16)
    truth = {"donor_efficiency": 0.15, "acceptor_efficiency": 0.3}
    return Case(data, {"calibration": calibrate(**controls(shape=(256, 256)))}, truth)


def _pattern_case(scale):
    simulated = simulate_pattern(shape=_square(20, scale), seed=1)
    baselines = {"published": {"method": "published"}}
    return Case(simulated.images, MEMBRANE | NOISE, simulated.truth, baselines)


CASES = {
    "fret-calibration": _calibration_case,
    "fret-map": _map_case,
    "fret-pattern": _pattern_case,
}


def _timed(analysis, data=None, **options):
    start = time.process_time()
    result = fluorobayes.analyze(analysis, data, **options)
    return result, time.process_time() - start


def _pattern(simulated, **options):
    return _timed("fret-pattern", simulated.images, **MEMBRANE | options)


def speed():
    """Effective samples a second against the published sampler; and a map."""
    _pattern(simulate_pattern(shape=(6, 6)), max_steps=20)
    sparse = {"donor_density": 50, "acceptor_density": 50, "donor_brightness": 200}
    scenes = {
        "500 /µm², M_D 20": ({}, {}, 1000),
        "500 /µm², M_D 20, noise unknown": ({}, dict.fromkeys(NOISE), 2000),
        "500 /µm², M_D unknown": ({}, {"donor_brightness": None}, 2000),
        "50 /µm², M_D 200": (sparse, {"donor_brightness": 200}, 2500),
    }
    print("half paired, 20×20 pixels: proximity_ratio, ESS a second, and their ratio")
    for name, (scene, stated, steps) in scenes.items():
        simulated, rates = simulate_pattern(seed=1, **scene), []
        print(f"  {name}: truth {simulated.truth['proximity_ratio']:.2f}")
        for how in ({"method": "published"}, {"prior": "poisson"}, {}):
            result, seconds = _pattern(simulated, max_steps=steps, **NOISE | stated | how)
            ess = float(array_stats.ess(result.draws["proximity_ratio"], method="bulk"))
            rates.append(ess / seconds)
            label = next(iter(how.values()), "default")
            ratio = result.estimates["proximity_ratio"]
            print(
                f"    {label:10}{ratio!s:30}{rates[-1]:7.1f} /s {rates[-1] / rates[0]:6.1f}×",
                f"(ESS {ess:.0f})",
            )
    calibration, data = calibrate(**controls()), simulate_cells(shape=(512, 512), cells=16)
    print(f"a 512×512 map: {_timed('fret-map', data, calibration=calibration)[1]:.2f} s")


def area():
    """Time to convergence against area, with the noise inferred."""
    _pattern(simulate_pattern(shape=(6, 6)), max_steps=20)
    for side in (10, 20, 40):
        result, seconds = _pattern(simulate_pattern(shape=(side, side), seed=2))
        per_pixel = f"{1e3 * seconds / side**2:.0f} ms a pixel"
        print(f"{side}×{side}: {seconds:.1f} s, {per_pixel}, converged {result.converged}")


def coverage():
    """How often the 95 % intervals hold the truth, and the mean error."""
    scenes = {
        "random": ({"pattern": "random"}, {}),
        "half paired at 6 nm": ({}, {}),
        "30 % paired at 5 nm, whole photons": ({"bound_share": 0.3, "pair_distance_nm": 5}, {}),
        "half paired at 7 nm, M_D unknown": ({"pair_distance_nm": 7}, {"donor_brightness": None}),
    }
    side = 12
    for number, (name, (scene, stated)) in enumerate(scenes.items(), 1):
        seeds, rows = range(1000 * number, 1000 * number + 40), []
        for seed in seeds:
            noiseless = {"gain": 0, "noise_variance": 0} if "photons" in name else {}
            simulated = simulate_pattern(shape=(side, side), seed=seed, **scene | noiseless)
            if noiseless:
                counts = np.random.default_rng(seed).poisson(images(simulated.images))
                simulated = simulated._replace(images=cube_of(counts, pixel_size_nm=100))
            result = _pattern(simulated, max_steps=240, seed=seed, **stated)[0]
            found, truth = result.estimates, simulated.truth
            rows.append([(covers(found[k], t), found[k].value - t) for k, t in truth.items()])
        print(f"{name}, {len(seeds)} simulations of {side}×{side} pixels")
        for key, (share, error) in zip(truth, np.mean(rows, axis=0), strict=True):
            print(f"  {key:22}covered {share:4.0%}  mean error {error:+.3f}")


def joint():
    """The pair distance from the moments, against the chains sampling it."""
    simulated = simulate_pattern(shape=(10, 10), seed=3)
    for method in ("fast", "joint"):
        result, seconds = _pattern(simulated, method=method, max_steps=12_000, **NOISE)
        print(f"{method}: {seconds:.0f} s, converged {result.converged}")
        for name in ("pair_distance", "bound_share", "proximity_ratio"):
            print(f"  {name:18}{result.estimates[name]}")


def scaling():
    """Would a move that scales M_D and thins the molecules go further than one of M_D alone?"""
    simulated, rng = simulate_pattern(seed=1), np.random.default_rng(0)
    values = images(simulated.images).astype(float)

    def log_likelihood(thinning, factor):
        kept = (p[rng.random(len(p)) >= thinning] for p in (simulated.donors, simulated.acceptors))
        means = 20 * factor * _model.pixel_sums(*kept, (20, 20), 100, 6)
        return _model.log_likelihood(values, np.False_, means, means + 4)

    now = log_likelihood(0, 1)

    def acceptance(thinning, factors):
        return np.mean([np.exp(min(log_likelihood(thinning, f) - now, 0)) for f in factors])

    for step in (0.0003, 0.001, 0.003, 0.01):
        up = 1 / (1 - step)
        alone, thinned = acceptance(0, (up, 1 / up)), acceptance(step, [up] * 200)
        print(f"a step of {step:.2%} is accepted: alone {alone:.0%}, with thinning {thinned:.0%}")


def calibration(count=100):
    """Coverage of the factors and the efficiencies, with four cells a sample that differ by 3 %."""
    shared, rows = {"shape": (64, 64), "cell_variation": 0.03}, []
    truth = FACTORS | {"donor_efficiency": 0.15, "acceptor_efficiency": 0.3}
    for seed in range(count):
        known = calibrate(**controls(seed, **shared))
        data = simulate_cells(donors=2, seed=seed, **shared)
        found = known.estimates | _timed("fret-map", data, calibration=known)[0].estimates
        rows.append([(covers(found[k], t), found[k].value - t) for k, t in truth.items()])
    for key, (share, error) in zip(truth, np.mean(rows, axis=0), strict=True):
        print(f"{key:22}covered {share:4.0%} of {count}  mean error {error:+.4f}")


def measured():
    """The measured files, where they are at hand."""

    def se(sample):
        return [next(MEASURED.glob(f"seFRET/{sample}_{c}_*")) for c in ("DmDx", "AmDx", "AmAx")]

    def mesa(group):
        return sorted(MEASURED.glob(f"MESAFRET/{group}_*.tif"))

    if not MEASURED.exists():
        print("The measured files are absent.")
        return
    dyes = {"donor_only": se("DonorOnly"), "acceptor_only": se("AcceptorOnly")}
    known = calibrate(**dyes, standard=se("Linker"), standard_efficiency=0.3)
    print(known.headline)
    print(_timed("fret-map", se("Specimen"), calibration=known)[0].headline)
    known = calibrate(donor_only=mesa("B"), acceptor_only=mesa("C"))
    for group in "DE":
        print(group, _timed("fret-map", mesa(group), calibration=known)[0].headline)


if __name__ == "__main__":
    studies = {
        study.__name__: study
        for study in (speed, area, coverage, joint, scaling, calibration, measured)
    }
    for chosen in sys.argv[1:] or studies:
        print(f"== {chosen}")
        studies[chosen]()
