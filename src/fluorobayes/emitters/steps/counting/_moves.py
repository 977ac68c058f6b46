"""Draw a spot's whole path, and with it the likelihood of every number of dyes.

A particle filter runs backwards over the stretches. Each particle tries every way that the stretch
before could have been; of those that reach the same state, one is kept by lot and takes their whole
weight; and light ones survive by lot. So the weights are unbiased, and their sum Z estimates the
trace's likelihood (Fearnhead and Clifford, "On-line inference for hidden Markov models via particle
filters"). One filter is made to keep the current path, and a second runs free. The second is taken
with probability min(1, Z' / Z), and the new path is drawn from whichever was taken. That leaves the
posterior as it is (Andrieu, Doucet and Holenstein, "Particle Markov chain Monte Carlo methods").
"""

import math
from typing import NamedTuple

import numpy as np

from fluorobayes.emitters._compile import kernel
from fluorobayes.emitters.steps.counting._columns import (
    DARK,
    DIP,
    EPOCH,
    FLOOR,
    IS_HEAD,
    KIND,
    KINDS,
    LENGTH,
    LOG_WIDTH,
    MEAN,
    MOST_DARK,
    ON,
    PLAIN,
    SHIFT,
    SPAN,
    STRAY,
    TOGETHER,
    WITHIN,
    Dyes,
)
from fluorobayes.emitters.steps.counting._kalman import (
    Belief,
    last_belief,
    log_density,
    noise_of,
    reading,
    switch,
    typical_dye,
    updated,
    wandered,
)

_LIGHT = 2e-3  # particles with less than this share of the best one's weight survive by lot
_REACH = 4.5  # jumps that miss the reading by more standard deviations than this are not tried
_WIDEST = 8.0
_NEGLIGIBLE = 12.0  # a way with a log weight this far under the best is not followed
_LOG = np.log(np.maximum(np.arange(1024), 1))
_LOG_FACTORIAL = np.cumsum(_LOG)

# The pool of a state: its best log weight, its whole weight over that, and the way chosen by lot.
# The last column lists the states that were reached.
_TOP, _TOTAL, _PARENT, _KIND, _REACHED = range(5)


class _Logs(NamedTuple):
    """The logarithms of the rates, and the sum of those of a dye that is On."""

    bleach: float
    darken: float
    recover: float
    arrive: float
    shift: float
    dip: float
    stray: float
    leave_on: float


class _Stretch(NamedTuple):
    value: float
    noise: float
    length: float
    log_width: float
    is_head: bool
    is_last: bool


class _Particle(NamedTuple):
    on: int
    dark: int
    log_weight: float
    node: int
    is_kept: bool
    belief: Belief


class _Node(NamedTuple):
    """One stretch of a particle's path, and the node of the stretch after it."""

    on: int
    dark: int
    kind: int
    later: int


@kernel
def _log_choose(n: int, k: int) -> float:
    return _LOG_FACTORIAL[n] - _LOG_FACTORIAL[k] - _LOG_FACTORIAL[n - k]


@kernel
def is_possible(on: int, dark: int, was_on: int, was_dark: int, kind: int, length: float) -> bool:
    """Whether a stretch of this kind and length can lead from one state to the next."""
    if on == was_on and dark == was_dark:
        return kind != WITHIN and (kind != DIP or (length <= 2 and on > 0))
    if kind != PLAIN and (kind != WITHIN or length > 1 or on == was_on):
        return False
    if was_on + was_dark < on + dark:
        return dark == was_dark
    return was_dark - dark <= on


