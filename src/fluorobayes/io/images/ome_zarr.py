"""OME-Zarr, and a bare Zarr array, read lazily."""

import contextlib
import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from fluorobayes.data import InputError, Stack
from fluorobayes.io._reading import Reading
from fluorobayes.io._scales import NM, SECONDS
from fluorobayes.io._sidecars import positive
from fluorobayes.io.images._planes import Planes, stack_from
from fluorobayes.io.images._tiff_facts import unit_scale
from fluorobayes.io.images.arrays import array_planes
from fluorobayes.io.text import read_text

# Zarr takes any codec that a file names, and one of those unpickles.
_CODECS = {
    *("blosc", "zstd", "zlib", "gzip", "bz2", "lz4", "lzma", "delta", "shuffle", "crc32c"),
    *("bytes", "transpose", "sharding_indexed"),
}


def read(path: Path, reading: Reading) -> Stack:
    """Open the images of a store, at their full resolution, as its positions."""
    if (path / "mfx").exists():
        raise InputError(
            "This is a MINFLUX file; export the final, valid localizations as a table."
        )
    if "plate" in _attributes(path):
        raise InputError("This is a whole plate; open the folder of one of its wells.")
    if (path / ".zarray").is_file() or _json(path / "zarr.json").get("node_type") == "array":
        return stack_from(path, [_array(path, reading.axes or "")], reading)
    fields = sorted((p for p in path.iterdir() if p.name.isdecimal()), key=lambda p: int(p.name))
    groups = [path] if "multiscales" in _attributes(path) else fields
    series = [_image(group, reading) for group in groups if "multiscales" in _attributes(group)]
    if not series:
        raise InputError("This Zarr store holds no OME image; open the folder of its array.")
    return stack_from(path, series, reading)


def _json(path: Path) -> dict[str, Any]:
    return json.loads(read_text(path, 2**24)) if path.is_file() else {}


def _attributes(group: Path) -> dict[str, Any]:
    found = _json(group / ".zattrs") or _json(group / "zarr.json").get("attributes", {})
    return found.get("ome", found)


def _image(group: Path, reading: Reading) -> Planes:
    attributes = _attributes(group)
    image = attributes["multiscales"][0]
    level = image["datasets"][0]
    if not (group / level["path"]).resolve().is_relative_to(group.resolve()):
        raise InputError("The image keeps its pixels in another folder; save it again whole.")
    axes = [a if isinstance(a, dict) else {"name": a} for a in image.get("axes", "tczyx")]
    letters = "".join(axis["name"][0].lower() for axis in axes)
    steps = {letter: 1.0 for letter in letters if "coordinateTransformations" in level}
    for owner in (level, image):
        for change in owner.get("coordinateTransformations", ()):
            for letter, factor in zip(steps, change.get("scale", ()), strict=False):
                steps[letter] *= positive(factor) or 0
    units = {letter: axis.get("unit") for letter, axis in zip(letters, axes, strict=True)}
    x, y = (steps.get(axis, 0) * unit_scale(units.get(axis), NM) or None for axis in "xy")
    # A scale must be given, so programs write 1 where they know no time.
    step = 0 if steps.get("t") == 1 else steps.get("t", 0)
    return replace(
        _array(group / level["path"], reading.axes or letters),
        name=str(image.get("name", "")),
        pixel_nm=(x, y),
        frame_time_s=step * unit_scale(units.get("t"), SECONDS) or None,
        channel_names=[c.get("label", "") for c in attributes.get("omero", {}).get("channels", ())],
    )


def _array(folder: Path, axes: str) -> Planes:
    import zarr

    for name in (".zarray", "zarr.json"):
        for codec in _codecs(_json(folder / name)):
            if codec.removeprefix("numcodecs.") not in _CODECS:
                raise InputError(
                    f"The pixels are packed with '{codec[:30]}', which is not read; save them with "
                    "blosc or zstd."
                )
    array = zarr.open_array(folder, mode="r")
    return array_planes(lambda: contextlib.nullcontext(array), "", axes)


def _codecs(described: dict[str, Any]) -> list[str]:
    names = []
    for key in ("compressor", "filters", "codecs", "index_codecs"):
        entry = described.get(key) or []
        for codec in entry if isinstance(entry, list) else [entry]:
            names += [str(codec[key]) for key in ("id", "name") if key in codec] or ["?"]
            names += _codecs(codec.get("configuration", {}))
    return names
