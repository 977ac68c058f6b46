"""The tab "Localize" of the dock "TIRF emitters"."""

from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QCheckBox, QFileDialog, QGridLayout, QWidget

from fluorobayes import io
from fluorobayes._catalogue import ENTRIES
from fluorobayes.data import InputError, Localizations, counted
from fluorobayes.figures import without_flags
from fluorobayes.gui._docking import open_dock
from fluorobayes.gui._widgets import Sentence, button, tooltip
from fluorobayes.gui._worker import Worker
from fluorobayes.gui.layers import KEY, LiveLayers
from fluorobayes.gui.panel import AnalysisPanel
from fluorobayes.inference import COMPILING, Analysis, Result, showing

_POLL_MS = 60
_LEARNING = "Measuring the camera and the PSF"
_ONWARD = {"molecules": "Molecule positions", "palm": "PALM blinking", "kinetics": "Blinking rates"}
_FORMATS = {"Picasso (*.hdf5)": ".hdf5", "ThunderSTORM (*.csv)": ".csv"}


class LocalizePanel(AnalysisPanel):
    """The shared panel, with a preview that follows the slider, and ways on from the table."""

    def __init__(self, viewer: Any, analysis: Analysis) -> None:
        self._onward = QWidget(visible=False)
        super().__init__(viewer, analysis)
        self.preview = QCheckBox("Preview the frame in view")
        self.preview.setToolTip(tooltip("Ring the spots of the frame that the slider is on."))
        self.preview.toggled.connect(self._toggle_preview)
        self.preview_note, self.saved_note = Sentence("preview"), Sentence("saved")
        self.extras.addWidget(self.preview)
        self.extras.addWidget(self.preview_note)
        self._previewer: dict[str, Any] = {}
        self._previewed: tuple[Any, int] | None = None
        self._preview_layers = LiveLayers(viewer)
        self._looking: Worker[Result] | None = None
        self._saving: Worker[str] | None = None
        self._poll = QTimer(self, interval=_POLL_MS)
        self._poll.timeout.connect(self._follow)

        self.onward_buttons = {
            name: button(f"{title} ›", ENTRIES[name].summary, partial(self.go_on, name))
            for name, title in _ONWARD.items()
        }
        self.save_button = button("Save table…", "For Picasso or ThunderSTORM.", self.save_table)
        grid = QGridLayout(self._onward)
        grid.setContentsMargins(0, 0, 0, 0)
        for place, made in enumerate([*self.onward_buttons.values(), self.save_button]):
            grid.addWidget(made, *divmod(place, 2))
        grid.addWidget(self.saved_note, 2, 0, 1, 2)
        self.under_answer.addWidget(self._onward)

    def start(self) -> None:
        self.preview.setChecked(False)
        self.saved_note.say("")
        super().start()

    def hideEvent(self, event: Any) -> None:
        if not event.spontaneous():
            self.preview.setChecked(False)
        super().hideEvent(event)

    def result_shown(self) -> None:
        table = self.result.tables.get("points") if self.result else None
        self._onward.setVisible(table is not None and len(table) > 0)

    def go_on(self, name: str) -> AnalysisPanel:
        """Open an analysis of tables on this one, with what the movie says of the recording."""
        self.stop()
        layer, table = self.layer_of("points"), self._table()
        layer.metadata[KEY].settings = {
            fact: value for fact in ("exposure_s", "frame_count") if (value := getattr(table, fact))
        }
        panel: AnalysisPanel = open_dock(self.viewer, ENTRIES[name].dock).show_panel(name)
        panel.layers_changed()
        panel.choosers["data"].choose([])  # so that the form is filled anew
        panel.choosers["data"].choose([layer])
        return panel

    def save_table(self) -> None:
        """Ask for a file, and write the table as another program reads it."""
        name, form = QFileDialog.getSaveFileName(self, "Save the table", "", ";;".join(_FORMATS))
        if not name:
            return
        asked = path = Path(name)
        if path.suffix.lower() not in _FORMATS.values():
            path = path.with_name(path.name + _FORMATS.get(form, ".hdf5"))
        # The dialog has asked about the file that it named, and about no other.
        self._saving = Worker(_saved(path, self._table(), path == asked and path.exists()))
        self._saving.start()
        self.saved_note.say("Saving…")
        self._poll.start()

    def _table(self) -> Localizations:
        table = Localizations.combine([self.result])
        assert table is not None
        return table

    def _toggle_preview(self, is_on: bool) -> None:
        self._previewed = None
        if is_on:
            self._poll.start()
            return
        if self._looking is not None:
            self._looking.stop()
        self._looking = None
        self._preview_layers.remove()
        self.preview_note.say("")

    def _follow(self) -> None:
        if self._saving is not None and not self._saving.running:
            self.saved_note.say(without_flags(self._saving.error) or self._saving.latest or "")
            self._saving = None
        if not self.preview.isChecked():
            if self._saving is None:
                self._poll.stop()
        elif self._looking is None:
            self._look()
        elif not self._looking.running:
            self._show_preview(self._looking)
            self._looking = None
        elif not self._preview_layers.layers:
            self.preview_note.say(f"{COMPILING if self._looking.compiling else _LEARNING}…")

    def _look(self) -> None:
        """Begin on the frame in view, unless that is what the preview shows."""
        layer, choices = self.form.input_layer, self.form.choices()
        if self.data is None or self.running or not self.run_button.isEnabled():
            self.preview_note.say("The preview needs a movie in the viewer that is ready to run.")
            self._preview_layers.remove()
            self._previewed = None
            return
        index = layer.world_to_data(self.viewer.dims.point)[0] if layer.ndim > 2 else 0
        frame = min(max(round(index), 0), self.data.shape[0] - 1) + 1
        if self._previewed == (choices, frame):
            return
        if self._previewed is None or self._previewed[0] != choices:
            self._preview_layers.remove()
            try:
                settings = self.form.settings()
                self._previewer = {"items": self.form.items(), "settings": settings}
            except InputError as error:
                self.preview.setChecked(False)
                self.preview_note.say(without_flags(str(error)))
                return
            self._preview_layers = LiveLayers(self.viewer, self.form.frame(settings))
        self._previewed = choices, frame
        self._looking = Worker(_previews(self.analysis, self._previewer, frame))
        self.destroyed.connect(self._looking.stop)
        self._looking.start()

    def _show_preview(self, worker: Worker[Result]) -> None:
        if worker.error or worker.latest is None:
            self.preview_note.say(without_flags(worker.error))
            return
        self._preview_layers.show(worker.latest)
        self._preview_layers.draw_next()
        for layer in self._preview_layers.layers.values():
            if len(layer.data):
                layer.face_color, layer.border_width = "transparent", 0.06
        self.preview_note.say(worker.latest.headline)


def _previews(analysis: Analysis, kept: dict[str, Any], frame: int) -> Iterator[Result]:
    """The spots of a frame. What is learnt from the movie stays in `kept` for the next frame."""
    from fluorobayes.emitters.localize import Preview

    if "preview" not in kept:
        inputs: Mapping[str, Any] = io.load_inputs(analysis, kept["items"])
        settings: Any = analysis.completed(inputs, kept["settings"])
        kept["preview"] = Preview(inputs["data"], settings, inputs.get("camera_maps"))
    table = yield from showing(Result(), kept["preview"].spots(frame))
    headline = f"{counted(len(table), 'spot')} in frame {frame}."
    yield Result(headline=headline, tables={"preview": table})


def _saved(path: Path, table: Localizations, overwrite: bool) -> Iterator[str]:
    written = io.write_localizations(path, table, overwrite=overwrite)
    names = " and ".join(file.name for file in written)
    yield f"Saved {counted(len(table), 'localization')} to {names}."
