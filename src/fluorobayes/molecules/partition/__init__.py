"""Which rows belong to which molecule: the records, and the compiled moves on them."""

from fluorobayes.molecules.partition._census import Census, log_errors, take_census
from fluorobayes.molecules.partition._complexes import (
    FIRST_SIZES,
    FIRST_SPACING,
    Rings,
    complexes_of,
    draw_sizes,
    draw_weights,
)
from fluorobayes.molecules.partition._field import Field, Tiling, lay_out
from fluorobayes.molecules.partition._kernels import (
    BITS,
    CLUTTER,
    LONE,
    ONES,
    RADIX,
    STRAY_PAUSE_FRAMES,
    Law,
    chances_of,
    dot,
    forward,
    kernel,
    normalized,
    through,
    times,
)
from fluorobayes.molecules.partition._sweep import Partition, gather_greedily, sweep
from fluorobayes.molecules.partition._untangle import untangle

__all__ = [
    "BITS",
    "CLUTTER",
    "FIRST_SIZES",
    "FIRST_SPACING",
    "LONE",
    "ONES",
    "RADIX",
    "STRAY_PAUSE_FRAMES",
    "Census",
    "Field",
    "Law",
    "Partition",
    "Rings",
    "Tiling",
    "chances_of",
    "complexes_of",
    "dot",
    "draw_sizes",
    "draw_weights",
    "forward",
    "gather_greedily",
    "kernel",
    "lay_out",
    "log_errors",
    "normalized",
    "sweep",
    "take_census",
    "through",
    "times",
    "untangle",
]
