"""What all live plots share."""

import html
import math
from typing import Any

import pyqtgraph as pg
from qtpy.QtGui import QPalette

from fluorobayes.figures import log_ticks, tick_labels

# The top tick's number stands out by this.
_HALF_A_LINE = 6


class _Axis(pg.AxisItem):
    """An axis that can keep to whole ticks, and whose logarithmic labels do not collide."""

    is_whole = False

    def tickValues(self, low: float, high: float, size: float) -> list[Any]:
        if self.logMode and -300 < min(low, high) < max(low, high) < 300:
            room = max(4, int(size / (45 if self.orientation == "bottom" else 22)))
            ticks = log_ticks(10 ** min(low, high), 10 ** max(low, high), room)
            return [(1.0, [math.log10(tick) for tick in ticks])]
        levels = super().tickValues(low, high, size)
        if not self.is_whole:
            return levels
        whole = [(step, [v for v in values if abs(v - round(v)) < 1e-9]) for step, values in levels]
        return [(max(step, 1.0), values) for step, values in whole if values]

    def logTickStrings(self, values: list[float], scale: float, spacing: float) -> list[str]:
        return tick_labels([float(f"{10 ** min(value, 300):.6g}") for value in values])


class ThemedPlot(pg.PlotWidget):
    """A plot whose axes and text take the colour of the text around it."""

    def __init__(self) -> None:
        axes = {side: _Axis(side) for side in ("left", "bottom")}
        super().__init__(background=None, axisItems=axes)
        self.plotItem.setMenuEnabled(False)
        self.plotItem.hideButtons()
        self.leave_above(0)
        self.ink, self.paper = "#8a8a8a", "#e8e8e8"
        for axis in axes.values():
            axis.enableAutoSIPrefix(False)
            axis.setStyle(tickTextOffset=4)

    def leave_above(self, pixels: int) -> None:
        """Keep room free over the axes."""
        self.plotItem.layout.setContentsMargins(2, 2 + max(pixels, _HALF_A_LINE), 6, 5)

    def label(self, side: str, text: str) -> None:
        """Name an axis."""
        self.plotItem.setLabel(side, html.escape(text), color=self.ink)
        self.plotItem.getAxis(side).resizeEvent()  # or it starts where the last name started

    def ink_changed(self) -> None:
        """Called when the theme has changed `ink` and `paper`."""

    def paintEvent(self, event: Any) -> None:
        palette = self.window().palette()
        if (ink := palette.color(QPalette.ColorRole.WindowText).name()) != self.ink:
            self.ink, self.paper = ink, palette.color(QPalette.ColorRole.Window).name()
            self.setBackground(self.paper)
            for side in ("left", "bottom"):
                self.plotItem.getAxis(side).setPen(ink)
                self.plotItem.getAxis(side).setTextPen(ink)
            self.ink_changed()
        super().paintEvent(event)
