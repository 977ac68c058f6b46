"""Files to data, and `Result` to and from files. Heavy libraries are imported when needed."""

from fluorobayes.io._atomic import atomic_path, move, write_errors
from fluorobayes.io._fingerprint import fingerprint
from fluorobayes.io._held import read_held
from fluorobayes.io._open import SUFFIXES, is_zarr, load_input, load_inputs, read_file, suffixes_of
from fluorobayes.io._reading import Question, Reading, split_options
from fluorobayes.io._regions import IMAGEJ_SUFFIXES, read_region
from fluorobayes.io.images.folder import frame_files
from fluorobayes.io.images.recordings import distinct_recordings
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
from fluorobayes.io.tables import (
    ROWS_WATCHER,
    preview_table,
    write_localizations,
)
from fluorobayes.io.text import suffix_of

__all__ = [
    "IMAGEJ_SUFFIXES",
    "ROWS_WATCHER",
    "SUFFIXES",
    "Question",
    "Reading",
    "SettingsFile",
    "atomic_path",
    "distinct_recordings",
    "fingerprint",
    "frame_files",
    "holds_result",
    "is_zarr",
    "load_input",
    "load_inputs",
    "move",
    "preview_table",
    "read_file",
    "read_held",
    "read_region",
    "read_settings_file",
    "split_options",
    "suffix_of",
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
