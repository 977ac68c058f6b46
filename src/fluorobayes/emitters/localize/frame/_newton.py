"""Fit a few spots together by Newton steps, and weigh the fit by its Laplace evidence."""

import math
from typing import NamedTuple

import numpy as np

from fluorobayes.emitters._cholesky import dot, unwhiten, whiten
from fluorobayes.emitters._compile import vector_kernel
from fluorobayes.emitters.localize.frame.model import (
    FITTED,
    LEAST_EXPECTED,
    LOG_PEAK,
    MEAN,
    PRECISION,
    E,
    Model,
    U,
    W,
    Window,
    X,
    Y,
)

_MOST_STEPS = 16
_CLOSE_ENOUGH = 0.1  # a step that gains less log posterior is taken unseen, and is the last
_LONGEST = (0.7, 0.7, 0.7, 0.25, 0.2)  # step in each parameter; in x and y, by the PSF's width
_NARROWEST, _WIDEST, _MOST_ELONGATED = -0.7, 0.9, 0.6
_ROOT_HALF_BITS = int(np.float32(math.sqrt(0.5)).view(np.int32))
_HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)


class Terms(NamedTuple):
    """What all fits in one window share. The log-likelihood is divided by `temper`.

    It would be divided by `temper_by_others` but for the flaws of the spot under review.
    """

    pixels: int
    temper: float
    temper_by_others: float
    level_precision: float
    profile: float


@vector_kernel
def prior_at(prior: np.ndarray, value: float) -> tuple[float, float, float]:
    """A mixture's log density, and the precision and the slope of its parts as they weigh here."""
    usual, odd = value - prior[0, MEAN], value - prior[1, MEAN]
    first = prior[0, LOG_PEAK] - 0.5 * prior[0, PRECISION] * usual**2
    second = prior[1, LOG_PEAK] - 0.5 * prior[1, PRECISION] * odd**2
    greater = 1 / (1 + math.exp(-abs(first - second)))
    share = greater if first > second else 1 - greater
    one, other = share * prior[0, PRECISION], (1 - share) * prior[1, PRECISION]
    return max(first, second) - math.log(greater), one + other, -one * usual - other * odd


@vector_kernel
def lay_spots(model: Model, window: Window, rows: np.ndarray, pixels: int, sign: float) -> None:
    """Add spots to `window.expected`, and leave their slopes in `window.slopes`."""
    px, py, expected, slopes = window.x, window.y, window.expected, window.slopes
    entries, shares, changes = window.entries, window.table[0], window.table[1]
    scale, last = np.float32(model.psf.scale), np.float32(len(shares) - 1)
    for k in range(len(rows)):
        x, y = np.float32(rows[k, X]), np.float32(rows[k, Y])
        across = np.float32(math.exp(-rows[k, W] - rows[k, E]))
        down = np.float32(math.exp(rows[k, E] - rows[k, W]))
        height = np.float32(sign * math.exp(rows[k, U]) * across * down)
        by_x, by_y, by_u = slopes[FITTED * k + X], slopes[FITTED * k + Y], slopes[FITTED * k + U]
        by_w, by_e = slopes[FITTED * k + W], slopes[FITTED * k + E]
        # The look-ups have a loop of their own, and the others few arrays each, to be vectorised.
        for p in range(pixels):
            at = (((px[p] - x) * across) ** 2 + ((py[p] - y) * down) ** 2) * scale
            at = at if at < last else last
            entries[p], by_e[p] = np.int32(at), at - np.float32(np.int32(at))
        for p in range(pixels):
            by_u[p], by_w[p] = shares[entries[p]], changes[entries[p]]
        for p in range(pixels):
            by_u[p] = light = height * (by_u[p] + by_e[p] * by_w[p])
            expected[p] += light
        steep = np.float32(-2) * height * scale
        for p in range(pixels):
            u, v, fall = (px[p] - x) * across, (py[p] - y) * down, steep * by_w[p]
            by_x[p], by_y[p], by_e[p] = fall * u * across, fall * v * down, fall * (u * u - v * v)
            by_w[p] = fall * (u * u + v * v) - by_u[p] - by_u[p]


