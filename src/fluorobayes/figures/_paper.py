"""The sheet that figures are drawn on, without pyplot so that any thread may draw them."""

import io
import textwrap
import threading
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

WIDTH_MM = 180.0
DPI = 300
TEXT_PT, SMALL_PT = 8.0, 7.0
MM_AN_INCH = 25.4
LINE_MM = 3.4

# The width of an average letter, with some to spare, in font sizes.
_LETTER = 0.56
# matplotlib's options are global.
_saving = threading.Lock()


class Cell(NamedTuple):
    """A rectangle of a sheet, in millimetres from its upper left corner."""

    left: float
    top: float
    width: float
    height: float

    def less(self, left: float = 0, top: float = 0, right: float = 0, bottom: float = 0) -> "Cell":
        """What is left inside some margins."""
        width, height = self.width - left - right, self.height - top - bottom
        return Cell(self.left + left, self.top + top, width, height)

    def shares(self, figure: Any) -> tuple[float, float, float, float]:
        """The same as matplotlib has it."""
        width, height = figure.get_size_inches() * MM_AN_INCH
        low = 1 - (self.top + self.height) / height
        return self.left / width, low, self.width / width, self.height / height


def sheet(width_mm: float, height_mm: float, dpi: float = DPI) -> Any:
    """An empty figure."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    size = (width_mm / MM_AN_INCH, height_mm / MM_AN_INCH)
    figure = Figure(figsize=size, dpi=dpi, facecolor="white")
    figure.set_layout_engine("none")  # whatever the user's matplotlib is set to
    return FigureCanvasAgg(figure).figure  # which measures text


def plain(size: float = TEXT_PT) -> dict[str, Any]:
    """The options of text that is never read as mathematics."""
    return {"fontsize": size, "parse_math": False}


def wrapped(text: str, width_mm: float, size: float = TEXT_PT) -> str:
    """Text in lines that fit a width."""
    return textwrap.fill(text, max(8, int(width_mm / MM_AN_INCH * 72 / size / _LETTER)))


def text_height_mm(text: str) -> float:
    """The room that wrapped text takes."""
    return LINE_MM * (text.count("\n") + 1)


def write(figure: Any, cell: Cell, text: str, size: float = TEXT_PT, **style: Any) -> None:
    """Put text in the upper left corner of a cell."""
    left, low, _, height = cell.shares(figure)
    figure.text(left, low + height, text, va="top", **plain(size), **style)


def fit_axes(cells: Mapping[Any, Cell]) -> None:
    """Shrink axes until their labels lie in their cells, by the same at the left and below."""
    for _ in range(2):  # the ticks at the ends move with the size
        margins = {axes: _overhang_mm(axes) for axes in cells if axes.axison}
        left, _, _, bottom = np.max([np.zeros(4), *margins.values()], axis=0)
        for axes, (_, top, right, _) in margins.items():
            axes.set_position(cells[axes].less(left, top, right, bottom).shares(axes.figure))


def _overhang_mm(axes: Any) -> np.ndarray:
    inner = axes.get_window_extent()
    outer = axes.get_tightbbox(bbox_extra_artists=axes.child_axes)
    beyond = inner.x0 - outer.x0, outer.y1 - inner.y1, outer.x1 - inner.x1, inner.y0 - outer.y0
    return np.array(beyond) / axes.figure.dpi * MM_AN_INCH


def figure_bytes(figure: Any, form: str = "png") -> bytes:
    """A figure as "png", or as "pdf" or "svg" with text that can be edited."""
    from matplotlib import rc_context

    buffer = io.BytesIO()
    with _saving, rc_context({"pdf.fonttype": 42, "svg.fonttype": "none", "savefig.bbox": None}):
        figure.savefig(buffer, format=form, dpi=figure.dpi)
    return buffer.getvalue()
