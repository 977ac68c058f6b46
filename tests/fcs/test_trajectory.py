"""`fcs-trajectory` from end to end."""

import functools

import numpy as np
import pytest

import fluorobayes
from fluorobayes import InputError
from fluorobayes.data import PhotonTrace
from fluorobayes.fcs import simulate_solution
from support.fcs import BIN_S, burst
from support.stats import assert_honest

follow = functools.partial(fluorobayes.analyze, "fcs-trajectory", waist_nm=250)
KNOWN = {"dimensions": 1, "brightness_hz": 1e5, "background_hz": 1e3}


def warns(result, words):
    return any(words in f"{warning} {warning.detail}" for warning in result.warnings)


def test_intervals_cover_d_and_the_distance():
    found, inside = [], []
    for seed in range(12):
        trace, path = burst(seed=seed, bins=60, dead_time_s=2e-5)
        result = follow(trace, seed=seed, dead_time_s=2e-5, **KNOWN)
        band, diffusion = result.tables["trajectory"], result.estimates["diffusion"]
        distance = np.abs(np.interp(band["time_s"], *path.T))
        found.append(diffusion)
        inside.append(np.mean((band["low_nm"] <= distance) & (distance <= band["high_nm"])))
        # A short burst may hold little, and then says so; but none is said to misfit.
        assert result.converged and bool(result.warnings) == (diffusion.high > 30 * diffusion.low)
        assert all("too little" in w or "no diffusion signal" in w for w in result.warnings)
    assert len(band) > 4 * 60
    assert_honest(found, 5)
    assert abs(np.mean(inside) - 0.95) < 4 * np.std(inside) / np.sqrt(len(inside))


@pytest.mark.parametrize("options", [{"integrator": "svex"}, {"method": "published"}])
def test_published_samplers_agree_with_the_default(options):
    trace, _ = burst(bins=30, seed=1)
    usual, other = (follow(trace, origin="centre", **KNOWN, **more) for more in ({}, options))
    a, b = (np.log(result.draws["diffusion"]) for result in (usual, other))
    assert other.converged and abs(a.mean() - b.mean()) < 4 * a.std() * np.sqrt(2 / 200)


def test_threads_do_not_change_the_answer(monkeypatch):
    draws = []
    for threads in "13":
        monkeypatch.setenv("FLUOROBAYES_THREADS", threads)
        draws.append(follow(burst(3, bins=20)[0], max_steps=20).draws["diffusion"])
    np.testing.assert_array_equal(*draws)


def test_bursts_are_found_and_crowding_is_told():
    options = {"diffusion": 20, "brightness_hz": 3e5, "background_hz": 500, "duration_s": 5}
    dilute = simulate_solution(molecules=0.01, **options)
    result = follow(dilute, burst=2, max_steps=10)
    bursts = result.tables["bursts"]
    assert result.arrays["window_s"][0] == bursts["start_s"][1]
    assert bursts["photons"][1] > 50 and bursts["stop_s"][1] - bursts["start_s"][1] < 0.05
    assert warns(result, "linger") and not warns(result, "seldom empty")
    crowded = simulate_solution(molecules=3, **options | {"duration_s": 1})
    assert warns(follow(crowded, start_s=0.5, stop_s=0.51, max_steps=10), "several molecules")


@pytest.mark.parametrize(
    ("means", "options", "words"),
    [
        (np.full(100, 5.0), {}, "no diffusion signal"),
        (np.repeat([100.0, 0.1], 50), {}, "jump faster"),
        (30 * np.sin(np.linspace(0, np.pi, 100)) ** 2, KNOWN, "does not describe"),
        (np.tile(np.repeat([30.0, 12.0], 2), 50), {}, "several molecules"),
    ],
)
def test_what_one_molecule_cannot_do_is_told(means, options, words):
    trace = PhotonTrace.from_counts(np.random.default_rng(0).poisson(means), bin_s=BIN_S)
    result = follow(trace, max_steps=80, **{"dimensions": 1} | options)
    assert warns(result, words), result.warnings


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"waist_nm": None}, "--waist-nm"),
        ({"integrator": "svex", "step_size": 1.2}, "stability limit"),
        ({"dead_time_s": BIN_S}, "Dead time"),
        ({"stop_s": 3 * BIN_S}, "has 3 bins"),
        ({"bin_s": 1.5 * BIN_S}, "whole multiple"),
        ({"substeps": 1000}, "too many"),
        ({"burst": 1, "start_s": 0}, "leave one"),
    ],
)
def test_impossible_settings(options, message):
    with pytest.raises(InputError, match=message):
        follow(burst()[0], **options)


def test_a_measured_burst_gives_a_trajectory(measured):
    result = follow(measured("FCS_Fixer/SUVs_A655_bursts.ptu"), waist_nm=300, max_steps=60)
    counts, fitted = result.plots["counts"].series
    assert np.corrcoef(counts.y, fitted.y)[0, 1] > 0.9
    distance = result.tables["trajectory"]["distance_nm"]
    assert distance.min() < 200 < distance[[0, -1]].min()
