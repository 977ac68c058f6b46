"""The dock "TIRF emitters"."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from qtpy.QtWidgets import QHBoxLayout, QSpinBox, QWidget

from fluorobayes.data import InputError, IntensityTraces, Stack
from fluorobayes.gui._widgets import Sentence, button, tooltip
from fluorobayes.gui.docks._dock import Dock
from fluorobayes.gui.docks._localize import LocalizePanel
from fluorobayes.gui.layers import held, item_from, result_of, suits
from fluorobayes.gui.panel import AnalysisPanel
from fluorobayes.inference import Analysis

_CLICK_REACH_NM = 500.0
_TABS = {
    "steady": ("emitters", "Its spots shine steadily."),
    "bleaching": ("steps", "Its spots bleach."),
    "blinking": ("localize", "Its spots blink or move."),
    "traces": ("steps", "These are intensity traces."),
}


class StepsPanel(AnalysisPanel):
    """The shared panel, in which any spot's trace can be looked at."""

    def __init__(self, viewer: Any, analysis: Analysis) -> None:
        super().__init__(viewer, analysis)
        self.spot = QSpinBox(
            prefix="Spot ", specialValueText="A typical spot", keyboardTracking=False
        )
        self.spot.setToolTip(tooltip("Show this spot's trace, fitted steps and number of dyes."))
        self.spot.valueChanged.connect(self._spot_picked)
        self._spot_hint = Sentence("spot_hint")
        self._spot_row = QWidget()
        row = QHBoxLayout(self._spot_row)
        row.setContentsMargins(0, 0, 0, 0)
        row.addWidget(self.spot)
        row.addWidget(self._spot_hint, 1)
        self.under_answer.addWidget(self._spot_row)
        self._spot_row.hide()

    def result_shown(self) -> None:
        has_spots = self.result is not None and "example" in self.result.plots
        self._spot_row.setVisible(has_spots)
        self.spot.setMaximum(len(self.result.tables["spots"]) if self.result and has_spots else 0)
        if self.result is not None and has_spots:
            self._spot_hint.say("or click one" * self.result.tables["spots"].is_points)
            self._show_spot()

    def showEvent(self, event: Any) -> None:
        if self._clicked not in self.viewer.mouse_drag_callbacks:
            self.viewer.mouse_drag_callbacks.append(self._clicked)
        super().showEvent(event)

    def hideEvent(self, event: Any) -> None:
        if self._clicked in self.viewer.mouse_drag_callbacks:
            self.viewer.mouse_drag_callbacks.remove(self._clicked)
        super().hideEvent(event)

    def _spots_layer(self) -> Any:
        layers = self._run.layers.layers if self._run else {}
        layer = layers.get("table spots")
        return layer if layer is not None and layer.visible and len(layer.data) else None

    def _clicked(self, viewer: Any, event: Any) -> Iterator[None]:
        """Pick the nearest spot, unless the mouse drags the view."""
        position, pressed = event.position, np.array(event.pos)
        yield
        while event.type == "mouse_move":
            yield
        if (layer := self._spots_layer()) is None or np.abs(event.pos - pressed).max() > 3:
            return
        apart = np.linalg.norm(layer.data - layer.world_to_data(position), axis=1)
        if apart.min() < _CLICK_REACH_NM and "spot" in layer.features:
            self.spot.setValue(int(layer.features["spot"][apart.argmin()]))

    def _spot_picked(self, number: int) -> None:
        if (layer := self._spots_layer()) is not None and "spot" in layer.features:
            layer.selected_data = set(np.flatnonzero(layer.features["spot"] == number).tolist())
        if self.result is not None and "example" in self.result.plots:
            self._show_spot()
            for view, name in zip(self.views, ("example", "example_dyes"), strict=True):
                view.combo.setCurrentText(self.result.plots[name].title)
                view.plot.reset()
            self.scroll.verticalScrollBar().setValue(self._spot_row.y())

    def _show_spot(self) -> None:
        from fluorobayes.emitters.steps import spot_plots

        assert self.result is not None
        shown = self.result
        if number := self.spot.value():
            trace, dyes = spot_plots(shown, number - 1)
            shown = replace(shown, plots={**shown.plots, "example": trace, "example_dyes": dyes})
        for view in self.views:
            view.show_result(shown)
        self.board.show_result(shown)


class EmittersDock(Dock):
    """Count the emitters of a TIRF movie, in the tab that fits what its spots do."""

    TITLE = "TIRF emitters"
    PANELS: ClassVar = {"steps": StepsPanel, "localize": LocalizePanel}

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self._fitting, self._looked_at = "", 0
        self.advice = Sentence("advice")
        self.go_button = button("", "Use the analysis that fits this movie.", self._go)
        self._offer = QWidget()
        row = QHBoxLayout(self._offer)
        row.setContentsMargins(4, 2, 4, 0)
        row.addWidget(self.advice, 1)
        row.addWidget(self.go_button)
        self.layout().insertWidget(0, self._offer)
        self.tabs.currentChanged.connect(self._show_offer)
        for event in (self.viewer.layers.events.inserted, self.viewer.layers.events.removed):
            event.connect(self._look)
        self._look()

    def _look(self) -> None:
        """Bring up the tab for the newest input, unless a run is on show or it is a sample."""
        from fluorobayes.emitters.steps import kind_of_movie

        slot = self.panels["steps"].analysis.inputs[0]
        inputs = [it for it in self.viewer.layers if not result_of(it) and suits(it, slot)]
        if inputs and id(inputs[-1]) == self._looked_at:
            return
        self._fitting, self._looked_at = "", id(inputs[-1]) if inputs else 0
        try:
            item = item_from(inputs[-1], slot) if inputs else None
            is_traces = isinstance(item, IntensityTraces)
            kind = kind_of_movie(item) if isinstance(item, Stack) else "traces" * is_traces
        except InputError:  # the panel says what is wrong with it
            kind = None
        if kind:
            self._fitting = _TABS[kind][0]
            self.advice.say(f"{inputs[-1].name}: {_TABS[kind][1]}")
            self.go_button.setText(self.panels[self._fitting].analysis.title)
            is_sample = (ours := held(inputs[-1])) is not None and bool(ours.slot)
            if not (is_sample or self.panel.running):
                self._go()
        self._show_offer()

    def _go(self) -> None:
        self.show_panel(self._fitting)

    def _show_offer(self) -> None:
        self._offer.setVisible(self._fitting not in ("", self.panel.analysis.name))
