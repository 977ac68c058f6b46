"""The FRET analyses' speed, memory and measured answers. Times are CPU seconds of all threads.

PYTHONPATH=tests python tests/benchmarks/bench_fret.py [STUDY...]
"""

import multiprocessing
import re
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from arviz_stats.base import array_stats

import fluorobayes
from fluorobayes.fret import simulate_cells, simulate_pattern
from support.benchmark import Case
from support.files_fret import write_cube
from support.fret import (
    FACTORS,
    MEMBRANE,
    NOISE,
    calibrate,
    controls,
    cube_of,
    images,
    mesa_calibration,
    mesa_fret,
    se_calibration,
    se_fret,
)
from support.fret_cells import time_lapse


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
    return Case(
        simulated.images, MEMBRANE | NOISE | {"max_molecules": 10**6}, simulated.truth, baselines
    )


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
    """Effective samples a second, of the chains' own draws, against the published sampler."""
    _pattern(simulate_pattern(shape=(6, 6)), max_steps=20)
    sparse = {"donor_density": 50, "acceptor_density": 50, "donor_brightness": 200}
    scenes = {
        "500 /µm², M_D 20": ({}, {}, 1000),
        "500 /µm², M_D unknown": ({}, {"donor_brightness": None}, 1000),
        "50 /µm², M_D 200": (sparse, {"donor_brightness": 200}, 1500),
    }
    print("half paired, 20×20 pixels: proximity_ratio, ESS a second, and their ratio")
    for name, (scene, stated, steps) in scenes.items():
        simulated, rates = simulate_pattern(seed=1, **scene), []
        print(f"  {name}: truth {simulated.truth['proximity_ratio']:.2f}")
        for how in ({"method": "published"}, {}):
            result, seconds = _pattern(simulated, max_steps=steps, **NOISE | stated | how)
            ess = float(array_stats.ess(result.draws["proximity_ratio"], method="bulk"))
            rates.append(ess / seconds)
            label = next(iter(how.values()), "default")
            ratio = result.estimates["proximity_ratio"]
            print(
                f"    {label:10}{ratio!s:30}{rates[-1]:7.1f} /s {rates[-1] / rates[0]:6.1f}×",
                f"(ESS {ess:.0f})",
            )


def area():
    """Time to convergence against area, with the noise inferred."""
    _pattern(simulate_pattern(shape=(6, 6)), max_steps=20)
    for side in (10, 20, 40):
        result, seconds = _pattern(simulate_pattern(shape=(side, side), seed=2))
        per_pixel = f"{1e3 * seconds / side**2:.0f} ms a pixel"
        print(f"{side}×{side}: {seconds:.1f} s, {per_pixel}, converged {result.converged}")


def joint():
    """The pair distance from the moments, against the chains sampling it."""
    simulated = simulate_pattern(shape=(10, 10), seed=3)
    for method in ("fast", "joint"):
        result, seconds = _pattern(simulated, method=method, max_steps=12_000, **NOISE)
        print(f"{method}: {seconds:.0f} s, converged {result.converged}")
        for name in ("pair_distance", "bound_share", "proximity_ratio"):
            print(f"  {name:18}{result.estimates[name]}")


def measured():
    """The answers for the measured files."""
    results = {"seFRET controls": se_calibration()}
    for sample in ("Linker", "Specimen"):
        results[sample] = _timed("fret-map", se_fret(sample), calibration=se_calibration())[0]
    for group in "DE":
        results[group] = _timed("fret-map", mesa_fret(group), calibration=mesa_calibration())[0]
    for name, result in results.items():
        print(f"{name}, {result.trust}: {result.headline}")
        print("  " + "; ".join(f"{key} {value}" for key, value in result.estimates.items()))


def size():
    """CPU time and peak memory of `fret-map`, each in a process of its own, reading from files."""
    with tempfile.TemporaryDirectory() as folder:
        fluorobayes.save(calibrate(**controls()), Path(folder, "known"))
        field = simulate_cells(shape=(512, 512), cells=16)
        lapse = time_lapse(0, frames=200, shape=(512, 512), cells=16).images
        large = cube_of(np.tile(images(field), (1, 6, 6)))
        files = {
            name: write_cube(folder, name, c)
            for name, c in (("field", field), ("lapse", lapse), ("large", large))
        }
        runs = {
            "one field of 512×512": (files["field"], {}),
            "30 such fields": ([p for n in range(30) for p in write_cube(folder, n, field)], {}),
            "one field of 3072×3072": (files["large"], {}),
            "200 frames of 512×512": (files["lapse"], {"change_after_frame": 100}),
        }
        for name, (paths, options) in runs.items():
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                print(
                    f"{name}: {pool.apply(_measure_map, (paths, Path(folder), options))}",
                    flush=True,
                )


def _measure_map(paths, folder, options):
    result, seconds = _timed("fret-map", paths, calibration=folder / "known/result.nc", **options)
    # The peak that getrusage gives would be the parent's.
    peak_kb = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    changes = result.tables["cells"].columns.get("donor_efficiency_change")
    found = "" if changes is None else f", changes of {changes.min():.4f} to {changes.max():.4f}"
    return f"{seconds:.1f} s, {int(peak_kb) / 1024:.0f} MB{found}"


if __name__ == "__main__":
    studies = {study.__name__: study for study in (speed, area, joint, measured, size)}
    for chosen in sys.argv[1:] or studies:
        print(f"== {chosen}")
        studies[chosen]()
