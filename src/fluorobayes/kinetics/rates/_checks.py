"""Does the model describe the traces, and do the traces determine the model?"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fluorobayes.data import BlinkTraces, counted
from fluorobayes.inference import Estimate, caution, fault, format_number, note
from fluorobayes.kinetics.model import state_names
from fluorobayes.kinetics.rates._dwell import gaps
from fluorobayes.kinetics.rates._fitting import as_good, bleaching_moved
from fluorobayes.kinetics.rates._kernels import draw_detections
from fluorobayes.kinetics.rates._optimize import Fit
from fluorobayes.kinetics.rates._sampler import covariance

_PREDICTED_ROWS = 1_000_000
_STATES = {"on": "On", "bleached": "bleached"} | {
    f"dark{k}": f"{place} dark" for k, place in enumerate(("1st", "2nd", "3rd", "4th", "5th"))
}
# Two distributions differ if Kolmogorov's distance exceeds this many times √(1/n + 1/m), which
# chance does once in 1500; and it matters if it is over 3 % for times, or 6 % for detections.
_KOLMOGOROV, _TIMES_GAP, _TOTALS_GAP = 2.0, 0.03, 0.06
# A smaller excess in the variance of detections widens a count's interval by under a fifth.
_LEAST_DISPERSION = 1.4
# The mean detections are off if they miss by so many standard errors, and by this share.
_BIAS_ERRORS, _LEAST_BIAS = 3.5, 0.03
# A rate that moves by less than this factor with the state that bleaches is not worth a note.
_NOTABLE_CHANGE = 1.15
_VAGUE_RATIO = 30.0
# With more switches than this in a frame, nearly every frame is detected.
_FASTEST_RESOLVED = 3.0
_TIED_CORRELATION = 0.95
_FEWEST_MOLECULES, _FEWEST_BURSTS = 10, 50
# Strays are told from dyes that flash once only by the model's own count of the latter. Where they
# outnumber the molecules, a small error in that is a large one in the bleaching rate.
_NOTABLE_STRAYS, _MOST_STRAYS = 0.1, 0.5


def label(name: str) -> str:
    """The name of a state or a rate, as a person reads it."""
    return " → ".join(_STATES[state] for state in name.split("_to_"))


def predicted_traces(fit: Fit, rng: np.random.Generator) -> BlinkTraces:
    """Many traces from the fitted model, selected and mixed with strays as the data were."""
    data, model = fit.space.data, fit.model
    count = max(4 * len(data.traces), 4000)
    frame_counts = rng.choice(data.traces.frame_counts, count)
    states = rng.choice(len(model.start), count, p=model.start)
    out = np.empty((max(_PREDICTED_ROWS, fit.space.longest), 2), dtype=np.int64)
    count, rows = draw_detections(model.matrices(), states, frame_counts, rng, out)
    share = min(fit.space.stray_share(fit.x), 0.99)
    strays = round(np.count_nonzero(np.bincount(out[:rows, 0])) * share / (1 - share))
    lengths = rng.choice(data.traces.frame_counts, strays)
    return BlinkTraces.from_detections(
        np.concatenate([out[:rows, 0], count + np.arange(strays)]),
        np.concatenate([out[:rows, 1], rng.integers(1, lengths + 1)]),
        np.concatenate([frame_counts[:count], lengths]),
    )


def features(traces: BlinkTraces) -> dict[str, np.ndarray]:
    """What is compared between the data and the model."""
    totals = traces.totals()
    return {
        "On times": traces.length,
        "dark times": gaps(traces),
        "times of first detection": traces.first[np.diff(traces.molecule, prepend=-1) > 0],
        "numbers of detections per molecule": totals[totals > 0],
    }


@dataclass(frozen=True)
class Misfit:
    """Warnings, and how far a count should be distrusted for them (see `Counter`)."""

    warnings: tuple[str, ...]
    dispersion: float = 1.0
    bias: float = 0.0


def misfit(traces: BlinkTraces, predicted: BlinkTraces, rng: np.random.Generator) -> Misfit:
    """Differences that are both beyond chance and large enough to matter."""
    seen, model = features(traces), features(predicted)
    odd = []
    for name in seen:
        one, other = np.sort(seen[name]), np.sort(model[name])
        if min(len(one), len(other)) >= 5:
            values = np.union1d(one, other)
            below = [np.searchsorted(part, values, "right") / len(part) for part in (one, other)]
            chance = _KOLMOGOROV * math.sqrt(1 / len(one) + 1 / len(other))
            matters = _TIMES_GAP if "times" in name else _TOTALS_GAP
            if np.abs(below[0] - below[1]).max() > max(chance, matters):
                odd.append(name)
    warnings: list[str] = []
    if odd:
        warnings.append(
            caution(
                f"The model does not describe the {' or the '.join(odd)}; see the plots.",
                "The rates are then only an approximation. Usual causes: too few dark states, "
                "uneven or changing illumination, missed detections, or several dyes in a spot.",
            )
        )
    one, other = (part["numbers of detections per molecule"] for part in (seen, model))
    if len(one) < 5 or len(other) < 200 or other.std() == 0:
        return Misfit(tuple(warnings))
    # Sets of predicted molecules say how far the spread and the mean can stray by chance.
    size = min(len(one), 1000)
    sets = rng.choice(other, (2000, size))
    spread = one.var() / one.mean() ** 2
    dispersion = spread / (other.var() / other.mean() ** 2)
    usual = np.quantile(sets.var(axis=1) / sets.mean(axis=1) ** 2, 0.999)
    if spread <= usual or dispersion < _LEAST_DISPERSION:
        dispersion = 1.0
    else:
        warnings.append(
            caution(
                "The molecules differ from each other; look for aggregates or uneven light.",
                f"Their numbers of detections vary {math.sqrt(dispersion):.1f} times as much as "
                "one set of rates allows, so the rates are an average.",
            )
        )
    bias = abs(math.log(one.mean() / other.mean()))
    chance = _BIAS_ERRORS * other.std() / other.mean() * math.sqrt(1 / len(one) + 1 / len(other))
    return Misfit(tuple(warnings), dispersion, bias if bias > max(chance, _LEAST_BIAS) else 0.0)


def selection_warnings(fit: Fit, others: Sequence[Fit]) -> list[str]:
    """Where another number of dark states does as well."""
    size = fit.space.dark_states
    sizes = [other.space.dark_states for other in as_good(fit, others)]
    if not (rivals := [str(other) for other in sizes if other != size]):
        return []
    return [
        caution(
            f"The data cannot decide between {size} and {' or '.join(rivals)} dark states; record "
            "more molecules.",
            f"The rates and their intervals assume {size}.",
        )
    ]


def bleaching_warnings(fit: Fit, states: Sequence[int]) -> list[str]:
    """Where bleaching from one of these dark states, which fits as well, would change a rate."""
    own, names = fit.model.rates(), state_names(fit.space.dark_states)
    moved = {
        abs(math.log(rate / own[name])): (name, rate)
        for state in states
        for name, rate in bleaching_moved(fit.model, state).rates().items()
        if not name.endswith("bleached")
    }
    if not moved or max(moved) < math.log(_NOTABLE_CHANGE):
        return []
    name, rate = moved[max(moved)]
    return [
        note(
            "The data cannot decide from which state the dye bleaches, and the intervals allow for "
            "each; if you know it, give Bleaches from (--bleach-from).",
            f"{' or '.join(label(names[state]) for state in states)} fits as well as On, and would "
            f"turn {label(name)} from {format_number(own[name])} into {format_number(rate)} per s. "
            "Counting is hardly affected.",
        )
    ]


def identifiability_warnings(fit: Fit, estimates: Mapping[str, Estimate]) -> list[str]:
    """Rates that are vague, tied to each other, or too fast for the camera."""
    space = fit.space
    warnings: list[str] = []
    names = [*space.names, "threshold_fraction"]
    words = [*map(label, space.names), "the threshold"]
    switching = [k for k, name in enumerate(space.names) if not name.endswith("bleached")]
    vague = [
        k for k in switching if estimates[names[k]].high > _VAGUE_RATIO * estimates[names[k]].low
    ]
    if vague:
        warnings.append(
            note(
                f"The traces barely determine {', '.join(words[k] for k in vague)}; go by the "
                "interval.",
                "More molecules or a longer recording would help.",
            )
        )
    if fast := [words[k] for k in switching if math.exp(fit.x[k]) > _FASTEST_RESOLVED]:
        warnings.append(
            caution(
                f"{', '.join(fast)} is too fast for the camera; use a shorter exposure.",
                "It is over three times the frame rate.",
            )
        )
    matrix = covariance(fit)
    spreads = np.sqrt(np.diag(matrix))
    loose = [k for k in [*switching, space.rates] if spreads[k] > 0.1 and k not in vague]
    pairs = [(i, j) for i in loose for j in loose if i < j]
    if tied := [
        (i, j) for i, j in pairs if abs(matrix[i, j]) > _TIED_CORRELATION * spreads[i] * spreads[j]
    ]:
        listed = "; ".join(f"{words[i]} and {words[j]}" for i, j in tied[:3])
        warnings.append(
            note(
                "Some rates trade off against each other; a shorter exposure would separate them.",
                f"Each is less sure than their combination: {listed}.",
            )
        )
    # The test of Viallefont et al., on the rates that the box does not hold.
    free = [k for k in switching if space.low[k] < fit.x[k] < space.high[k]]
    values = np.linalg.eigvalsh(fit.information[np.ix_(free, free)]) if free else np.zeros(1)
    if values[0] <= len(values) * 1e-9 * values[-1]:
        warnings.append(
            caution(
                "Different sets of rates fit equally well; choose fewer dark states.",
                "The likelihood is flat, so the model is richer than the data can carry.",
            )
        )
    molecules, bursts = int(np.count_nonzero(space.data.traces.totals())), space.data.traces.first
    if molecules < _FEWEST_MOLECULES or len(bursts) < _FEWEST_BURSTS:
        warnings.append(
            fault(
                f"With {counted(len(bursts), 'burst')} of {counted(molecules, 'molecule')}, there "
                "are too few to choose or check a model; record some tens of molecules at least."
            )
        )
    return warnings


def stray_warnings(fit: Fit) -> list[str]:
    """Where much of a table or movie is taken for false localizations, and not for the dye."""
    share = fit.space.stray_share(fit.x)
    if share < _NOTABLE_STRAYS:
        return []
    text = f"{share:.0%} of the traces are taken for stray localizations, not for the dye"
    detail = (
        "They hold one localization each, more often than the dye's blinking explains. If they are "
        "dyes that flash once, the dye bleaches faster, and gives fewer localizations, than stated."
    )
    if share < _MOST_STRAYS:
        return [note(f"{text}.", detail)]
    return [caution(f"{text}; raise the detection threshold, or clean the coverslip.", detail)]
