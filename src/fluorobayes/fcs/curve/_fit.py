"""The posterior of a curve's parameters.

Each draw is the best fit to the curve with its segments reweighted and its priors displaced at
random. That carries the errors' true correlations, whatever they are, into the intervals. Where
the settings leave a triplet or a second species open, each model has its share of the draws, by
how probable the curve makes it.
"""

import contextlib
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import softmax

from fluorobayes.data import InputError
from fluorobayes.fcs._settings import CurveSettings
from fluorobayes.fcs.curve._correlate import Curve
from fluorobayes.fcs.curve._model import (
    AMPLITUDE,
    DARK,
    DARK_TIME,
    FASTEST_DYE_S,
    SLOWER,
    TIME,
    CurveModel,
)
from fluorobayes.fcs.curve._noise import Noise, covariance, shot_variance

_AFTERPULSE_S = 3e-6
_AFTERPULSE_TAIL_S = 1e-5
_FASTEST_S = 4e-6
_LEAST_LAGS = 8
_LEAST_AMPLITUDE = 2e-4
_TAIL_TIMES = 100
# Before the curve is seen, one sample in four is taken to hold a slower species as well.
_MINOR_ODDS = 1 / 3
# From this probability on, that species is a finding, and is fitted and reported in its own right.
_CLEAR_SPECIES = 0.99
_BRIGHTNESS_HZ = (100.0, 1e6)  # of one molecule, from the dimmest that is measured to the brightest


class NoSignal(Exception):
    """The curve shows no diffusion; the text says what it shows instead."""


def usable_lags(curve: Curve, settings: CurveSettings) -> Curve:
    """The curve without afterpulsing, and within the lags that were asked for."""
    shortest = settings.min_lag_s
    if shortest is None:
        shortest = _AFTERPULSE_S / (4 if curve.crossed else 1)
    keep = (curve.lag_s >= 0.95 * shortest) & (curve.lag_s <= (settings.max_lag_s or np.inf))
    if keep.sum() < _LEAST_LAGS:
        raise InputError(
            f"Too few lags are left to fit ({keep.sum()}); give a longer trace, or move Shortest "
            "lag (--min-lag-s) and Longest lag (--max-lag-s) apart."
        )
    return curve.at(keep)


def rough_decay(curve: Curve, dimensions: int) -> tuple[float, float]:
    """The amplitude and the time of the decay that stands out most from the noise."""
    late = curve.lag_s >= (0 if curve.crossed else _AFTERPULSE_TAIL_S)
    curve = curve.at(late) if late.sum() >= _LEAST_LAGS else curve
    times_s = np.geomspace(curve.lag_s[0] / 4, curve.lag_s[-1], 60)
    shapes = (1 + curve.lag_s / times_s[:, None]) ** (-1.0 if dimensions < 3 else -1.15)

    def best(weights: np.ndarray) -> tuple[float, float, float]:
        centred = shapes - (shapes @ weights / weights.sum())[:, None]
        information = centred**2 @ weights
        scores = centred @ (weights * curve.values) / np.sqrt(information)
        i = int(scores.argmax())
        return scores[i], scores[i] / np.sqrt(information[i]), times_s[i]

    shot = shot_variance(curve) * (1 + max(float(np.median(curve.values[-4:])), 0))
    score = best(1 / shot)[0]
    # Shot noise alone would give the longest lags, which drift rules, nearly all the weight.
    _, amplitude, time_s = best(1 / (shot + (0.02 * np.ptp(curve.values[shot <= shot[4]])) ** 2))
    pairs = np.clip(curve.values, 0, None) @ (1 / shot_variance(curve))
    if score < 5 or amplitude < _LEAST_AMPLITUDE or pairs < 20:
        raise NoSignal("the curve is flat")
    return float(amplitude), float(time_s)


@dataclass(frozen=True, eq=False)
class Candidate:
    """A model, and its best fit to the curve as measured."""

    model: CurveModel
    best: np.ndarray

    @property
    def values(self) -> np.ndarray:
        """The fitted curve."""
        return self.model.curves(self.best[None])[0][0]


