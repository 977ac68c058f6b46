"""The analysis `count`: from a table and a dye's kinetics to molecules, regions and a heatmap."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fluorobayes.data import Localizations, counted
from fluorobayes.inference import (
    Estimate,
    Plot,
    Result,
    Series,
    Table,
    format_number,
    relay,
    require,
)
from fluorobayes.kinetics._settings import CountSettings
from fluorobayes.kinetics.count._checks import calibration_warnings, time_check
from fluorobayes.kinetics.count._counting import Counter, Posterior
from fluorobayes.kinetics.count._heatmaps import heatmaps
from fluorobayes.kinetics.model import models_from_result
from fluorobayes.tables import clean

_DRAWS = 1000


def run_count(
    *, data: Localizations, kinetics: Result, settings: CountSettings, seed: int
) -> Iterator[Result]:
    """Count the whole table or region first, then each shape, then the cells of a grid."""
    yield Result(stage="Counting")
    best, draws = models_from_result(kinetics, settings.exposure_s)
    draws = draws[:: math.ceil(len(draws) / _DRAWS)]
    if data.frame is None:
        require(settings, "frame_count")
    cleaning = clean(data, frame_count=settings.frame_count, beads=settings.beads, axes="")
    cleaned = yield from relay(cleaning, lambda stage: Result(stage=stage))
    table, frame_count = cleaned.within(settings.region).table, cleaned.frame_count
    dispersion, bias = kinetics.arrays.get("count_misfit", np.array([1.0, 0.0]))
    counter = Counter(draws, frame_count, float(dispersion), float(bias))
    yield Result(stage="Counting", progress=0.2)
    weights = np.ones(len(table)) if table.length is None else np.maximum(table.length, 1)
    total = int(weights.sum())
    (whole,) = counter.posteriors([total])
    allowance = "the misfit of the kinetics" if dispersion > 1 or bias > 0 else ""
    count = Estimate(whole.mode, *whole.interval(), "molecules", "Molecules", allowance)
    each = Estimate.from_draws(counter.means, "", "Localizations per molecule")
    sampled = np.random.default_rng(seed).choice(whole.counts, (1, _DRAWS), p=whole.mass())
    found = f"is {replace(count, unit='molecule')}" if count.value == 1 else f"are {count}"
    result = Result(
        headline=(
            f"There {found}, behind {counted(total, 'localization')} in "
            f"{counted(frame_count, 'frame')} of {best.exposure_s:g} s; a molecule gives "
            f"{format_number(each.value)} on average."
        ),
        estimates={"count": count, "localizations_per_molecule": each},
        plots={"count": _posterior_plot(whole, count)},
        draws={"count": sampled.astype(float)},
        tables=cleaned.left_out,
        warnings=(
            *cleaned.warnings,
            *calibration_warnings(kinetics, best, frame_count, counter, whole),
        ),
        progress=0.4,
        stage="Checking",
    )
    yield result
    if table.frame is not None and frame_count >= 10:
        plot, warnings = time_check(table, weights, frame_count, best, draws, counter)
        plots = {**result.plots, "time_course": plot}
        result = replace(result, plots=plots, warnings=(*result.warnings, *warnings))
        yield result
    if settings.region is not None:
        region = settings.region.in_unit("nm", data.pixel_size_nm)
        names, totals = [], []
        for name, part in region.parts():
            names.append(name)
            totals.append(int(weights[part.contains(table.x_nm, table.y_nm)].sum()))
            yield result
        modes, lows, highs = counter.summaries(totals)
        columns = {"region": names, "localizations": totals}
        columns |= {"count": modes, "low": lows, "high": highs}
        arrays = {name: np.array(values) for name, values in columns.items()}
        regions = Table(arrays, "molecules by region")
        result = replace(result, tables={"regions": regions, **result.tables})
        if len(names) > 1:
            bars = Series(1 + np.arange(len(names)), modes, "", "points", lows, highs)
            plot = Plot(
                "Molecules by region",
                "region",
                "molecules",
                [bars],
                role="answer",
                caption="The count in each region, with its 95 % interval.",
            )
            result = replace(result, plots={"regions": plot, **result.plots})
        yield result
    maps = heatmaps(table, weights, counter, settings.cell_nm)
    maps["localizations"] = replace(
        table.picture(), label="counted localizations", style="gray", visible=False
    )
    yield replace(result, maps=maps, converged=True, final=True, stage="")


def _posterior_plot(posterior: Posterior, count: Estimate) -> Plot:
    counts, probability = posterior.counts, posterior.probability
    shown = probability > 1e-3 * probability.max()
    inside = (counts >= count.low) & (counts <= count.high)
    if shown.sum() <= 120:
        series = [
            Series(counts[inside], probability[inside], "95 % interval", "bars"),
            Series(counts[shown & ~inside], probability[shown & ~inside], "", "points"),
        ]
    else:
        band = {"low": np.zeros(shown.sum()), "high": (probability * inside)[shown]}
        series = [Series(counts[shown], probability[shown], "", "line", **band)]
    return Plot(
        "Number of molecules",
        "molecules",
        "probability",
        series,
        role="answer",
        caption="How probable each count is; the filled part is the 95 % interval.",
    )
