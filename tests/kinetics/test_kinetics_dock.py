"""The dock "Blinking and counting"."""

import numpy as np

from fluorobayes.gui._docking import open_dock
from fluorobayes.kinetics import simulate_traces
from support.files_kinetics import RATES, write
from support.gui import run, type_into


def test_from_dropped_trace_files_to_a_count(qtbot, viewer, tmp_path):
    write(tmp_path)
    traces = simulate_traces(rates=RATES, molecules=8, frame_count=1000).matrix()
    paths = [tmp_path / f"molecule_{number}.csv" for number in range(8)]
    for path, trace in zip(paths, traces, strict=True):
        np.savetxt(path, trace, "%d")
    dock = open_dock(viewer, "Blinking and counting")
    viewer.open(paths, plugin="napari-fluorobayes")
    assert len(dock.panel.data) == 8 and "Exposure" in dock.panel.reason.text()
    type_into(qtbot, dock.panel, "exposure_s", "0.02")
    assert "8 traces" in run(qtbot, dock.panel).headline
    for index in range(dock.panel.views[0].combo.count()):
        dock.panel.views[0].combo.setCurrentIndex(index)

    panel = dock.show_panel("count")
    viewer.open(tmp_path / "blinking_clusters.csv", plugin="napari-fluorobayes")
    count = run(qtbot, panel).estimates["count"]
    assert count.low < 140 < count.high and "molecules" in viewer.layers
