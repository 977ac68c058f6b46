"""Find drift from the places that are seen again at different times.

Blocks of time are first aligned by cross-correlation, and a piecewise linear path is then fitted to
the pairs of nearby bursts. Drift is believed only if two halves of the field tell the same story.
"""

from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np

from fluorobayes.data import Localizations

_MOST_BURSTS = 40_000
_MOST_PAIRS = 200_000
_BURSTS_PER_KNOT = 120
_MOST_KNOTS = 20
_LEAST_PLACES = 6
_PIXELS = 256


@dataclass(frozen=True)
class Drift:
    """The sample's shift in x, y and maybe z at some frames, between which it is linear."""

    frames: np.ndarray
    shift_nm: np.ndarray

    @property
    def extent_nm(self) -> float:
        """The greatest distance between two points of the path."""
        return float(np.linalg.norm(self.shift_nm[:, None] - self.shift_nm, axis=-1).max())

    def at(self, frames: np.ndarray) -> np.ndarray:
        """The shift in each of these frames."""
        return np.column_stack([np.interp(frames, self.frames, axis) for axis in self.shift_nm.T])

    def removed_from(self, table: Localizations) -> Localizations:
        """The table as it would be had the sample stayed where it began."""
        shift = self.at(table.frames())
        z_nm = None if table.z_nm is None else table.z_nm - shift[:, 2]
        return replace(
            table, x_nm=table.x_nm - shift[:, 0], y_nm=table.y_nm - shift[:, 1], z_nm=z_nm
        )


