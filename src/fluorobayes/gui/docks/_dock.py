"""A dock: the panels of one science."""

from collections.abc import Mapping
from typing import Any, ClassVar

from qtpy.QtCore import QSize
from qtpy.QtWidgets import QTabWidget, QVBoxLayout, QWidget

from fluorobayes._catalogue import analyses_in
from fluorobayes.gui._docking import LEAST_WIDTH, MOST_WIDTH, join_tabs_soon, unwrapped
from fluorobayes.gui._precompile import Precompiler
from fluorobayes.gui.layers import held, scene_of
from fluorobayes.gui.panel import AnalysisPanel
from fluorobayes.inference import Result


class Dock(QWidget):
    """A tab for each analysis that the catalogue puts under `TITLE`.

    `PANELS` names the panel class of those analyses that need more than the shared one.
    """

    TITLE: ClassVar[str]
    PANELS: ClassVar[Mapping[str, type[AnalysisPanel]]] = {}

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        self.viewer = unwrapped(napari_viewer)
        self.tabs = QTabWidget(tabBarAutoHide=True)
        self.panels: dict[str, AnalysisPanel] = {}
        for analysis in analyses_in(self.TITLE):
            panel = self.PANELS.get(analysis.name, AnalysisPanel)(self.viewer, analysis)
            self.panels[analysis.name] = panel
            self.tabs.addTab(panel, analysis.title)
        self.precompiler = Precompiler(self, list(self.panels))
        for panel in self.panels.values():
            panel.precompiler = self.precompiler
        scene_of(self.viewer)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.tabs)
        self.setMinimumWidth(LEAST_WIDTH)
        self.setMaximumWidth(MOST_WIDTH)
        join_tabs_soon(self)
        events = self.viewer.layers.events
        events.inserted.connect(self._layer_added)
        for event in (events.removed, events.renamed):
            event.connect(self._layers_changed)
        self._layers_changed()
        for layer in self.viewer.layers:
            self._show_stored(layer)

    @property
    def panel(self) -> AnalysisPanel:
        """The panel in front."""
        return self.tabs.currentWidget()

    def show_panel(self, name: str) -> AnalysisPanel:
        """Bring an analysis to the front."""
        self.tabs.setCurrentWidget(self.panels[name])
        return self.panels[name]

    def sizeHint(self) -> QSize:
        return QSize(380, 640)

    def showEvent(self, event: Any) -> None:
        self.precompiler.start(self.panel.analysis.name)
        super().showEvent(event)

    def hideEvent(self, event: Any) -> None:
        # This is all that the dock's × and a closing window send. Minimising is spontaneous.
        if not event.spontaneous():
            for panel in self.panels.values():
                panel.stop()
            self.precompiler.stop()
        super().hideEvent(event)

    def _layer_added(self, event: Any) -> None:
        self._show_stored(event.value)
        self._layers_changed()

    def _layers_changed(self) -> None:
        for panel in self.panels.values():
            panel.layers_changed()

    def _show_stored(self, layer: Any) -> None:
        ours = held(layer)
        result = ours.item if ours and not ours.slot else None
        if isinstance(result, Result) and result.analysis in self.panels:
            self.panels[result.analysis].show_stored(result)
