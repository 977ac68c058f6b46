"""The count trace of a photon file, with a window to drag over it."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import QTimer, Signal

from fluorobayes.data import PhotonTrace
from fluorobayes.gui._plotting import ThemedPlot
from fluorobayes.gui._widgets import tooltip
from fluorobayes.inference import Plot

_POINTS = 500


class TraceView(ThemedPlot):
    """Shows the count rate, binned afresh as the user zooms. Times are in seconds."""

    dragged = Signal(float, float)
    cleared = Signal()

    def __init__(self) -> None:
        super().__init__()
        self._trace: PhotonTrace | None = None
        self._tick_s = 1.0
        self.setObjectName("count_trace")
        self.setFixedHeight(105)
        self.setToolTip(
            tooltip(
                "Drag the edges of the shaded window to choose what is analysed. Hold Ctrl and "
                "scroll to zoom; double-click to clear the window and see the whole trace."
            )
        )
        item = self.plotItem
        item.setMouseEnabled(x=True, y=False)
        self.curve = item.plot(pen=Plot.COLOURS[0])
        edge = pg.mkPen(Plot.COLOURS[1], width=2)
        self.region = pg.LinearRegionItem(brush=Plot.COLOURS[1] + "28", pen=edge)
        item.addItem(self.region, ignoreBounds=True)
        self.region.sigRegionChangeFinished.connect(self._region_dragged)
        self._redraw_timer = QTimer(self, singleShot=True, interval=60)
        self._redraw_timer.timeout.connect(self._redraw)
        item.sigXRangeChanged.connect(self._zoomed)
        self.hide()

    @property
    def duration_s(self) -> float:
        """The length of the trace on show."""
        return self._trace.ticks * self._tick_s if self._trace else 0.0

    def show_trace(self, trace: PhotonTrace | None, tick_s: float | None) -> None:
        """Show a whole trace; without `tick_s`, against its own ticks and with no window."""
        self.setVisible(trace is not None)
        self.region.setVisible(trace is not None and tick_s is not None and not trace.curves)
        if trace is self._trace and (tick_s or 1.0) == self._tick_s:
            return
        self._trace, self._tick_s = trace, tick_s or 1.0
        if trace is None:
            return
        self.label("left", "kHz" if tick_s else "photons")
        self.label("bottom", "time (s)" if tick_s else "bin")
        margin = 0.03 * self.duration_s
        self.plotItem.setLimits(xMin=-margin, xMax=self.duration_s + margin)
        self.region.blockSignals(True)
        self.region.setBounds((0.0, self.duration_s))
        self.region.blockSignals(False)
        self.zoom(0.0, self.duration_s)

    def show_window(self, start_s: float | None, stop_s: float | None) -> None:
        """Move the window, as if nobody had dragged it."""
        self.region.blockSignals(True)
        self.region.setRegion((start_s or 0.0, self.duration_s if stop_s is None else stop_s))
        self.region.blockSignals(False)

    def zoom(self, start_s: float, stop_s: float) -> None:
        """Look at a stretch of the trace."""
        self.plotItem.setXRange(start_s, stop_s, padding=0.02)
        self._redraw()

    def mouseDoubleClickEvent(self, event: Any) -> None:
        self.zoom(0.0, self.duration_s)
        self.cleared.emit()

    def _region_dragged(self) -> None:
        self.dragged.emit(*self.region.getRegion())

    def _zoomed(self) -> None:
        self._redraw_timer.start()

    def _redraw(self) -> None:
        if self._trace is not None:
            start, stop = (round(at / self._tick_s) for at in self.plotItem.viewRange()[0])
            edges, rates = self._trace.overview(_POINTS, start, stop)
            scale = 1.0 if self._tick_s == 1 else 1e-3 / self._tick_s
            self.curve.setData(
                np.repeat(edges, 2)[1:-1] * self._tick_s, np.repeat(rates, 2) * scale
            )
