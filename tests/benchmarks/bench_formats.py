"""How fast big files open, and in how much memory.

PYTHONPATH=tests python tests/benchmarks/bench_formats.py [speed] [window] [info]
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import tifffile

from fluorobayes import io
from fluorobayes.data import Localizations

ROWS = 10_000_000
PART = 100_000

MEASURE = """
import json, re, sys, time
import fluorobayes, fluorobayes.io, h5py, tifffile
def megabytes(name):
    return int(re.search(name + r":\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1024
before, start = megabytes("VmRSS"), time.process_time()
item = fluorobayes.read(sys.argv[1])
kept = {id(v): v.nbytes for v in item.columns().values()} if hasattr(item, "columns") else {}
own = sum(kept.values()) / 2**20
if not own:
    item.frames[-1]
print(json.dumps([time.process_time() - start, megabytes("VmHWM") - before, own]))
"""


def _table(rows):
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, 50_000, (2, rows))
    frame = np.arange(rows) // 200 + 1
    return Localizations(
        x,
        y,
        frame,
        rng.uniform(3, 30, rows),
        photons=rng.uniform(200, 9000, rows),
        background_photons=rng.uniform(5, 50, rows),
        sigma_x_nm=rng.uniform(100, 200, rows),
        sigma_y_nm=rng.uniform(100, 200, rows),
        pixel_size_nm=100,
    )


def write_csv(path, rows=ROWS):
    """ThunderSTORM's nine columns at three decimals. Only the id and the frame do not repeat."""
    part = _table(PART)
    values = zip(part.x_nm, part.y_nm, part.photons, part.sd_nm, strict=True)
    tails = [f"{x:.3f},{y:.3f},142.512,{n:.3f},35.127,6.214,{sd:.3f}\n" for x, y, n, sd in values]
    with path.open("w") as file:
        file.write('"id","frame","x [nm]","y [nm]","sigma [nm]","intensity [photon]",')
        file.write('"offset [photon]","bkgstd [photon]","uncertainty [nm]"\n')
        for start in range(0, rows, PART):
            file.write("".join([f"{n},{n // 200 + 1},{t}" for n, t in enumerate(tails, start)]))
    return path


def _report(label, path):
    said = subprocess.run([sys.executable, "-c", MEASURE, path], capture_output=True, check=True)
    seconds, peak, own = json.loads(said.stdout)
    ratio = f", {peak / own:.2f} times its {own:.0f} MB of numbers" if own else ""
    size = path.stat().st_size / 1e9
    print(f"{label} ({size:.2f} GB): {seconds:.2f} s of CPU, {peak:.0f} MB at most{ratio}")
    return seconds


def speed(folder):
    """Ten million rows as CSV and HDF5, beside pandas; and stacks of 20 GB (sparse files)."""
    import pandas as pd

    ours = _report("10,000,000 rows, ThunderSTORM CSV", path := write_csv(folder / "t.csv"))
    start = time.process_time()
    pd.read_csv(path, usecols=[1, 2, 3, 4, 5, 6, 8])
    print(
        f"  pandas.read_csv of the same columns takes {(time.process_time() - start) / ours:.2f}×"
    )
    path.unlink()
    io.write_localizations(folder / "t.hdf5", _table(ROWS))
    _report("10,000,000 rows, Picasso HDF5", folder / "t.hdf5")
    forms = {"ImageJ": {"imagej": True, "truncate": True}, "OME": {"ome": True, "bigtiff": True}}
    for name, options in forms.items():
        shape = (40_000, 512, 512)
        tifffile.imwrite(
            path := folder / "m.tif", shape=shape, dtype="u2", metadata={"axes": "TYX"}, **options
        )
        _report(f"40,000 frames, {name} TIFF", path)
        path.unlink()


def window(folder):
    """The longest that the window goes without handling an event while the table opens."""
    import napari
    from qtpy.QtCore import QTimer

    from fluorobayes.gui._docking import PLUGIN

    viewer = napari.Viewer()
    viewer.open(write_csv(folder / "small.csv", PART), plugin=PLUGIN)
    path = write_csv(folder / "t.csv")
    timer, ticks = QTimer(), [(time.perf_counter(), time.thread_time())]
    timer.timeout.connect(lambda: ticks.append((time.perf_counter(), time.thread_time())))
    timer.start(20)
    viewer.open(path, plugin=PLUGIN)
    ticks.append((time.perf_counter(), time.thread_time()))
    waits, work = np.diff(ticks, axis=0).T
    second, longest = np.argsort(waits)[-2:]
    print(
        f"Opened in {waits.sum():.1f} s. Between events: median {np.median(waits) * 1000:.0f} ms; "
        f"longest {waits[longest]:.2f} s ({work[longest]:.2f} s of the window's own CPU), "
        f"{waits[:longest].sum():.1f} s after the start; next longest {waits[second]:.2f} s."
    )
    viewer.close()


def info(folder):
    """The whole command, from the start of Python."""
    import resource

    import pandas as pd
    import scipy.io
    import zarr

    tifffile.imwrite(folder / "m.tif", shape=(200, 256, 256), dtype="u2", imagej=True)
    io.write_localizations(folder / "small.hdf5", _table(PART))
    pd.read_csv(write_csv(folder / "small.csv", PART)).to_parquet(folder / "small.parquet")
    frames = tifffile.imread(folder / "m.tif")
    scipy.io.savemat(folder / "m.mat", {"movie": frames.T})
    zarr.create_array(folder / "m.zarr", data=frames, chunks=(1, 256, 256))
    for path in sorted(folder.iterdir()):
        if path.suffix == ".yaml":
            continue
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        command = [sys.executable, "-m", "fluorobayes", "info", path]
        subprocess.run(command, capture_output=True, check=True)
        seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
        print(f"info {path.name}: {seconds:.2f} s of CPU")


if __name__ == "__main__":
    for study in sys.argv[1:] or ["speed", "info"]:
        with tempfile.TemporaryDirectory() as name:
            {"speed": speed, "window": window, "info": info}[study](Path(name))
