"""The analysis `palm` on simulated, spoilt and measured tables."""

from dataclasses import replace

import numpy as np
import pytest

import fluorobayes
from fluorobayes.data import InputError, Localizations, Region
from fluorobayes.palm import simulate_palm
from fluorobayes.palm._checks import check_activation, check_blinking, check_outline, check_palm
from fluorobayes.palm._intervals import Misfit
from support.palm import (
    RATES,
    cut_to_crescent,
    fitted,
    not_palm,
    proteins_in,
    refitted,
    two_dark_states,
    verdict_on,
)
from support.stats import assert_coverage

TABLE = simulate_palm(proteins=300, field_nm=3000)


def joined(*tables):
    names = ("x_nm", "y_nm", "frame", "sd_nm")
    return Localizations(*(np.concatenate([getattr(t, name) for t in tables]) for name in names))


def merged(table, gap):
    """The first row of each run of one protein."""
    table = table.take(np.lexsort([table.frame, table.group]))
    return table.take(np.r_[True, (np.diff(table.group) > 0) | (np.diff(table.frame) > gap)])


def test_a_whole_run(tmp_path):
    table = simulate_palm(proteins=300, arrangement="clustered", noise_share=0.1)
    *partial, result = fluorobayes.stream("palm", table, simulations=99)
    assert result.final and result.converged and result.warnings == ()
    assert not any(r.final for r in partial) and np.all(np.diff([r.progress for r in partial]) >= 0)
    assert len({id(r.plots["envelope"]) for r in partial if "envelope" in r.plots}) > 2
    assert list(result.plots)[:2] == ["lags", "envelope"]
    assert result.estimates["clustering_p"].value == 0.01 and "They cluster" in result.headline
    assert result.estimates["density"].value == pytest.approx(300 / 16, rel=0.15)
    density = result.maps["density"]
    proteins = density.values.sum() * density.pixel_size_nm**2 / 1e6
    assert proteins == pytest.approx(result.estimates["count"].value, rel=0.01)
    fluorobayes.save(result, tmp_path / "out")
    assert fluorobayes.read(tmp_path / "out" / "result.nc").estimates == result.estimates


def test_the_answer_does_not_depend_on_the_threads(monkeypatch):
    curves = []
    for threads in "13":
        monkeypatch.setenv("FLUOROBAYES_THREADS", threads)
        curves.append(verdict_on(TABLE, 39).l_band_nm)
    np.testing.assert_array_equal(*curves)


def test_intervals_cover():
    covered = []
    for seed, kind in enumerate(3 * ["random", "clustered", "fibrous"]):
        table = simulate_palm(proteins=250, arrangement=kind, noise_share=seed / 40, seed=seed)
        estimates, misfit = refitted(table, 39)
        truth = {"count": proteins_in(table), **RATES}
        covered += [estimates[k].low <= value <= estimates[k].high for k, value in truth.items()]
        assert estimates["count"].high < 1.5 * estimates["count"].low and not misfit.is_real
    assert_coverage(covered)


@pytest.mark.parametrize(
    "options",
    [
        {"arrangement": "clustered", "noise_share": 0.2},
        {"bleach_rate": 25, "dark_rate": 10, "noise_share": 0.1},
        {"dark_rate": 0},
        {"frame_count": 1500, "activation_rate": 0.02},
    ],
)
def test_a_large_count_is_close(options):
    """With 8000 proteins, chance alone gives about 1 %."""
    table = simulate_palm(proteins=8000, field_nm=12_000, **options)
    assert fitted(table)[2].count() == pytest.approx(proteins_in(table), rel=0.035)


def test_a_large_table_takes_its_intervals_from_a_part():
    table = simulate_palm(proteins=8000, field_nm=12_000, seed=1)
    count = refitted(table, 39)[0]["count"]
    assert (count.high - count.low) / count.value == pytest.approx(4.4 / np.sqrt(8000), rel=0.35)
    assert verdict_on(table, 19).p.value > 0.05


def test_random_proteins_in_a_cell_are_seldom_called_clustered():
    p = []
    for seed in range(10):
        table = simulate_palm(proteins=700, field_nm=6000, noise_share=0.05, seed=seed)
        p.append(verdict_on(cut_to_crescent(table), 19, seed).p.value)
    assert_coverage(np.greater(p, 0.05))
    assert np.mean(p) == pytest.approx(0.525, abs=3 / np.sqrt(12 * len(p)))


