import pytest

from fluorobayes.gui._docking import open_dock
from support.toy import TOY


@pytest.fixture
def toy_dock(viewer, monkeypatch):
    """The emitters dock, holding the toy analysis."""
    monkeypatch.setattr("fluorobayes.gui.docks._dock.analyses_in", lambda title: [TOY])
    return open_dock(viewer, "TIRF emitters")
