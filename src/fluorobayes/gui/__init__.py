"""All that touches napari or Qt."""

from fluorobayes.gui._launch import launch

__all__ = ["launch"]
