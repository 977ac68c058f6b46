"""A plot, live."""

import html
import math
from typing import Any

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import QSize, Qt

from fluorobayes.figures import is_whole
from fluorobayes.gui._plotting import ThemedPlot
from fluorobayes.gui._widgets import button, tooltip
from fluorobayes.inference import Plot, Series

_LEAST_WHOLE_SPAN = 4
_CORNERS = ((1, 0), (0, 0), (1, 1), (0, 1))


class PlotView(ThemedPlot):
    """Draws one `Plot`. Once the user has moved it, a button resets it."""

    def __init__(self) -> None:
        super().__init__()
        self._legend = self.plotItem.addLegend(offset=(-2, 2))
        self._legend.layout.setVerticalSpacing(-6)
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

    def _moved(self) -> None:
        self.reset_button.show()

    def sizeHint(self) -> QSize:
        return QSize(300, 180)

    def draw(self, plot: Plot) -> None:
        """Show the plot, reusing the curves where only their numbers have changed."""
        look = (plot.title, plot.x_label, plot.y_label, [(s.kind, s.label) for s in plot.series])
        self._plot = plot
        if look != self._look:
            self._look = look
            self._lay_out(plot)
        for item in self._extras:
            self.plotItem.removeItem(item)
        self._extras, drawn = [], [np.empty((0, 2))]
        for number, (series, curve) in enumerate(zip(plot.series, self._curves, strict=True)):
            x, y = _scaled(series.x, plot.log_x), _scaled(series.y, plot.log_y)
            if series.kind != "bars" and np.isfinite(x + y).any():
                curve.setData(x, y, connect="finite")
            self._extras += _extras(series, x, y, plot.log_y, _colour(number), self.ink)
            drawn.append(np.column_stack([x, y]))
        self._place_legend(points := np.concatenate(drawn))
        for side, axis in (("bottom", "x"), ("left", "y")):
            self.plotItem.getAxis(side).is_whole = is_whole(plot, axis)
        if is_whole(plot, "x") and plot.x_label:  # a certain count is a bar among its neighbours
            middle = (np.nanmin(points[:, 0]) + np.nanmax(points[:, 0])) / 2
            ends = middle + np.array([-0.5, 0.5]) * _LEAST_WHOLE_SPAN
            if np.nanmin(points[:, 0]) > ends[0]:
                self._extras.append(pg.PlotCurveItem(ends, np.full(2, points[0, 1]), pen=None))
        for item in self._extras:
            self.plotItem.addItem(item)

    def _place_legend(self, points: np.ndarray) -> None:
        """Put the legend in the corner that has the fewest points."""
        points = points[np.isfinite(points).all(axis=1)]
        if len(points):
            shares = (points - points.min(axis=0)) / np.ptp(points, axis=0).clip(1e-300)
            corner = min(
                _CORNERS, key=lambda c: (np.abs(shares - (c[0], 1 - c[1])) < 0.4).all(1).sum()
            )
            self._legend.anchor(corner, corner)

    def _lay_out(self, plot: Plot) -> None:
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
        self._legend.setLabelTextColor(self.ink)
        self._curves = []
        for number, series in enumerate(plot.series):
            colour = _colour(0 if series.kind == "arrow" else number)
            dash = Qt.PenStyle.DashLine if series.kind == "dashed" else Qt.PenStyle.SolidLine
            style = {
                "pen": None if series.kind == "text" else pg.mkPen(colour, style=dash, width=1)
            }
            if series.kind == "points":
                style = {"pen": None, "symbol": "o", "symbolSize": 4, "symbolPen": None}
                style["symbolBrush"] = colour
            named = series.label and series.kind not in ("arrow", "text")
            name = html.escape(series.label) if named else None
            self._curves.append(self.plotItem.plot(name=name, **style))
        self.reset()


def _colour(number: int) -> str:
    return Plot.COLOURS[number % len(Plot.COLOURS)]


def _scaled(values: np.ndarray, is_log: bool) -> np.ndarray:
    values = np.where(np.isfinite(values), values, np.nan)
    return np.log10(np.where(values > 0, values, np.nan)) if is_log else values


def _extras(
    series: Series, x: np.ndarray, y: np.ndarray, log_y: bool, colour: str, ink: str
) -> list[Any]:
    """The bars, bands, arrowheads and labels of a series."""
    items = []
    if series.kind == "bars" and (ok := np.isfinite(x + y)).any():
        width = Series(x[ok], y[ok]).bar_width
        floor = y[ok].min() - 0.5 if log_y else 0.0
        items.append(pg.BarGraphItem(x=x[ok], y0=floor, y1=y[ok], width=width, brush=colour,
                                     pen=pg.mkPen(None)))  # fmt: skip
    if series.kind == "arrow":
        angle = math.degrees(math.atan2(y[1] - y[0], x[0] - x[1]))
        items.append(pg.ArrowItem(pos=(x[1], y[1]), angle=angle, headLen=9, pen=None,
                                  brush=_colour(0)))  # fmt: skip
    if series.kind in ("arrow", "text"):
        fill = "#e8e8e8" if series.kind == "text" else None
        items.append(
            pg.TextItem(
                series.label, "#000" if fill else ink, None, (0.5, 0.5 if fill else 1), fill=fill
            )
        )
        items[-1].setPos(x.mean(), y.mean())
    if series.low is not None and series.high is not None:
        low, high = _scaled(series.low, log_y), _scaled(series.high, log_y)
        ok = np.isfinite(x + low + high)
        if ok.any() and series.kind in ("points", "bars"):
            ends = np.column_stack([low[ok], high[ok]]).ravel()
            pen = ink if series.kind == "bars" else colour
            items.append(pg.PlotCurveItem(np.repeat(x[ok], 2), ends, connect="pairs", pen=pen))
        elif ok.sum() > 1:
            edges = (pg.PlotCurveItem(x[ok], edge[ok]) for edge in (low, high))
            items.append(pg.FillBetweenItem(*edges, brush=colour + "50"))
    return items
