"""The dock "TIRF emitters"."""

from typing import ClassVar

from fluorobayes.gui.docks._dock import Dock
from fluorobayes.gui.docks._localize import LocalizePanel


class EmittersDock(Dock):
    """Count and locate the emitters of a stack."""

    TITLE = "TIRF emitters"
    PANELS: ClassVar = {"localize": LocalizePanel}
