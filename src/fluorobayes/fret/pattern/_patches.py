"""Sample a region that is too large in patches, laid side by side for the chains."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fluorobayes.fret._model import CUTOFF_RADII
from fluorobayes.fret.pattern._sampler import Problem

_PATCHES = 9
"""So many are wanted before they grow, to take in the region's dim and bright parts."""
_LEAST_PATCHES = 4
_SIDES_PX = (2, 8)


@dataclass(frozen=True)
class Layout:
    """Which of a `region`'s pixels the chains see, in `count` patches, and where those lie.

    `mask` marks them as the chains have them, and `rows` are their places among the region's
    pixels. `offsets` lead from each pixel of the mask to the region's, as (y, x).
    """

    region: np.ndarray
    count: int
    mask: np.ndarray
    rows: np.ndarray
    offsets: np.ndarray

    def narrowed(self, problem: Problem) -> Problem:
        """The region's problem, for the patches alone."""
        values, censored, shapes = (
            a[self.rows] for a in (problem.values, problem.censored, problem.shapes)
        )
        return replace(
            problem,
            mask=self.mask,
            values=values,
            censored=censored,
            shapes=shapes / shapes.mean(axis=0),
        )

    def image(self, values: np.ndarray) -> np.ndarray:
        """A value for each of the chains' pixels, as a picture of the region."""
        image = np.full(self.region.shape, np.nan)
        image.ravel()[np.flatnonzero(self.region)[self.rows]] = values
        return image

    def place(self, points: np.ndarray, pixel_size_nm: float) -> np.ndarray:
        """Rows of (x, y) in nm, from the corner of the mask to that of the region."""
        last = np.array(self.mask.shape[::-1]) - 1
        x, y = np.clip(points // pixel_size_nm, 0, last).astype(int).T
        return np.asarray(points + self.offsets[y, x, ::-1] * pixel_size_nm)


def lay_out(problem: Problem, most_molecules: int, rng: np.random.Generator) -> Layout:
    """The whole region if it can finish, or else patches from its dim to its bright parts."""
    region, pixels = problem.mask, len(problem.values)
    donors, _, acceptors = problem.molecules(problem.parameters)
    # A move is dearer among neighbours, and even an empty pixel has its turn.
    work = max((donors + acceptors).sum() * problem.crowding(), pixels, region.size / 4)
    wanted = pixels * most_molecules / work / 2
    side = int(np.clip(math.sqrt(wanted / _PATCHES), *_SIDES_PX))
    count = max(_LEAST_PATCHES, round(wanted / side**2))
    if work <= most_molecules or count * side**2 >= max(pixels, region.size / 4):
        return Layout(region, 1, region, np.arange(pixels), np.zeros((*region.shape, 2), np.int8))

    y, x = np.nonzero(region)
    _, square = np.unique(y // side * region.shape[1] + x // side, return_inverse=True)
    sizes = np.bincount(square)
    light = np.bincount(square, donors + acceptors) / sizes
    candidates = np.flatnonzero(sizes >= min(side**2, np.median(sizes)))
    candidates = candidates[np.argsort(light[candidates], kind="stable")]
    count = min(count, len(candidates))
    chosen = candidates[((np.arange(count) + rng.random()) * len(candidates) / count).astype(int)]

    # No energy crosses the margins, and a molecule that strays into one stays with its patch.
    margin = math.ceil(CUTOFF_RADII * problem.radius_nm / problem.pixel_size_nm)
    pitch, across = side + 2 * margin, math.ceil(math.sqrt(count))
    rows = np.full((math.ceil(count / across) * pitch, across * pitch), -1)
    offsets = np.zeros((*rows.shape, 2), int)
    for number, patch in enumerate(chosen):
        own = np.flatnonzero(square == patch)
        top, left = pitch * (number // across), pitch * (number % across)
        offset = np.array([y[own[0]], x[own[0]]]) // side * side - [top + margin, left + margin]
        rows[y[own] - offset[0], x[own] - offset[1]] = own
        offsets[top : top + pitch, left : left + pitch] = offset
    return Layout(region, count, rows >= 0, rows[rows >= 0], offsets)
