"""Densities drawn for a view."""

import dataclasses

import numpy as np
import pytest

import fluorobayes
from fluorobayes import io
from fluorobayes.data import Localizations
from fluorobayes.figures import Density, View, density_top
from support.shown import SITE_SD_NM, SITES, moments, site_result

SITE = View.of_box(*SITES[0] - 1.7, *SITES[0] + 1.9, 200)


def test_a_table_is_the_sum_of_its_gaussians():
    rng = np.random.default_rng(1)
    x, y, sd = *rng.uniform(-30, 130, (2, 300)), np.exp(rng.uniform(-1.5, 3, 300))
    view = View(0.0, 10.0, 0.5, 140, 200)
    drawn = Density.of_table(Localizations(x, y, sd_nm=sd)).render(view).values
    rows, columns = (np.indices(drawn.shape)[..., None] + 0.5) * 0.5
    sd = np.maximum(sd, 0.5)
    squares = ((columns - x) ** 2 + (rows + 10 - y) ** 2) / sd**2
    exact = 1e6 * np.sum(np.exp(-squares / 2) / (2 * np.pi * sd**2), axis=-1)
    assert drawn.sum() == pytest.approx(exact.sum(), rel=0.01)
    assert np.abs(drawn - exact).sum() < 0.06 * exact.sum()


@pytest.mark.parametrize("sd_nm", [0.001, np.nan, -1.0, np.inf])
def test_nothing_is_drawn_under_a_pixel(sd_nm):
    table = Localizations([500.3], [400.0], sd_nm=[sd_nm])
    total, centre, sd = moments(Density.of_table(table).render(View(0, 0, 10.0, 100, 100)))
    assert total == pytest.approx(1, rel=0.01)
    assert centre == pytest.approx([500.3, 400], abs=0.1) and sd == pytest.approx(10, rel=0.1)


def test_a_bead_does_not_leave_the_molecules_in_the_dark():
    rng = np.random.default_rng(0)
    x, y = np.hstack([rng.uniform(0, 5000, (2, 1000)), np.full((2, 1500), 2500.0)])
    drawn = Density.of_table(Localizations(x, y)).render(View(0, 0, 10.0, 500, 500))
    lone = 1e6 / (2 * np.pi * 10**2)
    assert lone / 2 < drawn.contrast_limits()[1] < 3 * lone


def test_a_coarse_map_gives_way_to_its_points_and_keeps_what_they_lack():
    result = site_result()
    picture = result.maps["density"]
    picture.values[50, 50] = 0.3 / 0.02**2  # a molecule too doubtful for the table
    density = Density.of_map(picture, result)
    total, centre, sd = moments(density.render(SITE))
    assert total == pytest.approx(1, rel=0.01) and centre == pytest.approx(SITES[0], abs=0.01)
    assert sd == pytest.approx(SITE_SD_NM, rel=0.1)
    assert moments(density.render(View(0, 0, 40.0, 200, 200)))[0] == pytest.approx(3.3, rel=0.01)


def test_a_map_is_drawn_from_the_draws_that_it_names_also_once_stored(tmp_path):
    result = site_result()
    draws = np.array([[*SITES[0] + (shift, 0), 0.1, 0.25] for shift in (-1, 1)])
    picture = dataclasses.replace(result.maps["density"], cloud="draws")
    result = dataclasses.replace(result, maps={"density": picture}, arrays={"draws": draws})
    io.results.write_result(tmp_path / "result.nc", result)
    stored = fluorobayes.read(tmp_path / "result.nc")
    total, _, sd = moments(Density.of_map(stored.maps["density"], stored).render(SITE))
    assert total == pytest.approx(0.5, rel=0.01) and sd == pytest.approx([1, 0.1], rel=0.1)


def test_beads_do_not_leave_the_molecules_of_a_table_in_the_dark():
    molecules = np.random.default_rng(0).uniform(0, 50_000, (500, 2))
    x, y = np.vstack([molecules, np.repeat(molecules[:5] + 999, 8000, axis=0)]).T
    view = View.of_box(0, 0, 50_000, 50_000, 600)
    peak = Density.of_table(Localizations(*molecules.T)).render(view).values.max()
    assert density_top(Density.of_table(Localizations(x, y)).render(view), is_data=True) < 5 * peak
