"""Bound or crowded: what FRET does as the acceptors thin out, over whole cells."""

from fluorobayes.fret.crowding._cells import Cells, find_insides
from fluorobayes.fret.crowding._law import Compartment, crowding_per_count
from fluorobayes.fret.crowding._verdict import LEAST_CELLS, Evidence, weigh_cells

__all__ = [
    "LEAST_CELLS",
    "Cells",
    "Compartment",
    "Evidence",
    "crowding_per_count",
    "find_insides",
    "weigh_cells",
]
