"""The analyses of a TIRF movie."""

from fluorobayes.emitters.localize import LOCALIZE
from fluorobayes.emitters.steady import EMITTERS

__all__ = ["EMITTERS", "LOCALIZE"]
