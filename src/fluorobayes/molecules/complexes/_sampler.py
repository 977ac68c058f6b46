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


@dataclass
class Binding:
    """A bond's `shape` (its length and play), the `rates` by seen size, and the true sizes."""

    shape: np.ndarray
    rates: np.ndarray
    mixture: Mixture


def chance_densities(
    places: np.ndarray, reach_nm: float, area_nm2: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The density of molecules about each, beyond the reach of a bond; and its nearest others.

    Those come as their distances and their numbers, a row a molecule.
    """
    from scipy.spatial import KDTree

    count = min(_NEIGHBOURS, len(places) - 1)
    tree = KDTree(places, balanced_tree=False, compact_nodes=False)
    distances, others = (found[:, 1:] for found in tree.query(places, range(1, count + 2)))
    if count < _NEIGHBOURS:
        density = np.full(len(places), max(count, 1) / max(area_nm2, 100 * reach_nm**2))
        return density, distances, others
    beyond, squares = np.sum(distances > reach_nm, axis=1), distances[:, -1] ** 2
    is_packed = beyond < _NEIGHBOURS // 4
    room = np.pi * np.where(is_packed, squares, squares - reach_nm**2)
    room *= _share_in_field(places, distances[:, -1] + 1e-9, reach_nm)
    return np.where(is_packed, count, beyond) / room, distances, others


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

    def neighbours(self, molecules: np.ndarray, inside: np.ndarray) -> Neighbours:
        """The pairs among the molecules `inside`, by their numbers there.

        A molecule is a row of x, y, z, and their lateral and axial variance.
        """
        density, distances, others = chance_densities(
            molecules[:, :2], self.reach_nm, self.area_nm2
        )
        one, rank = np.nonzero((distances < self.reach_nm) & inside[:, None])
        two, distance = others[one, rank], distances[one, rank]
        height = np.abs(molecules[one, 2] - molecules[two, 2])
        is_level = height < self.limits_nm[1] + 2 * np.sqrt(molecules[one, 4] + molecules[two, 4])
        kept = (one < two) & inside[two] & is_level
        one, two = one[kept], two[kept]
        ends = (np.cumsum(inside) - 1)[np.column_stack([one, two])]
        order = np.argsort(ends.ravel(), kind="stable")
        return Neighbours(
            ends,
            distance[kept],
            molecules[one, 3] + molecules[two, 3],
            np.sqrt(density[one] * density[two]),
            np.searchsorted(ends.ravel()[order], np.arange(inside.sum() + 1)),
            order // 2,
        )

    def step(
        self,
        state: Binding,
        molecules: np.ndarray,
        inside: np.ndarray,
        seen: float,
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, dict[str, float]]:
        """The first molecule of the complex of each one `inside`, and the numbers of one draw.

        `seen` is the chance that a label is ever seen.
        """
        count = int(inside.sum())
        firsts = np.arange(count)
        if count > 1:
            near, bound = self.neighbours(molecules, inside), np.full((count, 2), LONE)
            bind(near, state.shape, state.rates, self.limits_nm, bound, rng)
            firsts = complexes_of(near.ends[np.unique(bound[bound != LONE])], count)
        histogram = self.histogram(firsts)
        state.mixture.efficiency = self.efficiency(seen)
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
