"""One chain over every spot's path, and over all that the spots share."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fluorobayes.emitters.steps.counting._columns import (
    DARK,
    DIP,
    EPOCH,
    IS_HEAD,
    KIND,
    LENGTH,
    MEAN,
    ON,
    SHIFT,
    SPAN,
    STRAY,
    Dyes,
)
from fluorobayes.emitters.steps.counting._kalman import follow_paths
from fluorobayes.emitters.steps.counting._moves import redraw_paths
from fluorobayes.emitters.steps.counting._stretches import Stretches

MOST_DYES = 400
MOST_SCATTER = 0.35  # beyond a third, dim dyes could not be told from none
# Real dyes would take more of each of these, and the step of a dim dye, a third of the usual, would
# then be explained away. Flicker is a share of a dye, and wander one of the rate of bleaching: a
# dye then changes by a ninth in its life. The background's walk is in dyes, over a whole trace.
_MOST_FLICKER, _MOST_WANDER = 0.07, 0.05
_MOST_WALK, _MOST_WALK_SUBTRACTED = 0.45, 0.15
_AT_LIMIT = 0.7
# Spots bleach at rates that differ by half, as light and surroundings do: a gamma of this shape.
PACE_SHAPE = 4.0
_EPOCH_SHAPE = 2.0
# The prior learns the share of each count up to 12, and of two classes above, in which it falls as
# 1/n. Narrow classes there would favour whichever brightness puts all spots into one of them.
_CLASS_ENDS = np.append(np.arange(13), 20)
_CLASS_WEIGHT = 0.5
_PROFILE_SD = 0.2


class _Prior(NamedTuple):
    """Normal, cut off above."""

    mean: float
    sd: float
    top: float = math.inf


# Gamma priors of the rates: so many events in so many frames.
_RATES = {
    "darken": (0.5, 200.0),
    "recover": (1.0, 5.0),
    "arrive": (0.5, 5000.0),
    "shift": (0.5, 500.0),
    "dip": (0.5, 100.0),
    "stray": (0.5, 1000.0),
}
# A dye that never bleaches looks just like background. Where that is unknown, dyes are taken to
# have bleached unless the traces speak against it by these odds.
_OUTLAST = 0.05
_DARK_AT_START = (0.5, 30.0)
_LOGGED = ("scatter", "spot_scatter", "wander", "flicker", "drift", "base_sd", "fade_sd")
_PLAIN = ("base", "fade")
BRIGHTNESS = len(_LOGGED) + len(_PLAIN)  # the first term of the log profile


@dataclass
class State:
    """`shared` holds the logarithms of `_LOGGED`, then `_PLAIN`, then the log profile's terms."""

    paths: np.ndarray
    shared: np.ndarray
    strides: np.ndarray
    rates: dict[str, float]
    bleach: np.ndarray
    pace: np.ndarray
    log_prior: np.ndarray
    posterior: np.ndarray
    likelihood: np.ndarray
    brightness: np.ndarray
    sweeps: int = 0

    @property
    def dyes(self) -> Dyes:
        """The parameters as the kernels take them."""
        sizes = dict(zip(_LOGGED, np.exp(self.shared[: len(_LOGGED)]).tolist(), strict=True))
        plain = dict(zip(_PLAIN, self.shared[len(_LOGGED) : BRIGHTNESS].tolist(), strict=True))
        return Dyes(**sizes, **plain, **self.rates)


class Events(NamedTuple):
    """What happens at the end of each stretch of the paths."""

    bleached: np.ndarray
    darkened: np.ndarray
    recovered: np.ndarray
    arrived: np.ndarray


