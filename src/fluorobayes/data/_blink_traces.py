"""A set of on/off traces."""

from dataclasses import dataclass
from typing import ClassVar

from fluorobayes.data._base import Data


@dataclass(frozen=True, eq=False)
class BlinkTraces(Data):
    KIND: ClassVar[str] = "blink_traces"
    NOUN: ClassVar[str] = "a set of on/off traces"
