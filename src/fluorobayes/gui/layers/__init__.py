"""Data and results as layers, and layers as inputs."""

from fluorobayes.gui.layers._frames import Frame, in_nm, is_moved, nm_in, unit_length_nm
from fluorobayes.gui.layers._held import KEY, Held, LayerData, held, result_of
from fluorobayes.gui.layers._inputs import item_from, region_from, see_through, show_frames, suits
from fluorobayes.gui.layers._layers import layers_from, parts_of, sample_layers
from fluorobayes.gui.layers._live import LiveLayers, put_away
from fluorobayes.gui.layers._scene import add_layers, canvas_of, scene_of

__all__ = [
    "KEY",
    "Frame",
    "Held",
    "LayerData",
    "LiveLayers",
    "add_layers",
    "canvas_of",
    "held",
    "in_nm",
    "is_moved",
    "item_from",
    "layers_from",
    "nm_in",
    "parts_of",
    "put_away",
    "region_from",
    "result_of",
    "sample_layers",
    "scene_of",
    "see_through",
    "show_frames",
    "suits",
    "unit_length_nm",
]
