"""The generator of `fret-map`."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fluorobayes.data import InputError, Region, ThreeCube
from fluorobayes.fret._calibration import (
    Background,
    Calibration,
    G,
    K,
    check_specimen,
    choose_background,
    mixing,
    unmix,
)
from fluorobayes.fret._controls import SIGMA
from fluorobayes.fret._fields import (
    Field,
    background_from_text,
    darkest,
    foreground,
    read_fields,
    smooth,
)
from fluorobayes.fret._settings import MapSettings
from fluorobayes.fret._totals import COUNT, Tiles, estimate, find_cells
from fluorobayes.fret.maps._checks import check_estimates, check_field, check_order, what_is_missing
from fluorobayes.fret.maps._pixel_maps import LABELS, pixel_maps
from fluorobayes.inference import Estimate, Map, Plot, Result, Series, Table

_OVERLAP = 3
_CELL_DRAWS = 400
_CELLS_A_YIELD = 25


def run_map(
    *, data: ThreeCube, calibration: Result, settings: MapSettings, seed: int
) -> Iterator[Result]:
    """Estimates of all fields together, maps of the first, and a row for each cell."""
    rng, given = np.random.default_rng(seed), background_from_text(settings.background)
    known = Calibration.from_result(calibration).with_factors(settings.g_factor, settings.k_factor)
    parts: list[Tiles] = []
    names: list[tuple[int, str]] = []
    warnings: list[str] = []
    maps: dict[str, Map] = {}
    yield Result(stage="Reading the images")
    for number, field in enumerate(read_fields(data, settings.channels, settings.frames), 1):
        if number > 1 and settings.region is not None:
            raise InputError("Cells (--region) outlines one field; give the fields one at a time.")
        dark = darkest(field)
        background = choose_background(
            dark, Background(known.background, known.background_error), given
        )
        warnings += background.warnings
        warnings += check_specimen(field, known, background.level, data.pixel_size_nm)
        field = field.aligned(known.shifts_px)
        yield Result(maps=maps, stage="Finding the cells", progress=0.2)
        signal = field.images - background.level[:, None, None]
        blurred = smooth(signal, field.valid, SIGMA)
        variance = min(dark.variance.sum(), 4 * known.dark_variance.sum() / field.frames)
        bright = foreground(
            blurred.sum(axis=0), field.valid, variance, SIGMA, settings.threshold_percent
        )
        cells, cell_names = _cells(field, bright, settings.region, settings.pixel_size_nm)
        if not cells.any():
            warnings.append(f"Field {number} shows no signal and was left out.")
            continue
        warnings += check_field(field, signal, cells)
        own = np.tensordot(np.linalg.inv(mixing(known.factors)), blurred, 1)
        overlap = np.sqrt(np.maximum(own[0], 0) * np.maximum(own[2], 0))
        parts.append(Tiles.cut(np.concatenate([signal, overlap[None]]), cells, background.error))
        names += [(number, name) for name in cell_names[: cells.max()]]
        if not maps:
            yield Result(stage="Drawing the maps", progress=0.4)
            maps = pixel_maps(field, signal, own, cells > 0, known, settings)
        elif len(parts) == 2:
            warnings.append("The estimates pool all the fields; the maps show only the first.")
    if not parts:
        raise InputError(
            "There is no signal above the background; check the images, Background "
            "(--background), and that the calibration is from the same settings."
        )

    tiles = Tiles.join(parts)
    estimates, draws = _estimates(tiles, known, rng, len(known.factor_draws))
    doubts = check_estimates(estimates, tiles, known)
    warnings += check_order(estimates, tiles, known)
    result = Result(
        headline=("Do not trust this: see the warning. " if doubts else "") + _headline(estimates),
        estimates=estimates,
        maps=maps,
        plots=_plots(maps, tiles, known),
        draws={name: v.reshape(2, -1) for name, v in draws.items() if np.isfinite(v).all()},
        warnings=[*doubts, *warnings, *what_is_missing(estimates, known)],
        stage="Measuring each cell",
        progress=0.6,
    )
    rows = []
    for cell, (number, name) in enumerate(names, 1):
        if cell % _CELLS_A_YIELD == 1:
            yield replace(result, progress=0.6 + 0.4 * cell / len(names))
        own_tiles = tiles.only(tiles.cells == cell)
        rows.append(_row(number, name, own_tiles, known, rng))
    table = Table({column: np.array([row[column] for row in rows]) for column in rows[0]}, "cells")
    yield replace(result, tables={"cells": table}, converged=True, final=True, stage="")


def quantities(totals: np.ndarray, factors: np.ndarray) -> dict[str, np.ndarray]:
    """Each of `LABELS`, from rows of sums and rows of factors."""
    donor, sensitized, acceptor = unmix(totals, factors)
    transferred = sensitized / factors[..., G]
    with np.errstate(all="ignore"):
        return {
            "donor_efficiency": transferred / (donor + transferred),
            "acceptor_efficiency": transferred / (factors[..., K] * acceptor),
            "donor_acceptor_ratio": (donor + transferred) / (factors[..., K] * acceptor),
            "normalized_fret": sensitized / totals[..., _OVERLAP],
            "corrected_fret": sensitized / totals[..., COUNT],
        }


def _estimates(
    tiles: Tiles, known: Calibration, rng: np.random.Generator, count: int
) -> tuple[dict[str, Estimate], dict[str, np.ndarray]]:
    def judge(totals: np.ndarray) -> np.ndarray:
        donor, sensitized, acceptor = unmix(totals, known.factors)
        return np.asarray(sensitized / (np.abs(donor) + np.abs(acceptor)))

    totals, factors = tiles.draws(rng, judge, count, least_cells=3), known.factor_draws[:count]
    values, draws = quantities(tiles.total, known.factors), quantities(totals, factors)
    # A ratio to a dye that is absent is no number.
    emission = unmix(totals, factors)
    least = 0.01 * np.abs(np.median(emission, axis=1)).max()
    has_donor, _, has_acceptor = np.quantile(emission, 0.1, axis=1) > least
    unknown = {"normalized_fret"} if not (has_donor and has_acceptor) else set()
    unknown |= set() if has_donor else {"donor_efficiency"}
    unknown |= set() if has_acceptor else {"acceptor_efficiency", "donor_acceptor_ratio"}
    estimates = {}
    order = (
        list(LABELS) if math.isfinite(known.factors[G]) else [*list(LABELS)[3:], *list(LABELS)[:3]]
    )
    for name in order:
        if name in unknown:
            draws[name] = np.full(count, np.nan)
        unit = "counts" if name == "corrected_fret" else ""
        estimates[name] = estimate(float(values[name]), draws[name], LABELS[name], unit)
    return estimates, draws


def _row(
    field: int, name: str, tiles: Tiles, known: Calibration, rng: np.random.Generator
) -> dict[str, float | str]:
    row: dict[str, float | str] = {"field": field, "cell": name, "pixels": int(tiles.total[COUNT])}
    found = _estimates(tiles, known, rng, _CELL_DRAWS)[0] if len(tiles.sums) else {}
    for quantity in list(LABELS)[0 if math.isfinite(known.factors[G]) else 3 :]:
        e = found.get(quantity, Estimate(math.nan, math.nan, math.nan))
        row |= {quantity: e.value, f"{quantity}_low": e.low, f"{quantity}_high": e.high}
    return row


def _cells(
    field: Field, bright: np.ndarray, region: Region | None, pixel_size_nm: float | None
) -> tuple[np.ndarray, list[str]]:
    """An image of cell numbers and the cells' names: those drawn, or else the bright areas."""
    if region is None:
        cells = find_cells(bright)
        return cells, [f"area {n + 1}" for n in range(cells.max())]
    cells, names = np.zeros(field.valid.shape, np.int32), []
    for name, part in region.in_unit("px", pixel_size_nm).parts():
        x0, y0, x1, y1 = part.bounds()
        box = np.s_[max(0, int(y0)) : max(0, int(y1) + 1), max(0, int(x0)) : max(0, int(x1) + 1)]
        y, x = np.meshgrid(*map(np.arange, cells[box].shape), indexing="ij")
        names.append(name)
        cells[box][part.contains(x + box[1].start + 0.5, y + box[0].start + 0.5)] = len(names)
    cells[~field.valid] = 0
    if not cells.any():
        raise InputError(
            "Cells (--region) holds no unsaturated pixel of the image; draw it over the cells."
        )
    return cells, names


