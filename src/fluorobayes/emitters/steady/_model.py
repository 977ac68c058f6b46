"""The model of the mean image, and its plain NumPy form.

Lengths are in pixels from the outer corner of the field, and light is in camera counts a frame
above the level at which the camera's variance would be zero. A pixel expects

    μ = background + Σ A · PSF(x, y, σ·exp(r)),    A = floor + exp(u),

and the log-likelihood of its mean y is weight · (y log μ − μ), whose variance is μ / weight.
Emitters are a Poisson process. About the profile f, u ~ N(f(x, y) − z/d, spread²), but for a small
share of outliers; r ~ N(defocus at z, width_spread²); z is uniform.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

# The columns of an emitter's row.
X, Y, U, R, Z = range(5)
# The entries of `State.shared`.
SIGMA, BACKGROUND, LEVEL, SPREAD, PROFILE_SD, DENSITY, SIGMA_STEP, BACKGROUND_STEP = range(8)

REACH = 4.5  # the PSF ends this many standard deviations out
OUTLIERS = 0.03  # the share of emitters whose brightness is unlike the others'
OUTLIER_VARIANCE = 1.0  # what such an emitter adds to the variance of u
MAX_LOG_WIDTH = 0.7
MIN_WIDTH_SPREAD = 0.001
PROFILE_SCALE = 0.15  # the prior's typical variation of the log profile
VARIANCE_SHAPE = 1.0  # of the inverse gamma priors of spread² and profile_sd²
WATER = 1.33


class Model(NamedTuple):
    """All that is fixed while the chains run. A prior's sd of 0 fixes its parameter."""

    y: np.ndarray
    weight: np.ndarray
    background_shape: np.ndarray  # added to the background's level
    birth: np.ndarray  # where births are proposed, on the field with its margin; 0 forbids a place
    least: np.ndarray  # on the same pixels, the light under which an emitter is a neighbour's wing
    doubt: np.ndarray  # on the same pixels, the extra tries at splitting and merging
    margin: int
    area: float
    floor: float
    width_spread: float
    max_depth: float  # in units of the penetration depth d, as z is
    defocus: float  # σ²(z) = σ²·(1 + defocus·z²)
    node_step: float  # the profile is bilinear between nodes, the first at (−margin, −margin)
    known_profile: np.ndarray
    basis_y: np.ndarray  # (node, function); the Gaussian process is a sum of their products
    basis_x: np.ndarray
    level_mean: float
    level_sd: float
    spread_scale: float
    sigma_mean: float  # the prior of σ is log-normal about this
    sigma_sd: float
    background_mean: float
    background_sd: float
    density_rate: float  # the prior of the density is exponential
    free_count: bool
    free_positions: bool


class State(NamedTuple):
    """One chain. The first `used[0]` rows are its emitters, and `expected` is their μ."""

    rows: np.ndarray
    used: np.ndarray
    shared: np.ndarray
    profile: np.ndarray
    expected: np.ndarray
    change: np.ndarray  # what the last proposal would add to `expected`, within its box


def emitters_of(state: State) -> np.ndarray:
    """The rows in use."""
    return state.rows[: state.used[0]]


def pixel_shares(centres: np.ndarray, sigmas: np.ndarray, pixels: int) -> np.ndarray:
    """The share of each emitter's light in each pixel along one axis."""
    edges = (np.arange(pixels + 1) - centres[:, None]) / sigmas[:, None]
    return np.diff(ndtr(np.clip(edges, -REACH, REACH)), axis=1)


def expected_image(model: Model, state: State) -> np.ndarray:
    """μ, computed from nothing."""
    rows = emitters_of(state)
    sigmas = state.shared[SIGMA] * np.exp(rows[:, R])
    down = pixel_shares(rows[:, Y], sigmas, model.y.shape[0])
    across = pixel_shares(rows[:, X], sigmas, model.y.shape[1])
    light = (down * (model.floor + np.exp(rows[:, U, None]))).T @ across
    return state.shared[BACKGROUND] + model.background_shape + light


def log_likelihood(model: Model, expected: np.ndarray) -> float:
    """The log-likelihood of the mean image, up to a constant."""
    return float(np.sum(model.weight * (model.y * np.log(expected) - expected)))


def aperture_factor(numerical_aperture: float) -> float:
    """Z of Wallgren's eq. 2.9: σ²(z) = (λ/2πn)²·Z + z²/4Z, in water."""
    c = math.sqrt(max(0.0, 1 - (numerical_aperture / WATER) ** 2))
    return 7 * (1 - c**1.5) / (4 - 7 * c**1.5 + 3 * c**3.5)


def profile_basis(nodes: int, node_step: float, length: float) -> np.ndarray:
    """Gaussian bumps whose sum with unit weights has the covariance exp(−Δ²/2·length²)."""
    span = (nodes - 1) * node_step
    count = math.ceil(span / (0.8 * length)) + 3
    centres = span / 2 + 0.8 * length * (np.arange(count) - (count - 1) / 2)
    bumps = np.exp(-(((np.arange(nodes)[:, None] * node_step - centres) / length) ** 2))
    return bumps / np.sqrt((bumps**2).sum(axis=1, keepdims=True))


def node_weights(positions: np.ndarray, nodes: int, node_step: float) -> np.ndarray:
    """The matrix that interpolates linearly from nodes to positions counted from the first."""
    return np.maximum(0, 1 - np.abs(positions[:, None] / node_step - np.arange(nodes)))
