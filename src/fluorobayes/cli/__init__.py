"""The `fluorobayes` command."""

from fluorobayes.cli._main import main

__all__ = ["main"]
