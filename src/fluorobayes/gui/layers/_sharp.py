"""Draw a density layer afresh for the view.

The layer keeps its picture of the whole field, so its extent, its transform and what it saves stay
as they are. Only the slice that napari hands to the canvas is exchanged, as it is for a tile of a
multiscale image. napari has no public way to do that, and this module alone knows the private one.
"""

import dataclasses
import weakref
from typing import Any

import numpy as np

from fluorobayes.data import Map
from fluorobayes.figures import View, density_top
from fluorobayes.gui.layers._frames import from_part, moved, stretch_of, to_canvas
from fluorobayes.gui.layers._held import KEY, result_of

# A turned layer needs more pixels than the canvas has, but never this many times more.
_MOST_ENLARGEMENT = 3


def view_of(viewer: Any, layer: Any) -> View | None:
    """What the canvas shows of a layer, in its nanometres; None unless that is its flat plane."""
    dims, camera, inner = viewer.dims, viewer.scene.camera, from_part(layer)
    if inner is None or set(dims.displayed) != {dims.ndim - 2, dims.ndim - 1}:
        return None
    if viewer.canvas.grid.enabled or dims.displayed[0] > dims.displayed[1]:
        return None
    back = np.linalg.inv(to_canvas(viewer, layer) @ inner)
    half = np.array(viewer.canvas.size) / camera.zoom / 2
    corners = moved(back, camera.center[-2:] + half * [(-1, -1), (-1, 1), (1, -1), (1, 1)])
    (y0, x0), (y1, x1) = corners.min(axis=0), corners.max(axis=0)
    across = round(max(x1 - x0, y1 - y0) * camera.zoom / stretch_of(back))
    most = _MOST_ENLARGEMENT * max(viewer.canvas.size)
    return View.of_box(x0, y0, x1, y1, int(np.clip(across, 1, most)))


class Tile:
    """The picture that stands in for a layer's own, and its contrast."""

    def __init__(self, layer: Any) -> None:
        self.picture: Map | None = None
        self._layer = weakref.ref(layer)
        self._automatic = float(layer.contrast_limits[1])
        state = layer._slicing_state
        self._take = weakref.WeakMethod(state._update_slice_response)
        state._update_slice_response = self._exchange
        layer._get_value = self._value

    @classmethod
    def of(cls, layer: Any) -> "Tile":
        """The layer's tile: the one that it has had, or a new one."""
        found = getattr(layer._get_value, "__self__", None)
        return found if isinstance(found, cls) else cls(layer)

    def show(self, picture: Map | None, *, keep_contrast: bool = False) -> None:
        """Show a rendering, or the layer's own data. The user's contrast stays, as a factor."""
        layer: Any = self._layer()
        self.picture = picture
        shown = picture or layer.metadata[KEY].part
        if not keep_contrast and (shown.values > 0).any():
            is_data = shown.style == "gray" or result_of(layer) is None
            automatic = density_top(shown, is_data=is_data)
            limits = np.array(layer.contrast_limits) * automatic / self._automatic
            self._automatic = automatic
            layer.contrast_limits = tuple(limits)
            layer.contrast_limits_range = (0, max(4 * automatic, limits[1]))
        layer.refresh(extent=False, highlight=False)

    def _exchange(self, response: Any) -> None:
        from napari.layers._scalar_field._slice import _ScalarFieldView
        from napari.utils.transforms import Affine

        picture, inner = self.picture, from_part(self._layer())
        if picture is not None and inner is not None and response.slice_input.ndisplay == 2:
            # napari takes half a pixel of the layer's own off, to reach the outer corner.
            corner = moved(inner, np.array(picture.origin_nm[::-1])) + 0.5
            scale = [stretch_of(inner) * (picture.pixel_size_nm or 1.0)] * 2
            is_turned = response.slice_input.displayed[0] > response.slice_input.displayed[1]
            image = _ScalarFieldView.from_view(picture.values.T if is_turned else picture.values)
            place = Affine(name="tile2data", scale=scale, translate=corner, ndim=2)
            response = dataclasses.replace(
                response, image=image, thumbnail=image, tile_to_data=place
            )
        self._take()(response)  # type: ignore[misc]

    def _value(self, position: Any) -> float | None:
        """The value under the mouse."""
        layer: Any = self._layer()
        values, at = layer.data, np.array(position[-2:], dtype=float) + 0.5
        if self.picture is not None and (inner := from_part(layer)) is not None:
            nm = moved(np.linalg.inv(inner), at - 0.5) - self.picture.origin_nm[::-1]
            if ((at_tile := nm / self.picture.pixel_size_nm) >= 0).all() and (
                at_tile < self.picture.values.shape
            ).all():
                values, at = self.picture.values, at_tile
        is_inside = (at >= 0).all() and (at < values.shape).all()
        return float(values[tuple(at.astype(int))]) if is_inside else None
