"""Yield often, and build results no more often than is worth it."""

import contextlib
import contextvars
import dataclasses
import time
from collections.abc import Callable, Generator, Iterator
from typing import TypeVar

from fluorobayes.inference._result import Result

A = TypeVar("A")
B = TypeVar("B")
C = TypeVar("C")

_IS_WATCHED = contextvars.ContextVar("is_watched", default=True)


@contextlib.contextmanager
def unwatched() -> Iterator[None]:
    """Let the analyses inside skip their partial results, but for the stage and the progress."""
    token = _IS_WATCHED.set(False)
    try:
        yield
    finally:
        _IS_WATCHED.reset(token)


def is_watched() -> bool:
    """Whether anybody looks at partial results."""
    return _IS_WATCHED.get()


class Pacer:
    """Keeps the latest partial result, and spends at most a tenth of the time on new ones."""

    def __init__(self) -> None:
        self._latest = Result()
        self._due = 0.0

    def partial(
        self, stage: str, progress: float, build: Callable[[], Result] | None = None
    ) -> Result:
        """A new result if one is due, or else the last one, at this stage."""
        start = time.perf_counter()
        if build is not None and start >= self._due and is_watched():
            self._latest = build()
            self._due = start + max(0.2, min(3.0, 10 * (time.perf_counter() - start)))
        return dataclasses.replace(self._latest, stage=stage, progress=progress)


def relay(work: Generator[A, None, B], report: Callable[[A], C]) -> Generator[C, None, B]:
    """Yield a report of each step of some work, and return what the work returns."""
    while True:
        try:
            step = next(work)
        except StopIteration as end:
            outcome: B = end.value
            return outcome
        yield report(step)


def finish(work: Generator[object, None, B]) -> B:
    """Do all the steps of some work at once, and return what it returns."""
    while True:
        try:
            next(work)
        except StopIteration as end:
            outcome: B = end.value
            return outcome


def showing(result: Result, work: Generator[object, None, B]) -> Generator[Result, None, B]:
    """Yield the same result after each step of some work, so that Stop is prompt."""
    return relay(work, lambda _: result)
