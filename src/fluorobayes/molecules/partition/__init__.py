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
    BLEACHED,
    CLUTTER,
    LONE,
    ONES,
    RADIX,
    STATES,
    STRAY_PAUSE_FRAMES,
    Law,
    chances_of,
    dot,
    forward,
    inner,
    kernel,
    normalized,
    through,
    times,
)
from fluorobayes.molecules.partition._rice import rice
from fluorobayes.molecules.partition._sweep import Partition, gather_greedily, sweep
from fluorobayes.molecules.partition._untangle import untangle

__all__ = [
    "BITS",
    "BLEACHED",
    "CLUTTER",
    "FIRST_SIZES",
    "FIRST_SPACING",
    "LONE",
    "ONES",
    "RADIX",
    "STATES",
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
    "inner",
    "kernel",
    "lay_out",
    "log_errors",
    "normalized",
    "rice",
    "sweep",
    "take_census",
    "through",
    "times",
    "untangle",
]
