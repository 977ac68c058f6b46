"""`localize`: emitters that flash."""

from fluorobayes.emitters.localize._preview import Preview
from fluorobayes.emitters.localize._run import LOCALIZE
from fluorobayes.emitters.localize._settings import LocalizeSettings
from fluorobayes.emitters.localize._simulate import simulate_movie

__all__ = ["LOCALIZE", "LocalizeSettings", "Preview", "simulate_movie"]
