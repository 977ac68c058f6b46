"""What keeps our layers true to the view: sharp densities, legends, and points that stay."""

import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
from napari.layers import Points
from qtpy.QtCore import QObject, QTimer
from qtpy.QtWidgets import QWidget

from fluorobayes.data import InputError, Map
from fluorobayes.figures import Density, Scale, View, titled
from fluorobayes.gui.layers._frames import enlargement, from_part, nm_in, stretch_of, to_canvas
from fluorobayes.gui.layers._held import KEY, LayerData, held, result_of
from fluorobayes.gui.layers._legend import Legend
from fluorobayes.gui.layers._points import is_deep, restore
from fluorobayes.gui.layers._sharp import Tile, view_of
from fluorobayes.inference import Table

_TICK_MS = 40
_MOST_SCALES = 2
_KEPT = "These points are FluoroBayes's, and cannot be edited. To analyse a part, draw a region."


def add_layers(viewer: Any, layers: Sequence[LayerData]) -> list[Any]:
    """Add layers to a viewer."""
    added = [getattr(viewer, f"add_{kind}")(values, **options) for values, options, kind in layers]
    if any(
        min(o.get("scale", (0,))) > 0 and o.get("units", ("",))[-1] == "nm" for _, o, _ in layers
    ):
        viewer.canvas.overlays.scale_bar.visible = True
    scene_of(viewer)
    return added


def canvas_of(viewer: Any) -> QWidget:
    """The widget that shows the layers."""
    return getattr(viewer, "__wrapped__", viewer).window._qt_viewer.canvas.native


def scene_of(viewer: Any) -> "Scene":
    """The viewer's scene, which begins its work now if it has not yet."""
    return canvas_of(viewer).findChild(Scene) or Scene(getattr(viewer, "__wrapped__", viewer))


