"""Choose the number of dark states, and whether molecules differ, given their bursts."""

import math
from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from fluorobayes.molecules.sampler._blinking import Blinking, Traces

# Mistakes of the pilot make molecules look varied, and classes are dear; so BIC must be decisive.
_DOUBT = 10.0
_FIRST_STEPS, _FIRST_MISSES = (0.0, 0.3, 0.8), (-1.0, 1.0)
_TOLL = 0.1
# One false localization, long after a dye has bleached, can gain a slow dark state this much BIC.
_ONE_FALSE_ROW = 30.0


class Fit(NamedTuple):
    """A family, its most probable vector, and its BIC."""

    blinking: Blinking
    vector: np.ndarray
    bic: float


def best_fit(
    traces: Traces,
    current: tuple[Blinking, np.ndarray],
    technique: str,
    dark_states: range,
    may_vary: bool,
    is_strict: bool,
) -> Generator[None, None, Fit]:
    """The best family by BIC. Each is fitted from the one with a dark state fewer.

    The `current` family and vector are a better start for classes, which are dear to fit.

    A partition bears out the model that it was drawn under: a few scraps that begin late keep up a
    second dark state. So once, with `is_strict`, a state has to earn its place in every burst.
    """
    toll = _TOLL * np.diff(traces.spans).sum() * is_strict
    toll += _ONE_FALSE_ROW * (technique not in ("palm", "paint"))
    fits: list[Fit] = []
    for count in range(1, dark_states.stop):
        family, tries = Blinking.vague(count, current[0].frame_count, technique), []
        for start in _starts(family, fits[-1]) if fits else [_first_guess(family, traces)]:
            tries.append(fitted(family, start, traces))
            yield
        fits.append(min(tries, key=lambda fit: fit.bic))
        if count > dark_states.start and fits[-1].bic > fits[-2].bic:
            break
    fits = fits[dark_states.start - 1 :]
    # Molecules that differ also look like one more dark state, so the simpler family tries too.
    best = int(np.argmin([fit.bic for fit in fits]))
    for fit in fits[max(best - 1, 0) : best + 1] if may_vary else ():
        family = fit.blinking.with_classes()
        start = np.append(fit.vector, _FIRST_STEPS)[: len(family.mean)]
        fits.append(fitted(family, _start_for(family, current, start), traces))
        yield

    def cost(fit: Fit) -> float:
        return float(fit.bic + toll * fit.blinking.dark_states)

    if technique != "paint" and min(fits, key=cost).blinking.varied:
        for fit in [fit for fit in fits if fit.blinking.varied]:
            family, start = fit.blinking.with_misses(), np.append(fit.vector, _FIRST_MISSES)
            fits.append(fitted(family, _start_for(family, current, start), traces))
            yield
        # The class that returns soonest may shine longest or shortest, with no way between.
        family, vector, _ = min(fits, key=cost)
        fits.append(fitted(family, family.mirrored(vector), traces))
    return min(fits, key=cost)


def _start_for(
    family: Blinking, current: tuple[Blinking, np.ndarray], otherwise: np.ndarray
) -> np.ndarray:
    """The current vector, if it is of this family."""
    is_same = current[0].rates == family.rates and len(current[1]) == len(family.mean)
    return current[1] if is_same else otherwise


def _first_guess(family: Blinking, traces: Traces) -> np.ndarray:
    """One dark state, from the mean dwell times."""
    first, last = traces.frames[traces.spans[:, 0], 0], traces.frames[traces.spans[:, 1] - 1, 1]
    bursts = np.diff(traces.spans).sum() + 1.0
    leaving = 1 / np.mean(np.diff(traces.frames) + 1) if len(traces.frames) else 1.0
    returning = bursts / (np.sum(last - first) + len(first) + 1)
    bleaching = leaving * (len(first) + 0.5) / bursts
    return np.array([*np.log([leaving, returning, bleaching][: len(family.rates)]), 0.0, 0.0])


def _starts(family: Blinking, simpler: Fit) -> Iterator[np.ndarray]:
    """The simpler fit with a slow state added last (before an inactive one), or a quick first."""
    known = dict(zip(simpler.blinking.rates, simpler.vector, strict=False))
    fraction, *begin = simpler.vector[len(known) :]
    returns = [known[f"dark{i}_to_on"] for i in range(len(begin))]
    onward = [known.get(f"dark{i}_to_dark{i + 1}", r - 2.5) for i, r in enumerate(returns)]
    slow, quick = min(returns[-1] - 2, 1 - math.log(family.frame_count)), max(returns[0] + 2.5, -3)
    last = [*returns, slow], onward, [*begin, max(begin)]
    if simpler.blinking.has_inactive_state:
        last = [*returns[:-1], returns[-2] - 3, returns[-1]], onward, [*begin[:-1], 0.0, begin[-1]]
    for to_on, to_next, odds in (last, ([quick - 1, *returns], [quick, *onward], [0.0, *begin])):
        guess = known | {f"dark{i}_to_on": rate for i, rate in enumerate(to_on)}
        guess |= {f"dark{i}_to_dark{i + 1}": rate for i, rate in enumerate(to_next)}
        yield np.array([*(guess[name] for name in family.rates), fraction, *odds])


def fitted(blinking: Blinking, start: np.ndarray, traces: Traces) -> Fit:
    """The most probable vector near `start`."""
    from scipy.optimize import minimize

    bursts, log_density = np.diff(traces.spans).sum() + 2.0, blinking.posterior_of(traces)
    found = minimize(
        lambda v: -log_density(v) / bursts,
        start,
        method="L-BFGS-B",
        bounds=[(-25.0, 25.0)] * len(start),
        options={"maxiter": 40, "ftol": 1e-3 / bursts, "eps": 1e-5},
    )
    log = blinking.likelihood_of(traces)(found.x)
    return Fit(
        blinking, found.x, len(start) * math.log(bursts) - 2 * log + _DOUBT * blinking.varied
    )
