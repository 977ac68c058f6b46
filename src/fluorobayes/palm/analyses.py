"""The analysis `palm`."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fluorobayes.data import Localizations, Map
from fluorobayes.inference import Analysis, Input, Result, require, showing
from fluorobayes.palm import _checks, _report
from fluorobayes.palm._envelope import RandomnessTest
from fluorobayes.palm._fit import Fit, Summary, fit, summarize
from fluorobayes.palm._grid import Steps
from fluorobayes.palm._intervals import REFITS, Refits
from fluorobayes.palm._prepare import Prepared, prepare
from fluorobayes.palm._settings import PalmSettings
from fluorobayes.palm._simulate import sample

_FIRST_SHOWN = 19
"""So many simulations are the fewest that give a 95 % band."""


def point_estimate(
    table: Localizations, settings: PalmSettings, seed: int
) -> Steps[tuple[Prepared, Summary, Fit]]:
    """Prepare a table and fit it, with no intervals and no test."""
    prepared = yield from prepare(table, settings)
    rng = np.random.default_rng([seed, 0])
    summary = yield from summarize(prepared.grid, prepared.gaps, prepared.experiment, rng)
    _checks.refuse_merged(summary)
    return prepared, summary, fit(summary, prepared.experiment)


def _run(*, data: Localizations, settings: PalmSettings, seed: int) -> Iterator[Result]:
    exposure_s = require(settings, "exposure_s")
    result = Result(stage="Finding repeated localizations")
    yield result
    prepared, summary, found = yield from showing(result, point_estimate(data, settings, seed))

    refits = Refits(prepared, summary, found, seed)
    per_area = _report.share_per_area(prepared)
    activation = _report.activation_plot(prepared, found, exposure_s)
    steady_warnings = [*prepared.warnings, *_checks.check_noise(prepared, found)]
    steady_warnings += _checks.check_activation(prepared, found)
    yield result
    result = replace(
        result,
        maps={"density": _report.density_map(prepared, found, refits.selection.share)},
        tables={"outline": _report.outline_table(prepared), **prepared.left_out},
        stage="Finding the intervals",
    )
    while True:
        misfit = refits.misfit() if len(refits) >= _FIRST_SHOWN else None
        estimates = refits.estimates(exposure_s, misfit)
        estimates["density"] = _report.density(estimates["count"], per_area)
        doubts = _checks.check_palm(summary, found, misfit)
        is_doubtful = any(doubt.weight == "fault" for doubt in doubts)
        warnings = [*doubts, *steady_warnings]
        warnings += _checks.check_blinking(found, misfit) if misfit else []
        lags = _report.lag_plot(summary, found, exposure_s, refits.band() if misfit else None)
        result = replace(
            result,
            headline=_report.headline(estimates, is_doubtful),
            estimates=estimates,
            plots={"lags": lags, "activation": activation},
            warnings=warnings,
            progress=0.05 + 0.45 * len(refits) / REFITS,
        )
        yield result
        if len(refits) == REFITS:
            break
        for _ in range(min(20, REFITS - len(refits))):
            yield from showing(result, refits.add())

    maps = dict(result.maps)
    test = RandomnessTest(prepared, summary, found, settings, seed)
    while len(test) < settings.simulations:
        yield result
        shown = len(test) // 20
        test.add(settings.simulations)
        if len(test) // 20 == shown and len(test) < settings.simulations:
            continue
        verdict = test.verdict()
        estimates = estimates | {"clustering_p": verdict.p}
        result = replace(
            result,
            headline=_report.headline(estimates, is_doubtful),
            estimates=estimates,
            maps=maps | {"local_clustering": verdict.local},
            plots={"lags": lags, **_report.verdict_plots(verdict), "activation": activation},
            stage=f"Comparing with random proteins ({len(test)} of {settings.simulations})",
            progress=0.5 + 0.5 * len(test) / settings.simulations,
        )
    warnings = [*warnings, *_checks.check_outline(prepared, verdict)]
    maps = {**result.maps, "localizations": _picture(prepared)}
    yield replace(result, maps=maps, warnings=warnings, converged=True, final=True, stage="")


def _picture(prepared: Prepared) -> Map:
    """The localizations that the answer is for."""
    rows = prepared.grid.rows
    table = Localizations(rows.x_nm, rows.y_nm)
    if prepared.region is not None:
        table = table.take(table.inside(prepared.region))
    return replace(table.picture(), label="analysed localizations", style="gray", visible=False)


PALM = Analysis(
    name="palm",
    title="PALM blinking",
    settings=PalmSettings,
    inputs=(
        Input(
            "data",
            "Localizations",
            "A PALM localization table with frame numbers, not merged across frames.",
            (Localizations,),
        ),
    ),
    run=_run,
    sample=sample,
    methods=(
        "Blinking rates were estimated from the time lags between "
        "neighbouring localizations, with the independent blinking cluster point process (Jensen, "
        'Williamson and Hahn, "Semiparametric point process modeling of blinking artifacts in '
        'PALM", Annals of Applied Statistics). Proteins were counted by their first localizations, '
        "corrected for those that a neighbour hid. Intervals come from refits of 199 simulations. "
        "Ripley's L function of localizations far apart in time was compared with simulations of "
        "uniformly placed proteins with the fitted blinking, by a one-sided global rank envelope "
        "test."
    ),
)
