"""How far the image departs from Gaussian spots on a smooth background, measured on a fit.

What is not allowed for would be explained by more emitters: one bright spot would become three.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage, stats
from scipy.spatial import cKDTree

from fluorobayes.emitters.steady._fit import Fit

ENOUGH_ISOLATED = 12
# What is assumed of a real microscope, unless the spots are bright enough to show better.
_USUAL_MODEL_ERROR = 0.03
_USUAL_WIDTH_SPREAD = 0.05
# The error of a PSF is smooth and not noise, so it misleads more than its size says.
_SMOOTHNESS = 2.0
# Spots are judged by the better ones, since the worse may be unresolved pairs.
_QUANTILE = 0.3
_ONE_PEAK = 3.0  # in PSF widths: a spot and one a fifth as bright show no dip between them


class Misfit(NamedTuple):
    """The PSF error that the spots demand, and the one to allow for."""

    demanded: float
    allowed: float


def isolated(fit: Fit) -> np.ndarray:
    """Which emitters are well inside the field, with no neighbour within 3.5 PSF widths."""
    places = fit.emitters[:, :2]
    if len(places) == 0:
        return np.zeros(0, bool)
    edge = np.minimum(places, fit.usable.shape[::-1] - places).min(axis=1)
    alone = cKDTree(places).query(places, 2)[0][:, 1] > 3.5 * fit.sigma
    return alone & (edge > 1.5 * fit.sigma)


def satellite_share(fit: Fit) -> float:
    """The share of emitters that lie beside one five times as bright."""
    pairs = cKDTree(fit.emitters[:, :2]).query_pairs(5 * fit.sigma, output_type="ndarray")
    light = fit.emitters[:, 2][pairs]
    return len(np.unique(pairs[5 * light < light[:, ::-1]])) / max(len(fit.emitters), 1)


def paired_share(fit: Fit) -> float:
    """The share of emitters that make one peak with another."""
    pairs = cKDTree(fit.emitters[:, :2]).query_pairs(_ONE_PEAK * fit.sigma, output_type="ndarray")
    return len(np.unique(pairs)) / max(len(fit.emitters), 1)


def background_roughness(fit: Fit) -> float:
    """How many times more the empty background varies, at the scale of a spot, than pixels say."""
    light, base = fit.light(), fit.raised_background()
    sd = np.sqrt(fit.noise.slope * (base + light) / fit.frames.count)
    residual = np.where(fit.usable, (fit.frames.mean - fit.background - light) / sd, 0)
    clear = fit.usable & (light < 0.5 * sd) & (0.02 * fit.envelope(light) < sd)
    cells = clear.sum() / (4 * math.pi * fit.sigma**2)
    if cells < 15:
        return 1.0
    point = np.zeros((61, 61))
    point[30, 30] = 1
    white = np.sum(ndimage.gaussian_filter(point, fit.sigma) ** 2)
    smooth = ndimage.gaussian_filter(residual, fit.sigma, mode="constant")
    lowest, low, middle, high = np.quantile(smooth[clear], [0.0228, 0.1587, 0.5, 0.8413])
    # Texture goes both ways. Emitters that are not yet fitted only add, over a level floor.
    if high - middle > 2 * (low - lowest) and len(fit.emitters) == 0:
        return 1.0
    ratio = min(middle - low, 1.3 * (low - lowest)) ** 2 / white
    return ratio if ratio > 1.05 + 4 / math.sqrt(cells) else 1.0


def psf_misfit(fit: Fit, spots: np.ndarray) -> Misfit:
    """The error, as a share of the peak, at which the better of these spots fit as they should."""
    light = fit.light()
    index, inside = _windows(fit, spots)
    freedom = inside.sum(axis=1) - 4.0
    index, inside, freedom = index[freedom > 4], inside[freedom > 4], freedom[freedom > 4]
    if len(freedom) == 0:
        return Misfit(0.0, _USUAL_MODEL_ERROR)
    squares = (fit.frames.mean - fit.background - light).ravel()[index] ** 2 * inside
    shot, envelope = fit.shot_variance(light).ravel()[index], fit.envelope(light).ravel()[index]
    errors = np.concatenate([[0], np.geomspace(1e-4, 0.25, 48)])
    scores = []
    for error in errors:
        mean = (squares / (shot + (error * envelope) ** 2)).sum(axis=1) / freedom
        normal = (np.cbrt(mean) - 1 + 2 / (9 * freedom)) * np.sqrt(4.5 * freedom)
        scores.append(np.quantile(normal, _QUANTILE))
    chance = 2.5 / math.sqrt(len(freedom))
    excess = np.array(scores) - stats.norm.ppf(_QUANTILE)
    demanded = errors[min(np.sum(excess > chance + 0.5), len(errors) - 1)]
    unnoticed = errors[min(np.sum(excess > min(excess[0], 0) - chance / 4), len(errors) - 1)]
    return Misfit(demanded, max(_SMOOTHNESS * demanded, min(unnoticed, _USUAL_MODEL_ERROR)))


def common_width(fit: Fit, spots: np.ndarray) -> tuple[float, float]:
    """The usual PSF width of spots fitted with free widths, and the spread of its logarithm."""
    light = fit.light()
    index, inside = _windows(fit, spots)
    variance = fit.shot_variance(light) + (fit.noise.model_error * fit.envelope(light)) ** 2
    signal = np.where(inside, light.ravel()[index] ** 2 / variance.ravel()[index], 0).sum(axis=1)
    better = signal >= min(np.median(signal), 400)
    widths = np.sort(np.log(fit.emitters[spots, 3][better]))
    # The narrowest stretch that holds half of them, since unresolved pairs look wide.
    half = len(widths) // 2
    start = int(np.argmin(widths[half:] - widths[: len(widths) - half]))
    centre = widths[start : start + half + 1].mean()
    below = centre - widths[widths <= centre]
    spread = 1.48 * np.median(below) if len(widths) >= 5 else 0.0
    shot = fit.shot_variance(light).ravel()[index]
    counting = np.median(1 / np.sqrt((light.ravel()[index] ** 2 / shot).sum(axis=1)[better]))
    unnoticed = min(_USUAL_WIDTH_SPREAD, counting / len(widths) ** 0.25)
    return math.exp(centre), max(unnoticed, math.sqrt(max(0, spread**2 - counting**2)))


def _windows(fit: Fit, spots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each spot, the flat index of the pixels around it, and which of them count."""
    reach = math.ceil(3 * fit.sigma)
    dy, dx = (a.ravel() for a in np.mgrid[-reach : reach + 1, -reach : reach + 1])
    x, y = fit.emitters[spots, 0, None], fit.emitters[spots, 1, None]
    down, across = np.floor(y).astype(int) + dy, np.floor(x).astype(int) + dx
    height, width = fit.usable.shape
    inside = (down >= 0) & (down < height) & (across >= 0) & (across < width)
    inside &= np.hypot(across + 0.5 - x, down + 0.5 - y) <= max(3 * fit.sigma, 2.2)
    index = np.where(inside, down * width + across, 0)
    return index, inside & fit.usable.ravel()[index]
