"""The sheet that figures are drawn on, without pyplot so that any thread may draw them."""

import io
import threading
from typing import Any

WIDTH_MM = 180.0
DPI = 300
TEXT_PT, SMALL_PT = 8.0, 7.0

# matplotlib's options are global.
_saving = threading.Lock()


def sheet(width_mm: float, height_mm: float, dpi: float = DPI) -> Any:
    """An empty figure."""
    from matplotlib.figure import Figure

    size = (width_mm / 25.4, height_mm / 25.4)
    return Figure(figsize=size, dpi=dpi, layout="constrained", facecolor="white")


def plain(size: float = TEXT_PT) -> dict[str, Any]:
    """The options of text that is never read as mathematics."""
    return {"fontsize": size, "parse_math": False}


def figure_bytes(figure: Any, form: str = "png") -> bytes:
    """A figure as "png", or as "pdf" or "svg" with text that can be edited."""
    from matplotlib import rc_context

    buffer = io.BytesIO()
    with _saving, rc_context({"pdf.fonttype": 42, "svg.fonttype": "none", "savefig.bbox": None}):
        figure.savefig(buffer, format=form, dpi=figure.dpi)
    figure.set_layout_engine("none")  # it is laid out now, which is half of the work
    return buffer.getvalue()
