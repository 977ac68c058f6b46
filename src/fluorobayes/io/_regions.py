"""Regions from the command line."""

from pathlib import Path

import numpy as np

from fluorobayes.data import InputError, Region, Stack
from fluorobayes.io._open import read_file
from fluorobayes.io.tables import NM, candidates
from fluorobayes.io.text import Labels, read_blocks, read_layout


def read_region(text: str) -> Region:
    """Read "x0,y0,x1,y1", an image of labels, or a CSV of corners with `x_nm`, `y_nm`, `shape`."""
    path = Path(text)
    if path.suffix.lower() in (".csv", ".tsv", ".txt"):
        try:
            return _polygons(path)
        except OSError as error:
            raise InputError(
                f"{path.name}: It cannot be read ({error.strerror}); check it."
            ) from None
        except InputError as error:
            raise error.naming(path.name) from None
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
    layout = read_layout(path)
    axes = [c for axis in "xy" for c in candidates(layout.names, axis)[:1] if c.unit in NM]
    if len(axes) < 2:
        raise InputError(
            "No outline can be read from it; give a CSV with the columns x_nm, y_nm and, for "
            "several outlines, shape."
        )
    labels = Labels()
    named = [at for at, name in enumerate(layout.names) if name.lower() == "shape"][:1]
    columns = [column.at for column in axes] + named
    blocks = read_blocks(path, layout, columns, dict.fromkeys(named, labels), gaps=False)
    rows = np.concatenate(list(blocks))
    texts = list(labels)
    corners: dict[str, list[np.ndarray]] = {}
    for row in rows:
        name = " ".join(texts[int(row[2])].split()) if named else ""
        corners.setdefault(name or "region", []).append(row[:2] * [NM[c.unit] for c in axes])
    return Region.from_polygons({name: [np.array(ring)] for name, ring in corners.items()})
