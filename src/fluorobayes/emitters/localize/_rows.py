"""Fitted spots as the rows of a table, in nanometres and photons."""

import numpy as np

from fluorobayes.emitters._frames import mask_of
from fluorobayes.emitters._sensor import WHOLE, Crop
from fluorobayes.emitters.localize._priors import SHARPEST
from fluorobayes.emitters.localize._survey import Recipe
from fluorobayes.emitters.localize.frame import model as m

TABLE = (
    *("x_nm", "y_nm", "sd_nm", "probability", "frame", "photons"),
    *("background_photons", "sigma_x_nm", "sigma_y_nm"),
)
ROW = np.dtype(
    [(name, np.int32 if name == "frame" else np.float32) for name in TABLE]
    + [("hidden", np.float16), ("has_neighbour", bool), ("is_clipped", bool)]
)
"""The table's columns, the chance that the spot is two, and what the checks ask of it."""

_MARGIN_CELLS = 2  # fitted around a region, so that its spots have their neighbours


def crop_of(recipe: Recipe) -> Crop:
    """The pixels to fit: all, or those around the region."""
    if (region := recipe.settings.region) is None:
        return WHOLE
    inside = mask_of(region, recipe.sensor.usable.shape, recipe.pixel_size_nm)
    cell = m.cell_of(recipe.model.psf)
    down, across = (np.flatnonzero(inside.any(axis=axis)) // cell for axis in (1, 0))
    rows, columns = (
        slice(max(0, int(c[0]) - _MARGIN_CELLS) * cell, (int(c[-1]) + 1 + _MARGIN_CELLS) * cell)
        for c in (down, across)
    )
    return rows, columns


def corner_of(crop: Crop) -> tuple[int, int]:
    """The crop's outer corner in pixels, (x, y)."""
    return crop[1].start or 0, crop[0].start or 0


def rows_of(recipe: Recipe, crop: Crop, spots: np.ndarray) -> np.ndarray:
    """The spots that lie in the image and the region, as `ROW`s."""
    sensor, settings, pixel = recipe.sensor, recipe.settings, recipe.pixel_size_nm
    x, y = (spots[:, [m.X, m.Y]] + corner_of(crop)).T
    height, width = sensor.usable.shape
    keep = (x >= 0) & (x < width) & (y >= 0) & (y < height) & (spots[:, m.W] > SHARPEST)
    if settings.region is not None:
        keep &= settings.region.in_unit("nm", pixel).contains(x * pixel, y * pixel)
    spots, rows = spots[keep], np.empty(int(keep.sum()), ROW)
    rows["x_nm"], rows["y_nm"] = x[keep] * pixel, y[keep] * pixel
    variance = (spots[:, m.SD_X] ** 2 + spots[:, m.SD_Y] ** 2) / 2 + spots[:, m.SHAKEN]
    rows["sd_nm"] = pixel * np.sqrt(variance)
    rows["probability"] = np.round(1 / (1 + np.exp(-spots[:, m.LOG_ODDS])), 3)
    rows["frame"], rows["hidden"] = spots[:, m.FRAME], spots[:, m.HIDDEN]
    rows["photons"] = np.exp(spots[:, m.U]) * sensor.slope / recipe.gain
    dark = sensor.dark if settings.offset is None else settings.offset
    counts = spots[:, m.BACKGROUND] * sensor.slope + (sensor.zero - dark) * recipe.size
    rows["background_photons"] = np.maximum(counts / recipe.gain, 0)
    for name, sign in (("sigma_x_nm", 1), ("sigma_y_nm", -1)):
        stretch = np.clip(spots[:, m.OWN_W] + sign * spots[:, m.OWN_E], -1, 1.5)
        rows[name] = recipe.model.psf.sigma * pixel * np.exp(stretch)
    rows["has_neighbour"] = spots[:, m.NEAREST] < m.LINK * recipe.model.psf.sigma
    rows["is_clipped"] = spots[:, m.CLIPPED] > 0
    return rows
