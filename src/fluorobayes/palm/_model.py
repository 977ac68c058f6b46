"""How one protein blinks, in closed form. Time is counted in frames."""

import math
from typing import NamedTuple

import numpy as np


class Blinking(NamedTuple):
    """The rates r_B, r_D and r_R per frame.

    On the states (fluorescent, dark) the generator is Q = [[−r_B − r_D, r_D], [r_R, −r_R]], and
    P = exp(Q). A frame gives a localization if the protein is fluorescent in it at all, which has
    the chance b = (1, 1 − exp(−r_R)) from each state. After an activation at a uniform moment of a
    frame, the expected number of frames that end in each state is o = (1, r_D / r_R) / r_B.
    """

    bleach: float
    dark: float
    back: float

    def _modes(
        self, left: tuple[float, float], right: tuple[float, float]
    ) -> tuple[tuple[float, float], ...]:
        """The pairs (a, λ) with left·f(Q)·right = Σ a·f(λ) for any function f."""
        bleach, dark, back = self
        total = bleach + dark + back
        fast = -(total + math.sqrt(max(total**2 - 4 * bleach * back, 1e-12 * total**2))) / 2
        slow = bleach * back / fast
        plain = left[0] * right[0] + left[1] * right[1]
        moved = left[0] * (dark * right[1] - (bleach + dark) * right[0])
        moved += left[1] * back * (right[0] - right[1])
        first = (moved - slow * plain) / (fast - slow)
        return (first, fast), (plain - first, slow)

    @property
    def _wakes(self) -> float:
        return -math.expm1(-self.back)

    @property
    def _frames_dark(self) -> float:
        return self.dark / (self.bleach * self.back)

    def localizations(self) -> float:
        """E[G] = 1 + o·b, the mean number of localizations of a protein."""
        return 1 + 1 / self.bleach + self._frames_dark * self._wakes

    def pairs_within(self, lags: np.ndarray) -> np.ndarray:
        """The mean number of a protein's pairs of localizations 1 to `lags` frames apart."""
        seen = (1 / self.bleach, self._frames_dark * self._wakes)
        (a, fast), (b, slow) = self._modes(seen, (1.0, self._wakes))
        a, b = a / math.expm1(fast), b / math.expm1(slow)
        return a * np.expm1(fast * lags) + b * np.expm1(slow * lags)

    def delay(self) -> float:
        """The mean number of frames from a protein's activation to one of its localizations."""
        modes = self._modes((1 / self.bleach, self._frames_dark), (1.0, self._wakes))
        return -sum(a / math.expm1(rate) for a, rate in modes) / self.localizations()

    def _silent_after_activation(self, frames: float) -> float:
        """The chance that a protein's first localization is followed by none for so many frames."""
        # Silence follows if the frame ends bleached, or dark with a long sleep ahead.
        modes = self._modes((1.0, 0.0), (1.0, -math.expm1(-self.back * frames)))
        return 1 - sum(a * math.expm1(rate) / rate for a, rate in modes)

    def lone_share(self, frames: int) -> float:
        """The share of localizations with no other of their protein within so many frames."""
        sleeps = math.exp(-self.back * frames)
        later = self._modes((0.0, 1.0), (1.0, 1 - sleeps))
        on_activation = self._silent_after_activation(frames)
        on_return = 1 - sum(a * math.exp(rate) for a, rate in later) - (1 - self._wakes) * sleeps
        return (on_activation + self._frames_dark * sleeps * on_return) / self.localizations()

    def only_lone_share(self, frames: int, spread: float = 0.0) -> float:
        """The share of proteins with no two localizations within so many frames.

        A return is taken to be as often lone as the activation.
        """
        scores, weights = np.polynomial.hermite_e.hermegauss(7)
        shares = []
        for bleach in self.bleach_rates(spread, scores):
            label = self._replace(bleach=min(float(bleach), 50.0))
            once, silent = (label._silent_after_activation(n) for n in (math.inf, frames))
            shares.append(once / (1 - (silent - once)))
        return float(np.average(shares, weights=weights))

    def bleach_rates(self, spread: float, scores: np.ndarray) -> np.ndarray:
        """The rates of proteins with these normal scores, if their log has the deviation `spread`.

        Pairs of localizations come mostly from proteins that last, and show the label's own rate.
        """
        return np.asarray(self.bleach * np.exp(1.5 * spread**2 + spread * scores))


def decay_from_mean(mean: float) -> float:
    """The rate k of the density ∝ exp(−k·t) on 0 < t < 1 that has this mean. It may be negative."""
    from scipy.optimize import brentq

    def excess(k: float) -> float:
        if abs(k) < 1e-4:
            return 0.5 - k / 12 - mean
        return 1 / k - 1 / math.expm1(min(k, 700.0)) - mean

    mean = min(max(mean, 1e-6), 1 - 1e-6)
    return float(brentq(excess, -2e6, 2e6))
