"""The frame that every analysis shares: inputs, settings, Run, the answer, plots, Export."""

import threading
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from qtpy.QtCore import QTimer
from qtpy.QtWidgets import (
    QFileDialog,
    QHBoxLayout,
    QProgressBar,
    QVBoxLayout,
    QWidget,
)

from fluorobayes import io
from fluorobayes.data import InputError, Map
from fluorobayes.figures import without_flags
from fluorobayes.gui._precompile import Precompiler
from fluorobayes.gui._widgets import ERROR_STYLE, Sentence, button
from fluorobayes.gui._worker import Worker
from fluorobayes.gui.layers import (
    LiveLayers,
    add_layers,
    canvas_of,
    held,
    parts_of,
    put_away,
    result_of,
    sample_layers,
    see_through,
    show_frames,
)
from fluorobayes.gui.panel._answer import AnswerView, grey_out
from fluorobayes.gui.panel._batch import BatchDialog, batch_from
from fluorobayes.gui.panel._board import Board
from fluorobayes.gui.panel._choosers import InputChooser
from fluorobayes.gui.panel._exporter import Exporter
from fluorobayes.gui.panel._runs import Run, RunBar
from fluorobayes.gui.panel._scrolling import Scroller
from fluorobayes.gui.panel._setup import Choices, Setup
from fluorobayes.gui.panel._views import ResultView
from fluorobayes.inference import COMPILING, Analysis, Input, Result, Settings

_REDRAW_S = 0.2
_TICK_MS, _WATCH_MS = 30, 300
_STALE = "The input or a setting has changed since this answer. Press Run for a new one."


