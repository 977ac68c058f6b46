"""The analysis `kinetics`: traces, the choice of model, intervals, and checks, in that order."""

import re
from collections.abc import Generator, Iterator, Mapping
from dataclasses import replace

import numpy as np

from fluorobayes.data import BlinkTraces, InputError, Localizations, Stack, counted
from fluorobayes.inference import (
    Estimate,
    Result,
    map_threads,
    require,
    run_chains,
    showing,
    thread_count,
)
from fluorobayes.kinetics._settings import KineticsSettings
from fluorobayes.kinetics.model import models_to_arrays, moments, state_names
from fluorobayes.kinetics.rates import _checks, _report
from fluorobayes.kinetics.rates._fitting import (
    bootstrap_refit,
    choose,
    fit_model,
    other_bleaching,
    refit_bleaching,
)
from fluorobayes.kinetics.rates._from_stack import traces_from_stack
from fluorobayes.kinetics.rates._from_table import Found, traces_from_table
from fluorobayes.kinetics.rates._likelihood import Encoded
from fluorobayes.kinetics.rates._optimize import Fit, polish
from fluorobayes.kinetics.rates._sampler import WARMUP, RateSampler, quantities
from fluorobayes.tables import clean

_KEPT_MODELS = 1000
_FEWEST_TO_RESAMPLE = 10

Draws = Mapping[str, np.ndarray]


def run_kinetics(
    *,
    data: BlinkTraces | Localizations | Stack,
    points: Localizations | None = None,
    settings: KineticsSettings,
    seed: int,
) -> Iterator[Result]:
    """Learn the rates of a dye."""
    exposure_s = require(settings, "exposure_s")
    bleaching = _named_states(settings)
    result = Result(stage="Making traces")
    yield result
    found = yield from showing(result, _find_traces(data, points, settings))
    encoded = _encoded(found, settings, exposure_s)
    base = _report.data_result(found, exposure_s)
    yield base
    fit, rivals, fits = yield from _select(encoded, settings, bleaching, base, seed)
    result = _report.fit_result(base, fit, fits, seed)
    best = quantities(fit.space, fit.x)
    for chains in run_chains(
        RateSampler(fit, rivals),
        seed=seed,
        watch=[*fit.space.names, "threshold_fraction"],
        warmup=WARMUP,
        min_steps=WARMUP + 300,
        max_steps=settings.max_steps,
    ):
        draws = chains.draws()
        estimates = _report.estimates_from(best, draws, {})
        traces = {f"trace_{n}": chains.trace_plot(n, _checks.label(n)) for n in fit.space.names}
        result = replace(
            result,
            headline=_report.headline(fit, estimates),
            estimates=estimates,
            plots={**result.plots, **traces},
            draws={name: draws[name] for name in best},
            progress=0.25 + 0.55 * chains.progress,
            stage=chains.stage,
        )
        yield result
    sampled = np.column_stack([draws[f"x{k}"].ravel() for k in range(len(fit.x))])
    refits = yield from _bootstrap(fit, np.median(sampled, axis=0), settings, result, seed)
    result = _concluded(result, fit, fits, sampled, refits, seed)
    warnings = (*result.warnings, *chains.warnings)
    yield replace(result, warnings=warnings, converged=chains.converged, final=True, stage="")


def _named_states(settings: KineticsSettings) -> list[str] | None:
    """The states that are said to bleach, or None if that is left open."""
    text = (settings.bleach_from or "auto").strip().lower()
    if text in ("auto", "none"):
        return None if text == "auto" else []
    names = sorted(set(re.split(r"[\s,+]+", text)))
    known = state_names(3 if settings.dark_states == "auto" else int(settings.dark_states))[:-1]
    if not set(names) <= set(known):
        raise InputError(
            f"Bleaches from (--bleach-from) is '{text[:40]}'; give none, or one or more of "
            f"{', '.join(known)}."
        )
    return names


def _find_traces(
    data: BlinkTraces | Localizations | Stack,
    points: Localizations | None,
    settings: KineticsSettings,
) -> Generator[object, None, Found]:
    if isinstance(data, Stack):
        return (yield from traces_from_stack(data, points, settings))
    if points is not None:
        raise InputError("Molecules (--points) serve only with a stack; choose none.")
    if isinstance(data, Localizations):
        cleaned = yield from clean(data, frame_count=settings.frame_count, beads=settings.beads)
        return (yield from traces_from_table(cleaned, settings.radius_nm, settings.region))
    if settings.region is not None:
        raise InputError("On/off traces have no positions; choose no Region (--region).")
    return Found(data)


def _encoded(found: Found, settings: KineticsSettings, exposure_s: float) -> Encoded:
    traces = found.traces
    totals = traces.totals()
    if not totals.any():
        raise InputError(
            "No molecule is detected in any frame, so there is no blinking to learn from; check "
            "the detection threshold, and give traces that hold a 1."
        )
    if (totals == traces.frame_counts)[totals > 0].all():
        raise InputError(
            "Every molecule is detected in every frame, so there is no blinking to learn from; "
            "raise the detection threshold, or record for longer."
        )
    kept = settings.blank_traces == "kept" or (settings.blank_traces == "auto" and not totals.all())
    conditioned = found.by_detection or not kept
    return Encoded.of(traces, exposure_s, conditioned=conditioned, strays=found.by_detection)


