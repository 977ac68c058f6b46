"""What a panel shows of a map, and what its inset shows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fluorobayes.data import Map
from fluorobayes.figures._density import Density, View
from fluorobayes.figures._parts import is_lines
from fluorobayes.inference import Table

Box = tuple[float, float, float, float]

# An inset's share of its panel's width. The large one is used where it hides next to nothing.
_LARGE_INSET, _SMALL_INSET, _MOST_HIDDEN = 0.4, 0.31, 0.03
_BAR_SHARES = np.array([0.62, 0.32])
_CLOSE_POINTS = 12
# A close view is wide enough for a point's cloud, and narrow enough for that to be more than a
# dot. One that fills its panel has room for more.
_LEAST_SDS, _MOST_SDS, _MOST_SDS_OF_A_PANEL = 30, 150, 1000
_LEAST_ENLARGEMENT = 7
# A field is all but empty if its points lie in so few of the squares of such a grid.
_GRID, _FEW_SQUARES = 32, 20


class Framing(NamedTuple):
    """The `box` of a panel and that of its `inset`, as (x0, y0, x1, y1).

    `place` is where the inset lies, in shares of the panel, and `bar_place` the corner of its scale
    bar. `outlined` is a close view, which the wider of the two marks.
    """

    box: Box
    inset: Box | None = None
    place: Box | None = None
    bar_place: str = ""
    outlined: Box | None = None

    @property
    def is_close(self) -> bool:
        """Whether the panel is the close view, and its inset the whole field."""
        return self.box == self.outlined


def box_of(picture: Map) -> Box:
    """The corners of a map."""
    return View(*picture.origin_nm, picture.pixel_size_nm or 1.0, *picture.still.shape).box


def size_of(box: Box) -> tuple[float, float]:
    """The width and the height of a box."""
    return box[2] - box[0], box[3] - box[1]


def framing_of(picture: Map, points: Sequence[Table], *, is_roomy: bool) -> Framing:
    """The whole map with a close view in its inset; of an all but empty field, the reverse.

    A roomy frame is a square about the map, whose outermost points would otherwise be cut.
    """
    whole = box = box_of(picture)
    if picture.axes:
        return Framing(whole)
    middle = np.reshape(whole, (2, 2)).mean(axis=0)
    if is_roomy:
        box = _square(middle, 1.04 * max(size_of(whole)))
    widest = min(max(size_of(whole)) / _LEAST_ENLARGEMENT, *size_of(whole))
    table = next((t for t in points if "sd_nm" in t.columns and not is_lines(t)), None)
    if table is not None and (sd := float(np.median(np.nan_to_num(table["sd_nm"])))) > 0:
        places = np.column_stack([table["x_nm"], table["y_nm"]])
        squares = np.unique(places // (max(size_of(whole)) / _GRID), axis=0)
        if is_roomy and len(squares) <= _FEW_SQUARES and _MOST_SDS_OF_A_PANEL * sd < widest:
            close = _square(*_densest(places, _LEAST_SDS * sd, _MOST_SDS_OF_A_PANEL * sd))
            box = _square(middle, 1.2 * max(size_of(whole)))
            place = _free_corner(picture, close, None, _SMALL_INSET)[0]
            return Framing(close, box, place, _bar_place(picture, box), close)
        least = max(_LEAST_SDS * sd, 0 if Density.of_map(picture) else 16 * _pixel(picture))
        centre, width = _densest(places, min(least, widest), min(_MOST_SDS * sd, widest))
    elif widest > (24 if picture.style == "heat" else 60) * _pixel(picture):
        centre, width = _brightest(picture, widest), widest
    else:
        return Framing(box)
    ends = np.reshape(whole, (2, 2)) + np.array([[width], [-width]]) / 2
    close = _square(np.clip(centre, *ends), width)
    place, hidden = _free_corner(picture, box, close, _LARGE_INSET)
    if hidden > _MOST_HIDDEN:
        place = _free_corner(picture, box, close, _SMALL_INSET)[0]
    return Framing(box, close, place, _bar_place(picture, close), close)


def _pixel(picture: Map) -> float:
    return picture.pixel_size_nm or 1.0


def _square(centre: np.ndarray, width: float) -> Box:
    x, y = centre.tolist()
    return x - width / 2, y - width / 2, x + width / 2, y + width / 2


def _densest(places: np.ndarray, least: float, most: float) -> tuple[np.ndarray, float]:
    """The centre and the width of a square about the closest group of points."""
    from scipy.spatial import KDTree

    tree, tried = KDTree(places), places[:: len(places) // 2000 + 1]
    apart = tree.query(tried, [min(_CLOSE_POINTS, len(places))])[0]
    width = max(min(4 * float(np.median(apart)), most), least)
    best = tried[np.argmax(tree.query_ball_point(tried, 0.4 * width, return_length=True))]
    near = places[tree.query_ball_point(best, 0.4 * width)]
    width = min(width, max(1.6 * float(np.ptp(near, axis=0).max()), least))
    return (near.min(axis=0) + near.max(axis=0)) / 2, width


def _brightest(picture: Map, width: float) -> np.ndarray:
    """The centre of the square that holds most of a map."""
    from scipy.ndimage import uniform_filter

    every = int(width / _pixel(picture) / 24)
    shown = np.nan_to_num(picture.still[::every, ::every]).clip(0, picture.contrast_limits()[1])
    mass = uniform_filter(shown, 24, mode="constant")
    row, column = np.unravel_index(np.argmax(mass), mass.shape)
    return np.array([column, row]) * every * _pixel(picture) + picture.origin_nm


def _free_corner(picture: Map, box: Box, close: Box | None, share: float) -> tuple[Box, float]:
    """Where an inset hides least, and not the close view; and the share of the map that it hides.

    The lower right has the scale bar.
    """
    width, height = size_of(box)
    side = min(share * max(width, height), 0.9 * min(width, height))
    wide, high = side / width, side / height

    def hidden(corner: tuple[float, float]) -> tuple[bool, float]:
        first = np.array([box[0] + corner[0] * width, box[3] - (corner[1] + high) * height])
        first, last = first - side / 20, first + side * 1.05
        covers = close is not None and (first < close[2:]).all() and (last > close[:2]).all()
        return bool(covers), _mass(picture, first, last)

    top, right = 0.99 - high, 0.99 - wide
    best = min([(right, top), (0.01, top), (0.01, 0.01)], key=hidden)
    return (*best, wide, high), hidden(best)[1] / (float(np.nansum(picture.still)) or 1.0)


def _bar_place(picture: Map, inset: Box) -> str:
    """The corner of an inset in which its scale bar hides least."""
    size = np.array(size_of(inset))

    def hidden(place: str) -> float:
        first = inset[:2] + size * (1 - _BAR_SHARES) * ["right" in place, "lower" in place]
        return _mass(picture, first, first + size * _BAR_SHARES)

    return min(("lower right", "lower left", "upper right", "upper left"), key=hidden)


def _mass(picture: Map, first: np.ndarray, last: np.ndarray) -> float:
    """The sum of a map between two corners."""
    ends = np.rint((np.array([first, last]) - picture.origin_nm) / _pixel(picture))
    (x0, y0), (x1, y1) = ends.clip(0).astype(int)
    return float(np.nansum(picture.still[y0:y1, x0:x1]))