def _headline(estimates: dict[str, Estimate]) -> str:
    sides = [
        f"{estimates[f'{dye}_efficiency']} on the {dye} side"
        for dye in ("donor", "acceptor")
        if math.isfinite(estimates[f"{dye}_efficiency"].value)
    ]
    if sides:
        return f"FRET efficiency is {' and '.join(sides)}."
    if math.isfinite(estimates["normalized_fret"].value):
        return f"Normalised FRET is {estimates['normalized_fret']}."
    return f"Corrected FRET is {estimates['corrected_fret']}."


def _plots(maps: dict[str, Map], tiles: Tiles, known: Calibration) -> dict[str, Plot]:
    shown: list[str] = [
        name for name in ("donor_efficiency", "acceptor_efficiency") if name in maps
    ]
    shown = shown or ["normalized_fret"]
    label = "efficiency" if "donor_efficiency" in shown else "normalised FRET"
    values = {name: maps[name].values[np.isfinite(maps[name].values)] for name in shown}
    pooled = np.concatenate([[0.0], *values.values()])
    low, high = np.quantile(pooled, [0.005, 0.995])
    edges = np.linspace(min(low, 0), max(high, 0.01) + 0.1 * (high - low), 61)
    middles = (edges[1:] + edges[:-1]) / 2
    curves = [Series(middles, np.histogram(v, edges)[0], LABELS[n]) for n, v in values.items()]
    # Slivers of tiles at the cells' edges would be mostly noise.
    large = tiles.sums[tiles.sums[:, COUNT] >= 0.2 * np.quantile(tiles.sums[:, COUNT], 0.9)]
    acceptor = unmix(large, known.factors)[2] / large[:, COUNT]
    read = quantities(large, known.factors)[shown[0]]
    kept = np.isfinite(read) & (np.abs(read) < 10 * max(abs(high), 0.1))
    points = [Series(acceptor[kept], read[kept], "parts of cells", "points")]
    return {
        "histogram": Plot("Pixels of the map", label, "pixels", curves),
        "against_acceptor": Plot(
            "FRET against acceptor level", "AA (counts)", LABELS[shown[0]].lower(), points
        ),
    }
