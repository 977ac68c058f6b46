"""Movies and images that are a bare array in a NumPy, HDF5 or MATLAB file."""

import contextlib
import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np

from fluorobayes.data import InputError, Stack
from fluorobayes.io import _mat, _npy
from fluorobayes.io._limits import check_image, check_size
from fluorobayes.io._reading import Question, Reading
from fluorobayes.io.images._planes import RGB, Planes, stack_from

_NARROWEST = 5  # pixels: an array that is narrower is a table
_ASK = "give Axes (--axes), as in tyx or yxt, with c for channels, z for planes and p for positions"


def recognises(path: Path) -> bool:
    """Whether the file's largest array is a movie; or, if it is NumPy's, an image."""
    least = 2 if path.suffix.lower() == ".npy" else 3
    with contextlib.suppress(InputError):
        shapes = _shapes(path)
        largest = max(shapes.values(), key=math.prod, default=())
        is_minflux = {"tid", "vld"} <= {name.rpartition("/")[2] for name in shapes}
        return len(largest) >= least and _is_wide(largest) and not is_minflux
    return False


def read(path: Path, reading: Reading) -> Stack:
    """Open the movies of a file as its positions, or if it has none, its images."""
    shapes = {name: shape for name, shape in _shapes(path).items() if _is_wide(shape)}
    shapes = {name: shape for name, shape in shapes.items() if len(shape) > 2} or shapes
    if not shapes:
        raise InputError("The file holds no array that is an image; save one, or export a TIFF.")
    usual = "yxt" if path.suffix.lower() == ".mat" else "tyx"
    series = [
        array_planes(_opener(path, name), name, reading.axes or "", usual)
        for name in sorted(shapes, key=lambda name: -math.prod(shapes[name]))[:100]
    ]
    return stack_from(path, series, reading)


def held_stack(array: Any, reading: Reading) -> Stack:
    """An array in memory. A lazy one, as dask's or zarr's, is read only as far as it is needed."""
    if np.dtype(array.dtype).kind not in "biuf":
        raise InputError("It holds something other than numbers; give the camera's counts.")
    planes = array_planes(lambda: contextlib.nullcontext(array), "", reading.axes or "")
    return stack_from(Path("the array"), [planes], reading)


def array_planes(
    opened: Callable[[], AbstractContextManager[Any]], name: str, axes: str, usual: str = "tyx"
) -> Planes:
    """The planes of an array that is opened anew for each read, and indexed along `axes`."""
    with opened() as array:
        shape, dtype, chunks = array.shape, array.dtype, getattr(array, "chunks", None)
    # Along an axis, dask lists the size of each chunk.
    check_size(math.prod(int(np.max(sizes)) for sizes in chunks or ()) * dtype.itemsize)
    notes: list[str] = []
    axes = re.sub(r"\W", "", axes.lower()) or _likely_axes(shape, dtype, usual, notes)
    if (
        len(set(axes)) != len(axes)
        or len(axes) != len(shape)
        or not {*"yx"} <= {*axes} <= {*"tczpyx"}
    ):
        raise Question(f"The array has {len(shape)} axes, not '{axes[:20]}'; {_ASK}.", "axes")
    outer = [(axis.upper(), n) for axis, n in zip(axes, shape, strict=True) if axis not in "yx"]
    frame_shape = (shape[axes.index("y")], shape[axes.index("x")])
    check_image(math.prod(n for _, n in outer), *frame_shape)
    order = [axis for axis in axes if axis in "tyx"]

    def read_planes(numbers: Sequence[int]) -> np.ndarray:
        """Planes that follow each other in time are read at once, as they may share a chunk."""
        places = np.unravel_index(numbers, [n for _, n in outer] or [1])
        along = dict(zip((axis.lower() for axis, _ in outer), places, strict=False))
        cuts = np.diff(along.get("t", np.zeros(len(numbers)))) != 1
        for axis in along.keys() - {"t"}:
            cuts |= np.diff(along[axis]) != 0
        block = np.empty((len(numbers), *frame_shape), dtype)
        with opened() as array:
            for rows in np.split(np.arange(len(numbers)), np.flatnonzero(cuts) + 1):
                key: dict[str, Any] = {axis: int(at[rows[0]]) for axis, at in along.items()}
                if "t" in key:
                    key["t"] = slice(key["t"], key["t"] + len(rows))
                part = np.asarray(array[tuple(key.get(axis, slice(None)) for axis in axes)])
                block[rows] = part.transpose([order.index(a) for a in "tyx" if a in order])
        return block

    return Planes(outer, frame_shape, dtype, read_planes, name, is_z_stack=True, notes=notes)


