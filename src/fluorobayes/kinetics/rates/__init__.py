"""`kinetics`: the rates of blinking, from traces."""

from fluorobayes.kinetics.rates._checks import label
from fluorobayes.kinetics.rates._plots import state_diagram
from fluorobayes.kinetics.rates._run import run_kinetics

__all__ = ["label", "run_kinetics", "state_diagram"]
