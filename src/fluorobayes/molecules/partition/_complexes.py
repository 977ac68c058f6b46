"""How large complexes are, and how far apart their molecules lie.

Whether a cloud of rows hides one more molecule depends on how common neighbours at that distance
are, and those that can be told apart show it. A complex is an open chain of up to `LARGEST`
molecules. A bond's length is a mixture over rings, and the shares of sizes and of rings are learnt.

Timing alone cannot be trusted to tell one molecule from two: a measured dye that strays from the
blinking model is often fitted better by two. So the first ring has no radius, and takes up such
misfits, and those that it binds are reported as one molecule. The other rings begin at
`_LEAST_DEVIATIONS`, and earn their weight by where the rows lie. The outer ones grow ever wider:
partners just beyond a sharp last ring would be bridged by a molecule that is not there.

The two bonds of one molecule are taken to be blurred independently by the doubt about its position.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from fluorobayes.molecules.partition import columns as col
from fluorobayes.molecules.partition._kernels import BOND_DEVIATIONS, Bonding, inner, kernel
from fluorobayes.molecules.partition._rice import draw_turn, rice

LARGEST, RING_COUNT = 6, 17
# In typical precisions of a row: the radii of the rings, and the play about one, across and in z.
_LEAST_DEVIATIONS, _MOST_DEVIATIONS, _PLAY, _PLAY_Z = 0.8, 8.0, 0.15, 1.5
# The play of a ring over its radius, at the centre and at the outermost.
_INNER_PLAY, _OUTER_PLAY = 0.08, 0.19
# Where positions cannot tell the first ring from the next, the first has the benefit of the doubt.
_RING_PRIOR = np.append(3.0, np.full(RING_COUNT - 1, 0.25))
_SIZE_PRIOR = 1 / np.arange(1, LARGEST + 1)
FIRST_SIZES = _SIZE_PRIOR**2 / np.sum(_SIZE_PRIOR**2)
FIRST_SPACING = _RING_PRIOR / _RING_PRIOR.sum()
ABSENT = 1e-30
"""The share of a size that does not occur. It is not zero, so that it can be divided by."""
_TABLE_SHAPE = 64, 240
_RELAXATION = -0.9
# Blurred bonds and the weights of their rings follow each other slowly, so they take many turns:
# as many as make so many draws of a ring, within these limits.
_RING_DRAWS, _LEAST_TURNS, _MOST_TURNS = 10_000, 3, 40


@dataclass(frozen=True)
class Rings:
    """The rings for rows of precision `unit_nm`.

    Only the first is smaller than `least_nm`, and they need not reach beyond `most_nm`.
    """

    unit_nm: float
    least_nm: float = 0.0
    most_nm: float = math.inf

    @functools.cached_property
    def radii_nm(self) -> np.ndarray:
        """The radius of each ring."""
        least = max(_LEAST_DEVIATIONS * self.unit_nm, self.least_nm)
        most = max(min(_MOST_DEVIATIONS * self.unit_nm, self.most_nm), 2 * least)
        even = np.linspace(0, 1, RING_COUNT - 1)
        return np.append(0.0, least + (most - least) * (0.45 * even + 0.55 * even**3))

    @functools.cached_property
    def plays(self) -> np.ndarray:
        """The variance about each ring, along x or y."""
        radii = self.radii_nm
        shares = _INNER_PLAY + (_OUTER_PLAY - _INNER_PLAY) * (radii / radii[-1]) ** 2
        return np.asarray(np.maximum((shares * radii) ** 2, self.play[0]))

    @property
    def longest_nm(self) -> float:
        """No bond between well placed molecules is much longer."""
        return float(self.radii_nm[-1] + 3 * math.sqrt(self.plays[-1] - self.play[0]))

    @property
    def play(self) -> tuple[float, float]:
        """The least variance about a ring, along x or y and along z."""
        return (_PLAY * self.unit_nm) ** 2, (_PLAY_Z * self.unit_nm) ** 2

    def densities(self, distance: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """The density of a gap in the plane under each ring, blurred by a variance (Rice's).

        That variance includes the least play.
        """
        from scipy.special import i0e

        distance, variance, radii = distance[..., None], variance[..., None], self.radii_nm
        variance = variance + self.plays - self.play[0]
        blurred = np.exp(-0.5 * (distance - radii) ** 2 / variance) / (2 * np.pi * variance)
        return np.asarray(blurred * i0e(distance * radii / variance))

    @functools.cached_property
    def _tables(self) -> np.ndarray:
        down = np.linspace(0, 1, _TABLE_SHAPE[0]).clip(1e-3, 1 - 1e-3)[:, None]
        spread = self.unit_nm * down / (1 - down)
        reach = self.longest_nm + BOND_DEVIATIONS * spread
        distance = reach * np.linspace(0, 1, _TABLE_SHAPE[1])
        tables = self.densities(distance, spread**2) * reach[..., None] ** 2
        return np.asarray(np.where(tables > 1e-100, tables, 0.0).reshape(-1, RING_COUNT))

    def bonding(self, sizes: np.ndarray, weights: np.ndarray) -> Bonding:
        """What the kernels need, given the shares of complexes of each size and of each ring."""
        odds = np.zeros(2 * LARGEST + 1)
        # A chain can be read from either end.
        odds[1], odds[2 : LARGEST + 1] = 1.0, 2 * sizes[1:] / sizes[0]
        table = (self._tables @ weights).reshape(_TABLE_SHAPE)
        return Bonding(table, odds, self.unit_nm, self.longest_nm, *self.play)

    def place(
        self, objects: np.ndarray, bonds: np.ndarray, weights: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw the positions of a census's objects, and the ring of each bond.

        Returns each bond's density under each ring, and its ring. The means and variances of bound
        molecules become those given the ring and a draw of the direction.
        """
        densities, rings = np.empty((len(bonds), RING_COUNT)), np.empty(len(bonds), dtype=np.int64)
        _place(
            objects, bonds, self.radii_nm, self.plays, self.play[1], weights, densities, rings, rng
        )
        return densities, rings


@inner
def _draw_ring(densities: np.ndarray, weights: np.ndarray, rng: np.random.Generator) -> int:
    left = 0.0
    for ring in range(RING_COUNT):
        left += densities[ring] * weights[ring]
    left *= rng.random()
    for ring in range(RING_COUNT - 1):
        left -= densities[ring] * weights[ring]
        if left < 0.0:
            return ring
    return RING_COUNT - 1


@kernel
def _place(
    objects: np.ndarray,
    bonds: np.ndarray,
    radii: np.ndarray,
    plays: np.ndarray,
    play_z: float,
    weights: np.ndarray,
    densities: np.ndarray,
    rings: np.ndarray,
    rng: np.random.Generator,
) -> None:
    for it in objects:
        for axis in range(3):
            spread = math.sqrt(it[col.VARIANCE + axis // 2])
            it[col.DRAWN_X + axis] = it[col.MEAN_X + axis] + spread * rng.standard_normal()
    for k in range(len(bonds)):
        one, two = objects[bonds[k, 0]], objects[bonds[k, 1]]
        dx, dy = two[col.MEAN_X] - one[col.MEAN_X], two[col.MEAN_Y] - one[col.MEAN_Y]
        distance, doubt = math.hypot(dx, dy), one[col.VARIANCE] + two[col.VARIANCE]
        for ring in range(RING_COUNT):
            densities[k, ring] = rice(distance, radii[ring], doubt + plays[ring]) + 1e-300
        rings[k] = _draw_ring(densities[k], weights, rng)
        radius, play = radii[rings[k]], (plays[rings[k]], play_z)
        angle = math.atan2(dy, dx) + draw_turn(distance * radius / (doubt + play[0]), rng)
        for axis, wanted in enumerate((radius * math.cos(angle), radius * math.sin(angle), 0.0)):
            at, slack = col.VARIANCE + axis // 2, play[axis // 2]
            blur = one[at] + two[at] + slack
            # As in a Kalman update, draws move by their miss of a noisy copy of the wanted gap.
            noisy = wanted + math.sqrt(slack) * rng.standard_normal()
            for column, target in ((col.DRAWN_X + axis, noisy), (col.MEAN_X + axis, wanted)):
                miss = (target - two[column] + one[column]) / blur
                one[column] -= one[at] * miss
                two[column] += two[at] * miss
            if axis > 0:
                one[at] *= 1.0 - one[at] / blur
                two[at] *= 1.0 - two[at] / blur


@kernel
def complexes_of(bonds: np.ndarray, count: int) -> np.ndarray:
    """For each of so many objects, the first one of its complex."""
    first, is_settled = np.arange(count), False
    while not is_settled:
        is_settled = True
        for k in range(len(bonds)):
            one, two = bonds[k, 0], bonds[k, 1]
            if first[one] != first[two]:
                first[one] = first[two] = min(first[one], first[two])
                is_settled = False
    return first


def draw_sizes(
    sizes: np.ndarray,
    shares: np.ndarray,
    chance_pairs: float,
    largest: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draw anew the shares of complexes by size, given the size of each, up to the `largest`.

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
    drawn = np.maximum(gammaincinv(shapes, ndtr(scores)), ABSENT)
    drawn[largest:] = ABSENT
    return np.asarray(drawn / drawn.sum())


@kernel
def draw_weights(
    densities: np.ndarray, weights: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draw anew the weights of the rings, given each bond's density under each."""
    weights = weights.copy()
    for _ in range(min(_LEAST_TURNS + _RING_DRAWS // (len(densities) + 1), _MOST_TURNS)):
        shapes = _RING_PRIOR.copy()
        for k in range(len(densities)):
            shapes[_draw_ring(densities[k], weights, rng)] += 1.0
        for ring in range(RING_COUNT):
            weights[ring] = rng.standard_gamma(shapes[ring])
    return weights / weights.sum()
