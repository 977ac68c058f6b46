import pytest

from fluorobayes.gui._launch import open_dock
from support.toy import TOY


@pytest.fixture
def toy_dock(viewer, monkeypatch):
    """The emitters dock, holding the toy analysis."""
    monkeypatch.setattr("fluorobayes.gui._dock.analyses_in", lambda title: [TOY])
    return open_dock(viewer, "TIRF emitters")
