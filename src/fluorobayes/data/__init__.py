"""What a microscope gives."""

from fluorobayes.data._base import Data, InputError, Source, counted, noun_for
from fluorobayes.data._blink_traces import BlinkTraces
from fluorobayes.data._intensity_traces import IntensityTraces
from fluorobayes.data._localizations import Localizations
from fluorobayes.data._map import Map
from fluorobayes.data._photon_trace import Arrivals, Counts, Detector, PhotonTrace, StoredCurve
from fluorobayes.data._region import Region, ellipse_outline
from fluorobayes.data._stack import Stack, frames_from_text
from fluorobayes.data._three_cube import ThreeCube

__all__ = [
    "Arrivals",
    "BlinkTraces",
    "Counts",
    "Data",
    "Detector",
    "InputError",
    "IntensityTraces",
    "Localizations",
    "Map",
    "PhotonTrace",
    "Region",
    "Source",
    "Stack",
    "StoredCurve",
    "ThreeCube",
    "counted",
    "ellipse_outline",
    "frames_from_text",
    "noun_for",
]