class AnalysisPanel(QWidget):
    """The whole interface of one analysis, made from its description.

    A science that needs more overrides `make_chooser`, `input_changed` or `result_shown`, and adds
    widgets to `extras`, over Run, or to `under_answer`.
    """

    def __init__(self, viewer: Any, analysis: Analysis) -> None:
        super().__init__()
        self.viewer, self.analysis = viewer, analysis
        self.result: Result | None = None
        self.precompiler: Precompiler | None = None
        self._recalled: Choices | None = None
        self._checked: Choices | None = None
        self._others: list[int] = []
        self._drawn_at = 0.0
        self._timer = QTimer(self, interval=_TICK_MS)
        self._timer.timeout.connect(self._tick)
        self._watch = QTimer(self, interval=_WATCH_MS)
        self._watch.timeout.connect(self._look_at_layers)

        self.form = Setup(viewer, analysis, self.make_chooser)
        self.choosers = self.form.choosers
        self._lay_out()
        self.form.data_changed.connect(self.input_changed)
        self.form.changed.connect(self._check)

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
        self.reason, self.error = Sentence("reason"), Sentence("error", ERROR_STYLE)
        self.run_bar, self.stale_note = RunBar(), Sentence("stale", "font-style: italic")
        self.run_bar.turned.connect(self._recall)
        self.answer_view = view = AnswerView()
        self.answer, self.status, self.warnings = view.headline, view.status, view.warnings
        self.views = [ResultView("first_plot", 0), ResultView("second_plot", 1)]
        self.board = Board(canvas_of(self.viewer))
        self.destroyed.connect(self.board.deleteLater)
        for plots in self.views:
            plots.enlarged.connect(self._enlarge)
        self.exporter = Exporter(self.viewer, self.board)
        self.extras, self.under_answer = QVBoxLayout(), QVBoxLayout()
        buttons = QHBoxLayout()
        buttons.addWidget(self.run_button, 1)
        buttons.addWidget(self.continue_button, 1)
        buttons.addWidget(self.sample_button)
        buttons.addWidget(self.folder_button)

        body = QVBoxLayout(content := QWidget())
        body.setContentsMargins(0, 0, 4, 0)
        body.setSpacing(4)
        body.addWidget(self.form)
        body.addLayout(self.extras)
        body.addLayout(buttons)
        for widget in (self.reason, self.progress, self.error, self.run_bar, self.stale_note):
            body.addWidget(widget)
        body.addWidget(self.answer_view)
        body.addLayout(self.under_answer)
        for plots in self.views:
            body.addWidget(plots)
        body.addStretch()
        self.scroll = Scroller(content)
        self.form.fold.toggled.connect(self.scroll.let_go)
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
    def data(self) -> Any:
        """The main input, where it is in the viewer."""
        return self.form.data

    @property
    def running(self) -> bool:
        """Whether the analysis is at work, or its last result is still being drawn."""
        return self._timer.isActive()

    @property
    def _run(self) -> Run | None:
        return self.run_bar.current

    @property
    def stale(self) -> bool:
        """Whether an input or a setting is no longer what the answer on show was got with."""
        return self._run is not None and self._run.is_stale(self.form.choices())

    def layer_of(self, name: str) -> Any:
        """Show the result's map or table of this name, and return its layer."""
        assert self._run is not None and self.result is not None
        keys = [key for key in parts_of(self.result) if key.split()[1] == name]
        return self._run.layers.reveal(keys[0])

    def layers_changed(self) -> None:
        """Follow the viewer's layers. Removing an input stops its run."""
        if self._run and any(it not in self.viewer.layers for it in self._run.choices.layers):
            self.stop()
        if (others := [id(it) for it in self.viewer.layers if not result_of(it)]) != self._others:
            self._others = others
            self.board.hide()  # or it would cover what has just been opened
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
        choices = self.form.choices()
        own = [layer for run in self.run_bar.runs for layer in run.layers.layers.values()]
        ended = [layer for layer in self.viewer.layers if (r := result_of(layer)) and r.final]
        put_away([layer for layer in (*own, *ended) if layer is not self.form.input_layer])
        for region in (layer for chooser in self.form.lists.values() for layer in chooser.chosen):
            see_through(region)
        compiled = self.precompiler.claim(self.analysis.name) if self.precompiler else None
        worker = Worker(_results(self.analysis, items, settings, compiled))
        self.destroyed.connect(worker.stop)
        self._add_run(LiveLayers(self.viewer, self.form.frame(settings)), choices, worker)
        self.show_result(None)
        self.resume()

    def run_on_folder(self) -> BatchDialog | None:
        """Run a batch with the form's settings, but for its regions, which belong to one image."""
        self.error.say("")
        if not (folder := QFileDialog.getExistingDirectory(self, "Run on the files in")):
            return None
        try:
            settings = self.form.settings(with_regions=False)
            batch = batch_from(self.analysis, Path(folder), settings, self.form.items())
        except InputError as error:
            self.error.say(without_flags(str(error)))
            return None
        dialog = BatchDialog(self, batch)
        dialog.show()
        return dialog

    def stop(self) -> None:
        """Stop, keeping the partial result."""
        if self._run and self._run.worker:
            self._run.worker.stop()

    def resume(self) -> None:
        """Go on with the run."""
        if self._run and self._run.worker:
            self._run.worker.start()
            self._timer.start()
            self._show_state()

    def gather(self) -> tuple[dict[str, list[Any]], Settings]:
        """What the form holds: each input's data or paths, and the settings."""
        self._look_at_layers()
        settings = self.form.settings()
        if (layer := self.form.input_layer) is not None and hasattr(settings, "frames"):
            show_frames(self.viewer, layer, settings.frames)
        return self.form.items(), settings

    def show_result(self, result: Result | None) -> None:
        """Show a result's answer, warnings and plots in the dock."""
        self.result = result
        if self._run is not None:
            self._run.result = result
        self.answer_view.show_result(result)
        for view in self.views:
            view.show_result(result)
        self.board.show_result(result)
        self.result_shown()
        self._show_state()

    def show_stored(self, result: Result) -> None:
        """Show a result that was opened from a file, unless a run is under way."""
        for run in self.run_bar.runs:
            if run.result is result:
                run.layers.adopt(result)  # its layers arrive one by one
                return
        if not self.running:
            layers = LiveLayers(self.viewer)
            layers.adopt(result)
            self._add_run(layers, self.form.choices(), None)
            self.show_result(result)
            self._give_room()

    def _add_run(self, layers: LiveLayers, choices: Choices, worker: Worker[Result] | None) -> None:
        self.run_bar.add(layers, choices, worker)
        self.scroll.follow(self.run_button, self.answer_view, self.views[0])
        self._recalled = None
        self.exporter.message.say("")

    def _recall(self) -> None:
        """Show the run that the user chose, with its inputs and settings if they still exist."""
        run = self._run
        if run is not None and run.worker is not None:
            self.form.recall(run.choices)
        self._recalled = self.form.choices()
        self.error.say("")
        self.show_result(run.result if run else None)
        self._give_room()

    def _enlarge(self, title: str) -> None:
        if self.result is not None:
            self.board.open(self.result, title)

    def _give_room(self) -> None:
        """Where neither the input nor the result is a picture of a place, plots take the canvas."""
        if self.result is None or self.stale or not self.isVisible():
            return
        ours = held(layer) if (layer := self.form.input_layer) is not None else None
        parts = [*parts_of(self.result).values(), *([ours and ours.part] * (layer is not None))]
        if all(isinstance(part, Map) and part.axes for part in parts):
            self.board.open(self.result)

    def showEvent(self, event: Any) -> None:
        self._watch.start()
        self._give_room()
        super().showEvent(event)

    def hideEvent(self, event: Any) -> None:
        self._watch.stop()
        if not event.spontaneous():
            self.board.hide()
        super().hideEvent(event)

    def _look_at_layers(self) -> None:
        """Notice that a chosen layer has been scaled, moved or drawn in."""
        if self.visibleRegion().isEmpty():  # another dock's tab is in front, which sends no event
            self.board.hide()
        self.form.notice_changes()
        if not self.running and (choices := self.form.choices()) != self._checked:
            self._checked = choices
            self._check()

    def _run_or_stop(self) -> None:
        if self.running:
            self.stop()
        else:
            self.start()

    def _check(self) -> None:
        """Allow Run only when all that it needs is there, and otherwise say what is missing."""
        self._show_state()
        if not self.running:
            self.reason.say(without_flags(problem := self.form.problem()))
            self.run_button.setEnabled(not problem)

    def _tick(self) -> None:
        """Do one small piece of drawing, so that the window never waits long."""
        assert self._run is not None and self._run.worker is not None
        worker, layers = self._run.worker, self._run.layers
        alive, latest = worker.running, worker.latest
        is_due = not alive or time.monotonic() - self._drawn_at > _REDRAW_S
        if latest is not None and latest is not self.result and is_due:
            self._drawn_at = time.monotonic()
            is_first = bool(latest.plots) and not (self.result and self.result.plots)
            layers.show(latest)
            self.show_result(latest)
            if is_first:
                self._give_room()
        elif layers.behind and (layers.is_rested or not alive):
            layers.draw_next()
        elif not alive:
            self._timer.stop()
            self.error.say(without_flags(worker.error))
            self._notify_panels()
            self._check()
        elif is_due:
            self._drawn_at = time.monotonic()
            self._show_state()
        self.scroll.catch_up()

    def _notify_panels(self) -> None:
        """A finished result may be the next analysis's input, though no layer was added."""
        for panel in self.window().findChildren(AnalysisPanel):
            panel.layers_changed()

    def _show_state(self) -> None:
        worker, stale = self._run.worker if self._run else None, self.stale
        can_continue = worker is not None and not (self.running or worker.done or stale)
        self.run_button.setText("Stop" if self.running else "Run")
        self.continue_button.setVisible(can_continue)
        self.folder_button.setVisible(not self.running)
        # With Continue, four buttons would not fit in the narrowest dock.
        self.sample_button.setVisible(not self.running and not can_continue)
        self.progress.setVisible(self.running)
        self.progress.setValue(round(100 * self.result.progress) if self.result else 0)
        self.run_bar.refresh(is_running=self.running)
        if stale and self.stale_note.isHidden():
            self.board.hide()
            self.scroll.let_go()
        self.stale_note.say(_STALE * stale)
        for widget in (self.answer_view, *self.views):
            grey_out(widget, stale)
        # An answer whose input is gone can still be saved, once its run is chosen by name.
        is_meant = not stale or self._recalled == self.form.choices()
        self.exporter.offer(self.result if is_meant else None)
        doing = ""
        if worker is not None and worker.running:
            stage = (self.result and self.result.stage) or "Working"
            doing = (
                f"{COMPILING if worker.compiling else 'Stopping' if worker.stopping else stage}…"
            )
        self.answer_view.show_status(self.result, doing)


def _results(
    analysis: Analysis,
    items: Mapping[str, list[Any]],
    settings: Settings,
    compiled: threading.Event | None,
) -> Iterator[Result]:
    """Wait for the compiler, read what is not yet open, then run; all on the worker's thread."""
    while compiled is not None and not compiled.wait(0.1):
        yield Result(stage=COMPILING)
    yield from analysis.stream(io.load_inputs(analysis, items), settings)
