"""`count`: molecules from their number of localizations."""

from fluorobayes.kinetics.count._run import run_count

__all__ = ["run_count"]
