"""The whole analysis, on simulated and measured tables."""

import functools
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import KDTree

import fluorobayes
from fluorobayes.data import Localizations, Region
from fluorobayes.emitters import simulate_stack
from fluorobayes.inference import Estimate, Result, finish
from fluorobayes.kinetics.model._model import Model, models_to_arrays
from fluorobayes.molecules import _regions
from fluorobayes.molecules._checks import rough_estimates
from fluorobayes.molecules._settings import MoleculesSettings
from fluorobayes.molecules._simulate import RATES, rings
from fluorobayes.molecules.sampler import _sampler, pilot
from fluorobayes.tables import clean
from support.molecules import (
    PAINT,
    PALM,
    complexes,
    dimers,
    jaccard,
    measured_blinking,
    places,
    simulated,
    slowly_bleaching,
    spliced_sites,
    thesis_study,
    with_real_errors,
    with_rows,
)
from support.palm import proteins_in, with_dim_proteins
from support.stats import assert_coverage, assert_honest


def analyze(table, **options):
    return fluorobayes.analyze("molecules", table, **options)


def covers(estimate, truth):
    return estimate.low <= truth <= estimate.high


@pytest.fixture(scope="module")
def pairs():
    table, truth = dimers(100, seed=0)
    stream = fluorobayes.stream("molecules", replace(table, group=None), labelling_efficiency=1)
    return table, truth, list(stream)


