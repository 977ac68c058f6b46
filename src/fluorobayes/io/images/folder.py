"""A folder of TIFF files, or those of a MetaMorph .nd file, as one recording."""

import functools
import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from fluorobayes.data import InputError, Stack
from fluorobayes.inference import caution
from fluorobayes.io._reading import Reading
from fluorobayes.io.images._micromanager import read_metadata, with_metadata
from fluorobayes.io.images._planes import Planes, joined, stack_from
from fluorobayes.io.images.recordings import METAMORPH, TIFF_SUFFIXES, metamorph_files

_MICROMANAGER_1 = re.compile(r"img_(\d+)_(.*)_(\d+)")
_LABELS = {"C": "c|ch|channel|w", "Z": "z|slice", "P": "p|pos|position|s|xy|site"}


def frame_files(folder: Path) -> list[Path]:
    """The TIFF files of a folder, with 2 before 10."""
    files = [
        path
        for path in folder.iterdir()
        if path.suffix.lower() in TIFF_SUFFIXES and not re.search(r"^\.|_thumb", path.name, re.I)
    ]
    return sorted(files, key=lambda path: _parts(path.stem))


def read(path: Path, reading: Reading) -> Stack:
    """Open a folder. Numbers in the names give the frame, and after c, z or pos the other axes."""
    files = frame_files(path) if path.is_dir() else metamorph_files(path)
    if not files and not path.is_dir():
        raise InputError("None of its images is beside it; put them there, under their own names.")
    if not files:
        raise InputError("The folder holds no TIFF files; choose a file, or a folder of frames.")
    if len(files) == 1 or all(re.search("MMStack|NDTiffStack", file.name) for file in files):
        if len({re.split("MMStack|NDTiffStack", file.name)[0] for file in files}) > 1:
            raise InputError("The folder holds several recordings; choose a file of one of them.")
        return stack_from(files[0], _open_series(files[0]), reading)
    first = _series(files[0])
    if math.prod(size for _, size in first.axes) > 1 and not _metamorph_places(files):
        planes = _joined(files, first)
    else:
        planes = _frames(files, first)
    if (path / "metadata.txt").is_file():
        summary, frame, stamps = read_metadata(path / "metadata.txt")
        if summary:
            names = planes.channel_names
            planes = with_metadata(planes, summary, frame, stamps)
            planes = replace(planes, channel_names=names or planes.channel_names)
    return stack_from(path, [planes], reading)


def _open_series(file: Path) -> list[Planes]:
    from fluorobayes.io.images.tiff import open_series  # `io` loads no tifffile until it is needed

    return open_series(file)


def _parts(stem: str) -> list[str | int]:
    """A name as text and numbers in turn."""
    return [int(p) if n % 2 else p.lower() for n, p in enumerate(re.split(r"([0-9]+)", stem))]


def _series(file: Path, like: Planes | None = None) -> Planes:
    try:
        planes = _open_series(file)[0]
        if like and (planes.frame_shape, planes.dtype) != (like.frame_shape, like.dtype):
            raise InputError("It differs from the first file in size or pixel type; move it away.")
    except InputError as error:
        raise error.naming(file.name) from None
    return planes


def _metamorph_places(files: list[Path]) -> tuple[str, list[tuple[str | int, ...]]] | None:
    """The axes and places in names such as cell_w2FRET_s1_t3, if these are such names."""
    names = [found for file in files if (found := METAMORPH.fullmatch(file.stem))]
    forms = {(name["base"], "".join(axis for axis in "PTC" if name[axis])) for name in names}
    axes = forms.pop()[1] if len(forms) == 1 else ""
    is_stacks_in_time = axes == "T" and files[0].suffix.lower() != ".stk"
    if (
        not axes
        or is_stacks_in_time
        or len({n["dye"] for n in names}) > len({n["C"] for n in names})
    ):
        return None
    return axes, [
        tuple(f"{name['C']}\t{name['dye']}" if axis == "C" else int(name[axis]) for axis in axes)
        for name in names
    ]


