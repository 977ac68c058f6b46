"""From draws of the molecules to one table of points, and a map.

A draw has a row a molecule: its x, y and z, their lateral and axial variance, and its rows.
Those that the chains keep have one more column, `COMPLEX`, which numbers its complex.
"""

from collections.abc import Generator, Sequence
from itertools import pairwise

import numpy as np

from fluorobayes.data import Map
from fluorobayes.inference import Table, consensus_points

ROW_COUNT, COMPLEX = 5, 6
_MATCH_DEVIATIONS = 2.0
_STRIPE_POINTS = 100_000
_MAP_PIXELS = 2048
_MAP_SAMPLES = 1_000_000
_CLOUD_POINTS = 200_000


def joined(draw: np.ndarray, site: np.ndarray) -> np.ndarray:
    """One molecule for those of each `site`, numbered from 0."""
    if np.array_equal(site, np.arange(len(draw))):
        return draw
    rows = np.bincount(site, draw[:, ROW_COUNT])
    share = draw[:, ROW_COUNT] / rows[site]
    centres = np.column_stack([np.bincount(site, share * axis) for axis in draw[:, :3].T])
    apart = (draw[:, :3] - centres[site]) ** 2
    variances = draw[:, 3] + apart[:, :2].mean(axis=1), draw[:, 4] + apart[:, 2]
    return np.column_stack([centres, *(np.bincount(site, share * v) for v in variances), rows])


def settled_points(
    draws: Sequence[np.ndarray], sd_nm: float, sd_z_nm: float
) -> Generator[None, None, Table]:
    """The molecules that most draws hold. A large field is done in stripes, yielding after each."""
    radius, squash = _MATCH_DEVIATIONS * sd_nm, sd_nm / sd_z_nm if sd_z_nm else 1.0
    factors = np.array([1.0, 1.0, squash, 1.0, 1.0, 1.0])
    stripes = sum(map(len, draws)) // _STRIPE_POINTS + 1
    inner = np.quantile(draws[-1][:, 1], np.arange(1, stripes) / stripes) if stripes > 1 else []
    edges, parts = [-np.inf, *inner, np.inf], []
    for low, high in pairwise(edges):
        near = [d[(d[:, 1] > low - 4 * radius) & (d[:, 1] < high + 4 * radius)] for d in draws]
        found = consensus_points(
            [d[:, :COMPLEX] * factors for d in near], radius, axes=3 if sd_z_nm else 2
        )
        inside = (found.mean[:, 1] >= low) & (found.mean[:, 1] < high)
        parts.append(
            [found.mean[inside] / factors, found.sd[inside] / factors, found.probability[inside]]
        )
        yield
    mean, sd, probability = (np.concatenate(columns) for columns in zip(*parts, strict=True))
    mean[:, 3] += np.mean(sd[:, :2] ** 2, axis=1)
    mean[:, 4] += sd[:, 2] ** 2
    # In a crowd, any place has some molecule near it in most draws.
    surest = np.argsort(-probability, kind="stable")[
        : int(np.median([len(d) for d in draws]) + 0.5)
    ]
    return points_table(mean[surest], probability[surest], sd_z_nm > 0)


def points_table(draw: np.ndarray, probability: np.ndarray, is_deep: bool) -> Table:
    """The table `points`, from the top of the field down."""
    order = np.argsort(draw[:, 1], kind="stable")
    x, y, z, variance, variance_z, rows = draw[order, :COMPLEX].astype(float).T
    columns = {"x_nm": x, "y_nm": y, "sd_nm": np.sqrt(variance), "probability": probability[order]}
    if is_deep:
        columns |= {"z_nm": z, "sd_z_nm": np.sqrt(variance_z)}
    return Table(columns | {"localizations": rows, "molecule": np.arange(len(x)) + 1}, "molecules")


def places_of(points: Table) -> np.ndarray:
    """The x, y and any z of a table's points, a row each."""
    return np.column_stack([points[c] for c in ("x_nm", "y_nm", "z_nm") if c in points.columns])


def nearest_distances(places: np.ndarray) -> np.ndarray:
    """The distance from each place to the next, which is infinite if there is no other."""
    from scipy.spatial import KDTree

    return np.asarray(KDTree(places).query(places, 2)[0][:, 1])


def density_map(draws: Sequence[np.ndarray], box_nm: np.ndarray, sd_nm: float) -> Map:
    """The posterior density of molecules over a box, whose rows are its two corners."""
    from scipy.ndimage import gaussian_filter

    pixel = max(float(np.ptp(box_nm, axis=0).max()) / _MAP_PIXELS, sd_nm / 8)
    columns, rows = (np.ptp(box_nm, axis=0) // pixel + 1).astype(int)
    every = sum(map(len, draws)) // _MAP_SAMPLES + 1
    points = np.concatenate(draws[::every])
    repeats = int(np.clip(_MAP_SAMPLES // 4 // (len(points) + 1), 1, 50))
    noise = np.random.default_rng(0).standard_normal((repeats, len(points), 2))
    x, y = ((points[:, :2] + noise * np.sqrt(points[:, 3:4]) - box_nm[0]) // pixel).reshape(-1, 2).T
    inside = (x >= 0) & (x < columns) & (y >= 0) & (y < rows)
    counts = np.bincount((y * columns + x)[inside].astype(int), minlength=rows * columns)
    values = gaussian_filter(counts.reshape(rows, columns).astype(np.float32), 0.7, mode="constant")
    values /= repeats * len(draws[::every]) * (pixel / 1000) ** 2
    return Map(values, "molecule density", "per µm²", pixel, tuple(box_nm[0].tolist()), "heat")


def cloud_of(draws: Sequence[np.ndarray]) -> np.ndarray:
    """The same density at any zoom: the x, y, sd and weight of the molecules of some draws."""
    draws = draws[:: sum(map(len, draws)) // _CLOUD_POINTS + 1]
    x, y, _, variance = np.concatenate(draws).T[:4]
    weights = np.full(len(x), 1 / len(draws))
    return np.column_stack([x, y, np.sqrt(variance), weights]).astype(np.float32)


def box_around(x_nm: np.ndarray, y_nm: np.ndarray, sd_nm: float) -> np.ndarray:
    """The two corners of the field, which a few failed fits do not stretch."""
    points = np.column_stack([x_nm, y_nm])[:: len(x_nm) // 200_000 + 1]
    low, high = np.quantile(points, [0.002, 0.998], axis=0)
    low, high = (
        np.maximum(points.min(axis=0), 2 * low - high),
        np.minimum(points.max(axis=0), 2 * high - low),
    )
    return np.array([low - 3 * sd_nm, high + 3 * sd_nm])