@dataclass
class Counter:
    """The posterior of the paths of some traces.

    `basis` has the terms of the log profile at each spot, the first being 1; `brightness_sd` is the
    prior's doubt of that one. Only the spots that `teach` inform what all share.
    """

    stretches: Stretches
    basis: np.ndarray
    is_subtracted: bool
    teach: np.ndarray
    brightness_sd: float = 0.5
    priors: list[_Prior] = field(init=False)

    def __post_init__(self) -> None:
        table, starts = self.stretches
        self.spot = self.stretches.spot
        self.epoch = table[:, EPOCH].astype(int)
        self.is_head = table[:, IS_HEAD] > 0
        ends = table[starts[1:] - 1, MEAN]
        lowest = 0.0 if self.is_subtracted else np.minimum.reduceat(table[:, MEAN], starts[:-1])
        heights = np.maximum.reduceat(table[:, MEAN], starts[:-1]) - lowest
        self.most = np.clip(2 * heights + 4, 4, MOST_DYES).astype(np.int64)
        counts = np.arange(self.most.max() + 1)
        self.classes = np.searchsorted(_CLASS_ENDS, counts)
        spread = max(0.3, 1.5 * float(np.median(np.abs(ends - np.median(ends)))))
        frames = max(table[:, SPAN].sum() / len(ends), 1.0)
        # A first bleach rate: the traces' whole fall over the area under them.
        level = table[:, MEAN] - (0 if self.is_subtracted else ends[self.spot])
        fall = np.sum(table[starts[:-1] + self.is_head[starts[:-1]], MEAN] - ends)
        self.bleach = float(np.clip(fall / max(level @ table[:, LENGTH], 1), 0.1 / frames, 0.3))
        walk = (_MOST_WALK_SUBTRACTED if self.is_subtracted else _MOST_WALK) ** 2 / frames
        self.priors = [
            _Prior(math.log(0.15), 0.5, math.log(MOST_SCATTER)),
            _Prior(math.log(0.1), 0.7, math.log(MOST_SCATTER)),
            _Prior(math.log(0.02 * self.bleach), 2.0, math.log(_MOST_WANDER * self.bleach)),
            # Left out, flicker would pass for scatter and, beyond its limit, for brighter dyes.
            _Prior(math.log(0.03), 1.0, math.log(_MOST_FLICKER)),
            _Prior(math.log(walk / 20), 2.0, math.log(walk)),
            _Prior(math.log(0.05), 1.0, math.log(0.3))
            if self.is_subtracted
            else _Prior(math.log(spread), 1.0),
            _Prior(math.log((0.01 if self.is_subtracted else 0.3) / frames), 0.7),
            _Prior(0.0, 0.05) if self.is_subtracted else _Prior(float(np.median(ends)), 3 * spread),
            _Prior(0.0, (0.05 if self.is_subtracted else 1.0) / frames),
            _Prior(0.0, self.brightness_sd),
            *[_Prior(0.0, _PROFILE_SD)] * (self.basis.shape[1] - 1),
        ]

    def start(self) -> State:
        """A state at the priors' centres, with no paths yet."""
        spots, counts = len(self.most), len(self.classes)
        rates = {
            name: min(self.bleach / 3, events / frames) for name, (events, frames) in _RATES.items()
        }
        rates |= {"recover": 0.1, "outlast": 1.0 if self.is_subtracted else _OUTLAST}
        strides = np.array([min(prior.sd, 2.0) / 2 for prior in self.priors])
        return State(
            paths=np.zeros((len(self.spot), 3), np.int16),
            shared=np.array([prior.mean for prior in self.priors]),
            strides=strides,
            rates=rates | {"dark_at_start": _DARK_AT_START[0] / sum(_DARK_AT_START)},
            bleach=np.full(self.epoch.max() + 1, self.bleach),
            pace=np.ones(spots),
            log_prior=self.flat_prior(),
            posterior=np.zeros((spots, counts)),
            likelihood=np.zeros((spots, counts)),
            brightness=np.ones(spots),
        )

    def flat_prior(self) -> np.ndarray:
        """The log prior of counts before any spot is seen."""
        return -np.log1p(np.arange(len(self.classes)))

    def is_walk_at_limit(self, state: State) -> bool:
        """Whether the background would walk farther than it may."""
        return state.dyes.drift > _AT_LIMIT * math.exp(self.priors[_LOGGED.index("drift")].top)

    def counts(self, state: State) -> np.ndarray:
        """Each spot's dyes in the first frame, On or dark."""
        return state.paths[self.stretches.starts[:-1], :KIND].sum(axis=1, dtype=np.int64)

    def profile(self, state: State) -> np.ndarray:
        """The usual brightness of a dye at each spot."""
        return np.exp(self.basis @ state.shared[BRIGHTNESS:])

    def events(self, state: State) -> Events:
        """The numbers of dyes that switch at the end of each stretch."""
        change = np.diff(state.paths[:, :KIND].astype(np.int64), axis=0, append=0)
        change[self.stretches.starts[1:] - 1] = 0
        change[self.is_head] = 0
        lost, darkened = -change.sum(axis=1), change[:, DARK]
        return Events(*(np.maximum(n, 0) for n in (lost, darkened, -darkened, -lost)))

    def redraw(self, state: State, spots: np.ndarray, rng: np.random.Generator) -> None:
        """New paths for some spots; at the first call, it must be for all."""
        redraw_paths(
            *self.stretches,
            state.paths,
            spots,
            state.sweeps > 0,
            self.most,
            self.profile(state),
            np.outer(state.pace, state.bleach),
            state.dyes,
            state.log_prior,
            state.posterior,
            rng,
        )
        likelihood = state.posterior[spots] * np.exp(-state.log_prior)
        state.likelihood[spots] = likelihood / likelihood.max(axis=1, keepdims=True)
        state.sweeps += 1

    def learn_rates(self, state: State, rng: np.random.Generator) -> float:
        """Draw the rates from their gamma posteriors, and return that of bleaching overall."""
        events, teach, kind = self.events(state), self.teach[self.spot], state.paths[:, KIND]
        length = self.stretches.table[:, LENGTH] * ~self.is_head
        lit = state.paths[:, ON] * length
        frames, on = length @ teach, lit @ teach
        seen = {
            "darken": (events.darkened, on),
            "recover": (events.recovered, state.paths[:, DARK] * length @ teach),
            "arrive": (events.arrived > 0, frames),
            "shift": (kind == SHIFT, on + frames),
            "dip": (kind == DIP, on),
            "stray": (kind == STRAY, frames),
        }
        for name, (happened, exposure) in seen.items():
            shape, rate = _RATES[name]
            drawn = rng.gamma(shape + happened[teach].sum()) / (rate + exposure)
            state.rates[name] = max(float(drawn), 1e-12)
        firsts = self.stretches.starts[:-1][self.teach]
        first = state.paths[firsts[~self.is_head[firsts]]].sum(axis=0, dtype=np.int64)
        dark = rng.beta(_DARK_AT_START[0] + first[DARK], _DARK_AT_START[1] + first[ON])
        state.rates["dark_at_start"] = max(float(dark), 1e-12)

        exposure = np.bincount(self.spot, lit * state.bleach[self.epoch])
        state.pace = rng.gamma(PACE_SHAPE + np.bincount(self.spot, events.bleached))
        state.pace /= PACE_SHAPE + exposure
        bleached = np.bincount(self.epoch, events.bleached * teach)
        exposure = np.bincount(self.epoch, lit * teach * state.pace[self.spot])
        overall = (bleached.sum() + 1) / (exposure.sum() + 1)
        state.bleach = rng.gamma(_EPOCH_SHAPE + bleached) / (_EPOCH_SHAPE / overall + exposure)
        return float(rng.gamma(bleached.sum() + 0.5) / (on + 1))

    def learn_counts(self, state: State, rng: np.random.Generator) -> None:
        """Draw the share of spots with each count, which is each spot's prior."""
        within = 1 / np.maximum(np.arange(len(self.classes)), 1)
        widths = np.bincount(self.classes, within)
        seen = np.bincount(self.classes[self.counts(state)[self.teach]], minlength=len(widths))
        shares = np.maximum(rng.dirichlet(_CLASS_WEIGHT + seen), 1e-12)
        state.log_prior = np.log((shares / widths)[self.classes] * within)

    def learn_shared(
        self, state: State, which: np.ndarray, rng: np.random.Generator, tuning: bool
    ) -> None:
        """Move some of `shared`, each accepted by its prior times the likelihood of the paths."""
        current = self.log_likelihood(state)
        for index in which:
            prior, old = self.priors[index], state.shared[index]
            new = state.shared[index] = old + state.strides[index] * rng.normal()
            proposed = self.log_likelihood(state) if new < prior.top else -math.inf
            odds = ((old - prior.mean) ** 2 - (new - prior.mean) ** 2) / (2 * prior.sd**2)
            if is_taken := math.log(rng.random()) < proposed - current + odds:
                current = proposed
            else:
                state.shared[index] = old
            if tuning:
                state.strides[index] *= 1.3 if is_taken else 0.82

    def log_likelihood(self, state: State) -> float:
        """Of the traces that teach, given their paths."""
        spots = np.flatnonzero(self.teach)
        return follow_paths(
            *self.stretches, state.paths, spots, self.profile(state), state.dyes, state.brightness
        )
