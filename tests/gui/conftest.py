import pytest

from fluorobayes.gui._docking import open_dock
from fluorobayes.gui.docks._dock import Dock
from fluorobayes.gui.docks._emitters import EmittersDock
from support.toy import TOY


@pytest.fixture
def toy_dock(viewer, monkeypatch):
    """A plain dock in the place of that of the emitters, holding the toy analysis."""
    monkeypatch.setattr(EmittersDock, "__init__", Dock.__init__)
    monkeypatch.setattr("fluorobayes.gui.docks._dock.analyses_in", lambda title: [TOY])
    return open_dock(viewer, "TIRF emitters")
