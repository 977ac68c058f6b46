"""Traces made ready for the kernel, and the coordinates in which a model is fitted."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fluorobayes.data import BlinkTraces
from fluorobayes.kinetics.model import RADIX, Model, transitions
from fluorobayes.kinetics.rates._kernels import Layout, Symbols, log_likelihood, unpack

FASTEST_PER_FRAME = 30.0


@dataclass(frozen=True, eq=False)
class Encoded:
    """Traces as rows of indices into the stored powers, as `log_likelihood` takes them.

    `conditioned` traces are known only because they hold a detection. With `strays`, a trace of
    one detection may be no molecule at all.
    """

    traces: BlinkTraces
    exposure_s: float
    conditioned: bool
    strays: bool
    symbols: np.ndarray
    offsets: np.ndarray
    blank_of: np.ndarray
    stray_density: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(
        cls, traces: BlinkTraces, exposure_s: float, *, conditioned: bool, strays: bool = False
    ) -> Self:
        """Encode traces. Under conditioning, those without a detection are left out."""
        if conditioned:
            traces = traces.take(traces.totals() > 0)
        blanks, blank_of = np.unique(traces.frame_counts, return_inverse=True)
        if not conditioned:
            blanks, blank_of = blanks[:0], np.full(len(traces), -1)
        counts = np.concatenate([blanks, traces.frame_counts])
        molecule = traces.molecule + len(blanks)
        # A trace is a gap, then pairs of a burst and a gap; the outer gaps may be of no length.
        bursts = np.bincount(molecule, minlength=len(counts))
        heads = np.concatenate([[0], np.cumsum(2 * bursts + 1)])
        at = 2 * np.arange(len(molecule)) + molecule + 1
        ends, on = np.zeros((2, heads[-1]), dtype=np.int64)
        ends[at - 1], ends[at], on[at] = traces.first - 1, traces.first - 1 + traces.length, 1
        ends[heads[1:] - 1] = counts
        runs = np.diff(ends, prepend=0)
        runs[heads[:-1]] = ends[heads[:-1]]
        places = np.arange(math.ceil(int(counts.max()).bit_length() / math.log2(RADIX)))
        digits = runs[:, None] // RADIX**places % RADIX
        symbols = ((2 * places + on[:, None]) * RADIX + digits)[digits > 0].astype(np.uint16)
        offsets = np.concatenate([[0], np.cumsum((digits > 0).sum(axis=1))])[heads]
        density = (traces.totals() == 1) / traces.frame_counts
        strays = strays and bool(density.any())
        ones = np.ones(len(traces))
        return cls(
            traces, exposure_s, conditioned, strays, symbols, offsets, blank_of, density, ones
        )

    def thinned(self, symbols: int) -> Self:
        """This, with weight on only so many traces as hold about that many symbols."""
        every = min(len(self.symbols) // symbols, len(self.weights) // 50)
        if every < 2:
            return self
        return replace(self, weights=1.0 * (np.arange(len(self.weights)) % every == 0))


class Space:
    """The coordinates of the models with so many dark states that bleach from these states.

    In order: the log of each rate per frame; δ/Δ; the root of the number of false positives that
    all frames are expected to hold; angles that break the start distribution off a stick; and the
    angle of the share of strays. In these, the likelihood is near a Gaussian cut by a box.
    """

    def __init__(self, data: Encoded, dark_states: int, bleaching: tuple[int, ...]) -> None:
        self.data, self.dark_states, self.bleaching = data, dark_states, bleaching
        named = transitions(dark_states, bleaching)
        self.names, self.pairs = list(named), np.array(list(named.values()))
        self.rates, self.size = len(named), dark_states + 2
        # Blank traces may be of molecules that had bleached before the first frame.
        dead = [dark_states + 1] * bool((data.traces.totals() == 0).any())
        self.starters = np.array([*dead, *range(dark_states - 1, -1, -1), dark_states])
        self.frames = float(data.traces.frame_counts.sum())
        self._layout = Layout(self.pairs, self.starters, self.size, self.frames)
        self.longest = int(data.traces.frame_counts.max())
        self.angles = len(self.starters) - 1 + data.strays
        edge = 0.03 / math.sqrt(len(data.traces))
        self.low = self.filled(math.log(1e-3 / self.frames), 0.0, 0.03, edge)
        self.high = self.filled(
            math.log(FASTEST_PER_FRAME), 0.99, math.sqrt(0.2 * self.frames), math.pi / 2 - edge
        )

    def __len__(self) -> int:
        return len(self.low)

    def filled(self, rate: float, threshold: float, false: float, angle: float) -> np.ndarray:
        """A vector with one value for each kind of coordinate."""
        return np.array([rate] * self.rates + [threshold, false] + [angle] * self.angles)

    def _call(self, x: np.ndarray, weights: np.ndarray | None, gradient: np.ndarray) -> float:
        data = self.data
        traces = Symbols(
            data.symbols, data.offsets, data.blank_of, data.stray_density, self.longest
        )
        weights = data.weights if weights is None else weights
        return log_likelihood(x, self._layout, traces, weights, gradient)

    def value(self, x: np.ndarray) -> float:
        """The log likelihood."""
        return self._call(x, None, np.zeros(0))

    def slope(self, x: np.ndarray, weights: np.ndarray | None = None) -> tuple[float, np.ndarray]:
        """The log likelihood and its gradient, with each trace counted `weights` times."""
        gradient = np.zeros(len(x))
        return self._call(x, weights, gradient), gradient

    def model(self, x: np.ndarray) -> Model:
        """The model at a point."""
        x = np.ascontiguousarray(x)
        generator, start, false = unpack(x, self._layout)
        exposure_s = self.data.exposure_s
        return Model(generator / exposure_s, start, exposure_s, float(x[self.rates]), false)

    def stray_share(self, x: np.ndarray) -> float:
        """The share of the traces that are strays."""
        return math.sin(x[-1]) ** 2 if self.data.strays else 0.0

    def point(self, model: Model, stray_share: float = 0.1) -> np.ndarray:
        """The point in the box that is nearest to a model of the same size."""
        rates = model.generator[self.pairs[:, 0], self.pairs[:, 1]] * self.data.exposure_s
        shares = model.start[self.starters] + 1e-12
        sticks = (shares / np.cumsum(shares[::-1])[::-1])[:-1]
        x = [
            *np.log(rates + 1e-300),
            model.threshold_fraction,
            math.sqrt(model.false_positive * self.frames),
            *np.arcsin(np.sqrt([*sticks, *[stray_share] * self.data.strays])),
        ]
        return np.clip(x, self.low, self.high)
