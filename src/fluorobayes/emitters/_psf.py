"""The PSF as a radial profile with rings and a halo, and how it is learnt from fitted spots.

Lengths are in pixels from the outer corner of the image, so pixel (i, j) has its centre at
x = j + 0.5, y = i + 0.5. A spot at (x, y) puts the share f(q) of its light in the pixel whose
centre lies at the squared distance q. A table over q needs no square root, and gives the slopes:

    ∂f/∂x = −2 (j + 0.5 − x) f′(q),    ∂f/∂y = −2 (i + 0.5 − y) f′(q).
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.interpolate import BSpline
from scipy.special import ndtr

from fluorobayes.emitters._compile import lean_kernel

# In widths of the core.
_GAUSSIAN_REACH = 4.5
_RINGED_REACH = 8.0  # Airy's third dark ring; what lies farther out is background
_KNOT_SPACING = 0.65
_CELL = 12.0  # the side of the squares in which the background's level is left free

_ENTRIES_PER_VARIANCE = 24  # interpolating the table is then good to 10⁻⁴ of the peak
_USUAL_DEPARTURE = 0.03  # of a real spot from a Gaussian, and of one spot from the next, by peak
_CLEAR_GAIN = 3.0  # the fall in χ², for each coefficient, at which rings are believed


class Psf(NamedTuple):
    """The share of a spot's light in a pixel, against the squared distance q of its centre.

    Row k of `table` holds f and f′ at q = k / `scale`; both are zero from `reach` pixels on.
    `sigma` is the width of the Gaussian that is as wide at half its height, before pixels blur it.
    Kernels take this tuple as it is: see `share_at`. NumPy has `shares`.
    """

    table: np.ndarray
    scale: float
    reach: float
    sigma: float

    @property
    def is_gaussian(self) -> bool:
        """Whether it has no rings or halo."""
        return self.reach <= _reach(self.sigma, _GAUSSIAN_REACH)

    @property
    def area(self) -> float:
        """1/Σf² in pixels: a dim spot's light has this many times the variance of one pixel."""
        return self.scale / (math.pi * float(np.trapezoid(self.table[:, 0] ** 2)))

    def shares(self, dx: np.ndarray, dy: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """f in pixels whose centres lie (dx, dy) from a spot, and its slopes in the spot's x, y."""
        at, rows = (dx**2 + dy**2) * self.scale, np.arange(len(self.table))
        share, slope = (np.interp(at, rows, column) for column in self.table.T)
        return share, -2 * dx * slope, -2 * dy * slope

    def image(self, shape: tuple[int, ...], spots: np.ndarray) -> np.ndarray:
        """The image of spots, given as `Scene.spots` are."""
        image, rows = np.zeros(shape), np.ones((len(spots), 5))
        rows[:, : spots.shape[1]] = spots
        _add_spots(image, self, rows)
        return image


class Scene(NamedTuple):
    """An image less its background, each pixel's 1/variance (0 if unusable), and its fitted spots.

    `spots` has rows of (x, y, light), or of (x, y, light, stretch in x, stretch in y).
    """

    image: np.ndarray
    weight: np.ndarray
    spots: np.ndarray


@lean_kernel
def share_at(psf: Psf, squared: float) -> tuple[float, float]:
    """f and f′ at a squared distance."""
    at = min(squared * psf.scale, len(psf.table) - 2.0)
    row = np.uint64(at)  # unsigned, so that no test for a negative index is compiled
    table, above, part = psf.table, row + np.uint64(1), at - row
    share = table[row, 0] + part * (table[above, 0] - table[row, 0])
    return share, table[row, 1] + part * (table[above, 1] - table[row, 1])


@lean_kernel
def add_spot(
    image: np.ndarray, psf: Psf, x: float, y: float, light: float, wide: float, tall: float
) -> None:
    """Add a spot that is stretched `wide` times in x and `tall` times in y."""
    top, bottom = math.ceil(y - 0.5 - psf.reach * tall), math.ceil(y - 0.5 + psf.reach * tall)
    height, step = light / (wide * tall), 1 / wide
    for i in range(max(0, top), min(image.shape[0], bottom)):
        down = ((i + 0.5 - y) / tall) ** 2
        half = wide * math.sqrt(max(0.0, psf.reach**2 - down))
        left = max(0, math.ceil(x - 0.5 - half))
        line = image[i, left : max(left, math.ceil(x - 0.5 + half))]
        for j in range(len(line)):
            line[j] += height * share_at(psf, down + ((left + j + 0.5 - x) * step) ** 2)[0]


@lean_kernel
def _add_spots(image: np.ndarray, psf: Psf, spots: np.ndarray) -> None:
    for k in range(len(spots)):
        add_spot(image, psf, spots[k, 0], spots[k, 1], spots[k, 2], spots[k, 3], spots[k, 4])


def gaussian_psf(sigma: float) -> Psf:
    """A Gaussian spot, summed over each pixel."""
    reach = _reach(sigma, _GAUSSIAN_REACH)
    return tabulated(lambda r: _gaussian(r, sigma), sigma, reach)._replace(sigma=sigma)


def tabulated(profile: Callable[[np.ndarray], np.ndarray], sigma: float, reach: float) -> Psf:
    """The PSF of a profile over the radius whose core is about `sigma` wide, scaled to sum to 1."""
    radii, scale = _radii(sigma, reach)
    values = np.maximum(profile(radii), 0)
    values /= math.pi * np.trapezoid(values) / scale
    fallen = max(1, int(np.argmax(values < values[0] / 2)))
    half = np.interp(values[0] / 2, values[[fallen, fallen - 1]], [fallen, fallen - 1]) / scale
    width = math.sqrt(max(half / (2 * math.log(2)) - 1 / 12, 0.09))
    return _table(values, scale, reach, width)


def refit_psf(psf: Psf, scenes: Sequence[Scene], *, rings: bool = True) -> Psf:
    """The PSF that best fits spots whose places and light were fitted with `psf`.

    It is a Gaussian, plus a radial spline if the spots clearly show one and `rings` allows it.
    Give every spot, since neighbours are fitted together; those that fit badly count for little.
    Fit the spots and the background again, and repeat: three or four rounds settle it.
    """
    sigma, reach = psf.sigma, _reach(psf.sigma, _RINGED_REACH)
    radii, scale = _radii(sigma, reach)
    basis, prior_sd = _basis(radii, sigma, reach)
    if not rings:
        basis, prior_sd = basis[:2], prior_sd[:2]
    parts = [_table(values, scale, reach, sigma) for values in basis]
    size = len(parts)
    moments, pixels = np.zeros((size + 1, size + 1)), 0
    for scene in scenes:
        columns = _whitened(psf, parts, scene)
        moments += columns @ columns.T
        pixels += int(np.count_nonzero(scene.weight))
    normal, target = moments[:size, :size] + np.diag(prior_sd**-2.0), moments[:size, size]
    target[0] += prior_sd[0] ** -2.0  # the Gaussian's weight is expected to be one
    plain, full = np.linalg.solve(normal[:2, :2], target[:2]), np.linalg.solve(normal, target)
    misfit = max(1.0, (moments[size, size] - full @ target) / max(pixels, 1))
    if full @ target - plain @ target[:2] > _CLEAR_GAIN * size * misfit and full @ basis[:, 0] > 0:
        return tabulated(lambda _: full @ basis, sigma, reach)
    widening = float(np.clip(plain[1] / max(plain[0], 0.1), -0.3, 0.3))
    return gaussian_psf(min(max(sigma * math.exp(widening), 0.3), 10.0))


def _reach(sigma: float, widths: float) -> float:
    return widths * math.sqrt(sigma**2 + 1 / 12)


def _radii(sigma: float, reach: float) -> tuple[np.ndarray, float]:
    """The radius of each row of a table, and the rows to a unit of q."""
    rows = math.ceil(_ENTRIES_PER_VARIANCE * reach**2 / (sigma**2 + 1 / 12))
    return reach * np.sqrt(np.arange(rows) / rows), rows / reach**2


def _table(values: np.ndarray, scale: float, reach: float, sigma: float) -> Psf:
    table = np.zeros((len(values) + 2, 2))
    table[:-2] = np.column_stack([values, scale * np.gradient(values, edge_order=2)])
    return Psf(table, float(scale), float(reach), float(sigma))


def _gaussian(radii: np.ndarray, sigma: float) -> np.ndarray:
    """Halfway between an axis and a diagonal, where a square pixel gives the mean of all angles."""
    x, y = radii * math.cos(math.pi / 8), radii * math.sin(math.pi / 8)
    across, down = (ndtr((0.5 - d) / sigma) - ndtr((-0.5 - d) / sigma) for d in (x, y))
    return across * down


def _basis(radii: np.ndarray, sigma: float, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """A Gaussian, its slope in log σ, and even splines that end at `reach`; and their priors."""
    core = _gaussian(radii, sigma)
    widening = (_gaussian(radii, sigma * 1.01) - _gaussian(radii, sigma / 1.01)) / 0.0199
    spans = round(_RINGED_REACH / _KNOT_SPACING)
    bump = BSpline.basis_element(np.arange(-2.0, 3.0), extrapolate=False)
    centres, at = np.arange(spans - 1.0)[:, None], radii * spans / reach
    splines = np.nan_to_num(bump(at - centres)) + np.nan_to_num(bump(at + centres))
    falling = 1 / (1 + (centres[:, 0] * _KNOT_SPACING / 4) ** 3)  # as Airy's rings fall
    prior_sd = np.concatenate([[0.5, 0.5], _USUAL_DEPARTURE * core[0] * falling])
    return np.vstack([core, widening, splines]), prior_sd


def _whitened(psf: Psf, parts: Sequence[Psf], scene: Scene) -> np.ndarray:
    """The image of each part, and the data, as rows with unit noise and no local level."""
    shape = scene.image.shape
    light = psf.image(shape, scene.spots)
    weight = scene.weight / (1 + scene.weight * (_USUAL_DEPARTURE * light) ** 2)
    misfit = ndimage.gaussian_filter(weight * (scene.image - light) ** 2, psf.sigma)
    weight = (weight / np.maximum(misfit / 2, 1) ** 2).ravel()
    down, across = (np.arange(n) * max(1, int(n / (_CELL * psf.sigma))) // n for n in shape)
    cell = (down[:, None] * (across[-1] + 1) + across).ravel()
    total = np.bincount(cell, weight) + 1e-300
    columns = np.array([*(part.image(shape, scene.spots) for part in parts), scene.image])
    columns = columns.reshape(len(columns), -1)
    for column in columns:
        column -= (np.bincount(cell, weight * column) / total)[cell]
    return columns * np.sqrt(weight)
