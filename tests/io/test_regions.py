"""Regions from other programs' files."""

import numpy as np
import pytest
import roifile
from roifile import ROI_TYPE, ImagejRoi

from fluorobayes import InputError, io
from support.formats import text_of, written

X, Y = np.array([[5, 55, 55, 5, 105, 155, 155, 105], [5, 5, 55, 55, 30, 30, 80, 80]])
SQUARES = [(5, 5, 55, 55), (105, 30, 155, 80)]
FIRST = np.arange(8) < 4


def boxes(region):
    return [pytest.approx(part.bounds(), abs=0.1) for _, part in region.parts()]


def area(region):
    return region.mask((200, 200)).sum()


def read(tmp_path, columns, unit=""):
    return io.read_region(str(written(tmp_path / "r.csv", text_of(columns))) + unit)


@pytest.mark.parametrize(
    "more",
    [
        {"shape": np.where(FIRST, "a", "b")},
        {"roi": 2 - FIRST},
        {"": range(8), "Zelle": np.where(FIRST, "links", "rechts")},
        {"name": ["cell"] * 8, "part": 2 - FIRST},
        {"vertex": np.arange(8) % 4},
    ],
)
def test_any_column_tells_outlines_apart(tmp_path, more):
    region = read(tmp_path, more | {"x_px": X, "y_px": Y})
    assert boxes(region) == SQUARES and region.unit == "px" and area(region) == 5000


def test_outlines_that_close_are_apart(tmp_path):
    order = [0, 1, 2, 3, 0, 4, 5, 6, 7, 4]
    assert area(read(tmp_path, {"x_px": X[order], "y_px": Y[order]})) == 5000


def test_the_unit_is_shown_by_the_numbers_or_asked_for(tmp_path):
    assert read(tmp_path, {"X": X[:4] * 1.0, "Y": Y[:4] * 1.0}).unit == "px"
    calibrated = {"X": X[:4] * 0.13, "Y": Y[:4] * 0.13}
    with pytest.raises(InputError, match=r"r\.csv: .*FILE:px"):
        read(tmp_path, calibrated)
    assert boxes(read(tmp_path, calibrated, ":um")) == [(650, 650, 7150, 7150)]


def test_naparis_shapes(tmp_path):
    kinds = np.where(FIRST, "rectangle", "ellipse")
    columns = {"index": 1 - FIRST, "shape-type": kinds, "vertex-index": np.arange(8) % 4}
    region = read(tmp_path, columns | {"axis-0": Y - 0.5, "axis-1": X - 0.5}, ":px")
    assert boxes(region) == SQUARES
    assert area(region) == pytest.approx(2500 + np.pi * 625, rel=0.005)
    region = read(tmp_path, columns | {"axis-1": X * 100, "axis-0": Y * 100})
    assert region.unit == "nm" and region.bounds() == pytest.approx((500, 500, 15_500, 8000))


def test_imagej(tmp_path):
    polygon = ImagejRoi.frompoints(np.c_[X, Y][:4].astype(float), name="a")
    box = {"left": 105, "top": 30, "right": 155, "bottom": 80}
    polygon.tofile(tmp_path / "a.roi")
    assert boxes(io.read_region(str(tmp_path / "a.roi"))) == SQUARES[:1]
    rounded = ImagejRoi(roitype=ROI_TYPE.RECT, rounded_rect_arc_size=20, name="b", **box)
    oval = ImagejRoi(roitype=ROI_TYPE.OVAL, name="b", **box)
    for other, expected in ((rounded, 2100 + np.pi * 100), (oval, np.pi * 625)):
        roifile.roiwrite(tmp_path / "RoiSet.zip", [polygon, other], mode="w")
        region = io.read_region(str(tmp_path / "RoiSet.zip"))
        assert boxes(region) == SQUARES and area(region) == pytest.approx(2500 + expected, abs=15)
    ImagejRoi(roitype=ROI_TYPE.LINE, x2=5.0, y2=5.0).tofile(tmp_path / "line.roi")
    for name, cause in (
        ("line.roi", "is a line"),
        ("b.roi", "no such file"),
        ("b.ptu", "no region"),
    ):
        written(tmp_path / "b.ptu", "x")
        with pytest.raises(InputError, match=cause):
            io.read_region(str(tmp_path / name))


@pytest.mark.parametrize(
    ("name", "bounds"),
    [
        ("oval", (97, 58, 131, 95)),
        ("polygon", (65, 49, 174, 138)),
        ("freehand", (95, 11, 181, 66)),
        ("composite-brush-donut", (4, 5, 12, 8)),
    ],
)
def test_selections_drawn_in_imagej(measured, name, bounds):
    assert boxes(io.read_region(str(measured(f"imagej_roi/{name}.roi")))) == [bounds]


@pytest.mark.parametrize(
    "text",
    [
        "Centers: [[30, 30], [130, 55]]\nDiameter: 50",
        "Shape: Circle\nCenters: [[30, 30], [130, 55]]\nDiameter (nm): 6500",
        "Shape: Square\nCenters: [[30, 30], [130, 55]]\nSide Length (nm): 6500",
        "Shape: Rectangle\nWidth: 50\n"
        "Center-Axis-Points: [[[5, 30], [55, 30]], [[130, 30], [130, 80]]]",
        f"Shape: Polygon\nVertices: {np.c_[X, Y].reshape(2, 4, 2).tolist()}",
        "picasso_format: 1\nShape: Circle\nCenters: [[3900, 3900], [16900, 7150]]\n"
        "Diameter (nm): 6500",
    ],
)
def test_picassos_picks(tmp_path, text):
    path = str(written(tmp_path / "picks.yaml", text))
    assert boxes(io.read_region(path, 130).in_unit("px", 130)) == SQUARES
    if "(nm)" in text and "format" not in text:
        with pytest.raises(InputError, match="--pixel-size-nm"):
            io.read_region(path)
