"""From a photon trace to its fitted correlation curve."""

import math
import time
from collections.abc import Generator, Iterator, Mapping
from dataclasses import replace

import numpy as np

from fluorobayes.data import InputError, PhotonTrace
from fluorobayes.fcs._selection import Selection, select
from fluorobayes.fcs._settings import CurveSettings
from fluorobayes.fcs.curve import _model as column
from fluorobayes.fcs.curve._checks import drift_warnings, fit_warnings, species_warnings
from fluorobayes.fcs.curve._correlate import Correlator, Curve, stored_curve
from fluorobayes.fcs.curve._fit import CurveFit, NoSignal, usable_lags
from fluorobayes.inference import Estimate, Plot, Result, Series, Table, caution, fault

_BATCHES, _BATCH = 8, 125
_MOLECULES_PER_UM3_AT_1_NM = 0.602214
_LABELS = {
    "diffusion_time": ("s", "Diffusion time"),
    "diffusion": ("µm²/s", "Diffusion coefficient"),
    "molecules": ("", "Molecules in the focus"),
    "brightness": ("Hz", "Count rate a molecule"),
    "concentration": ("nM", "Concentration"),
    "density": ("/µm²", "Density"),
    "waist": ("nm", "Waist"),
    "axial_ratio": ("", "Axial ratio"),
    "triplet_fraction": ("", "Triplet fraction"),
    "triplet_time": ("s", "Triplet time"),
    "slow_diffusion_time": ("s", "Slow diffusion time"),
    "slow_diffusion": ("µm²/s", "Slow diffusion coefficient"),
    "slow_fraction": ("", "Slow share of the curve"),
}


def correlate(chosen: Selection, share: float) -> Generator[Result, None, Curve]:
    """Yield the growing curve, up to `share` of the progress bar, and return the whole one."""
    correlator, shown, due = Correlator(chosen), Result(stage="Correlating"), 2
    yielded = time.monotonic()
    for done in correlator.run():
        if time.monotonic() - yielded > 0.15:
            if correlator.done >= due:
                due = 2 * correlator.done
                shown = replace(shown, plots={"curve": _bare_plot(correlator.curve())})
            yield replace(shown, progress=share * done)
            yielded = time.monotonic()
    return correlator.curve()


def run_curve(*, data: PhotonTrace, settings: CurveSettings, seed: int) -> Iterator[Result]:
    """Correlate, fit, and draw from the posterior a batch at a time."""
    notes: tuple[str, ...] = ()
    if data.curves:
        if settings.start_s or settings.stop_s is not None:
            raise InputError(
                "The file holds finished curves, so no window can be chosen; leave From "
                "(--start-s) and To (--stop-s) out, or give the raw photon file."
            )
        whole = stored_curve(data, settings.channel)
        times_s = np.linspace(0, whole.duration_s, whole.rates_hz.shape[1])
        series = [Series(times_s, whole.rates_hz.sum(axis=0) / 1e3)]
        trace = Plot("Count trace", "time (s)", "count rate (kHz)", series * whole.has_rate)
    else:
        chosen = select(data, settings)
        whole = yield from correlate(chosen, 0.5)
        trace, notes = chosen.rate_plot(), chosen.notes
    if settings.background_hz and not whole.has_rate:
        raise InputError(
            "The file states no count rate; leave Background (--background-hz) out, or add a first "
            "line such as '# count rate = 30 kHz'."
        )
    if settings.background_hz >= whole.rate_hz:
        raise InputError(
            f"Background (--background-hz) is not below the count rate of {whole.rate_hz:.4g} Hz; "
            "give the rate of a blank in Hz."
        )
    curve = usable_lags(whole, settings)
    shown = Result(plots={"curve": _bare_plot(curve)}, progress=0.5, stage="Fitting")
    yield shown
    try:
        fit = CurveFit(curve, settings)
    except NoSignal as cause:
        yield _no_signal(curve, str(cause), trace, notes)
        return
    yield shown
    rng = np.random.default_rng(seed)
    fit.choose(rng)
    misfit = fit.misfit(rng)
    species = species_warnings(fit, np.random.default_rng([seed, 1]))
    plots, tables = _fit_plots(fit) | {"count_trace": trace}, {"curve": _table(fit)}
    yield replace(shown, plots=plots)
    rows, rested = [], []
    for batch in range(1, _BATCHES + 1):
        table, at_rest = fit.draw(rng, _BATCH)
        rows.append(table)
        rested.append(at_rest)
        draws = _quantities(np.concatenate(rows), fit, settings)
        estimates = {n: Estimate.from_draws(values, *_LABELS[n]) for n, values in draws.items()}
        final, converged = batch == _BATCHES, float(np.mean(rested)) > 0.95
        warnings = [*fit_warnings(fit, estimates, settings, misfit), *species, *notes]
        if final and not converged:
            warnings.append(
                caution("The fit does not settle; fit fewer terms, or measure for longer.")
            )
        yield Result(
            headline=_headline(estimates, curve),
            estimates=estimates,
            plots=plots | {"posterior": histogram(draws["diffusion_time"], "Diffusion time", "s")},
            tables=tables,
            draws={n: v[None] for n, v in draws.items()},
            warnings=warnings,
            converged=final and converged,
            final=final,
            progress=0.5 + 0.5 * batch / _BATCHES,
            stage="Fitting",
        )


