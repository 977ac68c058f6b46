"""Figures and the report, as files."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from fluorobayes.data import Map
from fluorobayes.figures import map_figure, plot_figure, png_bytes, report_html, result_figures
from fluorobayes.inference import Plot, Result, Table
from fluorobayes.io._atomic import atomic_path
from fluorobayes.io.results._settings_file import settings_text


def write_pictures(folder: Path, result: Result) -> None:
    """Write all figures of a result, and its report, into a folder."""
    pictures = {}
    for name, title, figure in result_figures(result):
        pictures[title] = png_bytes(figure)
        (folder / f"{name}.png").write_bytes(pictures[title])
        if name.startswith("plot_"):
            figure.set_layout_engine("none")  # it is laid out already
            figure.savefig(folder / f"{name}.svg")
    write_report(folder / "report.html", result, pictures)


def write_map_figure(path: Path, picture: Map, points: Sequence[Table] = ()) -> None:
    """Save a map with its scale bar and colour bar, as the suffix says (PNG or SVG)."""
    _save(path, map_figure(picture, points))


def write_plot_figure(path: Path, plot: Plot) -> None:
    """Save a plot, as the suffix says (PNG or SVG)."""
    _save(path, plot_figure(plot))


def write_report(path: Path, result: Result, pictures: Mapping[str, bytes] | None = None) -> None:
    """Write the report. `pictures` are the figures by title, if they have been drawn already."""
    if pictures is None:
        pictures = {title: png_bytes(figure) for _, title, figure in result_figures(result)}
    html = report_html(result, pictures, settings_text(result))
    with atomic_path(path) as temporary:
        temporary.write_text(html, encoding="utf-8", errors="replace")


def _save(path: Path, figure: Any) -> None:
    with atomic_path(path) as temporary:
        figure.savefig(temporary)
