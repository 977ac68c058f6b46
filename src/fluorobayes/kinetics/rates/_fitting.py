"""Maximum likelihood from several starts, the choice of model, and bootstrap refits."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from fluorobayes.inference import finish
from fluorobayes.kinetics.model import Model, state_names
from fluorobayes.kinetics.rates._dwell import dwell_fit, gaps
from fluorobayes.kinetics.rates._likelihood import Encoded, Space
from fluorobayes.kinetics.rates._optimize import Fit, Work, climb, polish

# Odds of 20 to 1, below which the data have not decided between two models.
_CLOSE_BIC = 6.0
_SEARCH_SYMBOLS = 25_000


def fit_model(
    data: Encoded, dark_states: int, smaller: Fit | None = None
) -> Work[tuple[Fit, list[Fit]]]:
    """The best fit that bleaches from On, and the other maxima that are nearly as high.

    `smaller` is the fit with one dark state fewer, from which further starts are made.
    """
    space = Space(data, dark_states, (dark_states,))
    weights = data.thinned(_SEARCH_SYMBOLS).weights
    fits = []
    for model in _starts(data, dark_states, smaller):
        fits.append((yield from climb(space, space.point(model), weights=weights)))
    fits.sort(key=lambda fit: -fit.log_likelihood)
    distinct: list[Fit] = []
    for fit in fits:
        apart = (np.abs(fit.x - other.x)[: space.rates + 1].max() > 0.25 for other in distinct)
        if not distinct or (fit.log_likelihood > fits[0].log_likelihood - 4 and all(apart)):
            distinct.append(fit)
    if weights is not data.weights:
        fits, distinct = distinct[:2], []
        for fit in fits:
            distinct.append((yield from climb(space, fit.x)))
        distinct.sort(key=lambda fit: -fit.log_likelihood)
    best = yield from polish(distinct[0])
    return best, [fit for fit in distinct[1:] if fit.log_likelihood > best.log_likelihood - 2]


def refit_bleaching(fit: Fit, bleaching: tuple[int, ...]) -> Work[Fit]:
    """From a fit that bleaches from On, the fit that bleaches from these states instead."""
    space = Space(fit.space.data, fit.space.dark_states, bleaching)
    model = fit.model
    if bleaching:
        moved = [bleaching_moved(model, state) for state in bleaching]
        model = replace(moved[0], generator=np.mean([one.generator for one in moved], axis=0))
    return (yield from climb(space, space.point(model, fit.space.stray_share(fit.x))))


def bleaching_moved(model: Model, state: int) -> Model:
    """The equivalent of a model that bleaches from On which bleaches from `state` instead.

    With h the chance of ever returning to On from each state, the rates λᵢⱼ·hᵢ/hⱼ give the On
    times exactly the same distribution (Doob's transform). Only the share of molecules that are
    never On differs. So on/off traces do not tell from which state a dye bleaches.
    """
    on, old = model.dark_states, model.generator
    if state == on:
        return model
    back = np.ones(on + 2)
    back[0] = old[on, 0] / -old[on, on]
    for dark in range(state):
        back[dark + 1] = old[dark, dark + 1] / (-old[dark, dark] / back[dark] - old[dark, on])
    generator = old * back[:, None] / back
    generator[:, -1] = 0
    generator[state, -1] = -generator[state].sum()
    start = model.start / back
    start[-1] = max(0.0, 1 - start[:-1].sum())
    return replace(model, generator=generator, start=start / start.sum())


def choose(fits: Sequence[Fit]) -> Fit:
    """The fit of lowest BIC."""
    return min(fits, key=lambda fit: fit.bic)


def as_good(fit: Fit, fits: Sequence[Fit]) -> list[Fit]:
    """The other fits that the data do not rule out beside the chosen one."""
    return [other for other in fits if other is not fit and other.bic < fit.bic + _CLOSE_BIC]


def other_bleaching(fit: Fit, fits: Sequence[Fit]) -> list[int]:
    """The dark states from which the dye may as well bleach as from On."""
    alike = [f.space for f in as_good(fit, fits) if f.space.dark_states == fit.space.dark_states]
    return [space.bleaching[0] for space in alike if space.bleaching]


def bootstrap_refit(fit: Fit, typical: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The maximum for molecules drawn with replacement. `typical` is the posterior's middle."""
    count = len(fit.space.data.weights)
    weights = np.bincount(rng.integers(count, size=count), minlength=count).astype(float)
    # At the very edge of the box, and at a rate of nearly zero, there is no slope to follow.
    inset = fit.space.filled(0.0, 0.0, 0.3, 0.3 / math.sqrt(count))
    x = np.clip(fit.x, fit.space.low + inset, fit.space.high - inset)
    x = np.where(typical > x + 2, typical, x)
    return finish(climb(fit.space, x, weights=weights, information=fit.information)).x


def _starts(data: Encoded, dark_states: int, smaller: Fit | None) -> Iterator[Model]:
    traces, exposure_s = data.traces, data.exposure_s
    frames = float(traces.frame_counts.sum())
    start = dict.fromkeys(state_names(dark_states), 1.0)
    lone = (1 + np.sum(traces.length == 1)) / frames

    def made(rates: dict[str, float], threshold: float, false_positive: float) -> Model:
        rates = {name: max(rate, 1 / (frames * exposure_s)) for name, rate in rates.items()}
        return Model.from_rates(rates, exposure_s, threshold, min(false_positive, 0.1), start)

    plain = dwell_fit(traces, dark_states, exposure_s)
    yield made(plain, 0.2, 1 / frames)
    yield made({name: 1.5 * rate for name, rate in plain.items()}, 0.7, 0.1 * lone)
    if smaller is None:
        # False positives make long gaps, and hide bleaching, in the dwell times.
        dark = gaps(traces)
        usual = math.log(2) / (np.median(dark) if len(dark) else 1.0) / exposure_s
        yield made(plain | {"dark0_to_on": usual}, 0.4, 0.5 * lone)
        return
    old, last = smaller.model, dark_states - 2
    rates = old.rates()
    slowest = rates[f"dark{last}_to_on"]
    slower = {f"dark{last}_to_dark{last + 1}": 0.1 * slowest, f"dark{last + 1}_to_on": slowest / 10}
    yield made(rates | slower, old.threshold_fraction, max(old.false_positive / 3, 1 / frames))
    # As in PALM, the new state may be one in which molecules only wait to be activated.
    waits = traces.first[np.diff(traces.molecule, prepend=-1) > 0] * exposure_s
    waiting = made(rates | {f"dark{last + 1}_to_on": 1 / waits.mean()}, 0.3, 1 / frames)
    yield replace(waiting, start=0.1 * waiting.start + 0.9 * np.eye(dark_states + 2)[last + 1])
    deeper = {_one_deeper(name): rate for name, rate in rates.items() if name.startswith("dark")}
    quick = min(-8 * old.generator[0, 0], 1 / exposure_s)
    faster = {"dark0_to_on": 0.25 * quick, "dark0_to_dark1": 0.75 * quick}
    yield made(rates | deeper | faster, 0.4, max(old.false_positive, 1 / frames))


def _one_deeper(name: str) -> str:
    ends = name.split("_to_")
    return "_to_".join(f"dark{int(end[4:]) + 1}" if end != "on" else end for end in ends)
