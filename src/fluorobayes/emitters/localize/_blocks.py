"""A movie in blocks of frames, fitted on threads or on dask workers, and given back in order.

A block's spots depend on the recipe and its own frames alone, so that the table is the same
however the blocks are shared out, and after a restart.
"""

import collections
import contextlib
import itertools
import math
import sys
import threading
import time
from collections.abc import Generator, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from fluorobayes.data import Stack
from fluorobayes.emitters._sensor import Crop
from fluorobayes.emitters.localize._fitter import Exposures, Fitter, read_exposures
from fluorobayes.emitters.localize._rows import rows_of
from fluorobayes.emitters.localize._survey import Recipe
from fluorobayes.inference import finish, map_threads, thread_count

_BLOCK_PIXELS, _SHORTEST, _LONGEST = 2_000_000, 12, 200
_TURN_S = 0.25  # the threads meet this often, which is what makes Stop prompt
_QUEUED_PER_THREAD = 2


class Block(NamedTuple):
    """The rows of some exposures, the floor of each (NaN if it was left out), and their sum."""

    rows: np.ndarray
    floors: np.ndarray
    image: np.ndarray


def blocks_of(frames: range, size: int, shape: tuple[int, ...]) -> list[range]:
    """The frames of each block, for exposures of `size` frames of this shape."""
    length = size * min(max(_BLOCK_PIXELS // math.prod(shape), _SHORTEST), _LONGEST)
    return [frames[start : start + length] for start in range(0, len(frames), length)]


def fit_block(recipe: Recipe, crop: Crop, exposures: Exposures) -> Generator[None, None, Block]:
    """Fit one block, pausing every few frames. Its rows' frames count its exposures from 0."""
    parts = []
    for part in Fitter(recipe.model, recipe.sensor, crop, recipe.size).fit(exposures):
        parts.append(part)
        yield
    spots, floors = (np.concatenate(column) for column in zip(*parts, strict=True))
    shown = exposures.raw if np.isfinite(floors).all() else exposures.raw[np.isfinite(floors)]
    return Block(rows_of(recipe, crop, spots), floors, shown.sum(axis=0, dtype=np.float32))


def fit_blocks(
    stack: Stack, recipe: Recipe, crop: Crop, blocks: Sequence[range]
) -> Iterator[list[Block]]:
    """Yield the blocks that have been finished since the last time, in order."""
    lock = threading.Lock()

    def read(number: int) -> Exposures:
        with lock:  # a file that is read lazily has one position
            return read_exposures(stack, blocks[number], recipe.size, crop, recipe.sensor.ceiling)

    with _spare_workers() as (client, threads):
        if client is None or len(blocks) < 2:
            yield from _on_threads(recipe, crop, read, len(blocks))
        else:
            yield from _on_workers(client, threads, recipe, crop, read, len(blocks))


def _on_threads(recipe: Recipe, crop: Crop, read: Any, count: int) -> Iterator[list[Block]]:
    waiting, finished, given = itertools.count(), dict[int, Block](), 0

    def lane() -> Iterator[None]:
        while (number := next(waiting)) < count:
            finished[number] = yield from fit_block(recipe, crop, read(number))

    def take_turn(work: Iterator[None]) -> None:
        for _ in work:
            if time.monotonic() > end:
                break

    lanes = [lane() for _ in range(min(thread_count(), count))]
    while given < count:
        end = time.monotonic() + _TURN_S
        map_threads(take_turn, lanes)
        ready = []
        while given in finished:
            ready.append(finished.pop(given))
            given += 1
        yield ready


def _whole_block(recipe: Recipe, crop: Crop, exposures: Exposures) -> Block:
    return finish(fit_block(recipe, crop, exposures))


def _on_workers(
    client: Any, threads: int, recipe: Recipe, crop: Crop, read: Any, count: int
) -> Iterator[list[Block]]:
    """The frames are read here and sent, so the workers need not see the file."""
    (shared,) = client.scatter([recipe], hash=False)
    running: collections.deque[Any] = collections.deque()
    sent = 0
    try:
        while running or sent < count:
            if has_room := sent < count and len(running) < _QUEUED_PER_THREAD * threads:
                (exposures,) = client.scatter([read(sent)], hash=False)
                running.append(client.submit(_whole_block, shared, crop, exposures, pure=False))
                sent += 1
            ready = []
            while running and running[0].done():
                ready.append(running.popleft().result())
            if not (has_room or ready):
                time.sleep(0.02)
            yield ready
    finally:
        client.cancel(list(running))


@contextlib.contextmanager
def _spare_workers() -> Iterator[tuple[Any, int]]:
    """The caller's dask client, or that of a batch with idle workers; and its number of threads."""
    distributed: Any = sys.modules.get("distributed")
    with contextlib.ExitStack() as stack:
        client = None
        if distributed is not None:
            try:
                distributed.get_worker()
            except ValueError:
                with contextlib.suppress(ValueError):
                    client = distributed.default_client()
            else:
                # Stepping aside in a busy batch would only make this worker open another movie.
                if not all(distributed.get_client().processing().values()):
                    client = stack.enter_context(distributed.worker_client())
        yield client, sum(client.nthreads().values()) if client else 0
