"""Review one spot: fit it with its neighbours, and ask whether it is wider, none or several.

Each other explanation is fitted on the same pixels, and taken if its evidence is greater. Only
those that stand a chance are tried, so that a clear spot costs one fit.
"""

import math
from typing import NamedTuple

import numpy as np

from fluorobayes.emitters._cholesky import dot
from fluorobayes.emitters._compile import vector_kernel
from fluorobayes.emitters.localize.frame._group import add, draw, open_window, put_back
from fluorobayes.emitters.localize.frame._newton import (
    Terms,
    copy_spots,
    fit,
    prior_at,
    stiffness,
    variance_of,
)
from fluorobayes.emitters.localize.frame.model import (
    BACKGROUND,
    DUE,
    FITTED,
    GONE,
    HIDDEN,
    LEVEL,
    LOG_ODDS,
    MEAN,
    MISSHAPE,
    NEAREST,
    OWN_E,
    OWN_LEVEL,
    OWN_W,
    PRECISION,
    REVIEWS,
    SD_X,
    SEEDED,
    SETTLED,
    SHAKEN,
    STATE,
    Canvas,
    E,
    Model,
    U,
    W,
    Window,
    X,
    Y,
)

CERTAIN = 9.0  # log odds beyond which nothing more is asked
_MOST_REVIEWS = 8  # after these a spot is only measured, which ends any to and fro
_CLEAR = 70.0  # the squared signal-to-noise ratio above which a spot that stands apart is certain
_APART = 2.5  # in PSF widths
_OUTSIDE = 3.0  # a spot more than this many PSF widths out of the frame is none
_HINT = 6.0  # a χ² of a spot's shape, on 4 degrees of freedom, at which a split is tried
_ODD = 2.0  # in standard deviations: the width or light at which a spot may be something else


class Shape(NamedTuple):
    """What the residual under a spot says: how long it is along which angle, and how surely."""

    elongation: float
    angle: float
    surely: float
    signal: float  # the spot's squared signal-to-noise ratio


@vector_kernel
def _shape(model: Model, window: Window, terms: Terms, count: int, spot: np.ndarray) -> Shape:
    """Project the last fit's residual on the spot times polynomials of second and third order."""
    light, residual = window.slopes[FITTED * (count - 1) + U], window.slopes[FITTED * count + 1]
    row, scale = window.rows[count - 1], 1 / (model.psf.sigma**2 + 1 / 12)
    norm0 = norm1 = norm2 = norm3 = 1e-9
    shift_x = shift_y = axial = diagonal = coma_x = coma_y = trefoil_x = trefoil_y = 0.0
    for p in range(terms.pixels):
        u, v = (window.x[p] - row[X]) * math.sqrt(scale), (window.y[p] - row[Y]) * math.sqrt(scale)
        q, weight, pull = u * u + v * v, light[p] * light[p], light[p] * residual[p]
        norm0, norm1 = norm0 + weight, norm1 + weight * q / 2
        norm2, norm3 = norm2 + weight * q * q / 2, norm3 + weight * q * q * q / 2
        shift_x, shift_y = shift_x + pull * u, shift_y + pull * v
        axial, diagonal = axial + pull * (u * u - v * v), diagonal + pull * 2 * u * v
        coma_x, coma_y = coma_x + pull * q * u, coma_y + pull * q * v
        trefoil_x += pull * u * (u * u - 3 * v * v)
        trefoil_y += pull * v * (v * v - 3 * u * u)
    coma = (coma_x - shift_x * norm2 / norm1) ** 2 + (coma_y - shift_y * norm2 / norm1) ** 2
    coma /= max(norm3 - norm2**2 / norm1, 1e-9)
    trefoil = (trefoil_x**2 + trefoil_y**2) / norm3
    spot[MISSHAPE] = terms.temper * (diagonal**2 / norm2 + coma + trefoil)
    along, aslant = row[E] - model.priors[E - U, 0, MEAN] + axial / norm2, diagonal / norm2
    length = math.hypot(along, aslant)
    return Shape(length, math.atan2(aslant, along) / 2, length**2 * norm2 + coma, norm0)


@vector_kernel
def _unshrink(spot: np.ndarray, at: int, value: float, variance: float, prior: tuple) -> None:
    """Take a prior's (precision, slope) out of a posterior's mean and variance."""
    spot[at + 1] = 1 / max(1 / variance - prior[0], 1e-3 * prior[0])
    spot[at] = value - prior[1] * spot[at + 1]


