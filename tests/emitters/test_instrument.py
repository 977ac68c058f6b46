"""The camera and the PSF, as all TIRF analyses learn them."""

from dataclasses import replace

import numpy as np
import pytest

from fluorobayes.data import InputError, Stack
from fluorobayes.emitters._camera_maps import CAMERA_MAPS, CameraMaps, camera_maps_for
from fluorobayes.emitters._microscope import ringed_psf, simulated_microscope
from fluorobayes.emitters._psf import Scene, gaussian_psf, refit_psf
from fluorobayes.emitters._sensor import learn_sensor
from fluorobayes.emitters.steady._model import pixel_shares
from fluorobayes.inference import finish


def movie(microscope, *, blinking, frames=120, seed=0):
    """Forty spots that bleach where they are, or ten that are new in every frame."""
    rng = np.random.default_rng(seed)
    spots, lives = rng.uniform(0, 6400, (40, 3)), rng.exponential(60, 40)
    spots[:, 2] = 2000
    exposed = []
    for frame in range(frames):
        if blinking:
            spots[:, :2] = rng.uniform(0, 6400, (40, 2))
        exposed.append(microscope.expose(spots[:10] if blinking else spots[lives > frame], 20, rng))
    return microscope.stack(np.array(exposed), "movie")


def test_a_gaussian_table_is_the_pixel_integral_and_has_its_slopes():
    psf, x, y = gaussian_psf(1.1), 7.3, 6.9
    across, down = pixel_shares(np.array([x, y]), np.full(2, 1.1), 15)
    image = psf.image((15, 15), np.array([[x, y, 1.0]]))
    assert np.abs(image - np.outer(down, across)).max() < 1e-3 * image.max()
    dy, dx = np.mgrid[:15, :15] + 0.5 - np.array([y, x])[:, None, None]
    share, by_x, _ = psf.shares(dx, dy)
    moved = psf.shares(dx - 0.01, dy)[0] - psf.shares(dx + 0.01, dy)[0]
    assert share == pytest.approx(image, abs=1e-5)
    assert by_x == pytest.approx(moved / 0.02, abs=0.02 * by_x.max())


@pytest.mark.parametrize("truth", [gaussian_psf(1.2), ringed_psf(1.2)])
def test_rings_are_learnt_where_there_are_some(truth):
    rng = np.random.default_rng(0)
    spots = np.column_stack([rng.uniform(0, 128, (150, 2)), np.full(150, 5000.0)])
    expected = truth.image((128, 128), spots) + 30
    scene = Scene(rng.poisson(expected) - 33.0, 1 / expected, spots)
    psf = gaussian_psf(1.5)
    for _ in range(4):
        psf = refit_psf(psf, [scene])
    assert psf.is_gaussian == truth.is_gaussian
    assert psf.sigma == pytest.approx(truth.sigma, rel=0.02)
    radii = np.linspace(0, 8, 30)
    found, true = (p.shares(radii, 0 * radii)[0] for p in (psf, truth))
    assert found / found[0] == pytest.approx(true / true[0], abs=0.01)


@pytest.mark.parametrize("blinking", [False, True])
@pytest.mark.parametrize("camera", ["emccd", "scmos", "scmos with maps"])
def test_quanta_have_the_variance_of_their_mean(camera, blinking):
    microscope = simulated_microscope((64, 64), scmos=camera != "emccd")
    maps = microscope.maps if "maps" in camera else None
    sensor = finish(learn_sensor(movie(microscope, blinking=blinking), range(120), maps))
    slope = microscope.excess_noise * microscope.maps.gain.mean()
    assert sensor.slope == pytest.approx(slope, rel=0.05 if maps else 0.12)
    rng = np.random.default_rng(1)
    still = sensor.quanta(
        np.array([microscope.expose(np.empty((0, 3)), 20, rng) for _ in range(200)])
    )
    ratios = (still.var(axis=0) / (still.mean(axis=0) + sensor.extra))[sensor.usable]
    assert ratios.mean() == pytest.approx(1, abs=0.05)
    if camera == "scmos":  # without maps, only the worst pixels are found
        unmended = still.var(axis=0) / still.mean(axis=0)
        assert np.quantile(ratios, 0.999) < np.quantile(unmended, 0.999) / 2
    else:
        assert np.quantile(ratios, 0.999) < 1.5
    assert sensor.usable.mean() > 0.998


def test_hot_and_dead_pixels_are_left_out():
    stack = movie(simulated_microscope((64, 64), scmos=False), blinking=True, frames=20)
    stack.frames[:, 10, 12] += 2000
    stack.frames[:, 40, 30] = 0
    sensor = finish(learn_sensor(stack, range(20)))
    assert np.argwhere(~sensor.usable).tolist() == [[10, 12], [40, 30]]


def test_dark_frames_and_separate_maps_make_camera_maps():
    microscope, rng = simulated_microscope((32, 32)), np.random.default_rng(0)
    dark = Stack(np.array([microscope.expose(np.empty((0, 3)), 0, rng) for _ in range(400)]))
    maps = camera_maps_for(dark, CAMERA_MAPS.assemble([dark]))
    assert np.std(maps.offset - microscope.maps.offset) < 0.3
    assert np.median(maps.variance / microscope.maps.variance) == pytest.approx(1, abs=0.03)
    both = CAMERA_MAPS.assemble([Stack(maps.offset), Stack(maps.variance)])
    assert (both.variance == maps.variance).all()
    with pytest.raises(InputError, match="crop the maps"):
        camera_maps_for(Stack(np.ones((8, 8))), both)
    with pytest.raises(InputError, match="too few for dark frames"):
        camera_maps_for(dark, replace(dark, frames=dark.frames[:5]))


def test_maps_of_another_camera_or_in_the_wrong_order_are_not_used():
    microscope = simulated_microscope((64, 64))
    stack, maps = movie(microscope, blinking=True), microscope.maps
    for wrong in (
        CameraMaps(maps.variance, maps.offset),
        simulated_microscope((64, 64), seed=1).maps,
    ):
        sensor = finish(learn_sensor(stack, range(120), wrong))
        assert "do not match" in sensor.warnings[0]
        assert not sensor.pattern.any()
    sensor = finish(learn_sensor(stack, range(120), CameraMaps(maps.offset.T)))
    assert "turned or mirrored" in sensor.warnings[0]
    assert sensor.pattern == pytest.approx(maps.offset - maps.dark, abs=1e-3)
