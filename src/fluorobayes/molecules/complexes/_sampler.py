"""One step of the complexes, given one draw of the molecules.

The partition has bonds of its own, but they serve only to tell how often a cloud hides a partner,
and reach a few precisions. These reach as far as subunits lie apart, however precise the table.
They do not act back on the partition.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fluorobayes.inference import Mixture, Population
from fluorobayes.molecules.complexes._kernels import LARGEST, MOST_PLAY, SPACING, Neighbours, bind
from fluorobayes.molecules.partition import LONE, complexes_of

# So many neighbours give the density about a molecule to a quarter, and still follow a cell's edge.
_NEIGHBOURS = 16
_PLAY_REACH = 1 + MOST_PLAY
_LEAST_EFFICIENCY = 0.02
# The shares take a step for each size seen but one, since more sizes mix more slowly.
_MOST_SHARE_STEPS = 4


@dataclass
class Binding:
    """A bond's `shape` (its length and play), the `rates` by seen size, and the true sizes."""

    shape: np.ndarray
    rates: np.ndarray
    mixture: Mixture


def chance_densities(places: np.ndarray, reach_nm: float, area_nm2: float) -> np.ndarray:
    """The density of molecules about each, beyond the reach of a bond."""
    from scipy.spatial import KDTree

    if len(places) <= _NEIGHBOURS:
        return np.full(len(places), max(len(places) - 1, 1) / max(area_nm2, 100 * reach_nm**2))
    distances = KDTree(places).query(places, range(2, _NEIGHBOURS + 2))[0]
    beyond, squares = np.sum(distances > reach_nm, axis=1), distances[:, -1] ** 2
    is_packed = beyond < _NEIGHBOURS // 4
    room = np.pi * np.where(is_packed, squares, squares - reach_nm**2)
    room *= _share_in_field(places, distances[:, -1] + 1e-9, reach_nm)
    return np.asarray(np.where(is_packed, _NEIGHBOURS, beyond) / room)


def _share_in_field(places: np.ndarray, radii: np.ndarray, margin_nm: float) -> np.ndarray:
    """About what share of the disc round each place lies in the rectangle that holds them all."""
    gaps = np.stack([places - places.min(axis=0), places.max(axis=0) - places]) + margin_nm / 2
    heights = np.minimum(gaps / radii[:, None], 1.0)
    cut_off = (np.arccos(heights) - heights * np.sqrt(1 - heights**2)) / np.pi
    return np.asarray(np.maximum(np.prod(1 - cut_off.sum(axis=0), axis=1), 0.25))


@dataclass(frozen=True)
class Complexes:
    """Bonds are between `limits_nm` long, in a field of this area and precision."""

    limits_nm: tuple[float, float]
    sd_nm: float
    area_nm2: float
    population: Population

    @classmethod
    def up_to(
        cls, longest_nm: float, sd_nm: float, area_nm2: float, efficiency: float | None
    ) -> Self:
        """With bonds down to half a precision, below which two molecules count as one."""
        limits = min(sd_nm, longest_nm) / 2, float(longest_nm)
        return cls(limits, sd_nm, area_nm2, Population(LARGEST, efficiency))

    @property
    def reach_nm(self) -> float:
        """How far apart the two ends of a bond may be found."""
        return _PLAY_REACH * self.limits_nm[1] + self.sd_nm

    def init(self, rng: np.random.Generator) -> Binding:
        """A state that expects complexes of all sizes, with loose bonds of any length."""
        shape = np.array([rng.uniform(*self.limits_nm), 0.99 * MOST_PLAY])
        return Binding(shape, 0.5 ** np.arange(LARGEST + 1), self.population.init(rng))

    def density_at(self, places: np.ndarray, molecules: np.ndarray) -> np.ndarray:
        """The density of chance neighbours at some places, from one draw of the molecules."""
        from scipy.spatial import KDTree

        molecules = (molecules if len(molecules) else places[:1])[:, :2]
        densities = chance_densities(molecules, self.reach_nm, self.area_nm2)
        return np.asarray(densities[KDTree(molecules).query(places)[1]])

    def neighbours(self, molecules: np.ndarray, density: np.ndarray) -> Neighbours:
        """The pairs of molecules that may be bound, given the `density` of others about each.

        A molecule is a row of x, y, z, and their lateral and axial variance.
        """
        from scipy.spatial import KDTree

        tree = KDTree(molecules[:, :2], balanced_tree=False, compact_nodes=False)
        ends = tree.query_pairs(self.reach_nm, output_type="ndarray")
        one, two = molecules[ends[:, 0]], molecules[ends[:, 1]]
        gaps, variances = one[:, :3] - two[:, :3], one[:, 3:5] + two[:, 3:5]
        is_level = np.abs(gaps[:, 2]) < self.limits_nm[1] + 2 * np.sqrt(variances[:, 1])
        ends = ends[is_level]
        order = np.argsort(ends.ravel(), kind="stable")
        return Neighbours(
            ends,
            np.hypot(gaps[:, 0], gaps[:, 1])[is_level],
            variances[is_level, 0],
            np.sqrt(density[ends[:, 0]] * density[ends[:, 1]]),
            np.searchsorted(ends.ravel()[order], np.arange(len(molecules) + 1)),
            order // 2,
        )

    def step(
        self,
        state: Binding,
        molecules: np.ndarray,
        density: np.ndarray,
        seen: float,
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, dict[str, float]]:
        """The first molecule of the complex of each one, and the numbers of one draw.

        `seen` is the chance that a label is ever seen.
        """
        count = len(molecules)
        firsts = np.arange(count)
        if count > 1:
            near, bound = self.neighbours(molecules, density), np.full((count, 2), LONE)
            bind(near, state.shape, state.rates, self.limits_nm, bound, rng)
            firsts = complexes_of(near.ends[np.unique(bound[bound != LONE])], count)
        histogram = self.histogram(firsts)
        state.mixture.efficiency = self.efficiency(seen)
        for _ in range(np.clip(np.count_nonzero(histogram) - 1, 1, _MOST_SHARE_STEPS)):
            draw = self.population.step(state.mixture, rng, histogram)
        bound_share = 1 - histogram[0] / count if count else 0.0
        return firsts, draw | {"spacing": state.shape[SPACING], "bound_fraction": bound_share}

    def efficiency(self, seen: float) -> float:
        """The chance that a subunit is labelled and that its label is seen."""
        return min(max((self.population.efficiency or 1.0) * seen, _LEAST_EFFICIENCY), 1.0)

    def histogram(self, complexes: np.ndarray) -> np.ndarray:
        """The numbers of complexes with 1, 2, … molecules, given each molecule's complex."""
        sizes = np.minimum(np.bincount(complexes), LARGEST)
        return np.bincount(sizes, minlength=LARGEST + 1)[1:]