@vector_kernel
def _log(value: np.float32) -> np.float32:
    """The logarithm of a positive float32, in operations that can be vectorised."""
    power = np.int32(np.float32(value).view(np.int32) - _ROOT_HALF_BITS) >> 23
    near_one = np.int32(np.float32(value).view(np.int32) - (power << 23)).view(np.float32)
    t = (near_one - np.float32(1)) / (near_one + np.float32(1))
    series = np.float32(2 / 5) + t * t * np.float32(2 / 7)
    series = np.float32(2) + t * t * (np.float32(2 / 3) + t * t * series)
    return np.float32(power) * np.float32(math.log(2)) + t * series


@vector_kernel
def log_posterior(
    model: Model, window: Window, terms: Terms, rows: np.ndarray, level: float
) -> float:
    """That of these spots over a background raised by `level`, up to a constant of the window."""
    data, expected, total = window.data, window.expected, 0.0
    for p in range(terms.pixels):
        expected[p] = window.base[p] + np.float32(level)
    lay_spots(model, window, rows, terms.pixels, 1.0)
    for p in range(terms.pixels):
        mu = expected[p] = max(expected[p], np.float32(LEAST_EXPECTED))
        counts = np.float32(1) - window.is_bound[p] * np.float32(mu > data[p])
        total += counts * (data[p] * _log(mu / max(data[p], np.float32(1))) + (data[p] - mu))
    total = total / terms.temper - 0.5 * terms.level_precision * level**2
    total += len(rows) * math.log(model.density)
    for k in range(len(rows)):
        for column in range(U, FITTED):
            value = rows[k, column] - (terms.profile if column == U else 0.0)
            prior = prior_at(model.priors[column - U], value)
            window.priors[k, column, 0], window.priors[k, column, 1] = prior[1:]
            total += prior[0]
    return total


@vector_kernel
def _information(window: Window, terms: Terms, spots: int) -> None:
    """The lower half of the Fisher information, with the gradient in the row after it."""
    slopes, normal, pixels, last = window.slopes, window.normal, terms.pixels, FITTED * spots
    root, residual, temper = slopes[last], slopes[last + 1], np.float32(terms.temper)
    for p in range(pixels):
        mu, value = window.expected[p], window.data[p]
        counts = np.float32(1) - window.is_bound[p] * np.float32(mu > value)
        root[p] = counts / math.sqrt(mu * temper)
        residual[p] = (value - mu) * root[p]
    for a in range(last):
        line = slopes[a]
        for p in range(pixels):
            line[p] *= root[p]
    for a in range(0, last, FITTED):
        by_x, by_y, by_u = slopes[a + X], slopes[a + Y], slopes[a + U]
        by_w, by_e = slopes[a + W], slopes[a + E]
        for b in range(a, last + 2):
            line = slopes[b]
            x = y = u = w = e = np.float32(0)
            for p in range(pixels):
                x, y, u = x + by_x[p] * line[p], y + by_y[p] * line[p], u + by_u[p] * line[p]
                w, e = w + by_w[p] * line[p], e + by_e[p] * line[p]
            normal[b, a + X], normal[b, a + Y], normal[b, a + U] = x, y, u
            normal[b, a + W], normal[b, a + E] = w, e
    normal[last, last], normal[last + 1, last] = (
        dot(root, root, pixels),
        dot(root, residual, pixels),
    )


@vector_kernel
def stiffness(information: float, sigma: float) -> float:
    """What is added to the information on a position.

    Two spots at one place have none on their distance, though the pixels bound it at fourth order.
    """
    return (0.5 + 0.25 * sigma * math.sqrt(information)) / sigma**2


