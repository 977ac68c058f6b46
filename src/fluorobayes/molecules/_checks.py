"""Does the model describe the table?"""

from collections.abc import Iterator, Mapping

import numpy as np

from fluorobayes.inference import (
    Concern,
    Estimate,
    Plot,
    Series,
    Table,
    caution,
    diagnose,
    fault,
    note,
)
from fluorobayes.molecules._points import nearest_distances, places_of
from fluorobayes.molecules.sampler import Assignments, State
from fluorobayes.tables import Cleaned

_TIME_BINS = 40
# Chains that differ by this much leave an interval about a fifth too narrow.
_ROUGH_RHAT = 1.2


def time_course(sampler: Assignments, state: State) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Edges of blocks of frames, and the detections of molecules in each, seen and expected."""
    frame_count, blinking = sampler.field.frame_count, sampler.blinking
    edges = np.unique(np.linspace(0, frame_count, _TIME_BINS + 1).astype(int))
    first, last = state.census.frames[
        np.repeat(sampler.is_molecule(state), np.diff(state.census.bounds))
    ].T
    switches = np.bincount(first - 1, minlength=frame_count + 1) - np.bincount(
        last, minlength=frame_count + 1
    )
    seen = np.add.reduceat(np.cumsum(switches), edges[:-1])
    expected = np.zeros(len(edges))
    vector = state.parameters.kinetics.vector
    shares = blinking.shares * (1 - blinking.missed_shares(vector))
    for share, model in zip(shares, blinking.models(vector), strict=True):
        # One more state sums the detections.
        matrices, size = model.matrices(), len(model.start)
        step = np.eye(size + 1)
        step[:size, :size], step[:size, size] = matrices.sum(axis=0), matrices[1].sum(axis=1)
        start = np.append(model.start, 0.0)
        expected += [share * (start @ np.linalg.matrix_power(step, n))[-1] for n in edges]
    return edges, seen, np.diff(expected) * seen.sum() / max(expected[-1], 1e-300)


def time_plot(course: tuple[np.ndarray, np.ndarray, np.ndarray], frames_skipped: int) -> Plot:
    """Detections over the recording, against the model's."""
    edges, seen, expected = course
    middle, width = (edges[1:] + edges[:-1] + 1) / 2 + frames_skipped, np.diff(edges)
    series = [
        Series(middle, seen / width, "seen", "points"),
        Series(middle, expected / width, "model"),
    ]
    caption = "The localizations of molecules over the recording. Points should follow the line."
    labels = "Blinking over time", "frame", "localizations per frame"
    return Plot(*labels, series, role="fit", caption=caption)


def misfits(
    sampler: Assignments,
    state: State,
    cleaned: Cleaned,
    estimates: Mapping[str, Estimate],
    points: Table,
) -> Iterator[Concern]:
    """What is wrong with the fit, in plain words."""
    if estimates["count"].value == 0:
        yield fault(
            "No place gives localizations again and again; check that this is a blinking sample."
        )
        return
    yield from _of_the_errors(cleaned, estimates)
    yield from _of_the_molecules(sampler, state, estimates, points)
    yield from _of_the_blinking(sampler, state)


def _of_the_errors(cleaned: Cleaned, estimates: Mapping[str, Estimate]) -> Iterator[Concern]:
    value = {name: estimate.value for name, estimate in estimates.items()}
    scale = value["precision_scale"]
    if value["localizations_per_molecule"] < 2:
        yield fault(
            "Most molecules are seen only once; if localizations were merged, use the raw table.",
            "They cannot be told from false localizations, so the count is hardly more than a "
            "guess.",
        )
    if value["clutter_fraction"] > 0.3:
        yield caution(
            f"{value['clutter_fraction']:.0%} of the localizations fit no molecule; check that the "
            "sample is that noisy.",
            "If it is not, molecules that are seen only briefly are being missed.",
        )
    if cleaned.stated and not 0.5 < scale < 2:
        yield note(
            f"Localizations scatter {scale:.2g} times as much as the table's precisions say, which "
            "was allowed for.",
            "Check the camera settings of the program that made the table.",
        )
    if estimates["burst_error"].low > 0.8 * scale * np.median(cleaned.sd_nm):
        yield caution(
            f"Bursts of one molecule lie {value['burst_error']:.2g} nm further apart than their "
            "precision explains; check Technique (--technique).",
            "Either the sample moves, or tight clusters were taken for single molecules and the "
            "count is too low.",
        )
    if value["tail_fraction"] > 0.25:
        yield caution(
            f"{value['tail_fraction']:.0%} of the localizations are far less precise than most; "
            "filter the table by the quality of its fits."
        )


