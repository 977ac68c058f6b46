"""python tests/benchmarks/bench_steps.py [exact] [large] [scaling]

quickPBSA needs `numpy<1.24` and `pandas<2`: set QUICKPBSA_PYTHON to the Python of its environment.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import tifffile

import fluorobayes
from fluorobayes.emitters import simulate_bleaching_traces
from support.benchmark import Case
from support.steps import labelled, matched, scene

QUICKPBSA = """
import sys, quickpbsa
found = quickpbsa.pbsa_file(sys.argv[1], float(sys.argv[2]), 100, num_cores=1)
found = found[found["type"] == "fluors_full"].set_index("id")
(found.loc[:, 0:].max(axis=1) * (found["flag"] == 1)).to_csv(sys.argv[3])
"""


def timed(data, **options):
    """The result, and the seconds of CPU and of the clock."""
    fluorobayes.analyze("steps", scene([2] * 9, 0, frames=150)[0], max_steps=20)
    cpu, clock = time.process_time(), time.perf_counter()
    result = fluorobayes.analyze("steps", data, **options)
    return result, time.process_time() - cpu, time.perf_counter() - clock


def quickpbsa(values, step):
    """Its count of each trace, or 0 where it rejects one; its threshold is half the true step."""
    with tempfile.TemporaryDirectory() as folder:
        given, found = Path(folder) / "traces.csv", Path(folder) / "counts.csv"
        table = pd.DataFrame(values).rename_axis("id")
        given.write_text("# {}\n" + table.to_csv())
        words = [
            os.environ["QUICKPBSA_PYTHON"],
            "-Wignore",
            "-c",
            QUICKPBSA,
            given,
            str(step / 2),
            found,
        ]
        subprocess.run(words, check=True, stdout=subprocess.DEVNULL, timeout=600)
        counts = pd.read_csv(found, index_col=0).iloc[:, 0]
    return counts.reindex(table.index).fillna(0).to_numpy()


def exact():
    """The share of spots with no neighbour within 200 nm whose dyes are counted exactly."""
    dyes = np.arange(320) % 8 + 1
    stack, places = scene(dyes, 11)
    result = fluorobayes.analyze("steps", stack, excess_noise=1, max_steps=100)
    alone, found, low, high = matched(result, places)
    print(f"{alone.sum()} spots; intervals cover "
          f"{np.mean(((low <= dyes) & (dyes <= high))[alone]):.3f}")  # fmt: skip

    def show(name, counts):
        shares = [np.mean((counts == dyes)[alone & part]) for part in (dyes <= 4, dyes > 4)]
        print(f"{name}: 1-4 dyes {shares[0]:.2f}, 5-8 dyes {shares[1]:.2f}; "
              f"not counted {np.mean(counts[alone] == 0):.2f}", flush=True)  # fmt: skip

    show("steps", found)
    if "QUICKPBSA_PYTHON" in os.environ:
        spots = result.tables["spots"]
        nearest = np.hypot(*(places[:, None] - np.column_stack([spots["x_nm"], spots["y_nm"]])).T)
        traces = result.tables["traces"]["intensity"].reshape(len(spots), -1)
        step = result.estimates["dye_brightness"].value
        show("quickPBSA, on our traces", quickpbsa(traces, step)[nearest.argmin(axis=0)])


def large():
    """1000 tetramers at 70 % labelling in 1000 frames of 512×512 pixels, from their file."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "large.tif"
        subprocess.run([sys.executable, __file__, "--write", path], check=True)
        result, cpu, clock = timed(path, pixel_size_nm=100, labelling_efficiency=0.7)
    print(f"{cpu:.0f} s of CPU, {clock:.0f} s, {resource.getrusage(0).ru_maxrss / 1024:.0f} MB; "
          f"converged {result.converged}; {result.headline}", *result.warnings)  # fmt: skip


def scaling():
    """The CPU time of 60 steps, against that of 100 spots in 250 frames."""
    times = []
    for spots, frames in ((100, 250), (400, 250), (100, 1000)):
        stack = scene(labelled([0, 0, 0, 1], 0.7, spots, 0), 0, frames=frames)[0]
        times.append(timed(stack, max_steps=60)[1])
        print(
            f"{spots} spots, {frames} frames: {times[-1]:.1f} s, {times[-1] / times[0]:.1f} times"
        )


def case(scale):
    dyes = labelled([0.5, 0.5], 0.7, round(100 * scale), 0)
    truth = {"count": dyes.sum(), "share_2": 0.5}
    return Case(simulate_bleaching_traces(dyes), {"labelling_efficiency": 0.7}, truth)


if __name__ == "__main__" and sys.argv[1:2] == ["--write"]:
    movie = scene(labelled([0, 0, 0, 1], 0.7, 1000, 0), 0, per_um2=1000 / 51.2**2, frames=1000)[0]
    tifffile.imwrite(sys.argv[2], movie.frames)
elif __name__ == "__main__":
    studies = {f.__name__: f for f in (exact, large, scaling)}
    for study in sys.argv[1:] or studies:
        print(f"\n{study}: {studies[study].__doc__}", flush=True)
        studies[study]()
