"""Moves on the microscope's parameters, the pair distance and the intensities."""

import math

import numpy as np

from fluorobayes.fret._model import PAIR_EFFICIENCIES
from fluorobayes.fret.pattern._kernels import log_likelihood, rebuild
from fluorobayes.fret.pattern._state import (
    ACCEPTOR_NOISE,
    BRIGHTNESS,
    DARK_VARIANCE,
    DONOR_NOISE,
    G_FACTOR,
    GAIN,
    K_FACTOR,
    NOISE_VARIANCE,
    PAIR,
    PAIR_EFFICIENCY,
    PER_AA,
    PER_DA,
    PER_DD,
    Constants,
    State,
    kernel,
    part,
)


@kernel
def apply_parameters(state: State, constants: Constants) -> None:
    """Work out the optics and the pair distance from the parameters."""
    values, optics, scalars = state.parameters, state.optics, state.scalars[0]
    for c in range(3):
        optics[c, PER_DD] = constants.mixing[c, 0] * values[BRIGHTNESS]
        optics[c, PER_DA] = constants.mixing[c, 1] * values[BRIGHTNESS] * values[G_FACTOR]
        optics[c, PER_AA] = constants.mixing[c, 2] * values[BRIGHTNESS] / values[K_FACTOR]
        optics[c, GAIN] = constants.noise[c, 0] * values[ACCEPTOR_NOISE if c else DONOR_NOISE]
        optics[c, DARK_VARIANCE] = (
            constants.noise[c, 1] * values[NOISE_VARIANCE] + constants.noise[c, 2]
        )
    scalars.distance_nm = scalars.radius_nm * abs(1 / values[PAIR_EFFICIENCY] - 1) ** (1 / 6)


@part
def _scale(state: State, constants: Constants, move: int, step: float) -> float:
    """Step along a direction; return the log ratio of the priors of the parameters' logarithms."""
    gain = 0.0
    for which in range(len(state.parameters)):
        change = constants.directions[move, which] * step
        if change == 0.0:
            continue
        before = state.parameters[which]
        after = state.parameters[which] = before * math.exp(change)
        gain += constants.priors[which, 0] * change
        if which != PAIR_EFFICIENCY:
            gain -= constants.priors[which, 1] * (after - before)
        elif PAIR_EFFICIENCIES[0] < after < PAIR_EFFICIENCIES[1] and before < 1.0:
            gain += (constants.priors[which, 1] - 1) * math.log((1 - after) / (1 - before))
        else:
            gain = -math.inf
    apply_parameters(state, constants)
    return gain


@part
def _trial_likelihood(state: State, constants: Constants, shift: float) -> float:
    """Of all pixels under the present optics, if each pair transferred `shift` more."""
    total = 0.0
    for index in range(len(constants.observed)):
        p, moved = state.pixels[constants.observed[index]], shift * state.counts[index, PAIR]
        p.trial_like = log_likelihood(p, state.optics, p.dd - moved, p.da + moved, p.aa)
        total += p.trial_like
    return total


@part
def _likelihood(state: State, constants: Constants) -> float:
    total = 0.0
    for place in constants.observed:
        total += state.pixels[place].log_like
    return total


@kernel
def move_parameters(
    state: State, constants: Constants, rng: np.random.Generator, tuning: bool
) -> None:
    """Try a log-normal step in each direction. Steps are tuned to be accepted 40 % of the time."""
    for move in range(len(constants.directions)):
        step = state.scales[move, 0] * rng.standard_normal()
        before, efficiency = _likelihood(state, constants), state.parameters[PAIR_EFFICIENCY]
        prior = _scale(state, constants, move, step)
        shift = state.parameters[PAIR_EFFICIENCY] - efficiency
        forecast = min(0.0, prior + _trial_likelihood(state, constants, shift) - before)
        accept = prior > -math.inf and -rng.standard_exponential() < forecast
        if accept and shift != 0.0:
            # A new pair distance moves molecules, so the forecast has to be put right.
            rebuild(state)
            after, distance_nm = _likelihood(state, constants), state.scalars[0].distance_nm
            _scale(state, constants, move, -step)
            back = min(0.0, _trial_likelihood(state, constants, -shift) - after - prior)
            accept = -rng.standard_exponential() < prior + after - before + back - forecast
            if accept:
                _scale(state, constants, move, step)
                state.scalars[0].distance_nm = distance_nm
            else:
                rebuild(state)
        elif accept:
            for place in constants.observed:
                state.pixels[place].log_like = state.pixels[place].trial_like
        else:
            _scale(state, constants, move, -step)
        if tuning:
            state.scales[move, 1] += 1
            change = math.exp((accept - 0.4) * 2 / math.sqrt(state.scales[move, 1] + 3))
            state.scales[move, 0] = min(1.5, state.scales[move, 0] * change)


@part
def _intensity_density(state: State, constants: Constants, kind: int, value: float) -> float:
    if value <= 0.0:
        return -math.inf
    shape = constants.intensity_priors[kind, 0] + state.totals[kind]
    rate = constants.intensity_priors[kind, 1] + len(constants.observed)
    return (shape - 1) * math.log(value) - rate * value


@kernel
def move_intensities(state: State, constants: Constants, rng: np.random.Generator) -> None:
    """Gibbs steps; but where a total is fixed, the pairs take their share from the free ones."""
    priors, fixed, values = (
        constants.intensity_priors,
        constants.fixed_intensities,
        state.intensities,
    )
    for kind in range(3):
        if priors[kind, 0] == 0 or (kind < PAIR and fixed[kind] > 0):
            continue
        rate = priors[kind, 1] + len(constants.observed)
        drawn = max(rng.standard_gamma(priors[kind, 0] + state.totals[kind]) / rate, 1e-300)
        gain = 0.0
        for free in range(2):
            if kind == PAIR and fixed[free] > 0:
                gain += _intensity_density(state, constants, free, fixed[free] - drawn)
                gain -= _intensity_density(state, constants, free, values[free])
        if -rng.standard_exponential() < gain or gain == 0.0:
            values[kind] = drawn
        for free in range(2):
            if fixed[free] > 0:
                values[free] = fixed[free] - values[PAIR]