@vector_kernel
def _measure(model: Model, window: Window, terms: Terms, count: int, spot: np.ndarray) -> Shape:
    """Note in the spot's row what the last fit says of it."""
    first, size, row = FITTED * (count - 1), FITTED * count + 1, window.rows[count - 1]
    for axis in range(U):
        slopes, variance = window.slopes[first + axis], variance_of(window, size, first + axis)
        information, uneven = dot(slopes, slopes, terms.pixels) + 1e-30, 0.0
        for p in range(terms.pixels):
            uneven += slopes[p] ** 2 * window.expected[p]
        added = stiffness(information, model.psf.sigma)
        variance /= max(1 - min(count, 2) * added * variance, 0.5)  # its own, and a partner's
        # A flaw that all spots share shifts none of them against the others.
        noise = model.roughness + model.uneven_variance * uneven / information
        spot[SD_X + axis] = math.sqrt(variance * noise / terms.temper)
    for column, at in ((W, OWN_W), (E, OWN_E)):
        prior = prior_at(model.priors[column - U], row[column])[1:]
        _unshrink(spot, at, row[column], variance_of(window, size, first + column), prior)
    prior = terms.level_precision, -terms.level_precision * spot[LEVEL]
    _unshrink(spot, OWN_LEVEL, spot[LEVEL], variance_of(window, size, size - 1), prior)
    return _shape(model, window, terms, count, spot)


@vector_kernel
def _without_last(rows: np.ndarray, trial: np.ndarray, is_close: bool) -> None:
    """Leave out the last spot. If it `is_close` to the nearest, that one takes its light."""
    copy_spots(rows[:-1], trial)
    if is_close:
        last, nearest = rows[-1], trial[len(rows) - 2]
        share = 1 / (1 + math.exp(nearest[U] - last[U]))
        nearest[X] += share * (last[X] - nearest[X])
        nearest[Y] += share * (last[Y] - nearest[Y])
        nearest[U] -= math.log(max(1 - share, 1e-9))


@vector_kernel
def _with_last_split(model: Model, rows: np.ndarray, trial: np.ndarray, shape: Shape) -> None:
    """Fill `trial` with two or more spots for the last, as far apart as its shape says."""
    copy_spots(rows, trial)
    parts = len(trial) - len(rows) + 1
    spread = 4 * shape.elongation if parts == 2 else 4 * rows[-1, W]
    radius = model.psf.sigma * math.sqrt(min(max(spread, 0.1), 1.7))
    for k in range(parts):
        row, angle = trial[len(rows) - 1 + k], shape.angle + 2 * math.pi * k / parts
        row[X] = rows[-1, X] + radius * math.cos(angle)
        row[Y] = rows[-1, Y] + radius * math.sin(angle)
        row[U] = rows[-1, U] - math.log(parts)
        row[W], row[E] = model.priors[W - U, 0, MEAN], model.priors[E - U, 0, MEAN]


@vector_kernel
def _widen(window: Window, spot: np.ndarray, count: int, chance: float) -> None:
    """Widen a spot's precision by the `chance` that it is the two of the last fit."""
    brighter = count - int(window.trial[count - 1, U] > window.trial[count, U])
    for axis in range(U):
        variance = variance_of(window, FITTED * (count + 1) + 1, FITTED * brighter + axis)
        variance += (window.trial[brighter, axis] - window.rows[count - 1, axis]) ** 2
        spot[SD_X + axis] = math.sqrt((1 - chance) * spot[SD_X + axis] ** 2 + chance * variance)
    spot[HIDDEN] = chance


@vector_kernel
def _shake(canvas: Canvas, window: Window, others: int, chance: float) -> None:
    """Note how far the spot's neighbours would move if, by this `chance`, the last fit held."""
    for k in range(others):
        row, moved, spot = window.rows[k], window.trial[k], canvas.spots[window.members[k]]
        squared = ((moved[X] - row[X]) ** 2 + (moved[Y] - row[Y]) ** 2) / 2
        spot[SHAKEN] = max(spot[SHAKEN], chance * squared)


@vector_kernel
def _excess(prior: np.ndarray, value: float, variance: float) -> float:
    """How many standard deviations a value lies above the usual."""
    return (value - prior[0, MEAN]) / math.sqrt(variance + 1 / prior[0, PRECISION])


