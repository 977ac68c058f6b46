"""The likelihood of a change, and its derivatives. A change touches only the pixels under it."""

import math

import numpy as np

from fluorobayes.emitters._cholesky import dot
from fluorobayes.emitters._compile import kernel
from fluorobayes.emitters.steady._model import (
    BACKGROUND,
    DENSITY,
    MAX_LOG_WIDTH,
    OUTLIER_VARIANCE,
    OUTLIERS,
    REACH,
    SIGMA,
    SPREAD,
    Model,
    R,
    State,
    U,
    X,
    Y,
    Z,
)

Box = tuple[int, int, int, int]  # top, bottom, left, right
LOG_2PI = math.log(2 * math.pi)


@kernel
def log_normal(value: float, mean: float, variance: float) -> float:
    """The log density of a normal distribution."""
    return -0.5 * ((value - mean) ** 2 / variance + math.log(variance) + LOG_2PI)


@kernel
def profile_at(model: Model, profile: np.ndarray, x: float, y: float) -> float:
    """The log profile between its nodes."""
    down, across = (y + model.margin) / model.node_step, (x + model.margin) / model.node_step
    i = max(0, min(int(down), profile.shape[0] - 2))
    j = max(0, min(int(across), profile.shape[1] - 2))
    p, q = down - i, across - j
    upper = (1 - q) * profile[i, j] + q * profile[i, j + 1]
    return (1 - p) * upper + p * ((1 - q) * profile[i + 1, j] + q * profile[i + 1, j + 1])


@kernel
def brightness_prior(deviation: float, spread: float) -> tuple[float, float]:
    """The log density of u less its mean, and the chance that the emitter is an outlier."""
    usual = math.log(1 - OUTLIERS) + log_normal(deviation, 0.0, spread**2)
    odd = math.log(OUTLIERS) + log_normal(deviation, 0.0, spread**2 + OUTLIER_VARIANCE)
    total = max(usual, odd) + math.log1p(math.exp(-abs(usual - odd)))
    return total, math.exp(odd - total)


@kernel
def defocus_at(model: Model, z: float) -> float:
    """The mean of r at a depth."""
    return 0.5 * math.log1p(model.defocus * z * z)


@kernel
def birth_weight(model: Model, x: float, y: float) -> float:
    """The birth map at a place; 0 where no emitter can be."""
    down, across = y + model.margin, x + model.margin
    if 0 <= down < model.birth.shape[0] and 0 <= across < model.birth.shape[1]:
        return model.birth[int(down), int(across)]
    return 0.0


@kernel
def log_prior(model: Model, state: State, rows: np.ndarray) -> float:
    """The log intensity of these emitters, against the uniform distribution of z."""
    total = 0.0
    for i in range(len(rows)):
        x, y, z = rows[i, X], rows[i, Y], rows[i, Z]
        if not (
            birth_weight(model, x, y) > 0
            and abs(rows[i, R]) < MAX_LOG_WIDTH
            and abs(rows[i, U]) < 60
            and 0 <= z <= model.max_depth
        ):
            return -np.inf
        least = model.least[int(y + model.margin), int(x + model.margin)]
        if least > model.floor and model.floor + math.exp(rows[i, U]) < least:
            return -np.inf
        deviation = rows[i, U] + z - profile_at(model, state.profile, x, y)
        total += math.log(state.shared[DENSITY])
        total += brightness_prior(deviation, state.shared[SPREAD])[0]
        total += log_normal(rows[i, R], defocus_at(model, z), model.width_spread**2)
    return total


@kernel
def log_shared_prior(model: Model, sigma: float, background: float) -> float:
    """The log density of log σ and of the background's level."""
    if not 0.2 < sigma < 50:
        return -np.inf
    total = log_normal(background, model.background_mean, model.background_sd**2)
    if model.sigma_sd > 0:
        total += log_normal(math.log(sigma / model.sigma_mean), 0.0, model.sigma_sd**2)
    return total


@kernel
def _span(centre: float, sigma: float, pixels: int) -> tuple[int, int]:
    first = min(pixels, max(0, math.floor(centre - REACH * sigma)))
    return first, max(first, min(pixels, math.ceil(centre + REACH * sigma)))


