"""From the planes of any image format to a `Stack`: the choice of position, plane and channel."""

import bisect
import contextlib
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from fluorobayes.data import InputError, Stack
from fluorobayes.inference import caution
from fluorobayes.io._limits import check_image, missing_library
from fluorobayes.io._reading import Question, Reading, choose_channel
from fluorobayes.io.images._lazy import LazyFrames

Axes = Sequence[tuple[str, int]]
ReadPlanes = Callable[[Sequence[int]], np.ndarray]

TRUNCATED = "The file is cut short and holds fewer pixels than its header says; copy it again."
RGB = "This is an RGB colour picture, not camera counts; export the raw greyscale data."

_MOST_CHANNELS = 256
_MOST_POSITIONS = 100_000


@dataclass(frozen=True)
class Planes:
    """One series of a file. `read` takes numbers of planes, counted along `axes` in C order.

    The axes are T, Z, C, P for positions, and Q for one of unknown meaning. `is_z_stack` says that
    Z truly is depth, which in ImageJ's files it often is not.
    """

    axes: Axes
    frame_shape: tuple[int, ...]
    dtype: Any
    read: ReadPlanes
    name: str = ""
    pixel_nm: tuple[float | None, float | None] = (None, None)
    frame_time_s: float | None = None
    bits: int | None = None
    channel_names: Sequence[str] = ()
    is_z_stack: bool = False
    notes: Sequence[str] = ()


def stack_from(path: Path, series: Sequence[Planes], reading: Reading) -> Stack:
    """The stack that the reading chooses. What it leaves open is noted, and the first is taken."""
    for planes in series:
        check_image(math.prod(size for _, size in planes.axes), *planes.frame_shape)
    notes: list[str] = []
    choices: dict[str, tuple[str, ...]] = {}

    def choose(field: str, names: Sequence[str]) -> int:
        chosen = getattr(reading, field)
        if len(names) > 1 and chosen is None:
            choices[field] = tuple(names)
            told = f"The file has {len(names)} {field}s and the first was used (--{field})."
            notes.append(caution(told) if field == "plane" else told)  # it may be out of focus
        elif (chosen or 1) > len(names):
            have = f"{len(names)} {field}s" if len(names) > 1 else f"one {field}"
            message = f"The file has {have}; choose --{field} from 1 to {len(names)}."
            raise Question(message, field, names)
        return (chosen or 1) - 1

    positions = [
        (planes, start, planes.name)
        for planes in series
        for start in _starts(_roles(planes.axes, reading), "P", _MOST_POSITIONS)
    ]
    planes, start, _ = positions[choose("position", [name for *_, name in positions])]
    if np.dtype(planes.dtype).kind not in "biuf":
        raise InputError("The pixels are not real numbers; export the camera's counts.")
    axes = _roles(planes.axes, reading)
    depths = _starts(axes, "Z", _MOST_POSITIONS)
    start += depths[choose("plane", [""] * len(depths))]
    count, step = next(((size, step) for role, size, step in axes if role == "T"), (1, 1))
    firsts = _starts(axes, "C", _MOST_CHANNELS)
    runs = [range(start + first, start + first + count * step, step) for first in firsts]
    names = list(planes.channel_names)
    if len(set(filter(None, names))) != len(runs) or len(names) != len(runs):
        names = [str(number + 1) for number in range(len(runs))]
    if (turns := reading.alternating or 1) > 1:
        runs, names = _in_turns(runs, names, turns)
    arrays = [_lazy(path, planes, run) for run in runs]
    if reading.alternating is None and len(arrays) == 1 and (period := _period(arrays[0])):
        notes.append(
            caution(
                f"The frames repeat in sets of {period}, as when lasers take turns; if so, give "
                f"Alternating channels (--alternating) {period}, and choose a Channel (--channel).",
                "If they are all of one channel, give --alternating 1.",
            )
        )
    if reading.split_view:
        arrays, names = _halves(arrays, names, reading.split_view)
    if reading.channel is not None:
        arrays = [arrays[choose_channel(names, reading.channel)]]
    stored = {axis: size for axis, size in planes.axes if size > 1}
    if planes.is_z_stack and count > 1 and "Z" in stored and "T" not in stored:
        notes.append(caution(f"The {count} z planes were read as frames; choose one with --plane."))
    several = len(arrays) > 1
    return Stack(
        None if several else arrays[0],
        _pixel_size(planes, reading, notes),
        planes.frame_time_s and planes.frame_time_s * turns,
        _saturation(planes, arrays[0]),
        tuple(arrays) if several else (),
        tuple(names) if several else (),
        open_choices=choices,
        notes=(*planes.notes, *notes),
    )