class Scene(QObject):
    """Mends what a change of the viewer has put out of date, at most 25 times a second."""

    def __init__(self, viewer: Any) -> None:
        super().__init__(canvas_of(viewer))
        self.viewer, self.legend = viewer, Legend(canvas_of(viewer))
        self._tiles: dict[Any, Tile] = {}
        self._drawn: dict[Any, tuple[Density, View | None]] = {}
        self._thread: threading.Thread | None = None
        self._rendered: list[tuple[Any, Map]] = []
        self._legend_state: Any = None
        self._depth_state: Any = None
        viewer.layers.events.removing.connect(self._claim_context)
        self._is_due = True
        for model in (viewer.layers, viewer.dims, viewer.canvas, viewer.scene.camera):
            model.events.connect(self._note_change)
        viewer.canvas.grid.events.connect(self._note_change)
        self._timer = QTimer(self, interval=_TICK_MS)
        self._timer.timeout.connect(self._tick)
        self._timer.start()

    @property
    def settled(self) -> bool:
        """Whether every density on the canvas is drawn for the present view."""
        return self._thread is None and not self._out_of_date()

    def picture_of(self, layer: Any) -> Map | None:
        """The rendering that the canvas shows for a density layer."""
        return self._tiles[layer].picture if layer in self._tiles else None

    def scales(self) -> list[Scale]:
        """The colour scales of what is on top. That of an input gives way to those of results."""
        shown = [layer for layer in self.viewer.layers if layer.visible and held(layer)]
        found: list[Scale] = []
        for layer in reversed([layer for layer in shown if result_of(layer)] or shown):
            ours = layer.metadata[KEY]
            if ours.scale is not None:
                found.append(ours.scale)
            elif isinstance(ours.part, Map) and (ours.density or ours.key):
                colours = layer.colormap.map(np.linspace(0, 1, 64) ** layer.gamma)
                values = (self.picture_of(layer) or ours.part).values
                limits = layer.contrast_limits
                found.append(Scale.of_values(titled(ours.part), colours, limits, values))
                if ours.part.style != "heat":  # it covers what lies under it
                    break
        return found[:_MOST_SCALES]

    def nm_per_unit(self) -> float | None:
        """The length of the camera's unit: as the result on top was analysed, or as napari says."""
        for layer in reversed(self.viewer.layers):
            if layer.visible and result_of(layer) and (inner := from_part(layer)) is not None:
                try:
                    return enlargement(layer) / stretch_of(to_canvas(self.viewer, layer) @ inner)
                except InputError:  # it has no one scale
                    return None
        return self._napari_s_unit()

    def screenshot(self, width: int) -> np.ndarray:
        """The canvas, `width` pixels wide and without its scale bar."""
        canvas = self.parent()
        factor = (width / canvas.devicePixelRatioF() + 0.01) / canvas.width()
        if self._thread is not None:
            self._thread.join()
        self._show_rendered()
        for layer, density, view in self._densities():
            if view is not None:
                if self._drawn.get(layer) != (density, view):
                    self._tile(layer).show(density.render(view))
                fine = View.of_box(*view.box, round(max(view[3:]) * min(factor, 4)))
                self._tile(layer).show(density.render(fine, view.pixel_nm), keep_contrast=True)
                self._drawn.pop(layer, None)
        bar, camera = self.viewer.canvas.overlays.scale_bar, self.viewer.scene.camera
        before = bar.visible, camera.zoom
        dots = [it for it in self.viewer.layers if it.visible and isinstance(it, Points)]
        limits = [layer.canvas_size_limits for layer in dots]
        self._timer.stop()
        try:  # a larger canvas at the same zoom would show more of the field
            bar.visible, camera.zoom = False, camera.zoom * factor
            for layer, (least, most) in zip(dots, limits, strict=True):
                layer.canvas_size_limits = least * factor, most * factor
            return np.array(self.viewer.screenshot(scale=factor, flash=False))
        finally:
            bar.visible, camera.zoom = before
            for layer, own in zip(dots, limits, strict=True):
                layer.canvas_size_limits = own
            self._timer.start()

    def _claim_context(self) -> None:
        """napari frees a removed layer in whichever OpenGL context is current, and then crashes."""
        self.parent().makeCurrent()

    def _napari_s_unit(self) -> float | None:
        units = self.viewer.layers.extent.units
        return nm_in(units[-1]) if units else None

    def _note_change(self) -> None:
        self._is_due = True

    def _tick(self) -> None:
        if self._thread is not None and not self._thread.is_alive():
            self._show_rendered()
        if not (self._is_due and self.parent().isVisible()):
            return
        self._is_due = False
        for layer in list(self._tiles):
            is_there = layer in self.viewer.layers
            if not is_there or layer.data is not layer.metadata[KEY].shown:
                self._drawn.pop(layer, None)
                self._tiles.pop(layer).picture = None
                if is_there:  # the user has put other data in it
                    layer.refresh()
        if self._thread is None:
            self._render(self._out_of_date())
        self._keep_points()
        self._follow_depth()
        self._follow_legend()

    def _densities(self) -> list[tuple[Any, Density, View | None]]:
        return [
            (layer, ours.density, view_of(self.viewer, layer))
            for layer in self.viewer.layers
            if layer.visible and (ours := held(layer)) and ours.density and layer.data is ours.shown
        ]

    def _out_of_date(self) -> list[tuple[Any, Density, View | None]]:
        return [entry for entry in self._densities() if self._drawn.get(entry[0]) != entry[1:]]

    def _tile(self, layer: Any) -> Tile:
        if layer not in self._tiles:
            self._tiles[layer] = Tile.of(layer)
        return self._tiles[layer]

    def _render(self, wanted: Sequence[tuple[Any, Density, View | None]]) -> None:
        jobs, rendered = [], self._rendered
        for layer, density, view in wanted:
            self._drawn[layer] = density, view
            if view is None:
                self._tile(layer).show(None)
            else:
                jobs.append((layer, density, view))

        def work() -> None:
            rendered.extend((layer, density.render(view)) for layer, density, view in jobs)

        if jobs:
            self._thread = threading.Thread(target=work, name="fluorobayes-renderer")
            self._thread.start()

    def _show_rendered(self) -> None:
        self._thread, self._is_due = None, True
        while self._rendered:
            layer, picture = self._rendered.pop(0)
            if layer in self.viewer.layers:
                self._tile(layer).show(picture)

    def _keep_points(self) -> None:
        """An edit of our points would change no analysis and no export, so none is allowed."""
        for layer in self.viewer.layers:
            if (ours := held(layer)) and isinstance(ours.part, Table):
                layer.editable = False
                if layer.visible and _is_edited(layer.data, ours.shown):
                    restore(layer)
                    self.viewer.status = _KEPT

    def _follow_depth(self) -> None:
        """A flat view shows all depths at once, and a 3D view the points of a table."""
        dims, layers = self.viewer.dims, self.viewer.layers
        deep = [layer for layer in layers if is_deep(held(layer))]
        # The axis of depth is that of a movie's frames too, which must not be averaged.
        is_free = bool(deep) and all(layer.ndim == 2 or layer in deep for layer in layers)
        reach = float(dims.range[0].stop - dims.range[0].start) + 1 if is_free else 0.0
        before, self._depth_state = self._depth_state or (0.0, 2), (reach, dims.ndisplay)
        if reach != before[0] and dims.ndim > 2:
            for side in ("margin_left", "margin_right"):
                margins = list(getattr(dims, side))
                margins[-3] = reach
                setattr(dims, side, margins)
        if dims.ndisplay != before[1]:
            for layer in deep:
                if layer.metadata[KEY].item is None:
                    layer.visible = dims.ndisplay == 3

    def _follow_legend(self) -> None:
        shown = [layer for layer in self.viewer.layers if layer.visible and held(layer)]
        looks = [
            (
                (layer.metadata[KEY].part, self.picture_of(layer)),
                [getattr(layer, name, None) for name in ("contrast_limits", "gamma")],
                id(getattr(layer, "colormap", None)),
            )
            for layer in shown
        ]
        own, napari_s = self.nm_per_unit(), self._napari_s_unit()
        is_needed = own is not None and not np.isclose(own, napari_s or 0, rtol=1e-3)
        per_pixel = own / self.viewer.scene.camera.zoom if own and is_needed else None
        state = looks, per_pixel, self.parent().height()
        if state != self._legend_state:
            self._legend_state = state
            self.legend.show_scales(self.scales(), per_pixel)
            if is_needed:
                self.viewer.canvas.overlays.scale_bar.visible = False


def _is_edited(values: np.ndarray, given: np.ndarray) -> bool:
    return len(values) != len(given) or not np.array_equal(values, given, equal_nan=True)
