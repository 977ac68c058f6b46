"""A map on paper, with its points, scale bar, colour bar and inset."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fluorobayes.data import Map
from fluorobayes.figures._bars import draw_scale, draw_scale_bar
from fluorobayes.figures._colours import DENSITY_GAMMA, Scale, column_colours, density_top
from fluorobayes.figures._density import Density, View
from fluorobayes.figures._framing import Box, Framing, box_of, framing_of, size_of
from fluorobayes.figures._paper import Cell, fit_axes, sheet
from fluorobayes.figures._parts import LINE_GAP, is_lines, marks, titled
from fluorobayes.figures._plots import label_axes
from fluorobayes.inference import Result, Table

# A dot is then a third of a millimetre wide in a column of a page.
_PANEL_PIXELS, _OVERSAMPLING = 330, 2
_MOST_RINGS = 400
# Points closer than this cannot be checked against an image, and would only bury it.
_PIXELS_A_MARK = 4
_COLOUR_BAR_MM, _KEY_MM, _SCALE_UNDER_MM = 19.0, 5.0, 13.0
_NO_VALUE = "#404040"


@dataclass(frozen=True)
class MapPanel:
    """A map as a panel shows it. The image `under` it shows where it has no value."""

    picture: Map
    density: Density | None
    framing: Framing
    points: Sequence[Table] = ()
    under: Map | None = None

    def height_mm(self, width_mm: float) -> float:
        """The room that it needs. A very tall or flat map leaves some of its cell empty."""
        width, height = size_of(self.framing.box)
        return (width_mm - _COLOUR_BAR_MM) * float(np.clip(height / width, 0.5, 1.1)) + self._below

    @property
    def _point_scale(self) -> Scale | None:
        scales = (column_colours(t)[1] for t in self.points if t.colour in t.columns)
        return next(filter(None, scales), None)

    @property
    def _below(self) -> float:
        scale = self._point_scale
        return 0.0 if scale is None else _KEY_MM if scale.names else _SCALE_UNDER_MM

    def draw(self, figure: Any, cell: Cell, *, is_titled: bool = False) -> Any:
        """Draw it, and return its axes. Those with labels have yet to be fitted to the cell."""
        picture, framing = self.picture, self.framing
        room = cell if picture.axes else cell.less(right=_COLOUR_BAR_MM, bottom=self._below)
        axes = figure.add_axes(room.shares(figure), anchor="NW")
        scale = self._draw_image(axes, framing.box, _PANEL_PIXELS)
        if picture.axes:
            label_axes(axes, cell, *picture.axes)
        else:
            self._frame(axes, framing.box, "lower right")
        draw_scale(
            axes, replace(scale, title=picture.unit) if is_titled and picture.unit else scale
        )
        if point_scale := self._point_scale:
            draw_scale(axes, point_scale, below=True)
        if framing.inset and framing.place:
            small = axes.inset_axes(framing.place)
            self._draw_image(small, framing.inset, round(_PANEL_PIXELS * max(framing.place[2:])))
            self._frame(small, framing.inset, framing.bar_place)
            small.spines[:].set(visible=True, color="white", linewidth=0.8)
        return axes

    def _draw_image(self, axes: Any, box: Box, across: int) -> Scale:
        from matplotlib import colormaps

        picture, gamma, no_value = self.picture, 1.0, _NO_VALUE
        if self.density is not None:
            view = View.of_box(*box, across * _OVERSAMPLING)
            picture = self.density.render(view, view.pixel_nm * _OVERSAMPLING)
            top = density_top(picture, is_data=picture.style == "gray")
            picture, gamma = replace(picture, limits=(0.0, top)), DENSITY_GAMMA
        if self.under is not None:  # dimmed, so that it is not taken for a part of the map
            _show(axes, self.under, colormaps["gray"](np.linspace(0, 0.65, 256)), "black")
            no_value = "none"
        colours = colormaps[picture.colormap](np.linspace(0, 1, 1024) ** gamma)
        limits = _show(axes, picture, colours, no_value, is_smooth=self.density is not None)
        return Scale.of_values(titled(picture), colours[::4], limits, picture.still)

    def _frame(self, axes: Any, box: Box, bar_place: str) -> None:
        from matplotlib.patches import Rectangle

        (x0, y0, x1, y1), outlined = box, self.framing.outlined
        axes.set(xlim=(x0, x1), ylim=(y1, y0), xticks=[], yticks=[], facecolor="black")
        axes.spines[:].set_visible(False)
        is_wide = outlined not in (None, box)
        for table in self.points:
            # In a wide view, marks would hide the very density that shows them.
            if not (is_wide and self.density and ("sd_nm" in table.columns or is_lines(table))):
                _draw_table(axes, table, box)
        if outlined and is_wide:
            sides = np.maximum(size_of(outlined), (x1 - x0) / (10 if self.framing.is_close else 30))
            left, top = np.reshape(outlined, (2, 2)).mean(axis=0) - sides / 2
            axes.add_patch(Rectangle((left, top), *sides, fill=False, color="white", lw=0.6))
        is_calibrated = self.picture.pixel_size_nm is not None
        draw_scale_bar(axes, x1 - x0, calibrated=is_calibrated, place=bar_place)


def marks_on(picture: Map, result: Result) -> list[Table]:
    """The result's points that can be drawn over a map."""
    most = np.inf if Density.of_map(picture) else picture.still.size / _PIXELS_A_MARK
    is_many = sum(map(len, tables := marks(result))) > most
    return [] if picture.axes or is_many else tables


