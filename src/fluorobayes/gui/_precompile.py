"""Compile a dock's analyses while the user fills in its form.

Another process runs each sample briefly, which fills numba's cache on disk. A thread would hold
the GIL for a minute, and could not be ended when the dock is closed.
"""

import contextlib
import functools
import os
import sys
import threading
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from qtpy.QtCore import QObject, QProcess

from fluorobayes._catalogue import find_analysis
from fluorobayes.gui._widgets import memory
from fluorobayes.inference import describe_settings, on_compile, settings_from

_STEPS = 20


class Precompiler(QObject):
    """Works through some analyses, but for those that this installation has compiled before."""

    def __init__(self, parent: QObject, names: Sequence[str]) -> None:
        super().__init__(parent)
        is_on = os.getenv("FLUOROBAYES_PRECOMPILE") != "0"
        self._waiting = [n for n in names if is_on and memory().value(_key(n)) != _installation()]
        self._done = threading.Event()
        self._is_compiling = False
        self.current = ""
        self._process = QProcess(self)
        self._process.readyReadStandardOutput.connect(self._heard)
        self._process.finished.connect(self._ended)
        self._process.errorOccurred.connect(self._failed)

    def start(self, first: str = "") -> None:
        """Begin, or go on."""
        if self._waiting and not self.current:
            self.current = first if first in self._waiting else self._waiting[0]
            self._waiting.remove(self.current)
            self._done, self._is_compiling = threading.Event(), False
            self._process.start(sys.executable, _arguments(self.current))

    def stop(self) -> None:
        """End the process. What it has compiled is kept."""
        if name := self.current:
            self.current = ""
            self._waiting.insert(0, name)
            self._process.kill()
            self._process.waitForFinished()
            self._done.set()

    def claim(self, name: str) -> threading.Event | None:
        """An analysis is about to run: the event to wait for, if it is being compiled now."""
        if name == self.current and self._is_compiling:
            return self._done
        if was_current := name == self.current:
            self.stop()
        self._waiting = [other for other in self._waiting if other != name]
        if was_current:
            self.start()
        return None

    def _heard(self) -> None:
        self._is_compiling = True

    def _failed(self, error: QProcess.ProcessError) -> None:
        if error == QProcess.ProcessError.FailedToStart:  # Run then compiles, and says so
            self.current = ""
            self._done.set()

    def _ended(self, code: int, status: QProcess.ExitStatus) -> None:
        name, self.current = self.current, ""
        self._done.set()
        if name:
            if code == 0 and status == QProcess.ExitStatus.NormalExit:
                memory().setValue(_key(name), _installation())
            self.start()


def _arguments(name: str) -> list[str]:
    return ["-P", "-m", __name__, name]


def _key(name: str) -> str:
    return f"compiled/{name}"


@functools.cache
def _installation() -> str:
    """Changes whenever the cache may have gone out of date."""
    package = Path(__file__).parents[1]
    newest = max(path.stat().st_mtime_ns for path in package.rglob("*.py"))
    return f"{package} {newest} {sys.version_info[:2]} {version('numba')}"


def _run_sample(name: str) -> None:
    with contextlib.suppress(AttributeError, OSError):  # Windows has no `nice`
        os.nice(5)
    analysis = find_analysis(name)
    brief = {"max_steps": _STEPS} if "max_steps" in describe_settings(analysis.settings) else {}
    with on_compile(lambda: print("compiling", flush=True)):
        sample = analysis.sample()
        settings = settings_from(analysis.settings, {**sample.settings, **brief})
        for _ in analysis.stream(sample.inputs, settings):
            pass


if __name__ == "__main__":
    _run_sample(sys.argv[1])
