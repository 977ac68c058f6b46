"""The dock "Start here": what was dropped, and the analyses that fit it."""

from functools import partial
from typing import Any

from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QVBoxLayout, QWidget

from fluorobayes._catalogue import ENTRIES
from fluorobayes.data import Localizations, Stack, ThreeCube
from fluorobayes.gui._launch import START, open_dock
from fluorobayes.gui._layers import held
from fluorobayes.gui._reader import open_with_options
from fluorobayes.gui._widgets import Sentence, button
from fluorobayes.inference import Result, format_number

_WELCOME = "Drop a microscope file on the viewer, or choose an analysis and open its sample."
_FACTS = {
    "rows": "{} rows",
    "last_frame": "{} frames",
    "photons": "{} photons",
    "duration_s": "{} s long",
    "pixel_size_nm": "pixels of {} nm",
    "exposure_s": "{} s a frame",
}


def found_sentence(item: Any) -> str:
    """What a file holds, in words."""
    facts, parts = item.describe(), []
    sizes = dict(zip(facts.get("axes", ""), facts.get("shape", ()), strict=False))
    if "X" in sizes:
        frames = sizes.get("T", 1)
        parts += [f"{sizes['X']}×{sizes['Y']} pixels", f"{frames} frame{'s' * (frames > 1)}"]
        parts += [] if facts["pixel_size_nm"] else ["no pixel size stated"]
    elif "shape" in facts:
        parts.append("{} molecules, {} frames".format(*facts["shape"]))
    parts += [form.format(format_number(facts[n])) for n, form in _FACTS.items() if facts.get(n)]
    return f"{item.source.name or 'This'} is {item.NOUN}: {', '.join(parts)}".rstrip(": ") + "."


def greet(viewer: Any, item: Any) -> None:
    """After a drop, say what was found, and bring up the dock that leads on from it."""

    def show() -> None:
        if not any((ours := held(layer)) and ours.item is item for layer in viewer.layers):
            return
        if isinstance(item, Localizations) or getattr(item, "pixel_size_nm", None):
            viewer.canvas.overlays.scale_bar.visible = True
        docks = {entry.dock: entry.kinds for entry in ENTRIES.values()}
        if isinstance(item, Result):
            if item.analysis in ENTRIES:
                open_dock(viewer, ENTRIES[item.analysis].dock).show_panel(item.analysis)
        elif any(
            getattr(dock, "TITLE", "") in docks and _fits(dock, item) for dock in _open(viewer)
        ):
            viewer.status = found_sentence(item)
        else:
            open_dock(viewer, START)

    def added(event: Any) -> None:
        if (ours := held(event.value)) and ours.item is item:
            viewer.layers.events.inserted.disconnect(added)
            QTimer.singleShot(0, show)

    # napari adds the layers only after the reader has returned.
    viewer.layers.events.inserted.connect(added)


def _open(viewer: Any) -> list[Any]:
    return [
        dock for dock in viewer.window.dock_widgets.values() if not dock.visibleRegion().isEmpty()
    ]


def _fits(dock: Any, item: Any) -> bool:
    return any(entry.dock == dock.TITLE and item.KIND in entry.kinds for entry in ENTRIES.values())


class StartDock(QWidget):
    """Describes the newest input in the viewer, with a button for each analysis that takes it."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        self.viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self.found = Sentence("found", "font-weight: bold")
        layout = QVBoxLayout(self)
        layout.addWidget(self.found)
        self.offers = {}
        for name, entry in ENTRIES.items():
            self.offers[name] = button(entry.summary, entry.dock, partial(self._go, name))
            self.offers[name].setStyleSheet("text-align: left; padding: 6px")
            layout.addWidget(self.offers[name])
        layout.addSpacing(12)
        tip = "For a split view, other columns, or a pixel size that the file does not state."
        layout.addWidget(button("Open a file with options…", tip, open_with_options))
        layout.addStretch()
        self.setMinimumWidth(340)
        self.setMaximumWidth(420)
        for event in (self.viewer.layers.events.inserted, self.viewer.layers.events.removed):
            event.connect(self._describe)
        self._describe()

    def _go(self, name: str) -> None:
        open_dock(self.viewer, ENTRIES[name].dock).show_panel(name)

    def _describe(self) -> None:
        items = [ours.item for layer in self.viewer.layers if (ours := held(layer))]
        item = next((it for it in reversed(items) if it is not None and it.KIND != "result"), None)
        text, unfit = _WELCOME if item is None else found_sentence(item), set[str]()
        if isinstance(item, Stack):
            images = [
                layer.name
                for layer in self.viewer.layers
                if (ours := held(layer)) and isinstance(ours.item, Stack)
            ]
            fields = ThreeCube.group_names(images)
            if any(len(images) - 1 in field for field in fields):
                count = len(fields)
                text += f" The names show {count} FRET field{'s' * (count > 1)} of three images."
                unfit = {"emitters", "kinetics"}
            elif item.shape[0] == 1:
                unfit = {"kinetics"}
            elif len(images) == 1 and item.shape[0] > 3:
                unfit = {name for name, entry in ENTRIES.items() if entry.dock == "FRET"}
        self.found.say(text)
        for name, offer in self.offers.items():
            offer.setVisible(
                item is None or (item.KIND in ENTRIES[name].kinds and name not in unfit)
            )
