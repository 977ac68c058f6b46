"""The dock "FRET" in a real window."""

import numpy as np
import pytest
import tifffile
from napari.settings import get_settings

import fluorobayes
from fluorobayes.fret import simulate_cells
from fluorobayes.gui._docking import PLUGIN, open_dock
from support import ROOT
from support.fret import covers, images
from support.gui import click, drop, run, type_into


def names(chooser):
    return [combo.currentText() for combo in chooser.channels]


def test_calibrate_then_map_and_change_the_channels(qtbot, viewer, tmp_path):
    get_settings().plugins.extension2reader = {"*.tif": PLUGIN}  # or napari asks which reader
    dock = open_dock(viewer, "FRET")
    samples = ("donor_only", "acceptor_only", "standard", "cells")
    drop(viewer, *(p for s in samples for p in sorted(ROOT.glob(f"test_images/fret_{s}_*.tif"))))
    panel = dock.show_panel("fret-calibration")
    for sample in samples[:3]:
        assert names(panel.choosers[sample]) == [f"fret_{sample}_{c}" for c in ("DD", "DA", "AA")]
    type_into(qtbot, panel, "standard_efficiency", "0.3")
    assert run(qtbot, panel).estimates["g_factor"].value == pytest.approx(1.8, abs=0.1)

    panel = dock.show_panel("fret-map")
    chooser = panel.choosers["data"]
    assert names(chooser) == ["fret_cells_DD", "fret_cells_DA", "fret_cells_AA"]
    assert run(qtbot, panel).estimates["donor_efficiency"].value == pytest.approx(0.2, abs=0.01)
    assert viewer.layers["donor-side efficiency"].visible

    # One file whose channels have no names, in the order AA, DA, DD.
    path = tmp_path / "field.tif"
    data = np.ascontiguousarray(images(simulate_cells(donors=3))[::-1])
    metadata = {"axes": "CYX", "unit": "um"}
    tifffile.imwrite(path, data, imagej=True, resolution=(5, 5), metadata=metadata)
    drop(viewer, path)
    first, second, third = names(chooser)
    assert first.startswith("field")
    chooser.channels[0].setCurrentText(third)
    assert names(chooser) == [third, second, first]
    result = run(qtbot, panel)
    assert result.estimates["donor_efficiency"].value == pytest.approx(0.1, abs=0.01)
    assert len(result.provenance.settings["channels"].split(",")) == 3

    chooser.channels[0].setCurrentText("fret_cells_DD")
    assert not panel.run_button.isEnabled() and "differ in size" in panel.reason.text()


def test_a_channel_that_was_shifted_on_screen_is_refused(qtbot, viewer):
    get_settings().plugins.extension2reader = {"*.tif": PLUGIN}
    panel = open_dock(viewer, "FRET").show_panel("fret-calibration")
    drop(viewer, *sorted(ROOT.glob("test_images/fret_*_only_*.tif")))
    qtbot.waitUntil(panel.run_button.isEnabled)
    layer = viewer.layers["fret_donor_only_DA"]
    place = layer.translate.copy()
    layer.translate = place + 3 * layer.scale
    qtbot.waitUntil(lambda: not panel.run_button.isEnabled())
    assert f"'{layer.name}' is shifted" in panel.reason.text()
    layer.translate = place
    qtbot.waitUntil(panel.run_button.isEnabled)


def test_channels_picked_for_the_controls_are_in_the_settings(qtbot, viewer, tmp_path):
    get_settings().plugins.extension2reader = {"*.tif": PLUGIN}
    panel = open_dock(viewer, "FRET").show_panel("fret-calibration")
    paths = {name: tmp_path / f"{name}.tif" for name in ("donor_only", "acceptor_only")}
    for (name, path), cells in zip(paths.items(), ({"acceptors": 0}, {"donors": 0}), strict=True):
        data = np.ascontiguousarray(images(simulate_cells(**cells))[::-1])
        tifffile.imwrite(path, data, imagej=True, metadata={"axes": "CYX"})
        drop(viewer, path)
        panel.choosers[name].channels[0].setCurrentText(names(panel.choosers[name])[2])
    result = run(qtbot, panel)
    channels = result.provenance.settings["channels"]
    again = fluorobayes.analyze("fret-calibration", channels=channels, **paths)
    assert again.estimates["bleed_through"] == result.estimates["bleed_through"]


def test_the_sample_s_efficiency_is_filled_in_for_its_own_standard_alone(qtbot, viewer):
    panel = open_dock(viewer, "FRET").show_panel("fret-calibration")
    click(qtbot, panel.sample_button)
    result = run(qtbot, panel)
    assert covers(result.estimates["g_factor"], 1.8) and result.trust == "sound"
    viewer.open(sorted(ROOT.glob("test_images/fret_standard_*.tif")), plugin=PLUGIN)
    assert panel.form.editors["standard_efficiency"].text() == ""


def test_the_pattern_sample_streams_maps_and_points(qtbot, viewer):
    panel = open_dock(viewer, "FRET").show_panel("fret-pattern")
    click(qtbot, panel.sample_button)
    type_into(qtbot, panel, "max_steps", "100")
    result = run(qtbot, panel)
    assert "closer than crowding" in panel.answer.text() and panel.caution.isVisible()
    points = viewer.layers[result.tables["drawn_donors"].label]
    assert len(points.data) == len(result.tables["drawn_donors"]) > 1000
    assert "pattern efficiency" in viewer.layers and panel.layer_of("donor_density").visible
    assert panel.scroll.widget().width() <= panel.scroll.viewport().width()


def test_a_time_lapse_follows_the_frame_slider(qtbot, viewer):
    dock = open_dock(viewer, "FRET")
    click(qtbot, (panel := dock.show_panel("fret-map")).sample_button)
    assert "dyes are bound" in run(qtbot, panel).headline
    viewer.open(sorted(ROOT.glob("test_images/fret_sensor_*.tif")), plugin=PLUGIN)
    type_into(qtbot, panel, "change_after_frame", "8")
    result = run(qtbot, panel)
    assert covers(result.estimates["donor_efficiency_change"], 0.05)
    assert "DD is 'fret_sensor_DD'" in " ".join(result.warnings)
    movie, raw = panel.layer_of("donor_efficiency"), viewer.layers["fret_sensor_DD"]
    for frame, efficiency in ((7, 0.2), (8, 0.25)):
        picture, *_ = movie.world_to_data(raw.data_to_world((frame, 0, 0)))
        assert np.nanmedian(movie.data[round(picture)]) == pytest.approx(efficiency, abs=0.01)