@kernel
def _shares(centre: float, sigma: float, first: int, last: int, slopes: bool) -> np.ndarray:
    """Each pixel's share of the light along one axis, and its slopes in the centre and log σ."""
    out = np.empty((3, last - first))
    below = height = lever = 0.0
    for k in range(last - first + 1):
        t = min(REACH, max(-REACH, (first + k - centre) / sigma))
        cumulative = 0.5 * math.erf(t * math.sqrt(0.5))
        density = math.exp(-0.5 * (t * t + LOG_2PI)) if slopes else 0.0
        if k > 0:
            out[0, k - 1] = cumulative - below
            out[1, k - 1] = (height - density) / sigma
            out[2, k - 1] = lever - t * density
        below, height, lever = cumulative, density, t * density
    return out


@kernel
def add_light(image: np.ndarray, x: float, y: float, sigma: float, amount: float) -> None:
    """Add one spot to an image."""
    top, bottom = _span(y, sigma, image.shape[0])
    left, right = _span(x, sigma, image.shape[1])
    down = _shares(y, sigma, top, bottom, np.bool_(False))
    across = _shares(x, sigma, left, right, np.bool_(False))
    for i in range(bottom - top):
        line, part = image[top + i, left:right], amount * down[0, i]
        for j in range(right - left):
            line[j] += part * across[0, j]


@kernel
def box_around(shape: tuple[int, int], rows: np.ndarray, sigma: float, whole: bool) -> Box:
    """The pixels that these emitters light, or all."""
    if whole:
        return 0, shape[0], 0, shape[1]
    top, bottom, left, right = shape[0], 0, shape[1], 0
    for i in range(len(rows)):
        width = sigma * math.exp(rows[i, R])
        first, last = _span(rows[i, Y], width, shape[0])
        top, bottom = min(top, first), max(bottom, last)
        first, last = _span(rows[i, X], width, shape[1])
        left, right = min(left, first), max(right, last)
    return top, bottom, left, right


@kernel
def propose(
    model: Model, state: State, old: np.ndarray, new: np.ndarray, sigma: float, background: float
) -> tuple[float, Box]:
    """The gain in log-likelihood if `old` emitters became `new`, and the box of `state.change`.

    A new σ must come with all emitters.
    """
    now, step = state.shared[SIGMA], background - state.shared[BACKGROUND]
    change, expected, y, weight = state.change, state.expected, model.y, model.weight
    a = box_around(y.shape, old, now, step != 0)
    b = box_around(y.shape, new, sigma, step != 0)
    top, bottom, left, right = min(a[0], b[0]), max(a[1], b[1]), min(a[2], b[2]), max(a[3], b[3])
    for i in range(top, bottom):
        for j in range(left, right):
            change[i, j] = step
    for rows, width, sign in ((old, now, -1.0), (new, sigma, 1.0)):
        for k in range(len(rows)):
            amount = sign * (model.floor + math.exp(rows[k, U]))
            add_light(change, rows[k, X], rows[k, Y], width * math.exp(rows[k, R]), amount)
    gain = 0.0
    for i in range(top, bottom):
        for j in range(left, right):
            t = change[i, j] / expected[i, j]
            if t <= -1 + 1e-9:
                return -np.inf, (top, bottom, left, right)
            # Most pixels hardly change, and the series is exact there to rounding.
            log = t * (1 - t * (1 / 2 - t * (1 / 3 - t / 4))) if abs(t) < 1e-3 else math.log1p(t)
            gain += weight[i, j] * (y[i, j] * log - change[i, j])
    return gain, (top, bottom, left, right)


@kernel
def commit(state: State, box: Box) -> None:
    """Accept the last proposal's change of the image."""
    expected, change = state.expected, state.change
    for i in range(box[0], box[1]):
        for j in range(box[2], box[3]):
            expected[i, j] += change[i, j]