def _places(files: list[Path]) -> tuple[str, list[tuple[str | int, ...]]]:
    """The axes that the names run along, and each file's place on them."""
    old = [found for file in files if (found := _MICROMANAGER_1.fullmatch(file.stem))]
    if len(old) == len(files):
        return "TCZ", [(int(found[1]), found[2], int(found[3])) for found in old]
    if places := _metamorph_places(files):
        return places
    names = [_parts(file.stem) for file in files]
    for file, name in zip(files, names, strict=True):
        if name[::2] != names[0][::2]:
            raise InputError(
                f"{files[0].name} and {file.name} are not named as frames of one recording; "
                "choose a file, or a folder whose names differ only in their numbers."
            )
    varying = [at for at, values in enumerate(zip(*names, strict=True)) if len(set(values)) > 1]
    axes = ""
    for at in varying:
        label = re.split("[^a-z]", str(names[0][at - 1]).rstrip("_- "))[-1]
        axes += next((axis for axis, form in _LABELS.items() if re.fullmatch(form, label)), "T")
    if len(set(axes)) < len(axes):
        raise InputError(
            "Several numbers change in the files' names, so their order is not clear; keep one "
            "recording in the folder, or label the numbers as in t001_c1_z1."
        )
    return axes, [tuple(name[at] for at in varying) for name in names]


def _frames(files: list[Path], first: Planes) -> Planes:
    letters, places = _places(files)
    values = [sorted(set(along)) for along in zip(*places, strict=True)]
    if not len(set(places)) == len(files) == math.prod(map(len, values)):
        raise InputError(
            "The channels, planes or positions have unequal numbers of files; add the missing "
            "ones, or keep one recording in the folder."
        )
    ordered = [file for _, file in sorted(zip(places, files, strict=True))]
    _series(ordered[-1], first)
    notes: list[str] = []
    steps = np.diff(np.array(values[letters.index("T")], float)) if "T" in letters else np.ones(0)
    if len(set(steps)) > 1:
        after = values[letters.index("T")][int(np.argmax(steps > steps.min()))]
        notes.append(caution(f"The files' numbers skip after {after}, and the gap was closed."))
    # Each file may be a stack itself: of z planes in a time series, and else of frames.
    depth = math.prod(size for _, size in first.axes)
    inner = ("Z", depth) if "T" in letters else ("Q", depth)
    series = functools.lru_cache(1)(lambda file: _series(file, first))

    def read_planes(numbers: Sequence[int]) -> np.ndarray:
        block = np.empty((len(numbers), *first.frame_shape), first.dtype)
        for row, number in enumerate(numbers):
            file = ordered[number // depth]
            planes = series(file)
            if math.prod(size for _, size in planes.axes) != depth:
                raise InputError(
                    f"{file.name}: It holds another number of frames than the first; move it away."
                )
            block[row] = planes.read([number % depth]).reshape(first.frame_shape)
        return block

    channels = values[letters.index("C")] if "C" in letters else []
    return replace(
        first,
        axes=[*zip(letters, map(len, values), strict=True), inner],
        read=read_planes,
        channel_names=[name.split("\t")[-1] for name in channels if isinstance(name, str)],
        frame_time_s=None if "T" in letters and depth > 1 else first.frame_time_s,
        notes=notes,
    )


def _joined(files: list[Path], first: Planes) -> Planes:
    """The parts of a long movie, end to end. The first part's name may lack a number."""
    is_numbered = files[1].stem.startswith(files[0].stem)
    is_in_time = len(files) - is_numbered == 1 or _places(files[is_numbered:])[0] == "T"
    note = f"The folder's {len(files)} stacks were joined end to end, in the order of their names."
    whole = joined([first, *(_series(f, first) for f in files[1:])], note) if is_in_time else None
    if whole is None:
        raise InputError("The folder's stacks are not parts of one movie; choose one of them.")
    return whole
