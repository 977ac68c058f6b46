"""`emitters` from stack to result."""

from dataclasses import replace

import numpy as np
import pytest
import tifffile

import fluorobayes
from fluorobayes.cli import main
from fluorobayes.data import Localizations, Stack
from fluorobayes.emitters import simulate_stack
from support.emitters import (
    airy_stack,
    flawed_field,
    found,
    jaccard,
    match,
    paired_field,
    thesis_field,
    thesis_profile,
)
from support.movies import NEUTROPHILS, PAINT, measured_movie

DIAGONAL = np.array([[70 + 354 * k, 70 + 354 * k, 10 * (k % 2)] for k in range(4)], float)
THREE = np.array([[500.0, 600], [1800, 900], [1100, 1900]])


def analyze(stack, **options):
    return fluorobayes.analyze("emitters", stack, **options)


def three(**options):
    return simulate_stack(THREE, **{"shape": (24, 24), "frames": 20, "offset": 100} | options)


def covers(estimate, truth):
    return estimate.low <= truth <= estimate.high


def warned(result, words):
    return any(words in warning for warning in result.warnings)


@pytest.mark.parametrize("background", [100, 0.1])
def test_table_b1_with_everything_inferred(background):
    result = analyze(thesis_field(DIAGONAL, 0, background_photons=background)[0])
    assert result.converged and result.warnings == ()
    assert result.estimates["count"].texts() == ("4", "4", "4")
    assert np.median(np.hypot(*(found(result) - DIAGONAL[:, :2]).T)) < 2
    assert covers(result.estimates["gain"], 51) and covers(result.estimates["psf_sigma"], 112)


def test_published_method_finds_the_same_emitters():
    stack, profile = thesis_field(DIAGONAL, 0)
    known = {"psf_sigma_nm": 112, "offset": 0, "background_photons": 100, "profile": profile}
    depth = {"max_depth_nm": 10, "penetration_nm": 79.5}
    result = analyze(stack, method="published", max_steps=2000, **known, **depth)
    assert jaccard(DIAGONAL, found(result), 5) == 1
    with pytest.raises(fluorobayes.InputError, match="smaller region"):
        analyze(simulate_stack(THREE, shape=(64, 64), frames=2), method="published")


def test_depth_is_reported_only_where_the_profile_pins_it():
    places = DIAGONAL * (1, 1, 3) + (0, 0, 5)
    stack, profile = thesis_field(places, 1)
    depth = {"max_depth_nm": 40, "penetration_nm": 79.5, "numerical_aperture": 1.1}
    points = analyze(stack, profile=profile, gain=51, **depth).tables["points"]
    np.testing.assert_allclose(points["z_nm"], places[:, 2], atol=2)
    unpinned = analyze(stack, **depth)
    assert np.isnan(unpinned.tables["points"]["z_nm"]).all() and warned(unpinned, "depth of 4 of 4")


def test_profile_from_known_positions():
    places = np.array([(x, y) for x in range(150, 1200, 300) for y in range(150, 1200, 300)], float)
    stack, profile = thesis_field(places, 2)
    result = analyze(stack, positions=Localizations(*places.T), gain=51, profile_length_nm=300)
    assert jaccard(places, found(result), 1e-6) == 1
    error = result.maps["profile"].values - profile.frames[0]
    assert np.mean(np.abs(error) < 2 * result.maps["profile_sd"].values) > 0.9
    assert np.abs(error[2:-2, 2:-2]).max() < 0.2 * np.ptp(thesis_profile(*places.T))


def test_fixed_count_resolves_what_the_image_cannot():
    stack = simulate_stack([[600, 600], [604, 600]], frames=10)
    assert analyze(stack).estimates["count"].value == 1
    assert len(found(analyze(stack, count=2, max_steps=600))) == 2
    assert analyze(stack, brightness_photons=2000, gain=51).estimates["count"].value == 2


def test_crowded_pairs_with_everything_unknown():
    places, stack = paired_field(0)
    result = analyze(stack, max_steps=400)
    assert jaccard(places, found(result), 25) >= 0.9
    assert result.estimates["gain"].value == pytest.approx(51, rel=0.03)