def test_empty_space_in_a_drawn_region_is_pointed_out():
    table = cut_to_crescent(simulate_palm(proteins=1500, field_nm=6000))
    region = Region.from_plain("0,0,6000,6000")
    verdict = verdict_on(table, 39, region=region)
    (warning,) = check_outline(fitted(table, region=region)[0], verdict)
    assert "Empty space" in warning.detail


def test_the_map_shows_where_the_clusters_are():
    clustered = simulate_palm(arrangement="clustered", seed=1)
    table = joined(simulate_palm(), replace(clustered, x_nm=clustered.x_nm + 4000))
    values = verdict_on(table, 99).local.values
    third = values.shape[1] // 3
    assert np.nanmean(values[:, :third] > 1.5) < 0.15 < 0.5 < np.nanmean(values[:, -third:] > 1.5)


def test_the_pair_correlation_is_that_of_the_proteins():
    table = simulate_palm(proteins=4000, arrangement="clustered", field_nm=10_000, noise_share=0.2)
    verdict = verdict_on(table, 19)
    radii, spread = verdict.edges_nm[1:] - 5, 4 * (50**2 + 1.16 * 17**2)
    expected = 1 + 0.8 * 20 / 40e-6 * np.exp(-(radii**2) / spread) / (np.pi * spread)
    np.testing.assert_allclose(verdict.correlation, expected, rtol=0.2, atol=0.3)


def test_regions_select_from_one_answer():
    table = simulate_palm(proteins=800, arrangement="clustered", noise_share=0.05)
    boxes = ["-500,-500,1500,4500", "1500,-500,4500,4500"]
    whole, *halves = (
        refitted(table, 19, region=b and Region.from_plain(b))[0] for b in [None, *boxes]
    )
    assert sum(h["count"].value for h in halves) == pytest.approx(whole["count"].value, abs=1)
    assert halves[0]["dark_rate"] == halves[1]["dark_rate"] == whole["dark_rate"]
    left = halves[0]["count"]
    assert left.low <= proteins_in(table.take(table.x_nm < 1500)) <= left.high < 1.4 * left.low


def test_proteins_that_differ_widely_are_counted_by_their_first_rows():
    found = fitted(two_dark_states(3000, 1, spread=1.0))[2]
    assert found.count() == pytest.approx(3000, rel=0.05) and found.paired_count() < 2300


def test_proteins_too_dense_to_tell_apart_are_counted_from_pairs_with_a_caution():
    table = simulate_palm(proteins=3000, field_nm=1500, activation_rate=0.02)
    found = fitted(table)[2]
    assert found.count() == pytest.approx(3000, rel=0.15)
    assert "too dense" in check_blinking(found, Misfit(0.0, 0.0, False))[0]


def test_regions_for_the_sample_and_the_background():
    cell = simulate_palm(proteins=2000, noise_share=0.2)
    noise = cell.take(cell.group == 0)
    table = joined(cell, replace(noise, x_nm=noise.x_nm + 4000))
    regions = {
        "region": Region.from_plain("0,0,4000,4000"),
        "background": Region.from_plain("4200,0,8000,4000"),
    }
    estimates = refitted(table, 19, **regions)[0]
    assert estimates["noise_share"].value == pytest.approx(np.mean(cell.group == 0), abs=0.005)
    assert estimates["count"].value == pytest.approx(2000, rel=0.07)
    with pytest.raises(InputError, match="as dense as the sample"):
        fitted(table, region=regions["region"], background=regions["region"])


def test_a_label_with_two_dark_states_is_counted_and_reported():
    table = two_dark_states(1500, 0)
    estimates, misfit = refitted(table, 39)
    assert misfit.is_real and estimates["count"].value == pytest.approx(1500, rel=0.08)


@pytest.mark.parametrize(
    ("spoilt", "words"),
    [
        (replace(TABLE, sd_nm=None), "states no precision"),
        (replace(TABLE, sd_nm=TABLE.sd_nm / 3), "rescaled"),
        (joined(TABLE, TABLE), "copies"),
        (replace(TABLE, sd_nm=np.where(TABLE.frame % 50, TABLE.sd_nm, 8e10)), "failed fits"),
        (joined(TABLE, Localizations([1e9], [0.0], [5], [np.nan])), "failed fits"),
    ],
)
def test_a_spoilt_table_gives_the_same_count(spoilt, words):
    prepared, _, found = fitted(spoilt)
    assert found.count() == pytest.approx(fitted(TABLE)[2].count(), rel=0.03)
    assert len(prepared.warnings) == bool(words) and words in "".join(prepared.warnings)


