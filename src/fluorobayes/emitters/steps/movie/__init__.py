"""From a movie to the trace of each spot."""

from fluorobayes.emitters.steps.movie._blocks import read_blocks
from fluorobayes.emitters.steps.movie._spots import CLOSEST, Field, find_spots
from fluorobayes.emitters.steps.movie._traces import solve_traces

__all__ = ["CLOSEST", "Field", "find_spots", "read_blocks", "solve_traces"]
