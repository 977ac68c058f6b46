"""`localize` from movie to table."""

import json
from dataclasses import replace

import h5py
import numpy as np
import pandas as pd
import pytest
import tifffile

import fluorobayes
from fluorobayes.cli import main
from fluorobayes.data import InputError, Stack
from fluorobayes.emitters import simulate_movie
from fluorobayes.emitters._checks import floor_warning
from fluorobayes.emitters._microscope import simulated_microscope
from fluorobayes.emitters._sensor import WHOLE
from fluorobayes.emitters.localize import LocalizeSettings, _blocks
from fluorobayes.emitters.localize._fitter import Fitter, read_exposures
from fluorobayes.emitters.localize._survey import learn_recipe
from fluorobayes.emitters.localize.frame import model as m
from fluorobayes.inference import _checkpoints, checkpoints, finish
from support.localize import deepstorm_flashes, scattered, score
from support.movies import NEUTROPHILS, NUCLEOSOMES, PAINT, measured_movie
from support.stats import assert_coverage


def localize(movie, **options):
    return fluorobayes.analyze("localize", movie, **{"excess_noise": 1} | options)


def warned(result, words):
    return any(words in warning for warning in result.warnings)


def assert_same(one, other):
    for name, column in one.tables["points"].columns.items():
        np.testing.assert_array_equal(column, other.tables["points"][name])


@pytest.fixture(scope="module")
def sparse():
    flashes, movie = scattered(0.2, 250, 0, exposure_s=0.02)
    return flashes, movie, localize(movie)


def test_sparse_movie_is_found_whole_with_honest_precisions(sparse):
    flashes, _, result = sparse
    table, found = result.tables["points"], score(flashes, result.tables["points"])
    assert result.trust == "sound" and found.jaccard >= 0.98
    assert found.ratio(table) == pytest.approx(1, abs=0.1)
    assert_coverage((np.abs(found.errors) < 1.96 * table["sd_nm"][found.rows, None])[:300])
    assert result.estimates["gain"].value == pytest.approx(2.2, rel=0.13)  # three sd
    assert np.median(table["sigma_x_nm"]) == pytest.approx(120, rel=0.03)


def test_crowded_movie_and_precisions_between_neighbours():
    pooled = []
    for seed in range(3):
        flashes, movie = scattered(2, 40, seed)
        table = localize(movie).tables["points"]
        found = score(flashes, table)
        assert found.jaccard >= 0.93
        assert found.ratio(table, found.nearest < 400) == pytest.approx(1, abs=0.15)
        pooled.append(np.abs(found.errors / table["sd_nm"][found.rows, None])[found.nearest < 400])
    scores = np.concatenate(pooled)
    assert np.median(scores) / 0.6745 == pytest.approx(1, abs=0.15)
    assert np.mean(scores < 1.96) > 0.92  # the rest are mostly three emitters taken for two


def test_the_canvas_holds_what_numpy_computes_and_the_spots_are_at_its_mode():
    movie, settings = scattered(2, 12, 1)[1], LocalizeSettings(pixel_size_nm=100)
    recipe = finish(learn_recipe(movie, range(12), settings, None))
    fitter = Fitter(recipe.model, recipe.sensor, WHOLE, 1)
    list(fitter.fit(read_exposures(movie, range(12), 1, WHOLE, np.inf)))
    canvas = fitter.canvas
    np.testing.assert_allclose(canvas.expected, m.expected_image(recipe.model, canvas), atol=0.02)

    def log_likelihood():
        expected = m.expected_image(recipe.model, canvas)
        return np.sum((canvas.data * np.log(expected) - expected)[canvas.kind == m.MEASURED])

    slopes = []
    for spot in [s for s in canvas.spots[: canvas.used[0]] if s[m.STATE] == m.SETTLED][:25]:
        spot[m.X] += spot[m.SD_X] / 10
        after = log_likelihood()
        spot[m.X] -= spot[m.SD_X] / 5
        slopes.append(5 * (after - log_likelihood()))
        spot[m.X] += spot[m.SD_X] / 10
    assert np.median(np.abs(slopes)) < 0.2  # in standard deviations from the mode


@pytest.mark.parametrize(("scmos", "background"), [(True, 20), (True, 1), (False, 2)])
def test_noise_alone_gives_next_to_nothing(scmos, background):
    result = localize(simulate_movie([], frames=200, scmos=scmos, background_photons=background))
    assert result.estimates["count"].value <= 2


def test_a_lone_spot_of_noise_is_not_called_sound():
    result = localize(measured_movie(NEUTROPHILS, 1, 64))
    assert result.estimates["count"].value == 1 and result.trust == "unreliable"


