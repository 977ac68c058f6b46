"""Frames that are read when they are asked for."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np


class LazyFrames:
    """An array indexed (frame, y, x) over a function that reads a list of frames.

    The function opens and closes its file on each call, so no handle outlives a read.
    """

    ndim = 3

    def __init__(
        self, read: Callable[[Sequence[int]], np.ndarray], shape: tuple[int, ...], dtype: Any
    ) -> None:
        self._read = read
        self.shape = shape
        self.dtype = np.dtype(dtype).newbyteorder("=")
        self.size = int(np.prod(shape, dtype=np.int64))

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> np.ndarray:
        first, *rest = key if isinstance(key, tuple) and key else (key,)
        if first is Ellipsis or isinstance(first, tuple):
            return self[:][key]
        chosen = np.arange(len(self))[first]
        numbers = np.atleast_1d(chosen).tolist()
        block = self._read(numbers) if numbers else np.empty((0, *self.shape[1:]))
        block = block.astype(self.dtype, copy=False).reshape(len(numbers), *self.shape[1:])
        return block[(slice(None) if np.ndim(chosen) else 0, *rest)]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype=dtype)