def _best_fit(model: CurveModel, curve: Curve, whiten: np.ndarray) -> Candidate:
    """The best of several starts."""
    centre = model.prior[0]
    starts = np.tile(centre, (6, 1))
    starts[:, TIME] += np.array([0, 0, 0, 1, -1, -2]) * (1 if model.components == 2 else 0.4)
    starts[:, SLOWER] += [0, 2, -1, 0, 0, 2]
    starts[:, DARK] += [0, 0, -2, 1, 0, 1]
    starts[:, DARK_TIME] = np.minimum(
        centre[DARK_TIME] + np.array([0, 2, 1, 3, -1, 1]), starts[:, TIME] - np.log(4)
    )
    tables, chi2, _ = model.fit(np.tile(curve.values, (6, 1)), whiten, starts, centre)
    return Candidate(model, tables[chi2.argmin()])


def _brighter(curve: Curve, factor: float) -> Curve:
    """The curve as if measured at a higher count rate, and so briefly that its shot noise stays."""
    return replace(curve, rates_hz=curve.rates_hz * factor, duration_s=curve.duration_s / factor**2)


def _rate_factor(curve: Curve, fit: Candidate, amplitude: float, time_s: float) -> float:
    """How much higher the count rate is than assumed, by the residuals' restricted likelihood.

    Shot noise fixes rate² × duration. The rate decides how much the molecules' coming and going
    adds to it. The highest rate that the residuals allow is taken, which has the widest errors.
    """
    slopes = fit.model.curves(fit.best[None])[1][0] * fit.model.prior[1][fit.model.free, None]
    factors = np.geomspace(*_BRIGHTNESS_HZ, 17) / amplitude / curve.rate_hz
    deviances = []
    for factor in factors:
        errors = covariance(_brighter(curve, factor), amplitude, time_s, fit.model.dimensions)
        root = np.linalg.cholesky(errors + slopes.T @ slopes)
        white = np.linalg.solve(root, curve.values - fit.values)
        deviances.append(white @ white + 2 * np.log(root.diagonal()).sum())
    return float(factors[np.array(deviances) < min(deviances) + 1].max())


