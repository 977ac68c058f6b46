"""The method of Patel's thesis, chapter 4: a chain for each model, and the choice by DIC."""

import math
from collections.abc import Generator, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from fluorobayes.data import InputError
from fluorobayes.inference import (
    Estimate,
    Pacer,
    Plot,
    Result,
    Series,
    caution,
    fault,
    note,
    require,
    run_chains,
)
from fluorobayes.molecules._points import points_table
from fluorobayes.molecules._report import Reporter, count_plot, estimates_from
from fluorobayes.molecules._settings import MoleculesSettings
from fluorobayes.molecules.published._kernels import MOST_ROWS_PER_FRAME, Frames
from fluorobayes.molecules.published._sampler import ITERATIONS_PER_STEP, FixedCount
from fluorobayes.tables import Cleaned

MOST_MOLECULES = 25
_MOST_ROWS = 100_000
_MARGIN = 2


def run_published(reporter: Reporter, settings: MoleculesSettings, seed: int) -> Iterator[Result]:
    """Try counts until the two on either side of the best are worse, then sample the best model."""
    cleaned, rng, pacer = reporter.cleaned, np.random.default_rng([seed, 2]), Pacer()
    exposure_s, frames = require(settings, "exposure_s"), frames_of(cleaned)
    area = float(np.prod(np.ptp(reporter.box_nm, axis=0)))
    families = (1, 2, 3) if settings.dark_states == "auto" else (int(settings.dark_states),)
    steps = settings.max_steps // ITERATIONS_PER_STEP
    too_many = _too_large(f"The region holds more than {MOST_MOLECULES} molecules")
    if _unexplained(frames.rows, _centres(frames.rows, MOST_MOLECULES, rng), cleaned.scale) > 0.2:
        raise too_many

    models: dict[tuple[int, int], tuple[float, FixedCount]] = {}
    best = int(np.quantile(np.diff(frames.bounds), 0.99)), families[0]
    while True:
        around = sorted(
            range(best[0] - _MARGIN, best[0] + _MARGIN + 1), key=lambda m: (abs(m - best[0]), -m)
        )
        left = [m for m in around if 0 < m <= MOST_MOLECULES + 1 and (m, families[0]) not in models]
        if not left:
            break
        centres, progress = _centres(frames.rows, left[0], rng), len(models) / (len(models) + 15)
        for dark_states in families:
            sampler = FixedCount(
                frames, cleaned.frame_count, exposure_s, area, centres, dark_states
            )
            now = pacer.partial(
                f"Trying {left[0]} molecules and {dark_states} dark states",
                progress,
                partial(reporter.first_look, _as_draw(centres, reporter.sd_nm**2 / 4)),
            )
            dic = yield from _dic(sampler, steps, rng, now)
            models[left[0], dark_states] = dic, sampler
        best = min(models, key=lambda model: models[model][0])
    if best[0] > MOST_MOLECULES:
        raise too_many

    watch = ["localizations_per_molecule"]
    for chains in run_chains(
        models[best][1], seed=seed, watch=watch, warmup=steps // 2, max_steps=5 * steps
    ):
        if not chains.final:
            yield pacer.partial(chains.stage, 0.7 + 0.3 * chains.progress)
    draws = {name: values for name, values in chains.draws().items() if name != "deviance"}
    dics = {model: dic - models[best][0] for model, (dic, _) in models.items()}
    result = _result(reporter, dics, draws, np.array(chains.snapshots()))
    warnings = [*chains.warnings, *result.warnings]
    yield replace(result, warnings=warnings, converged=chains.converged, final=True)


def frames_of(cleaned: Cleaned) -> Frames:
    """The rows by frame, or a refusal if there are too many to sum over their assignments."""
    table = cleaned.table
    if table.length is not None:
        raise InputError("The published method needs each frame apart; give the unmerged table.")
    if len(table) > _MOST_ROWS:
        raise _too_large(f"The region holds {len(table)} localizations")
    number, first = np.unique(table.frames() - 1, return_index=True)
    bounds = np.append(first, len(table))
    if (most := np.diff(bounds).max()) > MOST_ROWS_PER_FRAME:
        raise _too_large(f"One frame holds {most} localizations")
    return Frames(number, bounds, np.column_stack([table.x_nm, table.y_nm, cleaned.sd_nm**-2]))


def _too_large(cause: str) -> InputError:
    return InputError(
        f"{cause}, which is too many for the published method; draw a smaller region (--region), "
        "or use the default method."
    )