@kernel
def _log_prior(
    on: int,
    dark: int,
    was_on: int,
    was_dark: int,
    kind: int,
    length: float,
    width: float,
    logs: _Logs,
) -> float:
    """Of the events that end a stretch: each has its rate times the frames where it may lie."""
    if kind == SHIFT:
        return logs.shift + width + _LOG[on + 1]
    if kind == DIP:
        return logs.dip + _LOG[on]
    if kind == STRAY:
        return logs.stray - 3 * _LOG[min(int(length), len(_LOG) - 1)]
    total = -math.log(2) if length == 1 and on != was_on else 0.0
    bleached = was_on + was_dark - on - dark
    if bleached < 0:
        return total + logs.arrive + width - (bleached + 1) * math.log(TOGETHER)
    total += _log_choose(was_on, bleached) + bleached * (logs.bleach + width)
    if dark > was_dark:
        darkened = dark - was_dark
        return total + _log_choose(was_on - bleached, darkened) + darkened * (logs.darken + width)
    recovered = was_dark - dark
    return total + _log_choose(was_dark, recovered) + recovered * (logs.recover + width)


@kernel
def _jumps(x: Belief, stretch: _Stretch, dye: float, dyes: Dyes) -> tuple[int, int]:
    """The least and the most by which the dyes that are On may differ, to explain a reading."""
    gap = (stretch.value - x.s - x.b) / dye
    unsure = (x.ss + 2 * x.sb + x.bb + stretch.noise + gap * gap * x.mm) / dye**2
    reach = min(_REACH * math.sqrt(unsure + (abs(gap) + 1) * dyes.scatter**2), _WIDEST + abs(gap))
    if stretch.length == 1 and not stretch.is_head:
        return math.floor(min(gap, 2 * gap) - reach / 2), math.ceil(max(gap, 2 * gap) + reach / 2)
    return math.ceil(gap - reach), math.floor(gap + reach)


