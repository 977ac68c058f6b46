"""The analysis `kinetics`, from traces, tables and movies."""

import dataclasses
import itertools

import numpy as np
import pytest

import fluorobayes
from fluorobayes.data import BlinkTraces, InputError, Localizations, Region, Stack
from fluorobayes.inference._pacing import finish
from fluorobayes.kinetics import simulate_frames, simulate_traces
from fluorobayes.kinetics._settings import KineticsSettings
from fluorobayes.kinetics.model._simulate import table_from_traces
from fluorobayes.kinetics.rates._fitting import choose, refit_bleaching
from fluorobayes.kinetics.rates._from_stack import traces_from_stack
from fluorobayes.kinetics.rates._from_table import traces_from_table
from fluorobayes.kinetics.rates._optimize import polish
from fluorobayes.tables import clean
from fluorobayes.tables._recording import recorded_frames
from support.kinetics import ONE_DARK, fits_up_to
from support.stats import assert_honest, misses

GRID_NM = 1000.0 * (1 + np.array(list(itertools.product(range(10), range(10)))))


def blinking(**options):
    options = {"rates": ONE_DARK, "molecules": 100, "frame_count": 1000} | options
    return simulate_traces(**options)


def covered(result, rates):
    return [result.estimates[n].low <= r <= result.estimates[n].high for n, r in rates.items()]


def test_good_traces_give_covering_intervals_and_no_warning():
    estimates, truths = [], ONE_DARK | {"threshold_fraction": 0.3}
    for seed in range(4):
        result = fluorobayes.analyze("kinetics", blinking(seed=seed), bootstrap=30)
        assert result.converged and not result.warnings and "dark1_to_on" not in result.estimates
        estimates += [result.estimates[name] for name in truths]
    assert_honest(estimates, [*truths.values()] * 4)
    rates = result.tables["rates"]
    assert rates["dwell_time_fit"][0] < rates["posterior_low"][0] < rates["per_s"][0]


def test_the_intervals_allow_for_any_state_that_bleaches_unless_it_is_given():
    rates = {"on_to_dark0": 10.0, "dark0_to_on": 3.0, "dark0_to_bleached": 0.6}
    traces = blinking(rates=rates, molecules=600, frame_count=500)
    del rates["dark0_to_bleached"]
    blank, wrong = (
        fluorobayes.analyze("kinetics", traces, dark_states=1, bootstrap=0, bleach_from=state)
        for state in (None, "on")
    )
    assert all(covered(blank, rates)) and not any(covered(wrong, rates))
    assert blank.trust == "sound" and "from which state" in blank.warnings[0]
    assert "bleaches" in blank.estimates["dark0_to_on"].allowance
    assert not wrong.estimates["dark0_to_on"].allowance


def test_the_answer_does_not_depend_on_the_threads(monkeypatch):
    results = []
    for threads in "12":
        monkeypatch.setenv("FLUOROBAYES_THREADS", threads)
        options = {"dark_states": 1, "bootstrap": 10, "max_steps": 60}
        results.append(fluorobayes.analyze("kinetics", blinking(molecules=20), **options))
    assert results[0].estimates == results[1].estimates and not results[0].converged


def test_a_wrong_model_and_unlike_molecules_are_told():
    quick = {"dark_states": 1, "bootstrap": 0, "max_steps": 60}
    result = fluorobayes.analyze("kinetics", simulate_traces(molecules=50), **quick)
    assert "does not describe the dark times" in " ".join(result.warnings)
    brief = blinking(rates=ONE_DARK | {"on_to_bleached": 5.0}, frame_count=3000)
    mixed = BlinkTraces.combine([brief, blinking(molecules=30, frame_count=3000)])
    result = fluorobayes.analyze("kinetics", mixed, **quick)
    assert "differ from each other" in " ".join(result.warnings)
    assert result.arrays["count_misfit"][0] > 1.4


def test_no_bleaching_gives_an_upper_limit():
    traces = blinking(rates=ONE_DARK | {"on_to_bleached": 0.0}, molecules=20)
    result = fluorobayes.analyze("kinetics", traces, dark_states=1, bootstrap=20)
    bleaching = result.estimates["on_to_bleached"]
    assert bleaching.low == 0 < bleaching.high < 0.1 and "no more than" in result.headline


def test_a_drifting_table_with_a_bead_and_a_pair_gives_back_its_traces():
    traces, rng = blinking(frame_count=3000), np.random.default_rng(0)
    bead = BlinkTraces.from_matrix(rng.random((1, 3000)) < 0.95)
    positions = np.vstack([GRID_NM, [[-1000, 0]]])
    positions[1] = positions[0] + [70, 0]
    table = table_from_traces(BlinkTraces.combine([traces, bead]), positions, 10, rng)
    table = dataclasses.replace(table, x_nm=table.x_nm + 0.2 * table.frame, sd_nm=None)
    found = finish(traces_from_table(finish(clean(table)), None))
    expected = traces.totals()[2:]
    assert sorted(found.traces.totals()) == sorted(expected[expected > 0])
    assert "1 spot had" in found.warnings[0]


def test_a_region_holds_the_traces_that_the_whole_has_there():
    table = table_from_traces(blinking(), GRID_NM, 10, np.random.default_rng(0))
    region = Region.from_plain("0,0,5000,11000")  # its edge runs through ten molecules
    whole, part = (finish(traces_from_table(finish(clean(table)), None, r)) for r in (None, region))
    there = whole.positions_nm[:, 0] < 5000
    np.testing.assert_array_equal(part.traces.totals(), whole.traces.totals()[there])


