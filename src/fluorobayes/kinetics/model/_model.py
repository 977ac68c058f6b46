"""The photo-switching hidden Markov model of Patel et al., and its place in a `Result`.

The states are dark0, dark1, …, On and Bleached, in that order. On leads to dark0, each dark state
to the next and to On, and any state may bleach. A frame detects a molecule that is On for more
than `threshold_fraction` (δ/Δ) of it, and any other with the chance `false_positive` (ω).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fluorobayes.data import InputError
from fluorobayes.inference import Result
from fluorobayes.kinetics.model._matrices import transmission

_STORED = ("generator", "start", "exposure_s", "threshold_fraction", "false_positive")
_FURTHEST_CONVERSION = 5.0


def state_names(dark_states: int) -> list[str]:
    """The states in the order of the generator."""
    return [*(f"dark{i}" for i in range(dark_states)), "on", "bleached"]


def transitions(dark_states: int, bleaching: Sequence[int] = ()) -> dict[str, tuple[int, int]]:
    """The generator's row and column of each rate, by name. `bleaching` lists states."""
    on = dark_states
    pairs = [(on, 0)]
    for dark in range(dark_states):
        pairs += [(dark, on)] + [(dark, dark + 1)] * (dark + 1 < on)
    pairs += [(state, on + 1) for state in bleaching]
    names = state_names(dark_states)
    return {f"{names[i]}_to_{names[j]}": (i, j) for i, j in pairs}


@dataclass(frozen=True, eq=False)
class Model:
    """A generator per second, the chance of each state at the start, and the camera's part."""

    generator: np.ndarray
    start: np.ndarray
    exposure_s: float
    threshold_fraction: float = 0.0
    false_positive: float = 0.0

    @classmethod
    def from_rates(
        cls,
        rates: Mapping[str, float],
        exposure_s: float,
        threshold_fraction: float = 0.0,
        false_positive: float = 0.0,
        start: Mapping[str, float] | None = None,
    ) -> Self:
        """Make a model from rates named as `dark0_to_on`. Without `start`, molecules begin On."""
        dark_states = 1
        while any(name.startswith(f"dark{dark_states}_to_") for name in rates):
            dark_states += 1
        known, names = transitions(dark_states, range(dark_states + 1)), state_names(dark_states)
        start = start or {"on": 1.0}
        for given, allowed in ((rates, list(known)), (start, names)):
            for name, value in given.items():
                if name not in allowed or not 0 <= value < np.inf:
                    raise InputError(
                        f"{name} = {value} is not part of the model; give numbers from 0 for "
                        f"{', '.join(allowed)}."
                    )
        shares = np.array([start.get(name, 0.0) for name in names], dtype=float)
        fractions = 0 <= threshold_fraction < 1 and 0 <= false_positive < 1
        if not (exposure_s > 0 and fractions and shares.sum() > 0):
            raise InputError(
                "The model is impossible; give an exposure above 0, a threshold fraction and a "
                "false-positive chance from 0 to below 1, and a state to start in."
            )
        generator = np.zeros((len(names), len(names)))
        for name, rate in rates.items():
            generator[known[name]] = rate
        generator -= np.diag(generator.sum(axis=1))
        return cls(generator, shares / shares.sum(), exposure_s, threshold_fraction, false_positive)

    @property
    def dark_states(self) -> int:
        """The number of dark states, which is also the index of On."""
        return len(self.start) - 2

    def rates(self) -> dict[str, float]:
        """The switching rates, and the bleaching rates that are not zero, per second."""
        named = transitions(self.dark_states, np.flatnonzero(self.generator[:-1, -1]).tolist())
        return {name: float(self.generator[at]) for name, at in named.items()}

    def matrices(self) -> np.ndarray:
        """B⁰ and B¹, indexed (detected, from, to)."""
        return transmission(
            self.generator * self.exposure_s,
            float(self.threshold_fraction),
            float(self.false_positive),
        )

    def at_exposure(self, exposure_s: float) -> Self:
        """The same dye at another frame time: the rates and the least On time (δ) are kept."""
        ratio = self.exposure_s / exposure_s
        fraction = min(self.threshold_fraction * ratio, 0.99)
        return replace(self, exposure_s=exposure_s, threshold_fraction=fraction)


def models_to_arrays(best: Model, draws: Sequence[Model]) -> dict[str, np.ndarray]:
    """The `arrays` of a result, each with the best fit first and the posterior draws after it."""
    return {
        f"model_{name}": np.array([getattr(model, name) for model in (best, *draws)], dtype=float)
        for name in _STORED
    }


def models_from_result(
    result: Result, exposure_s: float | None = None
) -> tuple[Model, list[Model]]:
    """The best fit of a `kinetics` result, and its posterior draws (one at least).

    They are converted to `exposure_s` if that is given, and refused where that cannot be done.
    """
    columns = [result.arrays.get(f"model_{name}", np.zeros(0)) for name in _STORED]
    if min(map(len, columns)) < 2:
        raise InputError(
            "The kinetics result was stopped before it had intervals; let that analysis finish."
        )
    models = [
        Model(np.array(generator), np.array(start), float(exposure), float(fraction), float(chance))
        for generator, start, exposure, fraction, chance in zip(*columns, strict=True)
    ]
    if exposure_s is not None and exposure_s != models[0].exposure_s:
        ratio = models[0].exposure_s / exposure_s
        too_short = np.mean(columns[3][1:] * ratio > 1.01) > 0.25
        if too_short or max(ratio, 1 / ratio) > _FURTHEST_CONVERSION * 1.001:
            raise InputError(
                f"The kinetics were measured at an exposure of {models[0].exposure_s:g} s, which "
                f"does not tell what is detected at {exposure_s:g} s; measure them again at that "
                "exposure."
            )
        models = [model.at_exposure(exposure_s) for model in models]
    return models[0], models[1:]
