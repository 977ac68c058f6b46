"""Does the model describe the table?"""

from collections.abc import Iterator, Mapping

import numpy as np

from fluorobayes.inference import Estimate, Plot, Series, Table, diagnose
from fluorobayes.molecules.sampler import Assignments, State
from fluorobayes.tables import Cleaned

_TIME_BINS = 40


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
    models = blinking.models(state.parameters.kinetics.vector)
    for share, model in zip(blinking.shares, models, strict=True):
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
    return Plot("Blinking over time", "frame", "localizations per frame", series)


def nearest_distances(points: Table) -> np.ndarray:
    """The distance from each molecule to the next, if there are two."""
    from scipy.spatial import KDTree

    if len(points) < 2:
        return np.zeros(0)
    places = np.column_stack([points[c] for c in ("x_nm", "y_nm", "z_nm") if c in points.columns])
    return np.asarray(KDTree(places).query(places, 2)[0][:, 1])


def misfits(
    sampler: Assignments,
    state: State,
    cleaned: Cleaned,
    estimates: Mapping[str, Estimate],
    points: Table,
) -> Iterator[str]:
    """What is wrong with the fit, in plain words."""
    value = {name: estimate.value for name, estimate in estimates.items()}
    count, scale = value["count"], value["precision_scale"]
    if count == 0:
        yield "No place gives localizations again and again; check that this is a blinking sample."
        return
    if value["localizations_per_molecule"] < 2:
        yield (
            "Most molecules are seen only once, so they cannot be told from false localizations "
            "and the count is little more than a guess. If rows were merged, use the raw table."
        )
    if value["clutter_fraction"] > 0.3:
        yield (
            f"{value['clutter_fraction']:.0%} of the rows fit no molecule. If the sample is not "
            "that noisy, molecules that are seen only briefly are being missed."
        )
    if cleaned.stated and not 0.5 < scale < 2:
        yield (
            f"Rows scatter {scale:.2g} times as much as the table's precisions say. That was "
            "allowed for, but check the camera settings of the program that made the table."
        )
    if estimates["burst_error"].low > 0.8 * scale * np.median(cleaned.sd_nm):
        yield (
            f"Bursts of one molecule lie {value['burst_error']:.2g} nm further apart than their "
            "precision explains. Either the sample moves, or tight clusters were taken for single "
            "molecules and the count is too low; check Technique (--technique)."
        )
    if value["tail_fraction"] > 0.25:
        yield (
            f"{value['tail_fraction']:.0%} of the rows are far less precise than the rest; filter "
            "the table by the quality of its fits."
        )
    if np.count_nonzero(state.census.rings < 2) > max(10, 0.3 * count):
        yield (
            f"Many spots blink like two molecules within {sampler.rings.radii_nm[1]:.2g} nm, which "
            "is the limit for rows of this precision. Those that cannot be told apart by position "
            "count as one. If labels can lie so close, the count is near the top of its interval; "
            "if they cannot, the dye strays from the blinking model, and the rates are rough."
        )
    blurred = np.mean(nearest_distances(points) < 3 * points["sd_nm"]) if len(points) > 1 else 0.0
    if count >= 10 and (len(points) < 0.8 * count or blurred > 0.3):
        yield (
            "Many molecules are too crowded, or seen too briefly, to be placed one by one; rely on "
            "the density map rather than on single points. The count then rests on the blinking "
            "model, and may be further off than its interval says."
        )
        last = sampler.blinking.dark_states - 1
        may_return = f"dark{last - 1}_to_dark{last}" in sampler.blinking.rates
        start = sampler.blinking.start(state.parameters.kinetics.vector)
        if may_return and start[last] > 0.8 and not sampler.is_paint:
            yield (
                "If this is PALM, set Technique (--technique) to palm: otherwise newly activated "
                "neighbours are taken for returning molecules, and the count is far too low."
            )
    _, seen, expected = time_course(sampler, state)
    if np.abs(np.cumsum(seen - expected)).max() > max(0.1, 2 / np.sqrt(count)) * seen.sum():
        yield (
            "The blinking changes during the recording in a way that the model cannot follow (see "
            "the plot Blinking over time), so the rates are wrong and the count may be."
        )
    vector = state.parameters.kinetics.vector
    if -2 * sampler.blinking.log_prior(vector) > 30 + 3 * len(vector):
        yield (
            "The blinking in this table is far from what was expected of the label. If you gave "
            "Known blinking (--kinetics), check that it was measured under the same conditions."
        )


def rough_estimates(
    draws: Mapping[str, np.ndarray], estimates: Mapping[str, Estimate]
) -> Iterator[str]:
    """Name the side estimates on which the chains, having agreed on the count, still differ."""
    rough = [
        estimate.label.lower()
        for name, estimate in estimates.items()
        if name in draws and estimate.high > estimate.low and _differ(draws[name])
    ]
    if rough:
        yield f"The count has settled, but these are rough: {', '.join(rough)}."


def _differ(draws: np.ndarray) -> bool:
    return 1.2 < diagnose(draws).rhat < np.inf
