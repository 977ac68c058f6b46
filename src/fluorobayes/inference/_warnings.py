"""Warnings with a weight, and the trust that follows from the gravest."""

from collections.abc import Iterable
from typing import Literal, Self

Weight = Literal["note", "caution", "fault"]
Trust = Literal["sound", "rough", "unreliable"]

_GRAVEST_FIRST: tuple[Weight, ...] = ("fault", "caution", "note")


class Concern(str):
    """A warning: one short sentence and a remedy, with its `weight`, and a `detail` on demand.

    Unless it `passes_on`, it does not touch what a later analysis takes from the result. Only
    stored results hold such warnings.
    """

    weight: Weight
    detail: str
    passes_on: bool

    def __new__(
        cls, text: str, weight: Weight = "caution", detail: str = "", passes_on: bool = True
    ) -> Self:
        made = super().__new__(cls, text)
        made.weight, made.detail, made.passes_on = weight, detail, passes_on
        return made


def note(text: str, detail: str = "") -> Concern:
    """Something that was done or assumed, and that leaves the answer sound."""
    return Concern(text, "note", detail)


def caution(text: str, detail: str = "") -> Concern:
    """Something that may put the truth somewhat outside the interval: the answer is rough."""
    return Concern(text, "caution", detail)


def fault(text: str, detail: str = "") -> Concern:
    """Something that may make the answer plainly wrong: it is unreliable."""
    return Concern(text, "fault", detail)


def gravest_first(warnings: Iterable[str]) -> tuple[Concern, ...]:
    """Each warning once. One that was given no weight is a caution."""
    weighed = (text if isinstance(text, Concern) else caution(text) for text in warnings)
    ordered = sorted(weighed, key=lambda concern: _GRAVEST_FIRST.index(concern.weight))
    return tuple(dict.fromkeys(ordered))
