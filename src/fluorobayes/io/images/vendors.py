"""Nikon nd2, Zeiss czi and Leica lif, read lazily."""

import logging
import math
import threading
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fluorobayes.data import InputError, Stack
from fluorobayes.inference import fault
from fluorobayes.io._limits import check_image
from fluorobayes.io._reading import Reading
from fluorobayes.io.images._czi import czi_series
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
    series = {".nd2": _nd2, ".czi": czi_series, ".lif": _lif}[path.suffix.lower()](path)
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
            steps = {
                a: abs(float(c[1] - c[0]))
                for a, c in image.coords.items()
                if len(c) > 1 and c.dtype.kind == "f"
            }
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
                planes = replace(planes, notes=[fault(f"This is {kind}, not an image in x and y.")])
            series.append(planes)
    return series
