"""The method of the thesis."""

import itertools

import numpy as np
import pytest
from scipy.stats import norm

import fluorobayes
from fluorobayes.kinetics.model._model import Model
from fluorobayes.molecules.published._kernels import Frames
from fluorobayes.molecules.published._sampler import FixedCount
from support.molecules import jaccard, places, simulated


def test_the_kept_likelihood_is_the_sum_over_all_assignments():
    rng, area, frame_count = np.random.default_rng(0), 1e4, 9
    centres, bounds = rng.uniform(0, 60, (3, 2)), np.array([0, 1, 5, 7, 10])
    rows = np.column_stack([rng.uniform(0, 60, (10, 2)), rng.uniform(6, 15, 10) ** -2])
    sampler = FixedCount(
        Frames(np.array([0, 2, 3, 7]), bounds, rows), frame_count, 0.1, area, centres, 2
    )
    state = sampler.init(rng, 0)
    for _ in range(200):
        sampler.step(state, rng, tuning=True)

    *rates, clutter, dark0, dark1, on, threshold = np.exp(state.vector)
    start = {"dark0": dark0, "dark1": dark1, "on": on, "bleached": 1.0}
    named = dict(zip(sampler.rates, rates, strict=True))
    model = Model.from_rates(named, 0.1, threshold / (1 + threshold), 0.0, start)
    matrices, log = model.matrices(), 0.0
    by_frame = dict(zip(sampler.frames.number, np.split(rows, bounds[1:-1]), strict=True))
    for n in range(frame_count):
        p = (model.start @ np.linalg.matrix_power(matrices.sum(axis=0), n) @ matrices[1]).sum()
        seen, total = by_frame.get(n, []), 0.0
        for given in itertools.product(range(-1, len(seen)), repeat=3):
            taken = [i for i in given if i >= 0]
            if len(set(taken)) == len(taken):
                chances = [
                    1 - p if i < 0 else p * norm.pdf(seen[i][:2], centre, seen[i][2] ** -0.5).prod()
                    for i, centre in zip(given, state.positions, strict=True)
                ]
                total += np.prod(chances) * (clutter / area) ** (len(seen) - len(taken))
        log += np.log(total) - clutter
    assert state.log_likelihood == pytest.approx(log)


def test_dic_finds_the_count():
    positions, rates = (
        np.array([[0, 0], [35, 0], [0, 80]]),
        {"dark0_to_on": 4.0, "on_to_dark0": 12.0},
    )
    table, _ = simulated(positions, rates=rates, frame_count=1000)
    result = fluorobayes.analyze(
        "molecules", table, method="published", dark_states=1, max_steps=400
    )
    assert result.estimates["count"].value == 3
    assert jaccard(places(result.tables["points"]), positions, 3) == 1
