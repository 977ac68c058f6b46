"""Checkpoints, from which a run that was killed goes on to the very same answer."""

import collections
import contextlib
import contextvars
import hashlib
import shutil
import time
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fluorobayes.inference._trees import read_tree, write_tree

INTERVAL_S = 15.0


@dataclass
class _Store:
    folder: Path
    run: str
    uses: collections.Counter[str] = field(default_factory=collections.Counter)


_STORE: contextvars.ContextVar[_Store | None] = contextvars.ContextVar("store", default=None)


@contextlib.contextmanager
def checkpoints(folder: Path, run: str) -> Iterator[None]:
    """Let the work inside keep checkpoints in a folder, which is removed once the work is done.

    `run` is a text that differs wherever the answer could: input, settings, seed and version.
    """
    token = _STORE.set(_Store(folder, run))
    try:
        yield
    finally:
        _STORE.reset(token)
    shutil.rmtree(folder, ignore_errors=True)


class Checkpoint:
    """The stored state of one long loop. Outside `checkpoints` it does nothing."""

    def __init__(self, name: str) -> None:
        self._path: Path | None = None
        self._due = time.monotonic() + INTERVAL_S
        if (store := _STORE.get()) is not None:
            store.uses[name] += 1
            key = hashlib.sha256(f"{store.run} {name} {store.uses[name]}".encode()).hexdigest()
            self._path = store.folder / f"{key[:24]}.npz"

    def load(self) -> Any:
        """What was kept, or None. A damaged checkpoint only costs the time to run again."""
        damaged = (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile)
        if self._path is not None:
            with contextlib.suppress(*damaged), self._path.open("rb") as file:
                return read_tree(file)
        return None

    def keep(self, state: Any) -> None:
        """Store the state if it is time to. A full disk does not end the run."""
        start = time.monotonic()
        if self._path is None or start < self._due:
            return
        temporary = self._path.with_suffix(".partial")
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with temporary.open("wb") as file:
                write_tree(file, state)
            temporary.replace(self._path)
        except OSError:
            with contextlib.suppress(OSError):
                temporary.unlink()
        self._due = start + INTERVAL_S * max(1, 2 * (time.monotonic() - start))
