"""The answer in the dock: whose it is, what leads, and what is on demand."""

import gc
import subprocess
import sys

import numpy as np
from qtpy.QtCore import QEvent, QPoint, QPointF, Qt
from qtpy.QtGui import QWheelEvent
from qtpy.QtWidgets import QApplication, QFileDialog, QInputDialog

from fluorobayes.gui import _precompile, show
from fluorobayes.gui._docking import open_dock
from fluorobayes.gui.panel import PlotView
from fluorobayes.inference import COMPILING, Plot, Result, Series
from support.gui import PATIENCE_MS, click, run, type_into, wait
from support.shown import site_result


def choose(menu, text):
    menu.aboutToShow.emit()
    next(action for action in menu.actions() if action.text() == text).trigger()


def pick_run(panel, index):
    panel.run_bar.combo.activated.emit(index)


def wheel(widget, modifier=Qt.KeyboardModifier.NoModifier):
    at, notch = QPointF(widget.rect().center()), QPoint(0, -120)
    rest = Qt.MouseButton.NoButton, modifier, Qt.ScrollPhase.NoScrollPhase, False
    QApplication.sendEvent(widget, QWheelEvent(at, widget.mapToGlobal(at), QPoint(), notch, *rest))


def is_all_in_view(widget):
    return widget.visibleRegion().boundingRect().height() >= widget.height() - 1


def test_an_answer_belongs_to_its_input_and_earlier_runs_come_back(qtbot, viewer, toy_dock):
    panel, export = toy_dock.panel, toy_dock.panel.exporter.export_button
    panel.open_sample()
    first = run(qtbot, panel)
    assert panel.run_bar.combo.currentText() == "Run 1: toy sample" and not panel.stale
    type_into(qtbot, panel, "pixel_size_nm", "50")
    assert panel.stale and panel.answer_view.graphicsEffect() and not export.isEnabled()
    type_into(qtbot, panel, "pixel_size_nm", "100")
    assert not panel.answer_view.graphicsEffect() and export.isEnabled()

    viewer.add_image(np.ones((8, 8)), name="other")
    assert panel.stale_note.isVisible() and not export.isEnabled()
    type_into(qtbot, panel, "pixel_size_nm", "65")
    run(qtbot, panel)
    assert not viewer.layers["toy map"].visible and viewer.layers["toy map [1]"].visible
    pick_run(panel, 0)
    assert panel.result is first and not panel.stale and export.isEnabled()
    assert viewer.layers["toy map"].visible and not viewer.layers["toy map [1]"].visible
    assert panel.form.editors["pixel_size_nm"].text() == "100"

    choose(panel.run_bar.menu, "Remove the other runs")
    assert [it.name for it in viewer.layers] == ["toy sample", "toy map", "toy points", "other"]
    viewer.layers.remove("toy sample")
    assert not export.isEnabled()
    pick_run(panel, 0)
    assert panel.stale and export.isEnabled()  # nothing is lost with its input
    choose(panel.run_bar.menu, "Remove this run")
    assert len(viewer.layers) == 1 and panel.result is None and panel.run_bar.isHidden()


def test_the_dock_leads_with_the_science(qtbot, viewer):
    show(site_result(), viewer)
    panel = open_dock(viewer, "Molecule positions").panel
    view, (grave, caution, note) = panel.views[0], panel.warnings.lines
    assert [view.current.title for view in panel.views] == ["How many", "Misfit"]
    assert panel.status.text().startswith("Unreliable") and not panel.stale
    for widget in (panel.answer, panel.status, grave, view.plot):
        qtbot.waitUntil(lambda widget=widget: is_all_in_view(widget))
    assert "The fault." in grave.text() and "<b>note</b>" in note.text()
    assert caution.text().endswith("…") and caution.height() < 2 * caution.fontMetrics().height()
    click(qtbot, caution)
    assert caution.text().endswith("Its reason.")
    ticks = view.plot.plotItem.getAxis("bottom").tickValues(1, 5, 300)
    assert {value for _, values in ticks for value in values} == {1, 2, 3, 4, 5}
    for title in ("Walk", "How many"):
        click(qtbot, view.traces_button)
        assert view.current.title == title

    assert "course" not in viewer.layers
    choose(panel.run_bar.menu, "course")
    assert viewer.layers["course"].visible and viewer.layers["course"].ndim == 3

    assert panel.board.isHidden()
    click(qtbot, view.enlarge_button)
    qtbot.waitUntil(lambda: panel.board.plots[0].height() > 2 * view.plot.height())
    click(qtbot, panel.board.close_button)
    dark = view.plot.ink
    viewer.theme = "light"
    qtbot.waitUntil(lambda: view.plot.ink < "#8" < dark)

    panel.form.fold.expand(animate=False)
    bar, technique = panel.scroll.verticalScrollBar(), panel.form.editors["technique"]
    qtbot.waitUntil(lambda: bar.maximum() > 200)
    before = view.plot.plotItem.viewRange(), technique.currentText()
    for widget in (technique, view.plot.viewport()):
        bar.setValue(0)
        wheel(widget)
        assert bar.value() > 0
    assert (view.plot.plotItem.viewRange(), technique.currentText()) == before
    wheel(view.plot.viewport(), Qt.KeyboardModifier.ControlModifier)
    assert view.plot.plotItem.viewRange() != before[0] and not view.plot.reset_button.isHidden()
    click(qtbot, view.plot.reset_button)
    assert view.plot.plotItem.getViewBox().autoRangeEnabled() == [True, True]

    viewer.layers.clear()  # a result with no picture gets the canvas, until a file is opened
    curve = {"curve": Plot("Curve", "lag", "G", [Series([1, 2], [2, 1])])}
    show(Result(analysis="molecules", estimates=site_result().estimates, plots=curve), viewer)
    assert panel.board.isVisible()
    viewer.add_image(np.ones((4, 4)))
    assert panel.board.isHidden()


