"""TIFF in its plain, ImageJ, OME, Micro-Manager, LSM and BigTIFF forms, read lazily."""

import contextlib
import logging
import math
import struct
import threading
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from fluorobayes.data import InputError, Stack
from fluorobayes.io._limits import check_image
from fluorobayes.io._reading import Reading
from fluorobayes.io.images import recordings
from fluorobayes.io.images._planes import (
    RGB,
    TRUNCATED,
    Planes,
    ReadPlanes,
    contiguous,
    fewer_frames,
    joined,
    stack_from,
)
from fluorobayes.io.images._tiff_facts import check_declared_sizes, with_facts

# tifffile logs what it finds wrong with a file; we say it in our own sentence.
logging.getLogger("tifffile").addHandler(logging.NullHandler())

_AXES = {"T": "T", "Z": "Z", "C": "C", "E": "C", "S": "C", "I": "Q", "Q": "Q"}
_PLAIN = {"is_imagej": False, "is_shaped": False, "is_ome": False}


def read(path: Path, reading: Reading) -> Stack:
    """Open a TIFF with the other parts of its movie. Of several positions, it gives its own."""
    with tifffile.TiffFile(path) as tiff:
        share = recordings.share_of(tiff) if tiff.pages else None
    own = share.positions[0] if share and len(share.positions) == 1 else None
    series = open_series(path, own if reading.position is None else reading.position - 1)
    notes: list[str] = []
    if share is None:
        whole = spooled(path)
        series, notes = ([whole], []) if whole else (series, recordings.doubts(path))
    elif own is not None and reading.position is None:
        count = sum(math.prod(n for axis, n in planes.axes if axis == "P") for planes in series)
        if count > max(own, 1):
            reading = replace(reading, position=own + 1)
            notes = [f"The file holds position {own + 1} of the recording's {count}."]
    stack = stack_from(path, series, reading)
    return replace(stack, notes=(*stack.notes, *notes))


def spooled(path: Path) -> Planes | None:
    """The whole movie, if the file is one of the parts that a camera's program has made of it."""
    parts = recordings.spooled_parts(path)
    told = f"The {len(parts)} files from {parts[0].name} on were joined into one movie."
    return joined([open_series(part)[0] for part in parts], told) if len(parts) > 1 else None


def open_series(path: Path, position: int | None = None) -> list[Planes]:
    """Every series of a TIFF but its thumbnails. Only `position`, if given, need be whole."""
    with tifffile.TiffFile(path) as tiff:
        if not tiff.pages:
            raise InputError(TRUNCATED)
        check_image(1, tiff.pages.first.imagelength, tiff.pages.first.imagewidth)
        check_declared_sizes(tiff)
        every = tiff.series[:1] if tiff.is_lsm else tiff.series
        series = [s for s in every if not s.keyframe.is_reduced] or every
        if not series:
            raise InputError(TRUNCATED)
        note = _miscount(tiff, series[0], is_alone=len(every) == 1)
        # Frames that were appended one by one each count as a series of their own.
        is_appended = len(series) > 1 and series[0].kind == "shaped" and series[0].ndim == 2
        if note or (is_appended and len({(s.shape, s.dtype) for s in series}) == 1):
            with tifffile.TiffFile(path, **_PLAIN) as plain:
                planes = _planes(path, plain, plain.series[0])
            return [replace(with_facts(planes, tiff, 0), notes=[note] if note else [])]
        return [with_facts(_planes(path, tiff, s, position), tiff, every.index(s)) for s in series]


def _miscount(tiff: Any, series: Any, is_alone: bool) -> str:
    """A note if the file has other pages than its header counts; an error if it is cut short."""
    imagej = tiff.imagej_metadata or {}
    stated, held = imagej.get("images", 0), len(tiff.pages)
    if series.kind in ("shaped", "ome"):
        stated = series.size // series.keyframe.size
    if series.kind == "ome":
        # Planes that are listed and missing are dealt with one by one.
        return fewer_frames(stated, held) if is_alone and series.ndim <= 3 and held > stated else ""
    if series.kind not in ("generic", "uniform", "imagej", "shaped"):
        return ""
    # ImageJ writes all pixels first, and over 4 GB only one directory: whole pixels are enough.
    is_whole = series.dataoffset is not None and series.kind in ("imagej", "shaped")
    if _ends_early(tiff) or held == 1:
        if not is_whole and (held < stated or _ends_early(tiff)):
            raise InputError(TRUNCATED)
        return ""
    if not is_alone or not stated or held == stated:
        return ""
    if series.ndim > 3 or imagej.get("channels", 1) > 1:
        raise InputError(
            f"The header says {stated} images but the file holds {held}, so channels and frames "
            "cannot be told apart; save it again."
        )
    return fewer_frames(stated, held)


