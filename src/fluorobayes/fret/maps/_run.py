"""The generator of `fret-map`."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fluorobayes.data import InputError, ThreeCube
from fluorobayes.fret._calibration import Calibration, G, K
from fluorobayes.fret._order import which_is_which
from fluorobayes.fret._settings import MapSettings
from fluorobayes.fret._totals import COUNT, Tiles, estimate, few_cells_note
from fluorobayes.fret.crowding import Cells, Evidence, crowding_per_count, weigh_cells
from fluorobayes.fret.maps._checks import check_amount, check_estimates, what_is_missing
from fluorobayes.fret.maps._course import mean_change
from fluorobayes.fret.maps._course_report import (
    course_plots,
    course_sentence,
    course_table,
    course_warnings,
)
from fluorobayes.fret.maps._pixel_maps import map_label
from fluorobayes.fret.maps._quantities import (
    estimate_tiles,
    interval_columns,
    intrinsic_draws,
    known_names,
)
from fluorobayes.fret.maps._survey import Survey
from fluorobayes.inference import Estimate, Map, Pacer, Plot, Result, Series, Table, note

_CELL_DRAWS = 400
_CELLS_A_YIELD = 25
_UNKNOWN = Estimate(math.nan, math.nan, math.nan)


def run_map(
    *, data: ThreeCube, calibration: Result, settings: MapSettings, seed: int
) -> Iterator[Result]:
    """Estimates of all fields together, maps of the first, and a row for each cell."""
    rng, pacer = np.random.default_rng(seed), Pacer()
    known = Calibration.from_result(calibration).with_factors(settings.g_factor, settings.k_factor)
    scale = _stated_scale(known, settings)
    survey = Survey(data.with_channels(settings.channels), known, settings, rng)
    for stage, done in survey.run():
        yield pacer.partial(stage, 0.8 * done, lambda: Result(maps=survey.maps))
    yield Result(maps=survey.maps, stage="Telling binding from crowding", progress=0.8)
    tiles = Tiles.join(survey.tiles)
    evidence = weigh_cells(Cells.join(survey.insides), known, settings.compartment, rng, scale)
    result = _report(survey, tiles, evidence, rng)
    named = which_is_which(data, settings.channels)
    warnings = [*result.warnings, *named, *few_cells_note([tiles])]
    result = replace(result, warnings=warnings, stage="Measuring each cell")
    changes = {(c.field, c.name): c.estimated_change() for c in survey.courses}
    rows = []
    for cell, (field, name) in enumerate(survey.names):
        if cell % _CELLS_A_YIELD == 0:
            yield replace(result, progress=0.85 + 0.15 * cell / len(survey.names))
        row = {
            "field": field,
            "cell": name,
            **_row(tiles.only(tiles.cells == cell + 1), known, evidence, rng),
        }
        if settings.change_after_frame is not None:
            row |= interval_columns(_change_name(known), changes.get((field, name), _UNKNOWN))
        rows.append(row)
    table = Table({column: np.array([row[column] for row in rows]) for column in rows[0]}, "cells")
    yield replace(
        result, tables={"cells": table, **result.tables}, converged=True, final=True, stage=""
    )


def _stated_scale(known: Calibration, settings: MapSettings) -> float | None:
    """The crowding for a count of acceptor emission, if a brightness was given."""
    if settings.donor_brightness is None:
        return None
    size_nm, radius_nm, k = settings.pixel_size_nm, settings.forster_radius_nm, known.factors[K]
    if settings.compartment != "membrane":
        raise InputError(
            "Donor brightness (--donor-brightness) tells no density in the cytosol, whose depth is "
            "unknown; leave it blank."
        )
    if not (size_nm and radius_nm and math.isfinite(k * known.factors[G])):
        raise InputError(
            "Donor brightness (--donor-brightness) also needs Förster radius "
            "(--forster-radius-nm), Pixel size (--pixel-size-nm) and a calibration with a "
            "standard; give those, or none."
        )
    return crowding_per_count(k, radius_nm, size_nm) / settings.donor_brightness


def _report(survey: Survey, tiles: Tiles, evidence: Evidence, rng: np.random.Generator) -> Result:
    """All but the table of cells."""
    known, settings = survey.known, survey.settings
    estimates, draws = estimate_tiles(tiles, known, rng, len(known.factor_draws))
    intrinsic, sentence = evidence.fit.intrinsic, evidence.sentence
    if survey.is_selection:
        intrinsic = intrinsic_draws(tiles, draws["donor_efficiency"], evidence)
        sentence = f"Of the whole image: {sentence[0].lower()}{sentence[1:]}"
    labelled = {
        "intrinsic_efficiency": (intrinsic, "Intrinsic efficiency"),
        "intrinsic_share": (evidence.shares, "Share of FRET beyond crowding"),
    }
    for name, (values, label) in labelled.items():
        estimates[name], draws[name] = _from_draws(values, label), values
    headline = _headline(estimates)
    if evidence.verdict == "bound" and math.isfinite(estimates["intrinsic_efficiency"].value):
        sentence += f" The intrinsic efficiency is {estimates['intrinsic_efficiency']}."
    warnings = [
        *check_estimates(estimates, tiles, known),
        *survey.warnings,
        *check_amount(estimates, tiles, known),
        *what_is_missing(estimates, known),
        *evidence.warnings,
    ]
    plots = {"against_acceptor": evidence.plot, "histogram": _histogram(survey.maps)}
    tables, headline = {}, f"{headline} {sentence}"
    if courses := survey.courses:
        main, after, change = known_names(known)[0], settings.change_after_frame, None
        if after is not None:
            change, draws[_change_name(known)] = mean_change(
                courses, f"Change after frame {after}", rng
            )
            estimates = {_change_name(known): change} | estimates
        headline = (
            f"{course_sentence(courses, main, after, change)} At the start: {_headline(estimates)}"
        )
        headline += f" {sentence}" * (evidence.verdict in ("bound", "crowded"))
        tables["time_course"] = course_table(courses)
        plots["against_acceptor"] = replace(evidence.plot, role="detail")
        plots = course_plots(courses, main, after) | plots
        warnings += course_warnings(courses, main, known, settings, change)
    elif settings.frames_per_block or settings.change_after_frame:
        text = (
            "There is no time course; that takes two blocks of frames, and a cell with both dyes."
        )
        warnings.append(note(text))
    return Result(
        headline=headline,
        estimates=estimates,
        maps=survey.maps | _beyond_crowding(survey, evidence),
        tables=tables,
        plots=plots,
        draws={name: values[None] for name, values in draws.items() if np.isfinite(values).all()},
        warnings=warnings,
    )


def _from_draws(draws: np.ndarray, label: str = "") -> Estimate:
    return estimate(float(np.median(draws)), draws, label)


def _change_name(known: Calibration) -> str:
    return f"{known_names(known)[0]}_change"


def _row(
    tiles: Tiles, known: Calibration, evidence: Evidence, rng: np.random.Generator
) -> dict[str, float]:
    found: dict[str, Estimate] = {}
    if len(tiles.sums):
        found, draws = estimate_tiles(tiles, known, rng, _CELL_DRAWS)
        intrinsic = intrinsic_draws(tiles, draws["donor_efficiency"], evidence)
        found["intrinsic_efficiency"] = _from_draws(intrinsic)
    row: dict[str, float] = {"pixels": int(tiles.total[COUNT])}
    for name in known_names(known) + ["intrinsic_efficiency"] * math.isfinite(known.factors[G]):
        row |= interval_columns(name, found.get(name, _UNKNOWN))
    return row


def _beyond_crowding(survey: Survey, evidence: Evidence) -> dict[str, Map]:
    """The efficiency that crowding leaves unexplained, if the cells have told how much that is."""
    shown = survey.maps.get("donor_efficiency")
    if shown is None or survey.levels is None or evidence.verdict not in ("bound", "crowded"):
        return {}
    efficiencies = _opening(shown)
    values = np.empty_like(efficiencies)
    for start in range(0, len(values), 64):
        rows = slice(start, start + 64)
        values[rows] = evidence.beyond_crowding(survey.levels[rows], efficiencies[rows])
    label = "efficiency beyond crowding"
    picture = Map(values, label, "", shown.pixel_size_nm, visible=False, limits=shown.limits)
    return {"intrinsic_efficiency": picture}


def _opening(picture: Map) -> np.ndarray:
    """The values of a still map, or the first block of a movie."""
    return picture.values if picture.values.ndim == 2 else picture.values[0]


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


def _histogram(maps: dict[str, Map]) -> Plot:
    shown: list[str] = [
        name for name in ("donor_efficiency", "acceptor_efficiency") if name in maps
    ]
    label = "efficiency" if shown else "normalised FRET"
    values = {}
    for name in shown or ["normalized_fret"]:
        image = _opening(maps[name])
        values[name] = image[np.isfinite(image)]
    low, high = np.quantile(
        np.concatenate([np.zeros(1, np.float32), *values.values()]), [0.005, 0.995]
    )
    edges = np.linspace(min(low, 0), max(high, 0.01) + 0.1 * (high - low), 61)
    middles = (edges[1:] + edges[:-1]) / 2
    curves = [Series(middles, np.histogram(v, edges)[0], map_label(n)) for n, v in values.items()]
    caption = "Noise widens a peak; two peaks mean two kinds of cell, or of place."
    return Plot("Pixels of the map", label, "pixels", curves, caption=caption)
