"""Multiple-tau correlation of photons, streamed a segment at a time.

The cost follows the photons and not the bins, and memory does not grow with the trace.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fluorobayes.data import Detector, InputError
from fluorobayes.fcs._selection import Selection
from fluorobayes.inference import compiled

SEGMENTS = 64
_REACH = 8
"""Each level spans lags below this many of its bins; from the second level on, the upper half."""
_LEAST_BINS = 128


@dataclass(frozen=True, eq=False)
class Curve:
    """G(τ) = ⟨δa(t) δb(t + τ)⟩ / ⟨a⟩⟨b⟩, averaged over a triangle of half-width `width_s`.

    Row s of `scatter` is what segment s adds to the curve's error; the rows sum to zero. There are
    none for a stored curve. `rates_hz` is indexed (detector, time), evenly over the duration.
    Unless the file `has_rate`, rate and duration only stand for the sizes of the errors.
    """

    lag_s: np.ndarray
    width_s: np.ndarray
    values: np.ndarray
    scatter: np.ndarray
    rates_hz: np.ndarray
    duration_s: float
    channels: tuple[str, ...]
    crossed: bool
    has_rate: bool = True

    def at(self, chosen: np.ndarray) -> "Curve":
        """The curve at some of its lags."""
        return replace(
            self,
            lag_s=self.lag_s[chosen],
            width_s=self.width_s[chosen],
            values=self.values[chosen],
            scatter=self.scatter[:, chosen],
        )

    @property
    def rate_hz(self) -> float:
        """The mean count rate of all that was correlated."""
        return float(self.rates_hz.mean(axis=1).sum())

    @property
    def pair_rate_hz(self) -> float:
        """The rate r at which a lag's shot noise has variance 1 / (r² · width · duration)."""
        means = self.rates_hz.mean(axis=1)
        return float(np.sqrt(2 * means.prod())) if self.crossed else float(means[0])


