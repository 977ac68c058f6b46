"""How the window behaves during a run: python tests/benchmarks/bench_window.py [STUDY...]"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import fluorobayes
from fluorobayes._catalogue import ENTRIES
from support import MEASURED
from support.window import virtual_screen, wait_for, window


class Freezes:
    """The gaps between the ticks of a 5 ms timer."""

    def __init__(self):
        from qtpy.QtCore import QTimer

        self.times = [time.perf_counter()]
        self.timer = QTimer(interval=5)
        self.timer.timeout.connect(lambda: self.times.append(time.perf_counter()))
        self.timer.start()

    def __str__(self):
        gaps = 1000 * np.diff(self.times)
        return f"longest freeze {gaps.max():.0f} ms, {np.sum(gaps > 100)} over 100 ms"


def samples():
    """From Open sample, by Run and Export, to the figures: four clicks with the folder's."""
    from qtpy.QtWidgets import QFileDialog

    for name, entry in ENTRIES.items():
        with window(entry.dock) as (_, dock), tempfile.TemporaryDirectory() as folder:
            QFileDialog.getExistingDirectory = lambda *_, folder=folder: folder
            panel, start = dock.show_panel(name), time.perf_counter()
            panel.sample_button.click()
            panel.run_button.click()
            wait_for(lambda panel=panel: not panel.running)
            panel.exporter.export_button.click()
            wait_for(lambda panel=panel: not panel.exporter.busy)
            figures, result = len(list(Path(folder).glob("*.png"))), panel.result
            print(f"{name}: {time.perf_counter() - start:.0f} s to {figures} figures; converged "
                  f"{result.converged}; {len(result.warnings)} warnings", flush=True)  # fmt: skip


def large():
    """The 512×512 field of 1000 frames: first picture, freezes, and how soon Stop acts."""
    from bench_emitters import write_large

    with window("TIRF emitters") as (viewer, dock), tempfile.TemporaryDirectory() as folder:
        panel = dock.panel
        panel.sample_button.click()
        panel.run_button.click()
        wait_for(lambda: not panel.running)
        viewer.layers.clear()
        write_large(path := Path(folder) / "large.tif")
        viewer.open(path, plugin="napari-fluorobayes")
        panel.form.set("pixel_size_nm", 100)
        start, freezes = time.perf_counter(), Freezes()
        panel.run_button.click()
        wait_for(lambda: "position probability" in viewer.layers)
        print(f"first picture after {time.perf_counter() - start:.2f} s")
        wait_for(lambda: "residual" in viewer.layers)
        print(f"until all layers are there: {freezes}")
        start, freezes = time.perf_counter(), Freezes()
        wait_for(lambda: time.perf_counter() - start > 15)
        print(f"in 15 s of sampling: {freezes}")
        start = time.perf_counter()
        panel.run_button.click()
        wait_for(lambda: panel.continue_button.isVisible())
        print(f"stopped after {time.perf_counter() - start:.2f} s")


def watching():
    """The measured origami to convergence: in the window, and without one."""
    path = MEASURED / "resi/R1_apicked.hdf5"
    fluorobayes.analyze("molecules", path, max_steps=20)
    start = time.perf_counter()
    fluorobayes.analyze("molecules", path)
    unwatched = time.perf_counter() - start
    with window("Molecule positions") as (viewer, dock):
        viewer.open(path, plugin="napari-fluorobayes")
        wait_for(dock.panel.run_button.isEnabled)
        start = time.perf_counter()
        dock.panel.run_button.click()
        wait_for(lambda: not dock.panel.running)
        watched = time.perf_counter() - start
    print(f"{watched:.0f} s against {unwatched:.0f} s: {watched / unwatched:.2f}")


def zoom():
    """A million localizations, from a zoom to the sharp picture, beside napari's own points."""
    from qtpy.QtWidgets import QApplication

    from fluorobayes.data import Localizations
    from fluorobayes.gui.layers import add_layers, layers_from, scene_of

    rng = np.random.default_rng(0)
    sd = np.exp(rng.normal(np.log(8), 0.4, 1_000_000))
    y, x = np.repeat(rng.uniform(0, 40_000, (2, 20_000)), 50, axis=1) + rng.normal(
        0, sd, (2, sd.size)
    )
    with window("Molecule positions") as (viewer, _):
        scene, camera = scene_of(viewer), viewer.scene.camera

        def redraw(name, factors):
            for factor in factors:
                wall, cpu = time.perf_counter(), time.process_time()
                camera.zoom = whole * factor
                while not scene.settled:
                    QApplication.processEvents()
                    time.sleep(0.005)
                viewer.screenshot(flash=False)
                wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
                print(f"{name}, ×{factor}: {wall:.2f} s, {cpu:.2f} s of CPU", flush=True)

        add_layers(viewer, layers_from(Localizations(x, y, sd_nm=sd)))
        wait_for(lambda: scene.settled)
        camera.center, whole = (y[0], x[0]), camera.zoom
        redraw("rendered", (300, 30, 5))
        camera.center = (20_000, 20_000)
        redraw("rendered", (2, 1))
        viewer.layers.clear()
        viewer.add_points(np.column_stack([y, x]), size=4 * sd, border_width=0)
        viewer.screenshot(flash=False)
        redraw("a Points layer", (2, 1))


if __name__ == "__main__":
    with virtual_screen():
        for study in sys.argv[1:] or ["samples", "large", "watching", "zoom"]:
            print(f"\n{study}: {globals()[study].__doc__}", flush=True)
            globals()[study]()
