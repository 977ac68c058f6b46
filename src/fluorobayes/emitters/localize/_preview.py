"""The spots of single frames, to look at before a whole movie is fitted."""

from collections.abc import Generator

import numpy as np

from fluorobayes.data import Stack, frames_from_text
from fluorobayes.emitters._camera_maps import CameraMaps, camera_maps_for
from fluorobayes.emitters.localize._blocks import fit_block
from fluorobayes.emitters.localize._fitter import read_exposures
from fluorobayes.emitters.localize._rows import TABLE, crop_of
from fluorobayes.emitters.localize._settings import LocalizeSettings
from fluorobayes.emitters.localize._survey import Recipe, learn_recipe
from fluorobayes.inference import Table


class Preview:
    """Learns from a movie once, as a run would, and then fits any frame of it."""

    def __init__(
        self, stack: Stack, settings: LocalizeSettings, maps: Stack | CameraMaps | None
    ) -> None:
        self._stack, self._settings, self._maps = stack, settings, maps
        self._recipe: Recipe | None = None

    def spots(self, frame: int) -> Generator[object, None, Table]:
        """Those of a frame, counted from 1."""
        stack, settings = self._stack, self._settings
        if self._recipe is None:
            frames = frames_from_text(settings.frames, stack.shape[0])
            maps = camera_maps_for(stack, self._maps)
            self._recipe = yield from learn_recipe(stack, frames, settings, maps)
        crop, ceiling = crop_of(self._recipe), self._recipe.sensor.ceiling
        exposure = read_exposures(stack, range(frame - 1, frame), 1, crop, ceiling)
        rows = (yield from fit_block(self._recipe, crop, exposure)).rows
        columns = {name: rows[name] for name in TABLE} | {"frame": np.full(len(rows), frame)}
        size = 6 * self._recipe.model.psf.sigma * self._recipe.pixel_size_nm
        return Table(columns, "preview", "yellow", size, on_frames=True)
