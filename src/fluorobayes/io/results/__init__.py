"""A `Result` to and from files."""

from fluorobayes.io.results._folder import holds_result, summary_json, write_folder, write_table
from fluorobayes.io.results._netcdf import read, write_result
from fluorobayes.io.results._pictures import (
    write_figure,
    write_map_figure,
    write_plot_figure,
    write_report,
)
from fluorobayes.io.results._settings_file import SettingsFile, read_settings_file
from fluorobayes.io.results._tiff_writer import write_map_tiff, write_tiff

__all__ = [
    "SettingsFile",
    "holds_result",
    "read",
    "read_settings_file",
    "summary_json",
    "write_figure",
    "write_folder",
    "write_map_figure",
    "write_map_tiff",
    "write_plot_figure",
    "write_report",
    "write_result",
    "write_table",
    "write_tiff",
]
