"""How likely one more complex, which may be a lone molecule, is before its rows are looked at.

Complexes may seek or shun each other, so there are two intensities: for a group that holds none
yet, and for one that does. Each is drawn from the complexes found in such company and the room that
there was for them. For scattered ones both come out the same.

A wide group may hold crowds and empty space alike. There the intensity varies from plot to plot,
as a moving average of independent gamma variables (after Wolpert and Ickstadt).
"""

import math
from typing import NamedTuple, Self

import numpy as np

from fluorobayes.molecules.partition import Field, kernel

NEAR_DEVIATIONS = 4.0
"""The clouds of molecules overlap within so many precisions."""
_PARENT_TURNS = 12


class Crowd(NamedTuple):
    """So many `molecules`, and the `pairs` that chance would put within an area of 1 nm²."""

    molecules: int
    pairs: float

    @classmethod
    def of(cls, field: Field, first_rows: np.ndarray) -> Self:
        """As if the molecules of each wide group were strewn over it."""
        counts = np.bincount(field.group[first_rows], minlength=len(field.is_wide)) * field.is_wide
        densities = (counts - 1) * (4 * field.sd_z_nm or 1.0) / field.group_reach
        return cls(len(first_rows), float(counts @ densities / 2))

    def pairs_within(self, distance_nm: float) -> float:
        """The pairs that chance puts so near."""
        return self.pairs * math.pi * distance_nm**2

    @property
    def spacing_nm(self) -> float:
        """Within this, a molecule has a chance neighbour half of the time.

        Longer bonds would only mimic the density, and trade places with it very slowly.
        """
        return (
            math.sqrt(math.log(2) * self.molecules / (2 * math.pi * self.pairs))
            if self.pairs
            else math.inf
        )


NO_CROWD = Crowd(0, 0.0)


def draw_intensities(
    field: Field,
    groups: np.ndarray,
    positions: np.ndarray,
    is_paint: bool,
    rng: np.random.Generator,
) -> np.ndarray:
    """The two intensities of each group, given the group and position of each complex."""
    from scipy.spatial import KDTree

    counts = np.bincount(groups, minlength=len(field.is_wide))
    empty = max(field.volume - field.group_reach[counts > 0].sum(), 0.1 * field.volume)
    alone = rng.gamma(1 + np.count_nonzero(counts)) / empty

    radius = NEAR_DEVIATIONS * field.sd_nm
    room, points = math.pi * radius**2, positions[:, :2]
    if field.is_deep:
        room *= 4 / 3 * NEAR_DEVIATIONS * field.sd_z_nm
        points = positions * [1.0, 1.0, field.sd_nm / field.sd_z_nm]
    groups, points = groups[~field.is_wide[groups]], points[~field.is_wide[groups]]
    tree = KDTree(points, balanced_tree=False, compact_nodes=False)
    # Each close pair of complexes stands for two that found a host.
    close = len(tree.query_pairs(radius, output_type="ndarray"))
    near = rng.gamma(0.5 + close) / ((2 + len(points) / 2) * room)
    hosts = np.flatnonzero((counts > 0) & ~field.is_wide)
    guests, around = len(points) - len(hosts), field.group_reach[hosts].sum()
    near = max(near, rng.gamma(1 + guests) / (around + 1 / alone))

    intensities = np.tile([alone, near], (len(counts), 1))
    if is_paint:
        # Timing does not tell a crowd of sites in one spot from one busy site, so this intensity
        # would only feed on the splits that it causes.
        intensities[:, 1] = np.minimum(near, rng.gamma(1.0 + counts) / field.group_volume)
    intensities[field.is_wide] = 1.0
    return intensities


def draw_corners(
    field: Field, plots: np.ndarray, corners: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draw anew the intensity at each corner, given the plots in which complexes are first seen."""
    if not len(corners):
        return corners
    around = field.plots.corners[plots[plots > 0] - 1]
    total = min(field.group_reach[field.is_wide].sum(), field.volume) / field.plots.volume
    mean = rng.gamma(len(around) + 1.0) / total
    # The shape is matched to the pairs of complexes in the four plots about a corner.
    near = np.bincount(around.ravel())
    excess = np.sum(near * (near - 1.0)) / total - 16 * (len(around) / total) ** 2
    shape = np.clip(2.25 * mean**2 / max(excess, 1e-12), 0.01, 100.0)
    drawn = rng.standard_gamma(shape + _offspring(around, corners, shape, rng)) / (shape / mean + 1)
    return np.asarray(np.maximum(drawn, 1e-4 * mean) / field.plots.volume)


@kernel
def _offspring(
    around: np.ndarray, corners: np.ndarray, shape: float, rng: np.random.Generator
) -> np.ndarray:
    """How many complexes each corner gives rise to, of those that have it `around` them.

    Each is first put down to a corner by their intensities. Those would hold it there, so it is
    then put down anew with them integrated out: by the `shape` plus the corner's other complexes.
    """
    counts, parent = np.zeros(len(corners)), np.empty(len(around), np.int64)
    weights = np.empty(4)
    for turn in range(_PARENT_TURNS):
        for k in range(len(around)):
            if turn:
                counts[parent[k]] -= 1.0
            total = 0.0
            for side in range(4):
                total += shape + counts[around[k, side]] if turn else corners[around[k, side]]
                weights[side] = total
            total *= rng.random()
            side = (weights[0] < total) + (weights[1] < total) + (weights[2] < total)
            parent[k] = around[k, side]
            counts[parent[k]] += 1.0
    return counts


def local_intensities(field: Field, corners: np.ndarray) -> np.ndarray:
    """The intensity in each plot, which is the mean of its corners'; and 1 outside the plots."""
    return np.append(1.0, corners[field.plots.corners] @ np.full(4, 0.25))
