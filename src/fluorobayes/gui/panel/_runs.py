"""The runs of a panel, each with what it was run on."""

from dataclasses import dataclass
from pathlib import Path

from qtpy.QtCore import Signal
from qtpy.QtWidgets import QHBoxLayout, QMenu, QPushButton, QWidget

from fluorobayes.gui._widgets import narrow_combo, tooltip
from fluorobayes.gui._worker import Worker
from fluorobayes.gui.layers import LiveLayers, held, parts_of, put_away
from fluorobayes.gui.panel._setup import Choices
from fluorobayes.inference import Result


@dataclass(eq=False)
class Run:
    """One run, or a stored result, which has no `worker`."""

    number: int
    layers: LiveLayers
    choices: Choices
    worker: Worker[Result] | None = None
    result: Result | None = None

    def is_stale(self, now: Choices) -> bool:
        """Whether the form has moved on. A stored result stays with the file that it came from."""
        if self.result is None or now == self.choices:
            return False
        if self.worker is not None:
            return True
        ours = [held(c) for c in now.chosen.get("data", ()) if not isinstance(c, Path)]
        chosen = [it.item.source.checksum for it in ours if it]
        source = self.result.provenance.inputs.get("data")
        return not (source and source.checksum and chosen == [source.checksum])

    @property
    def name(self) -> str:
        """Its number and its files."""
        sources = self.result.provenance.inputs if self.result else {}
        names = [s.name for key, s in sources.items() if key == "data" or "data" not in sources]
        word = "Run" if self.worker else "Saved run"
        return f"{word} {self.number}: {'; '.join(filter(None, names))}".removesuffix(": ")


class RunBar(QWidget):
    """Keeps the runs: it names the one on show and lists the others, beside a menu of its layers.

    `turned` says that the user has chosen or removed one, and so that `current` is to be shown.
    """

    turned = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.runs: list[Run] = []
        self.current: Run | None = None
        self._count = 0
        self.combo = narrow_combo("runs")
        self.combo.activated.connect(self._pick)
        self.menu = QMenu(self)
        self.menu.aboutToShow.connect(self._fill_menu)
        self.layers_button = QPushButton("Layers  ")
        self.layers_button.setToolTip(tooltip("Show more of this run, or remove runs."))
        self.layers_button.setMenu(self.menu)
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.combo, 1)
        layout.addWidget(self.layers_button)
        self.hide()

    def add(self, layers: LiveLayers, choices: Choices, worker: Worker[Result] | None) -> None:
        """Begin a run."""
        self._count += 1
        self.current = Run(self._count, layers, choices, worker)
        self.runs.append(self.current)

    def refresh(self, *, is_running: bool) -> None:
        """List the runs that still have a layer. While one is at work, no other can be chosen."""
        self.runs = [run for run in self.runs if run is self.current or run.layers.layers]
        names = [run.name for run in self.runs]
        if names != [self.combo.itemText(index) for index in range(self.combo.count())]:
            self.combo.clear()
            self.combo.addItems(names)
        if self.current is not None and not self.combo.view().isVisible():
            self.combo.setCurrentIndex(self.runs.index(self.current))
            self.combo.setToolTip(tooltip(f"{self.current.name}. Choose a run to see it again."))
        self.combo.setEnabled(not is_running)
        self.setVisible(any(run.result is not None for run in self.runs))

    def _pick(self, index: int) -> None:
        self.current = self.runs[index]
        for run in self.runs:
            if run is not self.current:
                put_away(list(run.layers.layers.values()))
        self.current.layers.bring_back()
        self.turned.emit()

    def _remove_others(self) -> None:
        for run in [run for run in self.runs if run is not self.current]:
            run.layers.remove()

    def _remove_current(self) -> None:
        gone, self.current = self.current, None
        if gone is not None:
            self.runs.remove(gone)
            gone.layers.remove()
        if self.runs:
            self._pick(len(self.runs) - 1)
        else:
            self.turned.emit()

    def _fill_menu(self) -> None:
        self.menu.clear()
        if self.current is None:
            return
        live, present = self.current.layers, self.current.layers.layers
        for key, part in parts_of(self.current.result or Result()).items():
            action = self.menu.addAction(part.label.replace("&", "&&"))
            action.setCheckable(True)
            action.setChecked(key in present and present[key].visible)
            action.toggled.connect(lambda on, key=key: live.reveal(key, on))
        self.menu.addSeparator()
        for text, remove, is_allowed in (
            ("Remove this run", self._remove_current, self.combo.isEnabled()),
            ("Remove the other runs", self._remove_others, len(self.runs) > 1),
        ):
            action = self.menu.addAction(text)
            action.setEnabled(is_allowed)
            action.triggered.connect(remove)
