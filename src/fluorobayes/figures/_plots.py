"""A plot on paper."""

from typing import Any

import numpy as np

from fluorobayes.figures._colours import series_colours
from fluorobayes.figures._paper import (
    SMALL_PT,
    Cell,
    fit_axes,
    plain,
    sheet,
    text_height_mm,
    wrapped,
    write,
)
from fluorobayes.figures._ticks import is_whole, log_ticks, tick_labels, whole_range
from fluorobayes.inference import Plot, Series

_INK = "#333333"
_MOST_OPAQUE, _MOST_VECTOR_POINTS = 120, 5000
# The room for the labels about axes, and for a tick along x and along y.
_LABELS_MM, _TICK_MM = 10.0, {"x": 9.0, "y": 5.0}
# So few counts get a tick each, if their digits have room.
_ALL_TICKED, _DIGIT_MM = 14, 1.7
# Where a key may go, with the share of the spare width that lies to its left.
_KEY_PLACES = {
    "upper right": 1.0,
    "upper left": 0.0,
    "lower right": 1.0,
    "lower left": 0.0,
    "upper center": 0.5,
}
_KEY_GAP, _TALLEST_KEY = 0.03, 0.6


def plot_figure(plot: Plot) -> Any:
    """Draw a plot."""
    figure, cell = sheet(105, 70, 220), Cell(2, 2, 101, 66)
    write(figure, cell, title := wrapped(plot.title, cell.width))
    cell = cell.less(top=text_height_mm(title) + 1.5)
    fit_axes({(axes := draw_plot(figure, cell, plot)): cell})
    draw_key(axes, plot)
    return figure


def draw_plot(figure: Any, cell: Cell, plot: Plot) -> Any:
    """Draw all of a plot but its title and key, on axes that have yet to be fitted to the cell."""
    axes = figure.add_axes(cell.shares(figure))
    for series, colour in zip(plot.series, series_colours(plot, _INK), strict=True):
        _draw_series(axes, series, colour)
    if ends := whole_range(plot):
        axes.set_xlim(ends)
    _tick(axes, plot, "x", cell.width - _LABELS_MM)
    _tick(axes, plot, "y", cell.height - _LABELS_MM)
    label_axes(axes, cell, plot.x_label, plot.y_label)
    axes.spines[["top", "right"]].set_visible(False)
    if not plot.x_label and not plot.y_label:
        axes.set_axis_off()
        axes.margins(0.15)
    return axes


def label_axes(axes: Any, cell: Cell, x_label: str, y_label: str) -> None:
    """Name both axes, and draw them as all axes are drawn."""
    axes.set_xlabel(wrapped(x_label, cell.width - _LABELS_MM), **plain())
    axes.set_ylabel(wrapped(y_label, cell.height - _LABELS_MM / 2), **plain())
    axes.tick_params(which="both", labelsize=SMALL_PT, width=0.6)
    axes.spines[:].set_linewidth(0.6)


def draw_key(axes: Any, plot: Plot) -> None:
    """Name the series in a corner that they leave free, or else in room that is made over them."""
    count = len(axes.get_legend_handles_labels()[1])
    if not count:
        return
    x, y = _outline(axes, plot).T
    choices: list[tuple[float, int, str]] = []
    for columns in sorted({1 + (count > 6), min(count, 2), min(count, 3)}):
        size = _key(axes, columns, "upper right").get_window_extent().size / axes.bbox.size
        wide, high = size[0] + 2 * _KEY_GAP, min(size[1] + 2 * _KEY_GAP, _TALLEST_KEY)
        for place, spare in _KEY_PLACES.items() if wide <= 1 or not choices else ():
            under = y[(x >= spare * (1 - wide)) & (x <= spare * (1 - wide) + wide)]
            if place.startswith("upper"):
                choices.append((max(1.0, under.max(initial=0) / (1 - high)), columns, place))
            elif under.min(initial=1) >= high:
                choices.append((1.0, columns, place))
    taller, columns, place = min(choices, key=lambda choice: choice[0])
    _key(axes, columns, place)
    if taller > 1:  # the axis ends where it did, so that no probability is ticked above 1
        low, high = axes.get_ylim()
        axes.yaxis.set_ticks([tick for tick in axes.get_yticks() if low <= tick <= high])
        axes.spines["left"].set_bounds(low, high)
        axes.set_ylim(low, (axes.transAxes - axes.transData).transform((0, taller))[1])
        axes.yaxis.set_ticks([t for t in axes.get_yticks(minor=True) if t <= high], minor=True)


