"""Does the model describe the traces, and do the traces determine the model?"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fluorobayes.data import BlinkTraces
from fluorobayes.inference import Estimate, format_number
from fluorobayes.kinetics.model import state_names
from fluorobayes.kinetics.rates._dwell import gaps
from fluorobayes.kinetics.rates._fitting import CLOSE_BIC
from fluorobayes.kinetics.rates._kernels import draw_detections
from fluorobayes.kinetics.rates._optimize import Fit
from fluorobayes.kinetics.rates._sampler import covariance

_PREDICTED_ROWS = 1_000_000
_VAGUE_RATIO = 30.0


def label(name: str) -> str:
    """A rate's name as a person reads it."""
    return name.replace("_to_", " → ").replace("on", "On")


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
            chance = 2 * math.sqrt(1 / len(one) + 1 / len(other))
            if np.abs(below[0] - below[1]).max() > max(chance, 0.03 if "times" in name else 0.06):
                odd.append(name)
    warnings = []
    if odd:
        warnings.append(
            f"The model does not describe the {' or the '.join(odd)} (see the plots), so the "
            "rates are only an approximation. Usual causes: too few dark states, uneven or "
            "changing illumination, missed detections, or several dyes in a spot."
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
    if spread <= usual or dispersion < 1.4:
        dispersion = 1.0
    else:
        warnings.append(
            "The molecules differ from each other more than one set of rates allows: their "
            f"numbers of detections vary {math.sqrt(dispersion):.1f} times as much as predicted. "
            "The rates are an average; look for aggregates or uneven illumination."
        )
    bias = abs(math.log(one.mean() / other.mean()))
    chance = 3.5 * other.std() / other.mean() * math.sqrt(1 / len(one) + 1 / len(other))
    return Misfit(tuple(warnings), dispersion, bias if bias > max(chance, 0.03) else 0.0)


def selection_warnings(fit: Fit, others: Sequence[Fit]) -> list[str]:
    """Where another number of dark states, or another way to bleach, does as well."""
    warnings, size = [], fit.space.dark_states
    close = [other for other in others if other is not fit and other.bic < fit.bic + CLOSE_BIC]
    if rivals := [str(other.space.dark_states) for other in close if other.space.size != size + 2]:
        warnings.append(
            f"The data cannot decide between {size} and {' or '.join(rivals)} dark states; the "
            f"rates and intervals assume {size}. More molecules would settle it."
        )
    own, states, moved = fit.model.rates(), [], {}
    spreads = dict(zip(fit.space.names, np.sqrt(np.diag(covariance(fit))), strict=False))
    for other in close:
        if other.space.dark_states == size and other.space.bleaching:
            states.append(state_names(size)[other.space.bleaching[0]])
            for name, rate in other.model.rates().items():
                if spreads.get(name, 1.0) < 0.7 and not name.endswith("bleached"):
                    moved[abs(math.log(rate / own[name]))] = (name, rate)
    if moved and max(moved) > math.log(1.15):
        name, rate = moved[max(moved)]
        warnings.append(
            "The data cannot decide from which state the dye bleaches: "
            f"{label(' or '.join(states))} fits as well as "
            f"{label(state_names(size)[fit.space.bleaching[0]])}, and would turn {label(name)} "
            f"from {format_number(own[name])} into {format_number(rate)} per s. Counting is "
            "hardly affected. If you know the state, give Bleaches from (--bleach-from)."
        )
    return warnings


def identifiability_warnings(fit: Fit, estimates: Mapping[str, Estimate]) -> list[str]:
    """Rates that are vague, tied to each other, or too fast for the camera."""
    space, warnings = fit.space, []
    names = [*space.names, "threshold_fraction"]
    words = [*map(label, space.names), "the threshold"]
    switching = [k for k, name in enumerate(space.names) if not name.endswith("bleached")]
    vague = [
        k for k in switching if estimates[names[k]].high > _VAGUE_RATIO * estimates[names[k]].low
    ]
    if vague:
        warnings.append(
            f"The traces barely determine {', '.join(words[k] for k in vague)}; go by the "
            "interval, not the value. More molecules or a longer recording would help."
        )
    if fast := [words[k] for k in switching if math.exp(fit.x[k]) > 3]:
        warnings.append(
            f"{', '.join(fast)}: over three times the frame rate, which the camera hardly "
            "resolves. Use a shorter exposure."
        )
    matrix = covariance(fit)
    spreads = np.sqrt(np.diag(matrix))
    loose = [k for k in [*switching, space.rates] if spreads[k] > 0.1 and k not in vague]
    pairs = [(i, j) for i in loose for j in loose if i < j]
    if tied := [(i, j) for i, j in pairs if abs(matrix[i, j]) > 0.95 * spreads[i] * spreads[j]]:
        listed = "; ".join(f"{words[i]} and {words[j]}" for i, j in tied[:3])
        warnings.append(
            f"These trade off against each other, so each is less sure than their combination: "
            f"{listed}. A shorter exposure would separate them."
        )
    # The test of Viallefont et al., on the rates that the box does not hold.
    free = [k for k in switching if space.low[k] < fit.x[k] < space.high[k]]
    values = np.linalg.eigvalsh(fit.information[np.ix_(free, free)]) if free else np.zeros(1)
    if values[0] <= len(values) * 1e-9 * values[-1]:
        warnings.append(
            "Different sets of rates fit equally well (the likelihood is flat), so the model is "
            "richer than the data can carry; choose fewer dark states."
        )
    molecules, bursts = int(np.count_nonzero(space.data.traces.totals())), space.data.traces.first
    if molecules < 10 or len(bursts) < 50:
        warnings.append(
            f"{len(bursts)} burst(s) of {molecules} molecule(s) are too few to choose or check a "
            "model; record some tens of molecules at least."
        )
    return warnings