def test_a_plot_s_key_lies_over_no_curve_and_is_no_markup(qtbot):
    names = [f"the <i>curve</i> of cell {number}" for number in range(5)]
    qtbot.addWidget(view := PlotView())
    view.draw(Plot("", "x", "y", [Series([0, 1], [0, 1], name) for name in names]))
    view.show()
    for width in (600, 300):
        view.resize(width, 200)
        qtbot.wait(20)
        assert 0 < view.key.geometry().bottom() <= view.plotItem.vb.sceneBoundingRect().top()
    assert view.key.text().count("&lt;i&gt;") == 5


def test_bars_hide_no_point_that_is_fitted_to_them(qtbot):
    qtbot.addWidget(view := PlotView())
    series = [Series([1, 2], [9, 9], kind="bars"), Series([1, 2], [4, 5], kind="points")]
    view.draw(Plot("Dyes", "dyes", "spots", series))
    lowest, *others = sorted(view.plotItem.items, key=lambda item: item.zValue())
    assert type(lowest).__name__ == "BarGraphItem" and lowest.zValue() < others[0].zValue()


def test_where_plots_cover_the_canvas_they_are_the_view_that_is_exported(
    qtbot, viewer, tmp_path, monkeypatch
):
    show(site_result(), viewer)
    panel = open_dock(viewer, "Molecule positions").panel
    click(qtbot, panel.views[0].enlarge_button)
    monkeypatch.setattr(QInputDialog, "getInt", lambda *_: (900, True))
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "a.svg"), ""))
    click(qtbot, panel.exporter.view_button)
    qtbot.waitUntil(lambda: not panel.exporter.busy, timeout=PATIENCE_MS)
    text = (tmp_path / "a.svg").read_text(encoding="utf-8")
    assert ">How many<" in text and "Misfit" not in text and "<image" not in text


def test_a_run_waits_for_the_compiler_and_says_so(qtbot, viewer, monkeypatch, tmp_path, request):
    go_on = tmp_path / "go on"
    script = f"""import os, time
print("compiling", flush=True)
while not os.path.exists({str(go_on)!r}): time.sleep(0.05)"""
    monkeypatch.setattr(_precompile, "_arguments", lambda name: ["-c", script])
    monkeypatch.setenv("FLUOROBAYES_PRECOMPILE", "1")
    dock = request.getfixturevalue("toy_dock")
    qtbot.waitUntil(lambda: dock.precompiler._is_compiling, timeout=PATIENCE_MS)
    dock.panel.open_sample()
    click(qtbot, dock.panel.run_button)
    qtbot.waitUntil(lambda: dock.panel.status.text() == COMPILING + "…")
    assert not dock.panel.result.estimates
    go_on.touch()
    wait(qtbot, dock.panel)
    assert dock.panel.result.final
    (again := _precompile.Precompiler(dock, ["emitters", "palm"])).start("emitters")
    assert again.current == "palm"  # what has been compiled is remembered
    again.stop()


def test_the_compiler_s_process_runs_a_sample():
    done = subprocess.run(
        [sys.executable, *_precompile._arguments("fret-map")], capture_output=True
    )
    assert (done.returncode, done.stderr) == (0, b"")


def test_closing_the_dock_and_clearing_the_layers_in_a_run_raises_nothing(qtbot, viewer, toy_dock):
    panel = toy_dock.panel
    panel.open_sample()
    for name in ("min_steps", "max_steps"):
        type_into(qtbot, panel, name, "1e9")
    click(qtbot, panel.run_button)
    qtbot.waitUntil(lambda: "toy points" in viewer.layers, timeout=PATIENCE_MS)
    worker = panel.run_bar.current.worker
    with qtbot.captureExceptions() as raised:
        toy_dock.parent().destroyOnClose()
        viewer.layers.clear()
        toy_dock.deleteLater()
        gc.collect()
        QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
        qtbot.waitUntil(lambda: not worker.running, timeout=PATIENCE_MS)
        viewer.add_image(np.ones((4, 4)))
    assert not raised
