"""napari's reader and writers."""

from fluorobayes.gui.files._greeting import found_sentence
from fluorobayes.gui.files._reader import file_layers, open_with_options

__all__ = ["file_layers", "found_sentence", "open_with_options"]
