"""Each program's localization table, with its units and its first frame."""

import json

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io

import fluorobayes
from fluorobayes import InputError, io
from fluorobayes.cli import main
from fluorobayes.data import Localizations
from fluorobayes.inference import Input
from support.formats import assert_same, clean_table, refusal, text_of, written

TRUTH = clean_table()
X, Y, FRAME, SD = TRUTH.values()
ONES = np.ones(len(X), int)
TABLE = Input("data", "Table", "", (Localizations,))

# The frames start at 3 here, so that only the format tells where they count from.
LATE = TRUTH | {"frame": FRAME + 2}
F0, F1 = FRAME + 1, FRAME + 2
TEXTS = {
    "ThunderSTORM": {
        '"id"': ONES,
        '"frame"': F1 * 1.0,
        '"x [nm]"': X,
        '"y [nm]"': Y,
        '"sigma [nm]"': SD * 9,
        '"uncertainty_xy [nm]"': SD,
    },
    "ours": {"x_nm": X, "y_nm": Y, "sd_nm": SD, "probability": ONES, "frame": F1},
    "plain": {"x": X, "y": Y, "frame": F1, "sd": SD},
    "micrometres": {"X (µm)": X / 1000, "Y (µm)": Y / 1000, "Frame": F1, "Precision (nm)": SD},
    "N-STORM": {
        "Channel Name": ONES * 647,
        "X": X + 40,
        "Y": Y + 9,
        "Xc": X,
        "Yc": Y,
        "Frame": F1,
        "Lateral Localization Accuracy": SD,
        "Xwc": X + 70,
    },
    "Elyra": {
        "First Frame": F1,
        "Number Frames": ONES,
        "Position X [nm]": X,
        "Position Y [nm]": Y,
        "Precision [nm]": SD,
        "PSF half width [nm]": SD * 9,
    },
    "ONI": {
        "Channel": ONES,
        "Frame": F0,
        "X (nm)": X,
        "Y (nm)": Y,
        "X raw (pix)": X / 117 + 1,
        "X (pix)": X / 117,
        "X precision (nm)": SD,
        "Y precision (nm)": SD,
        "Photons": ONES,
        "Background": ONES,
    },
    "SMAP": {"xpix": X / 104, "xnm": X, "ynm": Y, "frame": F1, "locprecnm": SD, "xnmerr": SD * 2},
    "PYME": {"#x_raw": X + 5, "x": X, "y": Y, "error_x": SD, "tIndex": F0, "t": F0},
    "challenge": {"Ground-truth": ONES, "frame": F1, "xnano": X, "ynano": Y, "sd": SD},
    "precision in pixels": {
        "x_pix": X / 106,
        "x_nm": X,
        "y_nm": Y,
        "frame": F1,
        "crlb_x": SD / 106,
    },
}


def _csv(tmp_path, columns):
    return written(tmp_path / "t.csv", text_of(columns))


def _records(**columns):
    return np.rec.fromarrays(list(columns.values()), names=list(columns))


def _picasso(tmp_path, **more):
    with h5py.File(tmp_path / "locs.hdf5", "w") as file:
        file["locs"] = _records(frame=F0, x=X / 130, y=Y / 130, lpx=SD / 130, lpy=SD / 130, **more)
    return tmp_path / "locs.hdf5"


@pytest.mark.parametrize("program", TEXTS)
def test_text_table(tmp_path, program):
    table = fluorobayes.read(_csv(tmp_path, TEXTS[program]))
    assert_same(table, LATE)
    assert table.notes == ()


def test_elyra_states_its_pixel_in_the_footer(tmp_path):
    text = (
        text_of(TEXTS["Elyra"], "\t") + "\0\r\nVoxelSizeX : 0.097 µm\r\nVoxelSizeY : 0.097 µm\r\n"
    )
    assert fluorobayes.read(written(tmp_path / "t.txt", text.encode("latin-1"))).pixel_size_nm == 97