def _select(
    data: Encoded, settings: KineticsSettings, bleaching: list[str] | None, base: Result, seed: int
) -> Generator[Result, None, tuple[Fit, list[Fit], list[Fit]]]:
    """The chosen fit, its rival maxima, and all the fits that were compared."""
    most = 3 if settings.dark_states == "auto" else int(settings.dark_states)
    result, smaller = base, None
    fits: list[Fit] = []
    rivals_of: dict[Fit, list[Fit]] = {}
    for size in range(1, most + 1):
        result = replace(result, stage=f"Fitting {counted(size, 'dark state')}")
        fit, rivals = yield from showing(result, fit_model(data, size, smaller))
        smaller, states = fit, state_names(size)
        if (size < most and settings.dark_states != "auto") or set(bleaching or ()) - set(states):
            continue
        if bleaching not in (None, ["on"]):
            chosen = tuple(i for i, name in enumerate(states) if name in (bleaching or ()))
            fit = yield from showing(result, refit_bleaching(fit, chosen))
            fit, rivals = (yield from showing(result, polish(fit))), []
        fits.append(fit)
        rivals_of[fit] = rivals
        result = _report.fit_result(base, choose(fits), fits, seed)
        result = replace(result, progress=0.2 * size / most)
        yield result
    fit = choose(fits)
    if not np.isfinite(fit.log_likelihood):
        raise InputError("No model of this kind can give these traces; allow more dark states.")
    if bleaching is None:
        # These are listed but never chosen. Bleaching from On can mimic each (see
        # `bleaching_moved`), and the upper limit of a rate that may be zero matters to a count.
        for others in [*((dark,) for dark in range(fit.space.dark_states)), ()]:
            fits.append((yield from showing(result, refit_bleaching(fit, others))))
    return fit, rivals_of[fit], fits


def _bootstrap(
    fit: Fit, typical: np.ndarray, settings: KineticsSettings, result: Result, seed: int
) -> Generator[Result, None, Draws]:
    data = fit.space.data
    count = settings.bootstrap if len(data.traces) >= _FEWEST_TO_RESAMPLE else 0
    generators = np.random.default_rng([seed, 1]).spawn(count)
    batch = thread_count() * max(1, 60_000 // (len(data.symbols) + 5000))
    rows = []
    for begin in range(0, count, batch):
        some = generators[begin : begin + batch]
        points = map_threads(lambda rng: bootstrap_refit(fit, typical, rng), some)
        rows += [quantities(fit.space, x) for x in points]
        yield replace(result, stage="Bootstrapping", progress=0.8 + 0.2 * begin / count)
    return {name: np.array([row[name] for row in rows]) for name in rows[0]} if rows else {}


def _concluded(
    result: Result, fit: Fit, fits: list[Fit], sampled: np.ndarray, refits: Draws, seed: int
) -> Result:
    """Add the final intervals, the checks, and what a count needs."""
    space, traces = fit.space, fit.space.data.traces
    models = [space.model(x) for x in sampled[:: (len(sampled) - 1) // _KEPT_MODELS + 1]]
    estimates = _report.estimates_from(quantities(space, fit.x), result.draws, refits)
    bleaching = other_bleaching(fit, fits)
    estimates = _report.with_any_bleaching(estimates, models, bleaching)
    rng = np.random.default_rng(seed)
    misfit = _checks.misfit(traces, _checks.predicted_traces(fit, rng), rng)
    means = moments([fit.model, *models], space.longest)[0]
    ends = np.quantile(means[1:], [0.025, 0.975]) / means[0]
    low, high = means[0] * ends ** np.sqrt(misfit.dispersion)
    allowance = "molecules that differ" if misfit.dispersion > 1 else ""
    estimates["localizations_per_molecule"] = Estimate(
        means[0],
        min(low, means[0]),
        max(high, means[0]),
        "",
        "Localizations per molecule",
        allowance,
    )
    arrays = models_to_arrays(fit.model, models)
    arrays["count_misfit"] = np.array([misfit.dispersion, misfit.bias])
    # Of all the localizations, those that are strays.
    share = space.stray_share(fit.x)
    arrays["stray_localizations"] = np.array([share * len(traces) / traces.totals().sum()])
    arrays["frame_count"] = np.array([float(space.longest)])
    warnings = [*result.warnings, *_checks.stray_warnings(fit), *misfit.warnings]
    warnings += _checks.selection_warnings(fit, fits) + _checks.bleaching_warnings(fit, bleaching)
    return replace(
        result,
        headline=_report.headline(fit, estimates),
        estimates=estimates,
        tables={**result.tables, "rates": _report.rate_table(fit, result.draws, refits)},
        arrays=arrays,
        warnings=warnings + _checks.identifiability_warnings(fit, estimates),
    )
