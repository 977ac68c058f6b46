"""Regions from files: ImageJ's, napari's and Picasso's, outlines as text, and images of labels."""

import itertools
import re
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np

from fluorobayes.data import InputError, Region, Stack, ellipse_outline
from fluorobayes.io._open import read_errors, read_file, suffixes_of
from fluorobayes.io._scales import NM
from fluorobayes.io._sidecars import picasso_yaml, positive
from fluorobayes.io.tables import WIDEST_CHIP, candidates
from fluorobayes.io.text import SUFFIXES, Labels, read_blocks, read_layout, suffix_of

IMAGEJ_SUFFIXES = (".roi", ".zip")

_MOST_BYTES = 2**26
_NAME = re.compile("(shape|roi|region|outline|polygon|cell|label|name|id|index)[ _]?(id|name)?")


def read_region(text: str, pixel_size_nm: float | None = None) -> Region:
    """Read "x0,y0,x1,y1", or a file. A unit may follow the name of a text file, as in a.csv:px."""
    name, unit = re.findall(r"(.*?)(?::(nm|um|px))?$", text, re.S)[0]
    path = Path(name)
    suffix = suffix_of(path)
    if not suffix[1:2].isalpha():
        return Region.from_plain(text)
    with read_errors(path):
        if suffix in SUFFIXES:
            return _outlines(path, unit)
        if suffix in IMAGEJ_SUFFIXES:
            return _imagej(path)
        if suffix in (".yaml", ".yml"):
            return _picks(path, pixel_size_nm)
        if suffix not in suffixes_of([Stack]):
            raise InputError(
                "This is no region; give ImageJ's .roi or RoiSet.zip, a CSV of corners, Picasso's "
                "picks (.yaml) or a TIFF of labels."
            )
        labels = read_file(path, kinds=["image"])
        if not isinstance(labels, Stack) or labels.shape[0] > 1 or labels.frames is None:
            raise InputError("This is not one image of labels; give one, 0 outside.")
        return Region.from_labels(np.asarray(labels.frames[0]))


def _outlines(path: Path, given_unit: str) -> Region:
    """Corners, a row each. Any other column that is alike over runs of rows tells shapes apart."""
    layout = read_layout(path)
    names = [name.lower() for name in layout.names]
    is_napari = "shape-type" in names
    if is_napari:
        axes = [(names.index(name), "") for name in sorted(names) if "axis-" in name][:-3:-1]
    elif not names and layout.width == 2:
        axes = [(0, ""), (1, "")]
    else:
        axes = [(c.at, c.unit) for axis in "xy" for c in candidates(names, axis)[:1]]
    if len(axes) < 2 or any(unit not in (*NM, "px", "") for _, unit in axes):
        raise InputError(
            "No outline can be read from it; give a CSV with the columns x_nm and y_nm, or x_px "
            "and y_px, and for several outlines, shape."
        )
    places = [at for at, _ in axes]
    labels = {at: Labels() for at in range(min(len(names), 20)) if at not in places}
    rows = np.concatenate(list(read_blocks(path, layout, [*places, *labels], labels, gaps=False)))
    corners, others = rows[:, :2], {}
    for (at, texts), codes in zip(labels.items(), rows[:, 2:].T.astype(int), strict=True):
        others[names[at]] = np.array([" ".join(text.split()) for text in texts])[codes]
    units = [
        given_unit or own or axes[0][1] or _likely_unit(corners, layout.names) for _, own in axes
    ]
    if units.count("px") == 1:
        raise InputError("Only one of x and y is in pixels; give both in one unit.")
    # napari has a pixel's centre at its index.
    corners = corners + 0.5 * is_napari if "px" in units else corners * [NM[u] for u in units]
    shapes: dict[str, list[np.ndarray]] = {}
    for name, part in _shapes(others, len(corners)).items():
        kind = others["shape-type"][part[0]] if is_napari else "polygon"
        if kind in ("line", "path"):
            raise InputError(f"The shape '{name}' is a {kind}; draw a closed shape in its place.")
        rings = [ellipse_outline(corners[part])] if kind == "ellipse" else _rings(corners[part])
        shapes[name] = rings
    return Region.from_polygons(shapes, "px" if "px" in units else "nm")


def _likely_unit(corners: np.ndarray, names: Sequence[str]) -> str:
    if np.abs(corners).max() > WIDEST_CHIP:
        return "nm"
    # ImageJ saves µm if its image is calibrated, and then the numbers are not whole.
    if {"X", "Y"} <= set(names) and not (corners % 0.5).any():
        return "px"
    raise InputError(
        "The corners have no unit; put it after the file's name, as in FILE:px, FILE:nm or FILE:um."
    )


def _shapes(others: dict[str, np.ndarray], count: int) -> dict[str, np.ndarray]:
    """The rows of each shape, by its name."""
    keys: list[np.ndarray] = []
    for name, texts in others.items():
        starts = np.flatnonzero(np.append(True, texts[1:] != texts[:-1]))
        is_runs = np.diff(starts, append=count).min() >= 3
        if _NAME.fullmatch(name) and (len(starts) <= count / 2 or name == "shape"):
            keys.insert(0, texts)
        elif is_runs and len(starts) > 1:
            keys.append(texts)
        elif texts[0] in ("0", "1") and len(starts) == count:  # corners counted, again and again
            rounds = np.cumsum(texts == texts[0])
            if rounds[-1] > 1 and np.bincount(rounds)[1:].min() >= 3:
                keys.append(rounds.astype(str))
    names = keys[0].tolist() if keys else [""] * count
    for texts in keys[1:]:
        finer = [f"{name} {text}" for name, text in zip(names, texts, strict=True)]
        names = finer if len(set(finer)) > len(set(names)) else names
    shapes: dict[str, list[int]] = {}
    for row, name in enumerate(names):
        shapes.setdefault(name or "region", []).append(row)
    return {name: np.array(rows) for name, rows in shapes.items()}


