"""What a second core gives, and what starting costs. Run it on an idle machine.

PYTHONPATH=tests python tests/benchmarks/bench_machine.py [STUDY...]
"""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numba
import numpy as np
from compare import case_of

import fluorobayes
from fluorobayes import io
from fluorobayes.inference import map_threads
from support.molecules import dimers
from support.window import virtual_screen

COMMAND = [sys.executable, "-m", "fluorobayes"]
SAMPLE = Path(__file__).parents[2] / "test_images" / "tirf_stack.tif"
OPEN_NAPARI = """
import sys, npe2
npe2.PluginManager.instance()._disabled_plugins.update(sys.argv[1:])
import napari
viewer = napari.Viewer()
from qtpy.QtWidgets import QApplication
QApplication.processEvents()
assert npe2.PluginManager.instance().is_disabled("napari-fluorobayes") == bool(sys.argv[1:])
viewer.close()
"""


def seconds(words, **variables):
    start = time.perf_counter()
    subprocess.run(words, check=True, capture_output=True, env=os.environ | variables)
    return time.perf_counter() - start


@numba.njit(nogil=True)
def spin(count):
    total = 0.0
    for number in range(count):
        total = (total + number) ** 0.5
    return total


def threads():
    """Each sampler on one thread and on two, beside what the machine gives a bare loop."""
    jobs = {"a bare loop": partial(map_threads, spin, [3 * 10**8] * 2)}
    for name, scale in {
        "emitters": 10,
        "kinetics": 1,
        "molecules": 1,
        "fret-pattern": 1,
        "fcs-trajectory": 10,
    }.items():
        case = case_of(name, scale)
        jobs[name] = partial(fluorobayes.analyze, name, case.data, **case.options)
    for name, job in jobs.items():
        times = {}
        for count in "212":  # the first loads the kernels
            os.environ["FLUOROBAYES_THREADS"], start = count, time.perf_counter()
            job()
            times[count] = time.perf_counter() - start
        print(
            f"{name:15} {times['1']:5.1f} s and {times['2']:5.1f} s: {times['1'] / times['2']:.2f}",
            flush=True,
        )
    del os.environ["FLUOROBAYES_THREADS"]


def workers(tables=8):
    """A batch of `molecules` on one worker and on two, from the command to its end."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "cells").mkdir()
        for seed in range(tables):
            io.write_localizations(Path(folder, "cells", f"{seed}.csv"), dimers(100, seed)[0])
        words = [*COMMAND, "batch", "molecules", f"{folder}/cells", "--max-steps", "300"]
        one, two = (
            seconds([*words, "--out", f"{folder}/{n}", "--workers", n], FLUOROBAYES_THREADS=n)
            for n in "12"
        )
    print(f"{tables} tables: {one:.0f} s and {two:.0f} s: {one / two:.2f}")


def start(repeats=5):
    """The median time to an answer, and to napari's window with the plugin and without."""
    with virtual_screen():
        from qtpy.QtWidgets import QApplication

        screen_keeper = QApplication([])  # the screen ends with its last client
        commands = {
            "--help": [*COMMAND, "--help"],
            "info": [*COMMAND, "info", str(SAMPLE)],
            "napari": [sys.executable, "-c", OPEN_NAPARI],
            "napari, plugin off": [sys.executable, "-c", OPEN_NAPARI, "napari-fluorobayes"],
        }
        times = [[seconds(words) for words in commands.values()] for _ in range(repeats)]
        screen_keeper.quit()
    for name, median in zip(commands, np.median(times, axis=0), strict=True):
        print(f"{name:20} {median:.2f} s")


if __name__ == "__main__":
    studies = {study.__name__: study for study in (threads, workers, start)}
    for chosen in sys.argv[1:] or studies:
        print(f"== {chosen}: {studies[chosen].__doc__}", flush=True)
        studies[chosen]()
