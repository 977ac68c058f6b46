"""Data and results as napari layers.

World coordinates are nanometres from the outer corner of the first pixel. napari puts a pixel's
centre at its index, so every calibrated image is shifted by half a pixel.
"""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any

import numpy as np

from fluorobayes.data import Data, Map, Stack
from fluorobayes.inference import Result, Sample, Table

LayerData = tuple[Any, dict[str, Any], str]

KEY = "fluorobayes"
_POINTS_SHOWN = 20_000
_GROUP_COLOURS = 20
_UNDER_INPUT = 300


@dataclass
class Held:
    """What a layer of ours stands for, kept in its metadata.

    `shown` is the array that the layer was given, by which an edited layer is told. `part` is the
    map or table of a result. A sample also names the input that it is for, and its settings.
    """

    item: Any
    shown: Any
    part: Map | Table | None = None
    slot: str = ""
    settings: Mapping[str, Any] = field(default_factory=dict)


def held(layer: Any) -> Held | None:
    """What the layer stands for, if it is ours."""
    found = layer.metadata.get(KEY)
    return found if isinstance(found, Held) else None


def layers_from(item: Data | Result) -> list[LayerData]:
    """The layers that show a file's contents."""
    if isinstance(item, Result):
        return list(result_layers(item).values())
    name = PurePath(item.source.name).stem or item.KIND
    if isinstance(item, Stack):
        return _stack_layers(item, name)
    values, options, _ = map_layer(item.picture())
    options |= {"name": name, "metadata": {KEY: Held(item, values)}}
    layers: list[LayerData] = [(values, options, "image")]
    if (points := item.points()) is not None:
        style = {"size": 4, "face_color": "white", "border_width": 0, "opacity": 0.5}
        options = {"name": f"{name} points", "units": ("nm", "nm"), "canvas_size_limits": (0, 6)}
        layers.append((points, options | style | {"metadata": {KEY: Held(None, points)}}, "points"))
    return layers


def sample_layers(sample: Sample) -> list[LayerData]:
    """The layers of a sample, marked so that a dock picks them and their settings."""
    layers = []
    for slot, item in sample.inputs.items():
        for layer in layers_from(item):
            layer[1]["metadata"][KEY].slot = slot
            layer[1]["metadata"][KEY].settings = sample.settings
            layers.append(layer)
    return layers


def result_layers(result: Result, *, backdrop: bool = True) -> dict[str, LayerData]:
    """A layer for each map and point table. A result with neither travels in an empty layer.

    Without `backdrop`, images of the data start hidden, since the input is in the viewer.
    """
    parts: dict[str, Any] = {f"map {name}": picture for name, picture in result.maps.items()}
    parts |= {f"table {name}": table for name, table in result.tables.items() if table.is_points}
    layers = {}
    for key, part in parts.items():
        values, options, kind = map_layer(part) if isinstance(part, Map) else table_layer(part)
        if isinstance(part, Map) and part.style == "gray" and not backdrop:
            options["visible"] = False
        if isinstance(part, Map) and part.axes:  # under the input's picture, whose axes differ
            options["translate"] = (len(values) + _UNDER_INPUT, 0)
        layers[key] = values, options | {"metadata": {KEY: Held(result, values, part)}}, kind
    if not layers and result.estimates:
        options = {"name": f"{result.analysis} result", "units": ("nm", "nm")}
        options["metadata"] = {KEY: Held(result, None)}
        layers["result"] = np.empty((0, 2)), options, "points"
    return layers


def add_layers(viewer: Any, layers: Sequence[LayerData]) -> list[Any]:
    """Add layers to a viewer."""
    added = [getattr(viewer, f"add_{kind}")(values, **options) for values, options, kind in layers]
    if any(min(options.get("scale", (0,))) > 0 for _, options, _ in layers):
        viewer.canvas.overlays.scale_bar.visible = True
    return added


def map_layer(picture: Map) -> LayerData:
    """A map as an image layer."""
    options: dict[str, Any] = {
        "name": picture.label,
        "colormap": _colormap(picture.colormap, picture.style == "heat"),
        "contrast_limits": picture.contrast_limits(),
        "visible": picture.visible,
    }
    if picture.axes:  # not a length, but one layer without units would warn about all the others
        upright = {"scale": (-1, 1), "translate": (len(picture.values) - 1, 0)}
        return picture.values, options | upright | {"units": ("nm", "nm")}, "image"
    options |= placement(picture.pixel_size_nm, picture.values.ndim, picture.origin_nm)
    if picture.values.ndim == 3:  # a block is shown on each of its frames
        step = picture.frames_per_block
        options["scale"] = (step, *options.get("scale", (1, 1, 1))[1:])
        options["translate"] = (picture.first_frame + (step - 1) / 2, *options["translate"][1:])
    return picture.values, options, "image"