@pytest.mark.parametrize("name", [NUCLEOSOMES, PAINT])
def test_turning_a_measured_movie_hardly_moves_the_threshold(name):
    movie = measured_movie(name, 100)
    turned = replace(movie, frames=np.rot90(movie.frames, 3, axes=(1, 2)).copy())
    one, other = (localize(each).estimates["count"].value for each in (movie, turned))
    assert one == pytest.approx(other, rel=0.03)


def test_region_and_single_frame_select_from_the_whole(sparse):
    _, movie, whole = sparse
    table = pd.DataFrame(whole.tables["points"].columns)
    inside = table[table.x_nm.between(3000, 5000) & table.y_nm.between(3500, 6000)]
    for options, wanted in (
        ({"region": "3000,3500,5000,6000"}, inside),
        ({"frames": "77-78"}, table[table.frame.between(77, 78)]),
    ):
        part = localize(movie, **options).tables["points"]
        found = score(wanted[["frame", "x_nm", "y_nm"]].to_numpy(), part, 10)
        assert found.jaccard > 0.99 and np.median(np.abs(found.errors)) < 0.5


def test_threads_and_a_restart_give_the_same_table(sparse, monkeypatch, tmp_path):
    _, movie, whole = sparse
    monkeypatch.setenv("FLUOROBAYES_THREADS", "3")
    assert_same(localize(movie), whole)
    monkeypatch.setenv("FLUOROBAYES_THREADS", "1")
    monkeypatch.setattr(_checkpoints, "INTERVAL_S", 0.0)
    monkeypatch.setattr(_blocks, "_TURN_S", 0.0)
    with pytest.raises(KeyboardInterrupt), checkpoints(tmp_path, "run"):
        for partial in fluorobayes.stream("localize", movie, excess_noise=1):
            if partial.progress > 0:
                raise KeyboardInterrupt
    with checkpoints(tmp_path, "run"):
        results = list(fluorobayes.stream("localize", movie, excess_noise=1))
    assert not any(result.stage.startswith("Frame 0") for result in results)
    assert_same(results[-1], whole)


def test_blocks_go_to_the_workers_of_a_dask_client(sparse):
    from distributed import Client, get_task_stream

    _, movie, whole = sparse
    local = {"processes": False, "protocol": "inproc://", "dashboard_address": None}
    with Client(n_workers=2, threads_per_worker=1, **local) as client:
        with get_task_stream(client) as tasks:
            assert_same(localize(movie), whole)
        assert len(tasks.data) >= 2
        # As in a batch of one movie: the job itself runs on a worker, and the other is idle.
        with get_task_stream(client) as tasks:
            job = client.submit(
                fluorobayes.analyze, "localize", client.scatter(movie), excess_noise=1
            )
            assert_same(job.result(), whole)
        assert len(tasks.data) >= 3


def test_camera_maps_pin_the_gain_and_the_offset(sparse, tmp_path):
    maps = simulated_microscope((64, 64)).maps
    np.save(tmp_path / "maps.npy", [maps.offset, maps.variance, maps.gain])
    result = localize(sparse[1], camera_maps=tmp_path / "maps.npy")
    assert result.estimates["gain"].value == pytest.approx(2.2, rel=0.03)
    assert result.estimates["offset"].value == pytest.approx(100, abs=0.5)
    assert np.median(result.tables["points"]["background_photons"]) == pytest.approx(17.5, rel=0.1)


def astigmatic(rng, count):
    depth = rng.uniform(-1, 1, count)
    return np.hypot(1, depth - 0.7), np.hypot(1, depth + 0.7)


def defocused(rng, count):
    return (np.hypot(1, rng.normal(0, 0.8, count)),) * 2


@pytest.mark.parametrize(
    ("stretch", "words"), [(astigmatic, "astigmatic"), (defocused, "out of focus")]
)
def test_stretched_spots_stay_single_and_are_named(stretch, words):
    flashes, movie = scattered(0.2, 100, 2, photons=4000, stretch=stretch)
    result = localize(movie)
    assert warned(result, words) and score(flashes, result.tables["points"]).jaccard > 0.95


def test_spots_with_two_lobes_are_warned_of():
    flashes = scattered(0.15, 60, 3)[0]
    result = localize(simulate_movie(np.vstack([flashes, np.add(flashes, (0, 170, 170, 0))])))
    assert warned(result, "close pairs") and result.trust != "sound"


def test_beads_a_bright_start_and_saturation_are_handled_and_named():
    beads = [(1520, 1730, 6e4), (4480, 4210, 4e5)]  # the second saturates the camera
    flashes = scattered(0.2, 60, 4)[0]
    flashes = flashes[np.hypot(*(flashes[:, 1:3] - beads[1][:2]).T) > 1200]  # which it would hide
    flashes = np.vstack([flashes, [(frame + 1, *bead) for frame in range(60) for bead in beads]])
    movie = simulate_movie(flashes)
    movie.frames[:2] = simulate_movie(scattered(8, 2, 5)[0], background_photons=300).frames
    movie.frames[50:53] = 65535
    result = localize(movie)
    for words in ("2 spots lit", "up to frame 2;", "3 blank or saturated", "is saturated"):
        assert warned(result, words), words
    table = pd.DataFrame(result.tables["points"].columns).query("frame > 2")
    truth = flashes[~np.isin(flashes[:, 0], (1, 2, 51, 52, 53))]
    assert score(truth, {name: table[name].to_numpy() for name in table}).jaccard > 0.95


