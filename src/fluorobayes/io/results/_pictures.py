"""Figures and the report, as files."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fluorobayes.data import Map
from fluorobayes.figures import figure_bytes, map_figure, plot_figure, report_html, result_figures
from fluorobayes.inference import Plot, Result
from fluorobayes.io._atomic import atomic_path
from fluorobayes.io.results._settings_file import settings_text


def write_pictures(folder: Path, result: Result) -> None:
    """Write all figures of a result, and its report, into a folder."""
    pictures = {}
    for stem, figure in result_figures(result):
        pictures[stem] = figure_bytes(figure)
        (folder / f"{stem}.png").write_bytes(pictures[stem])
        for form in ("pdf", "svg") if stem == "figure" else ("svg",) * stem.startswith("plot_"):
            (folder / f"{stem}.{form}").write_bytes(figure_bytes(figure, form))
    write_report(folder / "report.html", result, pictures)


def write_figure(path: Path, figure: Any) -> None:
    """Save a matplotlib figure, as the suffix says (PNG, PDF or SVG)."""
    content = figure_bytes(figure, path.suffix.lower().lstrip(".") or "png")
    with atomic_path(path) as temporary:
        temporary.write_bytes(content)


def write_map_figure(path: Path, picture: Map, result: Result | None = None) -> None:
    """Save a map with its scale bar and colour bar, and the points of its result."""
    write_figure(path, map_figure(picture, result))


def write_plot_figure(path: Path, plot: Plot) -> None:
    """Save a plot."""
    write_figure(path, plot_figure(plot))


def write_report(path: Path, result: Result, pictures: Mapping[str, bytes] | None = None) -> None:
    """Write the report. `pictures` are the figures by stem, if they have been drawn already."""
    if pictures is None:
        pictures = {stem: figure_bytes(figure) for stem, figure in result_figures(result)}
    html = report_html(result, pictures, settings_text(result))
    with atomic_path(path) as temporary:
        temporary.write_text(html, encoding="utf-8", errors="replace")
