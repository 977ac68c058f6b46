"""The analyses by name. Listing them imports none."""

from importlib import import_module
from typing import NamedTuple

from fluorobayes.data import InputError
from fluorobayes.inference import Analysis


class Entry(NamedTuple):
    """Where an analysis is defined, its dock, the kinds of data that it takes, and its use."""

    module: str
    dock: str
    kinds: tuple[str, ...]
    summary: str


# fmt: off
_IMAGE, _TABLE, _PHOTONS = ("image",), ("localizations",), ("photons",)

ENTRIES = {
    "emitters": Entry(
        "emitters", "TIRF emitters", _IMAGE,
        "Count and locate the emitters in a TIRF stack."),
    "kinetics": Entry(
        "kinetics", "Blinking and counting", ("blink_traces", *_TABLE, *_IMAGE),
        "Learn how a dye blinks from sparse molecules."),
    "count": Entry(
        "kinetics", "Blinking and counting", _TABLE,
        "Count molecules, given how their dye blinks."),
    "molecules": Entry(
        "molecules", "Molecule positions", _TABLE,
        "Find the molecules behind repeated localizations."),
    "palm": Entry(
        "palm", "PALM blinking", _TABLE,
        "Count PALM proteins and test for clustering."),
    "fret-calibration": Entry(
        "fret", "FRET", _IMAGE,
        "Calibrate three-cube FRET from controls."),
    "fret-map": Entry(
        "fret", "FRET", _IMAGE,
        "Map FRET efficiency from DD, DA and AA images."),
    "fret-pattern": Entry(
        "fret", "FRET", _IMAGE,
        "Test whether crowding alone explains the FRET."),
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
