"""The analysis `count`."""

import dataclasses

import numpy as np
import pytest
from scipy.signal import fftconvolve

import fluorobayes
from fluorobayes.data import BlinkTraces, InputError, Localizations, Region
from fluorobayes.kinetics.analyses import COUNT
from fluorobayes.kinetics.count._counting import Counter
from fluorobayes.kinetics.model._model import Model
from fluorobayes.kinetics.model._simulate import table_from_traces, traces_from_model
from fluorobayes.kinetics.model._totals import distribution, moments
from support.kinetics import ONE_DARK, TWO_DARK, published_experiments, result_of, simulated_totals

DYE = Model.from_rates(ONE_DARK | {"on_to_bleached": 2.0}, 0.02, 0.3)
SHY = Model.from_rates(TWO_DARK, 0.02, 0.5, 1e-4, {"dark1": 0.3, "bleached": 0.7})


def table_of(model, molecules, frame_count=1000):
    rng = np.random.default_rng(0)
    traces = traces_from_model(model, molecules, frame_count, rng)
    return table_from_traces(traces, rng.uniform(0, 5000, (molecules, 2)), 10, rng)


def by_convolution(model, frame_count, total, most):
    chances, summed, posterior = distribution(model, frame_count), np.eye(1, total + 1)[0], []
    for _ in range(most):
        posterior.append(summed[total])
        summed = fftconvolve(summed, chances)[: total + 1]
    return np.array(posterior) / sum(posterior)


def distance(posterior, exact):
    ours = np.interp(np.arange(len(exact)), posterior.counts, posterior.probability, 0, 0)
    return np.abs(ours - exact).sum() / 2


def test_one_molecule_against_the_recursion():
    missed, seen = SHY.matrices()
    by_total = np.outer(np.eye(1, 301), SHY.start)
    for _ in range(300):
        by_total = by_total @ missed + np.roll(by_total, 1, axis=0) @ seen
    expected, chances = by_total.sum(axis=1), distribution(SHY, 300)
    np.testing.assert_allclose(chances, expected[: len(chances)], atol=1e-12)
    mean = expected @ np.arange(301)
    variance = expected @ (np.arange(301) - mean) ** 2
    np.testing.assert_allclose(np.ravel(moments([SHY], 300)), [mean, variance])


@pytest.mark.parametrize("model", [DYE, SHY])
@pytest.mark.parametrize("total", [0, 1, 40, 700, 2500])
def test_posterior_against_plain_convolution(model, total):
    (posterior,) = Counter([model], 300).posteriors([total])
    assert distance(posterior, by_convolution(model, 300, total, 450)) < 0.01


@pytest.mark.parametrize("total", [100, 3000])
def test_posterior_is_the_average_over_the_draws(total):
    bleaching = 2 * np.exp(0.15 * np.random.default_rng(0).standard_normal(60))
    draws = [Model.from_rates(ONE_DARK | {"on_to_bleached": b}, 0.02, 0.3) for b in bleaching]
    exact = np.mean([by_convolution(model, 1000, total, 250) for model in draws], axis=0)
    assert distance(Counter(draws, 1000).posteriors([total])[0], exact) < 0.04


@pytest.mark.parametrize("molecules", [10, 100, 10_000])
def test_intervals_cover(molecules):
    rng = np.random.default_rng(molecules)
    pool = simulated_totals(DYE, 20_000, 1000, rng)
    # The pool's own error is taken out, since at 10,000 molecules it is as large as the noise.
    shift = molecules * (moments([DYE], 1000)[0][0] - pool.mean()) * (molecules > 100)
    totals = [round(rng.choice(pool, molecules).sum() + shift) for _ in range(1500)]
    ends = np.array([posterior.interval() for posterior in Counter([DYE], 1000).posteriors(totals)])
    assert 0.93 < np.mean((ends[:, 0] <= molecules) & (molecules <= ends[:, 1])) < 0.975


