"""Zeiss czi. Python 3.11 gets the czifile of 2019, and later ones its rewrite; both are served."""

import itertools
import math
import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from fluorobayes.data import InputError
from fluorobayes.io._limits import check_image
from fluorobayes.io._sidecars import positive
from fluorobayes.io.images._planes import RGB, TRUNCATED, Planes, fewer_frames, frame_time


def czi_series(path: Path) -> list[Planes]:
    with warnings.catch_warnings(action="ignore"), _open(path) as file:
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
            dims = _dimensions(entry)
            key = tuple(dims[axis][0] for axis in "SMBVRIH" if axis in dims)
            order = [axis for axis in dims if axis in "TCZ"]
            for inner, place in enumerate(itertools.product(*(dims[axis] for axis in order))):
                where = dict(zip(order, place, strict=True))
                tiles[key][tuple(where.get(axis, 0) for axis in "TCZ")] = entry, inner
        root = ElementTree.fromstring(file.metadata() or "<none/>")
        stamps = [a for a in file.attachment_directory if a.name == "TimeStamps"]
        times = _segment(file, stamps[0]).data() if stamps else ()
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
        with _open(path) as file:
            for row, number in enumerate(numbers):
                entry, inner = blocks[places[number]]
                segment = _segment(file, entry)
                block[row] = _czi_pixels(segment, entry).reshape(-1, *shape)[inner]
        return block

    axes = [("T", held), ("C", len(channels)), ("Z", len(depths))]
    notes = [fewer_frames(len(times), held)] if held < len(times) else []
    return Planes(axes, shape, dtype, read_planes, is_z_stack=True, notes=notes)


def _czi_pixels(segment: Any, entry: Any) -> np.ndarray:
    """A block's pixels. The older czifile does not know Zstandard, with which ZEN now saves."""
    if entry.compression not in (5, 6):
        return segment.data()
    from imagecodecs import zstd_decode

    raw = bytes(segment.data(raw=True))
    header = raw[: raw[0]] if entry.compression == 6 else b""
    values = np.frombuffer(zstd_decode(raw[len(header) :]), np.uint8)
    if len(header) == 3 and header[2] & 1:  # all low bytes come first, then all high bytes
        values = values.reshape(2, -1).T.ravel()
    return values.view(entry.dtype)


def _open(path: Path) -> Any:
    """The file alone, without other parts of the same acquisition."""
    import czifile

    is_old = czifile.__version__.startswith("2019")
    return czifile.CziFile(str(path), **({"multifile": False} if is_old else {}))


def _dimensions(entry: Any) -> dict[str, range]:
    """What a block covers along each axis, slowest first. S is the scene, and M the tile."""
    if hasattr(entry, "dimension_entries"):
        return {d.dimension: range(d.start, d.start + d.size) for d in entry.dimension_entries}
    dimensions = dict(zip(entry.dims, map(range, entry.start, entry.stop), strict=True))
    places = {"S": entry.scene_index, "M": entry.mosaic_index}
    return dimensions | {axis: range(at, at + 1) for axis, at in places.items()}


def _segment(file: Any, entry: Any) -> Any:
    """What an entry of a directory points to, read through a file that is open."""
    if hasattr(entry, "read_segment_data"):
        return entry.read_segment_data(file)
    from czifile.czifile import Segment

    return Segment(file._fh, entry.file_position).data()
