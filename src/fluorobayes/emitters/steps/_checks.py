"""Which spots are no complexes, and when the answer is not to be trusted."""

from collections.abc import Mapping

import numpy as np
from scipy.stats import chi2

from fluorobayes.emitters.steps._inputs import Traces
from fluorobayes.emitters.steps._settings import StepsSettings
from fluorobayes.emitters.steps.counting import (
    FIRST,
    KIND,
    LENGTH,
    MEAN,
    MOST_DYES,
    MOST_SCATTER,
    ON,
    PACE_SHAPE,
    SHIFT,
    STRAY,
    VARIANCE,
    Pilot,
)
from fluorobayes.inference import Concern, Estimate, caution, fault, note

_TOO_STEADY = 0.002  # the chance that dyes would all outlast the movie
_AGGREGATE = 3.0  # times the dyes that nine spots in ten do not exceed
_FEW_STEPS = 10
_SHORT_LIFE = 10.0  # frames; one dye in twenty is then gone within half of the first
_WIDE_SCATTER = 0.3
_NOISY = 0.5  # of a dye, in one frame
_CROWDED, _PACKED = 0.12, 0.3


def flaws_of(traces: Traces, pilot: Pilot) -> np.ndarray:
    """A word for each spot that is dirt or the like, and "" for the others."""
    counter, state = pilot.counter, pilot.state
    (table, starts), spot = counter.stretches, counter.spot
    counts, kind, length = counter.counts(state), state.paths[:, KIND], table[:, LENGTH]
    is_lit = (counts > 0) & ~pilot.is_faint
    if not is_lit.any():
        return traces.flaws
    # With the spread of the spots' own rates, a gamma, this is the chance that no dye bleaches.
    hazard = np.bincount(spot, length * np.median(state.bleach)) * counts
    has_bleached = state.paths[starts[1:] - 1, ON] < counts
    is_steady = ~has_bleached & ((1 + hazard / PACE_SHAPE) ** -PACE_SHAPE < _TOO_STEADY)
    is_off = (kind == SHIFT) | ((kind == STRAY) & (length > 2))
    off = np.bincount(spot, is_off)
    strayed = np.bincount(spot, length * (kind == STRAY)) / np.bincount(spot, length)
    is_misfit = (off > 3 + 3 * np.quantile(off[is_lit], 0.75)) | (strayed > 0.3)
    is_aggregate = counts > max(8, _AGGREGATE * np.quantile(counts[is_lit], 0.9))
    is_late = pilot.is_faint & (
        np.maximum.reduceat(table[:, MEAN] * (length > 2), starts[:-1]) > 0.6
    )
    reasons = {
        "appears late": is_late,
        "too faint": pilot.is_faint,
        "does not bleach": is_steady,
        "too bright": is_aggregate,
        "no steps": is_misfit,
    }
    return np.where(
        traces.flaws != "", traces.flaws, np.select(list(reasons.values()), list(reasons), "")
    )


def statuses(
    flaws: np.ndarray, traces: Traces, pilot: Pilot, means: Mapping[str, np.ndarray]
) -> np.ndarray:
    """What became of each spot."""
    is_empty = means["posterior"][:, 0] > 0.5
    shines = np.maximum.reduceat(means["on"], pilot.counter.stretches.starts[:-1]) > 0.5
    reasons = [~traces.selected, flaws != "", is_empty & shines, is_empty]
    return np.select(reasons, ["outside the region", flaws, "appears late", "too faint"], "counted")


def spot_warnings(status: np.ndarray, overlap: float) -> list[Concern]:
    """About the spots that were not counted, and those that are two."""
    words, numbers = np.unique(
        status[~np.isin(status, ("counted", "outside the region"))], return_counts=True
    )
    left = dict(zip(words.tolist(), numbers.tolist(), strict=True))
    counted, late = int(np.sum(status == "counted")), left.get("appears late", 0)
    faint = left.get("too faint", 0)
    dirt = sum(left.values()) - late - faint
    warnings = []
    if left:
        text = f"Of {counted + sum(left.values())} spots, {counted} are counted; all are listed."
        detail = "; ".join(f"{word}: {number}" for word, number in left.items())
        warnings.append(note(text, f"The column status of the spots says why ({detail})."))
    if dirt > counted / 3:
        text = f"Of {dirt + counted} spots, only {counted} showed a staircase; look at some traces."
        warnings.append(
            (fault if dirt > counted else caution)(text, "The shares are of the others.")
        )
    if faint > counted / 3:
        text = f"Spots far fainter than a step ({faint}) are not counted; look at some."
        detail = (
            "If they bleach in steps, they are dyes dimmed by FRET or quenching, and the answer is "
            "that of the bright ones. If only they are single dyes, give their Dye brightness."
        )
        warnings.append(caution(text, detail))
    if late > counted:
        text = "Most spots appear late, so they move, blink or bind; fix them to the glass."
        detail = f"{late} appear late, and only the {counted} of the first frame were counted."
        warnings.append((fault if late > 2 * counted else caution)(text, detail))
    if overlap > _CROWDED:
        text = f"About {overlap:.0%} of the spots are two by chance; dilute the sample."
        warnings.append(
            (fault if overlap > _PACKED else caution)(text, "The shares allow for that, roughly.")
        )
    return warnings


