"""The correlation curve and its fit."""

import dataclasses
import functools

import numpy as np
import pytest

import fluorobayes
from fluorobayes import InputError
from fluorobayes.data import PhotonTrace
from fluorobayes.data._photon_trace import Arrivals
from fluorobayes.fcs import _selection, simulate_solution
from fluorobayes.fcs._settings import CurveSettings
from fluorobayes.fcs.curve._correlate import Correlator
from fluorobayes.fcs.curve._model import CurveModel
from support.fcs import ticks_of
from support.stats import assert_honest

fit = functools.partial(fluorobayes.analyze, "fcs-curve")
solution = functools.cache(simulate_solution)


def correlated(trace, **options):
    correlator = Correlator(_selection.select(trace, CurveSettings(**options)))
    list(correlator.run())
    return correlator.curve()


def covers(result, **truth):
    return all(result.estimates[n].low <= v <= result.estimates[n].high for n, v in truth.items())


def warns(result, words):
    return any(words in f"{warning} {warning.detail}" for warning in result.warnings)


@pytest.mark.parametrize("channel", ["1", "1+2", "1x2"])
def test_correlator_equals_dense_sums(monkeypatch, channel):
    monkeypatch.setattr(_selection, "_PIECE_PHOTONS", 13)
    rng = np.random.default_rng(0)
    counts = rng.poisson(np.repeat(rng.exponential(0.7, 64), 32)[:, None], (2048, 2))
    curve = correlated(PhotonTrace.from_counts(counts, bin_s=1.0), channel=channel)
    a, b = {"1": [counts[:, 0]] * 2, "1+2": [counts.sum(axis=1)] * 2, "1x2": counts.T}[channel]
    for lag_s, width_s, value in zip(curve.lag_s, curve.width_s, curve.values, strict=True):
        x, y = (one.reshape(-1, int(width_s)).mean(axis=1) / one.mean() - 1 for one in (a, b))
        lag = int(lag_s / width_s)
        assert value == pytest.approx(np.mean(x[:-lag] * y[lag:] + y[:-lag] * x[lag:]) / 2)
    np.testing.assert_allclose(curve.scatter.sum(axis=0), 0, atol=1e-12)


