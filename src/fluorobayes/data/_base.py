"""What all kinds of data share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

from fluorobayes.data._map import Map

RASTER_ROWS, RASTER_COLUMNS = 600, 1000
"""The size of the picture that stands for a set of traces."""


def noun_for(number: float, noun: str) -> str:
    """The noun as it stands after this number: "trace" or "traces"."""
    return noun if number == 1 else f"{noun}s"


def counted(number: int, noun: str) -> str:
    """A number and its noun, as "1 trace" or "2 traces"."""
    return f"{number} {noun_for(number, noun)}"


class InputError(ValueError):
    """Bad input, told in one sentence that gives the cause and the remedy."""

    def naming(self, name: str) -> "InputError":
        """This error with the file's name in front, unless it has it already."""
        if not name or name in str(self):
            return self
        return InputError(f"{name}: {self}")


@dataclass(frozen=True)
class Source:
    """Where data came from, and the reading options with which it can be read again."""

    name: str = ""
    paths: tuple[str, ...] = ()
    checksum: str = ""
    reading: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, kw_only=True)
class Data:
    """One input. `notes` say what the reader assumed or left out, and become warnings."""

    KIND: ClassVar[str]
    """The `kind` that `fluorobayes info` prints."""
    NOUN: ClassVar[str]
    """The kind in a sentence, with its article."""

    source: Source = field(default_factory=Source)
    notes: tuple[str, ...] = ()

    def describe(self) -> dict[str, Any]:
        """The facts that `fluorobayes info` prints, as plain JSON values."""
        raise NotImplementedError

    def picture(self) -> Map:
        """The image that stands for the data in the viewer."""
        raise NotImplementedError

    @classmethod
    def combine(cls, parts: Sequence[Any]) -> Self | None:
        """Make one of this kind from several files or from other kinds; None if they do not fit."""
        return None


def shared_exposure(traces: Sequence[Any]) -> float | None:
    """The exposure of sets of traces that are to be joined, if any states it."""
    exposures = {part.exposure_s for part in traces} - {None}
    if len(exposures) > 1:
        raise InputError("The traces differ in exposure; analyse each exposure on its own.")
    return next(iter(exposures), None)
