"""What a microscope gives."""

from fluorobayes.data._base import Data, InputError, Source
from fluorobayes.data._localizations import Localizations
from fluorobayes.data._map import Map
from fluorobayes.data._region import Region
from fluorobayes.data._stack import Stack, frames_from_text

__all__ = [
    "Data",
    "InputError",
    "Localizations",
    "Map",
    "Region",
    "Source",
    "Stack",
    "frames_from_text",
]