@vector_kernel
def _newton_step(
    model: Model, window: Window, terms: Terms, rows: np.ndarray, level: float
) -> tuple[float, float]:
    """Leave the step in `window.step`; return its gain, and the log volume of the posterior."""
    _information(window, terms, len(rows))
    normal, last = window.normal, FITTED * len(rows)
    step = window.step[: last + 1]
    for a in range(last):
        k, column = a // FITTED, a % FITTED
        step[a] = normal[last + 1, a]
        if column < U:
            normal[a, a] += stiffness(normal[a, a], model.psf.sigma)
        else:
            normal[a, a] += window.priors[k, column, 0]
            step[a] += window.priors[k, column, 1]
        normal[a, a] *= 1 + 1e-6  # more than the rounding of the sums
    normal[last, last] += terms.level_precision
    step[last] = normal[last + 1, last] - terms.level_precision * level
    volume = last * _HALF_LOG_2PI - whiten(normal, step)
    gain = 0.5 * dot(step, step, last + 1)
    unwhiten(normal, step)
    return gain, volume


@vector_kernel
def copy_spots(source: np.ndarray, target: np.ndarray) -> None:
    """Copy fitted rows to the first rows of another array."""
    for k in range(len(source)):
        for column in range(FITTED):
            target[k, column] = source[k, column]


@vector_kernel
def _advance(model: Model, rows: np.ndarray, step: np.ndarray) -> float:
    """Take as much of the step as is safe, and return that share."""
    share = 1.0
    for k in range(len(rows)):
        for column in range(FITTED):
            longest = _LONGEST[column] * (model.psf.sigma if column < U else 1.0)
            share = min(share, longest / (abs(step[FITTED * k + column]) + 1e-12))
    for k in range(len(rows)):
        for column in range(FITTED):
            rows[k, column] += share * step[FITTED * k + column]
        rows[k, W] = min(max(rows[k, W], _NARROWEST), _WIDEST)
        rows[k, E] = min(max(rows[k, E], -_MOST_ELONGATED), _MOST_ELONGATED)
    return share


@vector_kernel
def fit(
    model: Model, window: Window, terms: Terms, rows: np.ndarray, level: float, needed: float
) -> tuple[float, float]:
    """Move the spots to their mode, and return the log evidence for them and the level.

    It gives up once the evidence cannot reach what is `needed`. `window.normal` is left holding
    the Cholesky factor of the posterior's precision, unless the evidence is −∞.
    """
    best, evidence, kept, kept_level = -np.inf, -np.inf, window.kept, level
    copy_spots(rows, kept)
    for number in range(_MOST_STEPS):
        value = log_posterior(model, window, terms, rows, level)
        if not value > best - 0.01:  # too far: go most of the way back
            level += 0.6 * (kept_level - level)
            for k in range(len(rows)):
                for column in range(FITTED):
                    rows[k, column] += 0.6 * (kept[k, column] - rows[k, column])
            continue
        gain, volume = _newton_step(model, window, terms, rows, level)
        if math.isnan(volume):
            return -np.inf, level
        gained, best, evidence, kept_level = value - best, value, value + volume, level
        copy_spots(rows, kept)
        if gained < 0.1 * _CLOSE_ENOUGH or (number > 1 and evidence + 3 * gain + 2 < needed):
            break
        level += _advance(model, rows, window.step) * window.step[FITTED * len(rows)]
        if gain < _CLOSE_ENOUGH:
            return evidence + gain, level
    copy_spots(kept[: len(rows)], rows)
    return evidence, kept_level


@vector_kernel
def variance_of(window: Window, size: int, a: int) -> float:
    """The marginal variance of one of the `size` parameters of the last fit."""
    factor, column, total = window.normal, window.step, 0.0
    for b in range(a, size):
        rest = 1.0 if b == a else 0.0
        for c in range(a, b):
            rest -= factor[b, c] * column[c]
        column[b] = rest / factor[b, b]
        total += column[b] ** 2
    return total
