"""The analyses by name. Listing them imports none."""

from importlib import import_module
from typing import NamedTuple

from fluorobayes.data import InputError
from fluorobayes.inference import Analysis


class Entry(NamedTuple):
    """Where an analysis is defined, the dock it appears in, and what it is for."""

    module: str
    attribute: str
    dock: str
    summary: str


# fmt: off
ENTRIES = {
    "emitters": Entry("emitters", "EMITTERS", "TIRF emitters",
                      "Count and locate the emitters in a TIRF stack."),
    "kinetics": Entry("kinetics", "KINETICS", "Blinking and counting",
                      "Learn how a dye blinks from single-molecule traces."),
    "count": Entry("kinetics", "COUNT", "Blinking and counting",
                   "Count the molecules behind a localization table, given their blinking."),
    "molecules": Entry("molecules", "MOLECULES", "Molecule positions",
                       "Find the molecules behind repeated localizations."),
    "palm": Entry("palm", "PALM", "PALM blinking",
                  "Correct a PALM table for blinking and test it for clustering."),
    "fret-calibration": Entry("fret", "FRET_CALIBRATION", "FRET",
                              "Calibrate three-cube FRET from control samples."),
    "fret-map": Entry("fret", "FRET_MAP", "FRET",
                      "Map FRET efficiency from DD, DA and AA images."),
    "fret-pattern": Entry("fret", "FRET_PATTERN", "FRET",
                          "Test whether donors and acceptors are closer than crowding explains."),
    "fcs-curve": Entry("fcs", "FCS_CURVE", "FCS",
                       "Fit diffusion to the correlation curve of a photon trace."),
    "fcs-trajectory": Entry("fcs", "FCS_TRAJECTORY", "FCS",
                            "Follow one molecule through the focus from its photon burst."),
}
# fmt: on


def find_analysis(name: str) -> Analysis:
    """Import and return the analysis of this command name."""
    if name not in ENTRIES:
        raise InputError(f"There is no analysis '{name}'; choose one of {', '.join(ENTRIES)}.")
    entry = ENTRIES[name]
    analysis: Analysis = getattr(import_module(f"fluorobayes.{entry.module}._run"), entry.attribute)
    return analysis


def analyses_in(dock: str) -> list[Analysis]:
    """The analyses of one dock, in the order of their use."""
    return [find_analysis(name) for name, entry in ENTRIES.items() if entry.dock == dock]