def contiguous(
    path: Path, offset: int, shape: Sequence[int], dtype: Any, stride: int = 0
) -> ReadPlanes:
    """A reader of planes that lie one after another from `offset`, or `stride` bytes apart."""

    def read(numbers: Sequence[int]) -> np.ndarray:
        block = np.empty((len(numbers), math.prod(shape)), dtype)
        with path.open("rb") as file:
            for row, plane in zip(block, numbers, strict=True):
                file.seek(offset + plane * (stride or row.nbytes))
                if file.readinto(row.view(np.uint8).data) != row.nbytes:
                    raise EOFError
        return block

    return read


def joined(parts: Sequence[Planes], note: str) -> Planes | None:
    """The parts of one movie end to end, or None if they are not alike."""
    first = parts[0]
    inner = list(first.axes[1:])
    forms = {(part.frame_shape, np.dtype(part.dtype), tuple(part.axes[1:])) for part in parts}
    if not first.axes or first.axes[0][0] not in "TQZ" or len(forms) > 1:
        return None
    starts = [0, *itertools.accumulate(math.prod(n for _, n in part.axes) for part in parts)]

    def read(numbers: Sequence[int]) -> np.ndarray:
        blocks = [
            parts[at]
            .read([number - starts[at] for number in group])
            .reshape(-1, *first.frame_shape)
            for at, group in itertools.groupby(numbers, lambda n: bisect.bisect(starts, n) - 1)
        ]
        return np.concatenate(blocks)

    frames = starts[-1] // math.prod(size for _, size in inner)
    return replace(first, axes=[("T", frames), *inner], read=read, notes=[note])


def frame_time(times_s: Any) -> float | None:
    """The time from frame to frame. A pause, or a late first frame, is left out of the mean."""
    steps = np.diff(np.asarray(times_s, dtype=float))
    if not len(steps) or not np.isfinite(steps).all() or steps.mean() <= 0:
        return None
    median = np.quantile(steps, 0.5, method="lower")
    usual = steps[np.abs(steps - median) <= max(0.1 * median, 0.0015)]
    # A fast camera hands its frames over in bunches, and then no step is the usual one.
    is_steady = median > 0 and len(usual) >= 0.8 * len(steps) and usual.sum() > 0
    is_bunched = np.count_nonzero(steps > 2 * steps.mean()) > max(2, 0.02 * len(steps))
    return float(f"{usual.mean() if is_steady and not is_bunched else steps.mean():.6g}")


def fewer_frames(stated: int, held: int) -> str:
    """The note for a header that the data contradict."""
    return f"The header says {stated} frames but the file holds {held}, and those were used."


def _roles(axes: Axes, reading: Reading) -> list[tuple[str, int, int]]:
    """Each axis as T, Z, C or P, with its size and its step in planes."""
    axes = [(axis, size) for axis, size in axes if size > 1]
    letters = [axis for axis, _ in axes]
    wanted = ("TQ" if reading.plane else "TQZ") if "Z" in letters or not reading.plane else "T"
    time = next((letters.index(axis) for axis in wanted if axis in letters), None)
    roles = []
    for at, (axis, size) in enumerate(axes):
        role = "T" if at == time else axis if axis in "ZC" else "P"
        if axis == "Q" and at != time and reading.plane and "Z" not in letters:
            role = "Z"
        roles.append((role, size, math.prod(size for _, size in axes[at + 1 :])))
    return roles


