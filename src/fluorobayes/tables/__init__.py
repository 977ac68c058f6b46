"""All that is done to a localization table before a science sees it."""

from fluorobayes.tables._beads import bead_note, least_bead_frames
from fluorobayes.tables._clean import Cleaned, clean
from fluorobayes.tables._groups import group_means, link
from fluorobayes.tables._links import Links, chains_of
from fluorobayes.tables._settings import Beads, beads_setting

__all__ = [
    "Beads",
    "Cleaned",
    "Links",
    "bead_note",
    "beads_setting",
    "chains_of",
    "clean",
    "group_means",
    "least_bead_frames",
    "link",
]
