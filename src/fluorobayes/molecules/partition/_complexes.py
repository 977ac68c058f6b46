"""How large complexes are, and how far apart their molecules lie.

Whether a cloud of rows hides one more molecule depends on how common neighbours at that distance
are, and those that can be told apart show it. A complex is an open chain of up to `LARGEST`
molecules. A bond's length is a mixture over rings, and the shares of sizes and of rings are learnt.

Timing alone cannot be trusted to tell one molecule from two: a measured dye that strays from the
blinking model is often fitted better by two. So the first ring has no radius, and takes up such
misfits, and those that it binds are reported as one molecule. The other rings begin at
`_LEAST_DEVIATIONS`, and earn their weight by where the rows lie.

The two bonds of one molecule are taken to be blurred independently by the doubt about its position.
"""

import functools
from dataclasses import dataclass

import numpy as np

from fluorobayes.molecules.partition import columns as col
from fluorobayes.molecules.partition._kernels import BOND_DEVIATIONS, Bonding

LARGEST, RING_COUNT = 6, 14
# In typical precisions of a row: the radii of the rings, and the play about one, across and in z.
_LEAST_DEVIATIONS, _MOST_DEVIATIONS, _PLAY, _PLAY_Z = 0.8, 4.0, 0.15, 1.5
# Where positions cannot tell the first ring from the next, the first has the benefit of the doubt.
_RING_PRIOR = np.append(3.0, np.full(RING_COUNT - 1, 0.25))
_SIZE_PRIOR = 1 / np.arange(1, LARGEST + 1)
FIRST_SIZES = _SIZE_PRIOR**2 / np.sum(_SIZE_PRIOR**2)
FIRST_SPACING = _RING_PRIOR / _RING_PRIOR.sum()
_TABLE_SHAPE = 64, 160
_ROUNDS, _RELAXATION = 3, -0.9
_SUMMING = np.triu(np.ones((RING_COUNT, RING_COUNT)))


