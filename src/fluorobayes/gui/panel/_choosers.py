"""Choose the inputs of an analysis among the viewer's layers, or from files."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from qtpy.QtCore import Signal
from qtpy.QtWidgets import QFileDialog, QHBoxLayout, QWidget

from fluorobayes.gui._widgets import button, narrow_combo, tooltip
from fluorobayes.gui.layers import held, item_from, suits
from fluorobayes.inference import Input, Result

_DROP = "drop a file on the viewer"


class LayerChooser(QWidget):
    """A list of the layers that `fits` accepts. Each entry stands for some layers or files."""

    changed = Signal()

    def __init__(self, viewer: Any, name: str, fits: Callable[[Any], bool], blank: str) -> None:
        super().__init__()
        self.viewer, self._fits, self._blank = viewer, fits, blank
        self._entries: list[list[Any]] = []
        self._known: list[Any] = []
        self.combo = narrow_combo(name)
        self.combo.currentIndexChanged.connect(lambda _: self.changed.emit())
        self.row = QHBoxLayout(self)
        self.row.setContentsMargins(0, 0, 0, 0)
        self.row.addWidget(self.combo, 1)

    @property
    def chosen(self) -> list[Any]:
        """The layers or paths of the current entry."""
        return self._entries[self.combo.currentIndex()] if self._entries else []

    def entries(self, layers: Sequence[Any]) -> list[tuple[str, list[Any]]]:
        """The entries that follow the blank one."""
        return [(layer.name, [layer]) for layer in layers]

    def preferred(self, new: Sequence[Any]) -> list[Any] | None:
        """The entry to switch to, now that these layers have appeared."""
        return None

    def choose(self, members: Sequence[Any]) -> None:
        """Make this entry the choice, if it is still offered."""
        if list(members) in self._entries:
            self.combo.setCurrentIndex(self._entries.index(list(members)))

    def refresh(self, choose: list[Any] | None = None) -> None:
        """Follow the viewer's layers, keeping the choice unless there is a better one."""
        before = self.chosen
        layers = [layer for layer in self.viewer.layers if self._fits(layer)]
        new = [layer for layer in layers if layer not in self._known]
        offered = self.entries(layers)
        entries = [("choose" if offered and self._blank == _DROP else self._blank, []), *offered]
        self._known, self._entries = layers, [members for _, members in entries]
        wanted = choose or self.preferred(new) or before
        if wanted not in self._entries:
            wanted = self.preferred(layers) or []
        self.combo.blockSignals(True)
        self.combo.clear()
        self.combo.addItems([text for text, _ in entries])
        self.combo.setCurrentIndex(self._entries.index(wanted))
        self.combo.blockSignals(False)
        if self.chosen != before:
            self.changed.emit()


class InputChooser(LayerChooser):
    """Chooses one input of an analysis. Its button takes files without showing them."""

    def __init__(self, viewer: Any, slot: Input) -> None:
        blank = _DROP if slot.required else "none"
        super().__init__(viewer, slot.name, lambda layer: suits(layer, slot), blank)
        self.slot = slot
        self._paths: list[Path] = []
        self.combo.setToolTip(tooltip(slot.help))
        self.row.addWidget(button("…", "Choose files.", self._browse))

    def items(self) -> list[Any]:
        """Data for the chosen layers, and paths for files, which the worker reads."""
        return [c if isinstance(c, Path) else item_from(c, self.slot) for c in self.chosen]

    def choose_files(self, paths: Sequence[Path]) -> None:
        """Make these files the choice."""
        self._paths = list(paths)
        self.refresh(self._paths)

    def entries(self, layers: Sequence[Any]) -> list[tuple[str, list[Any]]]:
        entries = []
        results: list[Any] = []
        for layer in layers:
            ours = held(layer)
            if ours and isinstance(ours.item, Result) and self.slot.accepts(ours.item):
                if ours.item not in results:  # a result has several layers, and one entry
                    results.append(ours.item)
                    start = f"{ours.item.analysis}: " * (ours.part is not None)
                    entries.append((start + layer.name, [layer]))
            else:
                entries.append((layer.name, [layer]))
        if self.slot.many and len(layers) > 1:
            entries.append((f"all {len(layers)} layers", list(layers)))
        if paths := self._paths:
            entries.append((paths[0].name if len(paths) == 1 else f"{len(paths)} files", paths))
        return entries

    def preferred(self, new: Sequence[Any]) -> list[Any] | None:
        for layer in reversed(new):
            ours = held(layer)
            if [layer] not in self._entries:
                continue
            if ours and ours.slot:
                if ours.slot == self.slot.name:
                    return [layer]
            elif ours and isinstance(ours.item, Result):
                if self.slot.accepts(ours.item):
                    return [layer]
            elif self.slot.required:
                return [layer]
        return None

    def _browse(self) -> None:
        names, _ = QFileDialog.getOpenFileNames(self, self.slot.label)
        if names:
            self.choose_files([Path(name) for name in names])
