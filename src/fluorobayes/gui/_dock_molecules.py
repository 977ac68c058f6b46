"""The dock "Molecule positions"."""

from fluorobayes.gui._dock import Dock


class MoleculesDock(Dock):
    """Find the molecules behind repeated localizations."""

    TITLE = "Molecule positions"
