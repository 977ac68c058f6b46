"""From a photon trace to its fitted correlation curve."""

import time
from collections.abc import Generator, Iterator
from dataclasses import replace

import numpy as np

from fluorobayes.data import InputError, PhotonTrace
from fluorobayes.fcs._selection import Selection, rate_plot, select
from fluorobayes.fcs._settings import CurveSettings
from fluorobayes.fcs.curve._checks import fit_warnings
from fluorobayes.fcs.curve._correlate import Correlator, Curve
from fluorobayes.fcs.curve._fit import NoSignal, fit_curve, usable_lags
from fluorobayes.fcs.curve._report import (
    bare_plot,
    curve_table,
    estimates_from,
    fit_plots,
    headline,
    no_signal,
    quantities,
    time_histogram,
)
from fluorobayes.fcs.curve._stored import stored_curve
from fluorobayes.inference import Result, Series, caution

_BATCHES, _BATCH = 8, 125


def correlate(chosen: Selection, share: float) -> Generator[Result, None, Curve]:
    """Yield the growing curve, up to `share` of the progress bar, and return the whole one."""
    correlator, shown, due = Correlator(chosen), Result(stage="Correlating"), 2
    yielded = time.monotonic()
    for done in correlator.run():
        if time.monotonic() - yielded > 0.15:
            if correlator.done >= due:
                due = 2 * correlator.done
                shown = replace(shown, plots={"curve": bare_plot(correlator.curve())})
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
        trace = rate_plot(series * whole.has_rate)
    else:
        chosen = select(data, settings)
        whole = yield from correlate(chosen, 0.5)
        trace, notes = rate_plot(chosen.rates()), chosen.notes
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
    shown = Result(plots={"curve": bare_plot(curve)}, progress=0.5, stage="Fitting")
    yield shown
    try:
        fit = fit_curve(curve, settings)
    except NoSignal as cause:
        yield no_signal(curve, str(cause), trace, notes)
        return
    yield shown
    rng = np.random.default_rng(seed)
    misfit = fit.misfit(rng)
    plots, tables = fit_plots(fit) | {"count_trace": trace}, {"curve": curve_table(fit)}
    yield replace(shown, plots=plots)
    rows, rested = [], []
    for batch in range(1, _BATCHES + 1):
        table, at_rest = fit.draw(rng, _BATCH)
        rows.append(table)
        rested.append(at_rest)
        draws = quantities(np.concatenate(rows), fit, settings)
        estimates = estimates_from(draws)
        final, converged = batch == _BATCHES, float(np.mean(rested)) > 0.95
        warnings = [*fit_warnings(fit, estimates, settings, misfit), *notes]
        if final and not converged:
            warnings.append(
                caution("The fit does not settle; fit fewer terms, or measure for longer.")
            )
        yield Result(
            headline=headline(estimates, curve),
            estimates=estimates,
            plots=plots | {"posterior": time_histogram(draws["diffusion_time"])},
            tables=tables,
            draws={n: v[None] for n, v in draws.items()},
            warnings=warnings,
            converged=final and converged,
            final=final,
            progress=0.5 + 0.5 * batch / _BATCHES,
            stage="Fitting",
        )
