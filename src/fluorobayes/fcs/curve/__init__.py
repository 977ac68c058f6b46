"""`fcs-curve`: the correlation curve and its fit."""

from fluorobayes.fcs._selection import clock
from fluorobayes.fcs._settings import CurveSettings
from fluorobayes.fcs.curve._correlate import SEGMENTS
from fluorobayes.fcs.curve._fit import NoSignal, rough_decay
from fluorobayes.fcs.curve._report import histogram
from fluorobayes.fcs.curve._run import correlate, run_curve

__all__ = [
    "SEGMENTS",
    "CurveSettings",
    "NoSignal",
    "clock",
    "correlate",
    "histogram",
    "rough_decay",
    "run_curve",
]
