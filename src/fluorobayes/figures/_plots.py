"""A plot on paper."""

import textwrap
from typing import Any

import numpy as np

from fluorobayes.figures._paper import SMALL_PT, plain, sheet
from fluorobayes.figures._parts import is_whole, log_ticks, short_number
from fluorobayes.inference import Plot, Series

_MOST_VECTOR_POINTS = 5000
_LEAST_WHOLE_SPAN = 4


def plot_figure(plot: Plot) -> Any:
    """Draw a plot."""
    figure = sheet(105, 70, 220)
    draw_plot(axes := figure.add_subplot(), plot)
    axes.set_title(textwrap.fill(plot.title, 55), **plain(9))
    return figure


def draw_plot(axes: Any, plot: Plot) -> None:
    """Draw all of a plot but its title."""
    from matplotlib.ticker import MaxNLocator, NullFormatter

    for number, series in enumerate(plot.series):
        _draw_series(axes, series, Plot.COLOURS[number % len(Plot.COLOURS)])
    for name, axis, is_log in (("x", axes.xaxis, plot.log_x), ("y", axes.yaxis, plot.log_y)):
        if is_log and any((getattr(series, name) > 0).any() for series in plot.series):
            axes.set(**{f"{name}scale": "log"})
            ticks = log_ticks(*axis.get_view_interval())
            axis.set_ticks(ticks, [short_number(tick) for tick in ticks])
            axis.set_minor_formatter(NullFormatter())
            continue
        axis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10], integer=is_whole(plot, name)))
        axes.ticklabel_format(axis=name, useOffset=False, scilimits=(-4, 6), useMathText=True)
        axis.get_offset_text().set_fontsize(SMALL_PT)
        low, high = axis.get_view_interval()
        if is_whole(plot, name) and (lack := _LEAST_WHOLE_SPAN - (high - low)) > 0 and name == "x":
            axes.set_xlim(low - lack / 2, high + lack / 2)
    axes.set_xlabel(textwrap.fill(plot.x_label, 48), **plain())
    axes.set_ylabel(textwrap.fill(plot.y_label, 30), **plain())
    axes.tick_params(which="both", labelsize=SMALL_PT, width=0.6)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_linewidth(0.6)
    if not plot.x_label and not plot.y_label:
        axes.set_axis_off()
        axes.margins(0.15)
    if labels := axes.get_legend_handles_labels()[1]:
        style = {"framealpha": 0.7, "edgecolor": "none", "handlelength": 1.4, "labelspacing": 0.3}
        legend = axes.legend(fontsize=SMALL_PT, ncols=1 + (len(labels) > 6), **style)
        legend.set_in_layout(False)
        for text in legend.get_texts():
            text.set_parse_math(False)


def _draw_series(axes: Any, series: Series, colour: str) -> None:
    x, y, label = series.x, series.y, series.label
    if series.kind in ("arrow", "text"):
        axes.plot(x, y, alpha=0)  # annotations alone do not set the limits
        if series.kind == "arrow":
            style = {"arrowstyle": "-|>", "color": Plot.COLOURS[0]}
            axes.annotate("", (x[1], y[1]), (x[0], y[0]), arrowprops=style)
        box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        weight = "bold" if series.kind == "text" else "normal"
        centred = {"ha": "center", "va": "center", **plain(SMALL_PT)}
        axes.text(x.mean(), y.mean(), label, bbox=box, weight=weight, **centred)
        return
    if series.low is not None and series.high is not None:
        if series.kind in ("points", "bars"):
            ink = "#333333" if series.kind == "bars" else colour
            axes.vlines(x, series.low, series.high, color=ink, linewidth=0.7, zorder=1.5)
        else:
            axes.fill_between(x, series.low, series.high, color=colour, alpha=0.25, linewidth=0)
    if series.kind == "bars":
        axes.bar(x, y, series.bar_width, color=colour, alpha=0.8, label=label)
    else:
        form = {"line": "-", "dashed": "--", "points": "o"}[series.kind]
        size = float(np.clip(40 / np.sqrt(len(x) + 1), 1.0, 3.0))
        marker = {"markersize": size, "markeredgewidth": 0}
        many = len(x) > _MOST_VECTOR_POINTS
        axes.plot(x, y, form, color=colour, label=label, linewidth=1.0, rasterized=many, **marker)