@compiled()
def _add_products(
    bins: np.ndarray,
    a: np.ndarray,
    b: np.ndarray,
    recent: np.ndarray,
    heads: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add each event's products with earlier ones to `sums[level, lag]`. The events are used up.

    `recent[level]` is a ring of the last occupied bins, as (bin, a, b), which carries over.
    """
    count = len(bins)
    for level in range(len(sums)):
        ring, head, total = recent[level], heads[level], sums[level]
        merged, i = 0, 0
        while i < count:
            now, own_a, own_b = bins[i], 0, 0
            while i < count and bins[i] == now:
                own_a += a[i]
                own_b += b[i]
                i += 1
            bins[merged], a[merged], b[merged] = now >> 1, own_a, own_b
            merged += 1
            if ring[head, 0] != now:
                head = (head + 1) & (_REACH - 1)
                ring[head, 0], ring[head, 1], ring[head, 2] = now, 0, 0
            ring[head, 1] += own_a
            ring[head, 2] += own_b
            for back in range(1, _REACH):
                slot = (head - back) & (_REACH - 1)
                lag = now - ring[slot, 0]
                if lag >= _REACH:
                    break
                total[lag] += float(own_b) * ring[slot, 1] + float(own_a) * ring[slot, 2]
        heads[level], count = head, merged


class Correlator:
    """Correlates a selection; `run` does the work, and `curve` tells what is known so far."""

    def __init__(self, chosen: Selection) -> None:
        self.chosen = chosen
        self.width = chosen.width or chosen.finest_width
        bins = (chosen.stop - chosen.start) // self.width
        if bins < _LEAST_BINS:
            raise InputError(
                f"The trace has only {bins} bins, too few for a correlation curve; give a longer "
                "trace or a smaller Bin width (--bin-s), or follow one burst with fcs-trajectory."
            )
        levels = 1 + int(np.log2(bins / (8 * _REACH)))
        lags = [(0, lag) for lag in range(1, _REACH // 2)]
        lags += [(level, lag) for level in range(levels) for lag in range(_REACH // 2, _REACH)]
        self.level, self.lag = np.array(lags).T
        self.edges = np.arange(SEGMENTS + 1) * bins // SEGMENTS
        self.sums = np.zeros((SEGMENTS, levels, _REACH))
        self.done = 0

    def run(self) -> Iterator[float]:
        """Correlate, yielding the share that is done after each piece."""
        chosen, levels = self.chosen, self.sums.shape[1]
        recent = np.full((levels, _REACH, 3), -_REACH, np.int64)
        heads = np.zeros(levels, np.int64)
        ticks = (chosen.start + self.edges * self.width).tolist()
        for segment in range(SEGMENTS):
            for start, stop in chosen.pieces(ticks[segment], ticks[segment + 1]):
                _add_products(*self._events(start, stop), recent, heads, self.sums[segment])
                yield segment / SEGMENTS
            self.done = segment + 1

    def _events(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        parts = [detector.events(start, stop) for detector in self.chosen.detectors.values()]
        bins = (np.concatenate([ticks for ticks, _ in parts]) - self.chosen.start) // self.width
        a = np.concatenate([weights for _, weights in parts]).astype(np.int64)
        b = a.copy()
        if self.chosen.crossed:
            first = len(parts[0][0])
            a[first:], b[:first] = 0, 0
        if len(parts) == 1:
            return bins, a, b
        order = np.argsort(bins, kind="stable")
        return bins[order], a[order], b[order]

    def curve(self) -> Curve:
        """The curve of the segments that are done, of which there must be one."""
        chosen, edges = self.chosen, self.edges[: self.done + 1]
        usable = (self.lag << self.level) <= edges[-1] // 4
        level, lag = self.level[usable], self.lag[usable]
        size, shift = 1 << level, lag << level
        # A product belongs to the segment of its later photon, which needs an earlier bin.
        later = np.maximum(edges[:, None], shift)
        below = (later - shift) // size * size
        marks = np.unique(np.concatenate([edges, shift, below.ravel(), (below + size).ravel()]))
        groups = [[d] for d in chosen.detectors.values()]
        groups = groups if chosen.crossed else [list(chosen.detectors.values())]
        before = [self._cumulative(group, marks) for group in groups]

        def between(total: np.ndarray, bins: np.ndarray) -> np.ndarray:
            return np.diff(total[marks.searchsorted(bins)], axis=0)

        def earlier(total: np.ndarray) -> np.ndarray:
            low, high = (total[marks.searchsorted(at)] for at in (below, below + size))
            return np.diff(low + (high - low) * (later - shift - below) / size, axis=0)

        photons = np.array([between(total, edges) for total in before])
        means = np.maximum(photons.sum(axis=1), 1) / edges[-1]
        spans = np.diff(later, axis=0)
        products = self.sums[: self.done, level, lag] / size / (2 * means[0] * means[-1])
        singles = [(between(t, later) + earlier(t)) / m for t, m in zip(before, means, strict=True)]
        centred = products - np.mean(singles, axis=0) + spans
        values = centred.sum(axis=0) / spans.sum(axis=0)
        excess = (photons / means[:, None] - np.diff(edges)).mean(axis=0) / edges[-1]
        scatter = (centred - values * spans) / spans.sum(axis=0) - 2 * excess[:, None] * values
        bin_s = self.width * chosen.tick_s
        return Curve(
            shift * bin_s, size * bin_s, values, scatter, photons / np.diff(edges) / bin_s,
            edges[-1] * bin_s, tuple(chosen.detectors), chosen.crossed,
        )  # fmt: skip

    def _cumulative(self, detectors: list[Detector], marks: np.ndarray) -> np.ndarray:
        ticks = self.chosen.start + marks * self.width
        return np.append(0.0, np.cumsum(np.sum([d.totals(ticks) for d in detectors], axis=0)))