def _rings(corners: np.ndarray) -> list[np.ndarray]:
    """An outline that comes back to its start is closed, and another begins."""
    rings, start = [], 0
    for at in range(len(corners) - 3):
        if at >= start + 3 and (corners[at] == corners[start]).all():
            rings.append(corners[start:at])
            start = at + 1
    return [*rings, corners[start:]]


def _imagej(path: Path) -> Region:
    """ImageJ's selections, which count pixels from the image's outer corner as we do."""
    if path.suffix.lower() == ".roi":
        with path.open("rb") as file:
            stored = [(path.stem, file.read(_MOST_BYTES))]
    else:
        with zipfile.ZipFile(path) as archive:
            members = [
                m for m in archive.infolist() if re.search(r"(^|/)[^./][^/]*\.roi$", m.filename)
            ]
            if not members or sum(member.file_size for member in members) > _MOST_BYTES:
                raise InputError(
                    "The archive holds no ImageJ selections, or more than the limit of 64 MB; "
                    "unpack it, and choose a file."
                )
            stored = [(Path(member.filename).stem, archive.read(member)) for member in members]
    shapes: dict[str, list[np.ndarray]] = {}
    for name, raw in stored:
        names = itertools.chain([name], (f"{name} {n}" for n in itertools.count(2)))
        shapes[next(free for free in names if free not in shapes)] = _selection(name, raw)
    return Region.from_polygons(shapes, "px")


def _selection(name: str, raw: bytes) -> list[np.ndarray]:
    from roifile import ROI_TYPE, ImagejRoi

    roi = ImagejRoi.frombytes(raw)
    if roi.composite or roi.roitype in (ROI_TYPE.POLYGON, ROI_TYPE.FREEHAND, ROI_TYPE.TRACED):
        try:
            return list(roi.coordinates(multi=True))
        except NotImplementedError:
            raise InputError(
                f"The selection '{name[:40]}' has curved parts; save it as a mask, in a TIFF."
            ) from None
    if roi.roitype not in (ROI_TYPE.RECT, ROI_TYPE.OVAL):
        raise InputError(f"The selection '{name[:40]}' is a line or points; give only areas.")
    x0, y0, x1, y1 = map(float, (roi.left, roi.top, roi.right, roi.bottom))
    if roi.subpixelrect:
        x0, y0, x1, y1 = roi.xd, roi.yd, roi.xd + roi.widthd, roi.yd + roi.heightd
    box = np.array([(x0, y0), (x1, y0), (x1, y1), (x0, y1)], float)
    if roi.roitype == ROI_TYPE.RECT and not roi.rounded_rect_arc_size:
        return [box]
    # An oval, or one that is pulled apart into the four corners of a rounded rectangle.
    size = box[2] - box[0]
    arcs = size if roi.roitype == ROI_TYPE.OVAL else np.minimum(roi.rounded_rect_arc_size, size)
    oval = ellipse_outline(np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) * arcs / 2)
    return [box.mean(axis=0) + oval + np.copysign((size - arcs) / 2, oval)]


def _picks(path: Path, pixel_size_nm: float | None) -> Region:
    """Picasso's picks: in pixels with their size in nm, or from its version 1.0 on all in nm."""
    entries = picasso_yaml(path) or {}
    unit: Literal["nm", "px"] = "nm" if "picasso_format" in entries else "px"

    def size(name: str) -> float:
        in_nm = positive(entries.get(f"{name} (nm)"))
        if in_nm is None:
            return float(entries[name])
        if unit == "px" and not pixel_size_nm:
            raise InputError(
                "The picks lie in pixels and have their size in nm; give Pixel size "
                "(--pixel-size-nm)."
            )
        return in_nm if unit == "nm" else in_nm / (pixel_size_nm or 1)

    def listed(name: str) -> list[Any]:
        return [np.array(pick, float) for pick in entries[name]]

    square = np.array([(-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5)])
    shape = entries.get("shape", "Circle" if "centers" in entries else None)
    if shape == "Circle":
        rings = [ellipse_outline(at + size("diameter") * square) for at in listed("centers")]
    elif shape == "Square":
        rings = [at + size("side length") * square for at in listed("centers")]
    elif shape == "Polygon":
        rings = listed("vertices")
    elif shape == "Box":
        rings = [box.mean(axis=0) + np.ptp(box, axis=0) * square for box in listed("corners")]
    elif shape == "Rectangle":
        rings = []
        for start, end in listed("center-axis-points"):
            along = end - start
            across = np.array([-along[1], along[0]]) * size("width") / np.hypot(*along)
            rings.append((start + end) / 2 + square @ [along, across])
    else:
        raise InputError(
            "It holds no picks that are circles, rectangles or polygons; save such pick regions in "
            "Picasso Render."
        )
    return Region.from_polygons({f"pick {n}": [ring] for n, ring in enumerate(rings)}, unit)
