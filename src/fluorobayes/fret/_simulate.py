"""Simulated three-cube images: of single molecules in a membrane, and of whole cells."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from fluorobayes.data import InputError, Source, Stack, ThreeCube
from fluorobayes.fret._model import CLOSE_RADII, chance_pairs, pixel_sums


class SimulatedPattern(NamedTuple):
    """Images, the molecules behind them as rows of (x, y) in nm, and the true estimates."""

    images: ThreeCube
    donors: np.ndarray
    acceptors: np.ndarray
    truth: dict[str, float]


def simulate_pattern(
    *,
    pattern: Literal["random", "paired", "clustered"] = "paired",
    shape: tuple[int, int] = (20, 20),
    pixel_size_nm: float = 100.0,
    donor_density: float = 500.0,
    acceptor_density: float = 500.0,
    bound_share: float = 0.5,
    pair_distance_nm: float = 6.0,
    cluster_size: float = 8.0,
    cluster_sigma_nm: float = 12.0,
    forster_radius_nm: float = 6.0,
    donor_brightness: float = 20.0,
    g_factor: float = 1.0,
    k_factor: float = 1.0,
    gain: float = 1.0,
    noise_variance: float = 4.0,
    seed: int = 0,
) -> SimulatedPattern:
    """Corrected images of molecules in a plane, with densities per µm².

    In a "paired" pattern `bound_share` of the donors have an acceptor at `pair_distance_nm`. In a
    "clustered" one all molecules lie in Gaussian clusters of `cluster_size` on average. A pixel of
    mean μ has the variance `gain` μ + `noise_variance`.

    >>> simulate_pattern(pattern="random", shape=(8, 8)).truth["bound_share"]
    0.0
    """
    if pattern not in ("random", "paired", "clustered"):
        raise InputError(f"The pattern is '{pattern}'; give random, paired or clustered.")
    rng = np.random.default_rng(seed)
    size_nm = np.array(shape[::-1]) * pixel_size_nm
    area_um2 = size_nm.prod() / 1e6
    pair_density = bound_share * donor_density if pattern == "paired" else 0.0
    if not 0 <= pair_density <= min(donor_density, acceptor_density):
        raise InputError("More molecules would be bound than there are; lower bound_share.")

    def strewn(density: float) -> np.ndarray:
        return np.asarray(rng.random((rng.poisson(density * area_um2), 2)) * size_nm)

    bound = strewn(pair_density)
    angle = rng.uniform(0, 2 * np.pi, len(bound))
    partners = bound + pair_distance_nm * np.column_stack([np.cos(angle), np.sin(angle)])
    donors = np.vstack([bound, strewn(donor_density - pair_density)])
    acceptors = np.vstack([partners, strewn(acceptor_density - pair_density)])
    if pattern == "clustered":
        centres = np.vstack(
            [size_nm / 2, strewn((donor_density + acceptor_density) / cluster_size)]
        )
        donors, acceptors = (
            rng.normal(rng.choice(centres, len(points)), cluster_sigma_nm) % size_nm
            for points in (donors, acceptors)
        )
    sums = pixel_sums(donors, acceptors, shape, pixel_size_nm, forster_radius_nm)
    means = sums * donor_brightness * np.array([1, g_factor, 1 / k_factor])[:, None, None]
    images = rng.normal(means, np.sqrt(gain * means + noise_variance)).astype(np.float32)
    truth = _truth(donors, acceptors, sums, pixel_size_nm, forster_radius_nm)
    truth["bound_share"] = len(bound) / max(len(donors), 1)
    cube = _cube([images], pixel_size_nm, f"simulated {pattern} membrane")
    return SimulatedPattern(cube, donors, acceptors, truth)


def _truth(
    donors: np.ndarray, acceptors: np.ndarray, sums: np.ndarray, size_nm: float, radius_nm: float
) -> dict[str, float]:
    from scipy.spatial import KDTree

    edges = [np.arange(size + 1) * size_nm for size in sums.shape[1:]]
    counts = np.histogram2d(donors[:, 1], donors[:, 0], edges)[0]
    inside = ((acceptors >= 0) & (acceptors < [edges[1][-1], edges[0][-1]])).all(axis=1)
    close = KDTree(donors).count_neighbors(KDTree(acceptors[inside]), CLOSE_RADII * radius_nm)
    chance = float(chance_pairs(counts, sums[2], np.array(CLOSE_RADII * radius_nm / size_nm)))
    area_um2, transferred = counts.size * (size_nm / 1e3) ** 2, float(len(donors) - sums[0].sum())
    return {
        "proximity_ratio": float(close / chance) if chance else float("nan"),
        "donor_efficiency": transferred / max(len(donors), 1),
        "acceptor_efficiency": transferred / max(int(inside.sum()), 1),
        "donor_density": len(donors) / area_um2,
        "acceptor_density": int(inside.sum()) / area_um2,
    }


def simulate_cells(
    *,
    donors: float = 1.0,
    acceptors: float = 1.0,
    efficiency: float = 0.3,
    shape: tuple[int, int] = (128, 128),
    cells: int = 4,
    fields: int = 1,
    brightness: float = 1000.0,
    bleed_through: float = 0.4,
    cross_excitation: float = 0.15,
    g_factor: float = 1.8,
    k_factor: float = 1.2,
    cell_variation: float = 0.0,
    background: float = 100.0,
    gain: float = 2.0,
    noise_variance: float = 9.0,
    pixel_size_nm: float = 200.0,
    expression_range: float | None = None,
    seed: int = 0,
) -> ThreeCube:
    """Raw 16-bit images of cells with relative amounts of `donors` and `acceptors`.

    The scarcer dye is all bound to the other, with this `efficiency`: `acceptors=0` is a donor-only
    control, and the default a 1:1 standard. One unit of donor gives up to `brightness` counts.
    Each cell's DA is off by a factor whose standard deviation is `cell_variation`. The brightest
    cell has `expression_range` times the dye of the dimmest; by default up to 2.5 times.

    >>> len(simulate_cells(shape=(32, 32), fields=2).fields)
    2
    """
    from scipy.ndimage import gaussian_filter

    rng = np.random.default_rng(seed)
    transferred = efficiency * min(donors, acceptors)
    dd, aa = donors - transferred, acceptors / k_factor
    spectrum = np.array(
        [dd, g_factor * transferred + bleed_through * dd + cross_excitation * aa, aa]
    )
    across = int(np.ceil(np.sqrt(cells)))
    y, x = (np.indices(shape) + 0.5) / np.reshape(shape, (2, 1, 1)) * across
    images = []
    for _ in range(fields):
        means = np.zeros((3, *shape))
        for cell in range(cells):
            dy, dx = np.array([y - cell // across, x - cell % across]) - rng.normal(0.5, 0.02)
            angle = np.arctan2(dy, dx)
            edge = 0.32 + sum(0.025 * np.cos(n * angle + rng.uniform(0, 7)) for n in (2, 3, 5))
            level = rng.uniform(0.4, 1.0)
            if expression_range is not None:
                level = expression_range ** (-cell / max(cells - 1, 1))
            body = (np.hypot(dy, dx) < edge) * level
            means += body * (spectrum * [1, rng.normal(1, cell_variation), 1])[:, None, None]
        texture = gaussian_filter(rng.standard_normal(shape), 3.0)
        means *= brightness * np.exp(0.15 * texture / texture.std())
        means = gaussian_filter(means, (0, 1, 1))
        counts = gain * rng.poisson(means / gain) + rng.normal(
            background, noise_variance**0.5, means.shape
        )
        images.append(np.clip(counts.round(), 0, 65535).astype(np.uint16))
    return _cube(images, pixel_size_nm, "simulated cells")


def _cube(fields: Sequence[np.ndarray], pixel_size_nm: float, name: str) -> ThreeCube:
    source = Source(name)
    stacks = (tuple(Stack(image, pixel_size_nm, source=source) for image in f) for f in fields)
    return ThreeCube(tuple(stacks), source=source)
