"""The blinking model as a vector of parameters, and its likelihood given the molecules' bursts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from fluorobayes.kinetics.model import Model, transitions, transmission
from fluorobayes.molecules.partition import (
    BITS,
    ONES,
    RADIX,
    STRAY_PAUSE_FRAMES,
    chances_of,
    dot,
    forward,
    kernel,
    normalized,
    through,
    times,
)

# No entry of a stored power is smaller, so that no product of a few of them underflows.
_FLOOR = 1e-40
_FASTEST_PER_FRAME = 20.0
_CLASS_STEPS = np.array([-2.0, -1.0, 0.0, 1.0, 2.0])
# Classes any further apart could pass off a few false bursts as a sluggish molecule.
_WIDEST_STEP = 0.45
_CLASS_SHARES = np.array([1.0, 4.0, 6.0, 4.0, 1.0]) / 16


@kernel
def fill_powers(matrices: np.ndarray, powers: np.ndarray) -> None:
    """Store the powers of B⁰ and B¹ for one kind, padded to five states."""
    size = matrices.shape[1]
    for y in range(2):
        table = powers[y]
        for i in range(5):
            for j in range(5):
                known = i < size - 1 and (j < size - 1 or j == 4)
                table[1, i, j] = max(matrices[y, i, min(j, size - 1)] if known else 0.0, _FLOOR)
        table[1, 4, 4] = 1.0 - y
        for at in range(2, len(table)):
            digit = at % RADIX
            if digit > 0:
                left, right = (at - 1, at - digit + 1) if digit > 1 else (at - 2, at - RADIX)
                for i in range(4):
                    row = times(chances_of(table[left, i]), table[right])
                    for j in range(5):
                        table[at, i, j] = max(row[j], _FLOOR)
                table[at, 4, 4] = 1.0 - y


@kernel
def _tabulate(
    matrices: np.ndarray, start: np.ndarray, frame_count: int, powers: np.ndarray
) -> float:
    """Store one class's powers, and return the chance that such a molecule is ever seen."""
    fill_powers(matrices, powers)
    return 1.0 - dot(forward(chances_of(start), powers[0], frame_count), ONES)


@kernel
def _log_chances(
    frames: np.ndarray,
    spans: np.ndarray,
    frame_count: int,
    powers: np.ndarray,
    start: np.ndarray,
    shares: np.ndarray,
    odds: np.ndarray,
) -> float:
    """The log chance of the molecules' frames. `odds` gets the running sum over their classes."""
    everything = 0.0
    for k in range(len(spans)):
        top = -math.inf
        for kind in range(len(shares)):
            past, passed, log = chances_of(start), np.int64(0), 0.0
            for at in range(spans[k, 0], spans[k, 1]):
                past = through(past, powers[kind], passed, frames[at, 0], frames[at, 1])
                passed = frames[at, 1]
                if dot(past, ONES) < 1e-30:
                    log, past = log + math.log(dot(past, ONES)), normalized(past)
            end = dot(forward(past, powers[kind, 0], frame_count - passed), ONES)
            odds[k, kind] = log + math.log(end * shares[kind])
            top = max(top, odds[k, kind])
        total = 0.0
        for kind in range(len(shares)):
            total += math.exp(odds[k, kind] - top)
            odds[k, kind] = total
        everything += top + math.log(total)
    return everything


class Traces(NamedTuple):
    """Molecule k has the bursts from `spans[k, 0]` up to `spans[k, 1]`, rows of `frames`."""

    frames: np.ndarray
    spans: np.ndarray


class Tables(NamedTuple):
    """The stored powers of each class, with room for strays, and the start over `seen`."""

    powers: np.ndarray
    start: np.ndarray
    seen: float


