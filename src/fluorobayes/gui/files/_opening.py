"""Read a file into layers while the window stays alive."""

import threading
from pathlib import Path
from typing import Any

from qtpy.QtCore import QEventLoop, Qt, QThread, QTimer
from qtpy.QtWidgets import QApplication, QLabel, QProgressDialog

from fluorobayes import io
from fluorobayes.data import Localizations
from fluorobayes.gui.layers import LayerData, layers_from

_PATIENCE_S = 0.2


class Cancelled(BaseException):
    """The user gave up on a file. It is no `Exception`, so no reader takes it for damage."""


def has_window() -> bool:
    """Whether this is the thread of a running Qt application."""
    application = QApplication.instance()
    return application is not None and QThread.currentThread() == application.thread()


def load(path: Path, reading: io.Reading) -> tuple[Any, list[LayerData]]:
    """A file's contents and its layers. A slow file gets a progress dialog with Cancel."""
    if not has_window():
        return _load(path, reading)
    outcome: list[Any] = []
    rows, stop = [0], threading.Event()

    def count(so_far: int) -> None:
        rows[0] = so_far
        if stop.is_set():
            raise Cancelled

    def work() -> None:
        io.ROWS_WATCHER.set(count)
        try:
            outcome.append(_load(path, reading))
        except BaseException as error:  # raised again on the window's thread
            outcome.append(error)

    thread = threading.Thread(target=work, name="fluorobayes-reader", daemon=True)
    thread.start()
    thread.join(_PATIENCE_S)
    if thread.is_alive():
        _wait(thread, path.name, rows, stop)
    if stop.is_set():
        raise Cancelled
    if isinstance(outcome[0], BaseException):
        raise outcome[0]
    return outcome[0]


def _load(path: Path, reading: io.Reading) -> tuple[Any, list[LayerData]]:
    item = io.read_file(path, reading)
    parts = item.split_channels() if isinstance(item, Localizations) else [("", item)]
    chosen = [f"{name} {n}" for name in ("position", "plane") if (n := getattr(reading, name))]
    layers = []
    for channel, part in parts:
        for values, options, kind in layers_from(part):
            name = " ".join([options["name"], channel, *chosen])
            layers.append((values, options | {"name": " ".join(name.split())}, kind))
    return item, layers


def _wait(thread: threading.Thread, name: str, rows: list[int], stop: threading.Event) -> None:
    dialog = QProgressDialog("", "Cancel", 0, 0, QApplication.activeWindow())
    label = QLabel(f"Reading {name}")
    label.setTextFormat(Qt.TextFormat.PlainText)
    dialog.setLabel(label)
    dialog.setWindowTitle("FluoroBayes")
    dialog.setWindowModality(Qt.WindowModality.ApplicationModal)
    loop, timer = QEventLoop(), QTimer()

    def look() -> None:
        if rows[0]:
            label.setText(f"Reading {name}: {rows[0]:,} lines")
        if not thread.is_alive() or dialog.wasCanceled():
            loop.quit()

    timer.timeout.connect(look)
    timer.start(50)
    dialog.show()
    loop.exec()
    timer.stop()
    if thread.is_alive() or dialog.wasCanceled():
        stop.set()
    dialog.hide()
    dialog.deleteLater()
