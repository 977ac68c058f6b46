"""The compiled search for the spots of one frame. Its rows and arrays are described in `model`."""

from fluorobayes.emitters.localize.frame._filters import match_residual
from fluorobayes.emitters.localize.frame._search import fit_frames

__all__ = ["fit_frames", "match_residual"]