def _starts(axes: list[tuple[str, int, int]], role: str, most: int) -> list[int]:
    ranges = [range(0, size * step, step) for own, size, step in axes if own == role]
    if (count := math.prod(map(len, ranges))) > most:
        what = {"C": "channels", "Z": "planes", "P": "positions"}[role]
        raise InputError(f"The header declares {count:,} {what}, over {most:,}; save fewer.")
    return [sum(parts) for parts in itertools.product(*ranges)]


def _lazy(path: Path, planes: Planes, numbers: range) -> LazyFrames:
    def read(frames: Sequence[int]) -> np.ndarray:
        try:
            return planes.read([numbers[frame] for frame in frames])
        except (InputError, MemoryError):
            raise
        except ImportError as error:
            raise missing_library(error) from error
        except Exception as error:  # each library fails on a damaged file in its own way
            raise InputError(
                f"{path.name}: Frame {frames[0] + 1} or a later one cannot be read, so the file "
                "is damaged or has moved; copy it again."
            ) from error

    return LazyFrames(read, (len(numbers), *planes.frame_shape), planes.dtype)


def _in_turns(runs: list[range], names: list[str], turns: int) -> tuple[list[range], list[str]]:
    """Each channel's frames dealt out to several. A last round that is not whole is left out."""
    rounds = len(runs[0]) // turns
    if not rounds:
        message = f"There are fewer than {turns} frames; leave --alternating out."
        raise Question(message, "alternating")
    labels = [f"{name} " * (len(names) > 1) + str(n + 1) for name in names for n in range(turns)]
    return [run[n::turns][:rounds] for run in runs for n in range(turns)], labels


def _period(frames: LazyFrames) -> int | None:
    """2 or 3, if each of the first frames is more like the one so far on than like the next."""
    if len(frames) < 12 or math.prod(frames.shape[1:]) > 2**21:
        return None
    with contextlib.suppress(InputError), np.errstate(all="ignore"):  # the analysis names damage
        head = frames[:12].reshape(12, -1)
        head = head[:, :: head.shape[1] // 2**16 | 1].astype(np.float32)
        next_, *later = (((head[lag:] - head[:-lag]) ** 2).mean(axis=1) for lag in (1, 2, 3))
        return next((n for n, gaps in enumerate(later, 2) if next_.min() > 1.2 * gaps.max()), None)
    return None


def _halves(
    arrays: list[LazyFrames], names: list[str], split: str
) -> tuple[list[LazyFrames], list[str]]:
    count, height, width = arrays[0].shape
    across = split == "left-right"
    half = (width if across else height) // 2

    def part(array: LazyFrames, cut: slice) -> LazyFrames:
        window = (slice(None), cut) if across else (cut, slice(None))
        shape = (count, height, half) if across else (count, half, width)
        return LazyFrames(lambda frames: array[(list(frames), *window)], shape, array.dtype)

    halves = [part(array, cut) for array in arrays for cut in (slice(half), slice(-half, None))]
    sides = split.split("-")
    return halves, sides if len(names) == 1 else [f"{n} {side}" for n in names for side in sides]


def _pixel_size(planes: Planes, reading: Reading, notes: list[str]) -> float | None:
    # Programs write 0, or 1 of their unit, where they know no size.
    x, y = (
        float(f"{size:.9g}") if size and 1 < size <= 1e5 and abs(size - 1000) > 1e-6 else None
        for size in planes.pixel_nm
    )
    if x and y and abs(x / y - 1) > 0.01:
        notes.append(
            caution(
                f"The pixels are not square ({x:.4g} × {y:.4g} nm), and every analysis takes "
                "them to be; resample the image."
            )
        )
        x = None
    return reading.pixel_size_nm or x


def _saturation(planes: Planes, frames: LazyFrames) -> float | None:
    """The top of the stated bit depth, unless binning has taken the counts past it."""
    brightest = frames[0].max()
    if not planes.bits or not 4 <= planes.bits <= 32 or frames.dtype.kind != "u":
        return None
    top = 2**planes.bits - 1
    return float(top) if brightest <= top <= np.iinfo(frames.dtype).max else None
