"""Saved figures, drawn without pyplot so that any thread may draw them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fluorobayes.data import Map
from fluorobayes.inference import Plot, Series, Table


def map_figure(picture: Map, points: Sequence[Table] = ()) -> Any:
    """Draw a map, with the points of tables over it."""
    from matplotlib import colormaps

    figure, axes = _figure(6.0, 5.0)
    rows, columns = picture.still.shape
    pixel = picture.pixel_size_nm or 1.0
    x, y = picture.origin_nm
    extent = picture.extent or (x, x + columns * pixel, y + rows * pixel, y)
    low, high = picture.contrast_limits()
    image = axes.imshow(
        picture.still,
        extent=extent,
        cmap=colormaps[picture.colormap].with_extremes(bad="#404040"),
        vmin=low,
        vmax=high,
        origin="lower" if picture.extent else "upper",
        aspect="auto" if picture.axes else "equal",
        interpolation_stage="data",
    )
    label = f"{picture.label} ({picture.unit})" if picture.unit else picture.label
    figure.colorbar(image, ax=axes, shrink=0.85).set_label(label, parse_math=False)
    axes.autoscale(False)
    for table in points:
        _draw_points(axes, table)
    if picture.axes:
        axes.set_xlabel(picture.axes[0], parse_math=False)
        axes.set_ylabel(picture.axes[1], parse_math=False)
    else:
        axes.set_axis_off()
        _draw_scale_bar(axes, columns * pixel, calibrated=picture.pixel_size_nm is not None)
    return figure


def plot_figure(plot: Plot) -> Any:
    """Draw a plot."""
    figure, axes = _figure(6.0, 4.0)
    for number, series in enumerate(plot.series):
        _draw_series(axes, series, Plot.COLOURS[number % len(Plot.COLOURS)])
    for axis, is_log in (("x", plot.log_x), ("y", plot.log_y)):
        if is_log and any((getattr(series, axis) > 0).any() for series in plot.series):
            axes.set(**{f"{axis}scale": "log"})
    axes.set_title(plot.title, parse_math=False)
    axes.set_xlabel(plot.x_label, parse_math=False)
    axes.set_ylabel(plot.y_label, parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    if not plot.x_label and not plot.y_label:
        axes.set_axis_off()
        axes.margins(0.15)
    if axes.get_legend_handles_labels()[0]:
        for text in axes.legend(frameon=False, fontsize="small").get_texts():
            text.set_parse_math(False)
    return figure


def _figure(width: float, height: float) -> tuple[Any, Any]:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(width, height), dpi=150, layout="constrained")
    return figure, figure.add_subplot()


def _draw_series(axes: Any, series: Series, colour: str) -> None:
    x, y, label = series.x, series.y, series.label
    if series.kind in ("arrow", "text"):
        axes.plot(x, y, alpha=0)  # annotations alone do not set the limits
        if series.kind == "arrow":
            style = {"arrowstyle": "-|>", "color": Plot.COLOURS[0]}
            axes.annotate("", (x[1], y[1]), (x[0], y[0]), arrowprops=style)
        box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        weight = "bold" if series.kind == "text" else "normal"
        centred = {"ha": "center", "va": "center", "parse_math": False}
        axes.text(x.mean(), y.mean(), label, bbox=box, weight=weight, **centred)
        return
    if series.low is not None and series.high is not None:
        if series.kind in ("points", "bars"):
            axes.vlines(x, series.low, series.high, color=colour, linewidth=0.8)
        else:
            axes.fill_between(x, series.low, series.high, color=colour, alpha=0.25, linewidth=0)
    if series.kind == "bars":
        axes.bar(x, y, series.bar_width, color=colour, alpha=0.8, label=label)
    else:
        form = {"line": "-", "dashed": "--", "points": "o"}[series.kind]
        axes.plot(x, y, form, color=colour, label=label, markersize=3, linewidth=1.2)


def _draw_points(axes: Any, table: Table) -> None:
    area = float(np.clip(4000 / max(len(table), 1), 0.3, 60))
    colour = "cyan" if table.colour in table.columns else table.colour
    style = {"facecolors": "none", "edgecolors": colour, "linewidths": 0.6}
    axes.scatter(table["x_nm"], table["y_nm"], area, rasterized=len(table) > 5000, **style)


def _draw_scale_bar(axes: Any, width: float, *, calibrated: bool) -> None:
    from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

    power = 10 ** math.floor(math.log10(width / 4))
    length = max(n * power for n in (1, 2, 5) if n * power <= width / 4 * (1 + 1e-9))
    if not calibrated:
        label = f"{length:g} px"
    else:
        label = f"{length / 1000:g} µm" if length >= 1000 else f"{length:g} nm"
    bar = AnchoredSizeBar(
        axes.transData, length, label, "lower right", 0.4, 0.4, 3, size_vertical=width / 150
    )
    bar.patch.set(alpha=0.8, linewidth=0)
    axes.add_artist(bar)