def test_cosmic_rays_and_missing_values_are_not_spots():
    flashes, movie = scattered(0.2, 60, 6)
    frames, rng = movie.frames.astype(np.float32), np.random.default_rng(0)
    frames[np.arange(60), *rng.integers(0, 64, (2, 60))] += 3000
    frames[np.arange(60), *rng.integers(0, 64, (2, 60))] = np.nan
    assert score(flashes, localize(replace(movie, frames=frames)).tables["points"]).jaccard > 0.96


@pytest.mark.parametrize(
    ("frames", "words"),
    [
        (np.full((5, 32, 32), 7, np.uint16), "constant"),
        (np.random.default_rng(0).poisson(50, (5, 4, 4)), "larger"),
        (np.random.default_rng(0).poisson(4090, (5, 32, 32)).clip(0, 4095), "saturated"),
    ],
)
def test_what_is_no_movie_is_refused(frames, words):
    with pytest.raises(InputError, match=words):
        localize(Stack(frames, 100.0))


def test_command_and_exports_with_all_columns(sparse, tmp_path, capsys):
    tifffile.imwrite(tmp_path / "movie.tif", sparse[1].frames[:40])
    flags = ["--pixel-size-nm", "100", "--out", str(tmp_path / "out"), "--json"]
    assert main(["localize", str(tmp_path / "movie.tif"), *flags]) == 0
    count = json.loads(capsys.readouterr().out)["estimates"]["count"]["value"]
    points = pd.read_csv(tmp_path / "out" / "points.csv")
    assert len(points) == count and list(points)[:5] == [
        "x_nm",
        "y_nm",
        "sd_nm",
        "probability",
        "frame",
    ]
    assert fluorobayes.read(tmp_path / "out" / "points.csv").sd_nm == pytest.approx(points.sd_nm)
    for name in ("locs.hdf5", "locs.csv"):
        assert main(["convert", str(tmp_path / "out" / "result.nc"), str(tmp_path / name)]) == 0
    with h5py.File(tmp_path / "locs.hdf5") as file:
        locs = file["locs"][:]
    assert locs["sx"] == pytest.approx(points.sigma_x_nm / 100, rel=1e-4)
    assert locs["bg"] == pytest.approx(points.background_photons, rel=1e-4)
    assert {"sigma [nm]", "offset [photon]", "bkgstd [photon]"} < {
        *pd.read_csv(tmp_path / "locs.csv")
    }


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("vendor_arcadia_nd2/example-multichannel.nd2", "too wide for single dyes"),
        ("vendor_aicspylibczi/CD_s_1_t_3_c_2_z_5.czi", "share no shape"),
        ("MESAFRET/D_1_DD.tif", "have the lowest value"),
        ("vendor_spe/spestack_test.spe", "barely above the noise"),
    ],
)
def test_images_of_other_things_than_dyes_are_unreliable(name, words):
    result = localize(measured_movie(name, 10, 64))
    assert any(words in w and w.weight == "fault" for w in result.concerns)


def test_a_subtracted_background_is_told_from_few_photons():
    frames = scattered(0.2, 20, 0)[1].frames
    assert localize(Stack(np.maximum(frames, 140) - 140, 100.0)).trust == "unreliable"
    assert not floor_warning(np.random.default_rng(0).poisson(0.3, (2, 64, 64)))


def test_deepstorm(measured):
    result = localize(measured("deepstorm/ArtificialDataset_demo1.tif"), pixel_size_nm=100)
    flashes = deepstorm_flashes(measured("deepstorm/positions_demo1.csv"))
    found = score(flashes, table := result.tables["points"])
    assert found.jaccard > 0.9 and warned(result, "crowded")
    assert found.ratio(table) == pytest.approx(1, abs=0.1)


def test_the_spots_of_picassos_own_movie(measured):
    table = localize(measured("picasso_sim/testdata.raw")).tables["points"]
    with h5py.File(measured("picasso_sim/testdata_locs.hdf5")) as file:
        locs = file["locs"][:]
    locs = locs[locs["frame"] < 100]
    theirs = np.column_stack([locs["frame"] + 1, 160 * (locs["x"] + 0.5), 160 * (locs["y"] + 0.5)])
    found = score(theirs, table, 20)
    assert len(found.rows) == len(theirs) and len(table) < 1.2 * len(theirs)
