"""Andor's .sif and Princeton Instruments' .spe, read lazily."""

import io
import struct
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from fluorobayes.data import InputError, Stack
from fluorobayes.io._limits import check_image
from fluorobayes.io._reading import Reading
from fluorobayes.io._sidecars import positive
from fluorobayes.io.images._planes import TRUNCATED, Planes, contiguous, fewer_frames, stack_from

_SPE_HEADER = 4100
_SPE_TYPES = {0: "<f4", 1: "<i4", 2: "<i2", 3: "<u2", 5: "<f8", 6: "u1", 8: "<u4"}


def read(path: Path, reading: Reading) -> Stack:
    """Open a camera's own file. Neither format knows the magnification."""
    series = _sif(path) if path.suffix.lower() == ".sif" else _spe(path)
    if series[0].frame_shape[0] == 1:
        raise InputError("This is a spectrum of one row of pixels; choose a file of images.")
    return stack_from(path, series, reading)


class _Header(io.BufferedReader):
    """A file whose end is an error: sif_parser would wait there for ever."""

    def read(self, size: int | None = -1) -> bytes:
        if size is None or not 0 <= size < 2**24 or len(block := super().read(size)) < size:
            raise InputError(TRUNCATED)
        return block


def _sif(path: Path) -> list[Planes]:
    import sif_parser

    with _Header(io.FileIO(path)) as file:
        if not file.peek(16).startswith(b"Andor Technology"):
            raise InputError("This is not one of Andor's image files; choose one that is.")
        try:
            pixels, facts = sif_parser.np_open(file, lazy="memmap")
        except ValueError as error:
            raise (InputError(TRUNCATED) if "mmap" in str(error) else error) from None
    count, *shape = pixels.shape
    read_planes = contiguous(path, facts["offset"], shape, "<f4")
    time_s = positive(facts["StackCycleTime"]) or positive(facts["CycleTime"])
    return [Planes([("T", count)], tuple(shape), np.float32, read_planes, frame_time_s=time_s)]


def _spe(path: Path) -> list[Planes]:
    """Each region of the chip. From version 3 on, a footer says how they and the frames lie."""
    end = path.stat().st_size
    with path.open("rb") as file:
        header = file.read(_SPE_HEADER)
        if len(header) < _SPE_HEADER:
            raise InputError(TRUNCATED)
        places = {42: "<H", 108: "<h", 656: "<H", 678: "<Q", 1446: "<i", 1992: "<f"}
        width, kind, height, footer, stated, version = (
            struct.unpack_from(form, header, at)[0] for at, form in places.items()
        )
        if kind not in _SPE_TYPES:
            raise InputError("This is not a Princeton Instruments file; choose one that is.")
        dtype = np.dtype(_SPE_TYPES[kind])
        stride = width * height * dtype.itemsize
        regions = [((height, width), stride)]
        if version >= 3:
            if not _SPE_HEADER < footer < end:
                raise InputError(TRUNCATED)
            end = file.seek(footer)
            frame = ElementTree.fromstring(file.read(2**26)).findall("{*}DataFormat/*")[0]
            stride = int(frame.attrib["stride"])
            regions = [
                ((int(r.attrib["height"]), int(r.attrib["width"])), int(r.attrib["stride"]))
                for r in frame
            ]
    series, offset = [], _SPE_HEADER
    for shape, size in regions:
        check_image(stated, *shape)
        count, rest = divmod(end - _SPE_HEADER, stride)
        if count < stated and (rest or not count):
            raise InputError(TRUNCATED)
        read_planes = contiguous(path, offset, shape, dtype, stride)
        notes = [fewer_frames(stated, count)] if count < stated else []
        series.append(Planes([("T", min(count, stated))], shape, dtype, read_planes, notes=notes))
        offset += size
    return series
