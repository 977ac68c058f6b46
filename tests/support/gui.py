"""Drive the window as a user does."""

from qtpy.QtCore import QMimeData, QPointF, Qt, QUrl
from qtpy.QtGui import QDropEvent

# Long enough for a first compilation on a busy machine. It is no test of speed.
PATIENCE_MS = 600_000


def drop(viewer, *paths):
    """Send the window a real drop event."""
    mime = QMimeData()
    mime.setUrls([QUrl.fromLocalFile(str(path)) for path in paths])
    event = QDropEvent(
        QPointF(100, 100),
        Qt.DropAction.CopyAction,
        mime,
        Qt.MouseButton.LeftButton,
        Qt.KeyboardModifier.NoModifier,
    )
    viewer.window._qt_viewer.dropEvent(event)


def click(qtbot, button):
    assert button.isEnabled(), f"{button.text()} is disabled"
    qtbot.mouseClick(button, Qt.MouseButton.LeftButton)


def type_into(qtbot, panel, name, text):
    panel.form.editors[name].clear()
    qtbot.keyClicks(panel.form.editors[name], text)


def wait(qtbot, panel):
    qtbot.waitUntil(lambda: not panel.running, timeout=PATIENCE_MS)


def run(qtbot, panel):
    """Press Run, wait for the end, and return the result."""
    assert panel.run_button.isEnabled(), panel.reason.text()
    click(qtbot, panel.run_button)
    wait(qtbot, panel)
    assert panel.error.text() == ""
    return panel.result


def settle(qtbot, viewer):
    """Wait until every density is drawn for the view, and return the scene."""
    from fluorobayes.gui.layers import scene_of

    scene = scene_of(viewer)
    qtbot.waitUntil(lambda: scene.settled, timeout=PATIENCE_MS)
    return scene
