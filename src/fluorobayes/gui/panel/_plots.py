"""A plot, live."""

import html
import math
from typing import Any

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import QSize, Qt
from qtpy.QtWidgets import QLabel

from fluorobayes.figures import is_whole, series_colours, whole_range
from fluorobayes.gui._plotting import ThemedPlot
from fluorobayes.gui._widgets import button, tooltip
from fluorobayes.inference import Plot, Series

_SIGNS = {"line": "—", "dashed": "‑&nbsp;‑", "points": "●", "bars": "■"}
# Qt is slow to draw a line of more points wide or smooth.
_MOST_SMOOTH = 300


class PlotView(ThemedPlot):
    """Draws one `Plot`, under the names of its series. Once it is moved, a button resets it."""

    key: QLabel | None = None

    def __init__(self) -> None:
        super().__init__()
        self.key = QLabel(self, wordWrap=True, alignment=Qt.AlignmentFlag.AlignRight)
        self.key.setTextFormat(Qt.TextFormat.RichText)
        self.key.setStyleSheet("background: transparent; font-size: 11px")
        self._plot: Plot | None = None
        self._look: tuple[Any, ...] = ()
        self._curves: list[Any] = []
        self._extras: list[Any] = []
        self.setToolTip(tooltip("Drag to move; hold Ctrl and scroll to zoom."))
        self.reset_button = button("Reset", "See the whole plot again.", self.reset)
        self.reset_button.setParent(self)
        self.reset_button.hide()
        self.plotItem.getViewBox().sigRangeChangedManually.connect(self._moved)

    def reset(self) -> None:
        """See all of the plot, and follow it as it changes."""
        self.reset_button.hide()
        self.plotItem.enableAutoRange()

    def ink_changed(self) -> None:
        self._look = ()
        if self._plot is not None:
            self.draw(self._plot)

    def mouseDoubleClickEvent(self, event: Any) -> None:
        self.reset()

    def resizeEvent(self, event: Any) -> None:
        super().resizeEvent(event)
        self._place_key()

    def _moved(self) -> None:
        self.reset_button.show()

    def sizeHint(self) -> QSize:
        return QSize(300, 180)

    def draw(self, plot: Plot) -> None:
        """Show the plot, reusing the curves where only their numbers have changed."""
        kinds = [(s.kind, s.label, len(s.x) <= _MOST_SMOOTH) for s in plot.series]
        look, colours = (plot.title, plot.x_label, plot.y_label), series_colours(plot, self.ink)
        self._plot = plot
        if (*look, kinds) != self._look:
            is_other, self._look = look != self._look[:3], (*look, kinds)
            self._lay_out(plot, colours)
            if is_other:
                self.reset()
        for item in self._extras:
            self.plotItem.removeItem(item)
        self._extras = []
        for series, curve, colour in zip(plot.series, self._curves, colours, strict=True):
            x, y = _scaled(series.x, plot.log_x), _scaled(series.y, plot.log_y)
            if series.kind != "bars" and np.isfinite(x + y).any():
                curve.setData(x, y, connect="finite")
            self._extras += self._extras_of(series, x, y, plot.log_y, colour)
        for side, axis in (("bottom", "x"), ("left", "y")):
            self.plotItem.getAxis(side).is_whole = is_whole(plot, axis)
        if ends := whole_range(plot):
            self._extras.append(_Span(ends))
        for item in self._extras:
            self.plotItem.addItem(item)

    def _place_key(self) -> None:
        if self.key is not None and self.plotItem is not None:  # neither half made nor closed
            width = self.width() - 8
            height = self.key.heightForWidth(width) if self.key.text() else 0
            self.key.setGeometry(0, 2, width, height)
            self.leave_above(height)

    def _lay_out(self, plot: Plot, colours: list[str]) -> None:
        assert self.key is not None
        self.plotItem.clear()
        self._extras = []
        is_diagram = not (plot.x_label or plot.y_label)
        axes = (("bottom", plot.x_label, plot.log_x), ("left", plot.y_label, plot.log_y))
        for side, label, is_log in axes:
            self.label(side, label)
            self.plotItem.getAxis(side).logMode = is_log  # the numbers are scaled by `_scaled`
            self.plotItem.getAxis(side).picture = None
            self.plotItem.showAxis(side, not is_diagram)
        self.plotItem.getViewBox().setDefaultPadding(0.18 if is_diagram else 0.02)
        coloured = list(zip(plot.series, colours, strict=True))
        self._curves = [self.plotItem.plot(**_style(*pair)) for pair in coloured]
        self.key.setText("&nbsp; ".join(filter(None, (_named(*pair) for pair in coloured))))
        self._place_key()

    def _extras_of(
        self, series: Series, x: np.ndarray, y: np.ndarray, log_y: bool, colour: str
    ) -> list[Any]:
        """The bars, bands, arrowheads and labels of a series."""
        items = []
        if series.kind == "bars" and (ok := np.isfinite(x + y)).any():
            width = Series(x[ok], y[ok]).bar_width
            floor = y[ok].min() - 0.5 if log_y else 0.0
            style = {"width": width, "brush": colour, "pen": pg.mkPen(None)}
            items.append(pg.BarGraphItem(x=x[ok], y0=floor, y1=y[ok], **style))
            items[-1].setZValue(-1)  # under the points and curves that are fitted to them
        if series.kind == "arrow":
            style = {"angle": math.degrees(math.atan2(y[1] - y[0], x[0] - x[1])), "headLen": 9}
            items.append(pg.ArrowItem(pos=(x[1], y[1]), pen=None, brush=colour, **style))
        if series.kind in ("arrow", "text"):
            items.append(pg.TextItem(series.label, self.ink, anchor=(0.5, 0.5), fill=self.paper))
            items[-1].textItem.document().setDocumentMargin(1)
            items[-1].setPos(x.mean(), y.mean())
        if series.low is not None and series.high is not None:
            low, high = _scaled(series.low, log_y), _scaled(series.high, log_y)
            ok = np.isfinite(x + low + high)
            if ok.any() and series.kind in ("points", "bars"):
                ends = np.column_stack([low[ok], high[ok]]).ravel()
                pen = self.ink if series.kind == "bars" else colour
                items.append(pg.PlotCurveItem(np.repeat(x[ok], 2), ends, connect="pairs", pen=pen))
            elif ok.sum() > 1:
                edges = (pg.PlotCurveItem(x[ok], edge[ok]) for edge in (low, high))
                items.append(pg.FillBetweenItem(*edges, brush=colour + "50"))
        return items