def find_drift(
    table: Localizations, bursts: np.ndarray, sd_nm: np.ndarray
) -> Generator[str, None, Drift | None]:
    """The drift, if there is clearly some. `bursts` numbers each row's burst."""
    sd = float(np.median(sd_nm))
    weights = np.bincount(bursts, sd_nm**-2)
    columns = [table.frames(), table.x_nm, table.y_nm] + [table.z_nm] * (table.z_nm is not None)
    sums = np.column_stack([np.bincount(bursts, sd_nm**-2 * c) for c in columns])
    means = sums[weights > 0] / weights[weights > 0, None]
    means = means[np.argsort(means[:, 0], kind="stable")]
    stretch = np.ones(len(columns) - 1)
    if table.sd_z_nm is not None and table.sd_nm is not None:
        stretch[2] = np.median(table.sd_z_nm / table.sd_nm)
    frames, points = means[:, 0], means[:, 1:] / (sd * stretch)

    # Squares go to the halves in turn, from the fullest down, so that the halves are alike.
    side = np.clip(
        np.ptp(np.quantile(points[:, :2], [0.01, 0.99], axis=0), axis=0).max() / 6, 20, 100
    )
    cells = np.floor(np.clip(points[:, :2] / side, -1e9, 1e9)).astype(np.int64)
    _, square, sizes = np.unique(cells @ [2**31, 1], return_inverse=True, return_counts=True)
    if np.count_nonzero(sizes >= 6) < _LEAST_PLACES or len(points) < 200:
        return None
    rank = np.argsort(np.argsort(-sizes, kind="stable"))
    wanted = (np.cumsum(np.sort(sizes)[::-1]) <= _MOST_BURSTS)[rank] | (rank < _LEAST_PLACES)
    frames, points, half = (
        frames[wanted[square]],
        points[wanted[square]],
        rank[square][wanted[square]] % 2,
    )
    count = int(np.clip(len(frames) // _BURSTS_PER_KNOT, 4, _MOST_KNOTS))
    # Knots crowd where the bursts do, but leave no long stretch without one.
    share = np.linspace(0, 1, count)
    by_time = (frames - frames[0]) / max(frames[-1] - frames[0], 1)
    knots = np.unique(
        np.interp(share, 0.7 * np.linspace(0, 1, len(frames)) + 0.3 * by_time, frames)
    )
    if len(knots) < 4:
        return None

    paths = []
    for which in (0, 1):
        yield "Looking for drift"
        mine = frames[half == which], points[half == which]
        path = yield from _refined(*mine, knots, _correlated(*mine, knots))
        at_bursts = Drift(knots, path).at(frames)
        paths.append((path, at_bursts - at_bursts.mean(axis=0)))
    signal = np.sqrt(np.mean(np.sum((paths[0][1] + paths[1][1]) ** 2, axis=1))) / 2
    noise = np.sqrt(np.mean(np.sum((paths[0][1] - paths[1][1]) ** 2, axis=1))) / 2
    # With few knots, the halves agree by chance more easily.
    if signal < max(max(3, 40 / len(knots)) * noise, 0.5):
        return None
    path = yield from _refined(frames, points, knots, (paths[0][0] + paths[1][0]) / 2)
    return Drift(knots, (path - path[0]) * sd * stretch)


def _correlated(frames: np.ndarray, points: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Align the block about each knot with the sum of those before. Lengths are in precisions.

    The field is folded on to a small torus, which keeps the peak and costs one small transform.
    """
    block = np.searchsorted((knots[1:] + knots[:-1]) / 2, frames)
    path = np.zeros((len(knots), points.shape[1]))
    waves = np.fft.fftfreq(_PIXELS)[:, None], np.fft.rfftfreq(_PIXELS)
    spread = -2 * np.pi**2 * (waves[0] ** 2 + waves[1] ** 2)
    band = np.exp(spread * 1.2**2) - np.exp(spread * 6.0**2)
    lags = np.fft.fftfreq(_PIXELS, 1 / _PIXELS)
    reference = np.zeros_like(band, dtype=complex)
    for k in range(len(knots)):
        path[k] = path[k - 1]
        pixels = np.floor((points[block == k, :2] - path[k, :2]) % _PIXELS).astype(int) % _PIXELS
        counts = np.bincount(pixels @ [_PIXELS, 1], minlength=_PIXELS**2).reshape(_PIXELS, -1)
        spectrum = np.fft.rfft2(np.sqrt(counts))
        match = np.fft.irfft2(spectrum * reference.conj() * band)
        near = match * np.exp(-(lags[:, None] ** 2 + lags**2) / (2 * 40.0**2))
        peak = np.unravel_index(near.argmax(), near.shape)
        if match[peak] > 5 * match.std():
            path[k, :2] += lags[peak[0]], lags[peak[1]]
            spectrum *= np.exp(2j * np.pi * (waves[0] * lags[peak[0]] + waves[1] * lags[peak[1]]))
        reference = 0.8 * reference + spectrum
    return path


def _refined(
    frames: np.ndarray, points: np.ndarray, knots: np.ndarray, path: np.ndarray
) -> Generator[str, None, np.ndarray]:
    """Climb to the path under which bursts of different times overlap most."""
    from scipy.sparse import csr_array
    from scipy.spatial import KDTree

    tree = KDTree(points[::4] - Drift(knots, path).at(frames[::4]))
    every = int(np.sqrt(8 * tree.count_neighbors(tree, 4.0) / _MOST_PAIRS)) + 1
    frames, points, size = frames[::every], points[::every], len(knots)
    left = np.clip(np.searchsorted(knots, frames) - 1, 0, size - 2)
    part = np.clip((frames - knots[left]) / np.diff(knots)[left], 0, 1)
    at = np.tile(np.arange(len(frames)), 2), np.append(left, left + 1)
    basis = csr_array((np.append(1 - part, part), at), shape=(len(frames), size))
    bends = np.diff(
        np.diff(np.eye(size), axis=0) * (np.mean(np.diff(knots)) / np.diff(knots))[:, None], axis=0
    )
    for _ in range(2):
        yield "Looking for drift"
        i, j = KDTree(points - basis @ path).query_pairs(4.0, output_type="ndarray").T
        design, gaps = basis[i] - basis[j], points[i] - points[j]
        for _ in range(4):
            misses = gaps - design @ path
            weighted = design.T * np.exp(-np.sum(misses**2, axis=1) / 5)
            normal = (weighted @ design).toarray() + bends.T @ bends + 1e-3 * np.eye(size)
            # Such a step falls short by about half, since the weights move with it.
            path = path + 1.5 * np.linalg.solve(normal, weighted @ misses - bends.T @ bends @ path)
    return path