@vector_kernel
def _is_lost(model: Model, canvas: Canvas, row: np.ndarray) -> bool:
    margin, (height, width) = _OUTSIDE * model.psf.sigma, canvas.data.shape
    return not (-margin < row[X] < width + margin and -margin < row[Y] < height + margin)


@vector_kernel
def _drop(model: Model, canvas: Canvas, spot: np.ndarray) -> None:
    draw(model, canvas, spot, -1.0)
    spot[STATE] = GONE


@vector_kernel
def review(model: Model, canvas: Canvas, window: Window, index: int, may_change: bool) -> bool:
    """Review a spot, and return whether the frame has gained or lost one by it."""
    spot = canvas.spots[index]
    is_new = spot[STATE] == SEEDED
    may_change = may_change and spot[REVIEWS] < _MOST_REVIEWS
    spot[REVIEWS] += 1
    count, terms = open_window(model, canvas, window, index)
    rows, trial = window.rows[:count], window.trial
    evidence, spot[LEVEL] = fit(model, window, terms, rows, spot[LEVEL], -np.inf)
    if evidence == -np.inf or _is_lost(model, canvas, rows[-1]):
        _drop(model, canvas, spot)
        return not is_new
    shape = _measure(model, window, terms, count, spot)

    # Out of focus. The prior of the width has two modes, and Newton steps stay by one.
    is_wide = _excess(model.priors[W - U], spot[OWN_W], spot[OWN_W + 1]) > _ODD
    if is_wide and spot[OWN_W] > 2 * rows[-1, W] + 0.05:
        copy_spots(rows, trial)
        trial[count - 1, W] = min(spot[OWN_W], 0.5)
        wider, level = fit(model, window, terms, trial[:count], spot[LEVEL], evidence)
        if wider > evidence:
            evidence, spot[LEVEL] = wider, level
            copy_spots(trial[:count], rows)
            shape = _measure(model, window, terms, count, spot)

    # None, or part of its neighbour.
    spot[LOG_ODDS], spot[HIDDEN] = CERTAIN, 0.0
    is_close = spot[NEAREST] < _APART * model.psf.sigma
    clear = _CLEAR * (1 + 2 * model.level_sd**2 * model.psf.sigma**2) * (count if is_new else 1)
    # A spot's own flaws may pass for a second spot, but cast no doubt on the first.
    signal = shape.signal * (1 if is_close else terms.temper / terms.temper_by_others)
    if is_close or signal < clear:
        _without_last(rows, trial, is_close)
        fewer = fit(model, window, terms, trial[: count - 1], spot[LEVEL], evidence - CERTAIN)[0]
        spot[LOG_ODDS] = min(evidence - fewer + (signal - shape.signal) / 2, CERTAIN)
        if spot[LOG_ODDS] < 0 and (may_change or is_new):
            put_back(model, canvas, window, trial[: count - 1], not is_new)
            _drop(model, canvas, spot)
            return not is_new
        absent = 1 / (1 + math.exp(spot[LOG_ODDS])) if spot[LOG_ODDS] < CERTAIN else 0.0
        _shake(canvas, window, count - 1, absent)

    # Two or three. Three look like one that is wide and bright, or two that are somewhat bright.
    odd = _ODD / 2 if is_close else _ODD
    is_bright = _excess(model.priors[0], rows[-1, U] - terms.profile, 1 / shape.signal) > odd
    tries = 2 if is_wide and is_bright else int(shape.surely > _HINT or is_wide or is_bright)
    for added in range(1, tries + 1):
        parts = trial[: count + added]
        _with_last_split(model, rows, parts, shape)
        more = fit(model, window, terms, parts, spot[LEVEL], evidence - 4)[0]
        if more > evidence and may_change and canvas.used[0] + added <= len(canvas.spots):
            spot[STATE] = DUE
            put_back(model, canvas, window, parts[:count], True)
            for k in range(count, count + added):
                add(model, canvas, parts[k], float(DUE))
            return True
        if added == 1 and more > evidence - CERTAIN:
            _widen(window, spot, count, 1 / (1 + math.exp(evidence - more)))
            _shake(canvas, window, count - 1, spot[HIDDEN])
    grown = rows[-1, W] - spot[W] > 0.15  # then its window was too small
    put_back(model, canvas, window, rows, is_new)
    spot[STATE] = DUE if grown and may_change else SETTLED
    spot[BACKGROUND] += spot[LEVEL]
    return is_new
