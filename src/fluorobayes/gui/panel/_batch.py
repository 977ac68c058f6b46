""" "Run on a folder"."""

import threading
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from qtpy.QtCore import Qt, QTimer, QUrl
from qtpy.QtGui import QDesktopServices, QPixmap
from qtpy.QtWidgets import QDialog, QHBoxLayout, QLabel, QProgressBar, QVBoxLayout, QWidget

from fluorobayes.batch import Batch, BatchState, run_batch, varied_input
from fluorobayes.data import InputError
from fluorobayes.gui._widgets import ERROR_STYLE, WARNING_STYLE, Sentence, button
from fluorobayes.gui._worker import Worker
from fluorobayes.gui.panel._answer import WarningList
from fluorobayes.inference import (
    Analysis,
    Concern,
    Result,
    Settings,
    caution,
    fault,
    settings_to_plain,
)
from fluorobayes.io import write_errors
from fluorobayes.io.results import write_result

_LINES = 6


def batch_from(
    analysis: Analysis, folder: Path, settings: Settings, items: Mapping[str, Sequence[Any]]
) -> Batch:
    """A batch with the dock's settings. A result that is only a layer is saved for the workers."""
    out = folder / f"fluorobayes_{analysis.name}"
    options, shared = settings_to_plain(settings), dict[str, list[Path]]()
    for slot in analysis.inputs:
        for item in items.get(slot.name, ()):
            if slot is varied_input(analysis):  # the others are read as this one was
                options = {**({} if isinstance(item, Path) else item.source.reading), **options}
                continue
            paths = [item] if isinstance(item, Path) else list(map(Path, item.source.paths))
            if not paths and isinstance(item, Result):
                paths = [out / "inputs" / f"{slot.name}.nc"]
                with write_errors(out):
                    paths[0].parent.mkdir(parents=True, exist_ok=True)
                write_result(paths[0], item)
            if not paths:
                raise InputError(f"{slot.label} is a layer with no file; save it and choose that.")
            shared[slot.name] = list(dict.fromkeys([*shared.get(slot.name, ()), *paths]))
    if analysis.inputs and varied_input(analysis).parts:
        options.pop("channel", None)  # a FRET field takes all of a file's channels
    return Batch(analysis.name, [folder], out, options, shared)


class BatchDialog(QDialog):
    """Shows a batch as it runs, and then its comparison. Closing it stops the batch."""

    def __init__(self, parent: QWidget, batch: Batch) -> None:
        super().__init__(parent)
        self.setWindowTitle(f"{batch.analysis} on {batch.paths[0].name}")
        self.setMinimumWidth(520)
        self.batch, self._stop = batch, threading.Event()
        self.progress = QProgressBar(textVisible=False, maximumHeight=6)
        self.status, self.answer = Sentence("status"), Sentence("answer", "font-weight: bold")
        self.failures, self.error = (
            Sentence("failed", WARNING_STYLE),
            Sentence("error", ERROR_STYLE),
        )
        self.trust, self.warnings = Sentence("trust"), WarningList()
        self.picture = QLabel()
        self.stop_button = button("Stop", "What is finished is kept for the next run.", self.close)
        show = QUrl.fromLocalFile(str(batch.out))
        buttons = QHBoxLayout()
        buttons.addWidget(
            button("Open folder", str(batch.out), lambda: QDesktopServices.openUrl(show))
        )
        buttons.addWidget(self.stop_button)
        layout = QVBoxLayout(self)
        for part in (
            self.progress,
            self.status,
            self.error,
            self.answer,
            self.trust,
            self.warnings,
            self.failures,
            self.picture,
        ):
            layout.addWidget(part)
        layout.addLayout(buttons)
        self.status.say("Starting…")
        self.worker = Worker(_states(batch, self._stop))
        self.worker.start()
        self.destroyed.connect(lambda *_, stop=self._stop: stop.set())
        self._timer = QTimer(self, interval=200)
        self._timer.timeout.connect(self._poll)
        self._timer.start()

    @property
    def running(self) -> bool:
        """Whether the batch is at work."""
        return self._timer.isActive()

    def hideEvent(self, event: Any) -> None:
        if not event.spontaneous():
            self._stop.set()
        super().hideEvent(event)

    def _poll(self) -> None:
        alive, state = self.worker.running, self.worker.latest
        if state is not None:
            self.progress.setValue(100 * len(state.done) // state.total)
            self.status.say(f"{state.sentence} Each is analysed whole, into {self.batch.out}")
            self.failures.say("\n".join(state.failures[:_LINES]))
            trusts = Counter(outcome.get("trust") for _, outcome in state.done)
            counts = [
                f"{trusts[name]} {name}"
                for name in ("sound", "rough", "unreliable")
                if trusts[name]
            ]
            self.trust.say(f"Answers: {', '.join(counts)}." if counts else "")
            self.warnings.show_concerns(_concerns(state))
            self.answer.say("\n".join(state.comparisons[:_LINES]))
        if not alive:
            self._timer.stop()
            self.error.say(self.worker.error)
            self.stop_button.setText("Close")
            picture = QPixmap(str(self.batch.out / "plots" / "main.png"))
            if state is not None and state.final and not picture.isNull():
                smooth = Qt.TransformationMode.SmoothTransformation
                self.picture.setPixmap(picture.scaledToWidth(500, smooth))
                # A window does not grow by itself for text that wraps.
                self.resize(self.width(), self.layout().totalHeightForWidth(self.width()))


def _concerns(state: BatchState) -> list[Concern]:
    """The gravest warning of each input whose answer is not sound, the worst first."""
    found = []
    for trust, weigh in (("unreliable", fault), ("rough", caution)):
        for job, outcome in state.done:
            if outcome.get("trust") == trust:
                first, *rest = outcome.get("warnings") or ["Its run did not converge."]
                name = "/".join(filter(None, (job.group, job.folder.name)))
                found.append(weigh(f"{name} is {trust}: {first}", " ".join(rest)))
    return found


def _states(batch: Batch, stop: threading.Event) -> Iterator[BatchState]:
    with closing(run_batch(batch)) as states:
        for state in states:
            if stop.is_set() or not threading.main_thread().is_alive():
                return
            yield state
