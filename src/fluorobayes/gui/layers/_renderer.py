"""Draw the densities of a window for its view, off the window's thread."""

import threading
from typing import Any

from fluorobayes.data import Map
from fluorobayes.figures import Density, View
from fluorobayes.gui.layers._held import KEY, held
from fluorobayes.gui.layers._sharp import Tile, view_of

# Beyond this, finer pixels for an export cost memory and show no more.
_MOST_FINER = 4


class Renderer:
    """Keeps a tile for each density layer. `begin` starts the work, and `finish` shows it."""

    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self._tiles: dict[Any, Tile] = {}
        self._drawn: dict[Any, tuple[Density, View | None]] = {}
        self._thread: threading.Thread | None = None
        self._rendered: list[tuple[Any, Map]] = []

    @property
    def settled(self) -> bool:
        """Whether every density on the canvas is drawn for the present view."""
        return self._thread is None and not self._out_of_date()

    @property
    def is_ready(self) -> bool:
        """Whether there is work that `finish` can show without waiting."""
        return self._thread is not None and not self._thread.is_alive()

    def picture_of(self, layer: Any) -> Map | None:
        """The rendering that the canvas shows for a density layer."""
        return self._tiles[layer].picture if layer in self._tiles else None

    def begin(self) -> None:
        """Start on what is out of date, unless earlier work has not been shown."""
        self._forget()
        jobs, rendered = [], self._rendered
        for layer, density, view in self._out_of_date() if self._thread is None else ():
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

    def finish(self) -> None:
        """Wait for the work, and show it."""
        if self._thread is not None:
            self._thread.join()
        self._thread = None
        while self._rendered:
            layer, picture = self._rendered.pop(0)
            if layer in self._viewer.layers:
                self._tile(layer).show(picture)

    def draw_finer(self, factor: float) -> None:
        """Show the present view now, with the same blur and contrast in smaller pixels."""
        self.finish()
        self.begin()
        self.finish()
        for layer, density, view in self._densities():
            if view is not None:
                fine = View.of_box(*view.box, round(max(view[3:]) * min(factor, _MOST_FINER)))
                self._tile(layer).show(density.render(fine, view.pixel_nm), keep_contrast=True)
                del self._drawn[layer]

    def _forget(self) -> None:
        for layer in list(self._tiles):
            is_there = layer in self._viewer.layers
            if not is_there or layer.data is not layer.metadata[KEY].shown:
                self._drawn.pop(layer, None)
                self._tiles.pop(layer).picture = None
                if is_there:  # the user has put other data in it
                    layer.refresh()
        self._drawn = {it: drawn for it, drawn in self._drawn.items() if it in self._viewer.layers}

    def _densities(self) -> list[tuple[Any, Density, View | None]]:
        return [
            (layer, ours.density, view_of(self._viewer, layer))
            for layer in self._viewer.layers
            if layer.visible and (ours := held(layer)) and ours.density and layer.data is ours.shown
        ]

    def _out_of_date(self) -> list[tuple[Any, Density, View | None]]:
        return [entry for entry in self._densities() if self._drawn.get(entry[0]) != entry[1:]]

    def _tile(self, layer: Any) -> Tile:
        if layer not in self._tiles:
            self._tiles[layer] = Tile.of(layer)
        return self._tiles[layer]