@pytest.mark.parametrize("count", [1, 16])
def test_bright_airy_spots_are_not_split(count):
    rng = np.random.default_rng(count)
    places = np.array([(800 + 1300 * (k % 4), 800 + 1300 * (k // 4)) for k in range(count)], float)
    places += rng.uniform(-100, 100, places.shape)
    photons = np.append(15_000, 3000 * np.exp(0.3 * rng.normal(size=count - 1)))
    result = analyze(airy_stack(places, photons, 16 if count == 1 else 56, 100, 0), max_steps=600)
    assert result.estimates["count"].value == count and jaccard(places, found(result), 10) == 1


def test_uneven_background_hot_pixel_and_an_emitter_outside():
    y, x = np.mgrid[:48, :48]
    background = 30 + 60 * np.exp(-((x - 15) ** 2 + (y - 30) ** 2) / (2 * 16**2))
    stack = simulate_stack(
        [*THREE, (-80, 3500)], shape=(48, 48), frames=50, background_photons=background
    )
    stack.frames[:, 40, 40] += 9000
    stack.frames[3, 5, 40] = np.nan
    result = analyze(stack)
    assert result.estimates["count"].value == 3 and jaccard(THREE, found(result), 5) == 1
    assert len(result.warnings) == 1 and warned(result, "not numbers")


def test_region_keeps_the_coordinates_of_the_image():
    result = analyze(three(), region="1400,400,2300,1400")
    assert jaccard(THREE[1:2], found(result), 8) == 1
    heat = result.maps["positions"]
    row, column = np.unravel_index(heat.values.argmax(), heat.values.shape)
    peak = (np.array([column, row]) + 0.5) * heat.pixel_size_nm + heat.origin_nm
    np.testing.assert_allclose(peak, THREE[1], atol=10)
    assert heat.values.sum() * (heat.pixel_size_nm / 1000) ** 2 == pytest.approx(1, abs=0.02)
    x, y, _, weight = result.arrays[heat.cloud].T  # the draws, which a zoom shows
    assert weight.sum() == pytest.approx(1, abs=0.02)
    np.testing.assert_allclose([x.mean(), y.mean()], found(result)[0], atol=0.1)
    assert np.hypot(x.std(), y.std()) / 2**0.5 == pytest.approx(
        result.tables["points"]["sd_nm"][0], rel=0.1
    )


def test_spots_of_several_dyes_point_to_steps():
    rng = np.random.default_rng(0)
    places = 400 + 700 * np.argwhere(np.ones((5, 5))) + rng.uniform(-100, 100, (25, 2))
    for dyes, is_warned in ((np.ones(25), False), (rng.integers(1, 5, 25), True)):
        photons = 600 * dyes * np.exp(0.1 * rng.normal(size=25))
        stack = simulate_stack(places, shape=(36, 36), frames=10, brightness_photons=photons)
        assert warned(analyze(stack, max_steps=200), "several dyes") == is_warned


def test_rings_and_an_scmos_with_its_maps():
    places, stack, maps = flawed_field(0, frames=50)
    result = analyze(stack, camera_maps=maps, excess_noise=1)
    assert result.trust == "sound" and jaccard(places, found(result), 10) == 1
    assert result.estimates["gain"].value == pytest.approx(2.2, rel=0.02)


def test_empty_field_has_no_emitters_and_no_sure_gain():
    result = analyze(simulate_stack([], shape=(32, 32), frames=20, offset=100, read_noise=20))
    assert result.estimates["count"].value == 0 and len(found(result)) == 0
    assert warned(result, "photon numbers are rough")


def blinking():
    on = np.array([[1, 0, 1], [0, 1, 1], [1, 1, 0], [0, 0, 0], [1, 0, 0], [0, 1, 1]], bool)
    frames = [
        simulate_stack(THREE[lit], shape=(24, 24), frames=2, offset=100, seed=k).frames
        for k, lit in enumerate(on)
    ]
    return on, Stack(np.concatenate(frames), 100.0)


def test_blinking_is_noticed_and_blocks_give_a_localization_table(tmp_path):
    on, stack = blinking()
    assert warned(analyze(stack), "not steady")
    result = analyze(stack, frames_per_block=2)
    assert not warned(result, "not steady") and covers(result.estimates["gain"], 51)
    assert result.estimates["count"].value == on.sum()
    fluorobayes.save(result, tmp_path)
    table = fluorobayes.read(tmp_path / "points.csv")
    places = np.column_stack([table.x_nm, table.y_nm])
    for block, lit in enumerate(on, 1):
        assert np.sum(table.frame == block) == lit.sum()
        assert len(match(THREE[lit], places[table.frame == block], 30)[0]) == lit.sum()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"gain": 1 / 51}, "photons per count"),
        ({"offset": 9000}, "above the image's background"),
        ({"psf_sigma_nm": 160}, "PSF width"),
        ({"brightness_photons": 20_000}, "given brightness"),
    ],
)
def test_a_wrong_setting_is_pointed_out(options, words):
    assert warned(analyze(three(), max_steps=300, **options), words)


