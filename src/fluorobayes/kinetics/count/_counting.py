"""The posterior of the number of molecules M behind N localizations, under a flat prior.

Under one model, P(N | M) is the M-fold convolution of one molecule's distribution: exact for few
molecules, and by the saddlepoint for many. Between posterior draws of the kinetics it differs in
little but scale, so their average is that of a central draw, spread as their means are.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fluorobayes.data import InputError
from fluorobayes.kinetics.model import Model, distribution, moments

_EXACT_UP_TO = 15
_POINTS = 2000


@dataclass(frozen=True, eq=False)
class Posterior:
    """The probability of each of some rising counts; `possible` unless none explains the data."""

    counts: np.ndarray
    probability: np.ndarray
    possible: bool = True

    @property
    def mode(self) -> int:
        """The most probable count."""
        return int(self.counts[self.probability.argmax()])

    def interval(self) -> tuple[int, int]:
        """The ends of the smallest set of counts that holds 95 %."""
        mass = self.mass()
        order = np.argsort(-self.probability, kind="stable")
        chosen = self.counts[order[: np.searchsorted(np.cumsum(mass[order]), 0.95) + 1]]
        return int(chosen.min()), int(chosen.max())

    def mass(self) -> np.ndarray:
        """The probability that each count stands for, where counts between them are skipped."""
        mass = self.probability * (np.gradient(self.counts) if len(self.counts) > 1 else 1)
        return mass / mass.sum()


class Counter:
    """Counts under the posterior draws of a dye's kinetics.

    Where the model does not fit the dye, `dispersion` multiplies the variance of the count, and
    `bias` is a further relative error.
    """

    def __init__(
        self, draws: Sequence[Model], frame_count: int, dispersion: float = 1.0, bias: float = 0.0
    ) -> None:
        self.means, variances = moments(draws, frame_count)
        if np.median(self.means) < 1e-3:
            raise InputError(
                f"By these kinetics a molecule is almost never detected in {frame_count} frames; "
                "check Frame count (--frame-count) and the kinetics."
            )
        logs = np.log(np.maximum([self.means, variances], 1e-6))
        logs[1] -= 2 * logs[0]
        off = (logs - np.median(logs, axis=1)[:, None]) / (logs.std(axis=1)[:, None] + 1e-12)
        central = int(np.abs(off).sum(axis=0).argmin())
        self.mean, self.variance = float(self.means[central]), max(variances[central], 1e-9)
        self.dispersion, self.bias = dispersion, bias
        self.chances = distribution(draws[central], frame_count)
        self._shifts = logs[0, central] - logs[0]
        self._saddle = _saddlepoints(self.chances)

    def posteriors(self, totals: Sequence[int]) -> list[Posterior]:
        """The posterior for each number of localizations."""
        limit = _EXACT_UP_TO * (self.mean + self.variance / self.mean)
        few = sorted({total for total in totals if total <= limit})
        found = dict(zip(few, _exact(self.chances, few), strict=True)) if few else {}
        found = {total: self._spread_few(total, found[total]) for total in few}
        found |= {total: self._many(total) for total in set(totals) - set(few)}
        return [found[total] for total in totals]

    def summaries(self, totals: Sequence[int]) -> np.ndarray:
        """Rows of the modes, and of the intervals' low and high ends."""
        return np.array([(found.mode, *found.interval()) for found in self.posteriors(totals)]).T

    def _sampling(self, total: int) -> float:
        """The variance in log M that the blinking of the counted molecules leaves."""
        return self.variance / (self.mean * max(total, self.mean + self.variance / self.mean))

    def _kernel(self, total: int, step: float) -> tuple[np.ndarray, np.ndarray]:
        """The distribution of the error in log M that comes from the kinetics, on a grid.

        The draws are smoothed, and pulled together by as much, so that the mode is not theirs.
        """
        centre, variance = self._shifts.mean(), self._shifts.var()
        misfit = (self.dispersion - 1) * (variance + self._sampling(total)) + self.bias**2
        width = math.sqrt(0.25 * variance + misfit + (step / 4) ** 2)
        shifts = centre + math.sqrt(0.75) * (self._shifts - centre)
        bins = np.round(shifts / step).astype(int)
        side = math.ceil(5 * width / step)
        bell = np.exp(-0.5 * (np.arange(-side, side + 1) * step / width) ** 2)
        weights = np.convolve(np.bincount(bins - bins.min()), bell)
        return (bins.min() - side + np.arange(len(weights))) * step, weights / weights.sum()

    def _step(self, total: int) -> float:
        """A grid step in log M that is fine against the whole uncertainty."""
        variance = self._sampling(total) + self._shifts.var()
        return math.sqrt(self.dispersion * variance + self.bias**2) / 40

    def _spread_few(self, total: int, exact: Posterior) -> Posterior:
        shifts, weights = self._kernel(total, 4 * self._step(total))
        least = int(total > 0)
        edges = np.append(exact.counts, exact.counts[-1] + 1) - 0.5
        below = np.append(0.0, np.cumsum(exact.probability))
        top = edges[-1] * math.exp(min(shifts[-1], 3.0))
        counts = np.arange(least, top + 2, dtype=np.int64)
        # Each count's mass is taken to lie evenly about it, and is stretched as the draws say.
        summed = weights @ np.interp(np.exp(-shifts)[:, None] * (counts + 0.5), edges, below)
        probability = np.maximum(np.diff(summed, prepend=0.0), 0.0)
        return Posterior(counts, probability / probability.sum(), exact.possible)

    def _many(self, total: int) -> Posterior:
        log_means, roots, log_variances = self._saddle
        step = self._step(total)
        side = math.ceil(10 * math.sqrt(self.variance / self.mean / total) / step)
        logs = math.log(total / self.mean) + step * np.arange(-side, side + 1)
        each = math.log(total) - logs
        log_chance = -0.5 * np.exp(logs) * np.interp(each, log_means, roots) ** 2
        log_chance += 0.5 * (logs - np.interp(each, log_means, log_variances))
        shifts, weights = self._kernel(total, step)
        density = np.convolve(np.exp(log_chance - log_chance.max()), weights)
        logs = logs[0] + shifts[0] + step * np.arange(len(density))
        ends = logs[np.flatnonzero(density > 1e-7 * density.max())[[0, -1]]]
        low, high = max(1, math.floor(math.exp(ends[0]))), math.ceil(math.exp(ends[1]))
        if high - low < _POINTS:
            counts = np.arange(low, high + 1)
        else:
            counts = np.unique(np.geomspace(low, high, _POINTS).round().astype(np.int64))
        probability = np.exp(np.interp(np.log(counts), logs, np.log(density + 1e-300))) / counts
        return Posterior(counts, probability / (probability @ np.gradient(counts)))


