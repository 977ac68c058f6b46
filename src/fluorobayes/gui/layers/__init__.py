"""Data and results as layers, and layers as inputs."""

from fluorobayes.gui.layers._inputs import calibrate, item_from, region_from, show_frames, suits
from fluorobayes.gui.layers._layers import (
    KEY,
    Held,
    LayerData,
    add_layers,
    held,
    layers_from,
    sample_layers,
)
from fluorobayes.gui.layers._live import LiveLayers

__all__ = [
    "KEY",
    "Held",
    "LayerData",
    "LiveLayers",
    "add_layers",
    "calibrate",
    "held",
    "item_from",
    "layers_from",
    "region_from",
    "sample_layers",
    "show_frames",
    "suits",
]
