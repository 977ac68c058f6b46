"""From the fit of a curve to the parts of a `Result`."""

import math
from collections.abc import Mapping

import numpy as np

from fluorobayes.fcs._settings import CurveSettings
from fluorobayes.fcs.curve import _model as column
from fluorobayes.fcs.curve._checks import drift_warnings
from fluorobayes.fcs.curve._correlate import Curve
from fluorobayes.fcs.curve._fit import CurveFit
from fluorobayes.inference import Estimate, Plot, Result, Series, Table, fault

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


def quantities(table: np.ndarray, fit: CurveFit, settings: CurveSettings) -> dict[str, np.ndarray]:
    """What users want, from rows of parameters. N = 1/G(0), in the volume π^(3/2) κ w³."""
    p, rate_hz = np.exp(table.T), fit.curve.rate_hz
    signal_hz = rate_hz - settings.background_hz
    times = {"diffusion_time": p[column.TIME]}
    if fit.has_two_species:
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
        # The time of a triplet, if there is one.
        blinking = p[column.DARK_TIME, p[column.DARK] > 0]
        found["triplet_time"] = np.resize(blinking, len(table))
    if fit.has_two_species:
        found |= times | {"slow_fraction": p[column.SHARE] / (1 + p[column.SHARE])}
    return found


def estimates_from(draws: Mapping[str, np.ndarray]) -> dict[str, Estimate]:
    """The estimates of `quantities`."""
    return {name: Estimate.from_draws(values, *_LABELS[name]) for name, values in draws.items()}


def _time_unit(time_s: float) -> tuple[float, str]:
    return (1e6, "µs") if time_s < 1e-3 else (1e3, "ms")


def _readable(time_s: Estimate) -> Estimate:
    factor, unit = _time_unit(time_s.value)
    return Estimate(time_s.value * factor, time_s.low * factor, time_s.high * factor, unit)


def headline(estimates: Mapping[str, Estimate], curve: Curve) -> str:
    """The answer in a sentence or two."""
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


def no_signal(curve: Curve, cause: str, trace: Plot, notes: tuple[str, ...]) -> Result:
    """The result of a curve that shows no diffusion, for this cause."""
    remedy = "Check the focus and the concentration"
    if curve.crossed:
        remedy += ", or choose one Channel (--channel) if the detectors see different dyes"
    names = ("diffusion_time", "diffusion", "molecules")
    columns = {"lag_s": curve.lag_s, "correlation": curve.values}
    return Result(
        headline=f"There is no diffusion signal: {cause}.",
        estimates={name: Estimate(math.nan, math.nan, math.nan, *_LABELS[name]) for name in names},
        plots={"curve": bare_plot(curve), "count_trace": trace},
        tables={"curve": Table(columns, "correlation curve")},
        warnings=[
            fault(f"There is no diffusion signal. {remedy}.", f"{cause[0].upper()}{cause[1:]}."),
            *drift_warnings(curve, None),
            *notes,
        ],
        converged=True,
        final=True,
    )


def bare_plot(curve: Curve) -> Plot:
    """A curve that has no fit."""
    series = [Series(curve.lag_s, curve.values, "measured", "points")]
    return Plot("Correlation curve", "lag (s)", "G(τ)", series, log_x=True, role="answer")


def fit_plots(fit: CurveFit) -> dict[str, Plot]:
    """The curve with its fit, and the residuals."""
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


def curve_table(fit: CurveFit) -> Table:
    """The fitted lags, as they are exported."""
    columns = {"lag_s": fit.curve.lag_s, "correlation": fit.curve.values}
    columns |= {"error": fit.noise.errors, "fit": fit.chosen.values}
    return Table(columns, "correlation curve")


def time_histogram(times_s: np.ndarray) -> Plot:
    """The distribution of the diffusion time, in the unit of the headline."""
    factor, unit = _time_unit(float(np.median(times_s)))
    return histogram(factor * times_s, "Diffusion time", unit)


def histogram(draws: np.ndarray, label: str, unit: str) -> Plot:
    """The distribution of a positive quantity, on a log axis if it spans much."""
    low, high = np.quantile(draws, [0.002, 0.998])
    is_wide = bool(high > 5 * low)
    edges = (np.geomspace if is_wide else np.linspace)(low, high * (1 + 1e-9), 31)
    shares = np.histogram(draws, edges)[0] / draws.size
    middles = np.sqrt(edges[1:] * edges[:-1]) if is_wide else (edges[1:] + edges[:-1]) / 2
    series = [Series(middles, shares, kind="line" if is_wide else "bars")]
    return Plot(
        label,
        f"{label.lower()} ({unit})",
        "probability",
        series,
        log_x=is_wide,
        caption="How probable each value is.",
    )
