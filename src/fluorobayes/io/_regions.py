"""Regions from the command line."""

import csv
from pathlib import Path

import numpy as np

from fluorobayes.data import InputError, Region, Stack
from fluorobayes.io._open import read_file


def read_region(text: str) -> Region:
    """Read "x0,y0,x1,y1", an image of labels, or a CSV of corners with `x_nm`, `y_nm`, `shape`."""
    path = Path(text)
    if path.suffix.lower() == ".csv":
        return _polygons(path)
    if not path.suffix[1:2].isalpha():
        return Region.from_plain(text)
    labels = read_file(path, kinds=["image"])
    if not isinstance(labels, Stack) or labels.shape[0] > 1 or labels.frames is None:
        raise InputError(f"{path.name}: This is not one image of labels; give one, 0 outside.")
    try:
        return Region.from_labels(np.asarray(labels.frames[0]))
    except InputError as error:
        raise error.naming(path.name) from None


def _polygons(path: Path) -> Region:
    corners: dict[str, list[tuple[float, float]]] = {}
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            for row in csv.DictReader(file):
                corner = (float(row["x_nm"]), float(row["y_nm"]))
                corners.setdefault(row.get("shape") or "region", []).append(corner)
        return Region.from_polygons({name: [ring] for name, ring in corners.items()})
    except (OSError, KeyError, ValueError, TypeError):
        raise InputError(
            f"{path.name}: No outline can be read from it; give a CSV with the columns x_nm, y_nm "
            "and, for several outlines, shape."
        ) from None