def dye_warnings(
    pilot: Pilot,
    means: Mapping[str, np.ndarray],
    estimates: Mapping[str, Estimate],
    counted: np.ndarray,
    settings: StepsSettings,
) -> list[Concern]:
    """About dyes whose steps are hard to count."""
    counter, warnings = pilot.counter, []
    table, starts = counter.stretches
    remedy = "give Dye brightness (--dye-brightness) if you know it"
    ratio = estimates["dye_brightness"].value / pilot.dye
    if settings.dye_brightness is None and pilot.steps < _FEW_STEPS:
        weigh = fault if pilot.steps < 0.1 * counted.sum() else caution
        warnings.append(
            weigh(f"Too few plain steps ({pilot.steps}) tell how bright one dye is; {remedy}.")
        )
    elif not 0.65 < ratio < 1.4:
        first = "given" if settings.dye_brightness else "the plain steps"
        text = f"The fitted dye is {ratio:.1f} times as bright as {first}; look at some traces."
        warnings.append(caution(text))
    if (scatter := estimates["dye_scatter"]).value > _WIDE_SCATTER:
        text = "The dyes differ much in brightness, so one may pass for two; look at some traces."
        detail = "FRET, quenching and dyes with two bright states do that."
        if np.isnan(scatter.high):
            detail += f" They differ by {MOST_SCATTER:.0%} or more, the most that the model allows."
        warnings.append(caution(text, detail + " A dim dye beside a bright one is easily missed."))
    if (life := estimates["dye_life"].value) < _SHORT_LIFE:
        text = f"A dye lasts only {life:.1f} frames, so some go unseen; record with less light."
        warnings.append((fault if life < _SHORT_LIFE / 3 else caution)(text))
    last = starts[1:][counted] - 1
    if np.median(np.sqrt(table[last, VARIANCE] * table[last, LENGTH])) > _NOISY * ratio:
        text = (
            "A step is hardly higher than the noise, so short ones are missed; expose for longer."
        )
        warnings.append(caution(text))
    left = means["on"][last].sum() / max(estimates["count"].value, 1)
    if not counter.is_subtracted:
        if means["walk_at_limit"] > 0.5:
            text = "The background changes by as much as a step; subtract it, or give the movie."
            warnings.append(caution(text, "A slope may be counted as dyes, or a step be lost."))
        # The last dye to bleach within a trace shows how far its end is from the end of bleaching.
        lasts = np.maximum.reduceat(
            (table[:, FIRST] + table[:, LENGTH]) * (means["on"] > 0.5), starts[:-1]
        )
        is_cut = np.mean(lasts[counted] > 0.8 * (table[last, FIRST] + table[last, LENGTH])) > 0.25
        text = "The traces include a background, so a dye that outlasts them may be missed"
        detail = "If they fall to zero once bleached, set Background (--background) to subtracted."
        warnings.append(
            caution(f"{text}; record for longer.", detail) if is_cut else note(f"{text}.", detail)
        )
    elif left > 0.5:
        text = f"{left:.0%} of the dyes outlast the recording; record for longer."
        warnings.append(caution(text, "They were counted by their brightness alone."))
    if means["posterior"][counted, int(0.95 * MOST_DYES) :].sum() > 0.5:
        warnings.append(
            fault(f"No more than {MOST_DYES} dyes can be counted in a spot; label fewer.")
        )
    return warnings


def mixture_warnings(seen: np.ndarray, expected: np.ndarray) -> list[Concern]:
    """About a histogram of dyes that no mixture gives at the stated labelling."""
    edges = np.unique(np.searchsorted(np.cumsum(expected), np.linspace(0, expected.sum(), 9)[:-1]))
    edges = np.unique([0, *edges, *np.minimum(edges + 1, len(seen) - 1)])
    seen, expected = np.add.reduceat(seen, edges), np.add.reduceat(expected, edges)
    misfit = 4 * np.sum((np.sqrt(seen + 0.5) - np.sqrt(expected + 0.5)) ** 2)
    if misfit < chi2.isf(1e-3, len(seen)):
        return []
    text = "No mixture of complexes gives these numbers of dyes; check Labelling efficiency."
    weigh = fault if np.abs(seen - expected).sum() > 0.3 * seen.sum() else caution
    return [weigh(text, "Each spot's count does not depend on it, but the shares do.")]
