"""The analysis `count`: from a table and a dye's kinetics to molecules, regions and a heatmap."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from fluorobayes.data import InputError, Localizations
from fluorobayes.inference import (
    Estimate,
    Map,
    Plot,
    Result,
    Series,
    Table,
    caution,
    fault,
    format_number,
    relay,
    require,
)
from fluorobayes.kinetics._settings import CountSettings
from fluorobayes.kinetics.count._counting import Counter, Posterior
from fluorobayes.kinetics.model import Model, models_from_result, moments, time_course
from fluorobayes.tables import clean

_DRAWS = 1000
_MOST_CELLS = 2000
_ROWS_AT_ONCE = 100_000
# The share of the localizations that has come by some frame must be off by so many standard errors,
# and by this much. A bleaching rate that is off by a factor f moves it by up to 0.37·ln f, and the
# count by f: so these gaps stand for counts that are off by 15 % and by 50 %.
_TIME_ERRORS, _TIME_GAP, _GRAVE_TIME_GAP = 4.0, 0.05, 0.15
# The interval of a count from 1000 calibration molecules is about this wide on either side.
_NOTABLE_STRAYS = 0.05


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
    result = Result(
        headline=(
            f"There are {count}, behind {total} localizations in {frame_count} frames of "
            f"{best.exposure_s:g} s; a molecule gives {format_number(each.value)} on average."
        ),
        estimates={"count": count, "localizations_per_molecule": each},
        plots={"count": _posterior_plot(whole, count)},
        draws={"count": sampled.astype(float)},
        tables=cleaned.left_out,
        warnings=(
            *cleaned.warnings,
            *_calibration_warnings(kinetics, best, frame_count, counter, whole),
        ),
        progress=0.4,
        stage="Checking",
    )
    yield result
    if table.frame is not None and frame_count >= 10:
        plot, warnings = _time_check(table, weights, frame_count, best, draws, counter)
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
        modes, lows, highs = _summaries(counter.posteriors(totals))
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
    maps = _heatmaps(table, weights, counter, settings.cell_nm)
    yield replace(result, maps=maps, converged=True, final=True, stage="")


def _summaries(posteriors: Sequence[Posterior]) -> np.ndarray:
    return np.array([(posterior.mode, *posterior.interval()) for posterior in posteriors]).T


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


def _calibration_warnings(
    kinetics: Result, model: Model, frame_count: int, counter: Counter, whole: Posterior
) -> list[str]:
    warnings: list[str] = []
    measured_s = float(kinetics.arrays["model_exposure_s"][0])
    if abs(measured_s / model.exposure_s - 1) > 0.02:
        warnings.append(
            caution(
                f"The kinetics were measured at {measured_s:g} s and converted to "
                f"{model.exposure_s:g} s; calibrate at the exposure that you use.",
                "The conversion holds only if the laser power, and the On time that a detection "
                "needs, were the same.",
            )
        )
    if counter.dispersion > 1 or counter.bias > 0:
        warnings.append(
            caution(
                "The kinetics do not describe how often their own molecules were localized; use "
                "a cleaner calibration.",
                "The count's interval has been widened for that.",
            )
        )
    if "frame_count" in kinetics.arrays:
        known = round(float(kinetics.arrays["frame_count"][0]) * measured_s / model.exposure_s)
        early, late = time_course(model, np.array([min(known, frame_count), frame_count]))
        if late > 1.5 * early:
            warnings.append(
                caution(
                    f"{1 - early / late:.0%} of a molecule's localizations are extrapolated; "
                    "calibrate "
                    "for as long as you record.",
                    "This recording is much longer than the one that gave the kinetics.",
                )
            )
    if (strays := kinetics.arrays.get("stray_localizations", [0.0])[0]) > _NOTABLE_STRAYS:
        warnings.append(
            caution(
                f"{strays:.0%} of the calibration's localizations were strays; count only regions "
                "where the sample outshines them.",
                "Strays in this table are counted as if molecules had given them.",
            )
        )
    if not whole.possible:
        warnings.append(
            fault(
                "No whole number of molecules gives so many localizations; check that the "
                "kinetics are of the same dye and conditions."
            )
        )
    return warnings


def _time_check(
    table: Localizations,
    weights: np.ndarray,
    frame_count: int,
    best: Model,
    draws: Sequence[Model],
    counter: Counter,
) -> tuple[Plot, list[str]]:
    """Do the localizations thin out in time as the kinetics say? Another laser power shows here."""
    marks = np.unique(np.geomspace(1, frame_count, 60).round()).astype(int)
    expected = time_course(best, marks)
    expected /= expected[-1]
    observed = np.cumsum(np.bincount(np.searchsorted(marks, table.frames()), weights, len(marks)))
    observed = observed / observed[-1]
    some = draws[:: math.ceil(len(draws) / 100)]
    mean, variance = moments(some, frame_count)
    warnings: list[str] = []
    for level in (0.25, 0.5, 0.8):
        at = min(int(np.searchsorted(expected, level)), len(marks) - 2)
        early_mean, early = moments(some, marks[at])
        _, late = moments(some, frame_count - marks[at], marks[at])
        share = early_mean / mean
        scatter = (1 - share) * early + share * late - share * (1 - share) * variance
        noise = np.mean(np.maximum(scatter, 0) / mean) / weights.sum() + share.var()
        if abs(observed[at] - share.mean()) > max(
            _TIME_GAP, _TIME_ERRORS * math.sqrt(noise * counter.dispersion)
        ):
            weigh = fault if abs(observed[at] - share.mean()) > _GRAVE_TIME_GAP else caution
            warnings = [
                weigh(
                    "The dye blinked differently here; calibrate with the same laser power, buffer "
                    "and activation.",
                    f"{observed[at]:.0%} of the localizations come in the first {marks[at]} "
                    "frames, "
                    f"where the kinetics predict {share.mean():.0%}. The count may be far off.",
                )
            ]
            if weigh is fault:
                break
    seconds = marks * best.exposure_s
    series = [Series(seconds, observed, "observed", "points"), Series(seconds, expected, "model")]
    caption = "The localizations so far, against what the kinetics predict."
    axes = "time (s)", "share so far"
    plot = Plot("Localizations over time", *axes, series, log_x=True, role="fit", caption=caption)
    return plot, warnings


def _heatmaps(
    table: Localizations, weights: np.ndarray, counter: Counter, cell_nm: float | None
) -> dict[str, Map]:
    """The most probable count in each cell that has localizations, and its interval's ends."""
    xy, every = (table.x_nm, table.y_nm), len(table) // 100_000 + 1
    low, high = np.quantile([v[::every] for v in xy], [0.001, 0.999], axis=1)
    low = np.maximum([v.min() for v in xy], 2 * low - high - 1)
    high = np.minimum([v.max() for v in xy], 2 * high - low + 1)
    if cell_nm is None:
        across = np.clip(math.sqrt(weights.sum() / counter.mean / 5), 4, 200)
        wanted = max(float((high - low).max() / across), 100.0)
        power = 10.0 ** math.floor(math.log10(wanted))
        cell_nm = min(n * power for n in (1, 2, 5, 10) if n * power >= wanted)
    corner = np.floor(low / cell_nm)
    columns, rows = (np.floor(high / cell_nm) - corner + 1).astype(int)
    if max(columns, rows) > _MOST_CELLS:
        raise InputError(
            f"Heatmap cell (--cell-nm) of {cell_nm:g} nm makes {max(columns, rows)} cells across; "
            f"give at least {math.ceil(cell_nm * max(columns, rows) / _MOST_CELLS) + 1} nm."
        )
    totals, at_once = np.zeros((rows, columns)), max(_ROWS_AT_ONCE, rows * columns)
    for part in (slice(start, start + at_once) for start in range(0, len(table), at_once)):
        x, y = np.floor(np.array([v[part] for v in xy]) / cell_nm) - corner[:, None]
        inside = (x >= 0) & (x < columns) & (y >= 0) & (y < rows)
        cells = (y * columns + x)[inside].astype(np.int64)
        totals += np.bincount(cells, weights[part][inside], totals.size).reshape(totals.shape)
    knots = np.unique(totals[totals > 0])
    if len(knots) > 60:
        knots = np.unique(np.geomspace(knots[0], knots[-1], 60).round())
    summaries = _summaries(counter.posteriors(knots.astype(int).tolist()))
    origin = (float(corner[0] * cell_nm), float(corner[1] * cell_nm))
    top = max(1.0, float(np.interp(np.quantile(totals[totals > 0], 0.99), knots, summaries[0])))
    labels = {"count": "molecules", "count_low": "fewest (95 %)", "count_high": "most (95 %)"}
    return {
        name: Map(
            np.interp(totals, knots, values).round() * (totals > 0),
            label,
            f"per {cell_nm:g} nm cell",
            cell_nm,
            origin,
            "heat",
            visible=name == "count",
            limits=(0.0, top),
        )
        for (name, label), values in zip(labels.items(), summaries, strict=True)
    }
