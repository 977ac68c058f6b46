"""What a notebook needs: names that complete, arrays and DataFrames in, and results that show."""

import ast
import pydoc
from html.parser import HTMLParser

import dask.array
import numpy as np
import pandas as pd
import pytest

import fluorobayes
from fluorobayes import io
from fluorobayes._catalogue import ENTRIES, find_analysis
from fluorobayes.inference import Result, _following, describe_settings, fault, settings_from
from support import ROOT, stub
from support.toy import TOY, ToySettings


@pytest.fixture(scope="module")
def result():
    sample = TOY.sample()
    *_, last = TOY.stream(sample.inputs, settings_from(ToySettings, sample.settings))
    return last


def taken(analysis, *items, **options):
    return io.load_input(find_analysis(analysis).inputs[0], items, io.Reading(**options))


def test_the_public_names_are_listed():
    assert {"analyze", "analyses", "read", "show"} <= set(dir(fluorobayes))
    assert all(hasattr(fluorobayes, name) for name in dir(fluorobayes))


@pytest.mark.parametrize("name", ENTRIES)
def test_help_has_every_option(name):
    text = pydoc.plain(pydoc.render_doc(getattr(fluorobayes.analyses, name.replace("-", "_"))))
    for field in describe_settings(find_analysis(name).settings).values():
        assert f"{field.name} : " in text and field.help in " ".join(text.split())


def test_the_editors_stub_is_current():
    kept, made = (ast.dump(ast.parse(text)) for text in (stub.PATH.read_text("utf-8"), stub.text()))
    assert kept == made, "run: python tasks.py files tables"


def test_a_dataframe_is_read_as_its_file_is():
    path = ROOT / "test_images" / "palm_cell.csv"
    frame, from_file = pd.read_csv(path), fluorobayes.read(path)
    for held in (frame, frame.to_records(index=False), dict(frame.items()), from_file.to_pandas()):
        for name, values in from_file.columns().items():
            np.testing.assert_allclose(getattr(taken("palm", held), name), values)
    bare = np.column_stack([from_file.frame, from_file.x_nm, from_file.y_nm])
    found = taken("palm", bare, columns="frame=1,x=2,y=3", length_unit="nm")
    np.testing.assert_allclose(found.y_nm, from_file.y_nm)


def test_arrays_are_what_the_analysis_takes():
    rng = np.random.default_rng(0)
    movie = rng.poisson(50, (6, 8, 8))
    for held, axes in ((movie, None), (dask.array.from_array(movie), None), (movie.T, "xyt")):
        np.testing.assert_array_equal(taken("emitters", held, axes=axes).frames[:], movie)
    assert len(taken("fret-map", *movie[:3]).fields) == 1
    seen = np.repeat(rng.random((5, 20)) < 0.3, 4, axis=1)
    for held in (seen, seen.T, pd.DataFrame(seen.T * 1)):
        np.testing.assert_array_equal(taken("kinetics", held).totals(), seen.sum(axis=1))
    light = 100.0 * (np.arange(60) < 30) + rng.normal(0, 5, (4, 60))
    np.testing.assert_allclose(taken("steps", light).values, light)
    counts = rng.poisson(2, 500)
    binned = taken("fcs-curve", pd.DataFrame({"time (ms)": np.arange(500) / 10, "counts": counts}))
    assert (binned.photons, binned.bin_s) == (counts.sum(), pytest.approx(1e-4))


@pytest.mark.parametrize(
    ("analysis", "item", "cause"),
    [
        ("emitters", np.arange(5), "neither an image nor a table"),
        ("emitters", np.full((8, 8), "a"), "other than numbers"),
        ("emitters", np.zeros((9, 9, 4)), "--axes"),
        ("kinetics", np.full((3, 50), 2), "only 0"),
        ("palm", pd.DataFrame({"a": [1.0], "b": [2.0]}), "--columns"),
        ("palm", 5, "give a path, an array or a table"),
    ],
)
def test_what_cannot_be_taken_is_refused_with_its_cause(analysis, item, cause):
    with pytest.raises(fluorobayes.InputError, match=cause):
        taken(analysis, item)


def test_a_result_is_brief_and_its_text_stays_text(result):
    assert result.headline in repr(result) and len(repr(result)) < 400
    texts, parser = [], HTMLParser()
    parser.handle_data = texts.append
    parser.feed(Result(headline="<b>&", warnings=[fault("<i>")], final=True)._repr_html_())
    assert {"<b>&", "<i>"} <= set(texts)


def test_a_result_gives_its_figure_its_tables_and_its_draws(result):
    assert result.plot()._repr_png_().startswith(b"\x89PNG")
    assert result.tables["points"].to_pandas()["sd_nm"].tolist() == [10.0]
    np.testing.assert_array_equal(result.to_arviz().posterior["mean"], result.draws["mean"])


def test_progress_shows_only_when_asked_for_outside_a_terminal(monkeypatch, capsys):
    monkeypatch.setattr(_following, "_PATIENCE_S", -1.0)
    monkeypatch.setattr(_following, "is_interactive", lambda: False)
    monkeypatch.setattr("fluorobayes._api.find_analysis", lambda name: TOY)
    for progress in (False, True):
        fluorobayes.analyze("toy", np.ones((8, 8)), pixel_size_nm=100, progress=progress)
        assert ("100%" in capsys.readouterr().err) == progress
