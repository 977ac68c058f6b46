"""Files to data, and `Result` to and from files. Heavy libraries are imported when needed."""

from fluorobayes.io._atomic import atomic_path, write_errors
from fluorobayes.io._fingerprint import fingerprint
from fluorobayes.io._open import SUFFIXES, load_input, load_inputs, read_file, suffixes_of
from fluorobayes.io._reading import Question, Reading, split_options
from fluorobayes.io._regions import read_region
from fluorobayes.io.images.folder import frame_files
from fluorobayes.io.results import (
    SettingsFile,
    holds_result,
    read_settings_file,
    summary_json,
    write_folder,
    write_map_figure,
    write_map_tiff,
    write_plot_figure,
    write_report,
    write_table,
)
from fluorobayes.io.tables import ROWS_WATCHER, preview_table, write_localizations

__all__ = [
    "ROWS_WATCHER",
    "SUFFIXES",
    "Question",
    "Reading",
    "SettingsFile",
    "atomic_path",
    "fingerprint",
    "frame_files",
    "holds_result",
    "load_input",
    "load_inputs",
    "preview_table",
    "read_file",
    "read_region",
    "read_settings_file",
    "split_options",
    "suffixes_of",
    "summary_json",
    "write_errors",
    "write_folder",
    "write_localizations",
    "write_map_figure",
    "write_map_tiff",
    "write_plot_figure",
    "write_report",
    "write_table",
]
