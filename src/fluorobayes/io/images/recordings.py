"""Which files make one recording, and which recordings one file holds."""

import contextlib
import functools
import itertools
import math
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from fluorobayes.inference import caution
from fluorobayes.io.images import _micromanager

TIFF_SUFFIXES = (".tif", ".tiff")
METAMORPH = re.compile(
    r"(?P<base>.+?)(?:_w(?P<C>\d)(?P<dye>.*?))?(?:_s(?P<P>\d+))?(?:_t(?P<T>\d+))?", re.IGNORECASE
)
_STACKS = re.compile("_?(?:MMStack|NDTiffStack)")
# How the cameras' programs name the parts after the first: Andor's from 2, Hamamatsu's from 1.
_SPOOLS = ((r"_X\d+", "_X{}", 2), (r"@\d{4}", "@{:04}", 1))
_SIZE_LIMITS = (2**31, 2**32)


class Share(NamedTuple):
    """The positions, from 0, that one file holds of a recording that `key` stands for."""

    key: str
    positions: Sequence[int]


def spooled_parts(path: Path) -> list[Path]:
    """All parts of the movie that a camera's program has spread over files; else the file alone."""
    for pattern, form, start in _SPOOLS:
        first = path.with_stem(re.sub(f"(?<=.){pattern}$", "", path.stem))
        names = (first.with_stem(first.stem + form.format(n)) for n in itertools.count(start))
        parts = [first, *itertools.takewhile(Path.is_file, names)]
        if len(parts) > 1 and first.is_file() and path in parts:
            return parts
    return [path]


def metamorph_files(listing: Path) -> list[Path]:
    """The images that belong to a .nd file."""
    return [
        path
        for path in sorted(listing.parent.iterdir())
        if path.suffix.lower() in (*TIFF_SUFFIXES, ".stk") and "_thumb" not in path.name.lower()
        if (found := METAMORPH.fullmatch(path.stem)) and found["base"] == listing.stem
    ]


def other_parts(path: Path) -> list[Path]:
    """The files whose pixels may be read along with this one."""
    if path.suffix.lower() == ".nd":
        return metamorph_files(path)
    if path.suffix.lower() not in TIFF_SUFFIXES:
        return []
    if found := _STACKS.search(path.name):
        parts = [p for p in path.parent.iterdir() if p.name.startswith(path.name[: found.end()])]
        return sorted(part for part in parts if part != path and part.suffix == path.suffix)
    return [part for part in spooled_parts(path) if part != path]


def doubts(path: Path) -> list[str]:
    """What suggests that a file which is read alone is only a part of a recording."""
    if any(0.97 * limit < path.stat().st_size <= limit for limit in _SIZE_LIMITS):
        stem = re.escape(re.sub(r"\W?\d+\W?$", "", path.stem))
        for other in sorted(path.parent.iterdir()):
            if other != path and re.fullmatch(rf"{stem}\D{{0,6}}\d*\W?{path.suffix}", other.name):
                text = (
                    f"The file is as large as a TIFF gets, and {other.name} may be more of the "
                    "same movie; to join them, put them in a folder and open that."
                )
                return [caution(text)]
    found = METAMORPH.fullmatch(path.stem)
    if found and found["T"] and found["C"]:
        following = path.with_stem(f"{path.stem[: found.start('T')]}{int(found['T']) + 1}")
        if following.is_file():
            return ["This is one time point of a series; for all, open the folder or its .nd file."]
    return []


def share_of(tiff: Any) -> Share | None:
    """What an open TIFF holds of a Micro-Manager or OME recording that may span several files."""
    name = tiff.filename
    if (index := _micromanager.index_of(tiff)) is not None:
        # A file that is whole, or was renamed, is read without others.
        summary = _micromanager.summary_of(tiff)
        sizes = _micromanager.planned_sizes(summary)
        is_part = len(index) < math.prod(sizes) and name.startswith(str(summary.get("Prefix", "")))
        return Share(_STACKS.split(name)[0] if is_part else name, sorted(set(index[:, 3].tolist())))
    if tiff.is_ndtiff:
        return Share("NDTiff", [0])
    images = re.split(r"<(?:\w+:)?Image\s", tiff.ome_metadata or "")[1:]
    files = [set(re.findall(r'FileName="([^"]*)"', image)) for image in images]
    own = [at for at, names in enumerate(files) if name in names]
    every = set().union(*files)
    return Share(min(every), own) if own and len(every) > 1 else None


def distinct_recordings(
    paths: Sequence[Path], is_chosen: bool = False
) -> list[tuple[Path, int | None]]:
    """Each recording and stage position once, as the file to open and the position to ask it for.

    The position is None where the file gives the right one unasked. If one `is_chosen` for all,
    there is only one file of each recording.
    """
    listings = [path for path in paths if path.suffix.lower() == ".nd" and path.is_file()]
    listed = {part for path in listings for part in metamorph_files(path)}
    seen: set[tuple[Path, str, int]] = set()
    found, is_joined = [], functools.cache(_is_joined)
    for path in paths:
        if path in listed or (
            "_thumb" in path.name.lower() and any(path.name.startswith(n.stem) for n in listings)
        ):
            continue
        key, positions = _share(path, is_joined) or Share(path.name, [0])
        positions = [0] if is_chosen else positions
        for position in positions:
            if (path.parent, key, position) not in seen:
                seen.add((path.parent, key, position))
                found.append((path, position + 1 if len(positions) > 1 else None))
    return found


def _is_joined(first: Path) -> bool:
    from fluorobayes.io.images.tiff import spooled

    return spooled(first) is not None


def _share(path: Path, is_joined: Callable[[Path], bool]) -> Share | None:
    import tifffile

    with contextlib.suppress(Exception):  # reading the file will say what is wrong with it
        if path.suffix.lower() == ".nd":
            names = (METAMORPH.fullmatch(part.stem) for part in metamorph_files(path))
            return Share(path.name, range(len({found["P"] for found in names if found}) or 1))
        if path.suffix.lower() in TIFF_SUFFIXES:
            with tifffile.TiffFile(path) as tiff:
                share = share_of(tiff)
            first = spooled_parts(path)[0]
            return share or (Share(first.name, [0]) if path != first and is_joined(first) else None)
    return None