def _likely_axes(shape: tuple[int, ...], dtype: np.dtype, usual: str, notes: list[str]) -> str:
    """The order that the format's programs use, unless square frames point to the other."""
    if len(shape) == 2:
        return "yx"
    if len(shape) == 3 and shape[-1] in (3, 4) and dtype == np.uint8:
        raise InputError(RGB)
    if len(shape) == 3:
        frames, *sides = shape if usual == "tyx" else shape[::-1]
        if sides[0] == sides[1]:
            return usual
        if frames != sides[0] and min(sides) >= _NARROWEST:
            height, width = sides if usual == "tyx" else sides[::-1]
            notes.append(
                f"The array was read as {frames} frames of {height} rows and {width} columns "
                f"(--axes {usual})."
            )
            return usual
    sizes = " × ".join(map(str, shape))
    raise Question(f"The array is {sizes}, and does not name its axes; {_ASK}.", "axes")


def _shapes(path: Path) -> dict[str, tuple[int, ...]]:
    """The shapes of the arrays of numbers, unread, as their program shows them."""
    if path.suffix.lower() == ".npy":
        array = _npy.mapped(path)
        shapes = {"": array.shape} if array.dtype.kind in "biuf" else {}
    elif _mat.is_hdf5(path):
        import h5py

        with h5py.File(path, "r") as file:
            way = -1 if path.suffix.lower() == ".mat" else 1
            items = () if "saveloc" in file else _mat.datasets(file)  # SMAP's are only for show
            shapes = {item.name: item.shape[::way] for _, item in items if item.shape}
    elif path.suffix.lower() == ".mat":
        from scipy.io import whosmat

        listing = whosmat(path, appendmat=False)
        shapes = {n: s for n, s, kind in listing if re.fullmatch(r"u?int\d+|single|double", kind)}
    else:
        raise InputError("This is not an HDF5 file; copy or export it again.")
    return shapes


def _is_wide(shape: tuple[int, ...]) -> bool:
    return sum(size >= _NARROWEST for size in shape) >= 2


class _Reversed:
    """A dataset of a MAT v7.3 file, with its axes as MATLAB has them."""

    def __init__(self, item: Any) -> None:
        self.item, self.shape = item, item.shape[::-1]
        self.dtype, self.chunks = item.dtype, item.chunks

    def __getitem__(self, key: tuple[Any, ...]) -> np.ndarray:
        return self.item[key[::-1]].T


def _opener(path: Path, name: str) -> Callable[[], AbstractContextManager[Any]]:
    @contextlib.contextmanager
    def in_hdf5() -> Iterator[Any]:
        import h5py

        with h5py.File(path, "r") as file:
            yield _Reversed(file[name]) if path.suffix.lower() == ".mat" else file[name]

    if path.suffix.lower() == ".npy":
        return lambda: contextlib.nullcontext(_npy.mapped(path))
    if _mat.is_hdf5(path):
        return in_hdf5
    from scipy.io import loadmat

    check_size(math.prod(_shapes(path)[name]))  # it cannot be read in parts
    whole = loadmat(path, appendmat=False, variable_names=[name])[name]
    return lambda: contextlib.nullcontext(whole)