def test_rapidstorm(tmp_path):
    fields = ["Position-0-0", "Position-0-0-uncertainty", "Position-1-0"]
    header = "".join(f'<field identifier="{name}" unit="nanometer" />' for name in fields)
    header += '<field identifier="ImageNumber-0-0" unit="frame" />'
    rows = text_of({"a": X, "b": SD, "c": Y, "d": F0}, " ").split("\n", 1)[1]
    path = written(tmp_path / "t.txt", f"# <localizations>{header}</localizations>\n{rows}")
    assert_same(fluorobayes.read(path), LATE)


def test_picasso_has_z_in_nm_and_its_facts_in_yaml(tmp_path):
    path = _picasso(tmp_path, z=X / 50, len=ONES * 2, group=FRAME % 3)
    written(
        tmp_path / "locs.yaml",
        "Frames: 500\nMicro-Manager Metadata:\n  Exposure-ms: 100\n---\nPixelsize: 130\n"
        "ROI: !!python/tuple [1, 2]\n",
    )
    table = fluorobayes.read(path)
    assert_same(table, LATE | {"z_nm": X / 50, "length": 2, "group": FRAME % 3})
    assert (table.exposure_s, table.frame_count, table.pixel_size_nm) == (0.1, 500, 130)


def test_picasso_without_yaml_asks_unless_the_metadata_are_inside(tmp_path):
    path = _picasso(tmp_path)
    assert "locs.yaml" in refusal(path) and "--pixel-size-nm" in refusal(path)
    assert_same(fluorobayes.read(path, pixel_size_nm=130), LATE)
    with h5py.File(path, "a") as file:
        file["metadata"] = json.dumps([{"Frames": 500}, {"Pixelsize": 130}])
    assert_same(fluorobayes.read(path), LATE)


def test_decode_has_pixels_that_are_not_square(tmp_path):
    with h5py.File(tmp_path / "t.h5", "w") as file:
        file.create_group("decode")
        file.create_group("meta").attrs.update(xy_unit="px", px_size=[127.0, 117.0])
        file["data/xyz"] = np.c_[X / 127, Y / 117, X / 50]
        file["data/xyz_sig"] = np.c_[SD / 127, SD / 117, SD * 3]
        file["data/xyz_cr"] = h5py.Empty("f4")
        file["data/frame_ix"] = F0
    table = fluorobayes.read(tmp_path / "t.h5")
    assert_same(table, LATE | {"z_nm": X / 50, "sd_z_nm": SD * 3})
    assert table.pixel_size_nm is None


def test_pyme_fit_results(tmp_path):
    kind = [
        ("tIndex", "i4"),
        ("fitResults", [("x0", "f8"), ("y0", "f8")]),
        ("fitError", [("x0", "f8")]),
    ]
    with h5py.File(tmp_path / "t.h5r", "w") as file:
        rows = [(t, (x, y), (sd,)) for t, x, y, sd in zip(F0, X, Y, SD, strict=True)]
        file["FitResults"] = np.array(rows, kind)
    assert_same(fluorobayes.read(tmp_path / "t.h5r"), LATE)


def test_smap_in_the_hdf5_kind_of_mat(tmp_path):
    with h5py.File(tmp_path / "t_sml.mat", "w", userblock_size=512) as file:
        for name, values in {"xnm": X, "ynm": Y, "frame": F1, "locprecnm": SD}.items():
            file[f"saveloc/loc/{name}"] = values[None]
        for name, value in {"exposure": 20, "timediff": 25, "cam_pixelsize_um": 0.104}.items():
            file[f"saveloc/file/info/{name}"] = [[value]]
    table = fluorobayes.read(tmp_path / "t_sml.mat")
    assert_same(table, LATE)
    assert (table.exposure_s, table.pixel_size_nm) == (0.025, 104)


@pytest.mark.parametrize("size", [1, 100])
def test_bagol_in_nm_and_in_pixels(tmp_path, size):
    struct = {"X": X / size, "Y": Y / size, "Z": [], "X_SE": SD / size, "Y_SE": SD / size}
    scipy.io.savemat(tmp_path / "t.mat", {"SMD": struct | {"FrameNum": F1, "PixelSize": 0.1}})
    assert_same(fluorobayes.read(tmp_path / "t.mat"), LATE)