class _Span(pg.PlotCurveItem):
    """Draws nothing, and keeps a stretch of x in view."""

    def __init__(self, ends: tuple[float, float]) -> None:
        super().__init__()
        self._ends = ends

    def dataBounds(self, ax: int, *_: Any, **__: Any) -> tuple[Any, Any]:
        return self._ends if ax == 0 else (None, None)


def _style(series: Series, colour: str) -> dict[str, Any]:
    if series.kind == "points":
        dots = {"symbol": "o", "symbolSize": 4, "symbolPen": None, "symbolBrush": colour}
        return {"pen": None, **dots}
    is_smooth = len(series.x) <= _MOST_SMOOTH
    dash = Qt.PenStyle.DashLine if series.kind == "dashed" else Qt.PenStyle.SolidLine
    pen = pg.mkPen(colour, style=dash, width=1.5 if is_smooth else 1)
    return {"pen": None if series.kind == "text" else pen, "antialias": is_smooth}


def _named(series: Series, colour: str) -> str:
    """A series's entry in the key, which a line is never broken in."""
    if not series.label or series.kind not in _SIGNS:
        return ""
    sign = f'<b style="color:{colour}">{_SIGNS[series.kind]}</b>'
    return f"{sign}&nbsp;{html.escape(series.label).replace(' ', '&nbsp;')}"


def _scaled(values: np.ndarray, is_log: bool) -> np.ndarray:
    values = np.where(np.isfinite(values), values, np.nan)
    return np.log10(np.where(values > 0, values, np.nan)) if is_log else values
