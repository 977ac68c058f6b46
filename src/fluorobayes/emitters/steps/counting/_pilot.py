"""From raw traces to a state near the posterior.

Half or twice a dye's brightness is a mode of its own, and on measured traces the model's evidence
does not choose well among them: it follows the flicker. So the last plain steps of the traces say
roughly how bright a dye is, and the chains refine that.
"""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from fluorobayes.data import InputError
from fluorobayes.emitters.steps.counting._columns import MEAN
from fluorobayes.emitters.steps.counting._noise import trace_variances
from fluorobayes.emitters.steps.counting._sampler import Counter, State
from fluorobayes.emitters.steps.counting._stretches import (
    Stretches,
    cut_traces,
    plain_steps,
    stretches_of,
    with_heads,
    with_light,
)

_QUIET_DYES = 4
_SWEEPS, _RATES_FIRST = 14, 2
_GIVEN_SD, _FOUND_SD = 0.03, 0.15
_START, _FAINT = 12, 0.3
_FEWEST_FOR_PROFILE = 30
_VALUES_AT_ONCE = 300_000


class Pilot(NamedTuple):
    """A posterior and a state in it. Their unit is `dye`, which rests on so many plain `steps`.

    A spot that `is_faint` at the start has far less light there than any dye.
    """

    counter: Counter
    state: State
    dye: float
    steps: int
    is_faint: np.ndarray


def run_pilot(
    values: np.ndarray,
    known: np.ndarray | None,
    positions: np.ndarray | None,
    is_subtracted: bool | None,
    dye: float | None,
    rng: np.random.Generator,
) -> Generator[Pilot | None, None, Pilot]:
    """Yield often, with the state once there is one.

    `known` are the variances that the photons give, if the traces are from a movie.
    """
    some = values[:: values.size // _VALUES_AT_ONCE + 1]
    steps = plain_steps(some, trace_variances(some, None, np.inf))
    sd, dye = (_GIVEN_SD, dye) if dye else (_FOUND_SD, _usual_step(steps))
    yield None
    variances = trace_variances(values, known, _QUIET_DYES * dye)
    yield None
    stretches = stretches_of(values, variances, cut_traces(values, variances, dye), dye)
    if is_subtracted is None:
        is_subtracted = _ends_at_zero(stretches)
    everything = np.arange(len(values))
    is_faint = _is_faint(values[:, :_START] / dye, variances[:, :_START] / dye**2) & is_subtracted
    is_faint &= not is_faint.all()
    stretches = with_heads(with_light(stretches, is_subtracted))
    counter = Counter(stretches, _basis(positions, len(values)), is_subtracted, ~is_faint, sd)
    state = counter.start()
    for sweep in range(_SWEEPS):
        counter.redraw(state, everything, rng)
        counter.learn_rates(state, rng)
        if sweep >= _RATES_FIRST:  # or blinking would be taken for scatter
            counter.learn_shared(state, np.tile(np.arange(len(state.shared)), 2), rng, True)
        if sweep > _SWEEPS // 2:
            counter.learn_counts(state, rng)
        yield Pilot(counter, state, dye, len(steps), is_faint)
    return Pilot(counter, state, dye, len(steps), is_faint)


def _usual_step(steps: np.ndarray) -> float:
    """The height under which the steps make up half of all their fall; small ones count little."""
    if not len(steps):
        raise InputError(
            "Nothing bleaches in a step, so the brightness of one dye is unknown; record until the "
            "spots have bleached, or give Dye brightness (--dye-brightness)."
        )
    steps = np.sort(steps)
    return float(steps[np.searchsorted(np.cumsum(steps), steps.sum() / 2)])


def _is_faint(values: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Whether neither the first frames, nor any four, are brighter than a third of a dye."""
    means = [(values[:, :count], variances[:, :count]) for count in (1, 2, _START)]
    means += [(values[:, at : at + 4], variances[:, at : at + 4]) for at in range(0, _START, 4)]
    heights = [
        v.mean(axis=1) - 1.5 * np.sqrt(s.mean(axis=1) / v.shape[1]) for v, s in means if v.size
    ]
    return np.fmax.reduce(heights) < _FAINT


def _ends_at_zero(stretches: Stretches) -> bool:
    """Whether the background is gone: the traces that end lowest do so at zero."""
    table, starts = stretches
    ends = table[starts[1:] - 1, MEAN]
    at_zero = np.sum(np.abs(ends) < 0.3)
    return bool(at_zero >= max(0.03 * len(ends), 0.6 * np.sum(ends < 0.6)))


def _basis(positions: np.ndarray | None, spots: int) -> np.ndarray:
    """Terms for a log profile that is quadratic, as a laser beam's is, made orthogonal."""
    if positions is None or spots < _FEWEST_FOR_PROFILE or not np.ptp(positions, axis=0).all():
        return np.ones((spots, 1))
    x, y = ((positions - positions.mean(axis=0)) / positions.std(axis=0)).T
    terms = np.linalg.qr(np.column_stack([np.ones(spots), x, y, x * x, y * y, x * y]))[0]
    return terms / terms[0, 0]
