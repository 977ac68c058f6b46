"""Open napari with the plugin."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path

from fluorobayes.data import InputError
from fluorobayes.gui._docking import START, open_dock


def launch(files: Sequence[Path] = (), *, demo: bool = False) -> None:
    """Open the window, and return when it is closed."""
    if sys.platform == "linux" and not (os.getenv("DISPLAY") or os.getenv("WAYLAND_DISPLAY")):
        raise InputError("There is no display to open a window on; run an analysis command.")
    try:
        import qtpy  # noqa: F401
    except ImportError:
        raise InputError("No Qt binding is installed; run: pip install PyQt6") from None
    import napari

    from fluorobayes.gui.files import file_layers
    from fluorobayes.gui.layers import add_layers

    viewer = napari.Viewer(title="FluoroBayes")
    for path in files:
        add_layers(viewer, file_layers(path, viewer))
    if demo:
        panel = open_dock(viewer, "TIRF emitters").panel
        panel.open_sample()
        panel.start()
    else:
        open_dock(viewer, START)
    napari.run()
