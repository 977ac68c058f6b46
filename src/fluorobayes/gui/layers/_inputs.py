"""Layers, ours or another reader's, as the inputs of an analysis."""

import contextlib
import dataclasses
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Points

from fluorobayes import io
from fluorobayes.data import (
    InputError,
    Localizations,
    Region,
    Source,
    Stack,
    ellipse_outline,
    frames_from_text,
)
from fluorobayes.figures import is_lines
from fluorobayes.gui.layers._frames import (
    Frame,
    enlargement,
    in_nm,
    moved,
    nm_in,
    to_world,
    unit_length_nm,
)
from fluorobayes.gui.layers._held import held
from fluorobayes.inference import Input, Result, Table, caution, note

_NAPARIS_OPACITY, _FAINT = 0.7, 0.15


def suits(layer: Any, slot: Input) -> bool:
    """Whether the layer can be offered for the input. Nothing is read."""
    ours = held(layer)
    if ours is None:
        if isinstance(layer, Image):
            return Stack in slot.kinds or bool(slot.parts)
        return isinstance(layer, Points) and Localizations in slot.kinds
    if ours.item is None:
        return False
    if isinstance(ours.part, Table) and Localizations in slot.kinds and not is_lines(ours.part):
        return True
    if isinstance(ours.item, Result) and not ours.item.final:
        return False
    return slot.accepts(ours.item) or (bool(slot.parts) and isinstance(ours.item, Stack))


def item_from(layer: Any, slot: Input) -> Any:
    """The data or result that a layer stands for, at the scale that it is shown with."""
    ours = held(layer)
    try:
        if ours is None or (isinstance(ours.item, Stack) and layer.data is not ours.shown):
            return _stack_from(layer) if isinstance(layer, Image) else _localizations_from(layer)
        item = ours.item
        if isinstance(ours.part, Table) and not slot.accepts(item):
            notes = (
                () if item.final else (caution(f"'{layer.name}' comes from an unfinished run."),)
            )
            source = Source(layer.name)
            item = Localizations.from_columns(ours.part.columns, source=source, notes=notes)
        if isinstance(item, Localizations):
            return _enlarged(item, enlargement(layer))
        if isinstance(item, Stack) and (size := unit_length_nm(layer)):
            is_same = np.isclose(size, item.pixel_size_nm or 0, rtol=1e-9)
            return item if is_same else dataclasses.replace(item, pixel_size_nm=size)
        return item
    except InputError as error:
        raise error.naming(layer.name) from None


def _enlarged(table: Localizations, factor: float) -> Localizations:
    if np.isclose(factor, 1, rtol=1e-6):
        return table
    changes: dict[str, Any] = {
        name: values * factor
        for name, values in table.columns().items()
        if name in ("x_nm", "y_nm", "sd_nm")
    }
    said = note(f"The layer is scaled by {factor:.4g}, and its positions were analysed so.")
    size = table.pixel_size_nm and table.pixel_size_nm * factor
    return dataclasses.replace(table, **changes, pixel_size_nm=size, notes=(*table.notes, said))


def show_frames(viewer: Any, layer: Any, frames: str | None) -> None:
    """Move the slider to the first analysed frame, or the result may lie over other ones."""
    if isinstance(layer, Image) and layer.ndim == 3:
        with contextlib.suppress(InputError):  # the analysis says what is wrong with them
            first = frames_from_text(frames, layer.data.shape[0]).start
            viewer.dims.set_point(viewer.dims.ndim - 3, layer.data_to_world((first, 0, 0))[0])


def see_through(region: Any) -> None:
    """Fade a region that still has napari's own opacity, whose fill would wash out the result."""
    if region.opacity == _NAPARIS_OPACITY:
        region.opacity = _FAINT


def region_from(layer: Any, frame: Frame) -> Region:
    """A Shapes or Labels layer as a region of an input: in its pixels, or else in its nm."""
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

    own, inputs = nm_in(layer.units[-1]), 1.0 if frame.unit is None else nm_in(frame.unit)
    factor = own / inputs if own and inputs else 1.0
    is_pixels = frame.from_pixels is not None
    back = np.linalg.inv(frame.from_nm if frame.from_pixels is None else frame.from_pixels)
    matrix = back @ np.diag([factor, factor, 1]) @ to_world(layer)
    polygons = {
        name: [moved(matrix, ring)[:, ::-1] + 0.5 * is_pixels for ring in shape]
        for name, shape in rings.items()
    }
    return Region.from_polygons(polygons, "px" if is_pixels else "nm")


def _outline(corners: np.ndarray, kind: str) -> np.ndarray:
    return ellipse_outline(corners) if kind == "ellipse" else corners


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
    stack = Stack(values, unit_length_nm(layer), source=Source(layer.name))
    if isinstance(stored, Stack) and stored.shape == stack.shape:
        pixel_size_nm = stack.pixel_size_nm or stored.pixel_size_nm
        return dataclasses.replace(stored, frames=stack.frames, pixel_size_nm=pixel_size_nm)
    return stack


def _localizations_from(layer: Any) -> Localizations:
    if nm_in(layer.units[-1]) is None:
        raise InputError(
            "The points are in pixels of unknown size; give the layer a scale and a unit."
        )
    y, x = in_nm(layer, np.asarray(layer.data)[:, -2:]).T
    features = {name: layer.features[name].to_numpy() for name in layer.features}
    return Localizations.from_columns(features | {"x_nm": x, "y_nm": y}, source=Source(layer.name))
