"""What lies under the spots: a spline no finer than the data ask for."""

import math

import numpy as np
from scipy import linalg, ndimage
from scipy.interpolate import BSpline

_FINEST = 10.0  # knots are at least this many PSF widths apart, or spots would fit as background
_MOST_SPANS = 32


def first_background(image: np.ndarray, usable: np.ndarray, sigma: float) -> np.ndarray:
    """A background from before any emitter is known."""
    smooth = ndimage.gaussian_filter(image, sigma)
    if min(image.shape) < 2 * _FINEST * sigma:
        return np.full(image.shape, np.quantile(smooth[usable], 0.02))
    above = smooth - ndimage.grey_opening(smooth, 2 * int(5 * sigma) + 1)
    clear = usable & (above <= 3 * np.quantile(above[usable], 0.3))
    return fit_background(image, clear.astype(float), sigma)


def fit_background(image: np.ndarray, weights: np.ndarray, sigma: float) -> np.ndarray:
    """The weighted fit, from a constant to the finest spline, that has the best BIC."""
    weights = weights / weights.max()
    pixels = weights.sum() ** 2 / (weights**2).sum()
    level = np.average(image, weights=weights)
    best, least, misses = np.zeros(image.shape), math.inf, 0
    finest = max(_FINEST * sigma, max(image.shape) / _MOST_SPANS)
    spacings = finest * 2.0 ** np.arange(
        max(0, math.ceil(math.log2(max(image.shape) / finest))) + 1
    )
    for spacing in (math.inf, *spacings[::-1]):
        fit, size = np.zeros(image.shape), 1
        if spacing < math.inf:
            down, across = (_splines(n, spacing) for n in image.shape)
            size = down.shape[1] * across.shape[1]
            if size > pixels / 8:
                break
            fit = _least_squares(image - level, weights, down, across)
        squares = np.sum(weights * (image - level - fit) ** 2)
        score = pixels * math.log(squares + 1e-300) + size * math.log(pixels)
        misses = 0 if score < least else misses + 1
        if score < least:
            best, least = fit, score
        if misses == 3:
            break
    return level + best


def _splines(pixels: int, spacing: float) -> np.ndarray:
    spans = max(1, int(pixels / spacing))
    knots = pixels / spans * np.arange(-3, spans + 4)
    return BSpline.design_matrix(np.arange(pixels) + 0.5, knots, 3).toarray()


def _least_squares(
    image: np.ndarray, weights: np.ndarray, down: np.ndarray, across: np.ndarray
) -> np.ndarray:
    ky, kx = down.shape[1], across.shape[1]
    pairs_y = (down[:, :, None] * down[:, None, :]).reshape(len(down), -1)
    pairs_x = (across[:, :, None] * across[:, None, :]).reshape(len(across), -1)
    normal = (pairs_y.T @ weights @ pairs_x).reshape(ky, ky, kx, kx).transpose(0, 2, 1, 3)
    normal = normal.reshape(ky * kx, ky * kx)
    # A slight stiffness carries the surface across places that have no weight.
    bend_y, bend_x = (np.diff(np.eye(k), 2, axis=0) for k in (ky, kx))
    stiffness = np.kron(bend_y.T @ bend_y, np.eye(kx)) + np.kron(np.eye(ky), bend_x.T @ bend_x)
    normal += normal.diagonal().mean() * (1e-4 * stiffness + 1e-8 * np.eye(ky * kx))
    target = (down.T @ (weights * image) @ across).ravel()
    return down @ linalg.cho_solve(linalg.cho_factor(normal), target).reshape(ky, kx) @ across.T
