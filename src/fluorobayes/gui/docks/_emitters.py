"""The dock "TIRF emitters"."""

from fluorobayes.gui.docks._dock import Dock


class EmittersDock(Dock):
    """Count and locate the emitters of a stack."""

    TITLE = "TIRF emitters"
