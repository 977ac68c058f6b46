"""The dock "Start here": what was dropped, and the analyses that fit it."""

from functools import partial
from typing import Any

from qtpy.QtWidgets import QVBoxLayout, QWidget

from fluorobayes._catalogue import ENTRIES
from fluorobayes.data import InputError, Localizations, Stack, ThreeCube, counted
from fluorobayes.gui._docking import LEAST_WIDTH, MOST_WIDTH, join_tabs_soon, open_dock, unwrapped
from fluorobayes.gui._widgets import Sentence, button
from fluorobayes.gui.files import found_sentence, open_with_options
from fluorobayes.gui.layers import held, item_from, scene_of, suits
from fluorobayes.inference import Input

_WELCOME = "Drop a microscope file on the viewer, or choose an analysis and open its sample."
_ANY = Input("data", "", "", (Stack, Localizations))


class StartDock(QWidget):
    """Describes the newest input in the viewer, with a button for each analysis that takes it."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        self.viewer = unwrapped(napari_viewer)
        scene_of(self.viewer)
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
        self.setMinimumWidth(LEAST_WIDTH)
        self.setMaximumWidth(MOST_WIDTH)
        join_tabs_soon(self)
        for event in (self.viewer.layers.events.inserted, self.viewer.layers.events.removed):
            event.connect(self._describe)
        self._describe()

    def _go(self, name: str) -> None:
        open_dock(self.viewer, ENTRIES[name].dock).show_panel(name)

    def _describe(self) -> None:
        items = (_item_in(layer) for layer in reversed(self.viewer.layers))
        item = next((it for it in items if it is not None and it.KIND != "result"), None)
        text = _WELCOME if item is None else found_sentence(item)
        in_field, is_alone = isinstance(item, ThreeCube), False
        if isinstance(item, Stack):
            images = [
                layer.name
                for layer in self.viewer.layers
                if suits(layer, Input("data", "", "", (Stack,)))
            ]
            fields = ThreeCube.group_names(images)
            in_field, is_alone = any(len(images) - 1 in field for field in fields), len(images) == 1
            if in_field:
                text += f" The names show {counted(len(fields), 'FRET field')} of three images."
        self.found.say(text)
        for name, offer in self.offers.items():
            fits = item is None or ENTRIES[name].fits(
                item, in_fret_field=in_field, is_alone=is_alone
            )
            offer.setVisible(fits)


def _item_in(layer: Any) -> Any:
    """What a layer holds, whichever reader opened it; None if no analysis could take it."""
    if (ours := held(layer)) is not None:
        return ours.item
    try:
        return item_from(layer, _ANY) if suits(layer, _ANY) else None
    except InputError:
        return None
