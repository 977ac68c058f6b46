"""From the rows of the finished blocks to a `Result`."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import stats

from fluorobayes.data import counted, noun_for
from fluorobayes.emitters._psf import gaussian_psf
from fluorobayes.emitters._sensor import Crop
from fluorobayes.emitters.localize._blocks import Block
from fluorobayes.emitters.localize._checks import table_warnings
from fluorobayes.emitters.localize._rows import ROW, TABLE, corner_of
from fluorobayes.emitters.localize._survey import Recipe
from fluorobayes.inference import Estimate, Map, Plot, Result, Series, Table

_IMAGE_PIXELS, _FINEST_NM = 1024, 5.0
_DRAWS = 1000
_MOST_POINTS = 300  # of a curve over the frames
_SAMPLED = 100_000  # rows that stand for all in a histogram
# Two spots of one frame that lie closer than this many PSF widths pass for one about half the time.
_UNRESOLVED, _NEIGHBOURLY = 0.7, 4.0


@dataclass
class Gathered:
    """What the finished blocks have given, which is also what a checkpoint keeps."""

    blocks: int = 0
    rows: np.ndarray = field(default_factory=lambda: np.empty(0, ROW))
    count: int = 0  # of the rows that are in use
    floors: list[np.ndarray] = field(default_factory=list)
    image: np.ndarray = field(default_factory=lambda: np.zeros(()))

    def add(self, block: Block, first_label: int, blocks: int) -> None:
        """Take the next of so many blocks. Rows in use never change, so views stay true."""
        self.blocks, end = self.blocks + 1, self.count + len(block.rows)
        if end > len(self.rows):
            foreseen = int(1.1 * end * blocks / self.blocks)
            rows = np.zeros(min(max(foreseen, end + end // 4), 8 * end), ROW)
            rows[: self.count], self.rows = self.rows[: self.count], rows
        self.rows[self.count : end] = block.rows
        self.rows["frame"][self.count : end] += first_label
        self.count, self.image = end, self.image + block.image
        self.floors.append(block.floors)


def result_of(
    recipe: Recipe,
    crop: Crop,
    gathered: Gathered,
    first_label: int,
    exposure_s: float | None,
    seed: int,
    final: bool,
) -> Result:
    """All that has been found so far, in exposures that count from `first_label`."""
    rows, floors = gathered.rows[: gathered.count], np.concatenate(gathered.floors)
    labels, pixel = first_label + np.arange(len(floors)), recipe.pixel_size_nm
    some, noun = rows[:: len(rows) // _SAMPLED + 1], "frame" if recipe.size == 1 else "block"
    draws = _camera_draws(recipe, np.random.default_rng(seed))
    estimates = {
        "count": _count(recipe, rows, some),
        "gain": Estimate.from_draws(draws["gain"], "counts/photon", "Gain"),
        "offset": Estimate.from_draws(draws["offset"], "counts", "Offset"),
    }
    headline = f"{replace(estimates['count'], unit=noun_for(len(rows), 'localization'))}"
    headline += f" in {counted(len(floors), noun)}"
    if len(rows):
        headline += f", typically placed to {np.median(some['sd_nm']):.2g} nm"
    origin = corner_of(crop)[0] * pixel, corner_of(crop)[1] * pixel
    mean = gathered.image / max(np.isfinite(floors).sum(), 1)
    image = Map(mean, "mean image", "counts", pixel, origin, "gray")
    columns = {name: rows[name] for name in TABLE}
    return Result(
        headline=headline + ".",
        estimates=estimates,
        maps={"image": image, "positions": _density(rows, image)},
        tables={"points": Table(columns, "localizations", on_frames=recipe.size == 1)},
        plots=_plots(recipe, rows, some, labels, noun),
        draws=draws,
        arrays={"recording": np.array([labels[-1], (exposure_s or np.nan) * recipe.size, pixel])},
        warnings=table_warnings(recipe, rows, labels, floors) if final else (),
        converged=final,
        final=final,
    )


def _camera_draws(recipe: Recipe, rng: np.random.Generator) -> dict[str, np.ndarray]:
    settings, sensor = recipe.settings, recipe.sensor
    slopes, zeros = sensor.camera.draw(rng, _DRAWS)
    offset = sensor.dark if settings.offset is None else settings.offset
    is_known = settings.offset is not None or sensor.dark != sensor.zero
    gains = np.full(_DRAWS, settings.gain) if settings.gain else slopes / settings.excess_noise
    return {"gain": gains[None], "offset": (np.full(_DRAWS, offset) if is_known else zeros)[None]}


def _count(recipe: Recipe, rows: np.ndarray, some: np.ndarray) -> Estimate:
    """The rows; fewer by those that may be noise, and more by those that may be two.

    Spots on the image's edge may lie on either side of it.
    """
    scale = len(rows) / max(len(some), 1)
    false = scale * float(np.sum(1 - some["probability"], dtype=float))
    hidden = scale * float(np.sum(some["hidden"], dtype=float))
    height, width = np.multiply(recipe.sensor.usable.shape, recipe.pixel_size_nm)
    inside = np.min(
        [some["x_nm"], width - some["x_nm"], some["y_nm"], height - some["y_nm"]], axis=0
    )
    edge = scale * float(np.sum(stats.norm.sf(inside / some["sd_nm"]))) + 1e-9
    # Spots lie at random at this scale, so how many have a neighbour says how many have a twin.
    alone = 1 - np.sum(some["has_neighbour"]) / (len(some) + 1)
    twins = -len(rows) * math.log(alone) * (_UNRESOLVED / _NEIGHBOURLY) ** 2 / 2
    fewer, more = stats.poisson.ppf(0.975, [false + edge, hidden + twins + edge])
    allowance = "spots too close together to tell apart" if twins >= 1 else ""
    return Estimate(len(rows), len(rows) - fewer, len(rows) + more, "", "Localizations", allowance)


def _density(rows: np.ndarray, image: Map) -> Map:
    """The super-resolution image. The viewer and the figures sharpen it from the table."""
    pixel = image.pixel_size_nm or 1.0
    zoom = max(1, min(_IMAGE_PIXELS // max(image.values.shape), math.ceil(pixel / _FINEST_NM)))
    (height, width), size = np.multiply(image.values.shape, zoom), pixel / zoom
    counts = np.zeros(height * width, np.float32)
    for start in range(0, len(rows), 2**20):
        part = rows[start : start + 2**20]
        x, y = (
            (part["x_nm"] - image.origin_nm[0]) / size,
            (part["y_nm"] - image.origin_nm[1]) / size,
        )
        index = y.astype(int).clip(0, height - 1) * width + x.astype(int).clip(0, width - 1)
        counts += np.bincount(index, minlength=counts.size)
    density = counts.reshape(height, width) / (size / 1000) ** 2
    return Map(
        density, "super-resolution image", "localizations/µm²", size, image.origin_nm, "heat"
    )


def _plots(
    recipe: Recipe, rows: np.ndarray, some: np.ndarray, labels: np.ndarray, noun: str
) -> dict[str, Plot]:
    step = math.ceil(len(labels) / _MOST_POINTS)
    edges = np.append(labels[::step], labels[-1] + 1)
    counts = np.diff(np.searchsorted(rows["frame"], edges.astype(np.int32))) / np.diff(edges)
    curve = Series((edges[:-1] + edges[1:] - 1) / 2, counts, kind="line" if step > 1 else "points")
    caption = "A fall shows bleaching, and a peak a time when many dyes were on."
    plots = {"count": Plot(f"Spots in each {noun}", noun, "spots", [curve], caption=caption)}
    if len(rows) == 0:
        return plots
    caption = "How far each localization is likely to be from its dye, along one axis."
    plots["precision"] = _histogram(some["sd_nm"], "Precision", "nm", caption, "answer")
    caption = "Dyes that were on for part of a frame give the low end."
    plots["photons"] = _histogram(some["photons"], "Brightness", "photons", caption, "detail")
    psf, pixel = recipe.model.psf, recipe.pixel_size_nm
    radii = np.linspace(0, psf.reach, 80)
    learnt, plain = (p.shares(radii, 0 * radii)[0] for p in (psf, gaussian_psf(psf.sigma)))
    plots["psf"] = Plot(
        "Shape of a spot",
        "distance from its centre (nm)",
        "light against the centre",
        [
            Series(radii * pixel, learnt / learnt[0], "learnt"),
            Series(radii * pixel, plain / plain[0], "Gaussian", "dashed"),
        ],
        role="fit",
        caption=f"The core has a standard deviation of {psf.sigma * pixel:.0f} nm.",
    )
    return plots


def _histogram(values: np.ndarray, title: str, unit: str, caption: str, role: Any) -> Plot:
    counts, edges = np.histogram(values, 40, (0, 1.2 * float(np.quantile(values, 0.98))))
    bars = Series((edges[1:] + edges[:-1]) / 2, counts / len(values), kind="bars")
    label = f"{title.lower()} ({unit})"
    return Plot(title, label, "share of spots", [bars], role=role, caption=caption)
