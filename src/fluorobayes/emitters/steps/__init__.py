"""`steps`: spots that stay in place and bleach, and the subunits that they stand for."""

from fluorobayes.emitters.steps._glance import kind_of_movie
from fluorobayes.emitters.steps._plots import spot_plots
from fluorobayes.emitters.steps._run import STEPS
from fluorobayes.emitters.steps._simulate import simulate_bleaching, simulate_bleaching_traces

__all__ = [
    "STEPS",
    "kind_of_movie",
    "simulate_bleaching",
    "simulate_bleaching_traces",
    "spot_plots",
]
