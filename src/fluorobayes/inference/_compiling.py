"""Compile kernels into a cache that is never stale, and tell the user when that happens."""

import contextlib
import functools
import hashlib
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

COMPILING = "Compiling for this computer, first run only (up to a minute)"

_IMPORT = re.compile(rb"^from (fluorobayes[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def compiled(**options: Any) -> Callable[[Any], Any]:
    """A decorator for a serial numba kernel that releases the GIL and is cached on disk.

    numba notices a change only in the file that defines a function, though the machine code holds
    all that the function calls. So the cache is also stamped with the files that this one imports.
    `options` are those of `numba.njit`.
    """
    from numba import njit

    def decorate(function: Any) -> Any:
        kernel = njit(nogil=True, cache=True, **options)(function)
        if index := getattr(getattr(kernel, "_cache", None), "_cache_file", None):
            root = Path(function.__code__.co_filename).parents[function.__module__.count(".")]
            index._source_stamp = index._source_stamp, _digest(root, function.__module__)
            index._load_index = functools.partial(_known, index._load_index)
        return kernel

    return decorate


def _known(load: Callable[[], Any]) -> Any:
    """What a cache holds: nothing, if an earlier version made it of classes that have moved."""
    try:
        return load()
    except (ImportError, AttributeError):
        return {}


@functools.cache
def _digest(root: Path, module: str) -> str:
    """A hash of a module and of all that it imports, but for the frame, which holds no kernel."""
    digest, waiting, seen = hashlib.sha256(), [module], set()
    while waiting:
        name = waiting.pop()
        if name in seen or name.startswith(("fluorobayes.data", "fluorobayes.inference")):
            continue
        seen.add(name)
        place = root.joinpath(*name.split("."))
        for path in filter(Path.is_file, (place.with_suffix(".py"), place / "__init__.py")):
            digest.update(source := path.read_bytes())
            for parent, names in _IMPORT.findall(source):
                waiting.append(parent.decode())
                waiting += [f"{parent.decode()}.{n}" for n in re.findall(r"\w+", names.decode())]
    return digest.hexdigest()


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
