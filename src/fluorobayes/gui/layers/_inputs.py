"""Layers, ours or another reader's, as the inputs of an analysis."""

import contextlib
import dataclasses
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Points, Shapes

from fluorobayes import io
from fluorobayes.data import InputError, Localizations, Region, Source, Stack, frames_from_text
from fluorobayes.gui.layers._layers import held, placement
from fluorobayes.inference import Input, Result, Table


def suits(layer: Any, slot: Input) -> bool:
    """Whether the layer can be offered for the input. Nothing is read."""
    ours = held(layer)
    if ours is None:
        if isinstance(layer, Image):
            return Stack in slot.kinds or bool(slot.parts)
        return isinstance(layer, Points) and Localizations in slot.kinds
    if isinstance(ours.part, Table) and Localizations in slot.kinds:
        return True
    if isinstance(ours.item, Result) and not ours.item.final:
        return False
    return slot.accepts(ours.item) or (bool(slot.parts) and isinstance(ours.item, Stack))


def item_from(layer: Any, slot: Input) -> Any:
    """The data or result that a layer stands for."""
    ours = held(layer)
    if ours is not None and isinstance(ours.part, Table) and not slot.accepts(ours.item):
        notes = () if ours.item.final else (f"'{layer.name}' comes from an unfinished run.",)
        return Localizations.from_columns(ours.part.columns, source=Source(layer.name), notes=notes)
    if ours is not None and not (isinstance(ours.item, Stack) and layer.data is not ours.shown):
        return ours.item
    try:
        return _stack_from(layer) if isinstance(layer, Image) else _localizations_from(layer)
    except InputError as error:
        raise error.naming(layer.name) from None


def nm_per_unit(layer: Any) -> float | None:
    """The length of the layer's world unit, or None if it is in pixels."""
    unit = layer.units[-1]
    return float((1 * unit).to("nm").magnitude) if unit.is_compatible_with("nm") else None


def calibrate(viewer: Any, layer: Any, pixel_size_nm: float) -> None:
    """Put an image in nanometres, with all that is drawn over it, so that results lie on it."""
    placed = placement(pixel_size_nm, layer.ndim)
    scale, translate = np.array(layer.scale[-2:]), np.array(layer.translate[-2:])
    if nm_per_unit(layer) == 1 and np.allclose(
        [*scale, *translate], [*placed["scale"][-2:], *placed["translate"][-2:]]
    ):
        return
    factor = pixel_size_nm / scale
    unit = layer.units[-1]
    for other in viewer.layers:
        drawn = isinstance(other, Shapes | Points | Labels) and held(other) is None
        sibling = isinstance(other, Image) and nm_per_unit(other) is None
        sibling = sibling and other.data.shape[-2:] == layer.data.shape[-2:]
        if other is layer or ((drawn or sibling) and other.units[-1] == unit):
            shift = (np.array(other.translate[-2:]) - translate) * factor + pixel_size_nm / 2
            other.scale = (*other.scale[:-2], *(np.array(other.scale[-2:]) * factor))
            other.translate = (*other.translate[:-2], *shift)
            other.units = (*other.units[:-2], "nm", "nm")
    viewer.canvas.overlays.scale_bar.visible = True
    viewer.reset_view()


def show_frames(viewer: Any, layer: Any, frames: str | None) -> None:
    """Move the slider to frames that are analysed, or the result would lie over other ones."""
    if frames and layer.ndim == 3:
        with contextlib.suppress(InputError):  # the analysis says what is wrong with them
            first = frames_from_text(frames, layer.data.shape[0]).start
            viewer.dims.set_point(viewer.dims.ndim - 3, layer.data_to_world((first, 0, 0))[0])


def region_from(layer: Any, image: Any = None) -> Region:
    """A Shapes or Labels layer as a region: in the pixels of the `image` layer, or else in nm."""
    if isinstance(layer, Labels):
        labels = np.asarray(layer.data)
        flat = Region.from_labels(labels.reshape(-1, *labels.shape[-2:]).max(axis=0))
        rings = {name: [np.array(r)[:, ::-1] - 0.5 for r in shape] for name, shape in flat.shapes}
    else:
        rings = {
            f"shape {number}": [_outline(np.asarray(corners)[:, -2:], kind)]
            for number, (corners, kind) in enumerate(
                zip(layer.data, layer.shape_type, strict=True), 1
            )
            if kind in ("rectangle", "polygon", "ellipse")
        }

    def moved(ring: np.ndarray) -> np.ndarray:
        world = _to_world(layer, ring)
        if image is None:
            return world[:, ::-1] * (nm_per_unit(layer) or 1.0)
        if (own := nm_per_unit(layer)) and (images := nm_per_unit(image)):
            world = world * own / images
        origin, *axes = _to_world(image, np.array([[0.0, 0.0], [1, 0], [0, 1]]))
        return (world - origin) @ np.linalg.inv(np.array(axes) - origin)[:, ::-1] + 0.5

    polygons = {name: [moved(ring) for ring in shape] for name, shape in rings.items()}
    return Region.from_polygons(polygons, "nm" if image is None else "px")


def _outline(corners: np.ndarray, kind: str) -> np.ndarray:
    if kind != "ellipse":
        return corners
    angle = np.linspace(0, 2 * np.pi, 96, endpoint=False)[:, None]
    one, other = (corners[1] - corners[0]) / 2, (corners[3] - corners[0]) / 2
    return corners.mean(axis=0) + np.cos(angle) * one + np.sin(angle) * other


def _to_world(layer: Any, points: np.ndarray) -> np.ndarray:
    """Rows of (y, x) from a layer's own coordinates to the viewer's."""
    lead = (0.0,) * (layer.ndim - 2)
    corners = ((0, 0), (1, 0), (0, 1))
    origin, *axes = (np.array(layer.data_to_world((*lead, *c)))[-2:] for c in corners)
    return origin + points @ (np.array(axes) - origin)


def _stack_from(layer: Any) -> Stack:
    """The layer's pixels, with the calibration of its file where the layer has lost that."""
    if layer.rgb:
        raise InputError(
            "This is an RGB colour picture, not camera counts; export the raw greyscale data."
        )
    values = layer.data[0] if layer.multiscale else layer.data
    stored = None
    if layer.source.path and Path(layer.source.path).suffix.lower() in io.SUFFIXES:
        with contextlib.suppress(InputError):
            stored = io.read_file(Path(layer.source.path), kinds=["image"])
    if isinstance(stored, Stack) and (values.ndim > 3 or stored.frames is None):
        return stored
    unit = nm_per_unit(layer)
    stack = Stack(values, unit and unit * float(layer.scale[-1]), source=Source(layer.name))
    if isinstance(stored, Stack) and stored.shape == stack.shape:
        pixel_size_nm = stack.pixel_size_nm or stored.pixel_size_nm
        return dataclasses.replace(stored, frames=stack.frames, pixel_size_nm=pixel_size_nm)
    return stack


def _localizations_from(layer: Any) -> Localizations:
    unit = nm_per_unit(layer)
    if unit is None:
        raise InputError("The points are in pixels of unknown size; give the pixel size first.")
    y, x = (_to_world(layer, np.asarray(layer.data)[:, -2:]) * unit).T
    features = {name: layer.features[name].to_numpy() for name in layer.features}
    return Localizations.from_columns(features | {"x_nm": x, "y_nm": y}, source=Source(layer.name))