@dataclass(frozen=True, eq=False)
class Blinking:
    """One family of models, with a Gaussian prior.

    A vector holds the log of each of `rates` per frame, the logit of the threshold fraction, the
    log odds of starting in each dark state rather than On, and, where molecules are `varied`, the
    logit of the step by which five classes differ in the log rate of return from long dark states.
    """

    dark_states: int
    rates: dict[str, tuple[int, int]]
    frame_count: int
    mean: np.ndarray
    precision: np.ndarray
    varied: bool = False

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
        return cls(dark_states, rates, frame_count, mean, np.diag(spread**-2))

    @classmethod
    def informed(cls, best: Model, draws: Sequence[Model], frame_count: int) -> Self:
        """The family of a `kinetics` result, whose posterior is the prior. The start stays free."""
        bleaching = np.flatnonzero(best.generator[:-1, -1]).tolist()
        rates = transitions(best.dark_states, bleaching)
        columns = []
        for model in draws:
            per_frame = np.array([model.generator[at] for at in rates.values()]) * model.exposure_s
            fraction = np.clip(model.threshold_fraction, 1e-3, 1 - 1e-3)
            logs = np.log(np.clip(per_frame, 1e-12, 0.9 * _FASTEST_PER_FRAME))
            columns.append([*logs, math.log(fraction / (1 - fraction))])
        known, size = len(rates) + 1, len(rates) + 1 + best.dark_states
        mean, covariance = np.zeros(size), 25.0 * np.eye(size)
        mean[:known] = np.mean(columns, axis=0)
        covariance[:known, :known] = np.cov(columns, rowvar=False, ddof=0) + 1e-4 * np.eye(known)
        return cls(best.dark_states, rates, frame_count, mean, np.linalg.inv(covariance))

    def with_classes(self) -> "Blinking":
        """The same family, with molecules that differ in how often they blink."""
        precision = np.pad(self.precision, (0, 1))
        precision[-1, -1] = 1.7**-2
        return replace(self, mean=np.append(self.mean, 0.0), precision=precision, varied=True)

    @cached_property
    def shares(self) -> np.ndarray:
        """The share of each class."""
        return _CLASS_SHARES if self.varied else np.ones(1)

    @cached_property
    def _basis(self) -> np.ndarray:
        """The generator of each rate at one per frame, flattened."""
        size = self.dark_states + 2
        basis = np.zeros((len(self.rates), size, size))
        for k, (i, j) in enumerate(self.rates.values()):
            basis[k, i, j], basis[k, i, i] = 1.0, -1.0
        return basis.reshape(len(basis), -1)

    @cached_property
    def _steps(self) -> np.ndarray:
        """By how many steps each class differs in each log rate."""
        on = self.dark_states
        slow = [j == on and i >= min(1, on - 1) for i, j in self.rates.values()]
        return np.outer(_CLASS_STEPS if self.varied else [0.0], slow)

    def class_step(self, vector: np.ndarray) -> float:
        """The log of the factor between the rates of one class and the next."""
        return _WIDEST_STEP * (0.5 + 0.5 * math.tanh(vector[-1] / 2)) * self.varied

    def generators(self, vector: np.ndarray) -> np.ndarray:
        """The generator per frame of each class."""
        step = self.class_step(vector)
        logs = np.minimum(
            vector[: len(self.rates)] + step * self._steps, math.log(_FASTEST_PER_FRAME)
        )
        return (np.exp(logs) @ self._basis).reshape(len(logs), self.dark_states + 2, -1)

    def threshold_fraction(self, vector: np.ndarray) -> float:
        """δ/Δ: the share of a frame for which a molecule must be On to be seen."""
        return 0.5 + 0.5 * math.tanh(vector[len(self.rates)] / 2)

    def start(self, vector: np.ndarray) -> np.ndarray:
        """The chance of each of the five padded states at the first frame."""
        start, at = np.zeros(5), len(self.rates) + 1
        start[: self.dark_states] = np.exp(np.minimum(vector[at : at + self.dark_states], 50.0))
        start[self.dark_states] = 1.0
        return start / start.sum()

    def models(self, vector: np.ndarray) -> list[Model]:
        """The model of each class, with a frame as the unit of time."""
        start = np.append(self.start(vector)[: self.dark_states + 1], 0.0)
        fraction = self.threshold_fraction(vector)
        return [Model(generator, start, 1.0, fraction) for generator in self.generators(vector)]

    def tables(self, vector: np.ndarray) -> Tables:
        """What the kernels need of a vector."""
        places = (self.frame_count.bit_length() - 1) // BITS
        length = places * RADIX + (self.frame_count >> (places * BITS)) + 1
        powers = np.empty((len(self.shares) + 1, 2, length, 5, 5))
        start, fraction, seen = self.start(vector), self.threshold_fraction(vector), 1e-12
        for kind, generator in enumerate(self.generators(vector)):
            matrices = transmission(generator, fraction, 0.0)
            chance = _tabulate(matrices, start, self.frame_count, powers[kind])
            seen += self.shares[kind] * max(chance, 0.0)
        return Tables(powers, start / seen, seen)

    def log_prior(self, vector: np.ndarray) -> float:
        """The log prior density, but for a constant."""
        gap = vector - self.mean
        return float(-0.5 * gap @ self.precision @ gap)

    def log_likelihood(self, tables: Tables, traces: Traces) -> tuple[float, np.ndarray]:
        """The log chance of the traces given that each was seen, and their classes' summed odds."""
        odds = np.empty((len(traces.spans), len(self.shares)))
        log = _log_chances(
            *traces, self.frame_count, tables.powers, tables.start, self.shares, odds
        )
        return log, odds

    def log_posterior(self, vector: np.ndarray, traces: Traces) -> float:
        """The log posterior density, but for a constant."""
        return self.log_prior(vector) + self.log_likelihood(self.tables(vector), traces)[0]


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