def _key(axes: Any, columns: int, place: str) -> Any:
    """It is framed, or its dots would be taken for data."""
    tight = {"handlelength": 1.4, "labelspacing": 0.3, "columnspacing": 1.0, "borderpad": 0.3}
    key = axes.legend(fontsize=SMALL_PT, ncols=columns, loc=place, borderaxespad=0.3, **tight)
    key.get_frame().set(facecolor="none", edgecolor="#bbbbbb", linewidth=0.4)
    for text in key.get_texts():
        text.set_parse_math(False)
    return key


def _outline(axes: Any, plot: Plot) -> np.ndarray:
    """Points along all that is drawn, in shares of the axes."""
    axes.get_xlim(), axes.get_ylim()  # which settles the limits
    found = [np.empty((0, 2))]
    for series in plot.series:
        is_bars = series.kind == "bars"
        edges = [series.y, series.low, series.high, 0 * series.y if is_bars else None]
        sides = np.array([-0.5, 0, 0.5]) * series.bar_width if is_bars else [0.0]
        for edge, side in ((e, side) for e in edges if e is not None for side in sides):
            points = (axes.transData - axes.transAxes).transform(np.c_[series.x + side, edge])
            points = points[np.isfinite(points).all(axis=1)]
            if series.kind in ("line", "dashed") and len(points) > 1:
                steps = np.linspace(0, 1, 1 + 400 // len(points), endpoint=False)[:, None, None]
                found.append((points[:-1] + steps * np.diff(points, axis=0)).reshape(-1, 2))
            found.append(points)
    return np.concatenate(found)


def _tick(axes: Any, plot: Plot, name: str, length_mm: float) -> None:
    from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

    axis, most = getattr(axes, f"{name}axis"), int(np.clip(length_mm / _TICK_MM[name], 3, 8))
    if getattr(plot, f"log_{name}") and any((getattr(s, name) > 0).any() for s in plot.series):
        axes.set(**{f"{name}scale": "log"})
        ticks = log_ticks(*axis.get_view_interval())
        labels = dict(zip(ticks, tick_labels(ticks), strict=True))
        axis.set_ticks(ticks)
        axis.set_major_formatter(FuncFormatter(lambda value, _: labels.get(value, "")))
        axis.set_minor_formatter(NullFormatter())
        return
    low, high = axis.get_view_interval()
    if (is_count := is_whole(plot, name)) and name == "x" and high - low < _ALL_TICKED:
        most = max(most, int(length_mm / _DIGIT_MM / (len(f"{high:.0f}") + 1)))
    axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 5, 10], integer=is_count))
    axes.ticklabel_format(axis=name, useOffset=False, scilimits=(-4, 6), useMathText=True)
    axis.get_offset_text().set_fontsize(SMALL_PT)


def _draw_series(axes: Any, series: Series, colour: str) -> None:
    x, y, label = series.x, series.y, series.label
    if series.kind in ("arrow", "text"):
        axes.plot(x, y, alpha=0)  # annotations alone do not set the limits
        if series.kind == "arrow":
            style = {"arrowstyle": "-|>", "color": colour}
            axes.annotate("", (x[1], y[1]), (x[0], y[0]), arrowprops=style)
        box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        weight = "bold" if series.kind == "text" else "normal"
        centred = {"ha": "center", "va": "center", **plain(SMALL_PT)}
        axes.text(x.mean(), y.mean(), label, bbox=box, weight=weight, **centred)
        return
    if series.low is not None and series.high is not None:
        if series.kind in ("points", "bars"):
            ink = _INK if series.kind == "bars" else colour
            axes.vlines(x, series.low, series.high, color=ink, linewidth=0.7, zorder=1.5)
        else:
            axes.fill_between(x, series.low, series.high, color=colour, alpha=0.25, linewidth=0)
    if series.kind == "bars":
        axes.bar(x, y, series.bar_width, color=colour, alpha=0.8, label=label)
    else:
        form = {"line": "-", "dashed": "--", "points": "o"}[series.kind]
        size = float(np.clip(40 / np.sqrt(len(x) + 1), 1.0, 3.0))
        marker = {"markersize": size, "markeredgewidth": 0}
        if series.kind == "points" and len(x) > _MOST_OPAQUE:
            marker["alpha"] = 0.6
        many = len(x) > _MOST_VECTOR_POINTS
        axes.plot(x, y, form, color=colour, label=label, linewidth=1.0, rasterized=many, **marker)
