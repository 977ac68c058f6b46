"""From the chains of a trajectory to a `Result`."""

import numpy as np

from fluorobayes.fcs._selection import Selection
from fluorobayes.fcs.curve import histogram
from fluorobayes.fcs.trajectory._bursts import Window
from fluorobayes.fcs.trajectory._checks import fit_warnings, window_warnings
from fluorobayes.fcs.trajectory._sampler import HEAT_ROWS, HEAT_WAISTS, NAMES, PathSampler, State
from fluorobayes.inference import Chains, Estimate, Map, Plot, Result, Series, Table

_LABELS = {
    "diffusion": ("µm²/s", "Diffusion coefficient"),
    "brightness": ("Hz", "Brightness"),
    "background": ("Hz", "Background"),
}
_TIME, _DISTANCE = "time in the window (ms)", "distance (nm)"
_PLOTTED = 1000


def counts_plot(window: Window, means: np.ndarray | None = None) -> Plot:
    """The counts of the window, with the band of their fitted means."""
    time_ms = (np.arange(len(window.counts)) + 0.5) * window.bin_s * 1e3
    series = [Series(time_ms, window.counts, "measured", "points")]
    if means is not None:
        low, middle, high = np.quantile(means, [0.025, 0.5, 0.975], axis=0)
        series.append(Series(time_ms, middle, "fit", low=low, high=high))
    return Plot(
        "Counts and fit",
        _TIME,
        "photons a bin",
        series,
        role="fit",
        caption="The photons in each bin, and what the path predicts, with its 95 % band.",
    )


def report(
    chains: Chains[State], sampler: PathSampler, window: Window, chosen: Selection, waist_nm: float
) -> Result:
    """All that the chains say so far. The fit is judged once they have finished."""
    model, draws = sampler.model, chains.draws()
    draws["mean_distance"] = draws["mean_distance"] * waist_nm
    estimates = {name: Estimate.from_draws(draws[name], *_LABELS[name]) for name in NAMES}
    free = [name for name, sd in zip(NAMES, model.prior_sd, strict=True) if sd > 0]
    snapshots = chains.snapshots()
    if not chains.final:
        snapshots = snapshots[:: 1 + len(snapshots) // 100]
    distances, edges, means, logs = (np.array(part) for part in zip(*snapshots, strict=True))
    low, middle, high = waist_nm * np.quantile(distances, [0.025, 0.5, 0.975], axis=0)
    shown = slice(None, None, 1 + len(middle) // _PLOTTED)
    band = Series(model.time_s[shown] * 1e3, middle[shown], low=low[shown], high=high[shown])
    plots = {
        "distance": Plot(
            "Distance from the focus",
            _TIME,
            _DISTANCE,
            [band],
            role="answer",
            caption="How far the molecule was from the centre of the focus, with the 95 % band.",
        ),
        "counts": counts_plot(window, means),
    }
    if "diffusion" in free:
        plots["posterior"] = histogram(draws["diffusion"], "Diffusion coefficient", "µm²/s")
    for name in free:
        unit, label = _LABELS[name]
        plots[f"{name}_trace"] = chains.trace_plot(name, f"{label} ({unit})")
    columns = {"time_s": window.start_s + model.time_s, "distance_nm": middle}
    tables = {"trajectory": Table(columns | {"low_nm": low, "high_nm": high}, "trajectory")}
    if window.bursts is not None:
        tables["bursts"] = window.bursts.table(chosen.tick_s)
    warnings = window_warnings(window)
    if chains.final:
        few = slice(None, None, 1 + len(logs) // 200)
        warnings = (
            fit_warnings(model, window, edges[few], means[few], logs[few], estimates) + warnings
        )
    length_s = len(window.counts) * window.bin_s
    where = f"{window.counts.sum():.0f} photons in {length_s * 1e3:.3g} ms"
    if window.start_s > 0:
        where += f" at {window.start_s:.4f} s"
    if "diffusion" in free:
        headline = (
            f"This molecule's diffusion coefficient is {estimates['diffusion']}, from {where}."
        )
    else:
        closest = Estimate.from_draws(waist_nm * distances.min(axis=1), "nm")
        headline = f"The molecule came within {closest} of the centre, from {where}."
    return Result(
        headline=headline,
        estimates=estimates,
        maps={"distance": _heat(chains.means()["heat"], waist_nm, length_s)},
        tables=tables,
        plots=plots,
        draws={name: draws[name] for name in (*free, "mean_distance", "acceptance")},
        arrays={"window_s": np.array([window.start_s, window.start_s + length_s])},
        warnings=[*chains.warnings, *warnings, *chosen.notes],
        converged=chains.converged,
        final=chains.final,
    )


def _heat(shares: np.ndarray, waist_nm: float, length_s: float) -> Map:
    """The probability density of the distance at each time."""
    density = shares[:HEAT_ROWS] * HEAT_ROWS / (HEAT_WAISTS * waist_nm)
    top = float(np.quantile(density.max(axis=0), 0.9)) or 1.0
    values = density.repeat(2, axis=0).repeat(max(1, 1000 // density.shape[1]), axis=1)
    return Map(
        values, "distance from the focus", "probability / nm",
        style="heat", limits=(0.0, top), axes=(_TIME, _DISTANCE),
        extent=(0.0, length_s * 1e3, 0.0, HEAT_WAISTS * waist_nm),
    )  # fmt: skip