def _of_the_molecules(
    sampler: Assignments, state: State, estimates: Mapping[str, Estimate], points: Table
) -> Iterator[Concern]:
    count, rings = estimates["count"].value, state.census.rings
    if np.count_nonzero(rings < 2) > max(10, 0.3 * len(sampler.points(state))):
        yield caution(
            f"Many spots blink like two molecules within {sampler.rings.radii_nm[1]:.2g} nm, the "
            "limit at this precision; compare with a sample of single labels.",
            "Those that cannot be told apart by position count as one. If labels can lie so close, "
            "the count is near the top of its interval and complexes are larger than reported; if "
            "they cannot, the dye strays from the blinking model, and the rates are rough.",
        )
    if (moved := estimates.get("moved_fraction")) and moved.low > 0:
        yield caution(
            f"About {moved.value:.0%} of the spots are a neighbour seen again, and were counted "
            "with it; check that the sample is well fixed.",
            "They light up soon after a neighbour, more often than chance allows. Something that "
            "moves does that, and so do two proteins lit within one spot.",
        )
    blurred = np.mean(nearest_distances(places_of(points)) < 3 * points["sd_nm"]) if points else 0.0
    if count >= 10 and (len(points) < 0.8 * count or blurred > 0.3):
        yield caution(
            "Many molecules are too crowded, or seen too briefly, to be placed one by one; rely on "
            "the density map.",
            "The count then rests on the blinking model, and may be further off than its interval "
            "says.",
        )
        blinking = sampler.blinking
        begin_asleep = blinking.start(state.parameters.kinetics.vector)[blinking.dark_states - 1]
        may_return = blinking.dark_states > 1 and not blinking.has_inactive_state
        if may_return and begin_asleep > 0.8 and not sampler.is_paint:
            yield fault(
                "If this is PALM, the count is far too low; set Technique (--technique) to palm.",
                "Otherwise newly activated neighbours are taken for returning molecules.",
            )


def _of_the_blinking(sampler: Assignments, state: State) -> Iterator[Concern]:
    _, seen, expected = time_course(sampler, state)
    chance = 2 / np.sqrt(max(sampler.is_molecule(state).sum(), 1))
    if np.abs(np.cumsum(seen - expected)).max() > max(0.1, chance) * seen.sum():
        yield caution(
            "The blinking changes during the recording; analyse a stretch in which the lasers were "
            "steady.",
            "The model cannot follow that (see the plot Blinking over time), so the rates are "
            "wrong and the count may be.",
        )
    vector = state.parameters.kinetics.vector
    if -2 * sampler.blinking.log_prior(vector) > 30 + 3 * len(vector):
        yield caution(
            "The blinking is far from what was expected of the label; check that any Known "
            "blinking (--kinetics) was measured under the same conditions."
        )


def rough_estimates(
    draws: Mapping[str, np.ndarray], estimates: Mapping[str, Estimate]
) -> Iterator[Concern]:
    """Name the side estimates on which the chains, having agreed on the count, still differ."""
    rough = [
        estimate.label.lower()
        for name, estimate in estimates.items()
        if name in draws and estimate.high > estimate.low and _differ(draws[name])
    ]
    if rough:
        yield note(
            "The count has settled, but some other estimates are rough.",
            f"Independent runs still differ on: {', '.join(rough)}.",
        )


def _differ(draws: np.ndarray) -> bool:
    """A chain that never moved has an infinite R-hat, and so differs."""
    return diagnose(draws, whole=bool(np.all(draws == np.round(draws)))).rhat > _ROUGH_RHAT