def table_layer(table: Table) -> LayerData:
    """A table as a points layer: rings that show the precision, or dots coloured by a column."""
    every = (max(len(table), 1) - 1) // _POINTS_SHOWN + 1
    columns = {name: values[::every] for name, values in table.columns.items()}
    axes = (["frame"] if table.on_frames else []) + ["y_nm", "x_nm"]
    options = {
        "name": table.label,
        "units": ("pixel",) * table.on_frames + ("nm", "nm"),
        "features": columns,
        "visible": table.visible,
        "size": table.size_nm or 10.0,
    }
    colour = _column_colours(columns[table.colour]) if table.colour in columns else table.colour
    if table.size_nm is None and "sd_nm" in columns and len(table):
        options["size"] = np.maximum(
            np.nan_to_num(4 * columns["sd_nm"], posinf=0), _least_ring(columns)
        )
    if table.size_nm is None and "sd_nm" in columns:
        options |= {"face_color": "transparent", "border_color": colour, "border_width": 0.1}
    else:
        options |= {"face_color": colour, "border_color": colour, "border_width": 0}
    return np.column_stack([columns[axis] for axis in axes]), options, "points"


def placement(
    pixel_size_nm: float | None, ndim: int, origin_nm: tuple[float, float] = (0.0, 0.0)
) -> dict[str, Any]:
    """The scale, shift and units of an image whose last axes are y and x; frames count from 1."""
    x, y = origin_nm
    frames = (1.0,) * (ndim - 2)
    if pixel_size_nm is None:
        return {"translate": (*frames, y, x)}
    return {
        "scale": (*frames, pixel_size_nm, pixel_size_nm),
        "translate": (*frames, y + pixel_size_nm / 2, x + pixel_size_nm / 2),
        "units": ("pixel",) * len(frames) + ("nm", "nm"),
    }


def _stack_layers(stack: Stack, name: str) -> list[LayerData]:
    layers = []
    for channel, part in stack.split_channels():
        first = part.picture()
        values = part.frames if part.shape[0] > 1 else np.asarray(part.frames[0])
        options = {
            "name": f"{name} {channel}".strip(),
            "contrast_limits": first.contrast_limits(),
            "axis_labels": ("frame", "y", "x")[-values.ndim :],
            "rgb": False,
            "multiscale": False,
            "metadata": {KEY: Held(part, values)},
        }
        layers.append((values, options | placement(part.pixel_size_nm, values.ndim), "image"))
    return layers


@functools.cache
def _colormap(name: str, fade: bool) -> Any:
    """A matplotlib colour map for napari; with `fade`, transparent where there is no signal."""
    from matplotlib import colormaps
    from napari.utils.colormaps import Colormap

    if name in ("gray", "viridis"):
        return name
    levels = np.linspace(0, 1, 64)
    colours = colormaps[name](levels)
    if fade:
        colours[:, 3] = np.clip(levels * 6, 0, 1)
    return Colormap(colours, name=f"{name} clear" if fade else name)


def _least_ring(columns: Mapping[str, np.ndarray]) -> float:
    """A size at which very precise points can still be seen, and neighbours told apart."""
    from scipy.spatial import cKDTree

    places = np.column_stack([columns["x_nm"], columns["y_nm"]])
    if len(places) < 2:
        return 50.0
    apart = np.quantile(cKDTree(places).query(places[:: len(places) // 500 + 1], 2)[0][:, 1], 0.5)
    return max(0.1, min(0.5 * float(apart), float(np.ptp(places, axis=0).max()) / 40))


def _column_colours(values: np.ndarray) -> Any:
    from matplotlib import colormaps

    if values.size == 0:
        return "white"
    if values.dtype.kind == "f":
        values = np.nan_to_num(values)
        return colormaps["viridis"]((values - values.min()) / (np.ptp(values) or 1.0))
    groups = values if values.dtype.kind == "i" else np.unique(values, return_inverse=True)[1] + 1
    colours = colormaps["tab20"](groups * 7 % _GROUP_COLOURS)
    colours[groups <= 0] = (0.4, 0.4, 0.4, 1.0)  # rows that belong to no group
    return colours
