"""`emitters`: emitters that shine steadily through the frames."""

from fluorobayes.emitters.steady._run import EMITTERS

__all__ = ["EMITTERS"]
