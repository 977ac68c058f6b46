"""Bound or crowded, over whole cells."""

import numpy as np
import pytest

import fluorobayes
from fluorobayes import InputError
from fluorobayes.data import Region, ThreeCube
from fluorobayes.fret import simulate_cells
from fluorobayes.fret.crowding._law import bond_worth, crowding_efficiency
from support.fret import calibrate, controls, covers
from support.fret_cells import BRIGHTNESS, RADIUS_NM, efficiency_of_molecules, whole_cells
from support.stats import assert_honest, assert_mean


@pytest.fixture(scope="module")
def calibration():
    return calibrate(**controls())


def fret_map(data, calibration, **options):
    return fluorobayes.analyze("fret-map", data, calibration=calibration, **options)


def intrinsic(result):
    return result.estimates["intrinsic_efficiency"]


@pytest.mark.parametrize("density", [300, 1500, 6000])
@pytest.mark.parametrize("bound_share", [0.0, 0.3])
def test_the_law_is_that_of_the_paper_s_pixel_model(bound_share, density):
    crowding = np.array(density * (RADIUS_NM / 1e3) ** 2)
    law = crowding_efficiency(crowding, "membrane")
    law += bound_share * 0.5 * bond_worth(crowding, np.array(0.5), "membrane")
    # The efficiencies of 20,000 donors scatter by 0.35 at most.
    assert efficiency_of_molecules(bound_share, density) == pytest.approx(law, abs=4 * 0.35 / 141)


@pytest.mark.parametrize("pair_efficiency", [0.0, 0.6])
def test_the_law_in_a_volume_is_that_of_acceptors_placed_one_by_one(pair_efficiency):
    rng, crowding, reach = np.random.default_rng(0), np.array(0.1), 8.0
    distances = reach * np.cbrt(rng.random((8000, round(0.1 * 4 / 3 * np.pi * reach**3))))
    rates = (distances**-6).sum(axis=1) + pair_efficiency / (1 - pair_efficiency)
    law = crowding_efficiency(crowding, "cytosol")
    if pair_efficiency:
        law = law + pair_efficiency * bond_worth(crowding, np.array(pair_efficiency), "cytosol")
    assert_mean(rates / (1 + rates), law)


def test_crowding_alone_is_not_called_bound(calibration):
    for seed in range(6):
        result = fret_map(whole_cells(seed), calibration)
        assert result.tables["cells"]["donor_efficiency"].max() > 0.45
        assert "Crowding is enough" in result.headline and intrinsic(result).high < 0.04
    assert abs(np.nanmedian(result.maps["intrinsic_efficiency"].values)) < 0.02


def test_a_bond_shows_through_the_crowding(calibration):
    results = [fret_map(whole_cells(seed, bound_share=0.3), calibration) for seed in range(12)]
    assert all("dyes are bound" in result.headline for result in results)
    assert_honest([intrinsic(result) for result in results], 0.15)
    result = results[0]
    assert np.nanmedian(result.maps["intrinsic_efficiency"].values) == pytest.approx(0.15, abs=0.02)
    np.testing.assert_allclose(result.tables["cells"]["intrinsic_efficiency"], 0.15, atol=0.06)
    cells, fit, _ = result.plots["against_acceptor"].series
    assert len(cells.x) == 9 and fit.x[0] == 0 and fit.low[0] < 0.15 < fit.high[0]


def test_cells_with_less_than_no_fret_need_no_standard():
    dyes = {name: cube for name, cube in controls().items() if name.endswith("only")}
    scene = {"cells": 9, "expression_range": 10, "cell_variation": 0.05, "bleed_through": 0.38}
    result = fret_map(simulate_cells(efficiency=0, **scene), calibrate(**dyes))
    assert result.tables["cells"]["normalized_fret"].min() < -0.02
    assert "no clear FRET" in result.headline


