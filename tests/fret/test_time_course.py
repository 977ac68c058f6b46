"""`fret-map` on time-lapses."""

import numpy as np
import pytest

import fluorobayes
from fluorobayes import InputError
from fluorobayes.data import ThreeCube
from fluorobayes.fret.maps import _follow
from support.fret import calibrate, controls, covers
from support.fret_cells import cube, time_lapse
from support.stats import assert_coverage


@pytest.fixture(scope="module")
def calibration():
    return calibrate(**controls())


def course(data, calibration, **options):
    options = {"frames_per_block": 1, "change_after_frame": 20} | options
    return fluorobayes.analyze("fret-map", data, calibration=calibration, **options)


def by_cell(result, column):
    return result.tables["time_course"][column].reshape(4, -1)


def counts(lapse):
    return np.array([stack.frames for stack in lapse.images.fields[0]])


@pytest.mark.parametrize("left", [(0.8, 0.8, 1), (1, 0.8, 1), (0.8, 1, 1), (1, 1, 0.8)])
def test_a_step_is_recovered_in_each_cell_whatever_fades(calibration, left):
    result = course(time_lapse(0, left=left).images, calibration)
    np.testing.assert_allclose(result.tables["cells"]["donor_efficiency_change"], 0.05, atol=0.005)
    assert covers(result.estimates["donor_efficiency_change"], 0.05) and "rises" in result.headline
    assert result.trust == "sound" and "which was corrected" in result.warnings[0]
    truth = np.repeat([0.2, 0.25], 20)
    for side in ("donor", "acceptor"):
        assert np.abs(by_cell(result, f"{side}_efficiency").mean(axis=0) - truth).max() < 0.008
    movie = result.maps["donor_efficiency"].values
    np.testing.assert_allclose(np.nanmedian(movie, axis=(1, 2)), truth, atol=0.008)
    np.testing.assert_allclose(
        by_cell(result, "acceptor_left")[:, -1].mean(), left[1] * left[2], atol=0.02
    )


def test_the_bands_and_the_changes_cover_the_truth():
    changes, bands = [], []
    for seed in range(5):
        lapse = time_lapse(seed, frames=24, cells=9, brightness=300, drift_px=0)
        cells = (
            result := course(lapse.images, calibrate(**controls(seed)), change_after_frame=12)
        ).tables["cells"]
        low, high = (cells[f"donor_efficiency_change_{end}"] for end in ("low", "high"))
        changes += list((low < 0.05) & (high > 0.05))
        rows = result.tables["time_course"]
        rows = {end: rows[f"donor_efficiency_{end}"][rows["frame"] == 6] for end in ("low", "high")}
        bands += list((rows["low"] < 0.2) & (rows["high"] > 0.2))
    assert_coverage(changes)
    assert_coverage(bands)


def test_cells_are_followed_each_its_own_way(calibration):
    lapse = time_lapse(0, drift_px=7)
    result = course(lapse.images, calibration)
    expected = np.outer([1, 1, -1, -1], lapse.shifts_px)
    assert np.abs(by_cell(result, "shift_x_px") - expected).max() <= 1.2
    assert not by_cell(result, "shift_y_px").any()
    first, *_, last = np.isfinite(result.maps["donor_efficiency"].values[:, :48])
    assert np.nonzero(last)[1].mean() - np.nonzero(first)[1].mean() == pytest.approx(7, abs=1.2)


def test_blocks_within_chosen_frames_survive_saving(calibration, tmp_path):
    result = course(time_lapse(0).images, calibration, frames="3-40", frames_per_block=4)
    fluorobayes.save(result, tmp_path)
    movie = fluorobayes.read(tmp_path / "result.nc").maps["donor_efficiency"]
    assert (len(movie.values), movie.first_frame, movie.frames_per_block) == (10, 3, 4)
    assert list(by_cell(result, "frame")[0]) == list(range(3, 40, 4))
    # The block of frames 19 to 22 is neither before nor after.
    assert result.estimates["donor_efficiency_change"].value == pytest.approx(0.05, abs=0.003)
    assert (tmp_path / "time_course.csv").read_text("utf-8-sig").startswith("frame,field,cell,")


def test_bleaching_that_is_not_corrected_is_a_caution(calibration):
    data = time_lapse(0).images
    result = course(data, calibration, correct_bleaching=False)
    assert result.estimates["donor_efficiency_change"].value < 0.03
    assert result.trust == "rough" and "--correct-bleaching" in result.warnings[0]
    assert "drifting" in result.warnings[1]
    plain = course(data, calibrate(**controls() | {"standard": None, "standard_efficiency": None}))
    assert "normalized_fret_change" in plain.estimates and "a standard" in plain.warnings[0]


def test_a_dark_or_saturated_frame_is_left_out(calibration):
    frames = counts(time_lapse(0))
    frames[:, 10], frames[:, 30] = np.random.default_rng(0).normal(100, 3, (3, 96, 96)), 65535
    frames[1, 30, 0, 0] = frames[2, 30, 0, 1] = 9
    result = course(cube(frames), calibration)
    assert set(range(1, 41)) - set(result.tables["time_course"]["frame"]) == {11, 31}
    assert result.estimates["donor_efficiency_change"].value == pytest.approx(0.05, abs=0.003)


def test_a_jump_of_focus_is_a_caution(calibration):
    frames = counts(time_lapse(0, left=(1, 1, 1)))
    frames[:, 30:] = 100 + 0.6 * (frames[:, 30:] - 100.0)
    result = course(cube(frames), calibration)
    assert result.trust == "rough" and any("AA jumps" in warning for warning in result.warnings)


def test_a_long_movie_keeps_its_size_and_all_its_rows(calibration, monkeypatch):
    monkeypatch.setattr(_follow, "_MOST_MOVIE_VALUES", 10 * 96**2)
    two = ThreeCube.combine([time_lapse(seed).images for seed in range(2)])
    result = course(two, calibration)
    movie = result.maps["donor_efficiency"]
    assert (len(movie.values), movie.frames_per_block) == (10, 4)
    assert len(result.tables["time_course"]) == 2 * 4 * 40


def test_frames_are_averaged_only_with_a_note(calibration):
    result = course(
        time_lapse(0).images, calibration, frames_per_block=None, change_after_frame=None
    )
    assert "--frames-per-block" in result.warnings[0] and "time_course" not in result.tables


@pytest.mark.parametrize("options", [{"change_after_frame": 40}, {"frames_per_block": 30}])
def test_a_change_needs_a_block_on_each_side(calibration, options):
    with pytest.raises(InputError, match="--change-after-frame"):
        course(time_lapse(0).images, calibration, **options)


def test_too_few_blocks_to_tell_the_lamp_from_bleaching_allow_for_both(calibration):
    for left in ((0.8, 0.8, 1), (1, 1, 0.8)):
        result = course(time_lapse(0, left=left).images, calibration, frames_per_block=20)
        # The course starts from the first block, by whose middle some acceptors have bleached.
        assert covers(result.estimates["donor_efficiency_change"], 0.05 * left[1] ** 0.25)
    one = course(time_lapse(0).images, calibration, frames_per_block=40, change_after_frame=None)
    assert "time_course" not in one.tables and "two blocks" in one.warnings[0]
