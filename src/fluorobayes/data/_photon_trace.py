"""A photon trace."""

from dataclasses import dataclass
from typing import ClassVar

from fluorobayes.data._base import Data


@dataclass(frozen=True, eq=False)
class PhotonTrace(Data):
    KIND: ClassVar[str] = "photons"
    NOUN: ClassVar[str] = "a photon trace"
