"""Which rows belong to which molecule: the records, and the compiled moves on them."""

from fluorobayes.molecules.partition._census import Census, log_errors, take_census
from fluorobayes.molecules.partition._complexes import (
    FIRST_SIZES,
    FIRST_SPACING,
    LARGEST,
    Rings,
    complexes_of,
    draw_sizes,
    draw_weights,
)
from fluorobayes.molecules.partition._field import Field, Tiling, lay_out
from fluorobayes.molecules.partition._kernels import (
    CLUTTER,
    LONE,
    STRAY_PAUSE_FRAMES,
    Law,
    inlined,
    inner,
    kernel,
)
from fluorobayes.molecules.partition._rice import rice
from fluorobayes.molecules.partition._spells import (
    FIRST,
    LAST,
    LIT,
    NO_LOGS,
    PAUSE,
    PER_OCTAVE,
    WAIT,
    Logs,
    bin_of,
    draw_kind,
    empty_spells,
    log_mixed,
    log_spell,
    with_gap,
    with_spell,
)
from fluorobayes.molecules.partition._start import SCRAP_SHARE, gather_greedily, set_strays_apart
from fluorobayes.molecules.partition._sweep import Partition, sweep
from fluorobayes.molecules.partition._untangle import untangle

__all__ = [
    "CLUTTER",
    "FIRST",
    "FIRST_SIZES",
    "FIRST_SPACING",
    "LARGEST",
    "LAST",
    "LIT",
    "LONE",
    "NO_LOGS",
    "PAUSE",
    "PER_OCTAVE",
    "SCRAP_SHARE",
    "STRAY_PAUSE_FRAMES",
    "WAIT",
    "Census",
    "Field",
    "Law",
    "Logs",
    "Partition",
    "Rings",
    "Tiling",
    "bin_of",
    "complexes_of",
    "draw_kind",
    "draw_sizes",
    "draw_weights",
    "empty_spells",
    "gather_greedily",
    "inlined",
    "inner",
    "kernel",
    "lay_out",
    "log_errors",
    "log_mixed",
    "log_spell",
    "rice",
    "set_strays_apart",
    "sweep",
    "take_census",
    "untangle",
    "with_gap",
    "with_spell",
]
