"""A `Result` as pictures and as a report. Nothing here touches a file."""

from fluorobayes.figures._draw import map_figure, plot_figure
from fluorobayes.figures._report import png_bytes, report_html, result_figures

__all__ = ["map_figure", "plot_figure", "png_bytes", "report_html", "result_figures"]