def test_merged_rows_are_expanded():
    traces = blinking()
    x, y = GRID_NM[traces.molecule].T
    table = Localizations(x, y, traces.first, np.full(len(x), 10.0), length=traces.length)
    found = finish(traces_from_table(finish(clean(table, frame_count=1000)), None))
    assert sorted(found.traces.length) == sorted(traces.length)


def test_stray_localizations_do_not_pass_for_bleaching():
    rng = np.random.default_rng(0)
    strays = BlinkTraces.from_detections(np.arange(150), rng.integers(1, 1001, 150), [1000] * 150)
    positions = np.vstack([GRID_NM, rng.uniform(0, 11_000, (150, 2))])
    table = table_from_traces(BlinkTraces.combine([blinking(), strays]), positions, 10, rng)
    result = fluorobayes.analyze("kinetics", table, dark_states=1, bootstrap=0)
    assert all(covered(result, ONE_DARK | {"stray_share": 0.6}))
    (warning,) = result.warnings
    assert "taken for stray" in warning and "taken for strays" in result.headline


def test_a_dense_table_is_refused():
    rng = np.random.default_rng(0)
    table = table_from_traces(blinking(), rng.uniform(0, 500, (100, 2)), 10, rng)
    with pytest.raises(InputError, match="sparse sample"):
        fluorobayes.analyze("kinetics", table)


def test_a_table_whose_first_frames_were_cut_begins_late():
    table = table_from_traces(blinking(), GRID_NM, 10, np.random.default_rng(0))
    assert recorded_frames(table.take(table.frame > 100), 1000) == range(101, 1001)
    assert recorded_frames(table.take(np.array([-5, -1])), 1000) == range(1, 1001)
    with pytest.raises(InputError, match="reaches frame"):
        recorded_frames(table, 500)


def test_a_movie_gives_its_rates_with_points_or_without():
    stack, points = simulate_frames(rates=ONE_DARK, molecules=25, frame_count=1200, photons=1000)
    settings = KineticsSettings(pixel_size_nm=100)
    given, found = (finish(traces_from_stack(stack, p, settings)) for p in (points, None))
    offsets = np.linalg.norm(given.positions_nm[:, None] - found.positions_nm, axis=2).min(axis=1)
    assert np.all(offsets[given.traces.totals() > 5] < 25)
    result = fluorobayes.analyze("kinetics", stack, dark_states=1, bootstrap=0)
    assert np.abs(misses([result.estimates[n] for n in ONE_DARK], [*ONE_DARK.values()])).max() < 3.3


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (BlinkTraces.from_matrix(np.zeros((3, 50))), {"exposure_s": 1}, "No molecule is detected"),
        (BlinkTraces.from_matrix(np.ones((3, 50))), {"exposure_s": 1}, "in every frame"),
        (BlinkTraces.from_matrix(np.eye(9)), {}, "--exposure-s"),
        (BlinkTraces.from_matrix(np.eye(9)), {"exposure_s": 1, "bleach_from": "x"}, "dark0"),
        (Stack(np.zeros((1, 20, 20))), {"exposure_s": 1}, "give a movie"),
        (Stack(np.zeros((30, 20, 20))), {"exposure_s": 1}, "No spot"),
        (Localizations(np.zeros(3), np.zeros(3)), {"exposure_s": 1}, "no frame column"),
    ],
)
def test_bad_input(data, options, message):
    with pytest.raises(InputError, match=message):
        fluorobayes.analyze("kinetics", data, **options)


def test_measured_traces(measured):
    paths = sorted(measured("patel2021").glob("*_by_frame.csv"))
    traces = BlinkTraces.combine([fluorobayes.read(path) for path in paths])
    fits = fits_up_to(dataclasses.replace(traces, exposure_s=0.02), 3)
    assert choose(fits) is fits[2] and fits[2].log_likelihood == pytest.approx(-2012.0, abs=0.06)
    from_dark = [finish(polish(finish(refit_bleaching(fit, (0,))))) for fit in fits[1:]]
    logs = [fit.log_likelihood for fit in (fits[0], *from_dark)]
    assert logs == pytest.approx([-2893.7, -2093.5, -2012.2], abs=0.15)
    rates = sorted(from_dark[1].model.rates().values())
    assert rates == pytest.approx([0.0059, 0.0214, 0.281, 1.57, 4.70, 8.49, 22.9], rel=0.01)
    result = fluorobayes.analyze("kinetics", traces, exposure_s=0.02, bootstrap=0, max_steps=60)
    assert "three dark states" in result.headline
    assert "cannot decide from which state" in " ".join(result.warnings)


def test_the_authors_example(measured):
    traces = fluorobayes.read(measured("patel2019/example_data_3state.mat"))
    rates = fits_up_to(dataclasses.replace(traces, exposure_s=1 / 30), 1)[0].model.rates()
    assert list(rates.values()) == pytest.approx([3.012, 0.2959, 0.1010], rel=1e-3)


def test_measured_table(measured):
    path = measured("sieben/A647_COT_1200mW_10ms_tracks_Gap0.mat")
    result = fluorobayes.analyze("kinetics", path, exposure_s=0.01, bootstrap=0, max_steps=20)
    assert "9 spots had" in " ".join(result.warnings)
    assert "taken for strays" in result.headline and result.trust == "rough"
    assert 20 < result.estimates["on_to_dark0"].value < 100
