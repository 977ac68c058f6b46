"""What Micro-Manager says of a recording: in its stacks, in NDTiff and in metadata.txt."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fluorobayes.io._sidecars import positive
from fluorobayes.io.images._planes import Planes, fewer_frames, frame_time
from fluorobayes.io.text import read_text

_STAMPS = 32  # so many frames, spread over the movie, are asked for their time
_ELAPSED = re.compile(r'"ElapsedTime-ms"\s*:\s*"?([\d.]+(?:[eE]\+?\d+)?)')
_ENTRY = re.compile(r'"((?:FrameKey|Metadata)-[^"]*)"\s*:\s*(?=\{)')


def summary_of(tiff: Any) -> dict[str, Any]:
    """The settings of the acquisition, or {} if Micro-Manager did not write the file."""
    found = (tiff.micromanager_metadata or {}).get("Summary") if tiff.is_micromanager else None
    return found if isinstance(found, dict) else {}


def planned_sizes(summary: Mapping[str, Any]) -> list[int]:
    """The numbers of frames, slices, channels and positions that the acquisition was to have."""
    names = ("Frames", "Slices", "Channels", "Positions")
    return [int(positive(summary.get(name)) or 1) for name in names]


def index_of(tiff: Any) -> np.ndarray | None:
    """A row of channel, slice, frame, position and offset for each plane in this very file."""
    index = (tiff.micromanager_metadata or {}).get("IndexMap") if tiff.is_micromanager else None
    index = None if index is None else index[index[:, 4] > 0].astype(np.int64)
    return index if index is not None and len(index) else None


def from_stack(planes: Planes, tiff: Any) -> Planes:
    """Planes with what a Micro-Manager stack or an NDTiff says."""
    import tifffile

    first = tiff.pages.first.tags.valueof(51123)
    summary, handle, stamps = summary_of(tiff), tiff.filehandle, {}
    if (index := index_of(tiff)) is not None:
        stated, held = planned_sizes(summary)[0], dict(planes.axes).get("T", 1)
        if held < stated and not planes.notes:
            planes = replace(planes, notes=[fewer_frames(stated, held)])
        alike = (index[:, [0, 1, 3]] == index[0, [0, 1, 3]]).all(axis=1)
        for *_, frame, _, offset in _spread(index[alike].tolist()):
            try:
                handle.seek(offset)
                tag = tifffile.TiffPage(tiff, index=0).tags.valueof(51123)
                stamps[frame] = float(tag["ElapsedTime-ms"])
            except (ValueError, TypeError, KeyError):
                break
    elif (listing := Path(handle.dirname, "NDTiff.index")).is_file():
        entries = list(tifffile.read_ndtiff_index(listing))
        names = dict.fromkeys(axes.get("channel") for axes, *_ in entries)
        summary = {"ChNames": [name for name in names if isinstance(name, str)]} | summary
        own = [entry for entry in entries if entry[1] == tiff.filename]
        own = [entry for entry in own if entry[0] | {"time": 0} == own[0][0] | {"time": 0}]
        for axes, *_, offset, length, _ in _spread(own):
            handle.seek(offset)
            if found := _ELAPSED.search(handle.read(min(length, 2**20)).decode(errors="replace")):
                stamps[axes.get("time", 0)] = float(found[1])
    return with_metadata(planes, summary, first if isinstance(first, dict) else {}, stamps)


def read_metadata(path: Path) -> tuple[dict[str, Any], dict[str, Any], dict[int, float]]:
    """From the start of a metadata.txt: the summary, the first frame's entry, and times in ms."""
    text = read_text(path, 2**22)
    entries = list(_ENTRY.finditer(text))
    parts: list[Any] = []
    for found in (re.search(r'"Summary"\s*:\s*(?=\{)', text), next(iter(entries), None)):
        try:
            parts.append(json.JSONDecoder().raw_decode(text, found.end())[0] if found else {})
        except (ValueError, RecursionError):
            parts.append({})
    stamps: dict[int, float] = {}
    for entry, end in zip(entries, [*(e.start() for e in entries[1:]), len(text)], strict=False):
        frame = re.search(r"(?:FrameKey-|_time)(\d+)", entry[1])
        if frame and (found := _ELAPSED.search(text, entry.end(), end)):
            stamps.setdefault(int(frame[1]), float(found[1]))
    return parts[0], parts[1], stamps


def with_metadata(
    planes: Planes,
    summary: Mapping[str, Any],
    first: Mapping[str, Any],
    stamps: Mapping[int, float],
) -> Planes:
    """Planes with what is said of the recording, of its first frame, and of some frames' times."""
    stated = {**summary, **first}
    size_um = positive(stated.get("PixelSizeUm")) or positive(stated.get("PixelSize_um"))
    size = size_um and size_um * 1000
    # The interval is a wish: a frame never takes less than its exposure.
    exposure_ms = positive(stated.get("Exposure-ms")) or positive(stated.get("Exposure"))
    time_ms = exposure_ms and max(exposure_ms, positive(stated.get("Interval_ms")) or 0)
    notes = list(planes.notes)
    if len(stamps) > 2:
        frames, times_ms = np.array(sorted(stamps.items())).T
        steps_s = np.diff(times_ms) / np.diff(frames) / 1000
        if measured_s := frame_time(np.append(0, np.cumsum(steps_s))):
            time_ms = 1000 * measured_s
    if exposure_ms and time_ms and time_ms < 0.8 * exposure_ms:
        notes.append(
            f"The frames are stamped {time_ms:.3g} ms apart, though the exposure is given as "
            f"{exposure_ms:g} ms; the stamps were used."
        )
    return replace(
        planes,
        pixel_nm=(size, size),
        frame_time_s=float(f"{time_ms / 1000:.6g}") if time_ms else planes.frame_time_s,
        bits=int(positive(stated.get("BitDepth")) or 0),
        channel_names=[str(name) for name in stated.get("ChNames") or ()],
        is_z_stack=True,
        notes=notes,
    )


def _spread(items: Sequence[Any]) -> Sequence[Any]:
    return items[:: len(items) // _STAMPS + 1]
