"""The layers of one run, kept up to date."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from fluorobayes.gui.layers._frames import Frame, moved, to_canvas
from fluorobayes.gui.layers._held import KEY, held, result_of
from fluorobayes.gui.layers._layers import leading_parts, part_layer, parts_of
from fluorobayes.gui.layers._points import update_marks
from fluorobayes.gui.layers._scene import add_layers
from fluorobayes.inference import Result

_SPECK = 0.15
# Updating a layer holds the GIL, and so the run. A pause so many times as long follows.
_REST_FACTOR, _LONGEST_REST_S = 15, 5.0


class LiveLayers:
    """Adds a layer for each leading part of a result and then updates it.

    A removed layer stays removed, and the other parts have none, until they are asked for.
    """

    def __init__(self, viewer: Any, frame: Frame | None = None) -> None:
        self._viewer, self._frame = viewer, frame or Frame()
        self._result = Result()
        self._layers: dict[str, Any] = {}
        self._given: dict[str, dict[str, Any]] = {}
        self._asked: set[str] = set()
        self._waiting: list[str] = []
        self._rested_at = 0.0

    @property
    def behind(self) -> bool:
        """Whether `draw_next` has more to do."""
        return bool(self._waiting)

    @property
    def is_rested(self) -> bool:
        """Whether a run that is going on has had its share of time since the last update."""
        return time.monotonic() >= self._rested_at

    @property
    def layers(self) -> dict[str, Any]:
        """Those that are in the viewer, by their part's key."""
        return {key: layer for key, layer in self._layers.items() if layer in self._viewer.layers}

    def adopt(self, result: Result) -> None:
        """Take on the layers that a file's result came with."""
        self._result = result
        for layer in self._viewer.layers:
            if (ours := held(layer)) and ours.item is result:
                self._layers.setdefault(ours.key, layer)

    def show(self, result: Result) -> None:
        """Take a new result, to be drawn by `draw_next`."""
        last, self._result = self._result, result
        if result.maps is last.maps and result.tables is last.tables and not result.final:
            return  # only the progress has changed
        keys = [*leading_parts(result), *(key for key in parts_of(result) if key in self._asked)]
        # Those that have waited longest go first, so that none starves.
        self._waiting = [key for key in dict.fromkeys([*self._waiting, *keys]) if key in keys]
        if result.final:
            for key in [key for key in self._layers if key not in keys]:
                self._drop(key)

    def draw_next(self) -> None:
        """Add or update one layer. Doing all at once would freeze the window."""
        if not self._waiting:
            return
        key, start = self._waiting.pop(0), time.monotonic()
        is_update = key in self._layers
        self._draw(key)
        if is_update:
            end = time.monotonic()
            self._rested_at = end + min(_REST_FACTOR * (end - start), _LONGEST_REST_S)

    def reveal(self, key: str, visible: bool = True) -> Any:
        """Show or hide one part, making its layer if it has none."""
        if key not in self.layers and visible:
            self._asked.add(key)
            self._layers.pop(key, None)
            self._draw(key)
        if (layer := self.layers.get(key)) is not None:
            layer.visible = visible
        return layer

    def bring_back(self) -> None:
        """Show again what `put_away` hid."""
        for layer in self.layers.values():
            if (ours := layer.metadata[KEY]).is_put_away:
                layer.visible, ours.is_put_away = True, False

    def remove(self) -> None:
        """Take all of them out of the viewer."""
        for key in list(self._layers):
            self._drop(key)

    def _drop(self, key: str) -> None:
        if (layer := self._layers.pop(key)) in self._viewer.layers:
            self._viewer.layers.remove(layer)

    def _draw(self, key: str) -> None:
        layer = self._layers.get(key)
        if layer is not None and layer not in self._viewer.layers:
            return
        if layer is not None and layer.metadata[KEY].part is parts_of(self._result).get(key):
            layer.metadata[KEY].item = self._result
            return
        values, options, kind = part_layer(self._result, key, self._frame)
        if layer is not None and layer.ndim != (
            values.ndim if kind == "image" else values.shape[-1]
        ):
            self._drop(key)
            layer = None
        if layer is None:
            self._add(key, values, options, kind)
            return
        options["metadata"][KEY].is_put_away = layer.metadata[KEY].is_put_away
        layer.metadata[KEY], given = options["metadata"][KEY], self._given[key]
        for name in ("name", "visible"):  # what the user made of them stays while they do
            if name in options and options[name] != given[name]:
                given[name] = options[name]
                setattr(layer, name, options[name])
        if kind == "image":
            _update_image(layer, values, options, given)
        else:
            update_marks(layer, values, options)

    def _add(self, key: str, values: Any, options: dict[str, Any], kind: str) -> None:
        selected = self._viewer.layers.selection.active
        (layer,) = add_layers(self._viewer, [(values, options, kind)])
        self._layers[key], self._given[key] = layer, dict(options, metadata=None, features=None)
        if not layer.visible or len(values) == 0:  # the controls stay those of what can be seen
            self._viewer.layers.selection.active = selected
        if kind != "image":
            return
        self._given[key]["contrast_limits"] = tuple(layer.contrast_limits)
        if layer.metadata[KEY].is_chart:  # it lies beside the input, and so out of view
            self._viewer.reset_view()
        elif key not in self._asked:
            self._zoom_to(layer)

    def _zoom_to(self, layer: Any) -> None:
        """Go to the map of a region that would be a speck in the present view."""
        rows, columns = layer.data.shape[-2:]
        corners = np.array([(0, 0), (rows, 0), (0, columns), (rows, columns)]) - 0.5
        corners = moved(to_canvas(self._viewer, layer), corners)
        camera = self._viewer.scene.camera
        share = float(np.max(np.ptp(corners, axis=0) * camera.zoom / self._viewer.canvas.size))
        if share < _SPECK:
            camera.center, camera.zoom = tuple(corners.mean(axis=0)), camera.zoom * 0.7 / share


def put_away(layers: Sequence[Any]) -> None:
    """Hide those of the layers that show results, until their run is chosen again."""
    for layer in layers:
        if layer.visible and result_of(layer) is not None:
            layer.visible, layer.metadata[KEY].is_put_away = False, True


def _update_image(
    layer: Any, values: np.ndarray, options: dict[str, Any], given: dict[str, Any]
) -> None:
    for name in ("scale", "translate"):
        if name in options and not np.allclose(getattr(layer, name), options[name]):
            setattr(layer, name, options[name])
    layer.data = values
    (low, high), old = options["contrast_limits"], given["contrast_limits"]
    # A contrast that the user set stays, and that of a density follows the view.
    untouched = tuple(layer.contrast_limits) == old and layer.metadata[KEY].density is None
    if untouched and not np.allclose(old, (low, high), rtol=0, atol=0.1 * (high - low)):
        layer.contrast_limits = (low, high)
        given["contrast_limits"] = tuple(layer.contrast_limits)
