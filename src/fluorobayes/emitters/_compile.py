"""How the kernels of all TIRF analyses are compiled."""

from fluorobayes.inference import compiled

kernel = compiled(error_model="numpy")