@kernel
def _filter(
    stretches: np.ndarray,
    path: np.ndarray,
    keeps_path: bool,
    most: int,
    profile: float,
    bleach: np.ndarray,
    dyes: Dyes,
    outlook: np.ndarray,
    rng: np.random.Generator,
) -> tuple[list[_Particle], list[_Node]]:
    """The particles at the first frame, weighted by the likelihood of their number of dyes.

    On the way, a weight also holds its state's `outlook`, which only steers what survives.
    """
    last = len(stretches) - 1
    odds = math.log(dyes.outlast)
    held = path[last, ON] if keeps_path else -1
    particles = [
        _Particle(on, 0, on * odds + outlook[on, 0], -1, on == held, last_belief(on, profile, dyes))
        for on in range(most + 1)
    ]
    before, nodes = particles[:0], [_Node(0, 0, 0, -1)]
    pools = np.zeros((_state(most + 1, 0, PLAIN), 5))
    for at in range(last, -1, -1):
        value, noise, span = stretches[at, MEAN], noise_of(stretches[at], dyes), stretches[at, SPAN]
        length, width = stretches[at, LENGTH], stretches[at, LOG_WIDTH]
        stretch = _Stretch(value, noise, length, width, stretches[at, IS_HEAD] > 0, at == last)
        kept = _Node(int(path[at, ON]), int(path[at, DARK]), int(path[at, KIND]), -1)
        before, particles = particles, before
        particles.clear()
        memory = math.exp(-dyes.wander * span)
        for index in range(len(before)):
            on, dark, weight, node, is_kept, x = before[index]
            x = wandered(x, on, typical_dye(x, profile), memory, span, dyes)
            before[index] = _Particle(on, dark, weight - outlook[on, dark], node, is_kept, x)
        logs = _logs(bleach[int(stretches[at, EPOCH])], dyes)
        count, best = _branch(before, stretch, kept, most, profile, logs, dyes, outlook, pools, rng)
        light = best + math.log(_LIGHT)
        for place in range(count):
            state = int(pools[place, _REACHED])
            weight = pools[state, _TOP] + math.log(pools[state, _TOTAL])
            pools[state, _TOTAL] = 0.0
            is_kept = keeps_path and state == _state(kept.on, kept.dark, kept.kind)
            if weight < light and not is_kept and rng.random() > math.exp(weight - light):
                continue
            was_on, was_dark = divmod(state // 2, MOST_DARK + 1)
            on, dark, _, node, _, x = before[int(pools[state, _PARENT])]
            dye, kind = typical_dye(x, profile), int(pools[state, _KIND])
            move = switch(on, dark, was_on, was_dark, kind, dye, dyes)
            expected = reading(x, move, kind, on, was_on, dye, noise)
            x = updated(x, move, value, expected, kind)
            weight = max(weight, light)
            if at == 0:
                weight -= outlook[was_on, was_dark]
            if at == 0 and not stretch.is_head:
                odds = dyes.dark_at_start
                weight += _log_choose(was_on + was_dark, was_dark)
                weight += was_dark * math.log(odds) + was_on * math.log1p(-odds)
            particles.append(_Particle(was_on, was_dark, weight, len(nodes), is_kept, x))
            nodes.append(_Node(was_on, was_dark, kind, node))
            if weight > particles[0].log_weight:  # the heaviest first, to rule most out early
                particles[0], particles[-1] = particles[-1], particles[0]
    return particles, nodes


@kernel
def _branch(
    particles: list[_Particle],
    stretch: _Stretch,
    kept: _Node,
    most: int,
    profile: float,
    logs: _Logs,
    dyes: Dyes,
    outlook: np.ndarray,
    pools: np.ndarray,
    rng: np.random.Generator,
) -> tuple[int, float]:
    """Pool every way back by its state. Returns the states reached, and the best log weight."""
    value, noise, length, width, is_head, is_last = stretch
    sharpest = -0.5 * math.log(2 * math.pi * (noise + FLOOR**2))
    count, best, kept_parent = 0, -np.inf, -1
    for index in range(len(particles)):
        on, dark, log_weight, _, is_kept, x = particles[index]
        dye = typical_dye(x, profile)
        fewest, greatest = _jumps(x, stretch, dye, dyes)
        if is_head:
            fewest, greatest = min(fewest, most - on), max(greatest, dark)
        lowest, highest = min(on, max(0, on + fewest)), max(on, min(most, on + greatest))
        if is_kept:
            lowest, highest, kept_parent = min(lowest, kept.on), max(highest, kept.on), index
        for was_on in range(on if is_last else lowest, 1 + (on if is_last else highest)):
            is_near = fewest <= was_on - on <= greatest or was_on == on
            if not is_near and not (is_kept and was_on == kept.on):
                continue
            for was_dark in range(1 if is_last or is_head else min(MOST_DARK, most - was_on) + 1):
                stayed = log_weight - length * (was_on * logs.leave_on + was_dark * dyes.recover)
                for kind in range(KINDS if was_on == on and was_dark == dark else WITHIN + 1):
                    if not is_possible(on, dark, was_on, was_dark, kind, length):
                        continue
                    is_held = is_kept and _Node(was_on, was_dark, kind, -1) == kept
                    least = -np.inf if is_held else best - _NEGLIGIBLE
                    weight = stayed + _log_prior(
                        on, dark, was_on, was_dark, kind, length, width, logs
                    )
                    if is_head:
                        if kind != PLAIN or was_on < on + dark:
                            continue
                        weight = log_weight
                    weight += outlook[was_on, was_dark]
                    if weight + sharpest < least or (is_last and kind == SHIFT):
                        continue
                    move = switch(on, dark, was_on, was_dark, kind, dye, dyes)
                    expected = reading(x, move, kind, on, was_on, dye, noise)
                    weight += log_density(value, expected, kind)
                    if weight < least:
                        continue
                    state, share, best = _state(was_on, was_dark, kind), 1.0, max(best, weight)
                    if pools[state, _TOTAL] == 0:
                        pools[count, _REACHED], pools[state, _TOP], count = state, weight, count + 1
                    elif weight > pools[state, _TOP]:
                        pools[state, _TOTAL] *= math.exp(pools[state, _TOP] - weight)
                        pools[state, _TOP] = weight
                    else:
                        share = math.exp(weight - pools[state, _TOP])
                    pools[state, _TOTAL] += share
                    if pools[state, _TOTAL] == share or rng.random() * pools[state, _TOTAL] < share:
                        pools[state, _PARENT], pools[state, _KIND] = index, kind
    if kept_parent >= 0:
        state = _state(kept.on, kept.dark, kept.kind)
        pools[state, _PARENT], pools[state, _KIND] = kept_parent, kept.kind
    return count, best


@kernel
def _logs(bleach: float, dyes: Dyes) -> _Logs:
    return _Logs(
        math.log(bleach),
        math.log(dyes.darken),
        math.log(dyes.recover),
        math.log(dyes.arrive),
        math.log(dyes.shift),
        math.log(dyes.dip),
        math.log(dyes.stray),
        bleach + dyes.darken + dyes.shift + dyes.dip,
    )


@kernel
def _state(on: int, dark: int, kind: int) -> int:
    """Particles are pooled by their dyes, and by whether the last reading pinned their level."""
    return 2 * (on * (MOST_DARK + 1) + dark) + (kind > SHIFT)


@kernel
def _outlook(log_prior: np.ndarray, dyes: Dyes) -> np.ndarray:
    """The log of what the earlier frames will charge for so many dyes On and dark, roughly."""
    outlook, best = np.zeros((len(log_prior), MOST_DARK + 1)), -np.inf
    dark_odds = max(dyes.darken / dyes.recover, dyes.dark_at_start, 1e-3)
    for on in range(len(log_prior) - 1, -1, -1):
        best = max(best, log_prior[on])
        for dark in range(MOST_DARK + 1):
            outlook[on, dark] = max(best, -7.0) + dark * min(0.0, math.log(dark_odds * (on + 1)))
    return outlook


@kernel
def _posterior(particles: list[_Particle], log_prior: np.ndarray) -> tuple[np.ndarray, float]:
    """Each particle's probability, and log Z."""
    weights = np.array([p.log_weight + log_prior[p.on + p.dark] for p in particles])
    best = weights.max()
    weights = np.exp(weights - best)
    return weights / weights.sum(), best + math.log(weights.sum())


@kernel
def redraw_paths(
    stretches: np.ndarray,
    starts: np.ndarray,
    paths: np.ndarray,
    spots: np.ndarray,
    has_paths: bool,
    most: np.ndarray,
    profile: np.ndarray,
    bleach: np.ndarray,
    dyes: Dyes,
    log_prior: np.ndarray,
    posterior: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Redraw some spots' paths, and fill in each one's `posterior` of dyes.

    `bleach` is indexed (spot, epoch), and `log_prior` by the number of dyes.
    """
    outlook = _outlook(log_prior, dyes)
    for spot in spots:
        own, path = (
            stretches[starts[spot] : starts[spot + 1]],
            paths[starts[spot] : starts[spot + 1]],
        )
        keeps = has_paths and spot < 0  # False, but not a constant, which would be compiled apart
        particles, nodes = _filter(
            own, path, keeps, most[spot], profile[spot], bleach[spot], dyes, outlook, rng
        )
        chances, log_z = _posterior(particles, log_prior)
        if has_paths:
            held, held_nodes = _filter(
                own, path, has_paths, most[spot], profile[spot], bleach[spot], dyes, outlook, rng
            )
            held_chances, held_z = _posterior(held, log_prior)
            if math.log(rng.random()) > log_z - held_z:
                particles, nodes, chances = held, held_nodes, held_chances
        posterior[spot] = 0.0
        lot, chosen = rng.random(), 0
        for index, particle in enumerate(particles):
            posterior[spot, particle.on + particle.dark] += chances[index]
            if lot >= 0:
                chosen = particle.node
            lot -= chances[index]
        for at in range(len(path)):
            path[at, ON], path[at, DARK], path[at, KIND], chosen = nodes[chosen]
