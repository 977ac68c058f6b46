"""A map on paper, with its points, scale bar, colour bar and enlarged inset."""

import textwrap
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fluorobayes.data import Map
from fluorobayes.figures._density import Density, View
from fluorobayes.figures._paper import SMALL_PT, plain, sheet
from fluorobayes.figures._parts import (
    DENSITY_GAMMA,
    LINE_GAP,
    Scale,
    column_colours,
    is_lines,
    marks,
    scale_bar,
    short_number,
    titled,
)
from fluorobayes.inference import Result, Table

Box = tuple[float, float, float, float]

# A dot of a whole field is then a third of a millimetre wide in a column of a page.
_FIELD_PIXELS, _INSET_PIXELS, _OVERSAMPLING = 330, 220, 2
_INSET_SHARE = 0.4
_INSET_POINTS = 12
# An inset is wide enough for a point's cloud, and narrow enough for that to be more than a dot.
_INSET_SDS = (30, 300)
_LEAST_ENLARGEMENT = 7
_MOST_RINGS = 400


def map_figure(picture: Map, points: Sequence[Table] = ()) -> Any:
    """Draw a map, with the points of tables over it."""
    return _map_sheet(picture, Density.of_map(picture), points)


def result_map_figure(result: Result, picture: Map) -> Any:
    """Draw one of a result's maps; the data and a density get its points."""
    density = Density.of_map(picture, result)
    is_marked = picture.axes is None and (picture.style == "gray" or density is not None)
    return _map_sheet(picture, density, marks(result) if is_marked else ())


def _map_sheet(picture: Map, density: Density | None, points: Sequence[Table]) -> Any:
    """A map as a figure of its own; a density gets an inset."""
    figure = sheet(120, 100, 220)
    box = roomy_box(picture) if density else box_of(picture)
    inset = inset_box(picture, points) if density else None
    if picture.axes:
        axes = figure.add_subplot()
    else:  # a layout engine loses the colour bar of axes that keep their shape
        figure.set_layout_engine("none")
        axes = figure.add_axes((0.02, 0.12, 0.75, 0.86))
    draw_map(axes, picture, density, points, box, inset)
    return figure


def box_of(picture: Map) -> Box:
    """The corners of a map, (x0, y0, x1, y1)."""
    return View(*picture.origin_nm, picture.pixel_size_nm or 1.0, *picture.still.shape).box


def roomy_box(picture: Map) -> Box:
    """A square about a density, whose outermost points would otherwise be cut by the frame."""
    x0, y0, x1, y1 = box_of(picture)
    x, y, half = (x0 + x1) / 2, (y0 + y1) / 2, 0.52 * max(x1 - x0, y1 - y0)
    return x - half, y - half, x + half, y + half


