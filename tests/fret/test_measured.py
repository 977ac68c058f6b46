"""The measured files."""

import itertools

import pytest

import fluorobayes
from support.fret import calibrate


def test_cfp_and_yfp_in_wide_field(measured):
    def files(sample):
        return [next(measured("seFRET").glob(f"{sample}_{c}_*")) for c in ("DmDx", "AmDx", "AmAx")]

    controls = {"donor_only": files("DonorOnly"), "acceptor_only": files("AcceptorOnly")}
    calibration = calibrate(**controls, standard=files("Linker"), standard_efficiency=0.3)
    assert 0.50 <= calibration.estimates["bleed_through"].value <= 0.56
    assert 0.70 <= calibration.estimates["cross_excitation"].value <= 0.75
    mapped = fluorobayes.analyze("fret-map", files("Specimen"), calibration=calibration)
    donor, acceptor = (mapped.estimates[f"{side}_efficiency"] for side in ("donor", "acceptor"))
    assert not calibration.warnings and not mapped.warnings
    assert acceptor.value == pytest.approx(0.30, abs=0.04) and donor.high < acceptor.low - 0.05

    swapped = fluorobayes.analyze(
        "fret-map", files("Specimen"), calibration=calibration, channels="3,2,1"
    )
    assert "changed places" in swapped.warnings[0]
    for channels in ("1,3,2", "2,1,3", "2,3,1", "3,1,2"):
        swapped = fluorobayes.analyze(
            "fret-map", files("Specimen"), calibration=calibration, channels=channels
        )
        assert "swapped" in swapped.warnings[0]

    stated = {"pixel_size_nm": 200, "forster_radius_nm": 5, "donor_brightness": 400}
    region = "80,170,86,176px"
    options = stated | {"calibration": calibration, "region": region}
    pattern = fluorobayes.analyze("fret-pattern", files("Specimen"), max_steps=100, **options)
    same = fluorobayes.analyze(
        "fret-map", files("Specimen"), calibration=calibration, region=region
    )
    efficiencies = [result.estimates["donor_efficiency"].value for result in (pattern, same)]
    assert efficiencies[0] == pytest.approx(efficiencies[1], abs=0.01)
    assert pattern.estimates["proximity_ratio"].low > 2


def test_photon_counting_without_a_standard(measured):
    def files(group):
        return sorted(measured("MESAFRET").glob(f"{group}_*.tif"))

    calibration = calibrate(donor_only=files("B"), acceptor_only=files("C"))
    d, e = (
        fluorobayes.analyze("fret-map", files(group), calibration=calibration).estimates
        for group in "DE"
    )
    assert d["normalized_fret"].low > e["normalized_fret"].high + 0.05

    first = [measured(f"MESAFRET/D_1_{channel}.tif") for channel in ("DD", "DA", "AA")]
    for order in itertools.permutations("123"):
        result = fluorobayes.analyze(
            "fret-map", first, calibration=calibration, channels=",".join(order)
        )
        assert any("swapped" in w for w in result.warnings) == (order != ("1", "2", "3")), order
