"""`fret-calibration` and `fret-map` on simulated cells."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import shift

import fluorobayes
from fluorobayes import InputError
from fluorobayes.data import Region, Source, ThreeCube
from fluorobayes.fret import simulate_cells, simulate_pattern
from support.fret import (
    FACTORS,
    calibrate,
    changed,
    controls,
    covers,
    cube_of,
    graver_than_notes,
    images,
)
from support.stats import assert_coverage

CONTROLS = ("donor_only", "acceptor_only", "standard")


@pytest.fixture(scope="module")
def calibration():
    return calibrate(**controls())


def fret_map(data, calibration, **options):
    return fluorobayes.analyze("fret-map", data, calibration=calibration, **options)


def all_changed(change, **options):
    inputs = controls(**options)
    return inputs | {name: changed(inputs[name], change) for name in CONTROLS}


def assert_factors(result, rel=0.02):
    for name, truth in FACTORS.items():
        assert result.estimates[name].value == pytest.approx(truth, rel=rel), name


def test_the_microscope_is_recovered(calibration):
    assert_factors(calibration, 0.01)
    (wide,) = calibration.concerns
    assert wide.weight == "note" and "kept wide, since 4 cells" in wide
    channels = calibration.tables["channels"]
    np.testing.assert_allclose(channels["background"], 100, atol=0.5)
    np.testing.assert_allclose(channels["variance_per_count"], 2, rtol=0.15)
    assert not channels["shift_x_px"].any() and not channels["shift_y_px"].any()


def test_intervals_reflect_the_variation_between_cells():
    results = [calibrate(**controls(s, shape=(64, 64), cell_variation=0.05)) for s in range(40)]
    for name, truth in FACTORS.items():
        assert_coverage([covers(result.estimates[name], truth) for result in results])
    assert results[0].draws["g_factor"].shape[0] == 1 and not results[0].diagnostics


def test_a_shift_between_channels_is_measured_and_corrected(calibration):
    def moved(a):
        return [a[0], shift(a[1], (2, -1), mode="nearest"), shift(a[2], (-0.6, 3), mode="nearest")]

    result = calibrate(**all_changed(moved))
    np.testing.assert_allclose(result.arrays["shifts_px"], [[0, 0], [2, -1], [-0.6, 3]], atol=0.2)
    cells = simulate_cells()
    runs = [(cells, calibration), *((changed(cells, moved), c) for c in (result, calibration))]
    unmoved, corrected, uncorrected = results = [fret_map(*run) for run in runs]
    errors = [np.nanquantile(abs(r.maps["donor_efficiency"].values - 0.3), 0.95) for r in results]
    assert errors[1] < 1.2 * errors[0] < errors[2] / 2
    assert corrected.warnings == unmoved.warnings and "pixels apart" in uncorrected.warnings[0]


def test_saturated_pixels_are_left_out():
    inputs = all_changed(lambda a: np.minimum(a, 4095), brightness=6000)
    assert (images(inputs["donor_only"]) == 4095).mean() > 0.01
    assert_factors(calibrate(**inputs))


def test_two_standards_of_unknown_efficiency_give_g_and_k():
    fields = [simulate_cells(efficiency=e, seed=n).fields[0] for n, e in enumerate((0.15, 0.45))]
    inputs = controls() | {"standard": ThreeCube(tuple(fields))}
    assert_factors(calibrate(**inputs | {"standard_efficiency": None}))
    assert "different constructs" in calibrate(**inputs).warnings[0]


def test_controls_that_fill_the_field():
    def control(spectrum, seed):
        counts = images(simulate_pattern(shape=(48, 48), gain=0, seed=seed).images)[2].clip(0)
        means = 5 * np.multiply.outer(spectrum, counts)
        return cube_of(np.random.default_rng(seed).normal(means + 50, np.sqrt(3 * means + 4)))

    result = calibrate(donor_only=control([1, 0.4, 0], 1), acceptor_only=control([0, 0.15, 1], 2))
    assert result.estimates["bleed_through"].value == pytest.approx(0.4, abs=0.005)
    assert result.estimates["cross_excitation"].value == pytest.approx(0.15, abs=0.005)
    assert "no empty area" in result.warnings[0]


@pytest.mark.parametrize("standard", [None, simulate_cells(fields=2)])
def test_without_g_there_is_normalised_fret_but_no_efficiency(standard):
    result = calibrate(**controls() | {"standard": standard, "standard_efficiency": None})
    assert np.isnan(result.estimates["g_factor"].value) and "G and K are unk" in result.warnings[0]
    mapped = fret_map(simulate_cells(), result)
    expected = 1.8 * 0.3 / np.sqrt(0.7 / 1.2)
    assert mapped.estimates["normalized_fret"].value == pytest.approx(expected, rel=0.02)
    assert np.isnan(mapped.estimates["donor_efficiency"].value)
    assert "no efficiency" in mapped.warnings[0] and mapped.maps["normalized_fret"].visible
    stated = fret_map(simulate_cells(), result, g_factor=1.8, k_factor=1.2)
    assert stated.estimates["acceptor_efficiency"].value == pytest.approx(0.3, abs=0.01)


def test_maps_and_their_uncertainty_from_a_saved_calibration(calibration, tmp_path):
    fluorobayes.save(calibration, tmp_path)
    result = fret_map(simulate_cells(donors=2), tmp_path / "result.nc")
    assert not graver_than_notes(result) and len(result.tables["cells"]) == 4
    truths = {"donor_efficiency": 0.15, "acceptor_efficiency": 0.3, "donor_acceptor_ratio": 2}
    for name, truth in truths.items():
        assert result.estimates[name].value == pytest.approx(truth, rel=0.015)
        values, sd = result.maps[name].values, result.maps[f"{name}_sd"].values
        assert np.isnan(values[0, 0]) and np.isfinite(values[32, 32])
        assert np.nanstd((values - truth) / sd) == pytest.approx(1, abs=0.2)


def test_each_labelled_cell_gets_a_row(calibration):
    low, high = (images(simulate_cells(efficiency=e)) for e in (0.1, 0.4))
    data = cube_of(np.where(np.arange(128) < 64, low, high))
    labels = np.zeros((128, 128), int)
    labels[20:44, 20:44], labels[20:44, 84:108], labels[:3, :6] = 7, 9, 12
    cells = fret_map(data, calibration, region=Region.from_labels(labels)).tables["cells"]
    assert list(cells["cell"]) == ["label 7", "label 9", "label 12"]
    assert list(cells["pixels"]) == [576, 576, 18]
    np.testing.assert_allclose(cells["donor_efficiency"], [0.1, 0.4, np.nan], atol=0.01)


def test_a_specimen_that_fills_the_field_takes_the_background_of_the_controls(calibration):
    inside = changed(simulate_cells(cells=1), lambda a: a[:, 44:84, 44:84])
    result = fret_map(inside, calibration)
    assert result.estimates["donor_efficiency"].value == pytest.approx(0.3, abs=0.005)
    assert not result.warnings


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda c: {"donor_only": c["acceptor_only"], "acceptor_only": c["donor_only"]},
            "swap the",
        ),
        (lambda c: {"donor_only": c["standard"]}, "as if it held acceptors|brighter in AA"),
        (lambda c: all_changed(lambda a: a[[0, 2, 1]]), "swapped"),
        (lambda c: all_changed(lambda a: a[[1, 0, 2]]), "swapped"),
        (lambda c: {"standard": c["donor_only"]}, "lacks either"),
        (lambda c: {"standard": changed(c["standard"], lambda a: a[[0, 2, 2]])}, "same image"),
        (lambda c: {"standard": None}, "no standard"),
        (lambda c: {"donor_only": simulate_cells(brightness=0)}, "no signal"),
        (lambda c: {"background": "1,2"}, "--background"),
    ],
)
def test_wrong_controls_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        calibrate(**controls() | change(controls()))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (lambda: simulate_cells(efficiency=0, bleed_through=0.2), "dimmer than the cross-talk"),
        (lambda: simulate_cells(background=50), "other settings"),
        (lambda: simulate_cells(background=400), "other settings"),
        (lambda: simulate_cells(gain=0.5), "other settings"),
        (lambda: simulate_cells(gain=8), "other settings"),
        (lambda: simulate_cells(pixel_size_nm=100), "other settings"),
    ],
)
def test_a_calibration_from_other_settings_is_noticed(calibration, data, message):
    assert any(message in warning for warning in fret_map(data(), calibration).warnings)


def named(cube, *names):
    """The first field's DD, DA and AA as files of these names, in the shell's order."""
    stacks = [
        replace(s, source=Source(name)) for s, name in zip(cube.fields[0], names, strict=True)
    ]
    return ThreeCube.combine(sorted(stacks, key=lambda stack: stack.source.name))


def test_files_named_after_dyes_are_sorted_and_named(calibration):
    result = fret_map(named(simulate_cells(donors=1.5), "Cy3", "FRET", "Cy5"), calibration)
    assert result.estimates["donor_efficiency"].value == pytest.approx(0.2, abs=0.005)
    assert result.warnings[0] == "DD is 'Cy3', DA 'FRET' and AA 'Cy5'." and result.trust == "sound"


def test_an_order_that_names_do_not_tell_is_checked_against_the_calibration(calibration):
    cells = simulate_cells(donors=1.5)
    unsure = fret_map(named(cells, *"acb"), calibration)
    assert unsure.trust == "rough" and "1,3,2" in unsure.concerns[0].detail
    told = fret_map(named(cells, *"acb"), calibration, channels="1,3,2")
    assert told.warnings[0] == "DD is 'a', DA 'c' and AA 'b'." and told.trust == "sound"
    impossible = fret_map(named(simulate_cells(donors=4), *"acb"), calibration)
    assert impossible.trust == "unreliable" and "seem swapped" in impossible.warnings[1]

    inputs = controls()
    files = {name: named(inputs[name], *(f"{name}_{c}" for c in "acb")) for name in CONTROLS}
    alike = calibrate(**inputs | files, channels="1,3,2")
    assert "Standard: DD is 'standard_a', DA 'standard_c' and AA 'standard_b'." in alike.warnings
    result = fret_map(named(cells, *"acb"), alike)
    assert result.trust == "unreliable" and "(--channels) 1,3,2" in result.warnings[0]


def test_other_bit_depths_and_exposures_are_refused(calibration):
    with pytest.raises(InputError, match="8-bit"):
        fret_map(changed(simulate_cells(), lambda a: (a // 8).astype(np.uint8)), calibration)

    def timed(cube, times):
        stacks = zip(cube.fields[0], times, strict=True)
        return ThreeCube((tuple(replace(stack, exposure_s=time) for stack, time in stacks),))

    inputs = controls()
    stated = calibrate(**inputs | {name: timed(inputs[name], [0.1] * 3) for name in CONTROLS})
    with pytest.raises(InputError, match="other exposures"):
        fret_map(timed(simulate_cells(), [0.1, 0.2, 0.1]), stated)
