"""The rows of the manual's page on accuracy, which the studies in `tests/validation/` yield."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.stats import binom

from fluorobayes.inference import Estimate, format_number


def study(function=None, /, *, quick=False):
    """Mark a generator of rows. A `quick` one is also a test, in which each row must hold."""
    if function is None:
        return lambda function: study(function, quick=quick)
    function.is_quick = quick
    return function


@dataclass(frozen=True)
class Truthful:
    """Repeated runs where the truth is known: simulated, or spliced from measured pieces.

    `trusts` are those of the results. Bias and width are shares of the truth, unless `absolute`.
    """

    HEAD = ("analysis", "scene", "quantity", "runs", "bias", "width", "coverage", "not sound")

    analysis: str
    scene: str
    quantity: str
    estimates: list[Estimate]
    truths: list[float]
    trusts: list[str]
    absolute: bool = False

    @classmethod
    def of(cls, scene, name, results, truths, *, absolute=False):
        """The row of one estimate of some results."""
        estimates, trusts = [r.estimates[name] for r in results], [r.trust for r in results]
        truths = np.broadcast_to(truths, len(results)).tolist()
        return cls(results[0].analysis, scene, f"`{name}`", estimates, truths, trusts, absolute)

    @property
    def covered(self):
        pairs = zip(self.estimates, self.truths, strict=True)
        return np.array([e.low <= truth <= e.high for e, truth in pairs])

    @property
    def holds(self):
        """Among the runs that call themselves sound, no more miss than chance allows."""
        sound = self.covered[np.array(self.trusts) == "sound"]
        return bool(sound.sum() >= binom.ppf(0.005, len(sound), 0.95))

    def cells(self):
        values, lows, highs = np.array([(e.value, e.low, e.high) for e in self.estimates]).T
        scale = 1.0 if self.absolute else np.mean(self.truths) / 100
        bias, width = np.mean(values - self.truths) / scale, np.mean(highs - lows) / scale
        sizes = (
            (f"{bias:+.2g}", f"{width:.2g}")
            if self.absolute
            else (f"{bias:+.1f} %", f"{width:.1f} %")
        )
        shares = (self.covered.mean(), np.mean(np.array(self.trusts) != "sound"))
        shown = (f"{100 * share:.0f} %" for share in shares)
        return [f"`{self.analysis}`", self.scene, self.quantity, str(len(values)), *sizes, *shown]


@dataclass(frozen=True)
class Agreeing:
    """Two answers from one measured file that must agree, unless one says that it is unreliable.

    `check` names them in order, as "whole; halves added".
    """

    HEAD = ("analysis", "file", "quantity", "check", "one", "other", "agree", "trust")

    analysis: str
    file: str
    quantity: str
    check: str
    one: Estimate
    other: Estimate
    trust: str

    @classmethod
    def of(cls, file, name, check, result, *parts):
        """One estimate of a result, beside that of another, or the sum of those of several."""
        trusts = {r.trust for r in (result, *parts)}
        trust = next(t for t in ("unreliable", "rough", "sound") if t in trusts)
        other = summed([part.estimates[name] for part in parts])
        return cls(result.analysis, file, f"`{name}`", check, result.estimates[name], other, trust)

    @property
    def agree(self):
        return bool(self.one.low <= self.other.high and self.other.low <= self.one.high)

    @property
    def holds(self):
        return self.agree or self.trust == "unreliable"

    def cells(self):
        def text(e):
            return "{} ({} to {})".format(*(format_number(v) for v in (e.value, e.low, e.high)))

        names = [f"`{self.analysis}`", f"`{self.file}`", self.quantity, self.check]
        return [*names, text(self.one), text(self.other), "yes" if self.agree else "no", self.trust]


def summed(estimates):
    """The sum of independent estimates."""
    value = sum(e.value for e in estimates)
    down = math.hypot(*(e.value - e.low for e in estimates))
    return Estimate(value, value - down, value + math.hypot(*(e.high - e.value for e in estimates)))
