"""What keeps our layers true to the view: sharp densities, legends, and points that stay."""

import weakref
from collections.abc import Sequence
from typing import Any

import numpy as np
from napari.layers import Points
from qtpy.QtCore import QObject, QTimer
from qtpy.QtWidgets import QWidget

from fluorobayes.data import InputError, Map
from fluorobayes.figures import Scale, titled
from fluorobayes.gui._docking import unwrapped
from fluorobayes.gui.layers._frames import enlargement, from_part, nm_in, stretch_of, to_canvas
from fluorobayes.gui.layers._held import KEY, LayerData, held, result_of
from fluorobayes.gui.layers._legend import Legend
from fluorobayes.gui.layers._points import Depth, keep_points
from fluorobayes.gui.layers._renderer import Renderer

_TICK_MS = 40
_MOST_SCALES = 2


def add_layers(viewer: Any, layers: Sequence[LayerData]) -> list[Any]:
    """Add layers to a viewer."""
    added = [getattr(viewer, f"add_{kind}")(values, **options) for values, options, kind in layers]
    scene_of(viewer)
    return added


def canvas_of(viewer: Any) -> QWidget:
    """The widget that shows the layers."""
    return unwrapped(viewer).window._qt_viewer.canvas.native


def scene_of(viewer: Any) -> "Scene":
    """The viewer's scene, which begins its work now if it has not yet."""
    return canvas_of(viewer).findChild(Scene) or Scene(unwrapped(viewer))


class Scene(QObject):
    """Mends what a change of the viewer has put out of date, at most 25 times a second."""

    def __init__(self, viewer: Any) -> None:
        super().__init__(canvas_of(viewer))
        self.viewer, self.legend = viewer, Legend(canvas_of(viewer))
        self._renderer, self._depth = Renderer(viewer), Depth()
        self._legend_state: Any = None
        self._seen: weakref.WeakSet[Any] = weakref.WeakSet()
        viewer.layers.events.removing.connect(self._claim_context)
        viewer.layers.events.inserted.connect(self._match_units)
        self._match_units()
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
        return self._renderer.settled

    def picture_of(self, layer: Any) -> Map | None:
        """The rendering that the canvas shows for a density layer."""
        return self._renderer.picture_of(layer)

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
        shown = [layer for layer in reversed(self.viewer.layers) if layer.visible]
        if shown and (ours := held(shown[0])) and ours.is_chart:
            return None
        for layer in shown:
            if result_of(layer) and (inner := from_part(layer)) is not None:
                try:
                    return enlargement(layer) / stretch_of(to_canvas(self.viewer, layer) @ inner)
                except InputError:  # it has no one scale
                    return None
        return self._napari_s_unit()

    def screenshot(self, width: int) -> np.ndarray:
        """The canvas, `width` pixels wide and without its scale bar."""
        canvas = self.parent()
        factor = (width / canvas.devicePixelRatioF() + 0.01) / canvas.width()
        self._renderer.draw_finer(factor)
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

    def _match_units(self) -> None:
        """An empty layer that carries a result takes the others' unit, or napari would warn."""
        layers = self.viewer.layers
        empty = [it for it in layers if (ours := held(it)) and ours.key and ours.part is None]
        others = [layer for layer in layers if layer not in empty]
        for layer in empty if others else ():
            layer.units = others[-1].units[-2:]

    def _napari_s_unit(self) -> float | None:
        units = self.viewer.layers.extent.units
        return nm_in(units[-1]) if units else None

    def _note_change(self) -> None:
        self._is_due = True

    def _tick(self) -> None:
        if self._renderer.is_ready:
            self._renderer.finish()
            self._is_due = True
        if self._is_due and self.parent().isVisible():
            self._is_due = False
            self._renderer.begin()
            keep_points(self.viewer)
            self._depth.follow(self.viewer)
            self._follow_scale_bar()
            self._follow_legend()

    def _follow_scale_bar(self) -> None:
        """A new picture in nanometres turns napari's scale bar on, and a chart turns it off."""
        for layer in self.viewer.layers:
            ours, is_new = held(layer), layer not in self._seen
            if is_new and ours and ours.shown is not None and nm_in(layer.units[-1]):
                self.viewer.canvas.overlays.scale_bar.visible = not ours.is_chart
        self._seen.update(self.viewer.layers)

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
        state = looks, per_pixel, self.parent().size()
        if state != self._legend_state:
            self._legend_state = state
            self.legend.show_scales(self.scales(), per_pixel)
            if is_needed:
                self.viewer.canvas.overlays.scale_bar.visible = False
