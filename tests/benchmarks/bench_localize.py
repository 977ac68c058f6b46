"""Accuracy and speed of `localize`: python tests/benchmarks/bench_localize.py [STUDY...]

Picasso runs in the Python that PICASSO_PYTHON names, or else in this one.
"""

import contextlib
import functools
import json
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import tifffile
import yaml
from scipy.spatial import cKDTree

import fluorobayes
from fluorobayes import io
from fluorobayes.data import Localizations, Stack
from fluorobayes.emitters import simulate_movie
from fluorobayes.emitters._microscope import simulated_microscope
from fluorobayes.emitters.localize._simulate import blinking_flashes
from support import measured_file
from support.localize import deepstorm_flashes, scattered, score

FOLDER = Path((_scratch := tempfile.TemporaryDirectory()).name)


@functools.cache
def peer():
    python = os.environ.get("PICASSO_PYTHON", sys.executable)
    alone = os.environ | {"NUMBA_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    script = Path(__file__).with_name("peer_picasso.py")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen([python, script], env=alone, **pipes)


def ask(*job):
    print(json.dumps(job), file=peer().stdin, flush=True)
    return json.loads(next(line for line in peer().stdout if line.startswith("answer"))[7:])


def picasso(frames, gradient, box=7, gain=2.2, pixel=100):
    """Picasso's table, with our origin, and its CPU seconds."""
    frames.astype("<u2").tofile(FOLDER / "movie.raw")
    layout = dict(zip(("Frames", "Height", "Width"), frames.shape, strict=True))
    layout |= {"Byte Order": "<", "Data Type": "uint16"}
    (FOLDER / "movie.yaml").write_text(yaml.safe_dump(layout))
    seconds = ask("fit", str(FOLDER / "movie.raw"), gradient, box, gain, str(FOLDER / "locs.npy"))
    locs = np.load(FOLDER / "locs.npy")
    table = {f"{axis}_nm": (locs[axis] + 0.5) * pixel for axis in "xy"}
    table |= {"sd_nm": np.hypot(locs["lpx"], locs["lpy"]) * pixel / 2**0.5}
    return table | {"frame": locs["frame"] + 1, "photons": locs["photons"]}, seconds


def picasso_at_its_best(flashes, frames, gain=2.2, seed=None):
    """With the threshold and box that do best on the first frames, which also compiles it.

    For a simulated camera (of that `seed`) it gets frames without the pixels' offsets.
    """
    if seed is not None:
        offset = simulated_microscope(frames.shape[1:], seed=seed).maps.offset
        frames = np.array([np.rint(frame - offset + 100).clip(0).astype("u2") for frame in frames])
    last = flashes[np.argsort(flashes[:, 0])[min(500, len(flashes) // 2)], 0]
    few, first = flashes[flashes[:, 0] <= last], frames[: int(last)]
    choices = [(gain * 75 * 2**k, box) for k in range(7) for box in (5, 7)]
    best = max(choices, key=lambda choice: score(few, picasso(first, *choice, gain)[0]).jaccard)
    return picasso(frames, *best, gain)


@contextlib.contextmanager
def threads(count):
    before, os.environ["FLUOROBAYES_THREADS"] = os.getenv("FLUOROBAYES_THREADS", ""), str(count)
    yield
    os.environ["FLUOROBAYES_THREADS"] = before


def ours(movie, clock=time.process_time, **options):
    start = clock()
    result = fluorobayes.analyze("localize", movie, excess_noise=1, **options)
    return result, clock() - start


def beside_picasso():
    """Jaccard index at 100 nm, and CPU time on one thread with all the learning."""
    path = measured_file("deepstorm/positions_demo1.csv")
    deep = Stack(tifffile.imread(path.with_name("ArtificialDataset_demo1.tif")), 100.0)
    for name, make, *camera in (
        ("0.2 per µm², 500 frames of 256×256", lambda: scattered(0.2, 500, 11, side=256), 2.2, 11),
        ("2 per µm², 400 frames of 64×64", lambda: scattered(2, 400, 12), 2.2, 12),
        ("6 per µm² (Deep-STORM), 20 frames", lambda: (deepstorm_flashes(path), deep), 4.0),
    ):
        flashes, movie = make()
        theirs, their_time = picasso_at_its_best(flashes, movie.frames, *camera)
        with threads(1):
            result, our_time = ours(movie)
        table, frames = result.tables["points"], movie.shape[0] / 1000
        found = score(flashes, table)
        print(f"{name}: Jaccard {found.jaccard:.3f}, Picasso {score(flashes, theirs).jaccard:.3f}; "
              f"{our_time / frames:.2f} and {their_time / frames:.2f} ms a frame, "
              f"×{our_time / their_time:.2f}; error over precision {found.ratio(table):.2f}, "
              f"among neighbours {found.ratio(table, found.nearest < 400):.2f}")  # fmt: skip


def measured_movies():
    """How many of Picasso's spots we find within a pixel, and how many others."""
    for name, shape, gradient in (
        ("storm_analysis/sample.dax", (256, 256), 600),
        ("picasso_workflow/3C_30px_1kframes_shifted_MMStack_Pos0.ome.raw", (30, 30), 5000),
    ):
        frames = np.fromfile(measured_file(name), ">u2").reshape(-1, *shape)
        frames = frames[:10] if name.endswith("dax") else frames
        theirs, table = picasso(frames, gradient)[0], ours(Stack(frames, 100.0))[0].tables["points"]
        found = score(np.column_stack([theirs[k] for k in ("frame", "x_nm", "y_nm")]), table)
        others = np.delete(table["photons"], found.rows)
        print(f"{name}: {len(found.rows)} of Picasso's {len(theirs['frame'])}, "
              f"{np.median(np.hypot(*found.errors.T)) / 100:.2f} pixels off, of "
              f"{np.median(table['photons'][found.rows]):.0f} photons; {len(others)} others of "
              f"{np.median(others):.0f}")  # fmt: skip


def dimers(pairs=30, frames=4000):
    """dSTORM dimers of 20 nm, to molecules by way of our table and of Picasso's."""
    rng = np.random.default_rng(21)
    centres, angles = rng.uniform(500, 4300, (pairs, 2)), rng.uniform(0, np.pi, pairs)
    halves = 10 * np.column_stack([np.cos(angles), np.sin(angles)])
    dyes = np.vstack([centres - halves, centres + halves])
    flashes = blinking_flashes(dyes, frames, rng, photons=4000, dark_frames=300)
    movie = simulate_movie(flashes, shape=(48, 48), frames=frames, exposure_s=0.02, seed=21)
    table = Localizations.combine([ours(movie)[0]])
    theirs = Localizations.from_columns(picasso_at_its_best(flashes, movie.frames, seed=21)[0])
    seen = np.bincount(cKDTree(dyes).query(np.column_stack([table.x_nm, table.y_nm]))[1])
    print(f"{len(np.unique(flashes[:, 1]))} dyes flashed; we found {np.sum(seen > 0)}, "
          f"{np.sum(seen > 3)} of them over three times")  # fmt: skip
    found = score(flashes, table.columns())
    exact = table.take(found.rows)
    noise = rng.normal(size=found.errors.shape) * exact.sd_nm[:, None] - found.errors
    exact = replace(exact, x_nm=exact.x_nm + noise[:, 0], y_nm=exact.y_nm + noise[:, 1])
    for name, rows in (("ours", table), ("Picasso's", theirs), ("with ideal errors", exact)):
        result = fluorobayes.analyze("molecules", rows, exposure_s=0.02, frame_count=frames)
        print(f"{name} {len(rows)} localizations: {result.estimates['count']}, {result.trust}")
    io.write_localizations(FOLDER / "ours.hdf5", table, overwrite=True)
    kept = ask("export", str(FOLDER / "ours.hdf5"), str(FOLDER / "ours.csv"))
    print(f"Picasso opens {kept} of our {len(table)} localizations, and exports them")


def write_long(path, frames):
    """Sparse frames of 256×256. The same 250 come again and again, which a fit cannot use."""
    movie = scattered(0.2, 250, 13, side=256)[1].frames
    pages = (movie[k % 250] for k in range(frames))
    tifffile.imwrite(path, pages, shape=(frames, 256, 256), dtype=np.uint16, bigtiff=True)


def long_movie(frames=10_000):
    """A long movie from its file: CPU time, and the memory beyond the table."""
    for count in (frames // 10, frames):
        write_long(FOLDER / "long.tif", count)
        tracemalloc.start()
        with threads(1):
            result, seconds = ours(FOLDER / "long.tif", pixel_size_nm=100)
        peak, table = tracemalloc.get_traced_memory()[1], result.tables["points"]
        tracemalloc.stop()
        size = table["x_nm"].base.nbytes
        print(f"{count} frames: {seconds:.0f} s; a table of {len(table)} rows in {size / 1e6:.0f} "
              f"MB, and {(peak - size) / 1e6:.0f} MB more at the peak")  # fmt: skip


def second_core(frames=3000):
    """The time on the clock with one thread and with two."""
    write_long(FOLDER / "long.tif", frames)
    seconds = []
    for count in (1, 2):
        with threads(count):
            seconds.append(ours(FOLDER / "long.tif", time.perf_counter, pixel_size_nm=100)[1])
    print(f"{seconds[0]:.1f} s and {seconds[1]:.1f} s: ×{seconds[0] / seconds[1]:.2f}")


if __name__ == "__main__":
    every = (beside_picasso, measured_movies, dimers, long_movie, second_core)
    studies = {study.__name__: study for study in every}
    ours(scattered(0.2, 10, 0)[1])  # compiles
    for name in sys.argv[1:] or studies:
        print(f"\n{name}: {studies[name].__doc__}", flush=True)
        studies[name]()
