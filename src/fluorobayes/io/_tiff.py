"""TIFF in its plain, ImageJ, OME and BigTIFF forms, read lazily."""

import logging
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from fluorobayes.data import InputError, Stack
from fluorobayes.io._lazy import LazyFrames
from fluorobayes.io._reading import Reading

# tifffile logs what it finds wrong with a file; we say it in our own sentence.
logging.getLogger("tifffile").addHandler(logging.NullHandler())

_NM = {"nm": 1.0, "um": 1e3, "µm": 1e3, "μm": 1e3, "\\u00b5m": 1e3, "micron": 1e3, "microns": 1e3}
_NM |= {"mm": 1e6, "cm": 1e7, "m": 1e9}
_SECONDS = {"s": 1.0, "sec": 1.0, "ms": 1e-3, "msec": 1e-3, "µs": 1e-6, "us": 1e-6, "min": 60.0}
_TRUNCATED = "The file is cut short and holds fewer pixels than its header says; copy it again."


def read(path: Path, reading: Reading) -> Stack:
    """Open a TIFF. Slices count as frames where the file has no time axis."""
    with tifffile.TiffFile(path) as tiff:
        if not tiff.series:
            raise InputError(_TRUNCATED)
        series = tiff.series[0]
        axes, shape = series.axes, series.shape
        if "S" in axes and series.keyframe.photometric == tifffile.PHOTOMETRIC.RGB:
            raise InputError(
                "This is an RGB colour picture, not camera counts; export the raw greyscale data."
            )
        if not axes.endswith("YX"):
            raise InputError(f"The axes {axes} are not understood; save it as an ImageJ TIFF.")
        _check_complete(tiff, series)
        offset, dtype = series.dataoffset, np.dtype(tiff.byteorder + series.dtype.char)
        pixel_size_nm, exposure_s = _calibration(tiff)

    planes = np.arange(math.prod(shape[:-2])).reshape(shape[:-2])
    notes = []
    time_axis = next((axis for axis in "TZIQ" if axis in axes), "")
    if time_axis == "Z" and reading.plane:
        time_axis = ""
    index: list[Any] = []
    for axis, size in zip(axes[:-2], shape, strict=False):
        chosen = reading.plane if axis == "Z" else reading.position
        word = "plane" if axis == "Z" else "position"
        if axis in (time_axis, "C"):
            index.append(slice(None))
        elif (chosen or 1) > size:
            raise InputError(f"The file has {size} {word}s; choose --{word} from 1 to {size}.")
        else:
            index.append((chosen or 1) - 1)
            if chosen is None:
                notes.append(f"The file has {size} {word}s and the first was used (--{word}).")
    planes = planes[tuple(index)]
    if "C" in axes:
        planes = np.moveaxis(planes, [a for a in axes if a in (time_axis, "C")].index("C"), 0)
    by_channel = np.reshape(planes, (len(planes) if "C" in axes else 1, -1))
    arrays = [_frames(path, numbers, shape[-2:], dtype, offset) for numbers in by_channel]
    names = tuple(str(number + 1) for number in range(len(arrays)))
    if len(arrays) > 1 and reading.channel is None:
        return Stack(None, pixel_size_nm, exposure_s, None, tuple(arrays), names, notes=(*notes,))
    if (reading.channel or "1") not in names:
        raise InputError(f"There is no channel {reading.channel}; choose from {', '.join(names)}.")
    frames = arrays[names.index(reading.channel or "1")]
    return Stack(frames, pixel_size_nm, exposure_s, notes=tuple(notes))


def _check_complete(tiff: Any, series: Any) -> None:
    size = tiff.filehandle.size
    if series.dataoffset is not None:
        end = series.dataoffset + series.nbytes
    else:
        last = series.pages[len(series.pages) - 1]
        end = size + 1 if last is None else max(np.add(last.dataoffsets, last.databytecounts))
        if last is not None and last.parent is not tiff:
            return
    stated = (tiff.imagej_metadata or {}).get("images", 0)
    if end > size or (series.kind == "generic" and math.prod(series.shape[:-2]) < stated):
        raise InputError(_TRUNCATED)


def _frames(
    path: Path, planes: np.ndarray, shape: tuple[int, ...], dtype: np.dtype, offset: int | None
) -> LazyFrames:
    pixels = math.prod(shape)

    def read_frames(numbers: Sequence[int]) -> np.ndarray:
        wanted = planes[list(numbers)].tolist()
        try:
            if offset is None:
                with tifffile.TiffFile(path) as tiff:
                    return tiff.asarray(key=wanted, series=0)
            block = np.empty((len(wanted), pixels), dtype)
            with path.open("rb") as file:
                for row, plane in zip(block, wanted, strict=True):
                    file.seek(offset + plane * row.nbytes)
                    if file.readinto(row.data) != row.nbytes:
                        raise EOFError
            return block
        except Exception as error:
            raise InputError(
                f"{path.name}: Frame {numbers[0] + 1} or a later one cannot be read, so the file "
                "is damaged or has moved; copy it again."
            ) from error

    return LazyFrames(read_frames, (len(planes), *shape), dtype)


def _calibration(tiff: Any) -> tuple[float | None, float | None]:
    """The pixel size in nm and the frame time in s, where the file truly states them."""
    imagej = tiff.imagej_metadata or {}
    page = tiff.pages.first
    unit = _NM.get(str(imagej.get("unit")).lower())
    if page.resolutionunit == tifffile.RESUNIT.CENTIMETER:
        unit = _NM["cm"]
    size = unit / page.resolution[0] if unit and page.resolution[0] not in (0, 1) else None
    time = imagej.get("finterval", 0) * _SECONDS.get(imagej.get("tunit", "s"), 0)
    if tiff.is_ome:
        pixels = ElementTree.fromstring(tiff.ome_metadata).find(".//{*}Pixels")
        ome = {} if pixels is None else pixels.attrib
        if float(ome.get("PhysicalSizeX", 0)) not in (0, 1):
            size = float(ome["PhysicalSizeX"]) * _NM.get(ome.get("PhysicalSizeXUnit", "µm"), 0)
        step = float(ome.get("TimeIncrement", 0))
        time = step * _SECONDS.get(ome.get("TimeIncrementUnit", "s"), 0) or time
    return (size if size and 0.1 <= size <= 1e5 else None), (time or None)
