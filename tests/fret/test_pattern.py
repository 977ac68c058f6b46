"""`fret-pattern` from images to its answer."""

import numpy as np
import pytest

import fluorobayes
from fluorobayes import InputError
from fluorobayes.fret import _model, simulate_cells, simulate_pattern
from fluorobayes.inference import Estimate
from support.fret import MEMBRANE, NOISE, calibrate, changed, controls, covers, cube_of, images
from support.fret_cells import BRIGHTNESS, whole_cells
from support.stats import assert_coverage, assert_honest


def pattern(data, **options):
    return fluorobayes.analyze("fret-pattern", data, **MEMBRANE | options)


def small(**options):
    return simulate_pattern(shape=(10, 10), **options)


def test_half_paired_is_closer_than_crowding():
    simulated = simulate_pattern(seed=1)
    result = pattern(simulated.images)
    found = result.estimates
    assert result.converged and not result.warnings and "closer than crowding" in result.headline
    assert found["proximity_ratio"].low > 2
    assert abs(found["donor_efficiency"].value - simulated.truth["donor_efficiency"]) < 0.02
    assert covers(found["bound_share"], simulated.truth["bound_share"])
    assert covers(found["pair_distance"], 6)
    curve = result.plots["cross_l"].series[0]
    assert 6 <= curve.x[curve.y.argmax()] <= 9 and curve.low.max() > 5


def test_random_placement_is_crowding_alone():
    simulated = simulate_pattern(pattern="random", seed=1)
    result = pattern(simulated.images)
    found = result.estimates
    assert result.converged and not result.warnings and "Crowding alone" in result.headline
    assert "explain the FRET" in result.headline
    assert covers(found["proximity_ratio"], 1) and found["proximity_ratio"].high < 1.25
    assert abs(found["donor_efficiency"].value - simulated.truth["donor_efficiency"]) < 0.02
    assert covers(found["bound_share"], 0) and "pair_distance" not in found


def test_intervals_cover_the_truth():
    scenes = [simulate_pattern(shape=(7, 7), pair_distance_nm=5 + n % 3, seed=n) for n in range(14)]
    found = [pattern(scene.images, max_steps=160, **NOISE).estimates for scene in scenes]
    truths = [scene.truth for scene in scenes]
    pairs = zip(found, truths, strict=True)
    assert_coverage(
        [covers(one[name], value) for one, truth in pairs for name, value in truth.items()]
    )
    for name in ("donor_efficiency", "donor_density", "acceptor_density"):
        assert_honest([one[name] for one in found], [truth[name] for truth in truths])


def test_draws_are_the_chains_own_and_a_wider_interval_says_why():
    data, area_um2 = small().images, 1.0
    result = pattern(data, donor_brightness=None, max_steps=100)
    counts = result.draws["donor_density"] * area_um2
    np.testing.assert_allclose(counts, counts.round(), atol=1e-6)
    density, (low, high) = result.estimates["donor_density"], np.quantile(counts, [0.025, 0.975])
    assert density.high - density.low > 2 * (high - low) and "brightness" in density.allowance
    assert result.trust == "rough" and "donor_brightness" not in result.draws

    stated = pattern(data, pair_distance_nm=6, max_steps=100)
    for name, estimate in stated.estimates.items():
        assert estimate == Estimate.from_draws(stated.draws[name], estimate.unit, estimate.label)


def test_a_region_takes_the_brightness_from_the_whole_image():
    data, options = (
        simulate_pattern(shape=(24, 24)).images,
        {"donor_brightness": None, "max_steps": 20},
    )
    whole, part = (pattern(data, region=r, **options) for r in (None, "3,3,9,9px"))
    assert part.estimates["donor_brightness"].value == pytest.approx(
        whole.estimates["donor_brightness"].value, rel=0.01
    )


def test_a_region_takes_the_noise_from_the_membrane_around_it():
    data = simulate_pattern(shape=(30, 30), gain=0.3, noise_variance=1).images
    alone = changed(data, lambda a: a[:, 3:7, 3:7])
    runs = ((data, "3,3,7,7px"), (data, "20,12,24,16px"), (alone, None))
    one, other, cut_out = (pattern(d, region=r, max_steps=100).draws for d, r in runs)
    for name in ("donor_noise", "acceptor_noise"):
        assert all(0.15 < np.median(draws[name]) < 0.6 for draws in (one, other))
        assert cut_out[name].std() > 2 * max(one[name].std(), other[name].std())


