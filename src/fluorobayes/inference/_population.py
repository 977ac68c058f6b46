"""From the labels seen in spots or clusters to the shares of complexes of each size.

A complex of k subunits shows a binomial number of labels, and is not seen if that is zero. A unit
(a spot, or a cluster of molecules) is one seen complex, or by chance two or three.

The prior has each size either absent or present, so that an interval can end at 0 or 1, and gives
those present Jeffreys' Dirichlet(1/2). Their square roots are then uniform on a sphere, and every
move is a rotation. A move weighs a lattice of candidates, one of which is the current state, and
picks among them in proportion to their posterior, which leaves that posterior as it is.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fluorobayes.inference._result import Estimate, Plot, Series
from fluorobayes.inference._settings import setting
from fluorobayes.inference._warnings import Concern, note

# The prior odds of a second, a third and any further size k are these numbers over k. A few hundred
# complexes of one size then leave "pure" a probability well above 2.5 %, so that the interval
# reaches 1, and leave a minor species enough that its upper limit is near Jeffreys' own.
_ODDS = (12.0, 4.0, 2.0)
_ALWAYS_LISTED, _LISTED_IN_FULL = 4, 12
_LEAST_EFFICIENCY = 0.02
_LATTICE = 24
_FLOOR = 1e-13  # the rounding error of a Fourier transform


def labelling_efficiency_setting() -> Any:
    """The field `labelling_efficiency` of a settings class."""
    return setting(
        None,
        "Labelling efficiency",
        "The share of subunits that carry a working label, such as 0.7. "
        "Without it, sizes are numbers of labels, and complexes may be larger than they seem.",
        low=_LEAST_EFFICIENCY,
        high=1,
        blank="taken as 1",
    )


def labelling_error_setting() -> Any:
    """The field `labelling_error` of a settings class."""
    return setting(
        0.0,
        "Labelling error",
        "The standard error of the labelling efficiency, which is carried into the shares.",
        low=0,
        high=0.5,
        advanced=True,
    )


@dataclass
class Mixture:
    """The share of all complexes, seen or not, with 1, 2, … subunits; and the efficiency."""

    shares: np.ndarray
    efficiency: float


@dataclass(frozen=True)
class Population:
    """The population step, to be used within a chain (`init`, `step`) or alone (`sample`).

    Units show 1 to `most` labels, and the last stands for any more. What is known of them, `seen`,
    is either a histogram of drawn values, of length `most`, or a likelihood indexed (unit, labels
    less one). `overlap` is the share of units that are by chance more than one complex.
    An `efficiency` of None is taken as 1, unless all complexes have one known `size`: it is then
    inferred.
    """

    most: int
    efficiency: float | None = None
    error: float = 0.0
    size: int | None = None

    @property
    def sizes(self) -> np.ndarray:
        """The numbers of subunits that are allowed for."""
        largest = max(_ALWAYS_LISTED, self.size or math.ceil(self.most / (self.efficiency or 1)))
        return np.arange(1, largest + 1)

    @property
    def infers_efficiency(self) -> bool:
        """Whether the efficiency is among the unknowns."""
        return bool(self.size) if self.efficiency is None else self.error > 0

    def init(self, rng: np.random.Generator) -> Mixture:
        """A state with every size that is allowed, which explains any data."""
        shares = rng.dirichlet(np.ones(len(self.sizes))) / self.sizes
        if self.size:
            shares = 1.0 * (self.sizes == self.size)
        return Mixture(shares / shares.sum(), self.efficiency or (0.7 if self.size else 1.0))

    def labels(self, state: Mixture, overlap: float = 0.0) -> np.ndarray:
        """The probability that a unit shows 1, 2, … `most` labels."""
        return self._labels(state.shares[None], np.array([state.efficiency]), overlap)[0]

    def step(
        self, state: Mixture, rng: np.random.Generator, seen: np.ndarray, overlap: float = 0.0
    ) -> dict[str, float]:
        """Advance the state in place, in about 2 ms, and return the numbers of one draw."""
        for _ in range(0 if self.size else 3 + np.sqrt(len(self.sizes)).astype(int)):
            self._choose(state, rng, seen, overlap, *self._splits(state.shares, rng))
            if np.count_nonzero(state.shares) > 1:
                self._choose(state, rng, seen, overlap, _turns(state.shares, rng), 0.0)
        if self.infers_efficiency:
            efficiencies = state.efficiency + 0.3 * _lattice(rng)
            shares = np.tile(state.shares, (_LATTICE, 1))
            self._choose(state, rng, seen, overlap, shares, 0.0, efficiencies)
        draw = {f"share_{k}": float(state.shares[k - 1]) for k in self.sizes}
        draw["subunits"] = float(state.shares @ self.sizes)
        if self.infers_efficiency:
            draw["labelling_efficiency"] = state.efficiency
        return draw

    def sample(
        self, rng: np.random.Generator, seen: np.ndarray, overlap: float = 0.0, draws: int = 400
    ) -> dict[str, np.ndarray]:
        """The draws of one chain on fixed data, indexed (1, draw), after a warm-up."""
        state = self.init(rng)
        rows = [self.step(state, rng, seen, overlap) for _ in range(draws + 50)][50:]
        return {name: np.array([[row[name] for row in rows]]) for name in rows[0]}

    def estimates(self, draws: Mapping[str, np.ndarray]) -> dict[str, Estimate]:
        """`share_k` of the sizes that matter, the mean `subunits`, and an inferred efficiency."""
        shares = self._shares(draws)
        possible = [k for k, e in shares.items() if e.high >= 0.05 and k <= _LISTED_IN_FULL]
        last = max([_ALWAYS_LISTED, *possible])
        found = {f"share_{k}": e for k, e in shares.items() if k <= last or e.value > 0}
        found["subunits"] = Estimate.from_draws(draws["subunits"], "", "Mean subunits a complex")
        if self.infers_efficiency:
            efficiency = draws["labelling_efficiency"]
            found["labelling_efficiency"] = Estimate.from_draws(
                efficiency, "", "Labelling efficiency"
            )
        return found

    def sentence(self, draws: Mapping[str, np.ndarray]) -> str:
        """The answer in words. It names only sizes that are surely there, the commonest first."""
        estimates = self.estimates(draws)
        if self.size:
            inferred = estimates.get("labelling_efficiency")
            labelled = f", of whose subunits {_percent(inferred)} are labelled" if inferred else ""
            return f"All complexes are taken as {_name(self.size)}{labelled}."
        sure = sorted(
            ((k, e) for k, e in self._shares(draws).items() if e.low > 0),
            key=lambda item: -item[1].value,
        )[:3]
        if sum(e.value for _, e in sure) < 0.5:
            return f"No size stands out; a complex has on average {estimates['subunits']} subunits."
        parts = [f"{_percent(e)} {_name(k)}" for k, e in sure]
        listed = " and ".join(filter(None, (", ".join(parts[:-1]), parts[-1])))
        given = ", if every subunit is labelled" if self.efficiency is None else ""
        return f"The complexes are {listed}{given}."

    def warnings(self) -> list[Concern]:
        """What was assumed."""
        if self.efficiency is not None or self.size:
            return []
        return [
            note(
                "Every subunit was taken as labelled; give Labelling efficiency "
                "(--labelling-efficiency) if you know it.",
                "Unlabelled subunits make complexes look smaller: at 70 % labelling, almost half "
                "of the dimers that are seen show one label. The data cannot tell that from a "
                "mixture with monomers.",
            )
        ]

    def plot(self, draws: Mapping[str, np.ndarray]) -> Plot:
        """The shares as bars with their intervals."""
        shares = self._shares(draws)
        last = max([_ALWAYS_LISTED, *(k for k, e in shares.items() if e.high >= 0.05)])
        value, low, high = 100 * np.array([(e.value, e.low, e.high) for e in shares.values()]).T
        sizes, value = self.sizes[:last], value[:last]
        return Plot(
            "Sizes of the complexes",
            "subunits",
            "% of complexes",
            [
                Series(sizes, value, "", "bars"),
                Series(sizes, value, "", "points", low[:last], high[:last]),
            ],
            role="answer",
            caption="The share of all complexes, seen or not, of each size, with 95 % intervals.",
        )

    def _shares(self, draws: Mapping[str, np.ndarray]) -> dict[int, Estimate]:
        return {
            k: Estimate.from_draws(draws[f"share_{k}"], "", f"Share of {_name(k)}")
            for k in self.sizes.tolist()
        }

    def _labels(self, shares: np.ndarray, efficiencies: np.ndarray, overlap: float) -> np.ndarray:
        """`labels` for each row of shares, from the generating function on the unit circle."""
        present = np.flatnonzero(shares.any(axis=0))
        sizes, shares = present + 1, shares[:, present]
        length = 2 ** math.ceil(math.log2(max(self.most, (3 if overlap else 1) * sizes[-1]) + 1))
        circle = np.exp(-2j * np.pi * np.arange(length // 2 + 1) / length)
        p = (efficiencies if np.ptp(efficiencies) else efficiencies[:1])[:, None, None]
        unseen = (1 - p) ** sizes[:, None]
        one = (shares[:, None] @ ((1 - p + p * circle) ** sizes[:, None] - unseen))[:, 0]
        one /= one[:, :1].real
        unit = one * (1 - overlap + overlap * one * (1 - overlap + overlap * one))
        chances = np.fft.irfft(unit, length)[:, 1:]
        chances[:, self.most - 1] = chances[:, self.most - 1 :].sum(axis=1)
        return np.maximum(chances[:, : self.most], _FLOOR)

    def _splits(
        self, shares: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray | float]:
        """Ways to divide what two sizes hold, the first two giving it all to one, and log weights.

        A weight is the prior's, times the chance of choosing this pair from that candidate: one
        size is chosen among those present, and the other at a symmetric distance from it.
        """
        one = rng.choice(np.flatnonzero(shares))
        far = rng.integers(1, len(shares)) if rng.random() < 0.4 else rng.geometric(0.6)
        other = one + far * (1 if rng.random() < 0.5 else -1)
        if not 0 <= other < len(shares):
            return shares[None], 0.0
        held, fewer = shares[one] + shares[other], np.count_nonzero(shares) - (shares[other] > 0)
        angle = math.asin(math.sqrt(shares[other] / held)) or rng.uniform(0, np.pi / 2)
        angles = (angle + np.arange(_LATTICE) * np.pi / 2 / _LATTICE) % (np.pi / 2)
        moved = held * np.concatenate([[0.0, 1.0], np.sin(angles) ** 2])
        candidates = np.tile(shares, (len(moved), 1))
        candidates[:, one], candidates[:, other] = held - moved, moved
        sphere = math.sqrt(np.pi * held) * math.exp(
            math.lgamma((fewer + 1) / 2) - math.lgamma(fewer / 2)
        )
        both = _ODDS[min(fewer, len(_ODDS)) - 1] * sphere / ((one + 1) * (other + 1))
        weights = np.full(len(moved), both / _LATTICE * 2 / (fewer + 1))
        weights[:2] = 1 / (one + 1) / fewer, 1 / (other + 1) / fewer
        return candidates, np.log(weights)

    def _choose(
        self,
        state: Mixture,
        rng: np.random.Generator,
        seen: np.ndarray,
        overlap: float,
        shares: np.ndarray,
        log_weights: np.ndarray | float,
        efficiencies: np.ndarray | None = None,
    ) -> None:
        """Move to one of the candidates, by its weight times its likelihood."""
        if len(shares) == 1:
            return
        if efficiencies is None:
            efficiencies = np.full(len(shares), state.efficiency)
            if self.infers_efficiency and rng.random() < 0.5:
                # Size and efficiency trade off: hold their product, at a Jacobian of 1 / size.
                means = shares @ self.sizes
                efficiencies *= state.shares @ self.sizes / means
                log_weights = log_weights - np.log(means)
        if self.infers_efficiency:
            allowed = (efficiencies >= _LEAST_EFFICIENCY) & (efficiencies <= 1 + 1e-12)
            log_weights = np.where(allowed, log_weights, -np.inf)
            if self.efficiency is not None:
                log_weights -= 0.5 * ((efficiencies - self.efficiency) / self.error) ** 2
            efficiencies = np.clip(efficiencies, _LEAST_EFFICIENCY, 1)
        chances = self._labels(shares, efficiencies, overlap)
        fit = np.log(chances) @ seen if seen.ndim == 1 else np.log(seen @ chances.T).sum(axis=0)
        chosen = np.argmax(fit + log_weights + rng.gumbel(size=len(shares)))
        state.shares = shares[chosen] / shares[chosen].sum()
        state.efficiency = float(efficiencies[chosen])


def _lattice(rng: np.random.Generator) -> np.ndarray:
    """Evenly spaced offsets with zero at a random place, which span from 0.03 to 1."""
    return (np.arange(_LATTICE) - rng.integers(_LATTICE)) * 30 ** -rng.random() / _LATTICE


def _turns(shares: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Candidates along a random great circle of the sizes that are present."""
    here = np.sqrt(shares)
    towards = rng.normal(size=len(shares)) * (shares > 0)
    towards -= (towards @ here) * here
    angles = 1.5 * _lattice(rng)[:, None]
    return (np.cos(angles) * here + np.sin(angles) * towards / np.linalg.norm(towards)) ** 2


def _name(size: int) -> str:
    names = ("mono", "di", "tri", "tetra", "penta", "hexa", "hepta", "octa")
    return f"{names[size - 1]}mers" if size <= len(names) else f"{size}-mers"


def _percent(share: Estimate) -> str:
    low, high = math.floor(100 * share.low + 1e-9), math.ceil(100 * share.high - 1e-9)
    return f"{100 * share.value:.0f} % ({low} to {high})"
