"""A set of dd, da and aa images."""

from dataclasses import dataclass
from typing import ClassVar

from fluorobayes.data._base import Data


@dataclass(frozen=True, eq=False)
class ThreeCube(Data):
    KIND: ClassVar[str] = "image"
    NOUN: ClassVar[str] = "a set of DD, DA and AA images"
