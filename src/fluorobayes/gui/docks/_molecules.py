"""The dock "Molecule positions"."""

from fluorobayes.gui.docks._dock import Dock


class MoleculesDock(Dock):
    """Find the molecules behind repeated localizations."""

    TITLE = "Molecule positions"