def test_workbook_with_a_title_and_several_sheets(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Only a remark"])
    for shift in (0, 1):
        page = book.create_sheet()
        for row in [["Cell 3"], [], list(TRUTH), *np.c_[X + shift, Y, FRAME, SD].tolist()]:
            page.append(row)
        book.save(tmp_path / f"{shift}.xlsx")
    assert_same(fluorobayes.read(tmp_path / "0.xlsx"), TRUTH)
    assert "--position" in refusal(tmp_path / "1.xlsx")
    assert_same(fluorobayes.read(tmp_path / "1.xlsx", position=2), TRUTH | {"x_nm": X + 1})


def test_matrix_without_names_is_told_by_its_blinks_and_not_by_its_track(tmp_path):
    rng = np.random.default_rng(0)
    track = np.repeat(np.arange(200), 4)
    x, y = rng.uniform(0, 3e4, (2, 200))[:, track] + rng.normal(0, 10, (2, 800))
    frame = np.sort(rng.integers(1, 900, 200))[track] + np.arange(800) % 4
    photons = rng.uniform(300, 3000, 800)
    sd = 400 / np.sqrt(photons)
    scipy.io.savemat(tmp_path / "t.mat", {"m": np.c_[x, y, photons, sd, track + 1, frame]})
    table = fluorobayes.read(tmp_path / "t.mat")
    assert_same(table, {"x_nm": x, "y_nm": y, "frame": frame, "sd_nm": sd, "photons": photons})
    assert table.group is None and "frame=6" in table.notes[0]


def test_unknown_columns_are_asked_for(tmp_path):
    path = _csv(
        tmp_path, {"when": FRAME, "east": X / 100, "north side": Y / 100, "doubt": SD / 100}
    )
    assert "--columns" in refusal(path) and "east" in refusal(path)
    columns = "x=East, y=north side, frame=1, sd=doubt"
    assert "--length-unit" in refusal(path, columns=columns)
    assert "--pixel-size-nm" in refusal(path, columns=columns, length_unit="px")
    assert_same(fluorobayes.read(path, columns=columns, length_unit="px", pixel_size_nm=100), TRUTH)
    for wrong in ("x=west,y=2", "x=2,y=2", "w=1", "2,3", "x=9,y=1"):
        assert "damaged" not in refusal(path, columns=wrong)


def test_frames_from_zero_and_unsorted(tmp_path):
    order = np.random.default_rng(0).permutation(len(X))
    shuffled = {name: values[order] for name, values in TRUTH.items()}
    table = fluorobayes.read(_csv(tmp_path, shuffled | {"frame": shuffled["frame"] - 1.0}))
    assert_same(table, shuffled)


@pytest.mark.parametrize("frame", [1e12, 2.5, -3])
def test_impossible_frame_is_refused_by_its_row(tmp_path, frame):
    frames = np.where(np.arange(len(X)) == 6, frame, FRAME)
    assert "Row 7 has the frame" in refusal(_csv(tmp_path, TRUTH | {"frame": frames}))


def test_rows_without_a_position_are_counted_aloud(tmp_path):
    text = text_of(TRUTH) + "NaN,5,400,3\n,,400,3\n"
    table = fluorobayes.read(written(tmp_path / "t.csv", text))
    assert_same(table, TRUTH)
    assert table.notes[0].startswith("2 of 62 rows")


def test_joined_acquisitions_are_asked_about(tmp_path):
    second = clean_table(seed=1)
    both = {name: np.r_[TRUTH[name], second[name]] for name in TRUTH}
    path = _csv(tmp_path, both)
    assert "row 61" in refusal(path) and "--frame-restarts" in refusal(path)
    assert_same(fluorobayes.read(path, frame_restarts="keep"), both)
    assert_same(fluorobayes.read(path, position=2), second)
    joined = np.r_[FRAME, second["frame"] + FRAME.max()]
    assert_same(fluorobayes.read(path, frame_restarts="join"), both | {"frame": joined})


def test_table_sorted_by_molecule_is_no_joined_acquisition(tmp_path):
    site = np.repeat([1000.0, 3000, 5000], len(X))
    columns = {"x_nm": site + np.tile(SD, 3), "y_nm": site, "frame": np.tile(FRAME, 3)}
    table = fluorobayes.read(_csv(tmp_path, columns))
    assert_same(table, columns)
    assert table.notes == ()


def test_channels_are_never_mixed_unasked(tmp_path):
    names = np.where(np.arange(len(X)) % 3 == 0, "Alexa 647", "488")
    path = _csv(tmp_path, TRUTH | {"Channel Name": names})
    assert fluorobayes.read(path).describe()["channels"] == ["Alexa 647", "488"]
    with pytest.raises(InputError, match="--channel"):
        io.load_input(TABLE, [path])
    assert_same(io.load_input(TABLE, [path], io.Reading(channel="all")), TRUTH)
    for channel in ("alexa 647", "1"):
        assert_same(fluorobayes.read(path, channel=channel), {"x_nm": X[::3]})
    assert "488" in refusal(path, channel="561")


def test_what_is_no_localization_table(tmp_path):
    clusters = {"cluster_id": FRAME, "x": X, "y": Y, "radius_of_gyration": SD}
    assert "cluster statistics" in refusal(_csv(tmp_path, clusters))
    assert "stage" in refusal(_csv(tmp_path, {"x[micron]": X + 6e4, "y[micron]": Y + 3e4}))
    assert "no rows" in refusal(written(tmp_path / "t.csv", "x,y,frame\n"))
    assert "empty" in refusal(written(tmp_path / "t.csv", ""))


@pytest.mark.parametrize("suffix", [".csv", ".hdf5"])
def test_convert_keeps_every_column(tmp_path, capsys, suffix):
    more = {"z_nm": X / 50, "sd_z_nm": SD * 2, "photons": Y, "length": ONES * 2, "group": FRAME % 3}
    source, out = _csv(tmp_path, LATE | more), tmp_path / f"out{suffix}"
    command = ["convert", str(source), str(out), "--pixel-size-nm", "130"]
    assert main(command) == 0
    assert_same(fluorobayes.read(out), LATE | more)
    assert main(command) == 2 and "--overwrite" in capsys.readouterr().err
    assert main([*command, "--overwrite"]) == 0


def test_widths_and_background_of_localize_reach_both_programs(tmp_path):
    spots = {"background_photons": Y / 100, "sigma_x_nm": SD + 120, "sigma_y_nm": SD + 150}
    source = _csv(tmp_path, TRUTH | {"probability": ONES, "photons": X} | spots)
    for name in ("out.csv", "out.hdf5"):
        assert main(["convert", str(source), str(tmp_path / name), "--pixel-size-nm", "100"]) == 0
    with h5py.File(tmp_path / "out.hdf5") as file:
        for name, values in zip(("bg", "sx", "sy"), spots.values(), strict=True):
            np.testing.assert_allclose(
                file["locs"][name], values / (1 if name == "bg" else 100), 1e-6
            )
    assert_same(fluorobayes.read(tmp_path / "out.hdf5"), spots)
    width = np.sqrt(spots["sigma_x_nm"] * spots["sigma_y_nm"])
    assert_same(
        fluorobayes.read(tmp_path / "out.csv"), spots | {"sigma_x_nm": width, "sigma_y_nm": width}
    )


def test_what_is_no_width_or_no_background_in_photons_is_not_carried(tmp_path):
    for odd in ({"sigma": SD / 2, "background": Y}, {"sigma [px]": ONES, "bg_photons": ["a"] * 60}):
        assert fluorobayes.read(_csv(tmp_path, TRUTH | odd)).columns().keys() == TRUTH.keys()


def test_picasso_export_is_in_pixels_from_frame_zero(tmp_path, capsys):
    command = ["convert", str(_csv(tmp_path, TRUTH)), str(tmp_path / "out.hdf5")]
    assert main(command) == 2 and "--pixel-size-nm" in capsys.readouterr().err
    assert main([*command, "--pixel-size-nm", "100"]) == 0
    with h5py.File(tmp_path / "out.hdf5") as file:
        np.testing.assert_allclose(file["locs"]["x"], X / 100, rtol=1e-6)
        assert file["locs"]["frame"][0] == 0
    assert "Width: 200" in (tmp_path / "out.yaml").read_text()
