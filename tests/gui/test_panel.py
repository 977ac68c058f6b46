"""The frame that all docks share."""

import threading

import numpy as np
import pytest
import tifffile
from qtpy.QtWidgets import QFileDialog

import fluorobayes
from fluorobayes.gui.layers import scene_of
from fluorobayes.io.results._tiff_writer import write_tiff
from support import ROOT
from support.gui import PATIENCE_MS, click, drop, run, type_into, wait


def start_endless(qtbot, panel):
    panel.open_sample()
    for name in ("min_steps", "max_steps"):
        type_into(qtbot, panel, name, "1000000000")
    click(qtbot, panel.run_button)
    qtbot.waitUntil(lambda: "toy points" in panel.viewer.layers, timeout=PATIENCE_MS)


def threads():
    return [t for t in threading.enumerate() if t.name.startswith("fluorobayes")]


def test_run_export_and_drop_the_result(qtbot, viewer, toy_dock, tmp_path, monkeypatch):
    panel = toy_dock.panel
    assert not panel.run_button.isEnabled() and "Choose Stack" in panel.reason.text()
    click(qtbot, panel.sample_button)
    result = run(qtbot, panel)
    assert result.converged and panel.answer.text() == result.headline
    np.testing.assert_array_equal(viewer.layers["toy map"].data, result.maps["image"].values)
    np.testing.assert_allclose(viewer.layers["toy points"].data, [[250, 150]])
    for view in panel.views:
        for index in range(view.combo.count()):
            view.combo.setCurrentIndex(index)
    assert panel.views[0].table.item(0, 0).text() == "Mean"

    first = viewer.layers["toy map"]
    run(qtbot, panel)
    assert first in viewer.layers and not first.visible and viewer.layers["toy map [1]"].visible

    (out := tmp_path / "out").mkdir()
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(out))
    for _ in range(2):
        click(qtbot, panel.exporter.export_button)
        qtbot.waitUntil(lambda: not panel.exporter.busy, timeout=PATIENCE_MS)
    assert (out / "image.png").exists() and (out / "emitters" / "result.nc").exists()

    viewer.layers.clear()
    drop(viewer, out / "result.nc")
    assert [layer.name for layer in viewer.layers] == ["toy map", "toy points"]
    assert panel.answer.text() == result.headline and panel.views[0].current is not None


def test_stop_keeps_a_partial_result_and_continue_goes_on(qtbot, viewer, toy_dock):
    panel = toy_dock.panel
    start_endless(qtbot, panel)
    assert panel.run_button.text() == "Stop"
    click(qtbot, panel.run_button)
    wait(qtbot, panel)
    assert not threads() and "Partial" in panel.status.text() and not panel.result.final
    reached = panel.result.plots["trace"].series[0].x[-1]
    click(qtbot, panel.continue_button)
    qtbot.waitUntil(
        lambda: bool(panel.result.plots["trace"].series[0].x[-1] > reached), timeout=PATIENCE_MS
    )
    assert len(viewer.layers) == 3
    panel.stop()
    wait(qtbot, panel)


@pytest.mark.parametrize("event", ["remove input", "clear", "hide dock", "close window"])
def test_no_thread_outlives_what_it_runs_for(qtbot, viewer, toy_dock, event):
    start_endless(qtbot, toy_dock.panel)
    {
        "remove input": lambda: viewer.layers.remove("toy sample"),
        "clear": viewer.layers.clear,
        "hide dock": toy_dock.parent().hide,
        "close window": viewer.window._qt_window.hide,
    }[event]()
    wait(qtbot, toy_dock.panel)
    assert not threads() and toy_dock.panel.error.text() == ""


def test_layer_of_another_reader_is_calibrated_from_its_file(qtbot, viewer, toy_dock, tmp_path):
    write_tiff(tmp_path / "a.tif", np.ones((2, 8, 8), np.uint16), 130.0)
    (layer,) = viewer.open(tmp_path / "a.tif", plugin="napari")
    assert toy_dock.panel.form.editors["pixel_size_nm"].text() == "130"
    result = run(qtbot, toy_dock.panel)
    assert result.maps["image"].pixel_size_nm == pytest.approx(130)
    corner = viewer.layers["toy map"].data_to_world((0, 0))
    np.testing.assert_allclose(corner, layer.data_to_world((0, 0, 0))[1:], atol=1e-6)


@pytest.mark.parametrize("kind", ["shapes", "labels"])
def test_region_drawn_before_the_pixel_size_is_known(qtbot, viewer, toy_dock, kind):
    panel = toy_dock.panel
    viewer.add_image(np.arange(200.0).reshape(10, 20))
    inside = np.zeros((10, 20), int)
    inside[2:5, 6:15] = 1
    if kind == "shapes":
        viewer.add_shapes([[[1.5, 5.5], [4.5, 14.5]]], shape_type="rectangle")
    else:
        viewer.add_labels(inside)
    assert "Pixel size" in panel.reason.text() and not panel.run_button.isEnabled()
    panel.form.editors["region"].combo.setCurrentIndex(1)
    for size in ("160", "80"):
        type_into(qtbot, panel, "pixel_size_nm", size)
        np.testing.assert_array_equal(np.isfinite(run(qtbot, panel).maps["image"].values), inside)


def test_any_layer_saves_calibrated(qtbot, viewer, toy_dock, tmp_path):
    toy_dock.panel.open_sample()
    result = run(qtbot, toy_dock.panel)
    for layer, name in (("toy map", "m.tif"), ("toy map", "m.png"), ("toy points", "p.csv")):
        viewer.layers[layer].save(str(tmp_path / name), plugin="napari-fluorobayes")
    viewer.layers.clear()
    placed = {"scale": (1, 0.2, 0.2), "affine": np.diag([1, 0.5, 0.5, 1])}
    viewer.add_image(np.ones((2, 8, 8)), name="s", units=("pixel", "µm", "µm"), **placed)
    own = viewer.add_points([[1, 2, 4]], units=("pixel", "µm", "µm"), **placed)
    own.save(str(tmp_path / "own.csv"), plugin="napari-fluorobayes")
    assert (tmp_path / "own.csv").read_text().splitlines() == ["x_nm,y_nm", "400,200"]
    viewer.layers["s"].save(str(tmp_path / "s.tif"), plugin="napari-fluorobayes")
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "m.tif"), result.maps["image"].values)
    for name in ("m.tif", "s.tif"):
        assert fluorobayes.read(tmp_path / name).pixel_size_nm == pytest.approx(100)
    assert (tmp_path / "m.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "p.csv").read_text().splitlines() == ["x_nm,y_nm,sd_nm", "150,250,10"]


def test_a_trace_s_picture_has_no_length_scale(qtbot, viewer, tmp_path):
    bar = viewer.canvas.overlays.scale_bar
    bar.visible = True
    viewer.open(ROOT / "test_images" / "fcs_solution.h5", plugin="napari-fluorobayes")
    qtbot.waitUntil(lambda: not bar.visible)
    assert scene_of(viewer).nm_per_unit() is None
    viewer.layers[0].save(str(tmp_path / "trace.tif"), plugin="napari-fluorobayes")
    assert fluorobayes.read(tmp_path / "trace.tif").pixel_size_nm is None
