"""What spots are like in this movie, from those that a fit has found.

Each is judged by the better spots, since the worse may be pairs that were not resolved yet.
"""

import math

import numpy as np
from scipy import stats

from fluorobayes.emitters._psf import Psf
from fluorobayes.emitters.localize.frame import model as m

ENOUGH_SPOTS = 20
SHARPEST = -0.4  # the least log width of a spot; a narrower one is a cosmic ray or a bad pixel

# The first fit is tolerant, so that each spot is one emitter until the PSF is known.
_FIRST_DENSITY, _FIRST_MISFIT, _FIRST_LEVEL_SD = 1e-3, 0.01, 0.3
_FIRST_WIDTH_SD, _FIRST_ELONGATION_SD = 0.15, 0.08
# No sample shows that spots are more alike than this.
_LEAST_LIGHT_SD, _LEAST_SHAPE_SD, _LEAST_LEVEL_SD, _LEAST_MISFIT = 0.15, 0.01, 0.05, 1e-4
# Beyond these a flaw is no flaw of one spot, and allowing for it would hide the spots themselves.
_MOST_LEVEL_SD, _MOST_MISFIT = 1.0, 0.025
# Odd spots: of any brightness, and out of focus.
_ODD_LIGHT_SD, _LEAST_ODD_LIGHT = 1.5, 0.05
_ODD_WIDTH, _ODD_WIDTH_SD, _LEAST_ODD_WIDTH = 0.25, 0.3, 0.01
_ODD_LEVELS = 0.05  # the share of spots whose level is that of a neighbour that was missed
_SHOW_PROFILE = 100  # spots; with fewer, a profile would be mostly their own scatter
_BETTER = 0.4  # the quantile that stands for the better spots
_MISSHAPE_FREEDOM = 5
_WORST_PER_USUAL = 3.0  # one spot's flaw may be this many times the usual
_FASTEST_FALL = 4.0  # of the tolerance for flaws, from one round to the next


def first_model(psf: Psf, background: float) -> m.Model:
    """A model for spots of which only the rough width is known."""
    light = math.log(20 * math.sqrt(psf.area * max(background, 1.0)))
    priors = [
        m.mixture(light, _ODD_LIGHT_SD, 0.5, light, 2 * _ODD_LIGHT_SD),
        m.mixture(0, _FIRST_WIDTH_SD, 0.1, _ODD_WIDTH, _ODD_WIDTH_SD),
        m.mixture(0, _FIRST_ELONGATION_SD, 0.5, 0, _FIRST_ELONGATION_SD),
    ]
    flaws = (_FIRST_LEVEL_SD, 1.0, _FIRST_MISFIT)
    return m.Model(psf, np.array(priors), np.zeros(5), _FIRST_DENSITY, *flaws)


def learnt_model(model: m.Model, spots: np.ndarray, pixels: int, shape: tuple[int, ...]) -> m.Model:
    """The model that these spots, found with `model` in so many pixels of a movie, speak for."""
    model = model._replace(density=(len(spots) + 1) / pixels, profile=_profile(spots, shape))
    if len(spots) == 0:
        return model
    priors = model.priors.copy()
    light = spots[:, m.U] - m.profile_at(model, spots[:, m.X], spots[:, m.Y], shape)
    if len(spots) < ENOUGH_SPOTS:
        centre, doubt = float(np.median(light)), _ODD_LIGHT_SD / math.sqrt(len(light))
        sd = math.hypot(_spread(light - centre, 0 * light), doubt)
        priors[0] = m.mixture(centre, sd, 1 / (len(light) + 1), centre, _ODD_LIGHT_SD)
        return model._replace(priors=priors)
    exact = np.zeros(len(light))
    centre = usual_value(light)
    usual = centre, max(_spread(light - centre, exact), _LEAST_LIGHT_SD)
    priors[0] = _with_odd(light, exact, usual, (centre, _ODD_LIGHT_SD), _LEAST_ODD_LIGHT)

    judged = judged_spots(spots, model.psf)
    width, variance = judged[:, m.OWN_W], judged[:, m.OWN_W + 1]
    below = width <= (centre := usual_value(width))
    sd = max(_spread(width[below] - centre, variance[below]), _LEAST_SHAPE_SD)
    usual = (centre := min(max(centre, SHARPEST), -SHARPEST)), sd
    odd = centre + _ODD_WIDTH, _ODD_WIDTH_SD
    priors[1] = _with_odd(width, variance, usual, odd, _LEAST_ODD_WIDTH)

    centre = float(np.median(judged[:, m.OWN_E]))
    sd = max(_spread(judged[:, m.OWN_E] - centre, judged[:, m.OWN_E + 1]), _LEAST_SHAPE_SD)
    priors[2] = m.mixture(centre, sd, 0.5, centre, sd)

    noise = np.maximum(judged[:, m.BACKGROUND] - judged[:, m.LEVEL], 0) + 1
    levels = judged[:, m.OWN_LEVEL] / np.sqrt(noise), judged[:, m.OWN_LEVEL + 1] / noise
    excess = judged[:, m.MISSHAPE] / model.roughness - stats.chi2.ppf(_BETTER, _MISSHAPE_FREEDOM)
    misfit = _WORST_PER_USUAL * np.quantile(excess / np.exp(judged[:, m.U]), _BETTER)
    misfit = max(misfit * model.roughness, _LEAST_MISFIT, model.misfit / _FASTEST_FALL)
    misfit = float(min(misfit, _MOST_MISFIT))
    return model._replace(priors=priors, level_sd=_level_sd(*levels), misfit=misfit)


