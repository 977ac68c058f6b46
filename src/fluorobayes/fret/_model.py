"""The model of a pattern's images in plain NumPy, after Hooghoudt, Barroso and Waagepetersen.

A donor d passes its energy to an acceptor a with probability P = s / (1 + S_d), where
s = (R₀/r)⁶ and S_d is the sum of s over the acceptors within 4 R₀.
"""

import functools
import math

import numpy as np

CUTOFF_RADII = 4.0
CLOSE_RADII = 1.5
MAX_RATE = 1e6
"""A cap on (R₀/r)⁶, so that a rate can be taken from a sum again without loss."""
PAIR_SPREAD = 0.05
"""The relative standard deviation of the distance within a pair, which is uniform."""
PAIR_PRIOR = (2.5, 2.5)
"""The beta prior of the efficiency within a pair, which is kept to `PAIR_EFFICIENCIES`."""
PAIR_EFFICIENCIES = (0.02, 0.99)


def pixel_sums(
    donors: np.ndarray,
    acceptors: np.ndarray,
    shape: tuple[int, int],
    pixel_size_nm: float,
    radius_nm: float,
) -> np.ndarray:
    """The paper's XNDD, XNDA and XNA, indexed (channel, y, x), of points as rows of (x, y)."""
    from scipy.spatial import KDTree

    near = KDTree(donors).sparse_distance_matrix(
        KDTree(acceptors), CUTOFF_RADII * radius_nm, output_type="ndarray"
    )
    rates = np.minimum((radius_nm / np.maximum(near["v"], 1e-3 * radius_nm)) ** 6, MAX_RATE)
    emitted = 1 / (1 + np.bincount(near["i"], rates, len(donors)))
    received = np.bincount(near["j"], rates * emitted[near["i"]], len(acceptors))
    edges = [np.arange(size + 1) * pixel_size_nm for size in shape]
    parts = ((donors, emitted), (acceptors, received), (acceptors, None))
    return np.array([np.histogram2d(p[:, 1], p[:, 0], edges, weights=w)[0] for p, w in parts])


def log_likelihood(
    values: np.ndarray, censored: np.ndarray, means: np.ndarray, variances: np.ndarray
) -> float:
    """Of normal pixels, without the constant; a censored one is known to lie below its value."""
    from scipy.special import log_ndtr

    z = (values - means) / np.sqrt(variances)
    return float(np.where(censored, log_ndtr(z), -0.5 * (z**2 + np.log(variances))).sum())


def chance_pairs(donors: np.ndarray, acceptors: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """The mean number of donor–acceptor pairs within `reach` (in pixels, at most 1) of each other.

    That is, if each molecule lay anywhere in its pixel, and these were the pixels' counts.
    """
    same = np.vdot(donors, acceptors)
    sides = corners = 0.0
    for one, other in ((donors, acceptors), (acceptors, donors)):
        sides += (one[1:] * other[:-1]).sum() + (one[:, 1:] * other[:, :-1]).sum()
        corners += (one[1:, 1:] * other[:-1, :-1]).sum() + (one[1:, :-1] * other[:-1, 1:]).sum()
    return (
        same * (np.pi * reach**2 - 8 / 3 * reach**3 + reach**4 / 2)
        + sides * (2 / 3 * reach**3 - reach**4 / 4)
        + corners * reach**4 / 8
    )


def chance_moments(acceptors_per_radius2: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and mean square of 1 / (1 + S_d) among so many acceptors per R₀² of a plane."""
    densities, first, second = _chance_table()
    return (
        np.interp(acceptors_per_radius2, densities, first),
        np.interp(acceptors_per_radius2, densities, second),
    )


def chance_efficiency(acceptors_per_nm2: np.ndarray, radius_nm: float) -> np.ndarray:
    """The efficiency of a donor that has no partner, from crowding alone."""
    return 1 - chance_moments(acceptors_per_nm2 * radius_nm**2)[0]


@functools.cache
def _chance_table() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean of exp(−t S_d) is exp(−π Γ(2/3) n t^⅓). Integrate it by e⁻ᵗ and t e⁻ᵗ, in t = u³."""
    densities = np.concatenate([[0], np.geomspace(1e-4, 10, 600)])
    u = np.linspace(0.0, 2.8, 400)
    transform = np.exp(-math.pi * math.gamma(2 / 3) * densities[:, None] * u)
    first, second = (u**power * np.exp(-(u**3)) for power in (2, 5))
    return densities, transform @ first / first.sum(), transform @ second / second.sum()