@dataclass(frozen=True)
class Rings:
    """The rings for rows of precision `unit_nm`. Only the first is smaller than `least_nm`."""

    unit_nm: float
    least_nm: float = 0.0

    @functools.cached_property
    def radii_nm(self) -> np.ndarray:
        """The radius of each ring."""
        least = max(_LEAST_DEVIATIONS * self.unit_nm, self.least_nm)
        most = max(_MOST_DEVIATIONS * self.unit_nm, 2 * least)
        return np.append(0.0, np.linspace(least, most, RING_COUNT - 1))

    @property
    def play(self) -> tuple[float, float]:
        """The variance about a ring, along x or y and along z."""
        return (_PLAY * self.unit_nm) ** 2, (_PLAY_Z * self.unit_nm) ** 2

    def densities(self, distance: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """The density of a gap in the plane under each ring, blurred by a variance (Rice's)."""
        from scipy.special import i0e

        distance, variance, radii = distance[..., None], variance[..., None], self.radii_nm
        blurred = np.exp(-0.5 * (distance - radii) ** 2 / variance) / (2 * np.pi * variance)
        return np.asarray(blurred * i0e(distance * radii / variance))

    @functools.cached_property
    def _tables(self) -> np.ndarray:
        down = np.linspace(0, 1, _TABLE_SHAPE[0]).clip(1e-3, 1 - 1e-3)[:, None]
        spread = self.unit_nm * down / (1 - down)
        reach = self.radii_nm[-1] + BOND_DEVIATIONS * spread
        distance = reach * np.linspace(0, 1, _TABLE_SHAPE[1])
        tables = self.densities(distance, spread**2) * reach[..., None] ** 2
        return np.asarray(np.where(tables > 1e-100, tables, 0.0).reshape(-1, RING_COUNT))

    def bonding(self, sizes: np.ndarray, weights: np.ndarray) -> Bonding:
        """What the kernels need, given the shares of complexes of each size and of each ring."""
        odds = np.zeros(2 * LARGEST + 1)
        # A chain can be read from either end.
        odds[1], odds[2 : LARGEST + 1] = 1.0, 2 * sizes[1:] / sizes[0]
        table = (self._tables @ weights).reshape(_TABLE_SHAPE)
        return Bonding(table, odds, self.unit_nm, self.radii_nm[-1], *self.play)

    def place(
        self, objects: np.ndarray, bonds: np.ndarray, weights: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw the positions of a census's objects, and the ring of each bond.

        Returns each bond's density under each ring, and its ring. The means and variances of bound
        molecules become those given the ring and a draw of the direction.
        """
        spread = np.sqrt(objects[:, col.AXIS_VARIANCES])
        objects[:, col.DRAWN] = objects[:, col.MEAN] + spread * rng.standard_normal(spread.shape)
        densities, rings = np.empty((len(bonds), RING_COUNT)), np.empty(len(bonds), dtype=int)
        left = np.arange(len(bonds))
        while len(left):
            # Bonds that share no molecule are taken together.
            latest = np.zeros(len(objects), dtype=int)
            np.maximum.at(latest, bonds[left], left[:, None])
            is_due = (latest[bonds[left]] == left[:, None]).all(axis=1)
            due, left = left[is_due], left[~is_due]
            densities[due], rings[due] = self._pull(objects, bonds[due], weights, rng)
        return densities, rings

    def _pull(
        self, objects: np.ndarray, bonds: np.ndarray, weights: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        ends, play = objects[bonds], np.array(self.play)[[0, 0, 1]]
        gaps = ends[:, 1, col.POSITIONS] - ends[:, 0, col.POSITIONS]
        variances = ends[:, :, col.AXIS_VARIANCES]
        blur, distance = (
            variances.sum(axis=1) + play,
            np.hypot(gaps[:, col.MEAN_X], gaps[:, col.MEAN_Y]),
        )
        densities = self.densities(distance, blur[:, 0]) + 1e-300
        rings = _draw_rings(densities, weights, rng)
        radius = self.radii_nm[rings]
        angle = rng.vonmises(
            np.arctan2(gaps[:, col.MEAN_Y], gaps[:, col.MEAN_X]), distance * radius / blur[:, 0]
        )
        wanted = np.column_stack([radius * np.cos(angle), radius * np.sin(angle), 0 * radius])
        # As in a Kalman update, draws move by their miss of a noisy copy of the wanted gap.
        noisy = wanted + np.sqrt(play) * rng.standard_normal(wanted.shape)
        misses, gains = np.hstack([noisy, wanted]) - gaps, variances / blur[:, None]
        ends[:, :, col.POSITIONS] += np.tile(gains, 2) * misses[:, None] * [[-1], [1]]
        ends[:, :, [col.VARIANCE, col.VARIANCE_Z]] *= 1 - gains[:, :, 1:]
        objects[bonds] = ends
        return densities, rings


def complexes_of(bonds: np.ndarray, count: int) -> np.ndarray:
    """For each of so many objects, the first one of its complex."""
    first = np.arange(count)
    while np.ptp(first[bonds], axis=1).any():
        np.minimum.at(first, bonds, first[bonds[:, ::-1]])
    return first


def draw_sizes(
    sizes: np.ndarray, shares: np.ndarray, chance_pairs: float, rng: np.random.Generator
) -> np.ndarray:
    """Draw anew the shares of complexes by size, given the size of each.

    In a crowd, long bonds explain nothing that chance does not, and the shares would wander. So the
    prior leans to lone molecules by the root of the `chance_pairs`, which real complexes outweigh.
    The shares and the hidden molecules follow each other slowly, so the draw is over-relaxed: each
    of the Dirichlet's gamma variables goes to about the opposite quantile.
    """
    from scipy.special import gammainc, gammaincinv, ndtr, ndtri

    shapes = _SIZE_PRIOR + np.bincount(sizes - 1, minlength=LARGEST)
    shapes[0] += max(0.0, np.sqrt(chance_pairs) - 1)
    scores = ndtri(gammainc(shapes, shares * rng.gamma(shapes.sum()))).clip(-5, 5)
    scores = rng.normal(_RELAXATION * scores, np.sqrt(1 - _RELAXATION**2))
    drawn = np.maximum(gammaincinv(shapes, ndtr(scores)), 1e-30)
    return np.asarray(drawn / drawn.sum())


def draw_weights(
    densities: np.ndarray, weights: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draw anew the weights of the rings, given each bond's density under each."""
    for _ in range(_ROUNDS):
        counts = np.bincount(_draw_rings(densities, weights, rng), minlength=RING_COUNT)
        weights = rng.dirichlet(_RING_PRIOR + counts)
    return weights


def _draw_rings(densities: np.ndarray, weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    odds = densities @ (weights[:, None] * _SUMMING)
    return np.asarray(np.sum(odds < rng.random((len(odds), 1)) * odds[:, -1:], axis=1))
