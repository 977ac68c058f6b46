"""`steps`: spots that stay in place and bleach, and the subunits that they stand for."""

from fluorobayes.emitters.steps._plots import spot_plots
from fluorobayes.emitters.steps._run import STEPS
from fluorobayes.emitters.steps._simulate import simulate_bleaching, simulate_bleaching_traces

__all__ = ["STEPS", "simulate_bleaching", "simulate_bleaching_traces", "spot_plots"]
