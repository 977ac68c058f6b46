"""Picasso's side of `bench_localize.py`. It needs only Picasso, which may have its own Python.

Each line of standard input is a job in JSON, and is answered by a line that begins with `answer`.
"""

import json
import sys
import time

import numpy as np
from picasso import io, localize


def fit(movie, gradient, box, gain, out):
    """Localize a raw movie by maximum likelihood on one thread; the CPU seconds that it took."""
    frames, _ = io.load_movie(movie)
    camera = {"Baseline": 100, "Sensitivity": 1 / gain, "Gain": 1, "Qe": 1, "Pixelsize": 100}
    start = time.process_time()
    found = localize.identify(frames, gradient, box, threaded=False)
    found = found[0] if isinstance(found, tuple) else found
    if len(found) == 0:
        np.save(
            out, np.empty(0, [(n, float) for n in ("frame", "x", "y", "lpx", "lpy", "photons")])
        )
        return 0.0
    method = {"box": box, "fitting_method": "gaussmle", "multiprocess": False}
    locs, _ = localize.fit(frames, camera_info=camera, identifications=found, **method)
    seconds = time.process_time() - start
    np.save(out, locs.to_records(index=False))
    return seconds


def export(table, out):
    """Open one of our tables, and export it as Picasso does; the rows that it kept."""
    locs, info = io.load_locs(table)
    io.export_thunderstorm(out, locs, info)
    return len(locs)


for line in sys.stdin:
    name, *arguments = json.loads(line)
    print("\nanswer", json.dumps({"fit": fit, "export": export}[name](*arguments)), flush=True)
