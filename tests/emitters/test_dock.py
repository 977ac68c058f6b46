"""The dock "TIRF emitters", from a real drop to exported files."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import tifffile
from qtpy.QtWidgets import QFileDialog

import fluorobayes
from fluorobayes.emitters import simulate_bleaching, simulate_stack
from fluorobayes.gui._docking import open_dock
from support.emitters import jaccard
from support.gui import PATIENCE_MS, click, drop, run, type_into, wait

PLACES = np.array([[800.0, 900], [2900, 1400], [1700, 3000]])


@pytest.fixture
def panel(viewer, monkeypatch):
    """The dock, for a user who picks FluoroBayes in napari's choice of readers."""
    dialog = "napari._qt.dialogs.qt_reader_dialog.QtReaderDialog.get_user_choices"
    monkeypatch.setattr(dialog, lambda self: ("FluoroBayes", False))
    return open_dock(viewer, "TIRF emitters").panel


def test_drop_run_and_export(qtbot, viewer, panel, tmp_path, monkeypatch):
    optics = {"shape": (24, 24), "pixel_size_nm": 160, "psf_sigma_nm": 180, "gain": 10}
    frames = [simulate_stack(p, frames=1, offset=100, **optics).frames[0] for p in (PLACES, [], [])]
    tifffile.imwrite(tmp_path / "my cell.tif", np.rint(frames).astype(np.uint16))
    drop(viewer, tmp_path / "my cell.tif")
    assert not panel.run_button.isEnabled() and "pixel size" in panel.reason.text()
    type_into(qtbot, panel, "frames", "1")
    type_into(qtbot, panel, "pixel_size_nm", "160")
    run(qtbot, panel)
    assert panel.answer.text().startswith("3 emitters") and "Sound" in panel.status.text()
    assert [view.current.title for view in panel.views] == ["Number of emitters", "Brightness"]

    assert viewer.dims.current_step[0] == 0  # the frame that was analysed, not the middle one
    layers = viewer.layers
    assert "position probability" in layers and "residual" not in layers
    assert panel.layer_of("residual").visible
    assert jaccard(PLACES, layers["emitters"].data[:, ::-1], 30) == 1
    for place in layers["emitters"].data:  # the points lie on their spots, in both images
        y, x = layers["emitters"].data_to_world(place)
        spot = layers["my cell"].get_value((1, y, x), world=True)
        assert spot > 2 * np.median(frames[0])
        assert layers["position probability"].get_value((y, x), world=True) > 0

    (out := tmp_path / "out").mkdir()
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(out))
    click(qtbot, panel.exporter.export_button)
    qtbot.waitUntil(lambda: not panel.exporter.busy, timeout=PATIENCE_MS)
    points = pd.read_csv(out / "points.csv")
    assert list(points)[:4] == ["x_nm", "y_nm", "sd_nm", "probability"]
    assert jaccard(PLACES, points.to_numpy()[:, :2], 30) == 1
    assert fluorobayes.read(out / "profile.tif").pixel_size_nm == pytest.approx(160)
    assert (out / "positions.png").read_bytes().startswith(b"\x89PNG")
    assert fluorobayes.read(out / "result.nc").provenance.settings["frames"] == "1"


def test_bad_images_get_a_sentence_in_the_dock(qtbot, viewer, panel):
    type_into(qtbot, panel, "pixel_size_nm", "100")
    for word, image in {
        "constant": np.ones((16, 16)),
        "saturated": np.full((16, 16), 65535, np.uint16),
        "RGB": np.zeros((64, 64, 3), np.uint8),
    }.items():
        viewer.add_image(image, name="<b>cell</b>")
        if panel.run_button.isEnabled():
            click(qtbot, panel.run_button)
            wait(qtbot, panel)
        said = panel.reason.text() or panel.error.text()
        assert word in said and said.startswith("<b>cell</b>")


def test_a_bleaching_movie_brings_its_tab_and_a_click_shows_a_spot(qtbot, viewer, panel, tmp_path):
    stack = simulate_bleaching(PLACES, [1, 4, 2], shape=(40, 40), frames=200, seed=1)
    tifffile.imwrite(tmp_path / "oligomers.tif", stack.frames)
    drop(viewer, tmp_path / "oligomers.tif")
    dock = open_dock(viewer, "TIRF emitters")
    steps = dock.panel
    assert steps.analysis.name == "steps" and not dock.go_button.isVisibleTo(dock)
    dock.show_panel("emitters")
    assert dock.go_button.isVisibleTo(dock) and "bleach" in dock.advice.text()
    click(qtbot, dock.go_button)
    type_into(qtbot, steps, "pixel_size_nm", "100")
    type_into(qtbot, steps, "max_steps", "30")
    run(qtbot, steps)
    spots = viewer.layers["spots"]
    assert list(spots.features["dyes"]) == [1, 4, 2]
    assert len(np.unique(spots.border_color, axis=0)) == 3

    position = spots.data_to_world(spots.data[1] + 60)
    event = SimpleNamespace(position=position, pos=np.array([50, 50]), type="mouse_release")
    list(steps._clicked(viewer, event))
    trace, dyes = (view.current for view in steps.views)
    assert trace.caption.startswith("Spot 2 has 4 dyes") and spots.selected_data == {1}
    assert dyes.series[0].x[dyes.series[0].y.argmax()] == 4