def test_published_counts(measured):
    errors = []
    for model, row in published_experiments(measured("patel2021/thesis_tables_3.2_3.3.csv")):
        (posterior,) = Counter([model], int(row["frames"])).posteriors([int(row["localizations"])])
        errors.append(abs(posterior.mode / row["published_mode"] - 1))
    assert len(errors) == 27 and max(errors) < 0.25 and np.median(errors) < 0.1


def test_regions_and_heatmap():
    def box(x, y):
        return [np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * 700 + [x, y]]

    shapes = {"few": box(1000, 1000), "many": box(4000, 2500), "none": box(9000, 9000)}
    inputs = COUNT.sample().inputs
    whole = fluorobayes.analyze("count", inputs["data"], kinetics=inputs["kinetics"])
    count = whole.estimates["count"]
    assert count.low < 630 < count.high and not whole.warnings
    assert count.low < whole.maps["count"].values.sum() < count.high
    picture = whole.maps["localizations"]
    shown = picture.values.sum() * (picture.pixel_size_nm / 1e3) ** 2
    assert picture.style == "gray" and shown == pytest.approx(len(inputs["data"]), rel=0.01)
    options = {"kinetics": inputs["kinetics"], "region": Region.from_polygons(shapes)}
    regions = fluorobayes.analyze("count", inputs["data"], **options).tables["regions"]
    assert np.all((regions["low"] <= [10, 320, 0]) & (regions["high"] >= [10, 320, 0]))
    assert regions["count"][2] == 0


def test_another_frame_time_is_converted_or_refused():
    table = table_of(DYE.at_exposure(0.05), 2000)
    result = fluorobayes.analyze("count", table, kinetics=result_of(DYE))
    assert result.estimates["count"].low < 2000 < result.estimates["count"].high
    assert "converted to 0.05 s" in result.warnings[0]
    with pytest.raises(InputError, match="measure them again"):
        fluorobayes.analyze("count", table, kinetics=result_of(DYE), exposure_s=0.005)


def test_other_blinking_is_told():
    faster = dataclasses.replace(DYE, generator=2 * DYE.generator)
    result = fluorobayes.analyze("count", table_of(faster, 300), kinetics=result_of(DYE))
    assert "blinked differently" in result.warnings[0]


def test_beads_are_left_out_and_merged_rows_count_in_full():
    rng, kinetics = np.random.default_rng(0), result_of(DYE)
    traces = traces_from_model(DYE, 100, 1000, rng)
    both = BlinkTraces.combine([traces, BlinkTraces.from_matrix(np.ones((1, 1000)))])
    positions = np.vstack([rng.uniform(0, 2000, (100, 2)), [[3000, 3000]]])
    table = table_from_traces(both, positions, 10, rng)
    with_bead = fluorobayes.analyze("count", table, kinetics=kinetics)
    assert "fiducial" in with_bead.warnings[0]
    merged = Localizations(
        *positions[traces.molecule].T, traces.first, length=traces.length, frame_count=1000
    )
    assert fluorobayes.analyze("count", merged, kinetics=kinetics).estimates == with_bead.estimates


def test_a_table_without_frames_needs_their_number():
    table = dataclasses.replace(table_of(DYE, 10), frame=None, frame_count=None)
    with pytest.raises(InputError, match="--frame-count"):
        fluorobayes.analyze("count", table, kinetics=result_of(DYE))
    assert fluorobayes.analyze("count", table, kinetics=result_of(DYE), frame_count=1000).final


@pytest.mark.parametrize("molecules", [1, 3, 40])
def test_a_dye_that_never_bleaches_is_counted_closely(molecules):
    steady = Model.from_rates({"on_to_dark0": 8, "dark0_to_on": 1}, 0.02, start={"dark0": 1})
    table = table_of(steady, molecules, 10_000)
    count = fluorobayes.analyze("count", table, kinetics=result_of(steady)).estimates["count"]
    assert count.low <= molecules <= count.high <= count.low + 0.1 * molecules
