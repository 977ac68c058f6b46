"""The frame that every analysis shares: inputs, settings, Run, the answer, plots, Export."""

import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import (
    QFileDialog,
    QFrame,
    QHBoxLayout,
    QProgressBar,
    QScrollArea,
    QVBoxLayout,
    QWidget,
)

from fluorobayes import io
from fluorobayes.data import InputError, Stack
from fluorobayes.gui._widgets import ERROR_STYLE, WARNING_STYLE, Sentence, button, without_flags
from fluorobayes.gui._worker import Worker
from fluorobayes.gui.layers import (
    LiveLayers,
    add_layers,
    calibrate,
    held,
    sample_layers,
    show_frames,
    suits,
)
from fluorobayes.gui.panel._batch import BatchDialog, batch_from
from fluorobayes.gui.panel._choosers import InputChooser
from fluorobayes.gui.panel._exporter import Exporter
from fluorobayes.gui.panel._form import SettingsForm
from fluorobayes.gui.panel._plots import ResultView
from fluorobayes.inference import COMPILING, Analysis, Input, Result, Settings, settings_from

_REDRAW_S = 0.2
_TICK_MS = 30


class AnalysisPanel(QWidget):
    """The whole interface of one analysis, made from its description.

    A science that needs more overrides `make_chooser`, `input_changed` or `result_shown`, and adds
    widgets to `extras`.
    """

    def __init__(self, viewer: Any, analysis: Analysis) -> None:
        super().__init__()
        self.viewer, self.analysis = viewer, analysis
        self.result: Result | None = None
        self.data: Any = None
        self._data_problem = ""
        self._worker: Worker[Result] | None = None
        self._layers = LiveLayers(viewer)
        self._in_use: list[Any] = []
        self._drawn_at = 0.0
        self._has_scrolled = False
        self._timer = QTimer(self, interval=_TICK_MS)
        self._timer.timeout.connect(self._tick)

        self.form = SettingsForm(viewer, analysis.settings)
        self.form.setObjectName(analysis.name)
        self.choosers = {slot.name: self.make_chooser(slot) for slot in analysis.inputs}
        for slot in analysis.inputs:
            self.form.add_row(
                slot.label, self.choosers[slot.name], slot.help, advanced=slot.advanced
            )
        self.form.add_settings()
        self._lay_out()
        self.form.changed.connect(self._check)
        other_changed = self._check if "data" in self.choosers else self._read_controls
        for name, chooser in self.choosers.items():
            chooser.changed.connect(self._read_data if name == "data" else other_changed)

    def _lay_out(self) -> None:
        self.run_button = button("Run", "Start the analysis, or stop it.", self._run_or_stop)
        self.continue_button = button("Continue", "Go on from where it stopped.", self.resume)
        self.sample_button = button("Open sample", "Open simulated data to try.", self.open_sample)
        self.folder_button = button(
            "Run on a folder…",
            "Use these settings on every file in a folder and its subfolders, and compare them.",
            self.run_on_folder,
        )
        self.continue_button.hide()
        self.progress = QProgressBar(textVisible=False, maximumHeight=6, visible=False)
        self.reason, self.status = Sentence("reason"), Sentence("status")
        self.error = Sentence("error", ERROR_STYLE)
        self.answer = Sentence("answer", "font-weight: bold")
        self.warnings = Sentence("warnings", WARNING_STYLE)
        self.views = [ResultView("first_plot", 0), ResultView("second_plot", 1)]
        self.exporter = Exporter()
        self.extras = QVBoxLayout()
        self.buttons = QHBoxLayout()
        self.buttons.addWidget(self.run_button, 1)
        self.buttons.addWidget(self.continue_button, 1)
        self.buttons.addWidget(self.sample_button)
        self.buttons.addWidget(self.folder_button)

        body = QVBoxLayout(content := QWidget())
        body.setContentsMargins(0, 0, 4, 0)
        body.setSpacing(4)
        body.addWidget(self.form)
        body.addLayout(self.extras)
        body.addLayout(self.buttons)
        for widget in (self.reason, self.progress, self.error, self.answer, self.status):
            body.addWidget(widget)
        for widget in (self.warnings, *self.views):
            body.addWidget(widget)
        body.addStretch()
        self.scroll = QScrollArea(widgetResizable=True, frameShape=QFrame.Shape.NoFrame)
        self.scroll.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.scroll.setWidget(content)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(4, 4, 0, 4)
        layout.addWidget(self.scroll, 1)
        layout.addWidget(self.exporter)

    def make_chooser(self, slot: Input) -> Any:
        """The widget that chooses an input: an `InputChooser`, or one that acts like it."""
        return InputChooser(self.viewer, slot)

    def input_changed(self) -> None:
        """Called when `data`, the main input, has changed."""

    def result_shown(self) -> None:
        """Called when `result` has changed."""

    @property
    def running(self) -> bool:
        """Whether the analysis is at work, or its last result is still being drawn."""
        return self._timer.isActive()

    def layers_changed(self) -> None:
        """Follow the viewer's layers. Removing an input stops its run."""
        if any(layer not in self.viewer.layers for layer in self._in_use):
            self._in_use = []
            self.stop()
        for chooser in self.choosers.values():
            chooser.refresh()
        self.form.refresh()
        self._check()

    def open_sample(self) -> None:
        """Add the analysis's simulated data to the viewer, and choose it."""
        add_layers(self.viewer, sample_layers(self.analysis.sample()))
        self.viewer.reset_view()

    def start(self) -> None:
        """Begin a new run, with layers of its own."""
        self.error.say("")
        try:
            items, settings = self.gather()
        except InputError as error:
            self.error.say(without_flags(str(error)))
            return
        self.form.remember()
        chosen = (c for chooser in self.choosers.values() for c in chooser.chosen)
        self._in_use = [layer for layer in chosen if not isinstance(layer, Path)]
        self._layers = LiveLayers(self.viewer)
        self._worker = Worker(_results(self.analysis, items, settings))
        self._has_scrolled = False
        self.show_result(None)
        self.resume()

    def run_on_folder(self) -> BatchDialog | None:
        """Run a batch with the form's settings, but for its regions, which belong to one image."""
        self.error.say("")
        if not (folder := QFileDialog.getExistingDirectory(self, "Run on the files in")):
            return None
        try:
            settings = settings_from(self.analysis.settings, self.form.values())
            batch = batch_from(self.analysis, Path(folder), settings, self._items())
        except InputError as error:
            self.error.say(without_flags(str(error)))
            return None
        dialog = BatchDialog(self, batch)
        dialog.show()
        return dialog

    def stop(self) -> None:
        """Stop, keeping the partial result."""
        if self._worker is not None:
            self._worker.stop()

    def resume(self) -> None:
        """Go on with the run."""
        if self._worker is not None:
            self._worker.start()
            self.destroyed.connect(lambda *_, worker=self._worker: worker.stop())
            self._timer.start()
            self._show_state()

    def gather(self) -> tuple[dict[str, list[Any]], Settings]:
        """What the form holds: each input's data or paths, and the settings."""
        settings = settings_from(self.analysis.settings, self.form.values())
        chosen = self.choosers["data"].chosen if "data" in self.choosers else []
        slot = Input("data", "", "", (Stack,), parts=("any",))
        images = [c for c in chosen if not isinstance(c, Path) and suits(c, slot)]
        size = getattr(settings, "pixel_size_nm", None) or getattr(self.data, "pixel_size_nm", None)
        for image in images if size else ():
            calibrate(self.viewer, image, float(size or 0))
        for image in images[:1]:
            show_frames(self.viewer, image, getattr(settings, "frames", None))
        regions = self.form.regions(images[0] if images else None)
        return self._items(), settings_from(self.analysis.settings, self.form.values() | regions)

    def _items(self) -> dict[str, list[Any]]:
        return {name: chooser.items() for name, chooser in self.choosers.items() if chooser.chosen}

    def show_result(self, result: Result | None) -> None:
        """Show a result's answer, warnings and plots in the dock."""
        self.result = result
        self.answer.say(without_flags(result.headline) if result else "")
        self.status.say(result.verdict if result else "")
        warnings = result.warnings if result else ()
        self.warnings.say("\n".join(f"⚠ {without_flags(text)}" for text in warnings))
        for view in self.views:
            view.show_result(result)
        self.exporter.offer(result)
        self.result_shown()

    def show_stored(self, result: Result) -> None:
        """Show a result that was opened from a file, unless a run is under way."""
        if not self.running and result is not self.result:
            self._worker = None
            self.continue_button.hide()
            self.sample_button.show()
            self.show_result(result)

    def _run_or_stop(self) -> None:
        if self.running:
            self.stop()
        else:
            self.start()

    def _read_data(self) -> None:
        """Look at a newly chosen main input, and fill the form from it."""
        chooser = self.choosers["data"]
        layers = [c for c in chooser.chosen if not isinstance(c, Path)]
        self.data, self._data_problem = None, ""
        try:
            self.data = chooser.slot.assemble(chooser.items()) if layers else None
        except InputError as error:
            self._data_problem = str(error)
        ours = held(layers[0]) if layers else None
        self.form.fill(self.data, ours.settings if ours else {})
        self.input_changed()
        self._check()

    def _read_controls(self) -> None:
        """With no main input, a sample's settings hold for as long as all inputs are its own."""
        chosen = [c for chooser in self.choosers.values() for c in chooser.chosen]
        ours = [None if isinstance(c, Path) else held(c) for c in chosen]
        stated = [it.settings if it else {} for it in ours]
        self.form.fill(None, stated[0] if stated and all(stated) else {})
        self._check()

    def _check(self) -> None:
        """Allow Run only when all that it needs is there, and otherwise say what is missing."""
        if self.running:
            return
        reason = self._data_problem
        missing = [
            s for s in self.analysis.inputs if s.required and not self.choosers[s.name].chosen
        ]
        if missing and not reason:
            reason = f"Choose {missing[0].label}. {missing[0].help}"
        try:
            settings = settings_from(self.analysis.settings, self.form.values())
            if self.data is not None and not reason:
                stand_ins = {slot.name: self.data for slot in self.analysis.inputs}
                self.analysis.completed(stand_ins, settings)
        except InputError as error:
            reason = reason or str(error)
        self.reason.say(without_flags(reason))
        self.run_button.setEnabled(not reason)

    def _tick(self) -> None:
        """Do one small piece of drawing, so that the window never waits long."""
        worker = self._worker
        assert worker is not None
        alive, latest = worker.running, worker.latest
        is_due = not alive or time.monotonic() - self._drawn_at > _REDRAW_S
        if latest is not None and latest is not self.result and is_due:
            self._drawn_at = time.monotonic()
            self._layers.show(latest)
            self.show_result(latest)
            if latest.plots and not self._has_scrolled:
                self._has_scrolled = True
                QTimer.singleShot(_TICK_MS, self._scroll_to_plot)
        elif self._layers.behind:
            self._layers.draw_next()
        elif not alive:
            self._timer.stop()
            self.error.say(without_flags(worker.error))
            self._notify_panels()
        self._show_state()

    def _scroll_to_plot(self) -> None:
        """Bring the first plot into view, as far as that leaves Stop and the answer there."""
        bar, plot = self.scroll.verticalScrollBar(), self.views[0].geometry()
        needed = min(plot.bottom() - self.scroll.viewport().height(), self.run_button.y())
        bar.setValue(max(bar.value(), needed))

    def _notify_panels(self) -> None:
        """A finished result may be the next analysis's input, though no layer was added."""
        for panel in self.window().findChildren(AnalysisPanel):
            panel.layers_changed()

    def _show_state(self) -> None:
        worker = self._worker
        assert worker is not None
        self.run_button.setText("Stop" if self.running else "Run")
        self.continue_button.setVisible(not self.running and not worker.done)
        self.folder_button.setVisible(not self.running)
        # With Continue, four buttons would not fit in the narrowest dock.
        self.sample_button.setVisible(not self.running and worker.done)
        self.progress.setVisible(self.running)
        self.progress.setValue(round(100 * self.result.progress) if self.result else 0)
        if not worker.running:
            self.status.say(self.result.verdict if self.result and self.result.estimates else "")
        elif worker.compiling:
            self.status.say(COMPILING + "…")
        elif worker.stopping:
            self.status.say("Stopping…")
        else:
            self.status.say(f"{(self.result and self.result.stage) or 'Working'}…")


def _results(
    analysis: Analysis, items: Mapping[str, list[Any]], settings: Settings
) -> Iterator[Result]:
    """Read what is not yet open, then run; all of it on the worker's thread."""
    yield from analysis.stream(io.load_inputs(analysis, items), settings)
