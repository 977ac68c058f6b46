"""Simulated TIRF fields with their truth."""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import j1

from fluorobayes.data import Stack
from fluorobayes.emitters import simulate_stack
from fluorobayes.emitters._microscope import simulated_microscope


def thesis_profile(x, y):
    """Photons a frame: 20 kHz for 100 ms, with one depression as in the thesis's figure 3.1a."""
    return 2000 - 500 * np.exp(-((x - 500) ** 2 + (y - 700) ** 2) / (2 * 300**2))


def thesis_field(places, seed, **options):
    """Table B.1's stack, and its known profile, for rows of (x, y, z)."""
    stack = simulate_stack(
        places, brightness_photons=thesis_profile(*places.T[:2]), seed=seed, **options
    )
    y, x = np.mgrid[:12, :12] * 100 + 50
    return stack, Stack(thesis_profile(x, y))


def random_places(count, seed):
    rng = np.random.default_rng(seed)
    return np.column_stack([rng.uniform(100, 1100, (count, 2)), rng.uniform(0, 10, count)])


def paired_field(seed, pixels=40, density=4.0, share=0.15, **options):
    """Emitters at so many per µm², of which a share are 60 nm from another."""
    rng = np.random.default_rng(seed)
    count = round(density * (pixels / 10) ** 2)
    pairs = round(count * share)
    places = rng.uniform(100, pixels * 100 - 100, (count - pairs, 2))
    angles = rng.uniform(0, 2 * np.pi, pairs)
    partners = places[:pairs] + 60 * np.column_stack([np.cos(angles), np.sin(angles)])
    places = np.vstack([places, partners])
    brightness = 2000 * np.exp(0.05 * rng.normal(size=count))
    options = {"offset": 100, "read_noise": 10, "brightness_photons": brightness} | options
    return places, simulate_stack(places, shape=(pixels, pixels), seed=seed, **options)


def airy_stack(places, photons, pixels, frames, seed):
    """A true diffraction pattern of NA 1.1 at 560 nm, on 100 nm pixels, with a gain of 10."""
    y, x = (np.mgrid[: 5 * pixels, : 5 * pixels] + 0.5) * 20
    k = 2 * np.pi * 1.1 / 560
    image = np.zeros(x.shape)
    for (x0, y0), amount in zip(places, photons, strict=True):
        v = k * np.hypot(x - x0, y - y0) + 1e-9
        image += amount * (2 * j1(v) / v) ** 2 * (20 * k) ** 2 / (4 * np.pi)
    expected = 20 + image.reshape(pixels, 5, pixels, 5).sum(axis=(1, 3))
    return simulate_stack(
        [], shape=(pixels,) * 2, frames=frames, background_photons=expected, gain=10, seed=seed
    )


def flawed_field(seed, frames=20, count=20, side=56):
    """Emitters with rings and 10 % scatter under uneven light; the sCMOS's frames, and its maps."""
    microscope, rng = simulated_microscope((side, side), seed=seed), np.random.default_rng(seed)
    places = rng.uniform(100, 100 * side - 100, (count, 2))
    spots = np.column_stack([places, 2000 * np.exp(0.1 * rng.normal(size=count))])
    exposed = np.array([microscope.expose(spots, 20, rng) for _ in range(frames)])
    return places, microscope.stack(exposed, "flawed field"), microscope.maps


def found(result):
    points = result.tables["points"]
    return np.column_stack([points["x_nm"], points["y_nm"]])


def match(truth, points, radius):
    """Rows of the truth, and of the points, that pair off within the radius."""
    distances = np.hypot(*(truth[:, None, :2] - points[None, :, :2]).T).T
    rows, columns = linear_sum_assignment(np.where(distances < radius, distances, 1e6))
    close = distances[rows, columns] < radius
    return rows[close], columns[close]


def jaccard(truth, points, radius):
    hits = len(match(truth, points, radius)[0])
    return hits / (len(truth) + len(points) - hits)
