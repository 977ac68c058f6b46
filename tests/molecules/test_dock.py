"""The dock, in a real window."""

import numpy as np

from fluorobayes.gui._docking import open_dock
from support.gui import click, run


def test_the_sample_runs_to_layers_of_molecules(viewer, qtbot):
    panel = open_dock(viewer, "Molecule positions").panel
    click(qtbot, panel.sample_button)
    result = run(qtbot, panel)
    assert result.trust == "sound" and len(viewer.layers["complexes"].data) > 28
    assert panel.answer.text() == result.headline
    assert 64 <= len(viewer.layers["molecules"].data) <= 76
    rows = viewer.layers["localizations by molecule"]
    assert viewer.layers.index(rows) < viewer.layers.index("molecules")
    assert len(np.unique(rows.face_color, axis=0)) > 15
    assert viewer.layers["molecule density"].visible
