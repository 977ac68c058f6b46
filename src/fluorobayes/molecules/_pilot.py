"""A short first run, which chooses the model and finds the parameters that the chains start from."""

import math
from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fluorobayes.molecules._blinking import Blinking, Traces
from fluorobayes.molecules._clean import Cleaned
from fluorobayes.molecules._field import lay_out
from fluorobayes.molecules._sampler import Assignments, Parameters, State
from fluorobayes.molecules._settings import MoleculesSettings
from fluorobayes.molecules._walk import Walk, axes_at
from fluorobayes.molecules._wander import find_wander

_LEARNING = "Learning how the molecules blink"
_FITTED_BURSTS = 5000
# What the bursts of a DNA-PAINT site share is not quite random: the site sways and its neighbours
# pull on the fit. So sites within a few such errors, and the reach of a linker, are not told apart.
_RESOLVED_ERRORS, _LINKER_NM = 4.0, 4.0
_ROUND_SWEEPS = (15, 25, 25)


class Progress(NamedTuple):
    """What the pilot is doing, and the molecules that it has so far, as `Assignments.points`."""

    stage: str
    points: np.ndarray | None = None


class _Fit(NamedTuple):
    blinking: Blinking
    vector: np.ndarray
    bic: float


def pilot(
    cleaned: Cleaned,
    settings: MoleculesSettings,
    known: Blinking | None,
    rng: np.random.Generator,
) -> Generator[Progress | str, None, tuple[Assignments, Cleaned]]:
    """Alternate between choosing the model and sweeping.

    Returns the sampler for the chains, and the table, from which more drift may have been removed.
    """
    field = yield from lay_out(cleaned, cleaned.scale, 0.0)
    stride = np.diag([1.0, 3.0]) / math.sqrt(len(field.table))
    errors = [Walk(np.array([math.log(cleaned.scale), 0.2]), stride.copy()) for _ in range(2)]
    blinking = known or Blinking.vague(1, field.frame_count)
    guess = Parameters(Walk(blinking.mean, np.eye(len(blinking.mean))), errors)
    guess.clutter = 1 / field.volume, 0.03 / len(field.table)
    first = Assignments(field, blinking, guess)
    if settings.technique == "palm":
        first = replace(first, patience=max(20, field.frame_count // 50))

    is_paint = settings.technique == "paint"
    if not is_paint:
        sampler, state = first, first.begin(rng, reach=3.0, held_until=5)
        for sweeps in _ROUND_SWEEPS:
            sampler = yield from _round(sampler, state, sweeps, settings, known, rng)
            if is_paint := settings.technique == "auto" and _is_paint(sampler, state):
                break
    if is_paint:
        sampler, cleaned = yield from _steadied(
            replace(first, is_paint=True), cleaned, settings, rng
        )
        state = sampler.begin(rng, reach=3.5, held_until=0)
        for sweeps in _ROUND_SWEEPS:
            sampler = yield from _round(sampler, state, sweeps, settings, known, rng)
    sampler = yield from _chosen(sampler, state, settings, known, rng)

    scale, shared_nm = sampler.errors_nm(state.parameters)[0]
    if math.hypot(scale * np.median(cleaned.sd_nm), shared_nm) > 1.15 * field.sd_nm:
        wider = yield from lay_out(cleaned, scale, shared_nm)
        units = field.sd_nm / wider.sd_nm, field.sd_z_nm / (wider.sd_z_nm or 1.0)
        for walk, unit in zip(state.parameters.errors, units, strict=True):
            walk.vector = walk.vector * [1.0, unit]
        sampler = replace(sampler, field=wider)
    resolution_nm = min(_RESOLVED_ERRORS * shared_nm, _LINKER_NM) * is_paint
    return replace(sampler, guess=state.parameters, resolution_nm=resolution_nm), cleaned


def _round(
    sampler: Assignments,
    state: State,
    sweeps: int,
    settings: MoleculesSettings,
    known: Blinking | None,
    rng: np.random.Generator,
) -> Generator[Progress, None, Assignments]:
    yield Progress(_LEARNING, sampler.points(state))
    sampler = yield from _chosen(sampler, state, settings, known, rng)
    for _ in range(sweeps * sampler.steps_per_sweep):
        sampler.step(state, rng, tuning=True)
        yield Progress("Finding molecules", sampler.points(state) if state.phase == 0 else None)
    return sampler


def _steadied(
    sampler: Assignments, cleaned: Cleaned, settings: MoleculesSettings, rng: np.random.Generator
) -> Generator[str, None, tuple[Assignments, Cleaned]]:
    """Remove each structure's own drift, judged before any site has been split."""
    field, total = sampler.field, np.zeros((len(sampler.field.table), 2))
    for _ in range(3):
        yield "Looking for drift"
        shift = find_wander(sampler.field, sampler.begin(rng, reach=4.0, held_until=1).census)
        if shift is None:
            break
        table, total = sampler.field.table.copy(), total + shift
        table["x"], table["y"] = field.table["x"] - total[:, 0], field.table["y"] - total[:, 1]
        sampler = replace(sampler, field=replace(field, table=table))
    if not total.any():
        return sampler, cleaned
    size = f"Structures moved by about {np.sqrt(np.mean(total**2) * 2):.2g} nm, each in its own way"
    if settings.drift == "warn":
        note = f"{size}, which splits sites; set Drift (--drift) to correct."
        return replace(sampler, field=field), replace(cleaned, warnings=(*cleaned.warnings, note))
    steady = sampler.field.table[np.argsort(field.rows)]
    moved = replace(cleaned.table, x_nm=steady["x"].copy(), y_nm=steady["y"].copy())
    note = f"{size}. That was corrected from the data."
    return sampler, replace(cleaned, table=moved, warnings=(*cleaned.warnings, note))


def _is_paint(sampler: Assignments, state: State) -> bool:
    """Whether most rows are of sites that blink now and then from the start to the end."""
    frames, spans = sampler.traces(state)
    life = frames[spans[:, 1] - 1, 1] - frames[spans[:, 0], 0]
    lasting = (life > 0.6 * sampler.field.frame_count) & (spans[:, 1] - spans[:, 0] >= 5)
    rows = sampler.points(state)[:, 5]
    lasting &= rows < 0.05 * sampler.field.frame_count
    quarters = np.histogram(sampler.field.table["frame"], 4, (0, sampler.field.frame_count))[0]
    return bool(rows[lasting].sum() > 0.6 * rows.sum() and quarters[-1] > 0.6 * quarters[0])


def _chosen(
    sampler: Assignments,
    state: State,
    settings: MoleculesSettings,
    known: Blinking | None,
    rng: np.random.Generator,
) -> Generator[Progress, None, Assignments]:
    """Fit the families to the state's molecules, and put the best by BIC into sampler and state."""
    everything, is_molecule = sampler.traces(state), sampler.is_molecule(state)
    bursts = np.diff(everything.spans).ravel()
    order = rng.permutation(len(bursts))
    taken = np.sort(order[np.cumsum(bursts[order]) - bursts[order] < _FITTED_BURSTS])
    traces, frame_count = (
        Traces(everything.frames, everything.spans[taken]),
        sampler.field.frame_count,
    )
    stage, fits = Progress(_LEARNING), []
    if known is not None:
        fits.append(_fitted(known, known.mean, traces))
    is_rough = state.sweeps == 0 and not sampler.is_paint
    wanted = None if settings.dark_states == "auto" else int(settings.dark_states)
    for dark_states in (
        range(1, (wanted or 3 - (sampler.is_paint or is_rough)) + 1) if known is None else ()
    ):
        family, tries = Blinking.vague(dark_states, frame_count, sampler.is_paint), []
        for start in _starts(family, fits[-1] if fits else None, traces):
            tries.append(_fitted(family, start, traces))
            yield stage
        fits.append(min(tries, key=lambda fit: fit.bic))
        if wanted is None and len(fits) == 2 and fits[1].bic > fits[0].bic:
            break
    if known is None and not is_rough:
        # Molecules that differ also look like one more dark state, so the simpler family tries too.
        best = len(fits) - 1 if wanted else int(np.argmin([fit.bic for fit in fits]))
        fits = fits[best if wanted else max(best - 1, 0) : best + 1]
        for fit in fits[:]:
            fits.append(_fitted(fit.blinking.with_classes(), np.append(fit.vector, 0.0), traces))
            yield stage
    blinking, vector, _ = min(fits, key=lambda fit: fit.bic)

    weight = max(bursts.sum(), 1) / max(bursts[taken].sum(), 1)

    def log_density(v: np.ndarray) -> float:
        return (
            blinking.log_prior(v) + weight * blinking.log_likelihood(blinking.tables(v), traces)[0]
        )

    state.parameters.kinetics = Walk(vector, axes_at(log_density, vector, blinking.precision))
    classes = len(blinking.shares)
    state.partition.kind[state.census.first_row] = np.where(is_molecule, classes // 2, classes)
    attempts = max(bursts.sum(), 1) / max(np.sum(bursts**2.0), 2.0)
    sampler = replace(sampler, blinking=blinking, attempts_per_burst=attempts)
    state.law = sampler.law(state.parameters, blinking.tables(vector))
    return sampler


def _starts(family: Blinking, simpler: _Fit | None, traces: Traces) -> Iterator[np.ndarray]:
    """Guesses from the dwell times, or the fit with one dark state fewer and a new first or last."""
    on = family.dark_states
    bleaches = "on_to_bleached" in family.rates
    if simpler is None:
        first, last = traces.frames[traces.spans[:, 0], 0], traces.frames[traces.spans[:, 1] - 1, 1]
        bursts = np.diff(traces.spans).sum() + 1.0
        leaving = 1 / np.mean(np.diff(traces.frames) + 1) if len(traces.frames) else 1.0
        returning = bursts / (np.sum(last - first) + len(first) + 1)
        bleaching = leaving * (len(first) + 0.5) / bursts
        yield np.array([*np.log([leaving, returning, bleaching][: 2 + bleaches]), 0.0, 0.0])
        return
    leaving, *dark = simpler.vector[: 2 * on - 2]
    rest, begin = simpler.vector[2 * on - 2 : 1 - on], simpler.vector[1 - on :]
    slowest = min(dark[-1] - 2, math.log(1 / family.frame_count) + 1)
    yield np.array([leaving, *dark, dark[-1] - 2.5, slowest, *rest, *begin, max(begin)])
    quick = max(dark[0] + 2.5, -3.0)
    yield np.array([leaving, quick - 1, quick, *dark, *rest, 0.0, *begin])


def _fitted(blinking: Blinking, start: np.ndarray, traces: Traces) -> _Fit:
    from scipy.optimize import minimize

    bursts = np.diff(traces.spans).sum() + 2.0
    found = minimize(
        lambda v: -blinking.log_posterior(v, traces) / bursts,
        start,
        method="L-BFGS-B",
        bounds=[(-25.0, 25.0)] * len(start),
        options={"maxiter": 40, "ftol": 1e-3 / bursts, "eps": 1e-5},
    )
    log = blinking.log_likelihood(blinking.tables(found.x), traces)[0]
    return _Fit(blinking, found.x, len(start) * math.log(bursts) - 2 * log)
