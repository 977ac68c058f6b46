"""From a fit and its draws to a `Result`."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from fluorobayes.data import noun_for
from fluorobayes.inference import Estimate, Result, Table, format_number
from fluorobayes.kinetics.model import Model, state_names
from fluorobayes.kinetics.rates._checks import label, predicted_traces
from fluorobayes.kinetics.rates._dwell import dwell_fit
from fluorobayes.kinetics.rates._fitting import bleaching_moved
from fluorobayes.kinetics.rates._from_table import Found
from fluorobayes.kinetics.rates._optimize import Fit
from fluorobayes.kinetics.rates._plots import comparison_plots, raster_plot, state_diagram
from fluorobayes.kinetics.rates._sampler import quantities

# The width of an interval from 200 refits is itself uncertain by about a tenth.
_CLEARLY_WIDER = 1.25
# An end that moves by this share of the width changes the coverage by about a point.
_SLIGHT_SHIFT = 0.05
_LABELS = {
    "threshold_fraction": "Threshold (share of a frame)",
    "false_positive": "False positives per frame",
    "stray_share": "Share of stray traces",
    "localizations_per_molecule": "Localizations per molecule",
}


def data_result(found: Found, exposure_s: float) -> Result:
    """The traces, before anything is fitted."""
    traces, tables = found.traces, dict(found.left_out)
    if found.positions_nm is not None:
        x, y = found.positions_nm.T
        columns = {"molecule": 1 + np.arange(len(x)), "x_nm": x, "y_nm": y}
        columns["detections"] = traces.totals()
        tables["molecules"] = Table(columns, "traced molecules", size_nm=150.0)
        bursts = {"molecule": 1 + traces.molecule, "first_frame": traces.first + found.skipped}
        bursts["frames"] = traces.length
        tables["bursts"] = Table(bursts, "bursts")
    plots = {"raster": raster_plot(traces, exposure_s)}
    return Result(tables=tables, plots=plots, warnings=found.warnings, stage="Fitting")


def fit_result(base: Result, fit: Fit, fits: Sequence[Fit], seed: int) -> Result:
    """The best fit so far, as yet without intervals."""
    data = fit.space.data
    predicted = predicted_traces(fit, np.random.default_rng(seed))
    plots = {"states": state_diagram(fit.model)}
    plots |= comparison_plots(data.traces, predicted, data.exposure_s)
    estimates = {
        name: _estimate(name, value, math.nan, math.nan)
        for name, value in quantities(fit.space, fit.x).items()
    }
    return replace(
        base,
        headline=f"The best model so far has {_dark_states(fit)}.",
        estimates=estimates,
        plots=plots | {"raster": base.plots["raster"]},
        tables={**base.tables, "models": model_table(fit, fits)},
    )


def model_table(fit: Fit, fits: Sequence[Fit]) -> Table:
    """Every model that was fitted, with its BIC less that of the chosen one."""
    states = [
        ", ".join(state_names(other.space.dark_states)[i] for i in other.space.bleaching)
        for other in fits
    ]
    columns = {
        "dark_states": [other.space.dark_states for other in fits],
        "bleach_from": [text or "none" for text in states],
        "bic_difference": [round(other.bic - fit.bic, 1) + 0.0 for other in fits],
        "log_likelihood": [round(other.log_likelihood, 2) for other in fits],
        "parameters": [len(other.space) for other in fits],
        "chosen": ["yes" if other is fit else "" for other in fits],
    }
    return Table({name: np.array(values) for name, values in columns.items()}, "models")


def estimates_from(
    best: Mapping[str, float], draws: Mapping[str, np.ndarray], refits: Mapping[str, np.ndarray]
) -> dict[str, Estimate]:
    """The maximum likelihood values, with posterior intervals.

    Where the bootstrap's interval is clearly wider, as when molecules differ, that is taken too.
    """
    estimates = {}
    for name, value in best.items():
        low, high = np.quantile(draws[name], [0.025, 0.975])
        allowance = ""
        if name in refits:
            least, most = np.quantile(refits[name], [0.025, 0.975])
            if most - least > _CLEARLY_WIDER * (high - low):
                low, high = min(low, least), max(high, most)
                allowance = "the spread between molecules (bootstrap)"
        low, high = min(low, value), max(high, value)
        # No draw is ever exactly zero, though the data may well allow it.
        at_zero = low < (0.08 if name == "threshold_fraction" else 0.004) * high
        if at_zero and (name.endswith("bleached") or "_to_" not in name):
            low = 0.0
        estimates[name] = replace(_estimate(name, value, low, high), allowance=allowance)
    return estimates


def with_any_bleaching(
    estimates: Mapping[str, Estimate], models: Sequence[Model], states: Sequence[int]
) -> dict[str, Estimate]:
    """The estimates, with the switching rates' intervals over every state that may bleach.

    The posterior draws `models` bleach from On. Each has an exact equivalent that bleaches from
    any of the dark `states`, so the posterior over all of these is their even mixture.
    """
    found = dict(estimates)
    own = [model.rates() for model in models]
    mixed = own + [bleaching_moved(model, state).rates() for state in states for model in models]
    for name in own[0]:
        if name.endswith("bleached"):
            continue
        before, after = (
            np.quantile([rates[name] for rates in some], [0.025, 0.975]) for some in (own, mixed)
        )
        if np.abs(after - before).max() > _SLIGHT_SHIFT * np.ptp(before):
            rate = found[name]
            reasons = filter(None, (rate.allowance, "the unknown state that bleaches"))
            low, high = np.array([rate.low, rate.high]) * after / before
            low, high = min(low, rate.value), max(high, rate.value)
            found[name] = replace(rate, low=low, high=high, allowance=", ".join(reasons))
    return found


def headline(fit: Fit, estimates: Mapping[str, Estimate]) -> str:
    """The model and its main rates in two sentences."""
    which = "" if fit.space.dark_states == 1 else " from the first"
    count = len(fit.space.data.traces)
    strays = round(count * fit.space.stray_share(fit.x))
    source = f"these {count} traces" if count > 1 else "this trace"
    if strays > 0.02 * count:
        source = f"about {count - strays} of {source} (the rest are taken for strays)"
    text = (
        f"With {_dark_states(fit)}, the dye of {source} goes dark "
        f"at {estimates['on_to_dark0']} and returns{which} at {estimates['dark0_to_on']}."
    )
    parts = []
    for name in fit.space.names:
        if name.endswith("bleached"):
            rate, state = estimates[name], label(name.split("_")[0])
            limit = f"no more than {format_number(rate.high)} {rate.unit}"
            parts.append(f"from the {state} state at {rate if rate.low > 0 else limit}")
    return f"{text} It is taken to bleach {', and '.join(parts)}." if parts else text


def rate_table(
    fit: Fit, draws: Mapping[str, np.ndarray], refits: Mapping[str, np.ndarray]
) -> Table:
    """Each rate with both of its intervals, beside the exponential fit to the dwell times."""
    data, rates = fit.space.data, fit.model.rates()
    plain = dwell_fit(data.traces, fit.space.dark_states, data.exposure_s)
    columns = {"rate": np.array(list(rates)), "per_s": np.array(list(rates.values()))}
    columns["dwell_time_fit"] = np.array([plain.get(name, math.nan) for name in rates])
    for kind, values in (("posterior", draws), ("bootstrap", refits)):
        if values:
            ends = np.array([np.quantile(values[name], [0.025, 0.975]) for name in rates])
            columns[f"{kind}_low"], columns[f"{kind}_high"] = ends.T
    return Table(columns, "rates by three methods")


def _dark_states(fit: Fit) -> str:
    count = fit.space.dark_states
    word = ("one", "two", "three", "four", "five")[count - 1]
    return f"{word} {noun_for(count, 'dark state')}"


def _estimate(name: str, value: float, low: float, high: float) -> Estimate:
    if "_to_" in name:
        return Estimate(value, low, high, "/s", label(name))
    text = _LABELS.get(name) or f"Share that starts {label(name.removeprefix('start_'))}"
    return Estimate(value, low, high, "", text)
