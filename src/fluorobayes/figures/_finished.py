"""The one finished figure of a result, and its caption."""

from collections.abc import Sequence
from string import ascii_lowercase
from typing import Any

from fluorobayes.data import Map
from fluorobayes.figures._density import Density
from fluorobayes.figures._framing import Framing, box_of, framing_of, size_of
from fluorobayes.figures._maps import MapPanel, marks_on
from fluorobayes.figures._paper import (
    DPI,
    SMALL_PT,
    WIDTH_MM,
    Cell,
    fit_axes,
    sheet,
    text_height_mm,
    wrapped,
    write,
)
from fluorobayes.figures._parts import (
    capitalized,
    data_map,
    marks,
    plots_in_order,
    posterior_map,
    without_flags,
)
from fluorobayes.figures._plots import draw_key, draw_plot
from fluorobayes.inference import Plot, Result

Panel = MapPanel | Plot

_PANELS = 4
_PLOT_MM, _LETTER_MM, _GAP_MM, _EDGE_MM = 46.0, 4.5, 3.0, 1.0
# An inset of an image that has fewer pixels across shows nothing.
_LEAST_INSET_PIXELS = 6
# A map this much narrower than the image of the data is that of a region of it.
_REGION = 0.6
_RED = "#b3261e"


def finished_figure(result: Result, dpi: float = DPI) -> Any:
    """A matplotlib figure, 180 mm wide, of lettered panels: data, posterior, answer and fit."""
    panels = _panels(result)
    cells = _cells(_rows(panels))
    bottom = max((cell.top + cell.height + _GAP_MM for _, cell in cells), default=_GAP_MM)
    foot = Cell(_EDGE_MM, bottom, WIDTH_MM - 2 * _EDGE_MM, 0)
    lines = [_warning(result), "" if panels else result.headline]
    text = "\n".join(wrapped(line, foot.width, SMALL_PT) for line in lines if line)
    figure = sheet(WIDTH_MM, bottom + (text_height_mm(text) + _EDGE_MM if text else -2), dpi)
    labelled: dict[Any, Cell] = {}
    keyed = {}
    for letter, panel, (above, cell) in zip(ascii_lowercase, panels, cells, strict=False):
        write(figure, above.less(top=-0.3), letter, 10, weight="bold")
        write(figure, above.less(_LETTER_MM), _title(panel, cell.width))
        if isinstance(panel, Plot):
            keyed[axes := draw_plot(figure, cell, panel)] = panel
        else:
            axes = panel.draw(figure, cell.less(_LETTER_MM * _is_place(panel)), is_titled=True)
        labelled |= {} if _is_place(panel) else {axes: cell}
    fit_axes(labelled)
    for axes, plot in keyed.items():
        draw_key(axes, plot)
    if text:
        write(figure, foot, text, SMALL_PT, color=_RED if lines[0] else "black")
    return figure


def figure_caption(result: Result) -> str:
    """What each panel of the finished figure shows."""
    parts = []
    for letter, panel in zip(ascii_lowercase, _panels(result), strict=False):
        parts.append(f"({letter}) {_name(panel).rstrip('.')}.")
        parts += [panel.caption] if isinstance(panel, Plot) else _map_caption(panel)
    return " ".join(filter(None, parts))


def _map_caption(panel: MapPanel) -> list[str]:
    parts, framing = [], panel.framing
    if panel.picture.values.ndim == 3:
        frames = panel.picture.frames_per_block
        parts.append(f"The last {f'block of {frames} frames' if frames > 1 else 'frame'} is shown.")
    if panel.points:
        parts.append(f"Marked: {'; '.join(table.label for table in panel.points)}.")
    if panel.under is not None:
        parts.append("Where it has no value, the image shows in grey.")
    own = ", on a colour scale of its own" if panel.density else ""
    if framing.is_close:
        parts.append(f"The inset is the whole field{own}; the white square marks this view.")
    elif framing.inset:
        parts.append(f"The inset enlarges the white square{own}.")
    elif framing.outlined:
        parts.append("The white frame marks what (b) shows.")
    return parts


def _warning(result: Result) -> str:
    """What must not be lost when the figure travels without its report."""
    if not result.final:
        return "Partial result: the analysis had not finished."
    is_unreliable = result.trust == "unreliable"
    return f"Unreliable: {without_flags(result.warnings[0])}" if is_unreliable else ""


