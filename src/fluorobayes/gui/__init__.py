"""All that touches napari or Qt."""

from fluorobayes.gui._launch import launch
from fluorobayes.gui._show import show

__all__ = ["launch", "show"]
