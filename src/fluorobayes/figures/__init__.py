"""A `Result` as pictures and as a report. Nothing here touches a file."""

from fluorobayes.figures._density import Density, View
from fluorobayes.figures._finished import finished_figure, view_figure
from fluorobayes.figures._maps import map_figure, result_map_figure
from fluorobayes.figures._paper import figure_bytes
from fluorobayes.figures._parts import (
    DENSITY_GAMMA,
    LINE_GAP,
    Scale,
    column_colours,
    data_map,
    is_lines,
    is_whole,
    log_ticks,
    plots_in_order,
    posterior_map,
    scale_bar,
    short_number,
    titled,
)
from fluorobayes.figures._plots import plot_figure
from fluorobayes.figures._report import report_html, result_figures, summary_html

__all__ = [
    "DENSITY_GAMMA",
    "LINE_GAP",
    "Density",
    "Scale",
    "View",
    "column_colours",
    "data_map",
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
    "result_map_figure",
    "scale_bar",
    "short_number",
    "summary_html",
    "titled",
    "view_figure",
]
