"""The whole analysis, on simulated and measured tables."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import KDTree

import fluorobayes
from fluorobayes.data import Localizations
from fluorobayes.emitters import simulate_stack
from fluorobayes.inference import Result
from fluorobayes.kinetics.model._model import Model, models_to_arrays
from fluorobayes.molecules._simulate import RATES, rings
from fluorobayes.molecules.sampler import _sampler
from fluorobayes.molecules.sampler._doubt import Doubt
from support.molecules import (
    PAINT,
    PALM,
    dimers,
    jaccard,
    measured_blinking,
    places,
    simulated,
    thesis_study,
    with_real_errors,
)
from support.stats import assert_coverage


def analyze(table, **options):
    return fluorobayes.analyze("molecules", table, **options)


def covers(estimate, truth):
    return estimate.low <= truth <= estimate.high


@pytest.fixture(scope="module")
def pairs():
    table, truth = dimers(100, seed=0)
    return table, truth, list(fluorobayes.stream("molecules", replace(table, group=None)))


def test_dimers_are_resolved_and_counted(pairs):
    _, truth, (*partials, result) = pairs
    assert result.converged and result.final and result.warnings == ()
    assert not any(partial.final for partial in partials)
    assert list(result.tables["points"].columns)[:4] == ["x_nm", "y_nm", "sd_nm", "probability"]
    assert jaccard(places(result.tables["points"]), truth) >= 0.7
    assert result.estimates["count"].value == pytest.approx(len(truth), rel=0.08)
    density = result.maps["density"]
    total = density.values.sum() * (density.pixel_size_nm / 1000) ** 2
    assert total == pytest.approx(result.draws["count"].mean(), rel=0.02)


def test_intervals_cover_the_truth(pairs):
    _, truth, (*_, result) = pairs
    true = dict(RATES, threshold_fraction=0.2, precision_scale=1.0, count=len(truth))
    assert_coverage([covers(result.estimates[name], value) for name, value in true.items()])
    points = result.tables["points"]
    misses = KDTree(truth).query(places(points))[0] / points["sd_nm"]
    assert_coverage(misses[points["probability"] > 0.9] < np.sqrt(-2 * np.log(0.05)))


def test_rows_go_to_their_molecules(pairs):
    table, _, (*_, result) = pairs
    rows, points = result.tables["localizations"], result.tables["points"]
    np.testing.assert_array_equal(rows["x_nm"], table.x_nm[rows["row"] - 1])
    assert np.mean(rows["molecule"][table.group == 0] == 0) > 0.9
    real = (table.group > 0) & (rows["molecule"] > 0)
    homes = rings(100, 2, 10.0, 400.0, 0)[table.group[real] - 1]
    assert np.mean(np.hypot(*(places(points)[rows["molecule"][real] - 1] - homes).T) < 8) > 0.8


@pytest.mark.parametrize(("corners", "radius_nm"), [(2, 7.0), (3, 11.5)])
def test_members_that_hide_in_tight_complexes_are_counted(corners, radius_nm):
    table, truth = simulated(rings(180 // corners, corners, radius_nm, 400, 1), seed=1)
    count = analyze(table, max_steps=200).estimates["count"]
    assert covers(count, len(truth)) and count.high - count.low < 0.2 * len(truth)


def test_partners_at_the_limit_of_resolution_are_warned_of():
    table, truth = simulated(rings(100, 2, 3.0, 400, 1), seed=1)
    result = analyze(table, max_steps=150)
    assert any("the limit" in warning for warning in result.warnings)
    assert covers(result.estimates["count"], len(truth))


def test_the_doubt_about_the_prior_grows_with_the_doubtful_molecules():
    rng, spreads = np.random.default_rng(0), []
    places_x = rng.uniform(0, 1e5, 4000)
    for chances in (1.0, 0.5):
        doubt = Doubt()
        counts = [
            doubt.blurred(places_x[rng.random(4000) < chances], 0, n > 0, rng) for n in range(800)
        ]
        spreads.append(np.std(counts))
    assert spreads[0] == 0
    assert spreads[1] == pytest.approx(0.3 * 4000 / 4, rel=4 / np.sqrt(2 * 800))


def test_real_errors_are_learnt_and_split_nothing():
    table, truth = simulated(rings(60, 1, 0, 400, 0), seed=3, precision_nm=(5, 9))
    result = analyze(with_real_errors(table, seed=3), max_steps=300)
    assert result.estimates["count"].value == pytest.approx(len(truth), rel=0.08)
    assert result.estimates["precision_scale"].value == pytest.approx(1.3, rel=0.06)
    assert result.estimates["burst_error"].value == pytest.approx(4, rel=0.25)
    assert 0.02 < result.estimates["tail_fraction"].value < 0.09


def test_sites_above_each_other_are_told_apart():
    sites = np.column_stack([np.repeat(rings(12, 1, 0, 300, 0), 2, axis=0), np.tile([0, 80], 12)])
    result = analyze(simulated(sites, rates=PAINT)[0], max_steps=150)
    points = result.tables["points"]
    assert "DNA-PAINT sites" in result.headline
    assert jaccard(np.column_stack([places(points), points["z_nm"]]), sites, 15) > 0.9


def test_palm_in_a_crowd_of_tiles_gives_one_answer_on_any_threads(monkeypatch):
    positions = np.random.default_rng(0).uniform(0, [1800, 350], (250, 2))
    table, truth = simulated(positions, rates=PALM, start={"dark1": 1})
    monkeypatch.setattr(_sampler, "_CHUNK_ROWS", 300)  # so that a sweep takes several steps
    results = []
    for threads in ("1", "3"):
        monkeypatch.setenv("FLUOROBAYES_THREADS", threads)
        results.append(analyze(table, technique="palm", dark_states=2, max_steps=80))
    np.testing.assert_array_equal(*(result.draws["count"] for result in results))
    np.testing.assert_array_equal(*(result.tables["points"]["x_nm"] for result in results))
    assert results[0].estimates["count"].value == pytest.approx(len(truth), rel=0.08)


def test_merged_rows_stand_for_their_frames():
    table, truth = simulated(rings(40, 1, 0, 400, 0), seed=4, clutter_fraction=0)
    table = table.take(np.lexsort((table.frame, table.group)))
    opens = np.diff(table.frame, prepend=-1) != 1
    burst, w = np.cumsum(opens) - 1, table.sd_nm**-2
    x, y = (np.bincount(burst, w * v) / np.bincount(burst, w) for v in (table.x_nm, table.y_nm))
    merged = Localizations(
        x, y, table.frame[opens], np.bincount(burst, w) ** -0.5, length=np.bincount(burst)
    )
    result = analyze(merged, exposure_s=0.02, frame_count=20_000, max_steps=200)
    assert result.estimates["count"].value == pytest.approx(len(truth), rel=0.1)
    assert result.estimates["on_to_dark0"].value == pytest.approx(RATES["on_to_dark0"], rel=0.25)


@pytest.mark.parametrize("factor", [1, 20])
def test_known_blinking_is_used_and_checked(factor):
    rates, rng = dict(RATES, dark0_to_on=factor * RATES["dark0_to_on"]), np.random.default_rng(0)
    draws = [
        Model.from_rates({k: v * rng.lognormal(0, 0.03) for k, v in rates.items()}, 0.02, 0.2)
        for _ in range(50)
    ]
    known = Result(analysis="kinetics", arrays=models_to_arrays(draws[0], draws), converged=True)
    result = analyze(dimers(5, seed=0)[0], kinetics=known, max_steps=150)
    assert any("--kinetics" in warning for warning in result.warnings) == (factor > 1)
    rate = result.estimates["on_to_bleached"]
    assert factor > 1 or rate.high / rate.low < 1.2


def test_noise_alone_is_said_to_be_so():
    rng = np.random.default_rng(0)
    table = Localizations(
        *rng.uniform(0, 9000, (2, 300)), rng.integers(1, 5000, 300), np.full(300, 9.0)
    )
    warnings = " ".join(analyze(table, max_steps=100).warnings)
    assert "seen only once" in warnings or "No place gives" in warnings


def test_the_thesis_study_gives_its_count_and_dark_states():
    table, truth = thesis_study(2, seed=0, frame_count=3000)
    result = analyze(table, max_steps=100)
    assert (result.estimates["count"].value, result.estimates["dark_states"].value) == (8, 2)
    assert jaccard(places(result.tables["points"]), truth, 60) == 1


def test_the_measured_origami_has_its_sites(measured):
    table = fluorobayes.read(measured("resi/R1_apicked.hdf5"))
    result = analyze(table.take(table.group == 1), max_steps=150)
    assert len(result.tables["points"]) in (12, 13)


def test_a_measured_dye_s_misfit_is_not_taken_for_partners(measured):
    # One trace has 16 times the rows of the median, and does pass for two or three molecules.
    table, truth = measured_blinking(measured("patel2021"), copies=6, most_rows=500)
    result = analyze(table, max_steps=400)
    assert covers(result.estimates["count"], len(truth))
    assert any("strays from the blinking model" in warning for warning in result.warnings)


def test_a_movie_leads_through_emitters_to_molecules(tmp_path):
    positions = np.array([[350.0, 400.0], [820.0, 450.0], [600.0, 850.0]])
    stack = simulate_stack(positions, frames=8)
    options = {"frames_per_block": 1, "max_steps": 100, "gain": 51, "psf_sigma_nm": 112}
    fluorobayes.save(fluorobayes.analyze("emitters", stack, offset=0, **options), tmp_path)
    result = analyze(tmp_path / "points.csv")
    assert result.estimates["count"].value == 3
    assert jaccard(places(result.tables["points"]), positions, 10) == 1
