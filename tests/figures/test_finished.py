"""The finished figure and the report."""

import dataclasses
import re

import numpy as np
import pytest
from PIL import Image

from fluorobayes.figures import column_colours, finished_figure, log_ticks, plot_figure
from fluorobayes.inference import Plot, Result, Series, Table
from fluorobayes.io.results._pictures import write_pictures
from support.shown import SITES, site_result


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    write_pictures(path := tmp_path_factory.mktemp("figures"), site_result())
    return path


def test_it_is_180_mm_at_300_dpi_with_real_text(folder):
    with Image.open(folder / "figure.png") as picture:
        assert picture.info["dpi"] == pytest.approx((300, 300), abs=0.01)
        assert picture.width / 300 * 25.4 == pytest.approx(180, abs=0.1)
    texts = re.findall(r">([^<>]+)</text>", (folder / "figure.svg").read_text(encoding="utf-8"))
    assert {"a", "b", "c", "d", "Unreliable: The fault."} < set(texts)
    pdf = (folder / "figure.pdf").read_bytes()
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf


def test_panels_are_data_posterior_answer_and_fit_and_the_inset_resolves_the_sites():
    panels = [axes for axes in finished_figure(site_result()).axes if axes.get_title("left")]
    titles = [axes.get_title("left") for axes in panels]
    assert titles == ["The data", "Site density", "How many", "Misfit"]
    (image,) = (axes.images[0] for axes in panels[1].child_axes if axes.images)
    (x0, x1, *_), profile = image.get_extent(), image.get_array().max(axis=0)
    places = np.linspace(x0, x1, len(profile))
    first, between, second = np.interp([SITES[0, 0], 5004, SITES[1, 0]], places, profile)
    assert between < 0.01 * min(first, second)


def test_a_sparse_density_is_no_black_rectangle(folder):
    with Image.open(folder / "density.png") as picture:
        red, _, blue = np.asarray(picture.convert("RGB"), dtype=int)[:, : 3 * picture.width // 4].T
    assert np.count_nonzero(red > blue + 100) > 300


def test_counts_get_whole_ticks():
    for counts in ([30], [2, 3]):
        bars = Series(counts, np.full(len(counts), 1 / len(counts)), kind="bars")
        (axes,) = plot_figure(Plot("", "emitters", "probability", [bars])).axes
        assert all(tick == round(tick) for tick in axes.get_xticks()) and len(axes.get_yticks()) > 2


def test_the_report_opens_with_the_figure_and_folds_the_details(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert re.search(r'<img alt="([^"]*)"', page)[1] == "The finished figure"
    assert "(d) Misfit. Dots follow the line." in page and 'class="verdict unreliable"' in page
    assert "<span>The fault.</span></summary>Its cause.</details>" in page
    assert "A &lt;b&gt;note" in page


def test_any_result_has_a_figure():
    whole = site_result()
    lines = {"links": dataclasses.replace(whole.tables["links"], visible=True)}
    course = {"course": dataclasses.replace(whole.maps["course"], visible=True)}
    for result in (Result(headline="Nothing."), Result(maps=course, tables=lines, final=True)):
        figure = finished_figure(result)
        figure.draw_without_rendering()
    assert len(figure.axes[0].collections[0].get_segments()) == 1


def test_a_few_whole_numbers_get_a_key_and_many_do_not():
    colours, scale = column_colours(Table({"dyes": [1, 2, 2, 9, 0]}, "", "dyes"))
    assert scale.names == ("0", "1", "2", "9+") and (colours[1] == scale.colours[2]).all()
    assert column_colours(Table({"molecule": np.arange(50)}, "", "molecule"))[1] is None


def test_a_logarithmic_axis_gets_a_few_round_labels():
    assert log_ticks(0.25, 2.2) == pytest.approx([0.5, 1, 2])
    assert log_ticks(2e-6, 2) == pytest.approx(10.0 ** np.arange(-5, 1))
    assert log_ticks(101, 135) and all(101 <= tick <= 135 for tick in log_ticks(101, 135))