@kernel
def normal_equations(
    model: Model,
    state: State,
    rows: np.ndarray,
    sigma: float,
    background: float,
    proposed: float,
    shared: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """The gradient of the log posterior, and the lower half of its Fisher information.

    The parameters are x, y, u and r of each emitter and, if `shared`, log σ and the background.
    `proposed` is 1 at the last proposal, and 0 at the current state.
    """
    top, bottom, left, right = box_around(model.y.shape, rows, sigma, shared)
    width, size = max(0, right - left), 4 * len(rows) + 2 * shared
    pixels = max(0, bottom - top) * width
    root, residual = np.empty(pixels), np.empty(pixels)
    for i in range(top, bottom):
        for j in range(left, right):
            mu = state.expected[i, j] + (state.change[i, j] if proposed else 0.0)
            p = (i - top) * width + j - left
            root[p] = math.sqrt(model.weight[i, j] / mu)
            residual[p] = root[p] * (model.y[i, j] - mu)
    slopes = np.zeros((size, pixels))
    for k in range(len(rows)):
        s, above = sigma * math.exp(rows[k, R]), math.exp(rows[k, U])
        amount = model.floor + above
        mobile = amount if model.free_positions else 0.0
        i0, i1 = _span(rows[k, Y], s, model.y.shape[0])
        j0, j1 = _span(rows[k, X], s, model.y.shape[1])
        down = _shares(rows[k, Y], s, i0, i1, np.bool_(True))
        across = _shares(rows[k, X], s, j0, j1, np.bool_(True))
        for i in range(i1 - i0):
            for j in range(j1 - j0):
                p = (i0 + i - top) * width + j0 + j - left
                slopes[4 * k + X, p] = root[p] * mobile * down[0, i] * across[1, j]
                slopes[4 * k + Y, p] = root[p] * mobile * down[1, i] * across[0, j]
                slopes[4 * k + U, p] = root[p] * above * down[0, i] * across[0, j]
                widening = (
                    root[p] * amount * (down[2, i] * across[0, j] + down[0, i] * across[2, j])
                )
                slopes[4 * k + R, p] = widening
                if shared and model.sigma_sd > 0:
                    slopes[size - 2, p] += widening
    for p in range(pixels if shared else 0):
        slopes[size - 1, p] = root[p]
    gradient, information = np.empty(size), np.zeros((size, size))
    for a in range(size):
        gradient[a] = dot(slopes[a], residual, pixels)
        for b in range(a + 1):
            information[a, b] = dot(slopes[a], slopes[b], pixels)
    _add_priors(model, state, rows, sigma, gradient, information)
    if shared:
        precision = 1 / model.sigma_sd**2 if model.sigma_sd > 0 else 1.0
        information[size - 2, size - 2] += precision
        gradient[size - 2] -= precision * math.log(sigma / model.sigma_mean)
        information[size - 1, size - 1] += 1 / model.background_sd**2
        gradient[size - 1] -= (background - model.background_mean) / model.background_sd**2
    return gradient, information


@kernel
def _add_priors(
    model: Model,
    state: State,
    rows: np.ndarray,
    sigma: float,
    gradient: np.ndarray,
    information: np.ndarray,
) -> None:
    spread = state.shared[SPREAD]
    for k in range(len(rows)):
        x, y, u, r = 4 * k + X, 4 * k + Y, 4 * k + U, 4 * k + R
        # No prior: this only keeps steps short where the data say nothing of a position.
        information[x, x] += 4 / sigma**2
        information[y, y] += 4 / sigma**2
        deviation = rows[k, U] + rows[k, Z]
        deviation -= profile_at(model, state.profile, rows[k, X], rows[k, Y])
        odd = brightness_prior(deviation, spread)[1]
        precision = (1 - odd) / spread**2 + odd / (spread**2 + OUTLIER_VARIANCE)
        information[u, u] += precision
        gradient[u] -= precision * deviation
        information[r, r] += 1 / model.width_spread**2
        gradient[r] -= (rows[k, R] - defocus_at(model, rows[k, Z])) / model.width_spread**2


@kernel
def stepped(
    model: Model, rows: np.ndarray, sigma: float, background: float, step: np.ndarray
) -> tuple[np.ndarray, float, float]:
    """The emitters, σ and background after a step in the parameters of `normal_equations`."""
    new = rows.copy()
    for k in range(len(rows)):
        for column in range(0 if model.free_positions else U, Z):
            new[k, column] += step[4 * k + column]
    if len(step) > 4 * len(rows):
        return new, sigma * math.exp(step[-2] if model.sigma_sd > 0 else 0.0), background + step[-1]
    return new, sigma, background


@kernel
def copy_rows(source: np.ndarray, target: np.ndarray) -> None:
    """Copy emitters to the first rows of another array."""
    for k in range(len(source)):
        for column in range(5):
            target[k, column] = source[k, column]