@pytest.mark.parametrize(("bound_share", "verdict"), [(0, "Crowding is"), (0.3, "dyes are bound")])
def test_one_expression_level_cannot_tell_without_a_brightness(calibration, bound_share, verdict):
    cells = whole_cells(0, bound_share=bound_share, densities=(3000, 3300))
    result = fret_map(cells, calibration)
    assert "cannot tell" in result.headline and "intrinsic_efficiency" not in result.maps
    assert intrinsic(result).low == 0 and intrinsic(result).high > 0.25
    stated = {"donor_brightness": BRIGHTNESS, "forster_radius_nm": RADIUS_NM}
    cells = whole_cells(0, bound_share=bound_share, densities=(600, 660))
    result = fret_map(cells, calibration, **stated)
    assert (
        covers(intrinsic(result), bound_share / 2)
        and intrinsic(result).high < bound_share / 2 + 0.05
    )
    assert verdict in result.headline or not bound_share


@pytest.mark.parametrize("breach", [{"glow": 0.25}, {"rim": 3.0}, {"depth_sd": 0.25}])
def test_light_that_is_no_density_is_not_taken_for_a_bond(calibration, breach):
    for seed in range(3):
        for densities in ((300, 6000), (3000, 3300)):
            cells = whole_cells(seed, densities=densities, **breach)
            assert "dyes are bound" not in fret_map(cells, calibration).headline


def test_cells_are_pooled_over_fields(calibration):
    levels = [(300, 330), (1500, 1650), (5000, 5500)]
    cubes = [whole_cells(n, bound_share=0.3, densities=d, cells=4) for n, d in enumerate(levels)]
    result = fret_map(ThreeCube.combine(cubes), calibration)
    assert "dyes are bound" in result.headline and covers(intrinsic(result), 0.15)


def test_a_region_selects_from_the_answer_of_the_whole_image(calibration):
    cells = whole_cells(0, bound_share=0.3)
    whole, part = fret_map(cells, calibration), fret_map(cells, calibration, region="0,0,48,48px")
    assert "Of the whole image: the dyes are bound" in part.headline
    rows = whole.tables["cells"]
    same = np.abs(rows["donor_efficiency"] - part.estimates["donor_efficiency"].value).argmin()
    assert intrinsic(part).value == pytest.approx(rows["intrinsic_efficiency"][same], abs=0.005)
    assert part.estimates["intrinsic_share"].value == pytest.approx(
        whole.estimates["intrinsic_share"].value, abs=0.01
    )
    labels = 1 + np.add.outer(np.arange(144) // 48 * 3, np.arange(144) // 48)
    drawn = fret_map(cells, calibration, region=Region.from_labels(labels))
    assert intrinsic(drawn).value == pytest.approx(intrinsic(whole).value, abs=0.002)


def test_without_a_standard_the_verdict_is_the_same():
    calibration = calibrate(**controls() | {"standard": None, "standard_efficiency": None})
    for bound_share, verdict in ((0.0, "Crowding is enough"), (0.3, "dyes are bound")):
        result = fret_map(whole_cells(0, bound_share=bound_share, cells=16), calibration)
        assert verdict in result.headline and np.isnan(intrinsic(result).value)


def test_no_fret_and_no_acceptors_get_no_verdict(calibration):
    none = fret_map(simulate_cells(efficiency=0, expression_range=10), calibration)
    assert "no clear FRET" in none.headline and intrinsic(none).high < 0.01
    alone = fret_map(simulate_cells(acceptors=0), calibration)
    assert "no cell shows both dyes" in alone.headline and np.isnan(intrinsic(alone).value)


@pytest.mark.parametrize(
    ("options", "message"),
    [({}, "--forster-radius-nm"), ({"forster_radius_nm": 5, "compartment": "cytosol"}, "depth")],
)
def test_a_brightness_that_tells_no_density_is_refused(calibration, options, message):
    with pytest.raises(InputError, match=message):
        fret_map(simulate_cells(), calibration, donor_brightness=20, **options)