def _ends_early(tiff: Any) -> bool:
    """Whether the last directory that can be read points to another."""
    handle, form = tiff.filehandle, tiff.tiff
    handle.seek(tiff.pages.next_page_offset)
    pointer = handle.read(form.offsetsize)
    return len(pointer) < form.offsetsize or struct.unpack(form.offsetformat, pointer)[0] != 0


def _planes(path: Path, tiff: Any, series: Any, position: int | None = None) -> Planes:
    letters, shape, page = series.axes, series.shape, series.keyframe
    interleaved = letters.endswith("S")
    is_colour = page.photometric in (tifffile.PHOTOMETRIC.RGB, tifffile.PHOTOMETRIC.YCBCR)
    if is_colour and "S" in letters and not tiff.is_lsm:
        if interleaved or (series.kind != "shaped" and series.dtype == np.uint8):
            raise InputError(RGB)
        if series.kind == "shaped" and letters == "SYX":  # how tifffile saves 3 or 4 frames
            letters = "QYX"
    if interleaved:
        letters, shape = (
            letters[:-3] + "S" + letters[-3:-1],
            (*shape[:-3], shape[-1], *shape[-3:-1]),
        )
    if letters[-2:] != "YX":
        if tuple(shape[-2:]) != (page.imagelength, page.imagewidth):
            raise InputError(f"The axes {letters} are not understood; save it as an ImageJ TIFF.")
        letters = letters[:-2] + "YX"
    axes = [(_AXES.get(axis, "P"), size) for axis, size in zip(letters[:-2], shape, strict=False)]
    frame_shape = tuple(shape[-2:])
    check_image(math.prod(shape[:-2]), *frame_shape)
    notes = []
    is_spread = series.kind in ("ome", "mmstack", "ndtiff") and len(series) > 1
    if series.dataoffset is not None and not interleaved and not is_spread:
        if series.dataoffset + series.nbytes > tiff.filehandle.size:
            raise InputError(TRUNCATED)
        dtype = np.dtype(tiff.byteorder + series.dtype.char)
        read = contiguous(path, series.dataoffset, frame_shape, dtype)
    else:
        per_page = page.size // math.prod(frame_shape)
        if len(series) * per_page < math.prod(shape[:-2]):
            raise InputError(TRUNCATED)
        read = _by_page(series, per_page, frame_shape, interleaved)
        last = len(series) - 1
        if is_spread and (gaps := [n for n in range(len(series)) if series[n] is None]):
            missing = np.array(gaps) * per_page
            if position is not None and "R" in letters:
                places = np.unravel_index(missing, shape[:-2])[letters.index("R")]
                missing = missing[places == position]
            if len(missing):
                axes, read, note = _recorded_part(axes, read, missing)
                notes.append(note)
            last = max(set(range(len(series))) - set(gaps))
        ends = np.add(series[last].dataoffsets, series[last].databytecounts, dtype=np.int64)
        if ends.max() > series[last].parent.filehandle.size:
            raise InputError(TRUNCATED)
    name = series.name if series.kind == "ome" else ""
    return Planes(axes, frame_shape, series.dtype, read, name, notes=notes)


def _recorded_part(
    axes: list[tuple[str, int]], read: ReadPlanes, gaps: np.ndarray
) -> tuple[list[tuple[str, int]], ReadPlanes, str]:
    """The frames before the first gap of a recording that was stopped, or lacks a file."""
    letters, sizes = [axis for axis, _ in axes], [size for _, size in axes]
    time = letters.index("T") if "T" in letters else 0
    held = int(np.unravel_index(gaps, sizes)[time].min())
    if held == 0:
        raise InputError(
            "Some planes that the header lists are missing; put all files of the recording in one "
            "folder, under their own names."
        )
    kept = [held if at == time else size for at, size in enumerate(sizes)]

    def read_kept(numbers: Sequence[int]) -> np.ndarray:
        return read(np.ravel_multi_index(np.unravel_index(numbers, kept), sizes).tolist())

    return list(zip(letters, kept, strict=True)), read_kept, fewer_frames(sizes[time], held)


def _by_page(series: Any, per_page: int, shape: tuple[int, ...], interleaved: bool) -> ReadPlanes:
    """A reader that keeps tifffile's index of the pages, which is dear, but no open file."""
    lock = threading.Lock()

    def read(numbers: Sequence[int]) -> np.ndarray:
        block = np.empty((len(numbers), *shape), series.dtype)
        with lock, contextlib.ExitStack() as opened:

            def reopen(handle: Any) -> None:
                if handle.closed:
                    handle.open()
                    opened.callback(handle.close)

            reopen(series.parent.filehandle)
            for row, number in enumerate(numbers):
                page = series[number // per_page]
                reopen(page.parent.filehandle)
                reopen(page.keyframe.parent.filehandle)
                pixels = page.asarray(maxworkers=1)
                pixels = np.moveaxis(pixels, -1, 0) if interleaved else pixels
                block[row] = pixels.reshape(per_page, *shape)[number % per_page]
        return block

    return read