def _quantities(table: np.ndarray, fit: CurveFit, settings: CurveSettings) -> dict[str, np.ndarray]:
    """What users want, from rows of parameters. N = 1/G(0), in the volume π^(3/2) κ w³."""
    p, rate_hz = np.exp(table.T), fit.curve.rate_hz
    signal_hz = rate_hz - settings.background_hz
    times = {"diffusion_time": p[column.TIME]}
    if settings.components == 2:
        times["slow_diffusion_time"] = p[column.TIME] * (1 + p[column.SLOWER])
    found = {"diffusion_time": p[column.TIME]}
    waist_um: float | np.ndarray | None = None
    if settings.known_diffusion is not None:
        waist_um = np.sqrt(4 * settings.known_diffusion * p[column.TIME])
        found["waist"] = 1e3 * waist_um
    elif settings.waist_nm is not None:
        waist_um = settings.waist_nm / 1e3
        found |= {n.removesuffix("_time"): waist_um**2 / (4 * t) for n, t in times.items()}
    found["molecules"] = molecules = (signal_hz / rate_hz) ** 2 / p[column.AMPLITUDE]
    if fit.curve.has_rate:
        found["brightness"] = signal_hz / molecules
    if waist_um is not None and settings.dimensions == 2:
        found["density"] = molecules / (math.pi * waist_um**2)
    elif waist_um is not None:
        volume = math.pi**1.5 * p[column.AXIAL] * waist_um**3
        found["concentration"] = molecules / volume / _MOLECULES_PER_UM3_AT_1_NM
    if column.AXIAL in fit.chosen.model.free:
        found["axial_ratio"] = p[column.AXIAL]
    if fit.chosen.model.triplet:
        found["triplet_fraction"] = p[column.DARK] / (1 + p[column.DARK])
        found["triplet_time"] = p[column.DARK_TIME]
    if settings.components == 2:
        found |= times | {"slow_fraction": p[column.SHARE] / (1 + p[column.SHARE])}
    return found


def _readable(time_s: Estimate) -> Estimate:
    factor, unit = (1e6, "µs") if time_s.value < 1e-3 else (1e3, "ms")
    return Estimate(time_s.value * factor, time_s.low * factor, time_s.high * factor, unit)


def _headline(estimates: Mapping[str, Estimate], curve: Curve) -> str:
    time_s, molecules = _readable(estimates["diffusion_time"]), estimates["molecules"].texts()[0]
    origin = f" (channels {' × '.join(curve.channels)})" if curve.crossed else ""
    if "slow_fraction" in estimates:
        names = ("diffusion", "slow_diffusion")
        fast, slow = (estimates.get(n) or _readable(estimates[f"{n}_time"]) for n in names)
        share = 100 * estimates["slow_fraction"].value
        return f"The fast species has {fast}. The slow one, {share:.0f} % of the curve, has {slow}."
    for name, subject in (("waist", "The waist is"), ("diffusion", "The diffusion coefficient is")):
        if name in estimates:
            return (
                f"{subject} {estimates[name]}. The diffusion time is {time_s.texts()[0]} "
                f"{time_s.unit}, with {molecules} molecules in the focus{origin}."
            )
    return (
        f"The diffusion time is {time_s}, with {molecules} molecules in the focus{origin}. "
        "Give Waist (--waist-nm) for a diffusion coefficient."
    )


