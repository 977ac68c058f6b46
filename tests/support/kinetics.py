"""Dyes, and plain reference computations, for the tests and the benchmark of `kinetics`."""

import csv

import numpy as np

from fluorobayes.inference import Result
from fluorobayes.inference._pacing import finish
from fluorobayes.kinetics.model._model import Model, models_to_arrays, transitions
from fluorobayes.kinetics.model._simulate import on_shares
from fluorobayes.kinetics.rates._fitting import fit_model
from fluorobayes.kinetics.rates._likelihood import Encoded

ONE_DARK = {"dark0_to_on": 3.162, "on_to_dark0": 10.0, "on_to_bleached": 0.333}
TWO_DARK = ONE_DARK | {"dark0_to_dark1": 2.0, "dark0_to_on": 10.0, "dark1_to_on": 0.7}
THREE_DARK = TWO_DARK | {"dark1_to_dark2": 0.2, "dark2_to_on": 0.01}
EQUAL = dict.fromkeys(transitions(3, range(4)), 15.0)
VERY_FAST = {"dark0_to_on": 3000.0, "on_to_dark0": 4000.0, "on_to_bleached": 10.0}


def result_of(model, draws=None):
    """A kinetics result that holds known models."""
    arrays = models_to_arrays(model, draws or [model])
    return Result(analysis="kinetics", arrays=arrays, converged=True, final=True)


def fits_up_to(traces, dark_states, *, conditioned=False):
    """The maximum likelihood fits with 1, 2, … dark states."""
    data, fits = Encoded.of(traces, traces.exposure_s, conditioned=conditioned), []
    for size in range(1, dark_states + 1):
        fits.append(finish(fit_model(data, size, fits[-1] if fits else None))[0])
    return fits


def plain_log_probability(trace, model):
    """The forward pass over a row of 0 and 1, a frame at a time."""
    matrices, state, log = model.matrices(), model.start, 0.0
    for seen in trace:
        state = state @ matrices[seen]
        log += np.log(state.sum())
        state = state / state.sum()
    return log


def log_probability(frames, frame_count, model):
    """The same for a molecule detected in exactly these frames (from 1), a gap at a time."""
    (missed, seen), state, log, done = model.matrices(), model.start, 0.0, 0
    for frame in frames:
        state = state @ np.linalg.matrix_power(missed, frame - 1 - done) @ seen
        state, log, done = state / state.sum(), log + np.log(state.sum()), frame
    return log + np.log((state @ np.linalg.matrix_power(missed, frame_count - done)).sum())


def matrix_errors(rates, thresholds, count, rng):
    """B less its frequencies in `count` frames simulated in continuous time, in standard errors."""
    model = Model.from_rates(rates, 1 / 30)
    jumps = model.generator / 30
    exits, errors = np.maximum(-np.diag(jumps), 1e-100), []
    ladder = np.cumsum(np.maximum(jumps, 0), axis=1) / exits[:, None]
    for first in range(len(exits) - 1):
        state, now, on = np.full(count, first), np.zeros(count), np.zeros(count)
        going = np.arange(count)
        while len(going):
            until = np.minimum(now[going] + rng.exponential(1 / exits[state[going]]), 1)
            on[going] += (until - now[going]) * (state[going] == model.dark_states)
            now[going] = until
            going = going[until < 1]
            state[going] = (ladder[state[going], :-1] <= rng.random((len(going), 1))).sum(axis=1)
        for threshold in thresholds:
            exact = Model.from_rates(rates, 1 / 30, threshold).matrices()[:, first].ravel()
            found = np.bincount((on > threshold) * len(exits) + state, minlength=len(exact))
            errors += list((found - count * exact) / np.sqrt(count * exact * (1 - exact) + 1))
    return np.array(errors)


def simulated_totals(model, molecules, frame_count, rng):
    """The localizations of each of many molecules, simulated in continuous time."""
    totals = []
    for begin in range(0, molecules, 10_000):
        count = min(10_000, molecules - begin)
        molecule, _, share = on_shares(model, count, frame_count, rng)
        seen = np.bincount(molecule[share > model.threshold_fraction], minlength=count)
        totals.append(seen + rng.binomial(frame_count - seen, model.false_positive))
    return np.concatenate(totals)


def published_experiments(path):
    """The model and the row of each experiment of the thesis's tables 3.2 and 3.3."""
    with path.open(newline="") as file:
        rows = [{name: float(text) for name, text in row.items()} for row in csv.DictReader(file)]
    for row in rows:
        rates = {name: value for name, value in row.items() if "_to_" in name}
        start = {name[6:]: value for name, value in row.items() if name.startswith("start_")}
        camera = row["threshold_fraction"], row["false_positive"]
        yield Model.from_rates(rates, 1 / row["fps"], *camera, start), row
