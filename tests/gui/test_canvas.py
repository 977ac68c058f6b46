"""What the canvas shows, and that it is what is analysed."""

import dataclasses
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image
from qtpy.QtWidgets import QFileDialog, QInputDialog

from fluorobayes.data import Localizations
from fluorobayes.gui import show
from fluorobayes.gui._docking import START, open_dock
from fluorobayes.gui.layers import (
    Frame,
    LiveLayers,
    add_layers,
    item_from,
    layers_from,
    region_from,
)
from fluorobayes.inference import Input, Result, Table
from support.gui import PATIENCE_MS, click, run, settle, type_into
from support.shown import SITE_SD_NM, SITES, site_result, site_table

TABLE = Input("data", "", "", (Localizations,))


def warm_spot(pixels):
    """The centre and the width of what has the posterior's colours, in shares of the width."""
    red, _, blue = np.moveaxis(np.asarray(pixels, dtype=int)[..., :3], -1, 0)
    places = (np.argwhere(red > blue + 60) + 0.5) / red.shape[1]
    return places.mean(axis=0), np.ptp(places, axis=0).max()


def test_a_zoom_shows_one_site_and_so_does_its_export(qtbot, viewer, tmp_path, monkeypatch):
    (data,) = add_layers(viewer, layers_from(site_table()))
    backdrop, density, points = show(site_result(), viewer)
    assert points.size == pytest.approx(4 * SITE_SD_NM)
    backdrop.visible = points.visible = False
    scene, camera = settle(qtbot, viewer), viewer.scene.camera
    assert data.colormap.name != density.colormap.name
    whole = scene.picture_of(density)
    assert whole.pixel_size_nm == pytest.approx(1 / camera.zoom, rel=0.01)
    qtbot.waitUntil(lambda: [s.title for s in scene.legend.scales] == ["site density (per µm²)"])

    extent = density.extent.world.copy()
    camera.center, camera.zoom = tuple(SITES[0, ::-1] - (0.5, 1)), 100
    settle(qtbot, viewer)
    height, width = viewer.canvas.size
    expected = np.array([height / 2 + 50, width / 2 + 100]) / width
    place, size = warm_spot(viewer.screenshot(flash=False))
    assert place == pytest.approx(expected, abs=2 / width)
    assert 2 * SITE_SD_NM < size * width / 100 < 6 * SITE_SD_NM
    peak = 1e6 / (2 * np.pi * SITE_SD_NM**2)
    assert density.get_value(SITES[0, ::-1], world=True) == pytest.approx(peak, rel=0.2)
    np.testing.assert_array_equal(density.extent.world, extent)

    exporter = open_dock(viewer, "Molecule positions").panel.exporter
    monkeypatch.setattr(QInputDialog, "getInt", lambda *_: (1500, True))
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(path), ""))
    for path in (tmp_path / "view.svg", tmp_path / "view.png"):  # noqa: B007
        click(qtbot, exporter.view_button)
        qtbot.waitUntil(lambda: not exporter.busy, timeout=PATIENCE_MS)
    with Image.open(path) as saved:
        assert saved.width == 1500
        saved_place, saved_size = warm_spot(np.asarray(saved)[: 1500 * height // width - 2])
    assert saved_place == pytest.approx(place, abs=0.005)
    assert saved_size == pytest.approx(size, rel=0.05)
    text = (tmp_path / "view.svg").read_text(encoding="utf-8")
    assert ">1 nm<" in text and ">site density (per µm²)<" in text

    settle(qtbot, viewer)
    assert scene.scales()[0].clips == (False, False)
    density.contrast_limits = (0, peak / 10)
    qtbot.waitUntil(lambda: scene.legend.scales[0].clips == (False, True))


def test_the_colour_bar_leaves_the_scale_bar_free_on_a_narrow_canvas(qtbot, viewer):
    add_layers(viewer, layers_from(site_table()))
    scene = settle(qtbot, viewer)
    canvas, legend = scene.parent(), scene.legend
    viewer.scene.camera.center, viewer.scene.camera.zoom = (-1e5, -1e5), 149 / 50
    for width in (340, 220):
        canvas.setFixedWidth(width)
        qtbot.waitUntil(lambda width=width: viewer.canvas.size[1] == width)
        settle(qtbot, viewer)
        qtbot.wait(100)
        pixels = viewer.screenshot(flash=False)[..., :3]  # which has the scale bar alone
        bar_top = np.flatnonzero(pixels.any(axis=(1, 2)))[0] * canvas.height() / len(pixels)
        assert legend.isVisible() and canvas.rect().contains(legend.geometry())
        assert legend.geometry().bottom() < bar_top


def test_a_dye_that_flashes_in_many_frames_keeps_a_ring_that_can_be_seen(viewer):
    x = np.tile([0.0, 4000.0], 10) + np.arange(20) / 10
    columns = {"frame": np.arange(20) // 2 + 1, "x_nm": x, "y_nm": x, "sd_nm": np.ones(20)}
    table = Table(columns, "flashes", on_frames=True)
    (points,) = show(Result(analysis="localize", tables={"points": table}), viewer)
    assert points.size == pytest.approx(100, rel=0.01)


def test_points_stay_and_depth_and_subsamples_are_shown(qtbot, viewer):
    image, deep = add_layers(viewer, layers_from(site_table(deep=True)))
    assert deep.ndim == 3 and not deep.visible and len(np.unique(deep.face_color, axis=0)) > 50
    viewer.dims.ndisplay = 3
    qtbot.waitUntil(lambda: deep.visible)
    assert "z (nm)" in [scale.title for scale in settle(qtbot, viewer).scales()]
    viewer.dims.ndisplay = 2
    qtbot.waitUntil(lambda: not deep.visible)
    deep.visible = True
    qtbot.waitUntil(lambda: len(deep._view_data) == 300)  # a flat view shows all depths

    qtbot.waitUntil(lambda: not deep.editable)
    deep.remove([0, 1, 2])
    qtbot.waitUntil(lambda: len(deep.data) == 300)
    assert len(item_from(image, TABLE)) == 300

    many = Table({"x_nm": np.arange(30_000.0), "y_nm": np.zeros(30_000)}, "many")
    link = dataclasses.replace(site_result().tables["links"], visible=True)
    result = dataclasses.replace(site_result(), maps={}, tables={"many": many, "link": link})
    some, line = add_layers(viewer, layers_from(result))
    assert some.name == "many (1 in 2 shown)" and len(item_from(some, TABLE)) == 30_000
    np.testing.assert_array_equal(line.data, [[[3000, 5002], [0, 4]]])

    viewer.layers.clear()  # a run's points and lines may change in number, and gain depth
    live, wider = LiveLayers(viewer), {"to_x_nm": [2.0, 3], "to_y_nm": [0.0, 0], "kind": [1, 2]}
    flat = {"x_nm": np.array([0.0, 1]), "y_nm": np.array([5.0, 5])}
    for count, more in ((0, {}), (1, {}), (2, {}), (2, {"z_nm": [0.0, 9]})):
        tables = {
            name: Table({key: v[:count] for key, v in columns.items()}, name, "kind")
            for name, columns in (("dots", flat | more | {"kind": [1, 2]}), ("lines", flat | wider))
        }
        live.show(Result(tables=tables))
        while live.behind:
            live.draw_next()
        assert len(viewer.layers["dots"].data) == len(viewer.layers["lines"].data) == count
    assert viewer.layers["dots"].ndim == 3 and len(viewer.layers) == 2


def test_a_result_with_no_picture_leaves_the_units_of_the_others_alone(viewer):
    add_layers(viewer, layers_from(Result(estimates=site_result().estimates)))
    for units in (("pixel", "pixel"), ("µm", "µm")):
        image = viewer.add_image(np.ones((4, 4)), units=units)
        assert viewer.layers.extent.units == image.units
        viewer.layers.remove(image)


def test_a_slow_update_of_a_layer_is_followed_by_a_rest(viewer, monkeypatch):
    clock = SimpleNamespace(now=100.0, monotonic=lambda: clock.now)
    monkeypatch.setattr("fluorobayes.gui.layers._live.time", clock)
    live = LiveLayers(viewer)

    def draw(x):
        table = Table({"x_nm": np.array([x]), "y_nm": np.ones(1)}, "points")
        live.show(Result(tables={"points": table}))
        live.draw_next()

    draw(1.0)
    assert live.is_rested
    viewer.layers["points"].events.data.connect(lambda: setattr(clock, "now", 100.1))
    draw(2.0)
    clock.now = 101.0
    assert not live.is_rested
    clock.now = 102.0
    assert live.is_rested


@pytest.mark.parametrize(("style", "opacity"), [({}, 0.15), ({"opacity": 0.5}, 0.5)])
def test_a_region_s_fill_fades_unless_the_user_set_it(qtbot, viewer, toy_dock, style, opacity):
    panel = toy_dock.panel
    viewer.add_image(np.arange(200.0).reshape(10, 20))
    region = viewer.add_shapes([[[1, 5], [1, 14], [5, 14], [5, 5]]], **style)
    panel.form.lists["region"].choose([region])
    type_into(qtbot, panel, "pixel_size_nm", "100")
    run(qtbot, panel)
    assert region.opacity == opacity and not panel.stale


def test_transforms_are_followed_and_run_moves_nothing(qtbot, viewer, toy_dock):
    panel, turn = toy_dock.panel, np.radians(30)
    affine = np.eye(3)
    affine[:2, :2] = 0.1 * np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
    affine[:2, 2] = 7, -3
    image = viewer.add_image(np.arange(200.0).reshape(10, 20), affine=affine, units=("µm", "µm"))
    assert panel.form.editors["pixel_size_nm"].text() == "100"
    assert "is an image" in open_dock(viewer, START).found.text()
    corners = [image.data_to_world(p) for p in ((1.5, 5.5), (1.5, 14.5), (4.5, 14.5), (4.5, 5.5))]
    shape = viewer.add_shapes([1000 * np.array(corners)], shape_type="polygon", units=("nm", "nm"))
    panel.form.lists["region"].choose([shape])
    before = [layer.data_to_world((3, 4)) for layer in viewer.layers]
    picture = run(qtbot, panel).maps["image"]
    assert picture.pixel_size_nm == pytest.approx(100)
    assert np.isfinite(picture.values[2:5, 6:15]).all() and np.isfinite(picture.values).sum() == 27
    assert [layer.data_to_world((3, 4)) for layer in viewer.layers][:2] == before
    assert viewer.layers["toy map"].data_to_world((3, 4)) == pytest.approx(before[0])
    points = viewer.layers["toy points"]
    assert points.data_to_world(points.data[0]) == pytest.approx(image.data_to_world((2, 1)))
    assert points.scale[-1] == pytest.approx(0.001)  # which is what sizes its rings
    assert item_from(points, TABLE).x_nm == pytest.approx([150])

    image.scale = (2, 2)
    panel.gather()
    assert panel.form.editors["pixel_size_nm"].text() == "200" and panel.stale
    image.scale = (1, 2)
    with pytest.raises(ValueError, match="same scale in x and y"):
        panel.gather()

    (table,) = add_layers(viewer, layers_from(site_table()))
    table.affine = np.array([[2.0, 0, 100], [0, 2, 0], [0, 0, 1]])
    assert item_from(table, TABLE).x_nm == pytest.approx(2 * site_table().x_nm)
    shape.data = [np.array([[100.0, 0], [100, 50], [200, 50]])]
    assert region_from(shape, Frame.of(table)).bounds() == pytest.approx((0, 0, 50, 100), abs=1e-6)