def _no_signal(curve: Curve, cause: str, trace: Plot, notes: tuple[str, ...]) -> Result:
    remedy = "Check the focus and the concentration"
    if curve.crossed:
        remedy += ", or choose one Channel (--channel) if the detectors see different dyes"
    names = ("diffusion_time", "diffusion", "molecules")
    columns = {"lag_s": curve.lag_s, "correlation": curve.values}
    return Result(
        headline=f"There is no diffusion signal: {cause}.",
        estimates={name: Estimate(math.nan, math.nan, math.nan, *_LABELS[name]) for name in names},
        plots={"curve": _bare_plot(curve), "count_trace": trace},
        tables={"curve": Table(columns, "correlation curve")},
        warnings=[
            fault(f"There is no diffusion signal. {remedy}.", f"{cause[0].upper()}{cause[1:]}."),
            *drift_warnings(curve, None),
            *notes,
        ],
        converged=True,
        final=True,
    )


def _bare_plot(curve: Curve) -> Plot:
    series = [Series(curve.lag_s, curve.values, "measured", "points")]
    return Plot("Correlation curve", "lag (s)", "G(τ)", series, log_x=True, role="answer")


def _fit_plots(fit: CurveFit) -> dict[str, Plot]:
    lag_s, values, errors = fit.curve.lag_s, fit.curve.values, fit.noise.errors
    fitted = fit.chosen.values
    series = [
        Series(lag_s, values, "measured", "points", values - errors, values + errors),
        Series(lag_s, fitted, "fit"),
    ]
    if (rest := fit.whole.lag_s > lag_s[-1]).any():
        series.append(Series(fit.whole.lag_s[rest], fit.whole.values[rest], "not fitted", "points"))
    residuals = [
        Series(lag_s, (values - fitted) / np.maximum(errors, 1e-300), kind="points"),
        Series(lag_s[[0, -1]], np.zeros(2), kind="dashed"),
    ]
    return {
        "curve": Plot(
            "Correlation curve",
            "lag (s)",
            "G(τ)",
            series,
            log_x=True,
            role="answer",
            caption="The measured curve with its errors, and the fit of free diffusion. It has "
            "fallen to half at about the diffusion time.",
        ),
        "residuals": Plot(
            "Residuals",
            "lag (s)",
            "misfit / error",
            residuals,
            log_x=True,
            role="fit",
            caption="The curve less the fit. Neighbouring lags move together, so a gentle wave "
            "of one or two errors is normal.",
        ),
    }


def _table(fit: CurveFit) -> Table:
    columns = {"lag_s": fit.curve.lag_s, "correlation": fit.curve.values}
    columns |= {"error": fit.noise.errors, "fit": fit.chosen.values}
    return Table(columns, "correlation curve")


def histogram(draws: np.ndarray, label: str, unit: str) -> Plot:
    """The distribution of a positive quantity, on a log axis if it spans much."""
    low, high = np.quantile(draws, [0.002, 0.998])
    is_wide = bool(high > 5 * low)
    edges = (np.geomspace if is_wide else np.linspace)(low, high * (1 + 1e-9), 31)
    shares = np.histogram(draws, edges)[0] / draws.size
    middles = np.sqrt(edges[1:] * edges[:-1]) if is_wide else (edges[1:] + edges[:-1]) / 2
    series = [Series(middles, shares, kind="line" if is_wide else "bars")]
    return Plot(
        f"{label}: histogram",
        f"{label} ({unit})",
        "probability",
        series,
        log_x=is_wide,
        caption="How probable each value is.",
    )
