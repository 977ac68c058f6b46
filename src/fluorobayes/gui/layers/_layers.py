"""Data and results as napari layers.

napari puts a pixel's centre at its index, so every calibrated image is shifted by half a pixel:
its outer corner is then at zero.
"""

import functools
from pathlib import PurePath
from typing import Any

import napari
import numpy as np

from fluorobayes.data import Data, Localizations, Map, Stack
from fluorobayes.figures import DENSITY_GAMMA, Density, data_map, posterior_map
from fluorobayes.gui.layers._frames import Frame
from fluorobayes.gui.layers._held import KEY, Held, LayerData
from fluorobayes.gui.layers._points import table_layer
from fluorobayes.gui.layers._scene import scene_of
from fluorobayes.inference import Result, Sample, Table

_UNDER_INPUT = 300
_CARRIER = "result"
# Legible on a black canvas and on a white one, and unlike any colour of a posterior.
_DATA_BLUE = (0.25, 0.55, 0.95)


def layers_from(item: Data | Result) -> list[LayerData]:
    """The layers that show a file's contents."""
    if isinstance(item, Result):
        return [part_layer(item, key, Frame()) for key in leading_parts(item, backdrop=True)]
    name = PurePath(item.source.name).stem or item.KIND
    if isinstance(item, Stack):
        return _stack_layers(item, name)
    density = Density.of_table(item) if isinstance(item, Localizations) else None
    picture = density.picture if density else item.picture()
    values, options, _ = _map_layer(picture, is_density=density is not None, is_data=True)
    options |= {"name": name, "metadata": {KEY: Held(item, values, picture, density=density)}}
    layers: list[LayerData] = [(values, options, "image")]
    if isinstance(item, Localizations) and item.z_nm is not None and np.ptp(item.z_nm) != 0:
        places = {axis: item.columns()[axis] for axis in ("x_nm", "y_nm", "z_nm")}
        size = 2.0 if item.sd_nm is None else float(np.median(np.nan_to_num(item.sd_nm))) or 2.0
        table = Table(places, f"{name} by depth", "z_nm", size, visible=False)
        layers.append(table_layer(table, Held(None, None, table), Frame()))
    return layers


def sample_layers(sample: Sample) -> list[LayerData]:
    """The layers of a sample, marked so that a dock picks them and their settings."""
    if (viewer := napari.current_viewer()) is not None:
        scene_of(viewer)  # napari's sample menu adds the layers itself, and opens no dock
    layers = []
    for slot, item in sample.inputs.items():
        for layer in layers_from(item):
            layer[1]["metadata"][KEY].slot = slot
            layer[1]["metadata"][KEY].settings = sample.settings
            layers.append(layer)
    return layers


def parts_of(result: Result) -> dict[str, Map | Table]:
    """All of a result that can be a layer, by a key of its own."""
    parts: dict[str, Map | Table] = {f"map {name}": m for name, m in result.maps.items()}
    return parts | {f"table {name}": t for name, t in result.tables.items() if t.is_points}


def leading_parts(result: Result, *, backdrop: bool = False) -> list[str]:
    """The keys of the parts that become layers unasked; the others are there on demand.

    The picture of the data is one only as a `backdrop`, where the input is not in the viewer. The
    table "points" always is, for the next analysis to take. A result with none gets an empty one.
    """
    data, parts = data_map(result), parts_of(result)
    keys = [key for key, part in parts.items() if backdrop and part is data]
    keys += [
        key
        for key, part in parts.items()
        if (part.visible or key == "table points") and getattr(part, "style", "") != "gray"
    ]
    return keys or [_CARRIER] * bool(result.estimates)


def part_layer(result: Result, key: str, frame: Frame) -> LayerData:
    """The layer of one part of a result, over the input whose frame is given."""
    part = parts_of(result).get(key)
    ours = Held(result, None, part, key=key, unit_nm=frame.unit_nm)
    if part is None:
        options: dict[str, Any] = {"name": f"{result.analysis} result", "metadata": {KEY: ours}}
        return np.empty((0, 2)), options | frame.placed(2), "points"
    if isinstance(part, Table):
        posterior = posterior_map(result)
        is_on_image = frame.from_pixels is not None  # where rings must show on bright spots
        gives_way = posterior is not None and (
            part.size_nm is not None or (Density.of_map(posterior) is not None and not is_on_image)
        )
        return table_layer(part, ours, frame, gives_way=gives_way)
    ours.density, is_data = Density.of_map(part, result), part.style == "gray"
    ours.shown, options, _ = _map_layer(part, is_density=bool(ours.density), is_data=is_data)
    if part.axes:  # under the input's picture, whose axes differ
        options["translate"] = (len(part.values) + _UNDER_INPUT, 0)
    else:
        options |= frame.placed(part.values.ndim, in_pixels=part.pixel_size_nm is None)
    return ours.shown, options | {"metadata": {KEY: ours}}, "image"


def _map_layer(picture: Map, *, is_density: bool, is_data: bool) -> LayerData:
    options: dict[str, Any] = {
        "name": picture.label,
        "colormap": _colormap(picture.colormap, picture.style == "heat"),
        "contrast_limits": picture.contrast_limits(),
        "rgb": False,
    }
    if is_density:
        options |= {"gamma": DENSITY_GAMMA, "interpolation2d": "linear"}
        options |= {"colormap": _data_colormap()} if is_data else {}
    if picture.axes:  # not a length, but one layer without units would warn about all the others
        upright = {"scale": (-1, 1), "translate": (len(picture.values) - 1, 0)}
        return picture.values, options | upright | {"units": ("nm", "nm")}, "image"
    options |= _placement(picture.pixel_size_nm, picture.values.ndim, picture.origin_nm)
    if picture.values.ndim == 3:  # a block is shown on each of its frames
        step = picture.frames_per_block
        options["scale"] = (step, *options.get("scale", (1, 1, 1))[1:])
        options["translate"] = (picture.first_frame + (step - 1) / 2, *options["translate"][1:])
    return picture.values, options, "image"


def _placement(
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
        layers.append((values, options | _placement(part.pixel_size_nm, values.ndim), "image"))
    return layers


@functools.cache
def _colormap(name: str, fade: bool) -> Any:
    """A matplotlib colour map for napari; with `fade`, transparent where there is no signal."""
    from matplotlib import colormaps
    from napari.utils.colormaps import Colormap

    if name in ("gray", "viridis"):
        return name
    levels = np.linspace(0, 1, 64)
    if not fade:
        return Colormap(colormaps[name](levels), name=name)
    colours = colormaps[name](0.3 + 0.62 * levels)  # its ends would be lost on one canvas each
    colours[:, 3] = np.clip(levels * 3, 0, 1)
    return Colormap(colours, name=f"{name} clear")


@functools.cache
def _data_colormap() -> Any:
    from napari.utils.colormaps import Colormap

    return Colormap([(*_DATA_BLUE, 0.0), (*_DATA_BLUE, 0.9)], name="blue clear")