class CurveFit:
    """The fit of one curve: the `candidates`, their `chances`, and the one `chosen` to be shown."""

    def __init__(self, curve: Curve, settings: CurveSettings) -> None:
        self.whole, self.has_two_species = curve, settings.components == 2
        amplitude, time_s = rough_decay(curve, settings.dimensions)
        for is_first in (True, False):
            curve = self._tail_cut(time_s, settings)
            model = CurveModel(
                curve.lag_s, curve.width_s, settings.dimensions, settings.axial_ratio, amplitude,
                time_s, components=settings.components or 1,
            )  # fmt: skip
            decay = amplitude / (1 + curve.lag_s / time_s)
            expected = covariance(curve, amplitude, time_s, settings.dimensions)
            noise = Noise.of(curve, expected, decay, time_s)
            models = [model] * (settings.triplet != "yes")
            if settings.triplet == "yes":
                models.append(replace(model, triplet=True, slowest_dark_s=1e-3))
            elif settings.triplet == "auto" and curve.lag_s[0] < model.slowest_dark_s / 2:
                models.append(replace(model, triplet=True))
            self.candidates = [_best_fit(one, curve, noise.whiten) for one in models]
            fullest = self.candidates[-1]
            shape = fullest.model.diffusing(fullest.best, grid := np.geomspace(1e-8, 1e4, 400))
            amplitude = float(np.exp(fullest.best[AMPLITUDE]))
            time_s = float(grid[np.abs(shape / amplitude - 0.45).argmin()])
            self._check_decay(amplitude, time_s)
            if is_first and not curve.has_rate:
                factor = _rate_factor(curve, fullest, amplitude, time_s)
                self.whole = _brighter(self.whole, factor)
        if not len(noise.scatter):  # nothing measures the errors but the residuals
            scaled = np.linalg.solve(noise.root, curve.values - fullest.values)
            excess = max(1.0, float(np.sqrt(np.mean(scaled**2))))
            noise = Noise.of(curve, excess**2 * expected, decay, time_s)
        self.curve, self.noise, self.time_s = curve, noise, time_s
        first = self.candidates[0]
        slopes = first.model.curves(first.best[None])[1][0] @ noise.whiten.T
        self.freedom = noise.freedom(np.linalg.pinv(slopes)[:, TIME] @ noise.whiten)
        # A reference dye is one species.
        if settings.components is None and settings.known_diffusion is None:
            models += [replace(one, components=2, is_minor=True) for one in models]
        self.candidates = [_best_fit(one, curve, noise.whiten) for one in models]
        logs = [c.model.log_evidence(curve.values, noise.whiten, c.best) for c in self.candidates]
        self.chances = softmax(
            logs + math.log(_MINOR_ODDS) * np.array([m.is_minor for m in models])
        )
        self.chosen = self.candidates[int(self.chances.argmax())]

    @property
    def minor_chance(self) -> float:
        """The probability of a slower species that nobody asked for."""
        return float(self.chances @ [one.model.is_minor for one in self.candidates])

    def _tail_cut(self, time_s: float, settings: CurveSettings) -> Curve:
        """Lags far beyond the decay tell of drift only."""
        if settings.max_lag_s is not None:
            return self.whole
        longest_s = _TAIL_TIMES * time_s * (30 if settings.components == 2 else 1)
        keep = self.whole.lag_s <= longest_s
        keep[: 2 * _LEAST_LAGS] = True
        return self.whole.at(keep)

    def _check_decay(self, amplitude: float, time_s: float) -> None:
        if amplitude < _LEAST_AMPLITUDE:
            raise NoSignal("the curve is flat")
        if time_s > self.whole.lag_s[-1] / 2:
            raise NoSignal("the curve does not decay within the trace, as with drift or bleaching")
        if time_s < _FASTEST_S:
            raise NoSignal("the curve decays within microseconds, as afterpulsing does")
        if time_s < self.whole.lag_s[0] / 5:
            raise NoSignal("the curve decays within the first lag, so the bins are too wide")

    def misfit(self, rng: np.random.Generator) -> float:
        """The largest smoothed residual that noise does not explain, over the decay's height."""
        chosen, whiten = self.chosen, self.noise.whiten
        slopes = chosen.model.curves(chosen.best[None])[1][0]
        spread = chosen.model.prior[1][chosen.model.free]
        white = slopes @ whiten.T
        errors = self.noise.draw(rng, 4000)
        pulls = errors @ whiten.T @ white.T + rng.standard_normal((4000, len(spread))) / spread
        errors -= np.linalg.solve(white @ white.T + np.diag(spread**-2.0), pulls.T).T @ slopes
        errors = gaussian_filter1d(errors, 1.5, axis=1)
        residuals = np.abs(gaussian_filter1d(self.curve.values - chosen.values, 1.5))
        sizes = errors.std(axis=0)
        limit = np.quantile(np.abs(errors / sizes).max(axis=1), 0.997)
        beyond = residuals[residuals > limit * sizes]
        return float(beyond.max(initial=0) / np.exp(chosen.best[AMPLITUDE]))

    def draw(self, rng: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Rows of parameters, and whether each fit came to rest."""
        curves = self.curve.values + self.noise.draw(rng, count, self.freedom)
        table, rested = rng.standard_normal((count, 8)), np.zeros(count, bool)
        picks = rng.choice(len(self.candidates), count, p=self.chances)
        for pick in np.unique(picks):
            one, rows = self.candidates[pick], picks == pick
            centres = one.model.prior[0] + one.model.prior[1] * table[rows]
            table[rows], _, rested[rows] = one.model.fit(
                curves[rows], self.noise.whiten, one.best, centres
            )
            if not one.model.triplet:
                table[rows, DARK] = -np.inf
        table[:, AMPLITUDE] += math.sqrt(self._unseen_variance()) * rng.standard_normal(count)
        return table, rested

    def mean_variance(self, span_s: float) -> float:
        """The relative variance that diffusion gives to the count rate over a span."""
        lags = np.geomspace(1e-9, span_s, 300)
        decay = self.chosen.model.diffusing(self.chosen.best, lags)
        return float(2 * np.trapezoid(decay * (1 - lags / span_s), lags) / span_s)

    def _unseen_variance(self) -> float:
        """What the segments miss of the error in the number of molecules.

        Molecules come back, on a membrane above all, so that the segments share a part of it.
        """
        duration_s, segments = self.curve.duration_s, len(self.noise.scatter)
        seen = self.mean_variance(duration_s / segments) / segments if segments else 0.0
        return max(self.mean_variance(duration_s) - seen, 0.0)


def fit_curve(curve: Curve, settings: CurveSettings) -> CurveFit:
    """The fit that the settings ask for; of two species in full, if the curve clearly has them."""
    fit = CurveFit(curve, settings)
    if fit.minor_chance < _CLEAR_SPECIES:
        return fit
    with contextlib.suppress(NoSignal):
        two = CurveFit(curve, replace(settings, components=2))
        if math.exp(two.chosen.best[TIME]) > FASTEST_DYE_S:
            return two
    # What one species misses is then blinking or drift, and is told as a misfit.
    return CurveFit(curve, replace(settings, components=1))
