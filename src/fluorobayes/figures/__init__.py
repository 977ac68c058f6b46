"""A `Result` as pictures and as a report. Nothing here touches a file."""

from fluorobayes.figures._colours import (
    DENSITY_GAMMA,
    Scale,
    column_colours,
    density_top,
    series_colours,
)
from fluorobayes.figures._density import Density, View
from fluorobayes.figures._finished import finished_figure
from fluorobayes.figures._maps import map_figure
from fluorobayes.figures._paper import MM_AN_INCH, WIDTH_MM, figure_bytes
from fluorobayes.figures._parts import (
    LINE_GAP,
    data_map,
    is_lines,
    plots_in_order,
    posterior_map,
    titled,
    without_flags,
)
from fluorobayes.figures._plots import plot_figure
from fluorobayes.figures._report import report_html, result_figures, summary_html
from fluorobayes.figures._ticks import is_whole, log_ticks, scale_bar, tick_labels, whole_range
from fluorobayes.figures._view import view_figure

__all__ = [
    "DENSITY_GAMMA",
    "LINE_GAP",
    "MM_AN_INCH",
    "WIDTH_MM",
    "Density",
    "Scale",
    "View",
    "column_colours",
    "data_map",
    "density_top",
    "figure_bytes",
    "finished_figure",
    "is_lines",
    "is_whole",
    "log_ticks",
    "map_figure",
    "plot_figure",
    "plots_in_order",
    "posterior_map",
    "report_html",
    "result_figures",
    "scale_bar",
    "series_colours",
    "summary_html",
    "tick_labels",
    "titled",
    "view_figure",
    "whole_range",
    "without_flags",
]