def _level_sd(levels: np.ndarray, variances: np.ndarray) -> float:
    """How far the background is off under spots, beyond each one's own error: the posterior mean.

    It is a small difference of large variances, so the best single value would jump with the least
    change of the data, and the threshold for spots with it.
    """
    sds = np.linspace(_LEAST_LEVEL_SD, _MOST_LEVEL_SD, 96)
    usual = np.sqrt(variances + sds[:, None] ** 2)
    density = (1 - _ODD_LEVELS) * stats.norm.pdf(levels, 0, usual)
    density += _ODD_LEVELS * stats.cauchy.pdf(levels, 0, 2 * usual)
    log_posterior = np.log(density).sum(axis=1)
    return float(np.average(sds, weights=np.exp(log_posterior - log_posterior.max())))


def _profile(spots: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The illumination, if what every other FRAME shows of it holds for the rest; or else none."""
    terms = np.column_stack(
        [np.ones(len(spots)), *m.profile_terms(spots[:, m.X], spots[:, m.Y], shape)]
    )
    light, is_odd = spots[:, m.U], spots[:, m.FRAME] % 2 == 1
    if min(is_odd.sum(), (~is_odd).sum()) < _SHOW_PROFILE:
        return np.zeros(terms.shape[1] - 1)

    def fitted(some: np.ndarray) -> np.ndarray:
        """By least absolute deviations, which pairs and dim flashes do not pull."""
        x, y, weight = terms[some], light[some], np.ones(some.sum())
        for _ in range(6):
            ridge = np.diag([0.0, *[1.0] * (x.shape[1] - 1)])
            weights = np.linalg.solve((x.T * weight) @ x + ridge, (x.T * weight) @ y)
            weight = 1 / np.maximum(np.abs(y - x @ weights), _LEAST_LIGHT_SD)
        return weights

    foreseen = np.where(is_odd, terms @ fitted(~is_odd), terms @ fitted(is_odd))
    holds = np.abs(light - foreseen).mean() < np.abs(light - np.median(light)).mean()
    return holds * fitted(np.ones(len(light), bool))[1:]


def judged_spots(spots: np.ndarray, psf: Psf) -> np.ndarray:
    """The spots whose shape tells most: the clearer ones that stand apart, if there are enough."""
    for keep in (
        lambda s: s[:, m.NEAREST] > 3 * psf.sigma,
        lambda s: s[:, m.U] >= np.quantile(s[:, m.U], 0.3),
    ):
        if len(spots) and (kept := keep(spots)).sum() >= max(ENOUGH_SPOTS, 0.15 * len(spots)):
            spots = spots[kept]
    return spots


def usual_value(values: np.ndarray) -> float:
    """The median, without a tail of high values."""
    centre = float(np.median(values))
    for _ in range(5):
        sd = centre - np.quantile(values[values <= centre], 0.32)
        centre = float(np.median(values[values <= centre + 2.5 * sd]))
    return centre


def _spread(deviations: np.ndarray, variances: np.ndarray) -> float:
    """The sd that values have beyond their own errors, by those nearer the centre."""
    sds = np.geomspace(1e-3, 3, 120)
    scores = np.abs(deviations) / np.sqrt(variances + sds[:, None] ** 2)
    too_small = np.median(scores, axis=1) > stats.norm.ppf(0.75)
    return float(sds[min(too_small.sum(), len(sds) - 1)])


def _with_odd(
    values: np.ndarray,
    variances: np.ndarray,
    usual: tuple[float, float],
    odd: tuple[float, float],
    least: float,
) -> np.ndarray:
    """The mixture of two given (mean, sd), with the likeliest share of the odd one."""
    one, other = (stats.norm.pdf(values, a, np.sqrt(variances + sd**2)) for a, sd in (usual, odd))
    shares = np.geomspace(least, 0.7, 30)[:, None]
    likelihood = np.log((1 - shares) * one + shares * other + 1e-300).sum(axis=1)
    return m.mixture(*usual, float(shares[np.argmax(likelihood), 0]), *odd)
