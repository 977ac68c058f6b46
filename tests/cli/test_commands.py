"""The command line's contract, on the toy analysis."""

import json
import subprocess
import sys

import numpy as np
import pytest

import fluorobayes
from fluorobayes.cli import main
from fluorobayes.io.results._tiff_writer import write_tiff
from support import ROOT
from support.toy import TOY


@pytest.fixture
def stack(tmp_path, monkeypatch):
    monkeypatch.setattr("fluorobayes.cli._main.find_analysis", lambda name: TOY)
    path = tmp_path / "cell é.tif"
    write_tiff(path, np.tile(np.arange(8, dtype=np.uint16) * 100, (3, 6, 1)), None)
    return str(path)


def test_json_out_and_repeating_from_the_settings_file(stack, tmp_path, capsys):
    out = tmp_path / "out"
    flags = ["--pixel-size-nm", "100", "--region", "0,0,200,600", "--seed", "3", "--json"]
    assert main(["emitters", stack, *flags, "--out", str(out)]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert list(printed) == ["analysis", "estimates", "converged", "trust", "warnings"]
    mean = printed["estimates"]["mean"]
    assert list(mean) == ["value", "low", "high", "unit"] and mean["low"] < 50 < mean["high"]
    expected = {"result.nc", "settings.toml", "summary.csv", "image.tif", "image.png", "points.csv"}
    assert expected < {path.name for path in out.iterdir()}

    assert main(["emitters", "--settings", str(out / "settings.toml"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == printed
    assert main(["emitters", stack, *flags, "--out", str(out)]) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert main(["emitters", stack, *flags[:2], "--out", str(out), "--overwrite"]) == 0
    assert "The mean is" in capsys.readouterr().out
    assert fluorobayes.read(out / "result.nc").provenance.seed == 0


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ([], ["cell é.tif", "--pixel-size-nm"]),
        (["--pixel-size-nm", "wide"], ["Pixel size", "wide"]),
        (["--pixel-size-nm", "-5"], ["Pixel size", "from 1"]),
        (["--pixel-size-nm", "nan"], ["Pixel size"]),
        (["--method", "magic"], ["walk, stuck"]),
        (["--region", "1,2"], ["x0,y0,x1,y1"]),
        (["--settings", "nowhere.toml"], ["nowhere.toml"]),
        (["nowhere.tif"], ["nowhere.tif", "no such file"]),
        (["--no-such-flag"], ["--no-such-flag"]),
    ],
)
def test_bad_input_is_one_line_and_exit_code_2(stack, capsys, flags, words):
    assert main(["emitters", stack, *flags]) == 2
    out, err = capsys.readouterr()
    assert out == "" and len(err.splitlines()) == 1
    assert all(word in err for word in words), err


def test_info(stack, capsys):
    assert main(["info", stack, "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert (facts["kind"], facts["shape"], facts["axes"]) == ("image", [3, 6, 8], "TYX")
    assert facts["pixel_size_nm"] is None


def test_info_sets_long_names_apart_from_their_values(capsys):
    assert main(["info", str(ROOT / "test_images" / "fcs_solution.h5")]) == 0
    assert ["photons_by_channel", "[74389]"] in map(str.split, capsys.readouterr().out.splitlines())


def test_help_of_an_analysis_comes_from_its_settings(stack, capsys):
    assert main(["emitters", "--help"]) == 0
    out = capsys.readouterr().out
    assert "--pixel-size-nm" in out and "A pixel's width." in out


def test_help_loads_nothing_heavy():
    code = "import sys; from fluorobayes.cli import main; main(['--help'])\n"
    code += "print(*sys.modules, file=sys.stderr)"
    out = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "fcs-trajectory" in out.stdout
    assert not {"numba", "napari", "scipy", "pandas", "matplotlib"} & set(out.stderr.split())
