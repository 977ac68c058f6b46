"""The model of one frame, the arrays that the kernels work in, and the model in plain NumPy.

Lengths are in pixels, and light is in the quanta of `Sensor`. A pixel expects

    μ = background + extra + Σ exp(u − 2w) · f((Δx·exp(−w − e))² + (Δy·exp(e − w))²),

with f the PSF, and has the log-likelihood y log μ − μ. Spots are a Poisson process. A spot's log
light u, log width w and elongation e each come from a mixture of two normal distributions,
that of u about a profile that follows the illumination.
"""

import math
from typing import NamedTuple

import numpy as np

from fluorobayes.emitters._psf import Psf

# The columns of a spot's row: what is fitted,
X, Y, U, W, E = range(FITTED := 5)
# what its last review found,
SD_X, SD_Y, LOG_ODDS, HIDDEN, MISSHAPE, NEAREST, LEVEL, BACKGROUND, CLIPPED = range(5, 14)
# what the pixels alone say of its width, elongation and level, each followed by its variance,
OWN_W, OWN_E, OWN_LEVEL = 14, 16, 18
# the variance of its place that comes of its neighbours' being one more or one fewer,
SHAKEN = 20
# and the search's own notes.
FRAME, STATE, REVIEWS, NEXT, LIGHT = range(21, COLUMNS := 26)
GONE, SEEDED, DUE, SETTLED = range(4)

LEFT_OUT, MEASURED, SATURATED = range(3)  # the kinds of pixel; a saturated one is a lower bound
LOG_PEAK, MEAN, PRECISION = range(3)  # of a component of a prior

MOST_TOGETHER = 8  # spots in one fit
LINK = 4.0  # spots within this many PSF widths of each other are fitted together
WINDOW = 3.0  # on the pixels within this many of their widths
MOST_STRETCH = 2.0  # but no window grows by more than this for a wide spot
WING = 0.074  # far out, Airy's rings put this share of the light, times σ/r³, in a pixel
LEAST_EXPECTED = 0.05
LANES = 16  # a window is filled up to a multiple of this many pixels, which vectorised loops like
_MOST_PROFILE = 1.0  # so that no place without spots gets an absurd one
_CELL = 8.0  # in PSF widths: the spacing of the background's nodes, and of the index of spots


class Model(NamedTuple):
    """All that is learnt from a movie before its frames are fitted.

    `priors` is indexed (u, w or e; component; LOG_PEAK, MEAN or PRECISION), and `density` is spots
    a pixel. The background at a spot may be off by `level_sd` times the noise of a pixel, and
    varies `roughness` times as much as noise would. A spot departs from the PSF by a χ² of
    `misfit` times its light. These last two temper the likelihood, or flaws would become spots.
    The pixels' gains vary by `uneven_variance`, which makes bright spots less precise.
    """

    psf: Psf
    priors: np.ndarray
    profile: np.ndarray  # the weight of each of `profile_terms` in a spot's usual u
    density: float
    level_sd: float
    roughness: float
    misfit: float
    uneven_variance: float = 0.0


class Canvas(NamedTuple):
    """One frame as it is fitted. What passes to the next frame is `nodes` and `floor`."""

    data: np.ndarray
    kind: np.ndarray
    extra: np.ndarray
    profile: np.ndarray
    background: np.ndarray
    expected: np.ndarray
    spots: np.ndarray
    used: np.ndarray  # the number of rows of `spots` that have been taken
    cell: int
    heads: np.ndarray  # the last spot that was made in each cell; its NEXT is the one before
    nodes: np.ndarray  # the background in each cell, and two arrays of that shape to work in
    floor: np.ndarray  # the mean over the cells of the darkest place in each; NaN at first
    tried: np.ndarray  # the score at which a spot was last seeded at a pixel
    images: np.ndarray  # four to work in
    line: np.ndarray
    taps: np.ndarray  # the PSF's core along one axis, and its square


class Window(NamedTuple):
    """The pixels and spots of one joint fit. The spot under review is the last."""

    x: np.ndarray
    y: np.ndarray
    data: np.ndarray
    is_bound: np.ndarray
    base: np.ndarray  # μ without the spots that are being fitted
    expected: np.ndarray
    table: np.ndarray  # the PSF's f, and its change to the next entry
    entries: np.ndarray  # that of each pixel
    slopes: np.ndarray  # of μ in each parameter and the level, and last the residual; by noise
    priors: np.ndarray  # the precision and the slope of each spot's priors, where it was last laid
    normal: np.ndarray
    step: np.ndarray
    members: np.ndarray
    distances: np.ndarray
    rows: np.ndarray
    trial: np.ndarray
    kept: np.ndarray


