"""The one finished figure of a result, and a view of the canvas as a figure."""

import textwrap
from collections.abc import Sequence
from string import ascii_lowercase
from typing import Any

import numpy as np

from fluorobayes.data import Map
from fluorobayes.figures._density import Density
from fluorobayes.figures._maps import (
    Box,
    box_of,
    draw_map,
    draw_scale,
    draw_scale_bar,
    inset_box,
    roomy_box,
)
from fluorobayes.figures._paper import SMALL_PT, WIDTH_MM, plain, sheet
from fluorobayes.figures._parts import Scale, data_map, marks, plots_in_order, posterior_map
from fluorobayes.figures._plots import draw_plot
from fluorobayes.inference import Plot, Result

_PANELS = 4
_MOST_ON_A_FIELD = 400
_PLOT_ROW_MM, _MAP_MM, _TITLE_MM, _SCALES_MM = 56.0, 68.0, 9.0, 16.0


def finished_figure(result: Result) -> Any:
    """A matplotlib figure, 180 mm wide, of lettered panels: data, posterior, answer and fit."""
    panels = _panels(result)
    in_two = len(panels) > 3 or (len(panels) == 3 and isinstance(panels[0], Map))
    rows = [panels[:2], panels[2:]] if in_two else [panels]
    heights = [
        max((_height_mm(panel, result, len(row)) for panel in row), default=20.0) for row in rows
    ]
    figure = sheet(WIDTH_MM, sum(heights))
    figure.get_layout_engine().set(w_pad=0.05, h_pad=0.05)
    letters, inset = iter(ascii_lowercase), _inset(result)
    strips = figure.subfigures(len(rows), 1, squeeze=False, height_ratios=heights)[:, 0]
    for strip, row in zip(strips, rows, strict=True):
        for number, panel in enumerate(row, 1):
            axes = strip.add_subplot(1, len(row), number)
            if isinstance(panel, Plot):
                draw_plot(axes, panel)
                axes.set_box_aspect(0.5 if len(row) == 1 else None)
            else:
                _draw_picture(axes, panel, result, inset)
            title = axes.set_title(
                textwrap.fill(_title(panel), 100 // len(row) - 4), loc="left", **plain()
            )
            axes.annotate(
                next(letters), (0, 1), (-5, 1), title, "offset points",
                ha="right", va="top", weight="bold", **plain(10),
            )  # fmt: skip
    if not panels:
        figure.text(0.5, 0.5, textwrap.fill(result.headline, 110), ha="center", **plain())
    if not result.final or result.trust == "unreliable":  # the figure travels without its report
        why = result.warnings[0] if result.final else "the analysis had not finished."
        text = f"{'Unreliable' if result.final else 'Partial result'}: {why}"
        figure.supxlabel(textwrap.fill(text, 130), color="#b3261e", **plain(SMALL_PT))
    figure.get_layout_engine().execute(figure)  # colour bars need a second pass, which drawing is
    return figure


def figure_caption(result: Result) -> str:
    """What each panel of the finished figure shows."""
    parts, has_inset = [], _inset(result) is not None
    for letter, panel in zip(ascii_lowercase, _panels(result), strict=False):
        parts.append(f"({letter}) {_title(panel).rstrip('.')}.")
        if isinstance(panel, Plot):
            parts.append(panel.caption)
            continue
        if panel.values.ndim == 3:
            parts.append(f"The last block of {panel.frames_per_block} frames is shown.")
        if tables := _marks_on(panel, result):
            parts.append(f"Marked: {'; '.join(table.label for table in tables)}.")
        if has_inset and panel is (posterior_map(result) or panel):
            own = ", on a colour scale of its own" if Density.of_map(panel) else ""
            parts.append(f"The inset enlarges the white square{own}.")
    return " ".join(filter(None, parts))


def view_figure(pixels: np.ndarray, nm_per_pixel: float | None, scales: Sequence[Scale]) -> Any:
    """A picture of the canvas, pixel for pixel, with a scale bar in it and colour bars under it."""
    rows, columns = pixels.shape[:2]
    dpi = columns / (WIDTH_MM / 25.4)
    under = round(_SCALES_MM / 25.4 * dpi) if scales else 0
    figure = sheet(WIDTH_MM * (1 + 1e-9), (rows + under + 1e-6) / dpi * 25.4, dpi)
    figure.set_layout_engine("none")
    share = under / (rows + under)
    axes = figure.add_axes((0, share, 1, 1 - share))
    axes.imshow(pixels, interpolation="none", aspect="auto")
    axes.set_axis_off()
    size = nm_per_pixel or 1.0
    if nm_per_pixel is not None:
        draw_scale_bar(axes, columns * size, calibrated=True, per_unit=size)
    for number, scale in enumerate(scales):
        width = 1 / max(2, len(scales))
        bar = figure.add_axes(((number + 0.1) * width, 0.7 * share, 0.8 * width, 0.16 * share))
        draw_scale(axes, scale, below=True, bar=bar)
    return figure


def _panels(result: Result) -> list[Map | Plot]:
    """The maps, then an answer and a fit, then further plots while there is room."""
    pictures = [m for m in (data_map(result), posterior_map(result)) if m is not None]
    plots = [plot for plot in plots_in_order(result) if plot.role != "trace" and plot.series]
    leading = [next((p for p in plots if p.role == role), None) for role in ("answer", "fit")]
    wanted = sorted(plots, key=lambda plot: plot not in leading)
    room = _PANELS - len(pictures)
    room += len(pictures) == 2 and sum(plot.role != "detail" for plot in plots) > room
    return [*pictures, *(plot for plot in plots if plot in wanted[:room])]


def _title(panel: Map | Plot) -> str:
    text = panel.title if isinstance(panel, Plot) else panel.label
    return text[:1].upper() + text[1:] if text[:2].islower() else text


def _height_mm(panel: Map | Plot, result: Result, neighbours: int) -> float:
    if isinstance(panel, Plot) or panel.axes:
        return _PLOT_ROW_MM
    x0, y0, x1, y1 = _box(posterior_map(result) or panel, result)
    rows, columns = y1 - y0, x1 - x0
    return _TITLE_MM + _MAP_MM * min(1.0, 2 / neighbours) * float(np.clip(rows / columns, 0.5, 1.1))


def _box(picture: Map, result: Result) -> Box:
    """What the panels show. A camera's image fills its panel."""
    is_free = Density.of_map(picture) and Density.of_map(data_map(result) or picture)
    return roomy_box(picture) if is_free else box_of(picture)


def _inset(result: Result) -> Box | None:
    picture = posterior_map(result)
    return None if picture is None else inset_box(picture, marks(result))


def _marks_on(picture: Map, result: Result) -> list[Any]:
    """Points go on the data, where they can be checked, and leave the posterior to be seen."""
    target = data_map(result) or posterior_map(result)
    tables = marks(result) if picture is target and picture.axes is None else []
    return [t for t in tables if picture.style != "field" or len(t) <= _MOST_ON_A_FIELD]


def _draw_picture(axes: Any, picture: Map, result: Result, inset: Box | None) -> None:
    density, leading = Density.of_map(picture, result), posterior_map(result) or picture
    if leading.axes or (leading.pixel_size_nm is None) != (picture.pixel_size_nm is None):
        leading, inset = picture, None
    draw_map(
        axes,
        picture,
        density,
        _marks_on(picture, result),
        _box(leading, result),
        inset,
        beside=leading,
    )
