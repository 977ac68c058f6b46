"""The dock "Start here": what was dropped, and the analyses that fit it."""

from functools import partial
from typing import Any

from qtpy.QtWidgets import QVBoxLayout, QWidget

from fluorobayes._catalogue import ENTRIES
from fluorobayes.gui._launch import open_dock
from fluorobayes.gui._widgets import button


class StartDock(QWidget):
    """Leads from a dropped file to an analysis."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        self.viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        layout = QVBoxLayout(self)
        for title in dict.fromkeys(entry.dock for entry in ENTRIES.values()):
            layout.addWidget(button(title, title, partial(open_dock, self.viewer, title)))