def test_a_large_region_is_sampled_in_patches():
    simulated = simulate_pattern(shape=(60, 80), seed=4)
    result = pattern(simulated.images, max_molecules=4000, max_steps=200, **NOISE)
    assert any("patches" in warning for warning in result.warnings)
    assert "patches" in result.estimates["donor_density"].allowance
    for name, truth in simulated.truth.items():
        assert result.estimates[name].value == pytest.approx(
            truth, rel=0.02 if "density" in name else 0.12
        )
    # The maps and the points lie where the patches were taken.
    density = result.maps["acceptor_density"].values
    seen = np.isfinite(density)
    assert density.shape == (60, 80) and 100 < seen.sum() < 300
    assert np.corrcoef(density[seen], images(simulated.images)[2][seen])[0, 1] > 0.95
    donors = result.tables["drawn_donors"]
    assert seen[(donors["y_nm"] // 100).astype(int), (donors["x_nm"] // 100).astype(int)].all()


def test_whole_cells_give_the_brightness_and_overrule_a_wrong_one():
    options = {
        "calibration": calibrate(**controls()),
        "forster_radius_nm": 6,
        "max_steps": 40,
        "max_molecules": 2000,
    }
    crowded, bound = whole_cells(1), whole_cells(1, bound_share=0.3)
    found = fluorobayes.analyze("fret-pattern", bound, **options)
    assert covers(found.estimates["donor_brightness"], BRIGHTNESS) and found.trust == "rough"
    assert found.headline.startswith("Donors and acceptors are closer")
    for cells, brightness in ((bound, BRIGHTNESS / 2), (crowded, BRIGHTNESS * 4)):
        wrong = fluorobayes.analyze("fret-pattern", cells, donor_brightness=brightness, **options)
        assert wrong.trust == "unreliable" and "whole cells" in wrong.warnings[0]
        assert wrong.headline.startswith("If one donor gives")


def test_uneven_density_is_not_taken_for_binding():
    rng = np.random.default_rng(0)
    points = [rng.random((2000, 2)) * 1200 for _ in range(2)]
    donors, acceptors = (p[rng.random(len(p)) < 0.05 + (p[:, 0] / 1200) ** 2] for p in points)
    counts = rng.poisson(20 * _model.pixel_sums(donors, acceptors, (12, 12), 100, 6))
    result = pattern(cube_of(counts.astype(np.uint16)), pixel_size_nm=100, max_steps=200)
    assert (counts == 0).mean() > 0.05
    assert "Crowding alone" in result.headline and result.estimates["proximity_ratio"].value < 1.2


def test_clusters_are_told_from_pairs():
    result = pattern(small(pattern="clustered").images, max_steps=100)
    assert result.estimates["proximity_ratio"].low > 1.5
    assert any("clusters" in warning for warning in result.warnings)


def test_heavy_noise_is_not_taken_for_binding():
    simulated = simulate_pattern(
        pattern="random", shape=(12, 12), donor_brightness=4, gain=3, noise_variance=25
    )
    result = pattern(simulated.images, donor_brightness=4, max_steps=160)
    assert covers(result.estimates["proximity_ratio"], simulated.truth["proximity_ratio"])
    assert "closer than" not in result.headline
    assert any("taken for noise" in warning for warning in result.warnings)


def test_blurred_images_get_wide_intervals_and_a_warning():
    from scipy.ndimage import gaussian_filter

    simulated = small(pair_distance_nm=7)
    blurred = changed(simulated.images, lambda a: gaussian_filter(a, (0, 1, 1)))
    result = pattern(blurred, max_steps=100)
    assert any("do not show the grain" in warning for warning in result.warnings)
    assert covers(result.estimates["bound_share"], simulated.truth["bound_share"])
    assert "pair_distance" not in result.estimates
    assert result.headline.startswith("If one donor gives 20 counts") and result.trust == "rough"


def test_grain_that_the_noise_drowns_confirms_no_brightness():
    images = simulate_pattern(shape=(96, 96), donor_brightness=2, gain=11).images
    options = {"donor_brightness": 2, "donor_noise": 11, "acceptor_noise": 11, "noise_variance": 4}
    result = pattern(images, region="0,0,8,8px", max_steps=20, **options)
    assert result.headline.startswith("If one donor gives 2 counts")


def test_brightness_and_factors_come_from_the_pixels_if_nobody_states_them():
    simulated = simulate_pattern(shape=(16, 16), g_factor=2, k_factor=0.7)
    blank = {"donor_brightness": None, "g_factor": None, "k_factor": None}
    result = pattern(simulated.images, max_steps=100, **blank)
    truth = simulated.truth | {"donor_brightness": 20, "g_factor": 2, "k_factor": 0.7}
    assert all(covers(result.estimates[name], value) for name, value in truth.items())
    assert sum("pixel variance" in warning for warning in result.warnings) == 2


def test_the_joint_method_samples_every_parameter():
    blank = {"donor_brightness": None, "g_factor": None, "k_factor": None}
    result = pattern(small().images, method="joint", max_steps=40, **blank)
    names = [*blank, *NOISE]
    assert not result.converged and {*names, "pair_distance"} <= set(result.estimates)
    assert all(f"{name}_trace" in result.plots for name in names)


def test_the_published_method_agrees_with_the_fast_one_under_its_prior():
    data = simulate_pattern(shape=(8, 8), seed=2).images
    fixed = NOISE | {"donor_intensity": 500, "acceptor_intensity": 500}
    results = [
        pattern(data, **fixed, **how) for how in ({"method": "published"}, {"prior": "poisson"})
    ]
    one, other = (result.draws["proximity_ratio"] for result in results)
    assert all(result.converged and "Poisson prior" in result.warnings[0] for result in results)
    assert abs(one.mean() - other.mean()) < 4 * one.std() * np.sqrt(2 / 200)


def test_raw_images_with_a_calibration_and_a_region():
    simulated = simulate_pattern(
        shape=(16, 16), donor_brightness=60, g_factor=1.8, k_factor=1.2, gain=0, noise_variance=0
    )
    rng = np.random.default_rng(0)
    means = np.tensordot([[1, 0, 0], [0.4, 1, 0.15], [0, 0, 1]], images(simulated.images), 1)
    raw = cube_of((2 * rng.poisson(means / 2) + rng.normal(100, 3, means.shape)).astype(np.uint16))
    options = {"pixel_size_nm": 100, "forster_radius_nm": 6, "donor_brightness": 60}
    result = fluorobayes.analyze(
        "fret-pattern",
        raw,
        calibration=calibrate(**controls()),
        region="400,200,1600,1400",
        max_steps=150,
        **options,
    )
    assert [warning for warning in result.warnings if "step limit" not in warning] == []
    kept, transferred, _ = images(simulated.images)[:, 2:14, 4:16].sum(axis=(1, 2)) / [1, 1.8, 1]
    efficiency = result.estimates["donor_efficiency"]
    assert (
        covers(efficiency, transferred / (kept + transferred))
        and efficiency.high < 1.1 * efficiency.low
    )
    assert "calibration" in efficiency.allowance
    assert result.maps["donor_density"].origin_nm == (400, 200)
    x, y = result.tables["drawn_donors"]["x_nm"], result.tables["drawn_donors"]["y_nm"]
    assert 400 <= x.min() < 450 and 1350 < y.max() <= 1400


def test_a_seed_gives_one_answer_on_any_number_of_threads(monkeypatch):
    draws = []
    for threads in "12":
        monkeypatch.setenv("FLUOROBAYES_THREADS", threads)
        draws.append(pattern(small().images, max_steps=30, seed=5).draws["proximity_ratio"])
    np.testing.assert_array_equal(*draws)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (lambda: simulate_cells(), {"donor_brightness": None}, "--donor-brightness"),
        (lambda: small().images, {"donor_brightness": 0.1}, "more than a membrane"),
        (lambda: small().images, {"donor_brightness": 5000}, "fewer than 10"),
        (lambda: small().images, {"forster_radius_nm": None}, "--forster-radius-nm"),
        (lambda: cube_of(images(small().images)), {}, "--pixel-size-nm"),
        (lambda: small().images, {"pixel_size_nm": 2}, "in nanometres"),
        (lambda: small().images, {"region": "50,50,60,60px"}, "too few"),
        (lambda: small().images, {"pair_distance_nm": 20}, "no FRET to see"),
        (lambda: small(pattern="random", acceptor_density=0).images, {}, "no acceptors"),
        (lambda: simulate_cells(shape=(16, 16), fields=2), {}, "several fields"),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises(InputError, match=message):
        pattern(data(), max_steps=20, **options)
