"""`fret-pattern`: the arrangement of donors and acceptors."""

from fluorobayes.fret.pattern._run import run_pattern

__all__ = ["run_pattern"]
