"""Work off the window's thread."""

import contextlib
import gc
import logging
import os
import sys
import threading
from collections.abc import Iterator
from typing import Generic, TypeVar

from fluorobayes.data import InputError
from fluorobayes.inference import on_compile

T = TypeVar("T")


@contextlib.contextmanager
def _behind_the_window() -> Iterator[None]:
    """Keep this thread's work from freezing the window."""
    if sys.platform == "linux":  # where a thread has its own priority, which its children inherit
        with contextlib.suppress(OSError):
            os.nice(5)
    # A full collection walks all of napari's objects, and holds the GIL for 0.3 s.
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()


class Worker(Generic[T]):
    """Draws items from a generator on a thread and keeps the latest. It can stop and go on.

    It sends no signals: the window polls it, so a closed window is never called.
    """

    def __init__(self, items: Iterator[T]) -> None:
        self._items = items
        self._stop = threading.Event()
        self._thread: threading.Thread | None = None
        self.latest: T | None = None
        self.error = ""
        self.done = False
        self.compiling = False

    @property
    def running(self) -> bool:
        """Whether its thread is alive."""
        return self._thread is not None and self._thread.is_alive()

    @property
    def stopping(self) -> bool:
        """Whether it has been asked to stop."""
        return self._stop.is_set()

    def start(self) -> None:
        """Begin, or go on from where it stopped."""
        if not self.running:
            # The window gives up the GIL at every NumPy or Qt call, and by default waits 5 ms to
            # get it back from a busy thread: one redraw then takes seconds.
            sys.setswitchinterval(min(sys.getswitchinterval(), 0.0005))
            self._stop.clear()
            self._thread = threading.Thread(target=self._work, name="fluorobayes-worker")
            self._thread.start()

    def stop(self, *_: object) -> None:
        """Ask it to stop after the next item. This does not wait."""
        self._stop.set()

    def _work(self) -> None:
        try:
            with _behind_the_window(), on_compile(lambda: setattr(self, "compiling", True)):
                for item in self._items:
                    self.latest, self.compiling = item, False
                    if getattr(item, "final", False):
                        break
                    if self._stop.is_set() or not threading.main_thread().is_alive():
                        return
        except InputError as error:
            self.error = str(error)
        except MemoryError:
            self.error = "The computer ran out of memory; choose a smaller region or fewer frames."
        except Exception as error:
            logging.getLogger("fluorobayes").exception("The analysis failed")
            self.error = f"FluoroBayes failed ({type(error).__name__}: {error}); please report it."
        self.done = True
