"""`fret-calibration`: cross-talk, G and K from controls."""

from fluorobayes.fret.calibrate._run import run_calibration

__all__ = ["run_calibration"]
