"""A result from Python, in a window."""

from typing import Any

from fluorobayes._catalogue import ENTRIES
from fluorobayes.data import InputError
from fluorobayes.gui._docking import open_dock
from fluorobayes.inference import Result


def show(result: Result, viewer: Any = None) -> list[Any]:
    """Add a result's layers to a napari viewer, by default the open one, and return them.

    Its answer and plots appear in its dock.
    """
    import napari

    from fluorobayes.gui.layers import add_layers, layers_from

    viewer = napari.current_viewer() if viewer is None else viewer
    if viewer is None:
        raise InputError("No napari viewer is open; make one with napari.Viewer() first.")
    layers = add_layers(viewer, layers_from(result))
    if result.analysis in ENTRIES:
        open_dock(viewer, ENTRIES[result.analysis].dock).show_panel(result.analysis)
    return layers
