"""All docks in one window."""

import numpy as np
import pytest

from fluorobayes._catalogue import ENTRIES
from fluorobayes.gui._docking import START, open_dock
from fluorobayes.gui.panel._panel import AnalysisPanel
from fluorobayes.io.results._tiff_writer import write_tiff
from support import ROOT
from support.gui import PATIENCE_MS, click, run, type_into, wait
from support.toy import TOY


def test_every_dock_fits_a_small_screen_and_its_samples_can_be_run(qtbot, viewer):
    start = open_dock(viewer, START)
    for name, entry in ENTRIES.items():
        viewer.layers.clear()
        dock = open_dock(viewer, entry.dock)
        panel = dock.show_panel(name)
        assert not panel.run_button.isEnabled() and panel.reason.text()
        panel.open_sample()
        panel.form.fold.expand(animate=False)
        qtbot.wait(10)
        assert panel.run_button.isEnabled(), (name, panel.reason.text())
        assert not start.offers[name].isHidden(), name
        assert dock.width() <= 420 and viewer.window._qt_window.minimumSizeHint().height() <= 768
        assert panel.scroll.widget().minimumSizeHint().width() <= panel.scroll.viewport().width()
        assert all(editor.toolTip() for editor in panel.form.editors.values())


def test_a_drop_says_what_was_found_and_offers_what_fits(qtbot, viewer, tmp_path):
    write_tiff(tmp_path / "a.tif", np.ones((3, 8, 12), np.uint16), 130.0)
    viewer.open(tmp_path / "a.tif", plugin="napari-fluorobayes")
    qtbot.waitUntil(lambda: f"{START} (FluoroBayes)" in viewer.window.dock_widgets)
    start = open_dock(viewer, START)
    assert start.found.text() == "a.tif is an image: 12×8 pixels, 3 frames, pixels of 130 nm."
    assert start.offers["palm"].isHidden()
    click(qtbot, start.offers["emitters"])
    assert open_dock(viewer, "TIRF emitters").panel.run_button.isEnabled()


def test_a_dock_from_the_plugins_menu_becomes_a_tab(qtbot, viewer):
    start = open_dock(viewer, START)
    qtbot.wait(10)  # as a user would; or Start here is the newcomer
    frame, dock = viewer.window.add_plugin_dock_widget("napari-fluorobayes", "FCS")
    qtbot.waitUntil(lambda: viewer.window._qt_window.tabifiedDockWidgets(frame) == [start.parent()])
    qtbot.waitUntil(lambda: not dock.visibleRegion().isEmpty())


@pytest.mark.parametrize(
    "first", ["tests/project/releases/2f1f409/fret-calibration.nc", "test_images/fcs_burst.csv"]
)
def test_cells_dropped_after_a_calibration_or_a_chart_come_into_view(qtbot, viewer, first):
    for path in (ROOT / first, ROOT / "test_images/fret_cells_DD.tif"):
        viewer.open(path, plugin="napari-fluorobayes")
    width = np.ptp(viewer.layers.extent.world[:, -1])
    qtbot.waitUntil(lambda: width * viewer.scene.camera.zoom < max(viewer.canvas.size))


def test_fret_images_and_movies_are_offered_their_own_analyses(qtbot, viewer):
    start = open_dock(viewer, START)
    for pattern, offered in (
        ("fret_cells_*.tif", ["fret-calibration", "fret-map", "fret-pattern"]),
        ("tirf_stack.tif", ["emitters", "steps", "localize", "kinetics"]),
    ):
        viewer.layers.clear()
        viewer.open(sorted(ROOT.glob(f"test_images/{pattern}")), plugin="napari-fluorobayes")
        assert [name for name, offer in start.offers.items() if not offer.isHidden()] == offered
    qtbot.waitUntil(lambda: viewer.canvas.overlays.scale_bar.visible)
    for pattern in ("fret_cells_*.tif", "tirf_stack.tif"):
        viewer.open(sorted(ROOT.glob(f"test_images/{pattern}")), plugin="napari-fluorobayes")
    assert not start.offers["emitters"].isHidden()


def test_a_small_region_and_the_first_plot_are_brought_into_view(qtbot, viewer):
    panel = open_dock(viewer, "FRET").show_panel("fret-pattern")
    viewer.window.resize(1366, 768)
    panel.open_sample()
    panel.form.fold.expand(animate=False)
    viewer.scene.camera.zoom = zoom = viewer.scene.camera.zoom / 30
    type_into(qtbot, panel, "forster_radius_nm", "")
    assert "Förster radius" in panel.reason.text() and "--" not in panel.reason.text()
    for name, text in {"forster_radius_nm": "6", "max_steps": "20"}.items():
        type_into(qtbot, panel, name, text)
    run(qtbot, panel)
    assert viewer.scene.camera.zoom > 10 * zoom
    for widget in (panel.run_button, panel.answer, panel.views[0]):
        qtbot.waitUntil(lambda widget=widget: not widget.visibleRegion().isEmpty())


def test_two_analyses_at_once_and_the_microscope_is_remembered(qtbot, viewer, toy_dock):
    first = toy_dock.panel
    viewer.add_image(np.ones((8, 8)))
    for name, text in {"pixel_size_nm": "65", "min_steps": "1e9", "max_steps": "1e9"}.items():
        type_into(qtbot, first, name, text)
    click(qtbot, first.run_button)
    qtbot.waitUntil(lambda: "toy points" in viewer.layers, timeout=PATIENCE_MS)
    qtbot.addWidget(second := AnalysisPanel(viewer, TOY))
    assert second.form.editors["pixel_size_nm"].text() == "65"
    second.layers_changed()
    assert run(qtbot, second).converged and first.running
    assert {"toy map", "toy map [1]"} < {layer.name for layer in viewer.layers}
    first.stop()
    wait(qtbot, first)


def test_one_trace_is_told_in_the_singular():
    from fluorobayes.gui.files import found_sentence
    from fluorobayes.kinetics import simulate_traces

    assert ": 1 trace, 200 frames" in found_sentence(simulate_traces(molecules=1, frame_count=200))
