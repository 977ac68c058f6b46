"""Fixtures for all tests."""

import os
import tempfile
import threading

import pytest

from support import measured_file

# napari and the docks keep settings in the user's folders, which tests must not touch.
_home = tempfile.TemporaryDirectory(prefix="fluorobayes-tests-")
# The tests run side by side, a process a core.
for name in ("FLUOROBAYES_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")
os.environ["FLUOROBAYES_PRECOMPILE"] = "0"
os.environ["NAPARI_CONFIG"] = os.path.join(_home.name, "napari.yaml")


def pytest_unconfigure():
    _home.cleanup()


@pytest.fixture
def measured():
    """The path of a measured file. The test is skipped where that file is absent."""
    return measured_file


@pytest.fixture
def viewer(make_napari_viewer, qtbot, tmp_path):
    """A shown napari window of 1366×768 with the plugin. A thread left running fails the test."""
    from qtpy.QtCore import QSettings

    QSettings.setPath(QSettings.Format.IniFormat, QSettings.Scope.UserScope, str(tmp_path / "qt"))
    made = make_napari_viewer(show=True)
    made.window.resize(1366, 768)
    yield made
    made.window._qt_window.hide()
    qtbot.waitUntil(
        lambda: not [t for t in threading.enumerate() if t.name.startswith("fluorobayes")],
        timeout=120_000,
    )


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep each folder's tests in one process, so that no two compile the same kernels."""
    for item in items:
        if item.get_closest_marker("xdist_group") is None:
            item.add_marker(pytest.mark.xdist_group(item.path.parent.name))