def cell_of(psf: Psf) -> int:
    """The side of the squares in which the background is measured."""
    return max(8, round(_CELL * psf.sigma))


def profile_terms(x: np.ndarray, y: np.ndarray, shape: tuple[int, ...]) -> list[np.ndarray]:
    """Those of a log profile that is quadratic, as a laser beam's is, at places in an image."""
    x, y = 2 * x / shape[1] - 1, 2 * y / shape[0] - 1
    return [x, y, x * x, y * y, x * y]


def profile_at(model: Model, x: np.ndarray, y: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """What the illumination adds to u."""
    terms = zip(model.profile, profile_terms(x, y, shape), strict=True)
    return np.clip(sum(weight * term for weight, term in terms), -_MOST_PROFILE, _MOST_PROFILE)


def blank_canvas(psf: Psf, extra: np.ndarray, profile: np.ndarray) -> Canvas:
    """A canvas for frames whose pixels have this `extra` variance and this `profile`."""
    shape, cell = extra.shape, cell_of(psf)
    cells = [max(1, round(n / cell)) for n in shape]
    offsets = np.arange(-math.ceil(2.5 * psf.sigma), math.ceil(2.5 * psf.sigma) + 1.0)
    core = psf.shares(offsets, 0 * offsets)[0]
    taps = core / math.sqrt(core.max())
    data, background, expected, tried = np.zeros((4, *shape), np.float32)
    return Canvas(
        data=data,
        kind=np.zeros(shape, np.uint8),
        extra=np.array(extra, np.float32, order="C"),
        profile=np.array(profile, np.float32, order="C"),
        background=background,
        expected=expected,
        spots=np.zeros((64 + int(extra.size / (2 * psf.sigma**2 + 1)), COLUMNS)),
        used=np.zeros(1, np.int64),
        cell=cell,
        heads=np.zeros(cells, np.int64),
        nodes=np.zeros((3, *cells)),
        floor=np.full(1, np.nan),
        tried=tried,
        images=np.zeros((4, *shape), np.float32),
        line=np.zeros(shape[1] + len(taps), np.float32),
        taps=np.array([taps, taps**2], np.float32),
    )


def blank_window(psf: Psf) -> Window:
    """A window that the largest fit has room in."""
    side = 2 * math.ceil(MOST_STRETCH * (LINK + WINDOW) * (psf.sigma + 0.3)) + 3
    size = FITTED * (MOST_TOGETHER + 2) + 2
    room = LANES * (side**2 // LANES + 1)
    x, y, data, is_bound, base, expected = np.zeros((6, room), np.float32)
    table = np.array([psf.table[:-1, 0], np.diff(psf.table[:, 0])], np.float32)
    rows, trial, kept = np.zeros((3, MOST_TOGETHER + 2, FITTED))
    slopes, normal = np.zeros((size, room), np.float32), np.zeros((size, size))
    members, distances = np.zeros(MOST_TOGETHER, np.int64), np.zeros(MOST_TOGETHER)
    pixels = (x, y, data, is_bound, base, expected, table, np.zeros(room, np.uint32))
    equations = (slopes, np.zeros((*rows.shape, 2)), normal, np.zeros(size))
    return Window(*pixels, *equations, members, distances, rows, trial, kept)


def mixture(mean: float, sd: float, share: float, odd_mean: float, odd_sd: float) -> np.ndarray:
    """One of `Model.priors`: the usual spots, and a `share` of odd ones."""
    parts = ((1 - share, mean, sd), (share, odd_mean, odd_sd))
    return np.array([(math.log(p / s / math.sqrt(2 * math.pi)), m, s**-2) for p, m, s in parts])


def stretched(spots: np.ndarray) -> np.ndarray:
    """Spots' rows as `Psf.image` takes them."""
    logs = np.column_stack([spots[:, U], spots[:, W] + spots[:, E], spots[:, W] - spots[:, E]])
    return np.column_stack([spots[:, [X, Y]], np.exp(logs)])


def expected_image(model: Model, canvas: Canvas) -> np.ndarray:
    """μ, computed from nothing."""
    spots = canvas.spots[: canvas.used[0]]
    image = canvas.background.astype(float) + canvas.extra
    down, across = np.indices(image.shape) + 0.5
    for x, y, light, wide, tall in stretched(spots[spots[:, STATE] != GONE]):
        image += light / (wide * tall) * model.psf.shares((across - x) / wide, (down - y) / tall)[0]
    return image
