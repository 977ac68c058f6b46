"""`fcs-trajectory`: the path of one molecule through the focus."""

from fluorobayes.fcs.trajectory._run import run_trajectory

__all__ = ["run_trajectory"]
