"""Open napari with the plugin."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fluorobayes.data import InputError

PLUGIN = "napari-fluorobayes"
START = "Start here"


def open_dock(viewer: Any, title: str) -> Any:
    """Bring up one of our docks, as a tab beside the others, and return its widget."""
    from npe2 import PluginManager

    # The Plugins menu and `add_plugin_dock_widget` name a dock differently, and would make two.
    docks, name = viewer.window.dock_widgets, f"{title} (FluoroBayes)"
    widget = docks.get(name) or docks.get(f"{title} ({PLUGIN})")
    if widget is None:
        offered = PluginManager.instance().get_manifest(PLUGIN).contributions.widgets or ()
        widget = next(w for w in offered if w.display_name == title).get_callable()(viewer)
        viewer.window.add_dock_widget(widget, name=name, tabify=True)
    widget.parent().show()
    widget.parent().raise_()
    return widget


def launch(files: Sequence[Path] = (), *, demo: bool = False) -> None:
    """Open the window, and return when it is closed."""
    if sys.platform == "linux" and not (os.getenv("DISPLAY") or os.getenv("WAYLAND_DISPLAY")):
        raise InputError("There is no display to open a window on; run an analysis command.")
    try:
        import qtpy  # noqa: F401
    except ImportError:
        raise InputError("No Qt binding is installed; run: pip install PyQt6") from None
    import napari

    from fluorobayes.gui._layers import add_layers
    from fluorobayes.gui._reader import file_layers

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
