"""Threads for compiled kernels that release the GIL."""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from fluorobayes.data import InputError

A = TypeVar("A")
B = TypeVar("B")

_worker = threading.local()


def thread_count() -> int:
    """The cores that this process may use, or `FLUOROBAYES_THREADS` if that is set."""
    if text := os.environ.get("FLUOROBAYES_THREADS"):
        if not text.isdecimal() or int(text) < 1:
            raise InputError(f"FLUOROBAYES_THREADS is '{text}'; set it to a whole number from 1.")
        return int(text)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def map_threads(function: Callable[[A], B], items: Iterable[A]) -> list[B]:
    """Apply a function to each item, in order, leaving no thread behind.

    Give each item its own random generator, so that the answer does not depend on the threads.
    A call from within another has only its share of the cores.
    """
    items, cores = list(items), getattr(_worker, "cores", 0) or thread_count()
    threads = min(cores, len(items))
    if threads <= 1:
        return [function(item) for item in items]
    share = _worker, "cores", -(-cores // threads)
    with ThreadPoolExecutor(threads, "fluorobayes", setattr, share) as pool:
        return list(pool.map(function, items))
