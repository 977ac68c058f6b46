"""The blinking model as a vector of parameters, and its likelihood given the molecules' bursts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from fluorobayes.kinetics.model import Model, transitions
from fluorobayes.molecules.partition import STRAY_PAUSE_FRAMES, empty_spells
from fluorobayes.molecules.sampler import _timing
from fluorobayes.molecules.sampler._lengths import STATES, fill_spells, knots_of
from fluorobayes.molecules.sampler._timing import BLEACHING, GOING_DARK, RETURNING, SAME, Layout
from fluorobayes.molecules.sampler._walk import Density

_CLASS_SHARES = np.array([1.0, 4.0, 6.0, 4.0, 1.0]) / 16
_FLICKER_LIFETIMES = 4.0
_SPREADS = ("activity_spread", "on_time_spread", "bleaching_spread")


class Traces(NamedTuple):
    """Molecule k has the bursts from `spans[k, 0]` up to `spans[k, 1]`, rows of `frames`."""

    frames: np.ndarray
    spans: np.ndarray


class Tables(NamedTuple):
    """The `spells` of each class, with room for strays, and the chance of ever being `seen`."""

    spells: np.ndarray
    seen: float


@dataclass(frozen=True, eq=False)
class Blinking:
    """One family of models, with a Gaussian prior.

    A vector holds the log of each of `rates` per frame, the logit of the threshold fraction, the
    log odds of starting in each dark state rather than On, and, where molecules are `varied`, the
    steps by which five classes differ in returning from long dark states, in going dark, and in
    bleaching. Were they taken as alike, a label that lasts or shines long would pass for two.
    In DNA-PAINT each burst is another imager, so going dark differs `by_burst` instead.

    With `misses`, two more numbers say how often the middle class is On but not found, and how the
    classes differ in that. Dim molecules would otherwise be fitted by a flicker within the frame,
    whose rates no table can settle.
    """

    dark_states: int
    rates: dict[str, tuple[int, int]]
    frame_count: int
    mean: np.ndarray
    precision: np.ndarray
    varied: bool = False
    by_burst: bool = False
    misses: bool = False

    @classmethod
    def vague(cls, dark_states: int, frame_count: int, technique: str = "auto") -> Self:
        """The family in which only On bleaches. Given that a molecule is seen, that is general.

        A DNA-PAINT site never bleaches, and has one long wait: a dark state before that is a
        flicker. In PALM the last dark state is the inactive one, which is never entered again.
        """
        rates = transitions(dark_states, [] if technique == "paint" else [dark_states])
        if technique == "palm":
            rates.pop(f"dark{dark_states - 2}_to_dark{dark_states - 1}", None)
        prior = [(math.log(0.3), 2.0) if name == "on_to_dark0" else (-5.0, 4.0) for name in rates]
        if technique == "paint" and dark_states > 1:
            prior[list(rates).index("dark0_to_dark1")] = -1.0, 0.5
        prior += [(0.0, 1.7)] + [(0.0, 5.0)] * dark_states
        mean, spread = np.array(prior).T
        return cls(
            dark_states,
            rates,
            frame_count,
            mean,
            np.diag(spread**-2),
            by_burst=technique == "paint",
        )

    @classmethod
    def informed(cls, best: Model, draws: Sequence[Model], frame_count: int) -> Self:
        """The family of a `kinetics` result, whose posterior is the prior. The start stays free."""
        bleaching = np.flatnonzero(best.generator[:-1, -1]).tolist()
        rates = transitions(best.dark_states, bleaching)
        columns = []
        for model in draws:
            per_frame = np.array([model.generator[at] for at in rates.values()]) * model.exposure_s
            fraction = np.clip(model.threshold_fraction, 1e-3, 1 - 1e-3)
            logs = np.log(np.clip(per_frame, 1e-12, 0.9 * _timing.FASTEST_PER_FRAME))
            columns.append([*logs, math.log(fraction / (1 - fraction))])
        known, size = len(rates) + 1, len(rates) + 1 + best.dark_states
        mean, covariance = np.zeros(size), 25.0 * np.eye(size)
        mean[:known] = np.mean(columns, axis=0)
        covariance[:known, :known] = np.cov(columns, rowvar=False, ddof=0) + 1e-4 * np.eye(known)
        return cls(best.dark_states, rates, frame_count, mean, np.linalg.inv(covariance))

    def with_classes(self) -> "Blinking":
        """The same family, with molecules that differ in how they blink."""
        return replace(self._with_more(2 + (BLEACHING in self.layout.traits)), varied=True)

    def with_misses(self) -> "Blinking":
        """The same family of unequal dyes, of which some are too dim to be found in every frame."""
        return replace(self._with_more(2), misses=True)

    def _with_more(self, count: int) -> "Blinking":
        precision = np.pad(self.precision, (0, count))
        precision[-count:, -count:] = 1.7**-2 * np.eye(count)
        return replace(self, mean=np.pad(self.mean, (0, count)), precision=precision)

    @cached_property
    def shares(self) -> np.ndarray:
        """The share of each class."""
        return _CLASS_SHARES if self.varied else np.ones(1)

    @property
    def has_inactive_state(self) -> bool:
        """Whether the last dark state is one that is never entered again, as in PALM."""
        last = self.dark_states - 1
        return last > 0 and (last - 1, last) not in self.rates.values()

    @property
    def slowest_return(self) -> int | None:
        """In PALM, which rate is that of a rare long pause, which a new protein may stand for."""
        if not self.has_inactive_state or self.dark_states < 3:
            return None
        return list(self.rates).index(f"dark{self.dark_states - 2}_to_on")

    @cached_property
    def layout(self) -> Layout:
        """The family as the kernels take it."""
        on, (sources, targets) = self.dark_states, np.array(list(self.rates.values())).T.copy()
        true_dark = on - self.has_inactive_state
        is_slow = (targets == on) & (sources >= min(1, true_dark - 1)) & (sources < true_dark)
        cases = [targets > on, sources == on, is_slow]
        traits = np.select(cases, [BLEACHING, GOING_DARK, RETURNING], SAME)
        options = self.by_burst, self.misses
        return Layout(sources, targets, traits, self.shares, on, self.frame_count, *options)

    def spreads(self, vector: np.ndarray) -> dict[str, float]:
        """The factor between one class and the next, in each way that they differ."""
        factors = np.exp(np.abs(_timing.class_steps(vector, self.layout)))
        count = len(vector) - len(self.rates) - 1 - self.dark_states
        return dict(zip(_SPREADS[:count], factors.tolist(), strict=False))

    def mirrored(self, vector: np.ndarray) -> np.ndarray:
        """The vector with its classes in the opposite order, in every trait but returning."""
        signs = np.ones(len(vector))
        signs[len(self.rates) + 2 + self.dark_states :] = -1
        if self.misses:
            signs[-2] = 1
        return vector * signs

    def missed_shares(self, vector: np.ndarray) -> np.ndarray:
        """For each class, the share of the frames in which it is On that give no localization."""
        return np.array(
            [_timing.missed_share(vector, self.layout, k) for k in range(len(self.shares))]
        )

    def typical_rates(self, vector: np.ndarray) -> dict[str, float]:
        """The rates per frame of the middle class."""
        rates = np.minimum(np.exp(vector[: len(self.rates)]), _timing.FASTEST_PER_FRAME)
        return dict(zip(self.rates, rates.tolist(), strict=True))

    def flickers(self, vector: np.ndarray) -> np.ndarray:
        """No pause, and the longest likely one in each dark state but the slowest, in frames."""
        rates = np.array(list(self.typical_rates(vector).values()))
        leaving = np.bincount(self.layout.sources, rates)[
            : self.dark_states - self.has_inactive_state
        ]
        frames = np.minimum(_FLICKER_LIFETIMES / np.sort(leaving)[1:], self.frame_count / 10)
        if self.by_burst:  # strays flicker too, and seldom need their bursts moved apart
            frames = frames.max(initial=2 * STRAY_PAUSE_FRAMES) * np.array([1, 1, 3])
        return np.append(0, np.sort(np.ceil(frames))).astype(np.int64)

    def threshold_fraction(self, vector: np.ndarray) -> float:
        """δ/Δ: the share of a frame for which a molecule must be On to be seen."""
        return float(_timing.threshold_of(vector, self.layout))

    def start(self, vector: np.ndarray) -> np.ndarray:
        """The chance of each of the padded states at the first frame."""
        return np.asarray(_timing.start_of(vector, self.layout))

    def models(self, vector: np.ndarray) -> list[Model]:
        """The model of each class, with a frame as the unit of time."""
        start = np.append(self.start(vector)[: self.dark_states + 1], 0.0)
        generators = _timing.generators_of(vector, self.layout)
        return [Model(each, start, 1.0, self.threshold_fraction(vector)) for each in generators]

    def tables(self, vector: np.ndarray) -> Tables:
        """What the kernels need of a vector."""
        spells = empty_spells(self.frame_count)
        return Tables(spells, _timing.tabulate(vector, self.layout, spells))

    def log_prior(self, vector: np.ndarray) -> float:
        """The log prior density, but for a constant."""
        gap = vector - self.mean
        return float(-0.5 * gap @ self.precision @ gap)

    def likelihood_of(self, traces: Traces) -> Density:
        """The log chance of the traces, given that each was seen, as a function of the vector."""
        layout, spells = self.layout, empty_spells(self.frame_count)
        counts = np.zeros_like(spells[:, :, 0])
        if not self.varied:  # then only the number and the length of the spells in each bin matter
            _timing.count_spells(*traces, self.frame_count, counts)

        def log_likelihood(vector: np.ndarray) -> float:
            _timing.tabulate(vector, layout, spells)
            if not self.varied:
                return float(np.sum(counts * spells[:, :, 0]))
            return float(_timing.log_chances(*traces, self.frame_count, spells, self.shares))

        return log_likelihood

    def posterior_of(self, traces: Traces, weight: float = 1.0) -> Density:
        """The log posterior density but for a constant, were the traces seen `weight` times."""
        log_likelihood = self.likelihood_of(traces)
        return lambda vector: self.log_prior(vector) + weight * log_likelihood(vector)

    def draw_kinds(self, tables: Tables, traces: Traces, rng: np.random.Generator) -> np.ndarray:
        """The class of each molecule, given its trace."""
        return np.asarray(
            _timing.draw_kinds(*traces, self.frame_count, tables.spells, self.shares, rng)
        )


def stray_matrices(stay: float, again: float) -> np.ndarray:
    """B⁰ and B¹ of a stray, whose states are waiting, pausing, On and gone.

    It may begin in any frame. Each frame that it is seen in is followed by another with the chance
    `stay`, and each burst by a short pause and another burst with the chance `again`.
    """
    matrices = np.zeros((2, 4, 4))
    matrices[0, 0, 0] = matrices[0, 3, 3] = 1.0
    matrices[0, 1, 1:3] = 1 - 1 / STRAY_PAUSE_FRAMES, 1 / STRAY_PAUSE_FRAMES
    matrices[1, 0] = matrices[1, 2] = 0.0, (1 - stay) * again, stay, (1 - stay) * (1 - again)
    return matrices


def add_strays(spells: np.ndarray, kind: int, stay: float, again: float) -> None:
    """Store the spells of strays as one more kind."""
    waiting = np.eye(STATES)[0]
    fill_spells(knots_of(stray_matrices(stay, again), waiting, spells.shape[1]), spells, kind)
