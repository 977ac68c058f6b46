"""The finished figure and the report."""

import dataclasses
import itertools
import re

import numpy as np
import pytest
from PIL import Image

from fluorobayes.figures import (
    column_colours,
    finished_figure,
    log_ticks,
    plot_figure,
    series_colours,
    tick_labels,
)
from fluorobayes.inference import Map, Plot, Result, Series, Table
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


def test_panels_are_data_posterior_answer_and_fit_and_an_empty_field_is_shown_close():
    figure = finished_figure(site_result())
    titles = [text.get_text() for text in figure.texts[1:8:2]]
    assert titles == ["The data", "Site density", "How many", "Misfit"]
    (image,) = figure.axes[1].images
    (x0, x1, *_), profile = image.get_extent(), image.get_array().max(axis=0)
    places = np.linspace(x0, x1, len(profile))
    first, between, second = np.interp([SITES[0, 0], 5004, SITES[1, 0]], places, profile)
    assert x1 - x0 < 20 and between < 0.01 * min(first, second)
    (overview,) = (axes for axes in figure.axes[1].child_axes if axes.images)
    assert np.ptp(overview.get_xlim()) > 8000


def test_a_full_field_has_the_close_view_in_its_inset():
    x, y = np.random.default_rng(0).uniform(0, 8000, (2, 300))
    counts = np.histogram2d(y, x, bins=400, range=[(0, 8000)] * 2)[0]
    density = Map(counts / 0.02**2, "density", "per µm²", 20.0, style="heat")
    sites = Table({"x_nm": x, "y_nm": y, "sd_nm": np.full(300, 3.0)}, "sites")
    (axes,) = finished_figure(Result(maps={"density": density}, tables={"points": sites})).axes
    (inset,) = (child for child in axes.child_axes if child.images)
    assert np.ptp(axes.get_xlim()) > 8000 > 7 * np.ptp(inset.get_xlim())


def test_the_map_of_a_region_is_framed_on_the_whole_image_and_not_buried_in_points():
    image = Map(np.ones((100, 100)), "image", "counts", 100.0, style="gray")
    region = Map(np.eye(8), "efficiency", "", 100.0, (2000.0, 3000.0))
    dots = Table({"x_nm": np.linspace(2000, 2800, 99), "y_nm": np.full(99, 3400.0)}, "dots")
    result = Result(maps={"image": image, "efficiency": region}, tables={"dots": dots})
    whole, close = finished_figure(result).axes
    assert (whole.get_xlim(), close.get_xlim()) == ((0, 10_000), (2000, 2800))
    assert whole.patches[0].get_bbox().bounds == (2000, 3000, 800, 800)
    assert not whole.collections and not close.collections


def test_nothing_overlaps_or_leaves_the_sheet():
    x = np.linspace(1, 9e4, 200)
    waves = [Series(x, np.sin(x / 900 + n), f"the wave of cell {n}") for n in range(3)]
    band = Series(x, x, "a band that fills the plot", low=0 * x + 1, high=0 * x + 9e4)
    long = "A title that is much too long for one line of its panel, and goes on"
    plots = {
        "waves": Plot(long, "time (s)", long, waves, role="answer"),
        "band": Plot("Band", long, "y", [band], log_y=True, role="fit"),
    }
    whole = site_result()
    figure = finished_figure(dataclasses.replace(whole, plots=whole.plots | plots))
    figure.draw_without_rendering()
    boxes = [part.get_tightbbox() for part in (*figure.axes, *figure.texts)]
    assert all(figure.bbox.count_contains(box.corners()) == 4 for box in boxes)
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))
    for axes in (figure.axes[-2], plot_figure(plots["band"]).axes[0]):
        highest = max(np.max(line.get_ydata()) for line in axes.lines)
        assert axes.get_legend().get_window_extent().y0 > axes.transData.transform((1, highest))[1]


def test_a_model_has_the_colour_of_its_data_and_a_guide_is_grey():
    kinds = [("On", "points"), ("On model", "line"), ("dark", "points"), ("", "dashed")]
    series = [Series([1], [1], *kind) for kind in (*kinds, ("", "bars"), ("", "points"))]
    on, model, dark, guide, bars, errors = series_colours(Plot("", "x", "y", series), "ink")
    assert on == model and len({on, dark, guide, bars}) == 4 and errors == "ink"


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
    assert "<span>The fault (--flag).</span></summary>Its cause.</details>" in page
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
    assert tick_labels([0, 5e4, 1e5]) == ["0", "5×10⁴", "10⁵"] and tick_labels([0.5]) == ["0.5"]
    assert log_ticks(101, 135) and all(101 <= tick <= 135 for tick in log_ticks(101, 135))
