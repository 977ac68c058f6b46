"""Updates of a few parameters, along one direction at a time.

The walk goes on the same way until a step is refused, and so does not undo its own progress
(Gustafson, "A guided walk Metropolis algorithm"). Where the partition pins a direction down, the
two follow each other slowly. There the density is all but Gaussian, and the walk jumps to beyond
its peak, and so leads the partition rather than trails it (Adler's over-relaxation).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

Density = Callable[[np.ndarray], float]

# Steps that are tuned to this acceptance are so many deviations long.
_ACCEPTANCE, _STRIDE, _STEP_DEVIATIONS = 0.45, 1.6, 1.5
# Some strides are short, for where the density is narrower than where the walk was tuned.
_SHORT_SHARE, _SHORT_STRIDE = 0.2, 0.25
# Directions with shorter steps are pinned down. Some tries are strides even there, since jumps
# would not leave a heavy tail.
_PINNED_STEP, _JUMP_SHARE = 0.06, 0.85
# Any nearer to -1 gains little, and slows the parameters that the partition does not hold back.
_RELAXATION = -0.6
# A parabola whose deviation is more steps than this says nothing of the peak.
_WIDEST_PEAK = 3.0
_SLOW_DIRECTIONS, _MORE_TRIES = 3, 3


@dataclass
class Walk:
    """A vector, and in each row of `steps` about one standard deviation, the way to go next.

    `anchor` is where the vector was when it was last tuned.
    """

    vector: np.ndarray
    steps: np.ndarray
    anchor: np.ndarray = field(default_factory=lambda: np.empty(0))

    def advance(
        self,
        log_density: Density,
        rng: np.random.Generator,
        tuning: bool,
        may_jump: bool = False,
        slow: int | None = None,
    ) -> None:
        """Try each direction once, and again those that most change the number at `slow`.

        Strides avoid zero, which would waste a try.
        """
        order = np.arange(len(self.steps))
        if slow is not None:
            telling = np.argsort(np.abs(self.steps[:, slow]))[-_SLOW_DIRECTIONS:]
            order = np.append(order, np.tile(telling, _MORE_TRIES))
        count = len(order)
        if tuning or not len(self.anchor):
            self.anchor = self.vector
        strides = _STRIDE * np.abs(1 + 0.3 * rng.standard_normal(count))
        strides *= np.where(rng.random(count) < _SHORT_SHARE, _SHORT_STRIDE, 1.0)
        jumps = np.linalg.norm(self.steps[order], axis=1) < _PINNED_STEP
        jumps &= rng.random(count) < _JUMP_SHARE * may_jump
        needed, noise = -rng.standard_exponential(count), rng.standard_normal(count)
        current = log_density(self.vector)
        for k in rng.permutation(count):
            step, stride, allowance, peak = self.steps[order[k]], strides[k], 0.0, None
            if jumps[k]:
                place = (self.vector - self.anchor) @ step / (step @ step)
                peak = _peak(log_density, self.vector - place * step, step)
            if peak:
                old = (place - peak[0]) / peak[1]
                new = _RELAXATION * old + math.sqrt(1 - _RELAXATION**2) * noise[k]
                stride, allowance = (new - old) * peak[1], (new**2 - old**2) / 2
            proposal = self.vector + stride * step
            value = log_density(proposal)
            accepted = value - current + allowance > needed[k]
            if accepted:
                self.vector, current = proposal, value
            elif not peak:
                step *= -1
            if tuning and peak:
                step *= (_STEP_DEVIATIONS * peak[1]) ** 0.3
            elif tuning:
                step *= math.exp(0.15 * (accepted - _ACCEPTANCE))


def _peak(log_density: Density, middle: np.ndarray, step: np.ndarray) -> tuple[float, float] | None:
    """The place and the deviation, in steps from the middle, of a Gaussian through three points.

    They do not depend on where along this line the walk is, so a jump that leaves that Gaussian
    as it is can be accepted by the ratio of the density to it.
    """
    before, here, after = (log_density(middle + way * step) for way in (-1, 0, 1))
    curvature = 2 * here - before - after
    if not _WIDEST_PEAK**-2 < curvature < math.inf:
        return None
    return (after - before) / (2 * curvature), curvature**-0.5


def axes_at(log_density: Density, mode: np.ndarray, least: np.ndarray) -> np.ndarray:
    """The principal axes of a density about its mode, none longer than `least` allows."""
    size, h = len(mode), 0.02
    moves, centre = h * np.eye(size), log_density(mode)
    up = [log_density(mode + move) for move in moves]
    down = [log_density(mode - move) for move in moves]
    curvature = np.empty((size, size))
    for i in range(size):
        curvature[i, i] = 2 * centre - up[i] - down[i]
        for j in range(i):
            both = log_density(mode + moves[i] + moves[j]) + log_density(mode - moves[i] - moves[j])
            alone = up[i] + down[i] + up[j] + down[j]
            curvature[i, j] = curvature[j, i] = (alone - both - 2 * centre) / 2
    values, vectors = np.linalg.eigh(curvature / h**2)
    floor = np.einsum("ik,ij,jk->k", vectors, least, vectors)
    return np.asarray((vectors / np.sqrt(np.maximum(values, floor))).T)
