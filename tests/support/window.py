"""A real window outside pytest, for screenshots and benchmarks."""

import contextlib
import os
import sys
import tempfile


@contextlib.contextmanager
def virtual_screen():
    """A screen of 1366×768 where there is none, and settings that are not the user's."""
    with contextlib.ExitStack() as stack:
        home = stack.enter_context(tempfile.TemporaryDirectory())
        os.environ |= {"NAPARI_CONFIG": f"{home}/napari.yaml", "XDG_CONFIG_HOME": home}
        os.environ.setdefault("FLUOROBAYES_PRECOMPILE", "0")
        if sys.platform == "linux" and not os.getenv("DISPLAY"):
            from pyvirtualdisplay import Display

            # It ends with this process: Qt must not outlive its screen.
            Display(size=(1366, 768), extra_args=["-terminate"]).start()
        yield


@contextlib.contextmanager
def window(title):
    """The viewer and one of our docks."""
    import napari

    from fluorobayes.gui._docking import open_dock

    viewer = napari.Viewer()
    try:
        dock = open_dock(viewer, title)
        viewer.window.set_geometry(0, 0, 1366, 768)
        yield viewer, dock
    finally:
        viewer.close()


def wait_for(condition):
    """Run the window's events until the condition holds, and a little longer."""
    from qtpy.QtCore import QEventLoop, QTimer

    loop, timer = QEventLoop(), QTimer(interval=100)
    timer.timeout.connect(lambda: condition() and loop.quit())
    timer.start()
    loop.exec()
