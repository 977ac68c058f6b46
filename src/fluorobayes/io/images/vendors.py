"""Nikon nd2, Zeiss czi and Leica lif, read lazily."""

import itertools
import logging
import math
import threading
import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from fluorobayes.data import InputError, Stack
from fluorobayes.io._limits import check_image
from fluorobayes.io._reading import Reading
from fluorobayes.io._sidecars import positive
from fluorobayes.io.images._planes import (
    RGB,
    TRUNCATED,
    Planes,
    contiguous,
    fewer_frames,
    frame_time,
    stack_from,
)

logging.getLogger("liffile").addHandler(logging.NullHandler())

_LIF_AXES = {"T": "T", "Z": "Z", "Y": "Z", "C": "C", "λ": "C", "Λ": "C"}


def read(path: Path, reading: Reading) -> Stack:
    """Open a microscope maker's file."""
    series = {".nd2": _nd2, ".czi": _czi, ".lif": _lif}[path.suffix.lower()](path)
    if not series:
        raise InputError("The file holds no greyscale image; export one as TIFF.")
    return stack_from(path, series, reading)


def _nd2(path: Path) -> list[Planes]:
    import nd2

    lock = threading.Lock()
    with nd2.ND2File(path) as file:
        if file.is_legacy:
            raise InputError("This is the old JPEG 2000 kind of nd2; export it as TIFF.")
        if file.is_rgb:
            raise InputError(RGB)
        sizes = dict(file.sizes)
        shape = (sizes.pop("Y", 1), sizes.pop("X", 1))
        channels = sizes.pop("C", 1)
        axes = [(axis if axis in "TZ" else "P", size) for axis, size in sizes.items()] or [("T", 1)]
        notes = []
        inner = math.prod(size for _, size in axes[1:])
        held = file.attributes.sequenceCount // inner
        if held != axes[0][1]:
            if held == 0 or axes[0][0] != "T":
                raise InputError(TRUNCATED)
            notes.append(fewer_frames(axes[0][1], held))
            axes[0] = ("T", held)
        described = file.metadata.channels or []
        volume = described[0].volume if described else None
        x, y = (
            volume.axesCalibration[n] * 1000 if volume and volume.axesCalibrated[n] else None
            for n in (0, 1)
        )
        planes = Planes(
            [*axes, ("C", channels)],
            shape,
            file.dtype,
            lambda numbers: read_planes(numbers),
            pixel_nm=(x, y),
            frame_time_s=_nd2_frame_time(file, axes),
            bits=file.attributes.bitsPerComponentSignificant,
            channel_names=[channel.channel.name for channel in described],
            is_z_stack=True,
            notes=notes,
        )

    def read_planes(numbers: Sequence[int]) -> np.ndarray:
        block = np.empty((len(numbers), *shape), planes.dtype)
        with lock, file:
            for row, number in enumerate(numbers):
                index, channel = divmod(number, channels)
                block[row] = file.read_frame(index).reshape(channels, *shape)[channel]
        return block

    return [planes]


