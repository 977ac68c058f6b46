"""Movies without a header: Picasso's .raw with its YAML, and .dax with its .inf."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from fluorobayes.data import Stack
from fluorobayes.io._limits import check_image
from fluorobayes.io._reading import Question, Reading
from fluorobayes.io._sidecars import beside, picasso_facts, picasso_yaml, positive
from fluorobayes.io.images._micromanager import read_metadata, with_metadata
from fluorobayes.io.images._planes import Planes, contiguous, fewer_frames, stack_from
from fluorobayes.io.text import read_text

_TYPES = ("uint8", "uint16", "int16", "uint32", "int32", "float32", "float64")
_ORDERS = {"little": "<", "big": ">", "<": "<", ">": ">"}
_ASK = "give Raw layout (--raw-layout), as in 256x256,uint16,little"


def recognises(path: Path) -> bool:
    """Whether a file beside it describes a movie."""
    return beside(path, ".yaml", ".yml", ".inf") is not None


def read(path: Path, reading: Reading) -> Stack:
    """Open a movie. Its length is that of the file, whatever the file beside it says."""
    if reading.raw_layout:
        size = re.match(r"\s*(\d+)\s*[x×, ]\s*(\d+)(.*)", reading.raw_layout.lower())
        words = re.findall(r"\w+", size[3]) if size else []
        if not size or set(words) - {*_TYPES, *_ORDERS}:
            raise Question(f"The layout is not understood; {_ASK}.", "raw_layout")
        kind = next((word for word in words if word in _TYPES), "uint16")
        order = next((word for word in words if word in _ORDERS), None)
        planes = _planes(path, size[1], size[2], kind, order, None)
    elif (entries := picasso_yaml(path)) is not None:
        keys = ("width", "height", "data type", "byte order", "frames")
        planes = _planes(path, *(entries.get(key) for key in keys))
        pixel, exposure_s, _ = picasso_facts(entries)
        planes = replace(planes, pixel_nm=(pixel, pixel), frame_time_s=exposure_s)
    elif inf := beside(path, ".inf"):
        text = read_text(inf, 2**16).lower()
        size = re.search(r"frame dimensions\s*=\s*(\d+)\s*x\s*(\d+)", text)
        count = re.search(r"number of frames\s*=\s*(\d+)", text)
        endian = re.search(r"(big|little)[ -]endian", text)
        width, height = size.groups() if size else (None, None)
        planes = _planes(path, width, height, "uint16", endian and endian[1], count and count[1])
    elif (log := path.with_name(f"{path.stem.removesuffix('.ome')}_metadata.txt")).is_file():
        summary, first, stamps = read_metadata(log)
        kind = {"GRAY8": "uint8", "GRAY16": "uint16"}.get(str(summary.get("PixelType")), "")
        if any(summary.get(axis, 1) not in (0, 1) for axis in ("Channels", "Slices")):
            raise Question(
                f"The movie mixes channels or planes; open its TIFF, or {_ASK}.", "raw_layout"
            )
        width, height = summary.get("Width"), summary.get("Height")
        planes = _planes(path, width, height, kind, None, summary.get("Frames"))
        planes = with_metadata(planes, summary, first, stamps)
    else:
        sidecar = path.stem + (".inf" if path.suffix.lower() == ".dax" else ".yaml")
        raise Question(
            f"The movie has no header and {sidecar} is not beside it; put it there, or {_ASK}.",
            "raw_layout",
        )
    return stack_from(path, [planes], reading)


def _planes(
    path: Path, width: object, height: object, kind: object, order: object, stated: object
) -> Planes:
    rows, columns = int(positive(height) or 0), int(positive(width) or 0)
    if not rows or not columns or kind not in _TYPES:
        raise Question(f"The frames' size or pixel type is not stated; {_ASK}.", "raw_layout")
    check_image(1, rows, columns)
    dtype, size = np.dtype(str(kind)), path.stat().st_size
    count, rest = divmod(size, rows * columns * dtype.itemsize)
    if rest or not count:
        raise Question(
            f"The file's {size:,} bytes are no whole number of {columns} × {rows} {kind} frames, "
            f"so it is cut short or laid out otherwise; copy it again, or {_ASK}.",
            "raw_layout",
        )
    dtype = dtype.newbyteorder(_ORDERS.get(str(order)) or _byte_order(path, dtype))  # type: ignore[arg-type]
    said = int(positive(stated) or count)
    notes = [fewer_frames(said, count)] if said != count else []
    read_planes = contiguous(path, 0, (rows, columns), dtype)
    return Planes([("T", count)], (rows, columns), dtype, read_planes, notes=notes)


def _byte_order(path: Path, dtype: np.dtype) -> str:
    """The order in which neighbouring pixels are far more alike."""
    if dtype.itemsize == 1:
        return "<"
    with path.open("rb") as file:
        raw = file.read(2**20)
    little, big = (
        np.abs(np.diff(np.frombuffer(raw, f"{order}i{dtype.itemsize}").astype(float))).mean()
        for order in "<>"
    )
    if min(little, big) * 4 < max(little, big):
        return "<" if little < big else ">"
    raise Question(f"The byte order is not stated and cannot be told; {_ASK}.", "raw_layout")
