"""The method of Patel's thesis, as the baseline."""

from fluorobayes.molecules.published._run import run_published

__all__ = ["run_published"]
