"""`kinetics`: the rates of blinking, from traces."""

from fluorobayes.kinetics.rates._checks import label
from fluorobayes.kinetics.rates._from_table import bead_rows, recorded_frames
from fluorobayes.kinetics.rates._plots import state_diagram
from fluorobayes.kinetics.rates._run import run_kinetics

__all__ = ["bead_rows", "label", "recorded_frames", "run_kinetics", "state_diagram"]
