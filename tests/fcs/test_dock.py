"""The dock "FCS" in a real window."""

import numpy as np
import pytest
from qtpy.QtCore import QPointF, Qt

from fluorobayes.gui._docking import open_dock
from support.gui import click, run, type_into


def test_both_samples_run_and_the_window_follows_the_mouse(qtbot, viewer):
    dock = open_dock(viewer, "FCS")
    panel = dock.panel
    assert panel.trace.isHidden()
    click(qtbot, panel.sample_button)
    trace = panel.trace
    assert trace.region.getRegion() == pytest.approx((0, 5))
    qtbot.wait(100)

    def at(time_s):
        box = trace.plotItem.getViewBox()
        return trace.mapFromScene(box.mapViewToScene(QPointF(time_s, np.mean(box.viewRange()[1]))))

    def move(time_s):
        qtbot.mouseMove(trace.viewport(), at(time_s))
        qtbot.wait(30)

    move(4.0)
    move(5.0)
    qtbot.mousePress(trace.viewport(), Qt.MouseButton.LeftButton, pos=at(5.0))
    move(4.0)
    move(3.0)
    qtbot.mouseRelease(trace.viewport(), Qt.MouseButton.LeftButton, pos=at(3.0))
    assert float(panel.form.values()["stop_s"]) == pytest.approx(3, abs=0.1)
    type_into(qtbot, panel, "start_s", "0.5")
    assert trace.region.getRegion()[0] == 0.5
    result = run(qtbot, panel)
    assert result.estimates["diffusion"].value == pytest.approx(50, rel=0.25)
    assert result.plots["count_trace"].series[0].x[[0, -1]] == pytest.approx([0.5, 3], abs=0.1)
    assert [view.current.title for view in panel.views] == ["Correlation curve", "Residuals"]
    qtbot.mouseDClick(trace.viewport(), Qt.MouseButton.LeftButton, pos=at(1.0))
    assert not panel.form.values()["start_s"] and not panel.form.values()["stop_s"]

    panel = dock.show_panel("fcs-trajectory")
    click(qtbot, panel.sample_button)
    result = run(qtbot, panel)
    assert result.converged and not result.warnings
    assert result.estimates["diffusion"].low < 5 < result.estimates["diffusion"].high
    assert panel.trace.region.getRegion() == pytest.approx((0, 0.02))
    assert "distance from the focus" in viewer.layers
