"""The dock "PALM blinking" in a real window."""

import numpy as np
import pytest

from fluorobayes.gui._docking import open_dock
from support.gui import click, run, type_into


def test_the_sample_runs_in_a_drawn_region(qtbot, viewer):
    panel = open_dock(viewer, "PALM blinking").panel
    click(qtbot, panel.sample_button)
    corners = np.array([[0, 0], [0, 3000], [2000, 3000], [2000, 0]])
    cell = viewer.add_shapes([corners], shape_type="polygon", name="cell", units=("nm", "nm"))
    panel.form.editors["region"].refresh([cell])
    type_into(qtbot, panel, "simulations", "99")
    result = run(qtbot, panel)
    assert result.final and "They cluster" in panel.answer.text()
    count, density = (result.estimates[name].value for name in ("count", "density"))
    assert count / density == pytest.approx(6.0, rel=0.02)
    assert viewer.layers["protein density"].visible
    assert "local clustering" not in viewer.layers
    np.testing.assert_allclose(viewer.layers["outline"].data.max(axis=0), [2000, 3000], atol=15)
    assert [view.current.title for view in panel.views] == ["Clustering", "Blinking"]