def inset_box(picture: Map, points: Sequence[Table]) -> Box | None:
    """A square worth enlarging: where most points are, or else most of a density."""
    from scipy.ndimage import uniform_filter
    from scipy.spatial import KDTree

    x0, y0, x1, y1 = box_of(picture)
    widest = min(max(x1 - x0, y1 - y0) / _LEAST_ENLARGEMENT, x1 - x0, y1 - y0)
    pixel = picture.pixel_size_nm or 1.0
    table = next((t for t in points if "sd_nm" in t.columns and not is_lines(t)), None)
    if picture.axes:
        return None
    if table is not None and (sd := float(np.median(np.nan_to_num(table["sd_nm"])))) > 0:
        tree = KDTree(places := np.column_stack([table["x_nm"], table["y_nm"]]))
        tried = places[:: len(places) // 2000 + 1]
        apart = tree.query(tried, [min(_INSET_POINTS, len(places))])[0]
        narrowest = max(_INSET_SDS[0] * sd, 0 if Density.of_map(picture) else 16 * pixel)
        width = min(max(min(2 * float(np.median(apart)), _INSET_SDS[1] * sd), narrowest), widest)
        best = tried[np.argmax(tree.query_ball_point(tried, 0.4 * width, return_length=True))]
        near = places[tree.query_ball_point(best, 0.4 * width)]
        x, y = (near.min(axis=0) + near.max(axis=0)) / 2
        width = min(width, max(1.6 * float(np.ptp(near, axis=0).max()), narrowest))
    elif (width := widest) > (24 if picture.style == "heat" else 60) * pixel:
        every = int(width / pixel / 24)
        values = picture.still[::every, ::every]
        shown = np.nan_to_num(values).clip(0, picture.contrast_limits()[1])
        mass = uniform_filter(shown, 24, mode="constant")
        row, column = np.unravel_index(np.argmax(mass), mass.shape)
        x, y = x0 + column * every * pixel, y0 + row * every * pixel
    else:
        return None
    left = float(np.clip(x - width / 2, x0, x1 - width))
    top = float(np.clip(y - width / 2, y0, y1 - width))
    return left, top, left + width, top + width


def draw_map(
    axes: Any,
    picture: Map,
    density: Density | None,
    points: Sequence[Table],
    box: Box,
    inset: Box | None = None,
    *,
    beside: Map | None = None,
) -> None:
    """Draw a box of a map. The inset goes where it hides least of it, or of the map `beside`."""
    from matplotlib.patches import Rectangle

    density = density and density.per_um2()
    least_inset = 0 if density else 16 * (picture.pixel_size_nm or 1.0)
    shown = _rendered(density, box, _FIELD_PIXELS) if density else picture
    values = _draw_image(axes, shown, is_density=density is not None)
    # A panel beside others has the map's label for its title.
    draw_scale(axes, replace(values, title=shown.unit) if beside and shown.unit else values)
    if picture.axes:
        axes.set_xlabel(picture.axes[0], **plain())
        axes.set_ylabel(picture.axes[1], **plain())
        axes.tick_params(labelsize=SMALL_PT, width=0.6)
        return
    # Over a whole field, marks would hide the very density that shows them.
    whole = [] if density and inset else points
    _frame(axes, box, whole, calibrated=picture.pixel_size_nm is not None)
    for table in whole:
        if table.colour in table.columns and (scale := column_colours(table)[1]):
            draw_scale(axes, scale, below=True)
            break
    if inset is None or (beside not in (None, picture) and inset[2] - inset[0] < least_inset):
        return
    small = axes.inset_axes(_free_corner(beside or picture, box, inset))
    _draw_image(small, _rendered(density, inset, _INSET_PIXELS) if density else picture,
                is_density=density is not None)  # fmt: skip
    _frame(small, inset, points, calibrated=picture.pixel_size_nm is not None)
    small.spines[:].set(visible=True, color="white", linewidth=0.8)
    side = max(inset[2] - inset[0], (box[2] - box[0]) / 30)
    corner = ((inset[0] + inset[2] - side) / 2, (inset[1] + inset[3] - side) / 2)
    axes.add_patch(Rectangle(corner, side, side, fill=False, color="white", linewidth=0.6))


def draw_scale(axes: Any, scale: Scale, *, below: bool = False, bar: Any = None) -> None:
    """A colour bar, whose end is pointed where it clips, or a key. It is beside the axes."""
    from matplotlib import cm, colors, lines, ticker

    if scale.names:
        dots = [lines.Line2D([], [], marker="o", ms=4, ls="", color=c) for c in scale.colours]
        key = (bar or axes).legend(
            [lines.Line2D([], [], ls=""), *dots], [scale.title, *scale.names],
            loc="upper center", bbox_to_anchor=(0.5, 0.0), ncols=len(dots) + 1, frameon=False,
            fontsize=SMALL_PT, handlelength=0.6, handletextpad=0.3, columnspacing=0.7,
            borderaxespad=0.1,
        )  # fmt: skip
        for text in key.get_texts():
            text.set_parse_math(False)
        if bar is not None:
            bar.set_axis_off()
        return
    place = (0.1, -0.06, 0.8, 0.035) if below else (1.025, 0.1, 0.035, 0.8)
    ends = ("neither", "min", "max", "both")[scale.clips[0] + 2 * scale.clips[1]]
    ramp = cm.ScalarMappable(
        colors.Normalize(scale.low, scale.high), colors.ListedColormap(scale.colours)
    )
    made = axes.figure.colorbar(
        ramp,
        cax=bar or axes.inset_axes(place),
        extend=ends,
        orientation="horizontal" if below else "vertical",
        ticks=ticker.MaxNLocator(5, steps=[1, 2, 5, 10]),
        format=ticker.FuncFormatter(lambda value, _: short_number(value)),
    )
    made.set_label(textwrap.fill(scale.title, 38), **plain(SMALL_PT))
    made.ax.tick_params(labelsize=SMALL_PT, width=0.6, length=2)
    made.outline.set_linewidth(0.6)


def draw_scale_bar(axes: Any, width: float, *, calibrated: bool, per_unit: float = 1.0) -> None:
    """A scale bar for axes that are `width` nm or pixels wide, of which a unit is `per_unit`."""
    from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

    length, label = scale_bar(width, calibrated=calibrated)
    bar = AnchoredSizeBar(
        axes.transData, length / per_unit, label, "lower right", 0.25, 0.3, 2,
        size_vertical=width / per_unit / 120, color="white", fontproperties={"size": SMALL_PT},
    )  # fmt: skip
    bar.patch.set(facecolor="black", alpha=0.55, linewidth=0)
    axes.add_artist(bar)


def _rendered(density: Density, box: Box, across: int) -> Map:
    view = View.of_box(*box, across * _OVERSAMPLING)
    return density.render(view, view.pixel_nm * _OVERSAMPLING)


def _draw_image(axes: Any, picture: Map, *, is_density: bool) -> Scale:

    from matplotlib import colormaps, colors

    x0, y0, x1, y1 = box_of(picture)
    limits = (replace(picture, style="heat") if is_density else picture).contrast_limits()
    levels = np.linspace(0, 1, 1024) ** (DENSITY_GAMMA if is_density else 1)
    colours = colormaps[picture.colormap](levels)
    axes.imshow(
        picture.still,
        extent=picture.extent or (x0, x1, y1, y0),
        cmap=colors.ListedColormap(colours).with_extremes(bad="#404040"),
        vmin=limits[0],
        vmax=limits[1],
        origin="lower" if picture.extent else "upper",
        aspect="auto" if picture.axes else "equal",
        interpolation="bilinear" if is_density else "antialiased",
        interpolation_stage="data",
    )
    return Scale.of_values(titled(picture), colours[::4], limits, picture.still)


def _frame(axes: Any, box: Box, points: Sequence[Table], *, calibrated: bool) -> None:
    x0, y0, x1, y1 = box
    axes.set(xlim=(x0, x1), ylim=(y1, y0), xticks=[], yticks=[], facecolor="black")
    axes.spines[:].set_visible(False)
    for table in points:
        _draw_table(axes, table, box)
    draw_scale_bar(axes, x1 - x0, calibrated=calibrated)


def _draw_table(axes: Any, table: Table, box: Box) -> None:
    from matplotlib.collections import LineCollection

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
    elif count > _MOST_RINGS:
        area = float(np.clip(1500 / count, 0.15, 4))
        axes.scatter(x[inside], y[inside], area, colour, linewidths=0, **style)
    elif count:
        area = float(np.clip(2500 / count, 10, 50))
        axes.scatter(x[inside], y[inside], area, facecolors="none", edgecolors=colour, lw=0.5)


def _free_corner(picture: Map, box: Box, inset: Box) -> Box:
    """Where the inset goes, in shares of the axes. The lower right has the scale bar."""
    width, height = box[2] - box[0], box[3] - box[1]
    side = min(_INSET_SHARE * max(width, height), 0.9 * min(width, height))
    wide, high = side / width, side / height
    x, y = (
        ((inset[0] + inset[2]) / 2 - box[0]) / width,
        (box[3] - (inset[1] + inset[3]) / 2) / height,
    )
    values, pixel = np.nan_to_num(picture.still), picture.pixel_size_nm or 1.0

    def hidden(corner: tuple[float, float]) -> tuple[bool, float]:
        left, low = corner
        first = np.array([box[0] + left * width, box[3] - (low + high) * height])
        ends = (np.array([first - side / 20, first + side * 1.05]) - picture.origin_nm) / pixel
        (x0, y0), (x1, y1) = ends.clip(0).astype(int)
        mass = values[y0:y1, x0:x1].sum()
        return left <= x <= left + wide and low <= y <= low + high, float(mass)

    top, right = 0.99 - high, 0.99 - wide
    return *min([(right, top), (0.01, top), (0.01, 0.01)], key=hidden), wide, high