def test_correlator_agrees_with_multipletau():
    multipletau = pytest.importorskip("multipletau")
    trace = solution(duration_s=2)
    counts = np.bincount(ticks_of(trace) // 1000, minlength=200_000).astype(float)
    theirs = multipletau.autocorrelate(counts, m=8, deltat=1e-5, normalize=True)
    ours = correlated(trace, bin_s=1e-5)
    np.testing.assert_allclose(ours.lag_s[:7], theirs[1:8, 0])
    np.testing.assert_allclose(ours.values[:7], theirs[1:8, 1], rtol=1e-3)


def test_model_derivatives_match_finite_differences():
    lag_s = np.geomspace(1e-6, 1, 30)
    model = CurveModel(lag_s, lag_s / 4, 3, None, 0.5, 1e-3, triplet=True, components=2)
    row = model.prior[0][None] + 0.1
    for i, column in enumerate(model.free):
        up, down = (model.curves(row + sign * 1e-6 * np.eye(8)[column])[0] for sign in (1, -1))
        np.testing.assert_allclose(model.curves(row)[1][:, i], (up - down) / 2e-6, atol=1e-8)


def test_intervals_cover_the_truth_without_crying_wolf():
    results = [
        fit(simulate_solution(dimensions=2, duration_s=0.5, seed=seed), dimensions=2, waist_nm=250,
            triplet="no", seed=seed)
        for seed in range(25)
    ]  # fmt: skip
    assert_honest([result.estimates["diffusion"] for result in results], 50)
    assert_honest([result.estimates["molecules"] for result in results], 1)
    assert sum(result.trust != "sound" for result in results) <= 2
    widths = [r.estimates["diffusion"].high / r.estimates["diffusion"].low for r in results]
    assert np.median(widths) < 1.8


def test_triplet_background_and_calibration():
    trace = solution(triplet_fraction=0.25, background_hz=1e4, detectors=2, duration_s=4)
    result = fit(trace, known_diffusion=50, background_hz=1e4)
    assert covers(result, waist=250, molecules=1, triplet_fraction=0.25, triplet_time=5e-6)
    assert "diffusion" not in result.estimates and not result.warnings
    assert warns(fit(trace, triplet="no"), "does not describe")


def test_two_components_are_found_or_missed_aloud():
    trace = solution(dimensions=2, diffusion=30, slow_molecules=1, duration_s=20, brightness_hz=5e4)
    result = fit(trace, dimensions=2, waist_nm=250, components=2)
    assert covers(result, diffusion=30, slow_diffusion=1, slow_fraction=0.5)
    assert warns(fit(trace, dimensions=2, components=1), "does not describe")
    unasked = fit(trace, dimensions=2, waist_nm=250)
    assert warns(unasked, "Two species") and unasked.estimates == result.estimates


def test_a_slow_species_that_the_trace_hardly_shows_is_allowed_for():
    scene = {"dimensions": 2, "diffusion": 30, "molecules": 2, "slow_molecules": 0.5}
    traces = [simulate_solution(duration_s=1, seed=seed, **scene) for seed in range(12)]
    options = {"dimensions": 2, "waist_nm": 250, "triplet": "no"}
    blank, one = (
        [fit(trace, components=count, **options).estimates["diffusion"] for trace in traces]
        for count in (None, 1)
    )
    assert_honest(blank, 30)
    with pytest.raises(AssertionError):
        assert_honest(one, 30)


def test_bleaching_and_an_aggregate_are_told():
    result = fit(solution(duration_s=2, bleached_fraction=0.4, molecules=3), waist_nm=250)
    assert warns(result, "bleaching") and covers(result, diffusion=50)
    trace = solution(duration_s=2)
    spike = np.random.default_rng(0).normal(1.01e8, 2e5, 8000).astype(np.int64)
    arrivals = Arrivals(np.sort(np.append(ticks_of(trace), spike)))
    assert warns(fit(dataclasses.replace(trace, detectors={"1": arrivals})), "aggregate")


@pytest.mark.parametrize("kind", ["random", "afterpulses", "bleaching"])
def test_no_diffusion_signal(kind):
    rng = np.random.default_rng(0)
    ticks = rng.uniform(0, 5e8, 200_000)
    if kind == "afterpulses":
        ticks = np.append(ticks, ticks[::30] + rng.exponential(150, len(ticks[::30])))
    if kind == "bleaching":
        ticks = ticks[rng.random(len(ticks)) < np.exp(-ticks / 5e8)]
    trace = PhotonTrace({"1": Arrivals(np.sort(ticks).astype(np.int64))}, 5 * 10**8, 1e-8)
    result = fit(trace, waist_nm=250)
    assert warns(result, "no diffusion signal") and np.isnan(result.estimates["diffusion"].value)
    assert result.verdict.startswith("Unreliable") and not result.convergence


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"channel": "3"}, "only channel 1"),
        ({"start_s": 3}, "holds nothing"),
        ({"background_hz": 1e7}, "not below the count rate"),
        ({"bin_s": 0.1}, "too few"),
        ({"min_lag_s": 0.1}, "lags are left"),
    ],
)
def test_impossible_settings(options, message):
    with pytest.raises(InputError, match=message):
        fit(solution(duration_s=2), **options)


def test_membrane_agrees_with_its_authors(measured):
    result = fit(next(measured("z_Scan_FCS").glob("*.raw")), dimensions=2)
    assert result.estimates["diffusion_time"].value == pytest.approx(1.403e-3, rel=0.1)
    assert result.trust == "sound" and warns(result, "allows for a slower species")


def test_cy5_agrees_with_the_published_value_and_drifts(measured):
    result = fit(measured("FCSlib_Cy5/Cy5_uint8.mat"), bin_s=2e-6, waist_nm=270, axial_ratio=3)
    assert result.estimates["diffusion"].value == pytest.approx(294, rel=0.15)
    assert warns(result, "drifts")


def test_measured_flat_curve(measured):
    assert "no diffusion signal" in fit(measured("FCSdata/v20_t2.ptu")).headline


@pytest.mark.parametrize("channel", [None, "1"])
def test_zeiss_curves_are_fitted_as_curves(measured, channel):
    path = measured("FCSdata/002_A488.fcs")
    result = fit(path, channel=channel)
    assert result.estimates["diffusion_time"].value == pytest.approx(23.6e-6, rel=0.3)
    assert result.trust == "sound"
    with pytest.raises(InputError, match="no photons"):
        fluorobayes.analyze("fcs-trajectory", path, waist_nm=250)