def _panels(result: Result) -> list[Panel]:
    """The maps, then an answer and a fit, then further plots while there is room."""
    maps = _map_panels(result)
    shown = [_name(panel) for panel in maps]  # a plot of the same name shows the same
    plots = [p for p in plots_in_order(result) if p.role != "trace" and p.series]
    plots = [plot for plot in plots if _name(plot) not in shown]
    leading = [next((p for p in plots if p.role == role), None) for role in ("answer", "fit")]
    wanted = sorted(plots, key=lambda plot: plot not in leading)
    room = _PANELS - len(maps)
    room += len(maps) == 2 and sum(plot.role != "detail" for plot in plots) > room
    return [*maps, *(plot for plot in plots if plot in wanted[:room])]


def _map_panels(result: Result) -> list[MapPanel]:
    """The data and the posterior, framed alike.

    Points go on the data, where they can be checked, and leave the posterior to be seen.
    """
    data, posterior = data_map(result), posterior_map(result)
    if data is None or posterior is None:
        return [_alone(picture, result) for picture in (data, posterior) if picture is not None]
    if data.axes or posterior.axes or bool(data.pixel_size_nm) != bool(posterior.pixel_size_nm):
        return [_alone(data, result), _alone(posterior, result)]
    densities = [Density.of_map(picture, result) for picture in (data, posterior)]
    own = framing = framing_of(posterior, marks(result), is_roomy=all(densities))
    points = marks_on(data, result) if densities[1] else marks_on(posterior, result)
    if densities[0] is None and max(size_of(framing.box)) < _REGION * max(size_of(box_of(data))):
        own = Framing(box_of(data), outlined=framing.box)
    elif densities[0] is None and framing.inset:
        is_coarse = size_of(framing.inset)[0] < _LEAST_INSET_PIXELS * (data.pixel_size_nm or 1.0)
        own = Framing(framing.box) if is_coarse else framing
    is_of_its_time = posterior.values.ndim == 2  # or the cells may have moved since
    under = data if posterior.style == "field" and is_of_its_time and not densities[0] else None
    return [
        MapPanel(data, densities[0], own, points),
        MapPanel(posterior, densities[1], framing, under=under),
    ]


def _alone(picture: Map, result: Result) -> MapPanel:
    density, framing = Density.of_map(picture, result), Framing(box_of(picture))
    if picture.style != "gray":
        framing = framing_of(picture, marks(result), is_roomy=density is not None)
    return MapPanel(picture, density, framing, marks_on(picture, result))


def _is_place(panel: Panel) -> bool:
    return isinstance(panel, MapPanel) and panel.picture.axes is None


def _rows(panels: list[Panel]) -> list[list[Panel]]:
    """Two rows, unless there are three plots or fewer. A map along time has its row to itself."""
    if len(panels) < 3 or (len(panels) == 3 and isinstance(panels[0], Plot)):
        return [panels] if panels else []
    first = 1 if len(panels) == 3 and not _is_place(panels[0]) else 2
    return [panels[:first], panels[first:]]


def _cells(rows: Sequence[Sequence[Panel]]) -> list[tuple[Cell, Cell]]:
    """Each panel's room, with its title and without."""
    cells, top = [], _EDGE_MM + 0.5
    for row in rows:
        pitch = (WIDTH_MM - 2 * _EDGE_MM + _GAP_MM) / len(row)
        width, lone = pitch - _GAP_MM, len(rows) == len(row) == 1
        places = [p for p in row if isinstance(p, MapPanel) and _is_place(p)]
        plots_mm = _PLOT_MM * (2 if lone else 1) if len(places) < len(row) else 0
        height = max([plots_mm, *(panel.height_mm(width - _LETTER_MM) for panel in places)])
        title = max(text_height_mm(_title(panel, width)) for panel in row) + 1.2
        for number in range(len(row)):
            whole = Cell(_EDGE_MM + number * pitch, top, width, title + height)
            cells.append((whole, whole.less(top=title)))
        top += title + height + _GAP_MM + 1
    return cells


def _name(panel: Panel) -> str:
    return capitalized(panel.title if isinstance(panel, Plot) else panel.picture.label)


def _title(panel: Panel, width_mm: float) -> str:
    return wrapped(_name(panel), width_mm - _LETTER_MM)
