"""The frame that every analysis shares."""

from fluorobayes.gui.panel._choosers import InputChooser
from fluorobayes.gui.panel._panel import AnalysisPanel
from fluorobayes.gui.panel._plots import PlotView

__all__ = ["AnalysisPanel", "InputChooser", "PlotView"]
