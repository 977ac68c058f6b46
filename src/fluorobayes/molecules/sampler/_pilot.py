"""A short first run, which chooses the model and finds the parameters to start from."""

import math
from collections.abc import Generator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fluorobayes.inference import caution, note
from fluorobayes.molecules._settings import MoleculesSettings
from fluorobayes.molecules.complexes import Complexes
from fluorobayes.molecules.partition import Pace, lay_out
from fluorobayes.molecules.sampler._blinking import Blinking, Traces
from fluorobayes.molecules.sampler._choice import best_fit, fitted
from fluorobayes.molecules.sampler._effort import doubt_by_row, full_groups
from fluorobayes.molecules.sampler._intensity import Crowd
from fluorobayes.molecules.sampler._parameters import Parameters
from fluorobayes.molecules.sampler._sampler import LINKER_NM, Assignments, State
from fluorobayes.molecules.sampler._technique import bleaches, doubts_of_paint, may_be_paint
from fluorobayes.molecules.sampler._walk import Walk, axes_at
from fluorobayes.molecules.sampler._wander import find_wander
from fluorobayes.tables import Cleaned

LEARNING = "Learning how the molecules blink"
_FINDING = "Finding molecules"
_FITTED_BURSTS = 5000
# In PALM a second protein is often lit within the spot, and pulls a whole burst aside: as far, in
# precisions, as a wide row lies. Such a burst would otherwise be one more protein.
_PULLED_DEVIATIONS, _FIRST_PULLED_SHARE = 3.0, 0.02
# What the bursts of a DNA-PAINT site share is not quite random: the site sways and its neighbours
# pull on the fit. So sites within a few such errors, and the reach of a linker, are not told apart.
# Nor is a site quite round, and two halves mimic that: they make two peaks only from 2 precisions.
_RESOLVED_ERRORS, _RESOLVED_DEVIATIONS = 4.0, 1.75
_STAGE_ROUNDS = (15, 25, 25)
# A pass makes as many attempts to split or merge as deal with each burst so many times.
_SPLIT_EFFORT = 4.0
# DNA-PAINT sites come and go by the moves of whole visits, so those get more turns than rows do.
_PAINT_TURNS = 3
# The rounds of a sweep. In a crowd, the count and the parameters follow each other more slowly.
_ROUNDS, _ROUNDS_IN_A_CROWD = 2, 4
# In a crowd, chains of three or more mimic clusters, which the intensity describes too, and the two
# trade places over hundreds of rounds. Without such chains, a sixth of the molecules that they pack
# tightly are lost. So they are left out where that is under 2.5 % of the count, and said from 1 %.
_TIGHT_DEVIATIONS, _MOST_PACKED, _NOTABLY_PACKED = 2.0, 0.15, 0.06
_PACKED = note(
    "A few tight clusters may hide more molecules, so the count may be about 2 % low.",
    "In a crowded field, hidden partners are inferred pair by pair, unless larger complexes are "
    "common.",
)
# Labels on neighbouring subunits are seldom further apart, even with antibodies between.
_LARGEST_SPACING_NM, _LARGEST_SPACING_DEVIATIONS = 30.0, 3.0


class Progress(NamedTuple):
    """What the pilot is doing, and the molecules that it has so far, as `Assignments.points`."""

    stage: str
    points: np.ndarray | None = None


