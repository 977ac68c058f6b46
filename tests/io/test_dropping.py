"""Files that leave a question open, or are slow, in a real window."""

import threading

import numpy as np
import pytest
import tifffile
from napari.settings import get_settings
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QApplication, QProgressDialog

import fluorobayes
from fluorobayes import io
from fluorobayes.gui._docking import PLUGIN
from fluorobayes.gui.files._reader import open_with_options
from fluorobayes.gui.files._reading_dialog import ReadingDialog
from fluorobayes.gui.layers import held
from support.formats import assert_same, clean_table, movie, text_of, written
from support.gui import click, drop

TRUTH = clean_table()


def _dialogs(viewer):
    return [d for d in viewer.window._qt_window.findChildren(ReadingDialog) if d.isVisible()]


def _choose(combo, value):
    combo.setCurrentIndex(combo.findData(value))


def test_questions_are_asked_and_the_table_is_saved(qtbot, viewer, tmp_path):
    x, y, frame, sd = TRUTH.values()
    text = text_of({"<b>when</b>": frame, "east": x / 100, "north": y / 100, "doubt": sd / 100})
    for name in ("cell 1.csv", "cell 2.csv"):
        viewer.open(written(tmp_path / name, text), plugin=PLUGIN)
    (dialog,) = _dialogs(viewer)
    assert not viewer.layers and "2 files" in dialog.message.text()
    assert dialog.message.textFormat() == Qt.TextFormat.PlainText
    for role, column in {"x": "2", "y": "3", "frame": "1", "sd": "4"}.items():
        _choose(dialog.roles[role], column)
    _choose(dialog.editors["length_unit"], "px")
    click(qtbot, dialog.open_button)
    assert "Pixel size" in dialog.error.text()
    qtbot.keyClicks(dialog.editors["pixel_size_nm"], "100")
    click(qtbot, dialog.open_button)
    table = held(viewer.layers["cell 2"]).item
    assert_same(table, TRUTH)
    assert_same(fluorobayes.read(tmp_path / "cell 2.csv", **table.source.reading), TRUTH)
    for name in ("out.csv", "out.hdf5"):
        viewer.layers["cell 1"].save(str(tmp_path / name), plugin=PLUGIN)
        assert_same(fluorobayes.read(tmp_path / name), TRUTH)

    viewer.layers.clear()
    viewer.open(
        written(tmp_path / "two.csv", text_of(TRUTH | {"channel": frame % 2})), plugin=PLUGIN
    )
    assert len(held(viewer.layers["two 1"]).item) == np.count_nonzero(frame % 2)

    pixels = movie(5, 2, 8, 8)
    tifffile.imwrite(tmp_path / "z.tf8", pixels, ome=True, metadata={"axes": "TZYX"})
    get_settings().plugins.extension2reader = {"*.tf8": PLUGIN}
    drop(viewer, tmp_path / "z.tf8")
    (dialog,) = _dialogs(viewer)
    _choose(dialog.editors["plane"], "2")
    click(qtbot, dialog.open_button)
    assert np.array_equal(viewer.layers["z plane 2"].data, pixels[:, 1])

    open_with_options(tmp_path / "z.tf8")
    (dialog,) = _dialogs(viewer)
    _choose(dialog.editors["split_view"], "left-right")
    click(qtbot, dialog.open_button)
    assert np.array_equal(viewer.layers["z right"].data, pixels[:, 0, :, 4:])


@pytest.mark.parametrize("cancel", [False, True])
def test_window_lives_while_a_file_is_read(qtbot, tmp_path, monkeypatch, cancel):
    """The reading goes on only once the window has handled an event."""
    from fluorobayes.gui.files._opening import Cancelled, load

    answered, read_file = threading.Event(), io.read_file

    def slow(*arguments):
        assert answered.wait(60)
        return read_file(*arguments)

    def answer():
        dialog = QApplication.activeModalWidget()
        assert isinstance(dialog, QProgressDialog)
        if cancel:
            dialog.cancel()
        answered.set()

    monkeypatch.setattr(io, "read_file", slow)
    QTimer.singleShot(0, answer)
    path = written(tmp_path / "t.csv", text_of(TRUTH))
    if cancel:
        with pytest.raises(Cancelled):
            load(path, io.Reading())
    else:
        assert_same(load(path, io.Reading())[0], TRUTH)
    qtbot.waitUntil(lambda: all(t.name != "fluorobayes-reader" for t in threading.enumerate()))


def test_imagej_selections_lie_over_the_movie(qtbot, viewer, tmp_path):
    from roifile import ROI_TYPE, ImagejRoi

    from fluorobayes.gui.layers import Frame, region_from

    calibration = {"resolution": (8, 8), "metadata": {"unit": "um", "axes": "TYX"}}
    tifffile.imwrite(tmp_path / "a.tif", movie(5, 16, 16), imagej=True, **calibration)
    rings = [[(2, 2), (12, 2), (12, 12), (2, 12)], [(4, 4), (8, 4), (8, 8), (4, 8)]]
    steps = [[0, *ring[0], *(v for at in ring[1:] for v in (1, *at)), 4] for ring in rings]
    path = np.ravel(steps).astype(np.float32)
    donut = ImagejRoi(roitype=ROI_TYPE.RECT, multi_coordinates=path, shape_roi_size=len(path))
    donut.tofile(tmp_path / "a.roi")
    (image,), (shapes,) = (viewer.open(tmp_path / n, plugin=PLUGIN) for n in ("a.tif", "a.roi"))
    mask = region_from(shapes, Frame.of(image)).mask((16, 16))
    assert mask.sum() == 84
    assert np.array_equal(mask, io.read_region(str(tmp_path / "a.roi")).mask((16, 16)))