@functools.cache
def tight(corners, radius_nm):
    table, truth = simulated(rings(180 // corners, corners, radius_nm, 400, 1), seed=1)
    return truth, analyze(replace(table, group=None), max_steps=200)


TIGHT = [(2, 7.0), (3, 11.5)]


def test_dimers_are_resolved_and_counted(pairs):
    _, truth, (*partials, result) = pairs
    assert result.trust == "sound" and result.final and result.warnings == ()
    assert not any(partial.final for partial in partials)
    assert list(result.tables["points"].columns)[:4] == ["x_nm", "y_nm", "sd_nm", "probability"]
    assert jaccard(places(result.tables["points"]), truth) >= 0.7
    assert result.estimates["count"].value == pytest.approx(len(truth), rel=0.08)
    density = result.maps["density"]
    total = density.values.sum() * (density.pixel_size_nm / 1000) ** 2
    assert total == pytest.approx(result.draws["count"].mean(), rel=0.02)


def test_intervals_cover_the_truth(pairs):
    _, truth, (*_, result) = pairs
    estimates, truths = [], []
    for seen, each in [(truth, result), *(tight(*scene) for scene in TIGHT)]:
        true = dict(RATES, precision_scale=1.0, count=len(seen))
        estimates += [each.estimates[name] for name in true]
        truths += true.values()
    assert_honest(estimates, truths)
    points = result.tables["points"]
    misses = KDTree(truth).query(places(points))[0] / points["sd_nm"]
    assert_coverage(misses[points["probability"] > 0.9] < np.sqrt(-2 * np.log(0.05)))


def test_the_cloud_holds_as_many_molecules_as_the_map(pairs):
    *_, (*_, result) = pairs
    density = result.maps["density"]
    total = density.values.sum() * (density.pixel_size_nm / 1000) ** 2
    assert result.arrays[density.cloud][:, 3].sum() == pytest.approx(total, rel=0.01)


def test_dimers_are_called_so_and_drawn(pairs):
    *_, (*_, result) = pairs
    assert "more pairs than chance gives, " in result.headline and "dimers" in result.headline
    assert result.estimates["share_2"].low > 0.8 and covers(result.estimates["spacing"], 20)
    points, lines = result.tables["points"], result.tables["complexes"]
    assert np.mean(points["complex_size"] == 2) > 0.85
    assert len(lines) == len(points) - points["complex"].max()
    ends = np.column_stack([lines["to_x_nm"], lines["to_y_nm"]])
    distances, at = KDTree(places(points)).query(ends)
    assert not distances.any() and (points["complex"][at] == lines["complex"]).all()
    found, chance = result.plots["neighbours"].series
    assert found.y[found.x < 30].sum() > 20 * chance.y[chance.x < 30].sum()


def test_a_region_selects_from_one_answer_and_each_shape_has_a_row(pairs):
    table, truth, (*_, whole) = pairs
    square = np.array([[0, 0], [400, 0], [400, 400], [0, 400]])
    shapes = {f"pair {k}": [np.add(square, (400 * k, 0))] for k in range(3)}
    shapes["frame"] = [np.add(3 * square, (0, 400)), np.add(square, (400, 800))]
    region = Region.from_polygons(shapes)
    result = analyze(table, region=region, max_steps=60)
    assert covers(result.estimates["count"], region.contains(*truth.T).sum())
    assert region.contains(*places(result.tables["points"]).T).all()
    assert len(result.tables["localizations"]) == table.inside(region).sum()
    ours, theirs = (r.estimates["on_to_dark0"] for r in (result, whole))
    assert ours.high - ours.low < 1.5 * (theirs.high - theirs.low)
    rows = result.tables["regions"]
    seen = [part.contains(*truth.T).sum() for _, part in region.parts()]
    assert (rows["count_low"] <= seen).all() and (seen <= rows["count_high"]).all()
    np.testing.assert_allclose(rows["area_um2"], [0.16, 0.16, 0.16, 1.28])
    np.testing.assert_allclose(rows["density_per_um2"], rows["count"] / rows["area_um2"], rtol=0.3)
    assert (rows["share_2"] > 0.8).all()
    assert set(result.tables["points"]["region"]) == set(shapes)


def test_a_large_table_is_learnt_from_about_the_region(monkeypatch):
    monkeypatch.setattr(_regions, "_ENOUGH_ROWS", 1000)
    cleaned = finish(clean(dimers(100, seed=0)[0]))
    selected = cleaned.within(Region.from_plain("0,0,400,400"))
    about = _regions.about(cleaned, selected)
    assert set(selected.rows) < set(about.rows) and len(about.table) == 1001
    assert np.hypot(about.table.x_nm, about.table.y_nm).max() < 2500


def test_rows_go_to_their_molecules(pairs):
    table, _, (*_, result) = pairs
    rows, points = result.tables["localizations"], result.tables["points"]
    np.testing.assert_array_equal(rows["x_nm"], table.x_nm[rows["row"] - 1])
    assert np.mean(rows["molecule"][table.group == 0] == 0) > 0.9
    real = (table.group > 0) & (rows["molecule"] > 0)
    homes = rings(100, 2, 10.0, 400.0, 0)[table.group[real] - 1]
    assert np.mean(np.hypot(*(places(points)[rows["molecule"][real] - 1] - homes).T) < 8) > 0.8


@pytest.mark.parametrize(("corners", "radius_nm"), TIGHT)
def test_members_that_hide_in_tight_complexes_are_counted(corners, radius_nm):
    truth, result = tight(corners, radius_nm)
    count = result.estimates["count"]
    assert result.estimates[f"share_{corners}"].high > 0.9
    assert covers(count, len(truth)) and count.high - count.low < 0.2 * len(truth)


def test_a_crowd_of_tight_tetramers_keeps_its_hidden_members():
    """Were they inferred pair by pair, as in a crowd with few of them, a sixth would be lost."""
    table, truth, _ = complexes([0, 0, 0, 1], 60, 5, spacing_nm=14.0, per_um2=150)
    count = fluorobayes.analyze("molecules", table, max_steps=60).estimates["count"]
    assert count.low <= len(truth) <= count.high


def test_partners_at_the_limit_of_resolution_are_warned_of():
    table, truth = simulated(rings(100, 2, 3.0, 400, 1), seed=1)
    result = analyze(table, max_steps=150)
    assert any("the limit" in warning for warning in result.warnings)
    assert covers(result.estimates["count"], len(truth))


def test_a_frozen_chain_is_pointed_out():
    moving = np.random.default_rng(0).normal(size=(2, 300))
    draws = {"moving": moving, "frozen": moving * [[1], [0]]}
    estimates = {name: Estimate.from_draws(values, label=name) for name, values in draws.items()}
    (warning,) = rough_estimates(draws, estimates)
    assert warning.detail.endswith("differ on: frozen.")


def test_no_draw_lacks_a_molecule_that_is_certain(measured):
    result = analyze(measured("resi/NPC_R3_one_pick.hdf5"), max_steps=120)
    assert result.draws["count"].min() >= np.sum(result.tables["points"]["probability"] == 1) > 4


def test_a_faint_site_is_gathered_from_strays():
    """A chain begins with so faint a site as clutter, from which no single burst can make it."""
    sites = rings(13, 1, 0, 300, 0)
    bright = simulated(sites[1:], rates=PAINT | {"dark0_to_on": 0.15}, clutter_fraction=0.01)[0]
    faint = simulated(sites[:1], rates=PAINT | {"dark0_to_on": 0.05}, clutter_fraction=0)[0]
    table = with_rows(bright, faint.x_nm, faint.y_nm, faint.frame, faint.sd_nm)
    cleaned, rng = finish(clean(table, axes="xyz")), np.random.default_rng(0)
    sampler, _ = finish(pilot(cleaned, MoleculesSettings(technique="paint"), None, rng))
    state = sampler.init(rng, 1)
    rows = sampler.field.table
    state.partition.owner[np.hypot(rows["x"] - sites[0, 0], rows["y"] - sites[0, 1]) < 80] = -1
    for _ in range(15):
        sampler.step(state, rng, tuning=True)
    assert jaccard(sampler.points(state)[:, :2], sites) == 1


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


def test_dim_dyes_are_found_to_be_missed_and_are_not_split():
    rates = RATES | {"on_to_dark0": 4.0, "on_to_bleached": 0.8}
    table, _ = simulated(rings(150, 1, 0, 400, 0), rates=rates, seed=5, clutter_fraction=0)
    table = with_dim_proteins(table, seed=5)
    result = analyze(replace(table, group=None), technique="dstorm", max_steps=80)
    assert result.estimates["missed_fraction"].value == pytest.approx(0.42, abs=0.15)
    assert result.estimates["count"].value == pytest.approx(proteins_in(table), rel=0.05)


def test_measured_sites_twice_their_scatter_apart_are_pairs(measured):
    table, _ = spliced_sites(measured("resi/single_sites_R3.hdf5"), 2, 8, 2, seed=0)
    result = analyze(table, technique="paint", max_steps=60)
    assert result.estimates["count"].value == 16
    assert result.estimates["share_2"].value > 0.8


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
    assert "assemblies" in result.headline and "nm apart" not in result.headline
    assert [name for name, plot in result.plots.items() if plot.role == "answer"] == ["count"]


def test_a_measured_dye_s_misfit_is_not_taken_for_partners(measured):
    # One trace has 16 times the rows of the median, and does pass for two or three molecules.
    table, truth = measured_blinking(measured("patel2021"), copies=6, most_rows=500)
    result = analyze(table, max_steps=200)
    assert covers(result.estimates["count"], len(truth))
    assert any("strays from the blinking model" in warning.detail for warning in result.warnings)


def test_a_movie_leads_through_emitters_to_molecules(tmp_path):
    positions = np.array([[350.0, 400.0], [820.0, 450.0], [600.0, 850.0]])
    stack = simulate_stack(positions, frames=8)
    options = {"frames_per_block": 1, "max_steps": 100, "gain": 51, "psf_sigma_nm": 112}
    fluorobayes.save(fluorobayes.analyze("emitters", stack, offset=0, **options), tmp_path)
    result = analyze(tmp_path / "points.csv")
    assert result.estimates["count"].value == 3
    assert jaccard(places(result.tables["points"]), positions, 10) == 1


@pytest.mark.parametrize("seed", [21, 28])
def test_dyes_that_bleach_slowly_are_not_taken_for_dna_paint(seed):
    """Most last to the end, as sites do, but those that bleached soon must be counted."""
    table, truth = slowly_bleaching(seed)
    result = analyze(table, max_steps=60)
    assert "molecules" in result.headline and covers(result.estimates["count"], len(truth))


def test_an_imager_that_stuck_is_not_shared_out_among_sites():
    table, truth = simulated(rings(20, 1, 0, 300, 0), rates=PAINT, seed=5)
    rng, frames = np.random.default_rng(0), np.arange(9000, 9600)
    frames = frames[(rng.random(600) < 0.6) & ~np.isin(frames, table.frame)]
    x, y = rng.normal(truth[0] + 25, 10, (len(frames), 2)).T
    result = analyze(with_rows(table, x, y, frames, 10.0), technique="paint", max_steps=40)
    assert result.estimates["count"].value == len(truth)


@pytest.mark.parametrize("precisions", [5, 7])
def test_well_separated_partners_get_no_third_between_them(precisions):
    table, truth = slowly_bleaching(32, 4 * precisions)
    count = analyze(table, technique="dstorm", max_steps=80).estimates["count"]
    assert covers(count, len(truth)) and count.high < 1.1 * len(truth)


@pytest.mark.parametrize("pick", [0, 3, 4])
def test_origami_whose_sites_sway_are_known_as_dna_paint(measured, pick):
    table = fluorobayes.read(measured("resi/R1_apicked.hdf5"))
    cleaned = finish(clean(table.take(table.group == pick), axes="xyz"))
    assert finish(pilot(cleaned, MoleculesSettings(), None, np.random.default_rng(0)))[0].is_paint
