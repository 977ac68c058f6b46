"""What a TIFF truly states of its pixel size, frame time, channels and bit depth."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Any
from xml.etree import ElementTree

import numpy as np

from fluorobayes.io._limits import check_image
from fluorobayes.io._scales import NM, SECONDS
from fluorobayes.io._sidecars import positive
from fluorobayes.io.images import _micromanager
from fluorobayes.io.images._planes import Planes, frame_time

_SPELLINGS = {
    r"\\u00b5|[^\x00-\x7f]+|micro(?=[ms])": "u",
    "microns?": "um",
    "nano": "n",
    "milli": "m",
    "met(er|re)s?": "m",
    "sec(ond)?s?": "s",
    "minutes?": "min",
    "hours?": "h",
}
_MOST_LISTED_PLANES = 10_000_000


def check_declared_sizes(tiff: Any) -> None:
    """Refuse absurd sizes before tifffile makes a list of that length."""
    declared = []
    if tiff.is_ome:
        for tag in re.findall(r"<(?:\w+:)?Pixels\s[^>]*", tiff.ome_metadata):
            declared.append([int(n) for n in re.findall(r"Size[TZC]=[\"'](\d+)", tag)])
    if summary := _micromanager.summary_of(tiff):
        declared.append(_micromanager.planned_sizes(summary))
    page = tiff.pages.first
    for sizes_of_one in declared:
        count = math.prod(max(size, 1) for size in sizes_of_one)
        check_image(count, page.imagelength, page.imagewidth, most=_MOST_LISTED_PLANES)


def with_facts(planes: Planes, tiff: Any, index: int) -> Planes:
    """The series of this index with its calibration; the more particular metadata overrule."""
    planes = _from_imagej(planes, tiff)
    if tiff.is_lsm:
        lsm = tiff.lsm_metadata
        return replace(
            planes,
            pixel_nm=(lsm["VoxelSizeX"] * 1e9, lsm["VoxelSizeY"] * 1e9),
            frame_time_s=frame_time(lsm.get("TimeStamps", ())) or positive(lsm["TimeIntervall"]),
            channel_names=lsm.get("ChannelColors", {}).get("ColorNames", ()),
            bits=12 if lsm["DataType"] == 2 else None,
            is_z_stack=True,
        )
    if tiff.is_micromanager or tiff.is_ndtiff:
        planes = _micromanager.from_stack(planes, tiff)
    if tiff.is_metaseries or tiff.is_stk:
        planes = _from_metamorph(planes, tiff)
    return _from_ome(planes, tiff.ome_metadata, index) if tiff.is_ome else planes


def unit_scale(unit: Any, table: Mapping[str, float]) -> float:
    """What a unit, however it is spelt, stands for in a table; 0 if it is not known."""
    text = str(unit).strip().lower()
    for spelling, short in _SPELLINGS.items():
        text = re.sub(spelling, short, text)
    return table.get(text, 0.0)


def _from_imagej(planes: Planes, tiff: Any) -> Planes:
    imagej, page = tiff.imagej_metadata or {}, tiff.pages.first
    unit, largest = unit_scale(imagej.get("unit"), NM), 1e5
    # A resolution for printing or for a screen is no pixel size; a microscope's is far finer.
    if page.resolutionunit == 3:
        unit, largest = NM["cm"], 2e4
    elif not unit and page.resolutionunit == 2 and imagej.get("unit", "inch") == "inch":
        unit, largest = 2.54e7, 2e3
    sizes = []
    for tag in (282, 283):
        pixels, length = page.tags.valueof(tag, (0, 0))[:2]
        size = unit * length / pixels if pixels and pixels != length else 0
        sizes.append(size if 0 < size <= largest else None)
    time = (positive(imagej.get("finterval")) or 0) * unit_scale(imagej.get("tunit", "s"), SECONDS)
    labels = imagej.get("Labels")
    planes = replace(
        planes,
        pixel_nm=(sizes[0], sizes[1]),
        frame_time_s=time or None,
        channel_names=labels if isinstance(labels, list) and len(labels) <= 16 else (),
    )
    if imagej.get("c0") == -32768 and imagej.get("c1") == 1 and planes.dtype == np.uint16:
        unsigned = planes.read  # ImageJ saves signed pixels shifted up

        def signed(numbers: Sequence[int]) -> np.ndarray:
            return (unsigned(numbers).astype(np.int32) - 32768).astype(np.int16)

        planes = replace(planes, read=signed, dtype=np.int16)
    return planes


def _from_metamorph(planes: Planes, tiff: Any) -> Planes:
    if tiff.is_stk:
        stated = tiff.stk_metadata or {}
        is_on, unit = stated.get("SpatialCalibration"), stated.get("CalibrationUnits")
        sizes = [stated.get(f"{axis}Calibration") for axis in "XY"]
        time = frame_time(np.ravel(stated.get("TimeCreated", ())) / 1000)
    else:
        stated = tiff.metaseries_metadata.get("PlaneInfo", {})
        is_on, unit = (stated.get(f"spatial-calibration-{key}") for key in ("state", "units"))
        sizes = [stated.get(f"spatial-calibration-{axis}") for axis in "xy"]
        count = len(tiff.pages) if len(planes.axes) == 1 else 0
        every = count // 16 + 1
        texts = (tiff.pages[n].aspage().description for n in range(0, count, every))
        stamps = np.array([_metamorph_time_s(text) for text in texts])
        time = frame_time((stamps - stamps[:1]) / every)
    x, y = ((positive(size) or 0) * unit_scale(unit, NM) or None for size in sizes)
    return replace(planes, pixel_nm=(x, y) if is_on and x else (None, None), frame_time_s=time)


def _metamorph_time_s(description: str) -> float:
    """When MetaMorph took a plane, in seconds from any origin; NaN if it does not say."""
    found = re.search(
        r'"acquisition-time-local"[^>]*"(\d{8}) (\d+):(\d+):(\d+)\.(\d+)"', description
    )
    if not found:
        return math.nan
    day, hours, minutes, seconds, ms = found.groups()  # it writes 7 ms as .7 or as .007
    days = date.fromisoformat(day).toordinal() - 730_000
    return ((days * 24 + int(hours)) * 60 + int(minutes)) * 60 + int(seconds) + int(ms) / 1000


def _from_ome(planes: Planes, xml: str, index: int) -> Planes:
    try:
        pixels = ElementTree.fromstring(xml).findall(".//{*}Pixels")[index]
    except (ElementTree.ParseError, IndexError):
        return planes

    def stated(element: Any, name: str, unit: str, table: Mapping[str, float]) -> float:
        return (positive(element.get(name)) or 0) * unit_scale(
            element.get(f"{name}Unit", unit), table
        )

    x, y = (stated(pixels, f"PhysicalSize{axis}", "um", NM) or None for axis in "XY")
    firsts = [
        plane
        for plane in pixels.iterfind("{*}Plane")
        if plane.get("TheC", "0") == plane.get("TheZ", "0") == "0" and "DeltaT" in plane.attrib
    ]
    firsts.sort(key=lambda plane: int(plane.get("TheT", 0)))
    firsts = firsts[: dict(planes.axes).get("T", 1)]
    plane = pixels.find("{*}Plane")
    exposure = 0 if plane is None else stated(plane, "ExposureTime", "s", SECONDS)
    nominal = max(stated(pixels, "TimeIncrement", "s", SECONDS), exposure)
    time = frame_time([stated(plane, "DeltaT", "s", SECONDS) for plane in firsts])
    if time and planes.frame_time_s and "DeltaTUnit" not in firsts[0].attrib:
        time = planes.frame_time_s  # early Micro-Manager wrote ms where OME means s
    return replace(
        planes,
        pixel_nm=(x, y) if x else planes.pixel_nm,
        frame_time_s=time or planes.frame_time_s or nominal or None,
        bits=planes.bits or int(positive(pixels.get("SignificantBits")) or 0),
        channel_names=[channel.get("Name", "") for channel in pixels.iterfind("{*}Channel")],
        is_z_stack=planes.is_z_stack or "PhysicalSizeZ" in pixels.attrib,
    )