def map_figure(picture: Map, result: Result | None = None) -> Any:
    """Draw a map. A density gets an inset, and the points of its result, as do the data."""
    density, points = Density.of_map(picture, result), []
    if result is not None and (picture.style == "gray" or density is not None):
        points = marks_on(picture, result)
    framing = framing_of(picture, points, is_roomy=True) if density else Framing(box_of(picture))
    panel = MapPanel(picture, density, framing, points)
    cell = Cell(2, 2, 116, 70 if picture.axes else panel.height_mm(116))
    axes = panel.draw(figure := sheet(120, cell.height + 4, 220), cell)
    fit_axes({axes: cell} if picture.axes else {})
    return figure


def _show(
    axes: Any, picture: Map, colours: np.ndarray, no_value: str, *, is_smooth: bool = False
) -> tuple[float, float]:
    from matplotlib.colors import ListedColormap

    (x0, y0, x1, y1), (low, high) = box_of(picture), picture.contrast_limits()
    axes.imshow(
        picture.still,
        extent=picture.extent or (x0, x1, y1, y0),
        cmap=ListedColormap(colours).with_extremes(bad=no_value),
        vmin=low,
        vmax=high,
        origin="lower" if picture.extent else "upper",
        aspect="auto" if picture.axes else "equal",
        interpolation="bilinear" if is_smooth else "antialiased",
        interpolation_stage="data",
    )
    return low, high


def _draw_table(axes: Any, table: Table, box: Box) -> None:
    from matplotlib.collections import LineCollection
    from matplotlib.patheffects import withStroke

    x, y = table["x_nm"], table["y_nm"]
    inside = (x >= box[0]) & (x <= box[2]) & (y >= box[1]) & (y <= box[3])
    count = int(inside.sum())
    colour = column_colours(table)[0][inside] if table.colour in table.columns else table.colour
    style = {"rasterized": count > 5000}
    if is_lines(table):
        ends = np.column_stack([x, y, table["to_x_nm"], table["to_y_nm"]])[inside]
        ends = ends + LINE_GAP * (np.roll(ends, 2, axis=1) - ends)
        axes.add_collection(
            LineCollection(list(ends.reshape(-1, 2, 2)), colors=colour, linewidths=0.5, **style),
            autolim=False,
        )
    elif count > _MOST_RINGS or (count and table.size_nm):
        area = float(np.clip(600 / count, 0.15, 4))
        axes.scatter(x[inside], y[inside], area, colour, linewidths=0, **style)
    elif count:
        area = float(np.clip(2500 / count, 10, 50))
        rings = axes.scatter(x[inside], y[inside], area, facecolors="none", edgecolors=colour)
        on_white = withStroke(linewidth=1.1, foreground="black", alpha=0.6)
        rings.set(linewidth=0.6, path_effects=[on_white])
