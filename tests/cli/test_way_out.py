"""Writing results where files are locked, as Excel locks them on Windows."""

import errno
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fluorobayes
from fluorobayes import InputError, io
from fluorobayes.cli._analyze import _write
from fluorobayes.cli._flags import expanded
from fluorobayes.data import Map
from fluorobayes.inference import Estimate, Result, Table

OLD = Result(
    analysis="toy",
    estimates={"diffusion": Estimate(2.0, 1.0, 3.0, "µm²/s")},
    maps={name: Map(np.ones((4, 4)), name) for name in ("kept", "gone")},
    final=True,
)
NEW = replace(OLD, maps={name: Map(np.eye(4), name) for name in ("kept", "added")})


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def out(tmp_path, monkeypatch):
    monkeypatch.setattr("fluorobayes.io.results._folder.write_pictures", lambda *_: None)
    monkeypatch.setattr("fluorobayes.io._atomic._WAITS_S", (0,))
    io.write_folder(OLD, tmp_path / "out")
    (tmp_path / "out" / "mine.txt").write_text("notes")
    return tmp_path / "out"


def lock(monkeypatch, locked, times=99):
    """As on Windows, an open file can be neither moved nor replaced."""
    move, refusals = Path.replace, iter(range(times))

    def guarded(source, target):
        if locked in (source, target) and next(refusals, None) is not None:
            raise PermissionError(errno.EACCES, "used by another process")
        return move(source, target)

    monkeypatch.setattr(Path, "replace", guarded)


@pytest.mark.parametrize("name", ["summary.csv", "result.nc", "kept.tif", "gone.tif", "added.tif"])
def test_a_locked_file_leaves_the_old_folder_whole(out, monkeypatch, name):
    before = contents(out)
    lock(monkeypatch, out / name)
    with pytest.raises(InputError, match=f"{name}: .*close it in Excel"):
        io.write_folder(NEW, out, overwrite=True)
    assert contents(out) == before


def test_the_command_then_keeps_the_new_result_beside_it(out, monkeypatch):
    lock(monkeypatch, out / "summary.csv")
    with pytest.raises(InputError, match="out_2"):
        _write(NEW, out, overwrite=True)
    assert "added" in fluorobayes.read(out.with_name("out_2") / "result.nc").maps


def test_overwriting_waits_for_a_scanner_and_leaves_no_old_map(out, monkeypatch):
    lock(monkeypatch, out / "result.nc", times=1)
    io.write_folder(NEW, out, overwrite=True)
    files = {"kept.tif", "added.tif", "mine.txt", "result.nc", "settings.toml", "summary.csv"}
    assert contents(out).keys() == files


def test_excel_is_told_the_encoding_where_it_matters(out):
    assert (out / "summary.csv").read_bytes().startswith(b"\xef\xbb\xbfname,")
    assert pd.read_csv(out / "summary.csv").set_index("name").unit["diffusion"] == "µm²/s"
    io.write_table(out / "plain.csv", Table({"x_nm": np.ones(2)}, "plain"))
    assert (out / "plain.csv").read_bytes().startswith(b"x_nm")


def test_wildcards_that_no_shell_has_filled_in(tmp_path):
    paths = [tmp_path / name for name in ("[1] a.tif", "[1] b.tif", "c.csv")]
    for path in paths:
        path.touch()
    assert expanded([tmp_path / "[1]*.tif", tmp_path / "d*"]) == [*paths[:2], tmp_path / "d*"]