def _saddlepoints(chances: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For a range of tilts t of the distribution: log K′, ±√(2(tK′ − K)) and log K″."""
    values = np.flatnonzero(chances)
    logs, mean = np.log(chances[values]), chances[values] @ values
    centred = values - mean
    side = np.geomspace(1e-3, 4, 70) / math.sqrt(chances[values] @ centred**2 + 1e-9)
    rows = []
    for tilt in (*-side[::-1], 0.0, *side):
        tilted = logs + tilt * centred
        weights = np.exp(tilted - tilted.max())
        shift = weights @ centred / weights.sum()
        rate = tilt * shift - tilted.max() - math.log(weights.sum())
        variance = weights @ (centred - shift) ** 2 / weights.sum()
        root = np.sign(tilt) * math.sqrt(2 * max(rate, 0.0))
        rows.append((math.log(max(mean + shift, 1e-12)), root, math.log(variance + 1e-12)))
    log_means, roots, log_variances = np.array(rows).T
    return log_means, roots, log_variances


def _exact(chances: np.ndarray, totals: Sequence[int]) -> list[Posterior]:
    """Convolve over the J molecules that are seen; J given M is binomial."""
    from scipy.fft import irfft, next_fast_len, rfft
    from scipy.special import gammaln, xlog1py, xlogy

    size, seen = max(totals) + 1, min(1.0, float(chances[1:].sum()))
    length = next_fast_len(2 * size, real=True)
    one = rfft(np.append(0.0, chances[1:size] / seen), length)
    summed, rows = np.eye(1, size)[0], []
    while summed.sum() > 1e-11:
        rows.append(summed[totals])
        summed = irfft(rfft(summed, length) * one, length)[:size]
    posteriors = []
    for total, by_seen in zip(totals, np.array(rows).T, strict=True):
        if by_seen.max() < 1e-12:
            nearest = max(1, round(total / (chances @ np.arange(len(chances)))))
            posteriors.append(Posterior(np.array([nearest]), np.ones(1), possible=False))
            continue
        j = np.flatnonzero(by_seen > max(1e-8 * by_seen.max(), 1e-15))
        most = (j[-1] + 5 * math.sqrt(j[-1] * (1 - seen)) + 16 * (1 - seen)) / seen + 2
        counts = np.arange(j[0], math.ceil(most) + 1)
        unseen = np.maximum(counts[:, None] - j, 0)
        logs = gammaln(counts[:, None] + 1) - gammaln(j + 1) - gammaln(unseen + 1)
        logs += xlogy(j, seen) + xlog1py(unseen, -seen)
        probability = np.exp(np.where(counts[:, None] >= j, logs, -np.inf)) @ by_seen[j]
        posteriors.append(Posterior(counts, probability / probability.sum()))
    return posteriors