def test_a_bead_is_left_out():
    rng = np.random.default_rng(0)
    frames = np.flatnonzero(rng.random(20_000) < 0.97) + 1
    bead = Localizations(*rng.normal(1500, 5, (2, len(frames))), frames, np.full(len(frames), 5))
    prepared, _, found = fitted(joined(TABLE, bead))
    assert found.count() == pytest.approx(fitted(TABLE)[2].count(), rel=0.03)
    assert len(prepared.warnings) == 1 and "beads" in prepared.warnings[0]


@pytest.mark.parametrize("kind", ["dSTORM", "DNA-PAINT"])
def test_other_methods_are_told_from_palm(kind):
    (warning,) = check_palm(*fitted(not_palm(kind))[1:], None)
    assert kind in warning and warning.weight == "fault"


def test_a_doubtful_answer_is_converged_but_unreliable():
    result = fluorobayes.analyze(
        "palm", not_palm("DNA-PAINT").take(np.arange(1500)), simulations=39
    )
    assert result.converged and result.trust == "unreliable"


def test_unsteady_and_unfinished_activation_are_reported():
    later = simulate_palm(proteins=300, field_nm=3000, seed=1)
    for table, words in [
        (joined(TABLE, replace(later, frame=later.frame + 40_000)), "steady"),
        (simulate_palm(proteins=1500, frame_count=3000), "still being activated"),
    ]:
        prepared, _, found = fitted(table)
        assert words in check_activation(prepared, found)[0]


@pytest.mark.parametrize(
    ("table", "options", "words"),
    [
        (TABLE.take(np.arange(150)), {}, "too few"),
        (replace(TABLE, frame=None), {}, "no frame column"),
        (replace(TABLE, frame=TABLE.frame * 0 + 1), {}, "spans 1 frame,"),
        (replace(TABLE, frame=TABLE.frame * 40), {}, "steps of 40"),
        (replace(TABLE, length=TABLE.frame % 3 + 1), {}, "merged"),
        (merged(TABLE, 1), {}, "merged"),
        (merged(TABLE, 10), {}, "merged"),
        (replace(TABLE, y_nm=TABLE.y_nm * 0), {}, "no area"),
        (replace(TABLE, exposure_s=None), {}, "--exposure-s"),
        (TABLE, {"region": "5000,5000,6000,6000"}, "none of the recorded field"),
        (TABLE, {"region": "0,0,300,300"}, "too few"),
        (TABLE, {"background": "0,0,300,300", "noise_share": 0.1}, "leave one out"),
    ],
)
def test_bad_input_is_refused_in_words(table, options, words):
    with pytest.raises(InputError, match=words):
        fluorobayes.analyze("palm", table, **options)


@pytest.mark.parametrize(
    ("name", "theirs", "is_clustered"),
    [("CSRPar1", 508, False), ("ClusterPar1", 492, True), ("FiberPar1", 520, True)],
)
def test_the_authors_simulations(measured, name, theirs, is_clustered):
    table = fluorobayes.read(measured(f"ibcpp/{name}.csv"))
    estimates, misfit = refitted(table, 39)
    assert fitted(table)[2].paired_count() == pytest.approx(theirs, rel=0.05)
    assert estimates["count"].low < 500 < estimates["count"].high and not misfit.is_real
    for key in ("bleach_rate", "dark_rate", "return_rate"):
        assert estimates[key].low < RATES[key] < estimates[key].high
    assert (verdict_on(table, 99).p.value <= 0.05) == is_clustered


def test_nuclear_pores(measured):
    table = fluorobayes.read(measured("ibcpp/NUP.csv"))
    assert refitted(table, 19)[0]["count"].value == pytest.approx(4258, rel=0.1)


def test_a_measured_cell_is_drawn_and_taken_for_palm(measured):
    path = measured("jensen_mbc/Data_WTCentral1_1.csv")
    result = next(r for r in fluorobayes.stream("palm", path, exposure_s=0.04) if r.plots)
    model, observed = result.plots["lags"].series
    np.testing.assert_allclose(model.y, observed.y, rtol=0.5)
    assert not any("dSTORM" in warning for warning in result.warnings)


@pytest.mark.parametrize("name", ["bagol/SMD_DNA-Origami_MPI.mat", "resi/R1_apicked.hdf5"])
def test_measured_dna_paint_is_doubted(measured, name):
    assert check_palm(*fitted(fluorobayes.read(measured(name)))[1:], None)[0].weight == "fault"
