"""Bring up our docks."""

from typing import Any

PLUGIN = "napari-fluorobayes"
START = "Start here"
LEAST_WIDTH, MOST_WIDTH = 340, 420


def unwrapped(viewer: Any) -> Any:
    """napari hands plugins a proxy, whose layers are not the ones that its events carry."""
    return getattr(viewer, "__wrapped__", viewer)


def join_tabs_soon(widget: Any) -> None:
    """Make a new dock a tab beside our others. The Plugins menu would squeeze it in under them."""
    from qtpy.QtCore import QTimer
    from qtpy.QtWidgets import QDockWidget, QMainWindow

    def join() -> None:
        frame, window = widget.parent(), widget.window()
        if not isinstance(frame, QDockWidget) or not isinstance(window, QMainWindow):
            return
        others = [
            other
            for other in window.findChildren(QDockWidget)
            if other is not frame
            and other.windowTitle().endswith(("(FluoroBayes)", f"({PLUGIN})"))
            and other.isVisible()
            and not other.isFloating()
        ]
        if others and not window.tabifiedDockWidgets(frame):
            window.tabifyDockWidget(others[0], frame)
            frame.raise_()

    # napari gives the widget its frame only after making it.
    timer = QTimer(widget, singleShot=True)
    timer.timeout.connect(join)
    timer.start(0)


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
