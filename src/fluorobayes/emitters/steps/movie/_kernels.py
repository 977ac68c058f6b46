"""Fit spots to what the others leave. Each has one place, and its own light in each block."""

import math

import numpy as np

from fluorobayes.emitters._compile import kernel
from fluorobayes.emitters._psf import Psf, add_spot, share_at

# The weighted sums over a spot's core of the residual times a slope of the PSF, and of that slope
# squared. The slopes are in its light, x, y and log width, and are nearly orthogonal.
LIGHT, X, Y, WIDTH = range(4)
PULL, INFORMATION = range(2)

_CORE = 3.0  # in widths of the PSF
_FAINT = 2.0  # light of fewer standard errors than this is taken as none


@kernel
def _measure(
    residual: np.ndarray, weight: np.ndarray, psf: Psf, x: float, y: float, sums: np.ndarray
) -> None:
    sums[:] = 0.0
    reach = _CORE * psf.sigma + 0.5
    for i in range(max(0, int(y - reach)), min(residual.shape[0], int(y + reach) + 1)):
        for j in range(max(0, int(x - reach)), min(residual.shape[1], int(x + reach) + 1)):
            dx, dy = j + 0.5 - x, i + 0.5 - y
            squared = dx * dx + dy * dy
            share, slope = share_at(psf, squared)
            slopes = share, -2 * dx * slope, -2 * dy * slope, -share - 2 * squared * slope
            for k in range(4):
                sums[k, PULL] += weight[i, j] * slopes[k] * residual[i, j]
                sums[k, INFORMATION] += weight[i, j] * slopes[k] ** 2


@kernel
def refine(
    residuals: np.ndarray,
    weights: np.ndarray,
    psf: Psf,
    shifts: np.ndarray,
    places: np.ndarray,
    light: np.ndarray,
    sums: np.ndarray,
    spots: np.ndarray,
    first: int,
    end: int,
    moves: bool,
) -> None:
    """One Gauss–Newton step for each of some spots in turn, keeping the residuals up to date.

    Only the blocks from `first` to `end` are fitted, and a spot that `moves` must be dark in the
    others. `light` is indexed (spot, block), and `sums` (spot, block, slope, sum).
    """
    new, step = np.zeros(light.shape[1]), np.zeros(2)
    for spot in spots:
        x, y = places[spot]
        for block in range(first, end):
            own = sums[spot, block]
            _measure(
                residuals[block],
                weights[block],
                psf,
                x + shifts[block, 0],
                y + shifts[block, 1],
                own,
            )
            information = own[LIGHT, INFORMATION] + 1e-30
            fitted = light[spot, block] + own[LIGHT, PULL] / information
            new[block] = fitted if fitted * math.sqrt(information) > _FAINT else 0.0
        for axis in range(2 if moves else 0):
            pull, information = 0.0, 1 / psf.sigma**2
            for block in range(first, end):
                pull += new[block] * sums[spot, block, X + axis, PULL]
                information += new[block] ** 2 * sums[spot, block, X + axis, INFORMATION]
            step[axis] = min(max(pull / information, -psf.sigma / 2), psf.sigma / 2)
            places[spot, axis] += step[axis]
        for block in range(first, end):
            across, down = x + shifts[block, 0], y + shifts[block, 1]
            if light[spot, block] > 0:
                add_spot(residuals[block], psf, across, down, light[spot, block], 1.0, 1.0)
            if new[block] > 0:
                add_spot(
                    residuals[block], psf, across + step[0], down + step[1], -new[block], 1.0, 1.0
                )
            light[spot, block] = new[block]
