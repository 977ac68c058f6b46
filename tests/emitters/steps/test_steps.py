"""`steps`, from traces and movies to counts, shares and warnings."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.spatial import KDTree
from scipy.stats import binom

import fluorobayes
from fluorobayes import InputError, analyze
from fluorobayes.data import IntensityTraces, Stack
from fluorobayes.emitters import simulate_bleaching, simulate_bleaching_traces, simulate_stack
from fluorobayes.emitters._microscope import simulated_microscope
from fluorobayes.emitters._sensor import learn_sensor
from fluorobayes.emitters.steps import kind_of_movie
from fluorobayes.emitters.steps.movie import find_spots, read_blocks
from fluorobayes.inference import finish
from support import measured_file
from support.stats import assert_coverage
from support.steps import fading_traces, flickering_traces, labelled, matched, scene

BRIEF = {"max_steps": 30}
GRID = 600.0 + 900 * np.array([(i, j) for i in range(4) for j in range(4)])


def said(result, words):
    return next((w.weight for w in result.concerns if words in w), None)


def test_a_drifting_movie_is_counted_spot_by_spot_and_a_region_selects(tmp_path):
    dyes = np.arange(64) % 4 + 1
    stack, places = scene(dyes, 1, frames=200, life_frames=40, drift_nm=(150, -80))
    result = analyze("steps", stack, excess_noise=1, **BRIEF)
    alone, found, low, high = matched(result, places)
    assert np.mean((found == dyes)[alone]) > 0.85
    # Intervals of whole numbers hold more than 95 %, so only too few can fail.
    assert ((low <= dyes) & (dyes <= high))[alone].sum() >= binom.ppf(0.005, alone.sum(), 0.95)
    assert result.estimates["count"].value == pytest.approx(dyes.sum(), rel=0.06)
    assert said(result, "drifted by 1") == "note"

    spots, part = result.tables["spots"], analyze("steps", stack, region="0,0,4000,8000", **BRIEF)
    inside = spots["counted_dyes"][spots["x_nm"] < 4000].sum()
    assert part.estimates["count"].value == pytest.approx(inside, abs=3)

    fluorobayes.save(result, tmp_path)
    written = pd.read_csv(tmp_path / "spots.csv")
    assert {"x_nm", "y_nm", "dyes", "dyes_low", "dyes_high", "status"} <= set(written)
    again = fluorobayes.read(tmp_path / "traces.csv").values
    assert again.ravel() == pytest.approx(result.tables["traces"]["intensity"], nan_ok=True)


def test_traces_with_a_background_give_shares_that_converge():
    dyes = labelled([0, 1], 0.7, 100, seed=0)
    traces = simulate_bleaching_traces(dyes, frames=300, life_frames=40, background_photons=3000)
    result = analyze("steps", traces, labelling_efficiency=0.7)
    assert result.trust == "sound" and result.estimates["share_2"].value > 0.8
    assert "dimers" in result.headline and "monomers" not in result.headline
    spots = result.tables["spots"]
    assert np.mean(spots["dyes"] == dyes) > 0.93 and "x_nm" not in spots.columns


def test_a_background_that_fades_is_not_taken_for_dyes():
    dyes = np.arange(30) % 2 + 1
    result = analyze("steps", fading_traces(dyes, 0), **BRIEF)
    assert np.mean(result.tables["spots"]["dyes"] == dyes) > 0.85
    assert result.estimates["dye_brightness"].value == pytest.approx(600, rel=0.08)


def test_a_background_that_wanders_by_a_step_is_warned_of():
    values = simulate_bleaching_traces([1] * 20, background_photons=3000).values
    walk = np.random.default_rng(0).normal(0, 30, values.shape).cumsum(axis=1)
    calm, wild = (analyze("steps", IntensityTraces(v), **BRIEF) for v in (values, values + walk))
    assert [said(r, "background changes") for r in (calm, wild)] == [None, "caution"]


def test_flicker_makes_the_dyes_neither_brighter_nor_fewer():
    dyes = np.arange(60) % 3 + 1
    estimates = analyze("steps", flickering_traces(dyes, 0), **BRIEF).estimates
    assert estimates["dye_brightness"].value == pytest.approx(600, rel=0.07)
    assert estimates["count"].low <= dyes.sum() <= estimates["count"].high


def test_intervals_of_many_dyes_cover_without_bias():
    result = analyze("steps", simulate_bleaching_traces([35] * 40, seed=3), max_steps=60)
    spots = result.tables["spots"]
    assert spots["dyes"].mean() == pytest.approx(35, rel=0.05)
    assert_coverage((spots["dyes_low"] <= 35) & (spots["dyes_high"] >= 35))


def test_odd_traces_are_listed_and_not_counted():
    values = simulate_bleaching_traces([2] * 40, frames=300, life_frames=40).values.copy()
    noise, frames = np.random.default_rng(1).normal(0, 50, (5, 300)), np.arange(300)
    odd = [600.0 * (abs(frames - 150) < 30), 0 * frames, 0 * frames + 3000, 0 * frames + np.nan]
    values[:5] = noise + np.array([*odd, 30_000 * np.exp(-frames / 40)])
    dark = np.random.default_rng(2).normal(0, 40, (40, 6))
    result = analyze("steps", IntensityTraces(np.hstack([dark, values])), **BRIEF)
    status = result.tables["spots"]["status"]
    assert list(status[:2]) == ["appears late", "too faint"] and status[3] == "no values"
    assert "counted" not in status[:5] and set(status[5:]) == {"counted"}
    assert said(result, "went on after 6 frames") and said(result, "40 spots, 35 are counted")
    assert result.estimates["dyes_per_spot"].value == pytest.approx(2, abs=0.1)


def test_a_second_kind_of_dim_dye_and_a_scatter_beyond_the_model_are_named():
    options = {"frames": 150, "life_frames": 30, "noise_photons": 15}
    bright = simulate_bleaching_traces([3] * 30, scatter=0.7, **options).values
    dim = simulate_bleaching_traces([1] * 20, brightness_photons=80, seed=1, **options).values
    result = analyze("steps", IntensityTraces(np.vstack([bright, dim])), **BRIEF)
    assert said(result, "far fainter than a step") == said(result, "differ much") == "caution"
    assert np.isnan(result.estimates["dye_scatter"].high)


def test_dyes_that_outlast_the_traces_are_counted():
    result = analyze("steps", simulate_bleaching_traces([3] * 40, frames=35), **BRIEF)
    assert np.mean(result.tables["spots"]["dyes"] == 3) > 0.85
    assert said(result, "outlast the recording") == "caution"


def test_a_wrong_labelling_efficiency_spoils_the_shares_and_says_so():
    traces = simulate_bleaching_traces([2] * 60, frames=200, life_frames=40)
    result = analyze("steps", traces, labelling_efficiency=0.4, **BRIEF)
    assert said(result, "No mixture") == "fault"
    assert result.estimates["dyes_per_spot"].value == pytest.approx(2, abs=0.1)


def test_what_cannot_be_counted_is_refused_by_name():
    values = simulate_bleaching_traces([2] * 10, frames=200).values
    steady = simulate_stack(GRID, shape=(40, 40), frames=30)
    assert kind_of_movie(steady) == "steady"
    for data, words in [
        (IntensityTraces(values[:, ::-1]), "backwards"),
        (IntensityTraces(values > 300), "only 0 and 1"),
        (IntensityTraces(values[:, :5]), "in 5 frames"),
        (steady, "do not bleach"),
        (replace(steady, pixel_size_nm=None), "--pixel-size-nm"),
    ]:
        with pytest.raises(InputError, match=words):
            analyze("steps", data)


def test_spots_that_move_are_not_trusted():
    rng, microscope = np.random.default_rng(0), simulated_microscope((40, 40))
    tracks = GRID + np.cumsum(rng.normal(0, 70, (100, 16, 2)), axis=0)
    lit = 1200.0 * (np.arange(100)[:, None] < rng.exponential(50, 16))
    frames = [microscope.expose(spots, 20, rng) for spots in np.dstack([tracks, lit])]
    stack = Stack(np.array(frames), 100)
    assert kind_of_movie(stack) == "blinking"
    assert said(analyze("steps", stack, **BRIEF), "do not stay in place") == "fault"


def test_saturated_spots_are_counted_from_their_rims_with_a_warning():
    stack = simulate_bleaching(GRID, [1, 2, 3, 8] * 4, shape=(40, 40), frames=200, life_frames=40)
    assert kind_of_movie(stack) == "bleaching"
    clipped = replace(stack, frames=np.minimum(stack.frames, 700), saturation=700)
    result = analyze("steps", clipped, **BRIEF)
    assert said(result, "Saturated spots (4)") == "caution"
    assert matched(result, GRID)[1][3::4].mean() == pytest.approx(8, abs=1)


@pytest.mark.parametrize(
    ("name", "least", "most"),
    [
        ("quickpbsa/ExampleStack_difference.csv", 5, 9),
        ("bryan2022/data_140_binding_sites.csv", 85, 130),
        ("bryan2022/example1.csv", 1, 1),
        ("jim/Channel_1_Fluorescent_Intensities.csv", 1, 1),
    ],
)
def test_measured_traces_have_the_dyes_that_their_authors_expect(name, least, most):
    assert fluorobayes.read(measured_file(name)).KIND == "intensity_traces"
    spots = analyze("steps", measured_file(name), max_steps=20).tables["spots"]
    assert least <= np.median(spots["counted_dyes"]) <= most


def test_the_halos_of_very_bright_spots_become_no_spots():
    stack, places = scene([35] * 64, 21, frames=250)
    sensor = finish(learn_sensor(stack, range(250)))
    found = finish(find_spots(finish(read_blocks(stack, range(250), sensor)), sensor.extra))
    assert len(found.places) >= 58
    assert KDTree(places).query(100 * found.places)[0].max() < 200
