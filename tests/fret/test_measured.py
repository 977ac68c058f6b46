"""The measured files."""

import itertools

import pytest

import fluorobayes
from support.fret import graver_than_notes, mesa_calibration, mesa_fret, se_calibration, se_fret

WRONG_ORDERS = [",".join(order) for order in itertools.permutations("123")][1:]
OPTICS = {"pixel_size_nm": 200, "forster_radius_nm": 4.9}


def se(analysis, sample, **options):
    return fluorobayes.analyze(analysis, se_fret(sample), calibration=se_calibration(), **options)


def test_cfp_and_yfp_in_wide_field():
    calibration, mapped = se_calibration(), se("fret-map", "Specimen")
    assert 0.50 <= calibration.estimates["bleed_through"].value <= 0.56
    assert 0.70 <= calibration.estimates["cross_excitation"].value <= 0.75
    donor, acceptor = (mapped.estimates[f"{side}_efficiency"] for side in ("donor", "acceptor"))
    assert not graver_than_notes(calibration) and not graver_than_notes(mapped)
    assert acceptor.value == pytest.approx(0.30, abs=0.04) and donor.high < acceptor.low - 0.05
    for channels in WRONG_ORDERS:
        swapped = se("fret-map", "Specimen", channels=channels)
        assert swapped.trust == "unreliable" and "swapped" in swapped.warnings[0], channels


def test_linked_dyes_are_called_bound():
    linker, specimen = se("fret-map", "Linker"), se("fret-map", "Specimen")
    assert "dyes are bound" in linker.headline and "dyes are bound" in specimen.headline
    assert linker.estimates["intrinsic_efficiency"].value == pytest.approx(0.30, abs=0.04)


def test_the_pattern_of_linked_dyes():
    region = "80,170,86,176px"
    pattern = se("fret-pattern", "Specimen", region=region, max_steps=100, **OPTICS)
    same = se("fret-map", "Specimen", region=region)
    efficiencies = [result.estimates["donor_efficiency"].value for result in (pattern, same)]
    assert efficiencies[0] == pytest.approx(efficiencies[1], abs=0.01)
    assert pattern.headline.startswith("Of the whole image: the dyes are bound")

    options = OPTICS | {"region": "312,291,318,297px", "max_steps": 20}
    assert se("fret-pattern", "Specimen", **options).headline.startswith(
        "Donors and acceptors are closer"
    )
    too_dim = se("fret-pattern", "Specimen", donor_brightness=20, **options)
    assert too_dim.trust == "unreliable" and too_dim.headline.startswith("If one donor gives 20")


def test_photon_counting_without_a_standard():
    calibration = mesa_calibration()
    d, e = (fluorobayes.analyze("fret-map", mesa_fret(g), calibration=calibration) for g in "DE")
    assert d.estimates["normalized_fret"].low > e.estimates["normalized_fret"].high + 0.05
    assert "dyes are bound" in d.headline and "dyes are bound" not in e.headline
    assert d.trust == e.trust == "sound"

    first = mesa_fret("D_1")[::-1]
    for channels in WRONG_ORDERS:
        result = fluorobayes.analyze("fret-map", first, calibration=calibration, channels=channels)
        assert result.trust != "sound" and "swapped" in result.warnings[0], channels
