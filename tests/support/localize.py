"""Simulated blinking movies with their truth, and how well a table matches it."""

from dataclasses import dataclass

import numpy as np
import tifffile
from scipy import ndimage
from scipy.spatial import cKDTree

from fluorobayes.data import Stack
from fluorobayes.emitters.localize._simulate import simulate_movie
from support import measured_file
from support.emitters import match


def scattered(density, frames, seed, *, side=64, photons=2000.0, spread=0.2, **options):
    """So many emitters per µm², new in every frame and also just outside it; and their movie."""
    rng, span = np.random.default_rng([seed, 7]), side * 100 + 1000
    count = round(density * frames * (span / 1000) ** 2)
    flashes = np.column_stack(
        [
            rng.integers(1, frames + 1, count),
            rng.uniform(-500, span - 500, (count, 2)),
            photons * np.exp(spread * rng.normal(size=count)),
        ]
    )
    if stretch := options.pop("stretch", None):
        flashes = np.column_stack([flashes, *stretch(rng, count)])
    movie = simulate_movie(flashes, shape=(side, side), frames=frames, seed=seed, **options)
    inside = ((flashes[:, 1:3] >= 0) & (flashes[:, 1:3] < side * 100)).all(axis=1)
    return flashes[inside], movie


def bead_movie(flashes, frames, side, rng):
    """Spots cut from a bead's images within 200 nm of focus, which are not round."""
    planes = tifffile.imread(measured_file("epfl2016/Beads_2D_zstack.tif"), key=range(55, 96, 5))
    planes = planes[:, 5:36, 10:41] - np.median(planes)
    core = np.maximum(planes[4] - 0.3 * planes[4].max(), 0)
    centre = np.add(ndimage.center_of_mass(core), 0.5)
    movie = np.full((frames, side + 62, side + 62), 20.0)
    for frame, x, y, photons in flashes:
        (top, left), part = np.divmod(np.array([y, x]) / 100 + 31 - centre, 1)
        spot = ndimage.shift(planes[rng.integers(9)].astype(float), part).clip(0)
        place = np.s_[int(top) : int(top) + 31, int(left) : int(left) + 31]
        movie[int(frame) - 1][place] += photons * spot / spot.sum()
    return Stack(100 + 2 * rng.poisson(movie[:, 31:-31, 31:-31]), 100.0)


@dataclass(frozen=True)
class Score:
    """For each matched localization: its row, its error in x and y, and its nearest true other."""

    jaccard: float
    rows: np.ndarray
    errors: np.ndarray
    nearest: np.ndarray

    def ratio(self, table, chosen=slice(None)):
        """The root mean square of the errors, each over its stated precision."""
        return np.sqrt(np.mean((self.errors / table["sd_nm"][self.rows, None])[chosen] ** 2))


def score(flashes, table, radius=100):
    """Pair a table's rows off with the flashes, frame by frame."""
    places = np.column_stack([table["x_nm"], table["y_nm"]])
    rows, errors, nearest = [], [], []
    for frame in np.unique(flashes[:, 0]):
        truth, here = flashes[flashes[:, 0] == frame, 1:3], np.flatnonzero(table["frame"] == frame)
        true, ours = match(truth, places[here], radius)
        rows.append(here[ours])
        errors.append(places[here[ours]] - truth[true])
        nearest.append(cKDTree(truth).query(truth[true], 2)[0][:, 1])
    rows, errors, nearest = map(np.concatenate, (rows, errors, nearest))
    return Score(len(rows) / (len(flashes) + len(places) - len(rows)), rows, errors, nearest)


def deepstorm_flashes(path):
    return np.loadtxt(path, delimiter=",", skiprows=1, usecols=(1, 2, 3, 5))
