"""A result's plots and tables, live."""

import html
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import QSize, Qt
from qtpy.QtWidgets import QStackedWidget, QTableWidget, QTableWidgetItem, QVBoxLayout, QWidget

from fluorobayes.gui._widgets import narrow_combo
from fluorobayes.inference import Plot, Result, Series, Table, format_number

_GREY = "#8a8a8a"  # legible on both of napari's themes
_ROWS_SHOWN = 200
_CORNERS = ((1, 0), (0, 0), (1, 1), (0, 1))


class PlotView(pg.PlotWidget):
    """Draws one `Plot`."""

    def __init__(self) -> None:
        super().__init__(background=None)
        self.plotItem.setMenuEnabled(False)
        self._legend = self.plotItem.addLegend(offset=(-2, 2), labelTextColor=_GREY)
        self._legend.layout.setVerticalSpacing(-6)
        self._look: tuple[Any, ...] = ()
        self._curves: list[Any] = []
        self._extras: list[Any] = []
        for side in ("left", "bottom"):
            self.plotItem.getAxis(side).setTextPen(_GREY)
            self.plotItem.getAxis(side).enableAutoSIPrefix(False)

    def sizeHint(self) -> QSize:
        return QSize(300, 180)

    def draw(self, plot: Plot) -> None:
        """Show the plot, reusing the curves where only their numbers have changed."""
        look = (plot.title, plot.x_label, plot.y_label, [(s.kind, s.label) for s in plot.series])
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
            self._extras += _extras(series, x, y, plot.log_y, _colour(number))
            drawn.append(np.column_stack([x, y]))
        self._place_legend(np.concatenate(drawn))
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
            self.plotItem.setLabel(side, html.escape(label), color=_GREY)
            self.plotItem.getAxis(side).logMode = is_log  # the numbers are scaled by `_scaled`
            self.plotItem.getAxis(side).picture = None
            self.plotItem.showAxis(side, not is_diagram)
        self.plotItem.getViewBox().setDefaultPadding(0.18 if is_diagram else 0.02)
        self._curves = []
        for number, series in enumerate(plot.series):
            colour = _colour(0 if series.kind == "arrow" else number)
            dash = Qt.PenStyle.DashLine if series.kind == "dashed" else Qt.PenStyle.SolidLine
            style = {"pen": None if series.kind == "text" else pg.mkPen(colour, style=dash)}
            if series.kind == "points":
                style = {"pen": None, "symbol": "o", "symbolSize": 4, "symbolPen": None}
                style["symbolBrush"] = colour
            named = series.label and series.kind not in ("arrow", "text")
            name = html.escape(series.label) if named else None
            self._curves.append(self.plotItem.plot(name=name, **style))
        self.plotItem.enableAutoRange()


def _colour(number: int) -> str:
    return Plot.COLOURS[number % len(Plot.COLOURS)]


def _scaled(values: np.ndarray, is_log: bool) -> np.ndarray:
    values = np.where(np.isfinite(values), values, np.nan)
    return np.log10(np.where(values > 0, values, np.nan)) if is_log else values


def _extras(series: Series, x: np.ndarray, y: np.ndarray, log_y: bool, colour: str) -> list[Any]:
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
                series.label, "#000" if fill else _GREY, None, (0.5, 0.5 if fill else 1), fill=fill
            )
        )
        items[-1].setPos(x.mean(), y.mean())
    if series.low is not None and series.high is not None:
        low, high = _scaled(series.low, log_y), _scaled(series.high, log_y)
        ok = np.isfinite(x + low + high)
        if ok.any() and series.kind in ("points", "bars"):
            ends = np.column_stack([low[ok], high[ok]]).ravel()
            items.append(pg.PlotCurveItem(np.repeat(x[ok], 2), ends, connect="pairs", pen=colour))
        elif ok.sum() > 1:
            edges = (pg.PlotCurveItem(x[ok], edge[ok]) for edge in (low, high))
            items.append(pg.FillBetweenItem(*edges, brush=colour + "50"))
    return items


class ResultView(QWidget):
    """One of a result's plots or tables, chosen from a list."""

    def __init__(self, name: str, first: int = 0) -> None:
        super().__init__()
        self._first = first
        self._shown: Any = None
        self._parts: dict[str, Plot | Table] = {}
        self.combo = narrow_combo(name)
        self.combo.currentIndexChanged.connect(lambda _: self._draw())
        self.plot, self.table = PlotView(), QTableWidget()
        self.table.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self.table.verticalHeader().hide()
        self._pages = QStackedWidget()
        self._pages.addWidget(self.plot)
        self._pages.addWidget(self.table)
        self._pages.setFixedHeight(190)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(0)
        layout.addWidget(self.combo)
        layout.addWidget(self._pages)
        self.hide()

    @property
    def current(self) -> Plot | Table | None:
        """What is on show."""
        return self._parts.get(self.combo.currentText())

    def show_result(self, result: Result | None) -> None:
        """Offer the result's plots, estimates and tables, and redraw the chosen one."""
        self._parts = {} if result is None else _parts_of(result)
        titles = list(self._parts)
        if titles != [self.combo.itemText(i) for i in range(self.combo.count())]:
            picked = self.combo.currentText() if self.combo.currentIndex() != self._first else ""
            self.combo.blockSignals(True)
            self.combo.clear()
            self.combo.addItems(titles)
            self.combo.setCurrentIndex(titles.index(picked) if picked in titles else self._first)
            self.combo.blockSignals(False)
        self.setVisible(len(titles) > self._first)
        self._draw()

    def _draw(self) -> None:
        part = self.current
        if part is None or part is self._shown:
            return
        self._shown = part
        self._pages.setCurrentWidget(self.plot if isinstance(part, Plot) else self.table)
        if isinstance(part, Plot):
            self.plot.draw(part)
            return
        self.table.setColumnCount(len(part.columns))
        self.table.setRowCount(min(len(part), _ROWS_SHOWN))
        self.table.setHorizontalHeaderLabels([name.replace("_", " ") for name in part.columns])
        for column, values in enumerate(part.columns.values()):
            for row, value in enumerate(values[:_ROWS_SHOWN].tolist()):
                text = format_number(value) if isinstance(value, float) else str(value)
                self.table.setItem(row, column, QTableWidgetItem(text))
        self.table.resizeColumnsToContents()


def _parts_of(result: Result) -> dict[str, Plot | Table]:
    parts: dict[str, Plot | Table] = {plot.title: plot for plot in result.plots.values()}
    tables: Sequence[Table] = [table for table in result.tables.values() if not table.is_points]
    if result.estimates:
        tables = [result.estimates_table(), *tables]
    return parts | {f"Table: {table.label}": table for table in tables}
