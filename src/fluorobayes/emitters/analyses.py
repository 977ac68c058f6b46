"""The analyses of a TIRF movie."""

from fluorobayes.emitters.localize import LOCALIZE
from fluorobayes.emitters.steady import EMITTERS
from fluorobayes.emitters.steps import STEPS

__all__ = ["EMITTERS", "LOCALIZE", "STEPS"]
