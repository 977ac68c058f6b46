"""napari's writers: any one layer as a calibrated TIFF, a figure or a CSV."""

import dataclasses
import math
from pathlib import Path
from typing import Any

import numpy as np

from fluorobayes import io
from fluorobayes.data import InputError, Localizations, Map, Stack
from fluorobayes.gui.layers import KEY, Held, in_nm, nm_in, unit_length_nm
from fluorobayes.inference import Table
from fluorobayes.io.results import write_tiff


def write_image(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    """Save an image layer as a calibrated TIFF, or as a figure with scale bar and colour bar."""
    if math.prod(data.shape) > 2**30:
        raise InputError(f"'{attributes['name']}' is too large to save whole; save a part of it.")
    values, file = np.asarray(data), Path(path)
    size = unit_length_nm(placed := _placed(attributes))
    is_figure = file.suffix.lower() in (".png", ".svg")
    if values.ndim > (2 if is_figure else 3) or attributes.get("rgb"):
        raise InputError(f"'{attributes['name']}' is not one greyscale image; save one plane.")
    if values.ndim == 3:
        write_tiff(file, values.astype(np.float32), size)
        return [path]
    ours = attributes["metadata"].get(KEY)
    if isinstance(ours, Held) and isinstance(ours.part, Map):
        picture = ours.part
    elif isinstance(ours, Held) and ours.item is not None and not isinstance(ours.item, Stack):
        picture = ours.item.picture()  # the axes of a trace's picture are no lengths
    else:
        y, x = in_nm(placed, np.full((1, 2), -0.5))[0] if size else (0.0, 0.0)
        style: Any = "gray" if attributes["colormap"]["name"] == "gray" else "heat"
        picture = Map(values, attributes["name"], "", size, (float(x), float(y)), style)
    low, high = attributes["contrast_limits"]
    picture = dataclasses.replace(picture, values=values, limits=(low, high))
    (io.write_map_figure if is_figure else io.write_map_tiff)(file, picture)
    return [path]


def write_points(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    """Save a points layer as CSV in nanometres; of a result, all rows and not only those drawn."""
    ours = attributes["metadata"].get(KEY)
    if isinstance(ours, Held) and isinstance(ours.part, Table):
        table = ours.part
    elif isinstance(ours, Held) and ours.item is None:
        raise InputError("This layer is only a view of the table; save the table's image layer.")
    elif nm_in((placed := _placed(attributes)).units[-1]) is None:
        raise InputError(f"'{attributes['name']}' is in pixels; save it with napari's own writer.")
    else:
        world = in_nm(placed, np.asarray(data)[:, -2:])
        columns = {name: np.asarray(v) for name, v in attributes["features"].items()}
        table = Table(columns | {"x_nm": world[:, -1], "y_nm": world[:, -2]}, "points")
    io.write_table(Path(path), table)
    return [path]


def write_localizations(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    """Save all rows of a table's image layer for ThunderSTORM or Picasso."""
    ours, file = attributes["metadata"].get(KEY), Path(path)
    if not isinstance(ours, Held) or not isinstance(ours.item, Localizations):
        raise InputError(f"'{attributes['name']}' is not a localization table; choose one that is.")
    # The save dialog has asked about the file itself, but not about a YAML of the same name.
    written = io.write_localizations(file, ours.item, overwrite=file.exists())
    return [str(name) for name in written]


def _placed(attributes: dict[str, Any]) -> Any:
    """An empty layer that lies as the one that is saved, of which a writer gets only the state."""
    from napari.layers import Points

    names = ("scale", "translate", "rotate", "shear", "affine", "units")
    return Points(ndim=len(attributes["scale"]), **{name: attributes[name] for name in names})