def _nd2_frame_time(file: Any, axes: list[tuple[str, int]]) -> float | None:
    """From the stamps of a few frames, since the period that was asked for is often 0."""
    letters, sizes = [axis for axis, _ in axes], [size for _, size in axes]
    if "T" not in letters or sizes[letters.index("T")] < 2:
        return None
    at = letters.index("T")
    every = max(1, (sizes[at] - 1) // 16)
    step = math.prod(sizes[at + 1 :])
    stamps = [file.frame_metadata(t * step).channels[0].time for t in range(0, sizes[at], every)]
    return frame_time([stamp.relativeTimeMs / 1000 / every for stamp in stamps])


def _lif(path: Path) -> list[Planes]:
    import liffile

    series = []
    with liffile.LifFile(path) as file:
        for image in file.images:
            letters = [] if image.is_flim else list(image.sizes)
            if len(letters) < 2 or letters[-1] != "X" or letters[-2] not in "YZT":
                continue
            sizes, block = image.shape, image.memory_block
            check_image(math.prod(sizes[:-2]), *sizes[-2:])
            if block.size < image.nbytes or block.offset + image.nbytes > path.stat().st_size:
                raise InputError(TRUNCATED)
            steps = {a: abs(float(c[1] - c[0])) for a, c in image.coords.items() if len(c) > 1}
            across = None if letters[-2] == "T" else steps.get(letters[-2], 0) * 1e9
            depth = image.xml_element.findall("./Data/Image//ChannelDescription")[0]
            planes = Planes(
                [(_LIF_AXES.get(a[0], "P"), n) for a, n in zip(letters[:-2], sizes, strict=False)],
                sizes[-2:],
                image.dtype,
                contiguous(path, block.offset, sizes[-2:], image.dtype),
                image.name,
                pixel_nm=(steps.get("X", 0) * 1e9, across),
                frame_time_s=steps.get("T") if "T" in letters[:-2] else None,
                bits=int(depth.get("Resolution", 0)),
                is_z_stack=True,
            )
            if letters[-2] != "Y":
                kind = "a line scan" if letters[-2] == "T" else "a vertical section"
                planes = replace(planes, notes=[f"This is {kind}, not an image in x and y."])
            series.append(planes)
    return series


def _czi(path: Path) -> list[Planes]:
    from czifile import CziFile

    with warnings.catch_warnings(action="ignore"), CziFile(str(path), multifile=False) as file:
        header = file.header
        if max(header.directory_position, header.metadata_position) >= path.stat().st_size:
            raise InputError(TRUNCATED)
        # Every scene, tile and view is a series of its own; reduced copies are passed over.
        tiles: dict[Any, dict[Any, Any]] = defaultdict(dict)
        for entry in file.subblock_directory:
            if entry.stored_shape != entry.shape:
                continue
            if entry.shape[-1] > 1:
                raise InputError(RGB)
            if entry.file_part:
                raise InputError("The image is spread over several files; save it as one.")
            check_image(math.prod(entry.shape[:-3]), *entry.shape[-3:-1])
            dims = {d.dimension: range(d.start, d.start + d.size) for d in entry.dimension_entries}
            key = tuple(dims[axis][0] for axis in "SMBVRIH" if axis in dims)
            order = [axis for axis in entry.axes if axis in "TCZ"]
            for inner, place in enumerate(itertools.product(*(dims[axis] for axis in order))):
                where = dict(zip(order, place, strict=True))
                tiles[key][tuple(where.get(axis, 0) for axis in "TCZ")] = entry, inner
        root = ElementTree.fromstring(file.metadata() or "<none/>")
        stamps = [a for a in file.attachment_directory if a.name == "TimeStamps"]
        times = stamps[0].data_segment().data() if stamps else ()
    x, y = (
        (positive(root.findtext(f".//Scaling/Items/Distance[@Id='{axis}']/Value")) or 0) * 1e9
        for axis in "XY"
    )
    image = "./Metadata/Information/Image/"
    names = [channel.get("Name", "") for channel in root.iterfind(image + "Dimensions/Channels/*")]
    bits = int(positive(root.findtext(image + "ComponentBitCount")) or 0)
    step = positive(root.findtext(image + "Dimensions/T/Positions/Interval/Increment"))
    series = []
    for key in sorted(tiles):
        planes = _czi_planes(path, tiles[key])
        time = frame_time(times) if len(times) == planes.axes[0][1] else None
        facts: dict[str, Any] = {"pixel_nm": (x, y), "bits": bits, "channel_names": names}
        series.append(replace(planes, frame_time_s=time or step, **facts))
    return series


def _czi_planes(path: Path, blocks: dict[Any, Any]) -> Planes:
    from czifile import CziFile
    from czifile.czifile import Segment

    times, channels, depths = (sorted(set(values)) for values in zip(*blocks, strict=True))
    check_image(len(times) * len(channels) * len(depths), 1, 1)
    places = list(
        itertools.takewhile(blocks.__contains__, itertools.product(times, channels, depths))
    )
    held = len(places) // (len(channels) * len(depths))
    if held == 0:
        raise InputError("The channels differ in their frames or planes; export one as TIFF.")
    first = blocks[places[0]][0]
    shape = tuple(first.shape[-3:-1])
    dtype = np.result_type(*{entry.dtype for entry, _ in blocks.values()})

    def read_planes(numbers: Sequence[int]) -> np.ndarray:
        block = np.empty((len(numbers), *shape), dtype)
        with CziFile(str(path), multifile=False) as file:
            for row, number in enumerate(numbers):
                entry, inner = blocks[places[number]]
                segment = Segment(file._fh, entry.file_position).data()
                block[row] = _czi_pixels(segment, entry).reshape(-1, *shape)[inner]
        return block

    axes = [("T", held), ("C", len(channels)), ("Z", len(depths))]
    notes = [fewer_frames(len(times), held)] if held < len(times) else []
    return Planes(axes, shape, dtype, read_planes, is_z_stack=True, notes=notes)


def _czi_pixels(segment: Any, entry: Any) -> np.ndarray:
    """A block's pixels. czifile does not know Zstandard, with which ZEN now saves."""
    if entry.compression not in (5, 6):
        return segment.data(resize=False)
    from imagecodecs import zstd_decode

    raw = segment.data(raw=True)
    header = raw[: raw[0]] if entry.compression == 6 else b""
    values = np.frombuffer(zstd_decode(raw[len(header) :]), np.uint8)
    if len(header) == 3 and header[2] & 1:  # all low bytes come first, then all high bytes
        values = values.reshape(2, -1).T.ravel()
    return values.view(entry.dtype)
