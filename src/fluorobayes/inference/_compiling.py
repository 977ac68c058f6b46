"""Tell the user when numba is compiling."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

COMPILING = "Compiling for this computer, first run only (up to a minute)"


@contextlib.contextmanager
def on_compile(callback: Callable[[], None]) -> Iterator[None]:
    """Call back once, from whichever thread it happens on, if a kernel is not in the cache."""
    from numba.core import event

    class Listener(event.Listener):
        called = False

        def on_start(self, happening: Any) -> None:
            # Loading from the cache compiles a few of numba's own helpers, which takes no time.
            module = happening.data["dispatcher"].py_func.__module__ or ""
            if not self.called and module.startswith("fluorobayes"):
                self.called = True
                callback()

        def on_end(self, happening: Any) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