def test_clipped_spots_are_fitted_from_their_flanks():
    stack = three(gain=10, background_photons=20)
    result = analyze(replace(stack, frames=np.minimum(stack.frames, 2047).astype(np.uint16)))
    assert warned(result, "saturated") and jaccard(THREE, found(result), 10) == 1


def test_seed_gives_one_answer_on_any_number_of_threads(monkeypatch):
    results = []
    for threads in "12":
        monkeypatch.setenv("FLUOROBAYES_THREADS", threads)
        results.append(analyze(three(), seed=5))
    assert results[0].estimates == results[1].estimates
    np.testing.assert_array_equal(found(results[0]), found(results[1]))
    assert analyze(three(), seed=6).estimates != results[0].estimates


def write_bad(kind, path):
    good = np.rint(three().frames).astype(np.uint16)
    images = {
        "constant": np.full_like(good, 7),
        "NaN": np.full(good.shape, np.nan, np.float32),
        "saturated": np.where(good > 5000, 65535, good).astype(np.uint16),
        "RGB": np.zeros((24, 24, 3), np.uint8),
    }
    tifffile.imwrite(path, images.get(kind, good), photometric="rgb" if kind == "RGB" else None)
    if kind in ("empty", "cut short"):
        path.write_bytes(path.read_bytes()[: 0 if kind == "empty" else 9000])


BAD = ["empty", "cut short", "constant", "NaN", "saturated", "RGB", "pixel size"]


@pytest.mark.parametrize("kind", BAD)
def test_bad_image_gets_one_sentence(kind, tmp_path, capsys):
    write_bad(kind, tmp_path / "cell.tif")
    flags = [] if kind == "pixel size" else ["--pixel-size-nm", "100"]
    assert main(["emitters", str(tmp_path / "cell.tif"), "--json", *flags]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("cell.tif: ") and kind in line and ";" in line


def test_measured_frame_against_picasso(measured):
    result = analyze(measured("pmhc/pmhc_af647.tif"), pixel_size_nm=160, frames="1")
    ours = found(result) / 160
    picasso = np.loadtxt(measured("pmhc/picasso_frame1.csv"), delimiter=",", skiprows=1)
    distances = np.hypot(*(picasso[:, None] - ours).T)
    is_blob = np.hypot(*(picasso - (40, 97)).T) < 1
    assert result.converged and 36 <= result.estimates["count"].value <= 41
    assert (distances.min(axis=0)[~is_blob] < 0.5).all()
    np.testing.assert_array_equal((distances < 2.5).sum(axis=0), np.where(is_blob, 2, 1))
    assert len(match(np.array([[0.5, 122.5], [13, 126.5], [89.5, 38]]), ours, 1.0)[0]) == 3


def test_a_few_measured_spots_give_one_count_or_say_why_not():
    results = [analyze(measured_movie(PAINT, 1), seed=seed, max_steps=100) for seed in (0, 1)]
    assert all(r.estimates["count"].low <= 5 or r.trust == "unreliable" for r in results)
    assert warned(results[1], "Too few spots")


def test_a_flawed_spot_that_is_cut_into_several_is_unreliable():
    frame = measured_movie(PAINT, 1)
    result = analyze(replace(frame, frames=frame.frames[:, 15:]), max_steps=40)
    assert warned(result, "Too few spots") and result.trust == "unreliable"


@pytest.mark.parametrize(("name", "most"), [("MESAFRET/D_1_DD.tif", 20), (NEUTROPHILS, 300)])
def test_a_run_on_an_image_without_single_dyes_is_cut_short(name, most):
    result = analyze(measured_movie(name, 1, 48))
    assert result.trust == "unreliable" and warned(result, "cut short")
    assert not result.converged and result.draws["count"].shape[1] <= most


def test_measured_movie_is_not_steady(measured):
    result = analyze(measured("pmhc/pmhc_af647.tif"), pixel_size_nm=160, max_steps=40)
    assert warned(result, "Bleaching steps if they bleach") and result.trust == "unreliable"


def test_a_region_holds_what_the_whole_frame_holds_there(measured):
    options = {"pixel_size_nm": 160, "frames": "1", "region": "3880,13460,13590,18635"}
    count = analyze(measured("pmhc/pmhc_af647.tif"), max_steps=400, **options).estimates["count"]
    assert 6 <= count.low <= count.value <= count.high <= 8
