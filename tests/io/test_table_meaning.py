"""No column that divides a table is passed over, and no quantity is taken for another."""

import gzip

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io

import fluorobayes
from fluorobayes import InputError, io
from support.formats import assert_same, refusal, text_of, weights, written

RNG = np.random.default_rng(0)
ROWS = np.arange(400)
PHOTONS = RNG.uniform(500, 4000, 400).round()
SD = (450 / np.sqrt(PHOTONS)).round(2)
X, Y = (RNG.uniform(1000, 19_000, (2, 100))[:, ROWS // 4] + RNG.normal(0, SD, (2, 400))).round(2)
Z = RNG.uniform(-300, 300, 400).round(1)
FRAME = np.sort(RNG.integers(2, 500, 100))[ROWS // 4] + ROWS % 4
TRUTH = {"x_nm": X, "y_nm": Y, "frame": FRAME}
SECOND = ROWS >= 300  # so late that the first rows do not show it


@pytest.fixture(params=["csv", "csv.gz", "parquet", "h5", "npy", "frame"])
def read(request, tmp_path):
    """Reads columns that were saved in each kind of container, or not at all."""

    def saved_and_read(columns, /, **options):
        path, table = tmp_path / f"t.{request.param}", pd.DataFrame(columns)
        arrays = [v.astype("S") if v.dtype.kind == "U" else v for v in columns.values()]
        records = np.rec.fromarrays(arrays, names=list(columns))
        if request.param == "frame":
            return fluorobayes.read(table, **options)
        if request.param == "parquet":
            table.to_parquet(path)
        elif request.param == "h5":
            with h5py.File(path, "w") as file:
                file["table"] = records
        elif request.param == "npy":
            np.save(path, records)
        else:
            table.to_csv(path, index=False)
        return fluorobayes.read(path, **options)

    return saved_and_read


def csv(tmp_path, columns):
    return written(tmp_path / "t.csv", text_of(columns))


@pytest.mark.parametrize("name", ["channelIndex[]", "probe", "Colour"])
def test_colours_are_channels(read, name):
    columns = TRUTH | {name: SECOND * 1}
    assert read(columns).channel_names == ("0", "1")
    assert_same(read(columns, channel="1"), {"x_nm": X[SECOND]})


@pytest.mark.parametrize("values", [("wt", "mutant"), (561.0, 647.0)])
def test_an_unknown_column_that_divides_the_rows_is_named(read, values):
    columns = TRUTH | {"batch": np.where(SECOND, *values), "iterations": ROWS % 3, "id": ROWS}
    table = read(columns | {"quality": np.where(ROWS < 200, 0, ROWS)})
    assert weights(table) == ["caution"] and "channel=batch" in table.notes[0]
    assert weights(read(columns, channel="all")) == ["note"]
    assert len(read(columns, columns="channel=batch").channel_names) == 2
    assert read(columns | {"channel": SECOND * 1}).notes == ()


def test_rows_marked_as_bad_are_left_out(read):
    for columns in (TRUTH | {"vld": ~SECOND}, TRUTH | {"is_outlier": SECOND * 1}):
        table = read(columns)
        assert_same(table, {"x_nm": X[~SECOND]})
        assert table.notes[0].startswith("100 of 400 rows")
        assert len(read(columns, columns="valid=none")) == 400
    unfilled = read(TRUTH | {"valid": ROWS * 0})
    assert len(unfilled) == 400 and weights(unfilled) == ["caution"]


def test_columns_in_memory_ask_what_a_file_does():
    picasso = {"frame": FRAME - 1, "x": X / 130, "y": Y / 130, "lpx": SD / 130, "lpy": SD / 130}
    with pytest.raises(io.Question, match="--pixel-size-nm"):
        fluorobayes.read(picasso)
    assert_same(fluorobayes.read(picasso, pixel_size_nm=130), TRUTH | {"sd_nm": SD})
    with pytest.raises(InputError, match="one length"):
        fluorobayes.read({"x": X, "y": Y[1:]})
    with pytest.raises(InputError, match="'left' where a number"):
        fluorobayes.read({"x_nm": ["1", "left"], "y_nm": [1, 2]})


def test_onis_variances_and_merged_frames(tmp_path):
    columns = {"# x[nm]": X, "y[nm]": Y, "frameIndex[]": FRAME - 1, "channelIndex[]": ROWS * 0}
    columns |= {"duration[]": ROWS % 3 + 1, "intensity_mean[photons]": PHOTONS}
    table = fluorobayes.read(csv(tmp_path, columns | {f"variance_{a}[nm^2]": SD**2 for a in "xy"}))
    assert_same(table, TRUTH | {"sd_nm": SD, "length": ROWS % 3 + 1, "photons": PHOTONS})


def test_a_column_called_error_must_show_that_it_is_the_precision(tmp_path):
    chi2 = RNG.uniform(30, 70, 400).round(1)
    table = fluorobayes.read(csv(tmp_path, TRUTH | {"photons": PHOTONS, "error": chi2}))
    assert table.sd_nm is None and "sd=error" in table.notes[0]
    assert_same(fluorobayes.read(tmp_path / "t.csv", columns="sd=error"), {"sd_nm": chi2})
    path = csv(tmp_path, TRUTH | {"photons": PHOTONS, "error": SD})
    assert_same(fluorobayes.read(path), {"sd_nm": SD})
    path = csv(tmp_path, {"x": X / 100, "y": Y / 100, "frame": FRAME, "error": chi2})
    assert "--length-unit" in refusal(path)


@pytest.mark.parametrize("size", [100, 20, 8])
@pytest.mark.parametrize("more", [{}, {"uncertainty": SD}, {"uncertainty [nm]": SD}])
def test_pixels_are_never_taken_for_nm(tmp_path, size, more):
    columns = {"x": X / 100, "y": Y / 100 + 19_000 / size - 190, "frame": FRAME}
    path = csv(tmp_path, columns | more)
    assert "--length-unit" in refusal(path, pixel_size_nm=100)
    table = fluorobayes.read(path, pixel_size_nm=100, length_unit="px")
    assert_same(table, {"x_nm": X} | ({"sd_nm": SD} if more else {}))


def test_a_small_field_is_in_nm_if_molecules_scatter_by_their_precision(tmp_path):
    columns = {"x": X % 300, "y": Y % 300, "frame": FRAME, "uncertainty [nm]": SD}
    assert_same(fluorobayes.read(csv(tmp_path, columns)), {"x_nm": X % 300})


def test_trackpy_and_napari(tmp_path):
    columns = {"y": Y / 20, "x": X / 20, "mass": PHOTONS, "ecc": SD, "ep": SD / 20}
    path = csv(tmp_path, columns | {"frame": FRAME - 1})
    assert_same(fluorobayes.read(path, pixel_size_nm=20), TRUTH | {"sd_nm": SD})
    path = csv(tmp_path, {"index": ROWS, "axis-0": FRAME - 1.0, "axis-1": Y, "axis-2": X})
    assert_same(fluorobayes.read(path), TRUTH)


def test_storm_analysis(tmp_path):
    columns = {"x": X / 100, "y": Y / 100, "z": Z / 1000, "error": SD * 5, "sum": PHOTONS}
    columns |= dict.fromkeys(("xsigma", "height", "background"), PHOTONS / 9)
    path = csv(tmp_path, columns | {"frame_number": FRAME - 1})
    assert "--pixel-size-nm" in refusal(path)
    with h5py.File(tmp_path / "t.hdf5", "w") as file:
        file.attrs.update(sa_type="3D-DAOSTORM", pixel_size=100.0, movie_l=600)
        file.create_group("fr_0")
        for frame in np.unique(FRAME):
            group = file.create_group(f"fr_{frame - 1}")
            group.attrs["dx"] = 0.5
            for name, values in (columns | {"x": X / 100 - 0.5}).items():
                group[name] = values[frame == FRAME]
    stored, order = fluorobayes.read(tmp_path / "t.hdf5"), np.argsort(FRAME, kind="stable")
    assert_same(stored, {name: v[order] for name, v in (TRUTH | {"z_nm": Z}).items()})
    text = fluorobayes.read(path, pixel_size_nm=100)
    assert_same(text, TRUTH | {"z_nm": Z, "photons": PHOTONS})
    assert text.sd_nm is stored.sd_nm is None and stored.frame_count == 600


def test_picassos_z_in_pixels_and_its_newer_files_in_nm(tmp_path):
    def saved(size, z, **marks):
        columns = {"x": X / size, "y": Y / size, "lpx": SD / size, "lpy": SD / size, "z": z}
        with h5py.File(tmp_path / "t.hdf5", "w") as file:
            file["locs"] = np.rec.fromarrays(list(columns.values()), names=list(columns))
            file.attrs.update(marks)
        return tmp_path / "t.hdf5"

    written(tmp_path / "t.yaml", "Pixelsize: 130")
    assert weights(fluorobayes.read(saved(130, Z / 130))) == ["caution"]
    assert_same(fluorobayes.read(tmp_path / "t.hdf5", columns="z=z:px"), {"z_nm": Z})
    assert_same(fluorobayes.read(saved(10, Z, picasso_format=1)), {"x_nm": X / 10})
    assert_same(fluorobayes.read(saved(1, Z)), {"x_nm": X, "sd_nm": SD})


def test_gdsc_states_its_pixel_in_a_comment(tmp_path):
    text = text_of({"#Frame": FRAME, "X (px)": X / 107, "Y (px)": Y / 107}, "\t")
    head = '#Calibration {"timeCalibration":{"exposureTime":30.0},"psf":{"nmPerPixel":107.0}}\n'
    table = fluorobayes.read(written(tmp_path / "t.results.xls", head + text))
    assert_same(table, TRUTH | {"exposure_s": 0.03})


def test_metres_and_minflux(tmp_path):
    places, truth = np.c_[X, Y, Z] / 1e9, {"x_nm": X, "y_nm": Y, "z_nm": Z}
    path = csv(tmp_path, dict(zip("xyz", places.T, strict=True)))
    assert_same(fluorobayes.read(path), truth)
    assert_same(fluorobayes.read(path, length_unit="m"), truth)
    scipy.io.savemat(tmp_path / "t.mat", {"loc": places, "tid": ROWS // 4, "vld": ROWS >= 0})
    assert_same(fluorobayes.read(tmp_path / "t.mat"), truth)
    records = np.zeros(400, [("loc", "f8", 3), ("tid", "i4"), ("vld", "?")])
    records["loc"], records["vld"], records["tid"] = places, ~SECOND, ROWS // 4
    np.save(tmp_path / "t.npy", records)
    assert_same(fluorobayes.read(tmp_path / "t.npy"), {"x_nm": X[~SECOND]})
    raw = np.zeros(400, [("itr", [("loc", "f8", 3)], 10), ("tid", "i4"), ("vld", "?")])
    np.save(tmp_path / "raw.npy", raw)
    searches = {"loc": np.zeros((400, 10, 3)), "tid": ROWS, "vld": ROWS, "itr": np.zeros((400, 10))}
    scipy.io.savemat(tmp_path / "raw.mat", searches)
    for path in (tmp_path / "raw.npy", tmp_path / "raw.mat", written(tmp_path / "a.msr", "x")):
        assert "MINFLUX" in refusal(path) and "damaged" not in refusal(path)


@pytest.mark.parametrize(
    ("name", "step", "exposure_s"),
    [("time [s]", 1 / 30, 1 / 30), ("t_ms", 20, 0.02), ("Time", 0.05, None)],
)
def test_times_in_place_of_frames(tmp_path, name, step, exposure_s):
    path = csv(tmp_path, {"x_nm": X, "y_nm": Y, name: ((FRAME - 1) * step).round(3)})
    table = fluorobayes.read(path)
    assert_same(table, TRUTH)
    assert table.exposure_s == (exposure_s and pytest.approx(exposure_s, rel=1e-3))


def test_times_that_are_no_frames(tmp_path):
    for times in (np.sort(RNG.uniform(0, 900, 400)).round(3), ["12:30:01"] * 400):
        assert fluorobayes.read(csv(tmp_path, {"x_nm": X, "y_nm": Y, "time": times})).frame is None


def test_packed_text_that_is_cut_or_was_unpacked(tmp_path):
    assert_same(fluorobayes.read(written(tmp_path / "t.csv.gz", text_of(TRUTH))), TRUTH)
    packed = gzip.compress(text_of(TRUTH).encode())
    assert "damaged" in refusal(written(tmp_path / "t.csv.gz", packed[:-200]))


def test_full_width_brackets(tmp_path):
    traces = {"time （s）": ROWS * 0.02, "a": ROWS // 7 % 2, "b": ROWS // 5 % 2}
    assert fluorobayes.read(csv(tmp_path, traces)).exposure_s == 0.02
