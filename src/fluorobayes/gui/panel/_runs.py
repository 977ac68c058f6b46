"""The runs of a panel, each with what it was run on."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image, Shapes
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QHBoxLayout, QMenu, QPushButton, QWidget

from fluorobayes.gui._widgets import narrow_combo, tooltip
from fluorobayes.gui._worker import Worker
from fluorobayes.gui.layers import LiveLayers, held, parts_of
from fluorobayes.inference import Result

_MOST_CHECKED = 2048


@dataclass(frozen=True)
class Choices:
    """All that a form holds: the layers or files of each list, and the text of each field."""

    chosen: Mapping[str, Sequence[Any]]
    texts: Mapping[str, str]
    states: Sequence[Any]

    @property
    def layers(self) -> list[Any]:
        """The layers among what is chosen."""
        return [c for members in self.chosen.values() for c in members if not isinstance(c, Path)]


def state_of(layer: Any) -> Any:
    """A value that changes when a layer is moved, scaled, edited or given other data."""
    if isinstance(layer, Path):
        return None
    corners = np.vstack([np.zeros(layer.ndim), np.eye(layer.ndim)[-2:]])
    place = [tuple(layer.data_to_world(corner)) for corner in corners], tuple(layer.units)
    if (ours := held(layer)) and ours.key:
        return place, id(ours.item)
    if isinstance(layer, Shapes):
        return place, [zlib.crc32(np.asarray(shape).tobytes()) for shape in layer.data]
    if isinstance(layer, Image) or not isinstance(layer.data, np.ndarray):
        return place, id(layer.data)
    every = (layer.data.size // _MOST_CHECKED**2) | 1
    return place, zlib.crc32(layer.data.reshape(-1)[::every].tobytes())


@dataclass(eq=False)
class Run:
    """One run, or a stored result, which has no `worker`."""

    number: int
    layers: LiveLayers
    choices: Choices
    worker: Worker[Result] | None = None
    result: Result | None = None

    @property
    def name(self) -> str:
        """Its number and its files."""
        sources = self.result.provenance.inputs if self.result else {}
        names = [s.name for key, s in sources.items() if key == "data" or "data" not in sources]
        word = "Run" if self.worker else "Saved run"
        return f"{word} {self.number}: {'; '.join(filter(None, names))}".removesuffix(": ")


class RunBar(QWidget):
    """Names the run on show and lists the others, beside a menu of its layers."""

    picked = Signal(int)
    removed = Signal(bool)

    def __init__(self) -> None:
        super().__init__()
        self._run: Run | None = None
        self.combo = narrow_combo("runs")
        self.combo.activated.connect(self.picked)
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

    def show_runs(self, runs: Sequence[Run], current: Run | None, *, is_running: bool) -> None:
        """List the runs. While one is at work, no other can be chosen."""
        self._run, names = current, [run.name for run in runs]
        if names != [self.combo.itemText(index) for index in range(self.combo.count())]:
            self.combo.clear()
            self.combo.addItems(names)
        if current is not None:
            self.combo.setCurrentIndex(runs.index(current))
            self.combo.setToolTip(tooltip(f"{current.name}. Choose a run to see it again."))
        self.combo.setEnabled(not is_running)
        self.setVisible(current is not None and current.result is not None)

    def _fill_menu(self) -> None:
        self.menu.clear()
        if self._run is None or self._run.result is None:
            return
        live, present = self._run.layers, self._run.layers.layers
        for key, part in parts_of(self._run.result).items():
            action = self.menu.addAction(part.label.replace("&", "&&"))
            action.setCheckable(True)
            action.setChecked(key in present and present[key].visible)
            action.toggled.connect(lambda on, key=key: live.reveal(key, on))
        self.menu.addSeparator()
        for text, are_others in (("Remove this run", False), ("Remove the other runs", True)):
            action = self.menu.addAction(text)
            action.setEnabled(self.combo.count() > 1 if are_others else self.combo.isEnabled())
            action.triggered.connect(lambda *_, others=are_others: self.removed.emit(others))