def _squares(rows: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """The squared distance of each row from each centre, in its standard deviations."""
    across, down = rows[:, :1] - centres[:, 0], rows[:, 1:2] - centres[:, 1]
    return np.asarray((across**2 + down**2) * rows[:, 2:])


def _unexplained(rows: np.ndarray, centres: np.ndarray, scale: float) -> float:
    return float(np.mean(_squares(rows, centres).min(axis=1) > (4.5 * scale) ** 2))


def _centres(rows: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Where to begin: the best of a few fits of an even mixture of Gaussians, by EM."""
    rows, fits = rows[:: len(rows) // 1500 + 1], []
    for _ in range(4):
        centres, cost = np.empty((0, 2)), np.full(len(rows), 30.0)
        for _ in range(count):
            offers = rows[rng.choice(len(rows), 8, p=(cost + 1e-9) / (cost + 1e-9).sum()), :2]
            costs = np.minimum(_squares(rows, offers), cost[:, None])
            taken = costs.sum(axis=0).argmin()
            centres, cost = np.vstack([centres, offers[taken]]), costs[:, taken]
        for _ in range(25):
            weights = np.exp(-0.5 * np.minimum(_squares(rows, centres), 100))
            total = weights.sum(axis=1, keepdims=True) + 1e-4
            weights *= rows[:, 2:] / total
            centres = weights.T @ rows[:, :2] / weights.sum(axis=0)[:, None]
        fits.append((np.log(total).sum(), centres))
    return max(fits, key=lambda fit: fit[0])[1]


def _dic(
    sampler: FixedCount, steps: int, rng: np.random.Generator, now: Result
) -> Generator[Result, None, float]:
    """Twice the mean deviance, less the deviance at the most probable draw."""
    state, deviances = sampler.init(rng, 0), []
    for step in range(steps):
        deviances.append(sampler.step(state, rng, tuning=step < steps // 4)["deviance"])
        if step % 5 == 0:
            yield now
    return float(2 * np.mean(deviances[steps // 4 :]) + 2 * state.best[1])


def _as_draw(positions: np.ndarray, variance: float | np.ndarray) -> np.ndarray:
    draw = np.zeros((len(positions), 6))
    draw[:, :2], draw[:, 3], draw[:, 5] = positions, variance, math.nan
    return draw


def _result(
    reporter: Reporter,
    dics: dict[tuple[int, int], float],
    draws: dict[str, np.ndarray],
    positions: np.ndarray,
) -> Result:
    """The chosen model's draws. The count's interval weighs each model by exp(−DIC/2)."""
    from scipy.optimize import linear_sum_assignment
    from scipy.spatial.distance import cdist

    count, dark_states = min(dics, key=lambda model: dics[model])
    counts, weights = np.array([m for m, _ in dics]), np.exp(-np.array(list(dics.values())) / 2)
    low, high = np.quantile(counts, [0.025, 0.975], weights=weights, method="inverted_cdf")
    estimate = Estimate(count, min(low, count), max(high, count), "", "Molecules seen")
    positions = np.array(
        [p[linear_sum_assignment(cdist(positions[-1], p, "sqeuclidean"))[1]] for p in positions]
    )
    draw = _as_draw(positions.mean(axis=0), positions.var(axis=0).mean(axis=1))
    draw[:, 5] = np.mean(draws["localizations_per_molecule"])
    curves = []
    for family in sorted({d for _, d in dics}):
        x, y = np.array(sorted((m, dic) for (m, d), dic in dics.items() if d == family)).T
        curves.append(Series(x, 1 + y, f"{family} dark"))
    cleaned, rows = reporter.cleaned, frames_of(reporter.cleaned).rows
    warnings = [
        caution(
            "The published method's intervals are too narrow; use the default method.",
            "It takes frames as independent and all molecules as equally active, so its rates and "
            "dark states are also unreliable.",
        ),
        *cleaned.warnings,
    ]
    if cleaned.table.z_nm is not None:
        warnings.append(note("The published method does not use z."))
    if cleaned.scale > 1.2 or _unexplained(rows, draw[:, :2], 1.0) > 0.3:
        warnings.append(
            fault(
                "Localizations scatter more than their precisions say; use the default method.",
                "The published method takes that for more molecules, or for clutter.",
            )
        )
    value, low, high = estimate.texts()
    noun = "molecule" if estimate.value == 1 else "molecules"
    return Result(
        headline=f"{value} {noun} (95 %: {low} to {high}) by the published method.",
        estimates={"count": estimate}
        | estimates_from(draws)
        | {"dark_states": Estimate(dark_states, dark_states, dark_states, "", "Dark states")},
        maps=reporter.maps([_as_draw(p, 0.0) for p in positions], final=True),
        tables={"points": points_table(draw, np.ones(count), is_deep=False), **cleaned.left_out},
        plots={
            "count": count_plot(counts[weights > 1e-4], estimate, weights[weights > 1e-4]),
            "dic": Plot(
                "Choice of the model", "molecules", "1 + DIC above the best", curves, log_y=True
            ),
        },
        draws=draws,
        warnings=warnings,
    )
