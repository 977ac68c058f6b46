"""The tab "Localize", from a raw movie to molecules."""

import h5py
import numpy as np
import pytest
from qtpy.QtWidgets import QFileDialog

from fluorobayes.gui._docking import open_dock
from support.gui import PATIENCE_MS, click, run


@pytest.fixture
def panel(qtbot, viewer):
    panel = open_dock(viewer, "TIRF emitters").show_panel("localize")
    click(qtbot, panel.sample_button)
    return panel


def test_preview_follows_the_slider_and_shows_what_the_run_finds(qtbot, viewer, panel):
    panel.preview.setChecked(True)
    seen = {}
    for frame in (20, 31, 45):
        viewer.dims.set_point(0, frame)
        words = f"in frame {frame}."
        qtbot.waitUntil(lambda w=words: w in panel.preview_note.text(), timeout=PATIENCE_MS)
        seen[frame] = viewer.layers["preview"].data.copy()
    table = run(qtbot, panel).tables["points"]
    assert "preview" not in viewer.layers and "super-resolution image" in viewer.layers
    assert sum(map(len, seen.values())) >= 3
    for frame, points in seen.items():
        assert np.sort(points[:, 2]) == pytest.approx(
            np.sort(table["x_nm"][table["frame"] == frame]), abs=5
        )


def test_the_table_goes_on_in_one_click_and_to_picasso(qtbot, viewer, panel, tmp_path, monkeypatch):
    count = len(run(qtbot, panel).tables["points"])
    chosen = str(tmp_path / "ring"), "Picasso (*.hdf5)"
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: chosen)
    click(qtbot, panel.save_button)
    qtbot.waitUntil(lambda: "Saved" in panel.saved_note.text(), timeout=PATIENCE_MS)
    with h5py.File(tmp_path / "ring.hdf5") as file:
        assert len(file["locs"]) == count and (file["locs"]["sx"] > 0).all()
    for name in panel.onward_buttons:
        other = panel.go_on(name)
        assert other.analysis.name == name and len(other.data) == count
        assert other.run_button.isEnabled(), other.reason.text()
        assert float(other.form.values()["exposure_s"]) == 0.02
