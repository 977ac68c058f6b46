"""What is written for a result, and that what was written by a release still opens."""

import dataclasses
import errno
import html.parser
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
import xarray

import fluorobayes
from fluorobayes import io
from fluorobayes.cli import main
from fluorobayes.data import Map, Source
from fluorobayes.figures._report import repeat_command
from fluorobayes.inference import Table, settings_from
from support import ROOT
from support.toy import TOY, ToySettings

FORMATS = Path(__file__).parent / "formats"
HOSTILE = '=cmd<script>"$\\alpha$&'


@pytest.fixture(scope="module")
def result():
    sample = TOY.sample()
    data = dataclasses.replace(sample.inputs["data"], source=Source(HOSTILE), notes=(HOSTILE,))
    *_, last = TOY.stream({"data": data}, settings_from(ToySettings, sample.settings), seed=2)
    cells = Table({HOSTILE: np.array([HOSTILE, "plain"]), "area": np.array([-1.5, 2])}, HOSTILE)
    shifted = Map(np.eye(4), HOSTILE, "", 50.0, (200.0, 100.0))
    return dataclasses.replace(
        last, tables={**last.tables, "cells": cells}, maps={**last.maps, "shifted": shifted}
    )


@pytest.fixture(scope="module")
def folder(result, tmp_path_factory):
    fluorobayes.save(result, path := tmp_path_factory.mktemp("out"))
    return path


def test_draws_open_as_arviz_expects(folder, result):
    with xarray.open_datatree(folder / "result.nc", engine="h5netcdf") as tree:
        assert tree["posterior"]["mean"].dims == ("chain", "draw")
        np.testing.assert_array_equal(tree["posterior"]["mean"], result.draws["mean"])


def test_tiff_is_float32_with_pixel_size_and_origin(folder):
    with tifffile.TiffFile(folder / "shifted.tif") as tiff:
        assert tiff.series[0].dtype == np.float32 and tiff.pages[0].resolution == (20, 20)
        assert (tiff.imagej_metadata["xorigin"], tiff.imagej_metadata["yorigin"]) == (-4, -2)


def test_text_stays_text_in_a_spreadsheet(folder):
    cells = pd.read_csv(folder / "cells.csv")
    assert list(cells[f"'{HOSTILE}"]) == [f"'{HOSTILE}", "plain"]
    assert list(cells["area"]) == [-1.5, 2]


def test_report_is_one_file_in_which_text_stays_text(folder, result):
    tags, texts = [], []
    parser = html.parser.HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.handle_data = texts.append
    parser.feed((folder / "report.html").read_text(encoding="utf-8"))
    sources = [attributes["src"] for _, attributes in tags if "src" in attributes]
    assert len(sources) == 6 and all(source.startswith("data:image/png") for source in sources)
    assert not {"script", "link"} & {tag for tag, _ in tags}
    assert {HOSTILE, result.headline, result.verdict} <= set(texts)
    assert any(text.startswith("The mean was taken.") for text in texts)
    assert b"<svg" in (folder / "plot_trace.svg").read_bytes()


def test_command_in_the_report_repeats_the_run(tmp_path, capsys):
    stack = ROOT / "test_images" / "tirf_stack.tif"
    first = fluorobayes.analyze("emitters", stack, frames="2-3", seed=4, max_steps=20)
    words = shlex.split(shlex.join(repeat_command(first)))
    assert main([*words[1:], "--out", str(tmp_path)]) == 0
    assert fluorobayes.read(tmp_path / "result.nc").estimates == first.estimates


def test_nothing_is_overwritten_unasked(folder, result):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    with pytest.raises(fluorobayes.InputError, match="already holds"):
        fluorobayes.save(dataclasses.replace(result, headline="other"), folder)
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_a_full_disk_leaves_no_file(result, tmp_path, monkeypatch):
    def fail(path, *arguments, **options):
        Path(path).write_bytes(b"half")
        raise OSError(errno.ENOSPC, "full")

    monkeypatch.setattr(tifffile, "imwrite", fail)
    with pytest.raises(fluorobayes.InputError, match="No space left") as caught:
        fluorobayes.save(result, tmp_path)
    assert str(caught.value).startswith(f"{tmp_path}: ")
    assert list(tmp_path.iterdir()) == []


def test_result_of_format_1_opens_whole():
    result = fluorobayes.read(FORMATS / "1" / "result.nc")
    assert (result.analysis, result.final, result.provenance.seed) == ("emitters", True, 1)
    assert result.estimates["count"].texts() == ("2", "2", "2")
    assert result.provenance.settings["region"]["unit"] == "nm"
    assert result.provenance.inputs["data"].name == "simulated TIRF stack"
    assert set(result.maps) == {"image", "positions", "profile", "profile_sd", "residual"}
    assert result.maps["residual"].limits == (-4, 4) and result.maps["image"].pixel_size_nm == 100
    np.testing.assert_allclose(result.tables["points"]["x_nm"], [300, 700], atol=10)
    assert len(result.plots["gain_trace"].series) == 2 and result.draws["gain"].shape[0] == 2
    assert result.plots["gain_trace"].role == "trace" and not result.diagnostics
    assert {concern.weight for concern in result.concerns} <= {"caution"}


def test_result_of_format_2_opens_whole():
    result = fluorobayes.read(FORMATS / "2" / "result.nc")
    assert result.trust == "unreliable" and result.converged
    assert [(c.weight, c.detail) for c in result.concerns] == [("fault", "Why."), ("note", "")]
    assert result.estimates["mean"].allowance == "the toy's error"
    assert result.diagnostics["mean"].ess > 200 and result.draws["mean"].shape[0] == 2
    movie = result.maps["movie"]
    assert (movie.values.shape, movie.first_frame, movie.frames_per_block) == ((2, 3, 3), 5, 10)
    assert "trace" in {plot.role for plot in result.plots.values()}


def test_settings_of_format_1_open_whole():
    from fluorobayes._catalogue import find_analysis

    stored = io.read_settings_file(FORMATS / "1" / "settings.toml")
    settings, _ = io.split_options(find_analysis(stored.analysis), stored.options)
    assert (stored.seed, settings.frames, settings.offset) == (1, "1-5", 0)
    assert settings.region.bounds() == (0, 0, 1000, 1200)
