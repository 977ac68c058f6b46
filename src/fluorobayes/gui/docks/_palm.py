"""The dock "PALM blinking"."""

from fluorobayes.gui.docks._dock import Dock


class PalmDock(Dock):
    """Correct a PALM table for blinking, and test it for clustering."""

    TITLE = "PALM blinking"
