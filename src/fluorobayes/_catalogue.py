"""The analyses by name. Listing them imports none."""

from importlib import import_module
from typing import Any, NamedTuple

from fluorobayes.data import InputError
from fluorobayes.inference import Analysis


class Entry(NamedTuple):
    """Where an analysis is defined, its dock, the kinds of data that it takes, and its use.

    An image needs `least_frames`. With `three_cube`, it is one of a FRET field's three.
    """

    module: str
    dock: str
    kinds: tuple[str, ...]
    summary: str
    least_frames: int = 1
    three_cube: bool = False

    def fits(self, item: Any, *, in_fret_field: bool = False, is_alone: bool = False) -> bool:
        """Whether to offer the analysis for some data.

        An image may be known by its name to be `in_fret_field`, or be the only one that is open.
        """
        if item.KIND not in self.kinds:
            return False
        if item.KIND != "image":
            return True
        if in_fret_field:
            return self.three_cube
        frames = item.shape[0]
        # Three frames or fewer may be the three channels.
        return frames >= self.least_frames and not (self.three_cube and is_alone and frames > 3)


# fmt: off
_IMAGE, _TABLE, _PHOTONS = ("image",), ("localizations",), ("photons",)

ENTRIES = {
    "emitters": Entry(
        "emitters", "TIRF emitters", _IMAGE,
        "Count and locate the emitters in a TIRF stack."),
    "steps": Entry(
        "emitters", "TIRF emitters", (*_IMAGE, "intensity_traces"),
        "Count subunits from the steps in which spots bleach.", least_frames=20),
    "localize": Entry(
        "emitters", "TIRF emitters", _IMAGE,
        "Localize the flashes of a raw dSTORM, PALM or DNA-PAINT movie.", least_frames=2),
    "kinetics": Entry(
        "kinetics", "Blinking and counting", ("blink_traces", *_TABLE, *_IMAGE),
        "Learn how a dye blinks from sparse molecules.", least_frames=2),
    "count": Entry(
        "kinetics", "Blinking and counting", _TABLE,
        "Count dSTORM molecules, given how the dye blinks."),
    "molecules": Entry(
        "molecules", "Molecule positions", _TABLE,
        "Find the molecules in dSTORM or DNA-PAINT data."),
    "palm": Entry(
        "palm", "PALM blinking", _TABLE,
        "Count PALM proteins and test for clustering."),
    "fret-calibration": Entry(
        "fret", "FRET", _IMAGE,
        "Calibrate three-cube FRET from controls.", three_cube=True),
    "fret-map": Entry(
        "fret", "FRET", _IMAGE,
        "Map FRET efficiency from DD, DA and AA images.", three_cube=True),
    "fret-pattern": Entry(
        "fret", "FRET", _IMAGE,
        "Test whether crowding alone explains the FRET.", three_cube=True),
    "fcs-curve": Entry(
        "fcs", "FCS", _PHOTONS,
        "Fit diffusion to an FCS correlation curve."),
    "fcs-trajectory": Entry(
        "fcs", "FCS", _PHOTONS,
        "Follow one molecule through the focus."),
}
# fmt: on


def find_analysis(name: str) -> Analysis:
    """Import and return the analysis of this command name."""
    if name not in ENTRIES:
        raise InputError(f"There is no analysis '{name}'; choose one of {', '.join(ENTRIES)}.")
    module = import_module(f"fluorobayes.{ENTRIES[name].module}.analyses")
    analysis: Analysis = getattr(module, name.upper().replace("-", "_"))
    return analysis


def analyses_in(dock: str) -> list[Analysis]:
    """The analyses of one dock, in the order of their use."""
    return [find_analysis(name) for name, entry in ENTRIES.items() if entry.dock == dock]
