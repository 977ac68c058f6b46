"""The layers of one run, kept up to date."""

from typing import Any

import numpy as np

from fluorobayes.gui.layers._layers import KEY, LayerData, add_layers, result_layers
from fluorobayes.inference import Result

_SPECK = 0.15


class LiveLayers:
    """Adds a layer for each part of a result and then updates it; a removed one stays removed."""

    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self._last = Result()
        self._layers: dict[str, Any] = {}
        self._limits: dict[str, tuple[float, ...]] = {}
        self._waiting: dict[str, LayerData] = {}

    @property
    def behind(self) -> bool:
        """Whether `draw_next` has more to do."""
        return bool(self._waiting)

    def show(self, result: Result) -> None:
        """Take a new result, to be drawn by `draw_next`."""
        last, self._last = self._last, result
        if result.maps is last.maps and result.tables is last.tables and not result.final:
            return  # only the progress has changed
        layers = result_layers(result, backdrop=False)
        # Those that have waited longest go first, so that none starves.
        self._waiting = {key: layers[key] for key in (*self._waiting, *layers) if key in layers}
        if result.final:
            for key in [key for key in self._layers if key not in layers]:
                if (layer := self._layers.pop(key)) in self._viewer.layers:
                    self._viewer.layers.remove(layer)

    def draw_next(self) -> None:
        """Add or update one layer. Doing all at once would freeze the window."""
        if not self._waiting:
            return
        key = next(iter(self._waiting))
        values, options, kind = self._waiting.pop(key)
        layer = self._layers.get(key)
        if layer is None:
            self._add(key, (values, options, kind))
        elif layer in self._viewer.layers:
            ours, before = options["metadata"][KEY], layer.metadata[KEY]
            layer.metadata[KEY] = ours
            if ours.part is before.part:
                return
            if kind == "points":
                _update_points(layer, values, options)
            else:
                self._update_image(key, values, options)

    def _add(self, key: str, data: LayerData) -> None:
        selected = self._viewer.layers.selection.active
        (layer,) = add_layers(self._viewer, [data])
        if not layer.visible:  # the controls stay those of something that can be seen
            self._viewer.layers.selection.active = selected
        if data[2] == "image":
            self._limits[key] = tuple(layer.contrast_limits)
            layer.colorbar.visible = True
            if layer.metadata[KEY].part.axes:  # it lies beside the input, and so out of view
                self._viewer.reset_view()
            elif layer.visible:
                self._zoom_to(layer)
        self._layers[key] = layer

    def _zoom_to(self, layer: Any) -> None:
        """Go to the map of a region that would be a speck in the present view."""
        camera, (low, high) = self._viewer.scene.camera, layer.extent.world[:, -2:]
        view = np.array(self._viewer.canvas.size) / camera.zoom
        share = float(np.max((high - low + layer.scale[-2:]) / view))
        if share < _SPECK:
            camera.center, camera.zoom = tuple((low + high) / 2), camera.zoom * 0.7 / share

    def _update_image(self, key: str, values: np.ndarray, options: dict[str, Any]) -> None:
        layer = self._layers[key]
        for name in ("scale", "translate"):
            if name in options and not np.allclose(getattr(layer, name), options[name]):
                setattr(layer, name, options[name])
        layer.data = values
        low, high = options["contrast_limits"]
        old = self._limits[key]
        untouched = tuple(layer.contrast_limits) == old  # a contrast that the user set stays
        if untouched and not np.allclose(old, (low, high), rtol=0, atol=0.1 * (high - low)):
            layer.contrast_limits = (low, high)
            self._limits[key] = tuple(layer.contrast_limits)


def _update_points(layer: Any, values: np.ndarray, options: dict[str, Any]) -> None:
    with layer._block_refresh():
        layer.data = values
        layer.set_view_slice()  # or the points on view are those of the old data
        if len(values):
            for name in ("features", "size", "face_color", "border_color"):
                if name in options:
                    setattr(layer, name, options[name])
    layer.refresh()
