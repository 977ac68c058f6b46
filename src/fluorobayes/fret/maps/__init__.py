"""`fret-map`: efficiency by pixel and by cell."""

from fluorobayes.fret.maps._run import run_map

__all__ = ["run_map"]