def pilot(
    cleaned: Cleaned,
    settings: MoleculesSettings,
    known: Blinking | None,
    rng: np.random.Generator,
) -> Generator[Progress | str | None, None, tuple[Assignments, Cleaned]]:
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
        guess.pulled_nm, guess.wide_share = _PULLED_DEVIATIONS * field.sd_nm, _FIRST_PULLED_SHARE
        first = replace(first, patience=max(20, field.frame_count // 50))

    sampler, state, cleaned = yield from _by_technique(first, cleaned, settings, known, rng)
    sampler = yield from _chosen(sampler, state, settings, known, rng)

    points, packed = sampler.points(state), _share_packed(sampler, state)
    scale, shared_nm = state.parameters.errors_nm(sampler.field)[0]
    if math.hypot(scale * np.median(cleaned.sd_nm), shared_nm) > 1.15 * field.sd_nm:
        wider = yield from lay_out(cleaned, scale, shared_nm)
        units = field.sd_nm / wider.sd_nm, field.sd_z_nm / (wider.sd_z_nm or 1.0)
        for walk, unit in zip(state.parameters.errors, units, strict=True):
            walk.vector = walk.vector * [1.0, unit]
        moved = np.argsort(field.rows)[wider.rows]
        doubt = None if sampler.doubt is None else sampler.doubt[moved]
        sampler = replace(sampler, field=wider, doubt=doubt)
    blurred_nm = max(_RESOLVED_ERRORS * shared_nm, _RESOLVED_DEVIATIONS * sampler.field.sd_nm)
    resolution_nm = min(blurred_nm, LINKER_NM) * sampler.is_paint
    is_crowd = np.mean(sampler.field.is_wide[sampler.field.group]) > 0.5
    rounds = _ROUNDS_IN_A_CROWD if is_crowd else _ROUNDS
    if is_crowd and packed < _MOST_PACKED:
        sampler = replace(sampler, largest=2)
        if packed > _NOTABLY_PACKED:
            cleaned = replace(cleaned, warnings=(*cleaned.warnings, _PACKED))
    sampler = replace(sampler, guess=state.parameters, resolution_nm=resolution_nm, rounds=rounds)
    sampler = replace(sampler, is_full=full_groups(sampler.field, points))
    return _with_complexes(sampler, points, settings), cleaned


def _share_packed(sampler: Assignments, state: State) -> float:
    """For each molecule, the tight bonds in chains of three or more."""
    census, tight_nm = state.census, _TIGHT_DEVIATIONS * sampler.field.sd_nm
    is_long = np.bincount(census.complexes)[census.complexes[census.bonds[:, 0]]] > 2
    is_tight = sampler.rings.radii_nm[census.rings] < tight_nm
    return float(np.sum(is_long & is_tight) / max(sampler.is_molecule(state).sum(), 1))


def _by_technique(
    first: Assignments,
    cleaned: Cleaned,
    settings: MoleculesSettings,
    known: Blinking | None,
    rng: np.random.Generator,
) -> Generator[Progress | str | None, None, tuple[Assignments, State, Cleaned]]:
    """Go through the stages as the technique asks, finding that out if it is not given."""
    sampler, state, left = first, None, list(_STAGE_ROUNDS)
    if settings.technique != "paint":
        state = first.begin(rng, reach=3.0, held_until=5)
        while left:
            sampler = yield from _stage(sampler, state, left.pop(0), settings, known, rng)
            if settings.technique == "auto" and may_be_paint(sampler, state):
                break
        else:
            return sampler, state, cleaned
    painted, steady = yield from _steadied(replace(first, is_paint=True), cleaned, settings, rng)
    sites = painted.begin(rng, reach=3.5, held_until=0)
    for rounds in _STAGE_ROUNDS:
        painted = yield from _stage(painted, sites, rounds, settings, known, rng)
    if state is None:
        return painted, sites, steady
    if not bleaches(painted, sites):
        warnings = (*steady.warnings, *doubts_of_paint(painted, sites))
        return painted, sites, replace(steady, warnings=warnings)
    for rounds in left:
        sampler = yield from _stage(sampler, state, rounds, settings, known, rng)
    return sampler, state, cleaned


def _with_complexes(
    sampler: Assignments, points: np.ndarray, settings: MoleculesSettings
) -> Assignments:
    """The sampler, binding its molecules against the density of these."""
    sd_nm, table = sampler.field.sd_nm, sampler.field.table
    longest_nm = max(_LARGEST_SPACING_NM, _LARGEST_SPACING_DEVIATIONS * sd_nm)
    complexes = Complexes.up_to(
        settings.largest_spacing_nm or longest_nm,
        sd_nm,
        np.ptp(table["x"]) * np.ptp(table["y"]),
        settings.labelling_efficiency,
    )
    density = complexes.density_at(np.column_stack([table["x"], table["y"]]), points)
    return replace(sampler, complexes=complexes, density=density)


def _stage(
    sampler: Assignments,
    state: State,
    rounds: int,
    settings: MoleculesSettings,
    known: Blinking | None,
    rng: np.random.Generator,
) -> Generator[Progress | None, None, Assignments]:
    yield Progress(LEARNING, sampler.points(state))
    sampler = yield from _chosen(sampler, state, settings, known, rng)
    first_rows = []
    for _ in range(rounds):
        for _ in range(sampler.steps_per_sweep - 1):
            sampler.step(state, rng, tuning=True)
            yield Progress(_FINDING)
        sampler.step(state, rng, tuning=True)
        first_rows.append(state.census.first_row[sampler.is_molecule(state)])
        yield Progress(_FINDING, sampler.points(state))
    return replace(sampler, doubt=doubt_by_row(sampler.field, first_rows))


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
        text = caution(f"{size}, which splits sites; set Drift (--drift) to correct.")
        return replace(sampler, field=field), replace(cleaned, warnings=(*cleaned.warnings, text))
    steady = sampler.field.table[np.argsort(field.rows)]
    moved = replace(cleaned.table, x_nm=steady["x"].copy(), y_nm=steady["y"].copy())
    text = note(f"{size}, which was corrected.")
    return sampler, replace(cleaned, table=moved, warnings=(*cleaned.warnings, text))


def _chosen(
    sampler: Assignments,
    state: State,
    settings: MoleculesSettings,
    known: Blinking | None,
    rng: np.random.Generator,
) -> Generator[None, None, Assignments]:
    """Fit the blinking of the state's molecules, and put the best model into sampler and state."""
    everything, is_molecule = sampler.traces(state), sampler.is_molecule(state)
    bursts = np.diff(everything.spans).ravel()
    order = rng.permutation(len(bursts))
    taken = np.sort(order[np.cumsum(bursts[order]) - bursts[order] < _FITTED_BURSTS])
    traces = Traces(everything.frames, everything.spans[taken])
    if known is not None:
        blinking, vector, _ = fitted(known, known.mean, traces)
    else:
        technique = "paint" if sampler.is_paint else settings.technique
        # The first partition is too rough to say more than that there is a second dark state.
        is_rough = state.rounds == 0 and not sampler.is_paint
        fewest, most = 1, 2 if sampler.is_paint or is_rough else 3
        if technique == "palm":
            # One more state is the inactive one. A partition without long dark spells would
            # never show any, since it takes each return for a new protein. So none is held back.
            fewest, most = 2, 4
        if settings.dark_states != "auto":
            fewest = most = max(fewest, int(settings.dark_states))
        is_strict = state.rounds == _STAGE_ROUNDS[0] and technique != "palm"
        options = technique, range(fewest, most + 1), not is_rough, is_strict
        current = sampler.blinking, state.parameters.kinetics.vector
        blinking, vector, _ = yield from best_fit(traces, current, *options)
    log_density = blinking.posterior_of(traces, max(bursts.sum(), 1) / max(bursts[taken].sum(), 1))
    state.parameters.kinetics = Walk(vector, axes_at(log_density, vector, blinking.precision))
    classes = len(blinking.shares)
    state.partition.kind[state.census.first_row] = np.where(is_molecule, classes // 2, classes)
    attempts = _SPLIT_EFFORT * max(bursts.sum(), 1) / max(np.sum(bursts**2.0), 2.0)
    crowd = Crowd.of(sampler.field, state.census.first_row[is_molecule])
    pace = Pace(attempts, _PAINT_TURNS if sampler.is_paint else 1, blinking.has_inactive_state)
    sampler = replace(sampler, blinking=blinking, pace=pace, crowd=crowd)
    state.law = sampler.law(state.parameters, blinking.tables(vector), state.corners)
    return sampler
