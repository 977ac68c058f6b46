"""Files to data, and `Result` to and from files. Heavy libraries are imported when needed."""

from fluorobayes.io._export import holds_result, summary_json, write_folder, write_table
from fluorobayes.io._figures import write_map_figure, write_plot_figure
from fluorobayes.io._folder import frame_files
from fluorobayes.io._open import SUFFIXES, load_input, load_inputs, read_file
from fluorobayes.io._reading import Question, Reading, split_options
from fluorobayes.io._regions import read_region
from fluorobayes.io._report import write_report
from fluorobayes.io._settings_file import SettingsFile, read_settings_file
from fluorobayes.io._tables import ROWS_WATCHER, preview_table
from fluorobayes.io._tables_export import write_localizations
from fluorobayes.io._tiff_writer import write_map_tiff

__all__ = [
    "ROWS_WATCHER",
    "SUFFIXES",
    "Question",
    "Reading",
    "SettingsFile",
    "frame_files",
    "holds_result",
    "load_input",
    "load_inputs",
    "preview_table",
    "read_file",
    "read_region",
    "read_settings_file",
    "split_options",
    "summary_json",
    "write_folder",
    "write_localizations",
    "write_map_figure",
    "write_map_tiff",
    "write_plot_figure",
    "write_report",
    "write_table",
]
