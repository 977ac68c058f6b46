"""A table as a layer of points or of lines."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from fluorobayes.figures import LINE_GAP, column_colours, is_lines
from fluorobayes.gui.layers._frames import Frame, stretch_of
from fluorobayes.gui.layers._held import KEY, Held, LayerData, held
from fluorobayes.inference import Table

_MOST_SHOWN = 20_000
_DOT_PIXELS = 4
_TEAL = "#00c0c8"  # pure cyan is lost on a white canvas
_KEPT = "These points are FluoroBayes's, and cannot be edited. To analyse a part, draw a region."
_PER_POINT = ("features", "size", "face_color", "border_color", "edge_color", "edge_width")


def table_layer(table: Table, ours: Held, frame: Frame, *, gives_way: bool = False) -> LayerData:
    """Rings that show the precision, dots, or lines; of a large table some, as its name then says.

    A layer that `gives_way` leaves the map under it to be seen: points vanish in a wide view, dots
    stay small in a close one, and lines stop short of their ends.
    """
    every = (max(len(table), 1) - 1) // _MOST_SHOWN + 1
    columns = {name: values[::every] for name, values in table.columns.items()}
    first = ["frame"] if table.on_frames else ["z_nm"] if "z_nm" in columns else []
    places = np.column_stack([columns[axis] for axis in (*first, "y_nm", "x_nm")]).astype(float)
    colour: Any = _TEAL if table.colour == "cyan" else table.colour
    if table.colour in columns:
        colour, ours.scale = column_colours(dataclasses.replace(table, columns=columns))
        colour = colour if len(colour) else "white"
    options: dict[str, Any] = frame.placed(places.shape[1], in_time=table.on_frames) | {
        "name": table.label + f" (1 in {every} shown)" * (every > 1),
        "visible": table.visible,
        "metadata": {KEY: ours},
    }
    # napari sizes a point by the layer's scale alone, so the affine only turns and shifts.
    step = stretch_of(frame.from_nm)
    options["scale"] = (1.0 if table.on_frames else step,) * len(first) + (step, step)
    options["affine"][-3:, -3:-1] /= step
    if first == ["z_nm"]:
        options |= {"axis_labels": ("z (nm)", "y", "x"), "projection_mode": "all"}
        places[:, 0] = np.nan_to_num(places[:, 0])
    if is_lines(table):
        steps = np.zeros_like(places)
        steps[:, -2:] = np.column_stack([columns["to_y_nm"], columns["to_x_nm"]]) - places[:, -2:]
        if first == ["z_nm"] and "to_z_nm" in columns:
            steps[:, 0] = columns["to_z_nm"] - places[:, 0]
        width = float(np.median(np.linalg.norm(steps, axis=1))) / 25 if len(steps) else 1.0
        if gives_way:
            places, steps = places + LINE_GAP * steps, (1 - 2 * LINE_GAP) * steps
        options |= {"edge_color": colour, "edge_width": table.size_nm or width or 1.0}
        ours.shown = np.stack([places, steps], axis=1)
        return ours.shown.copy(), options | {"vector_style": "line"}, "vectors"
    options |= {"features": columns, "size": table.size_nm or 10.0, "border_color": colour}
    if table.size_nm is None and "sd_nm" in columns:
        options |= {"face_color": "transparent", "border_width": 0.05 if gives_way else 0.1}
        if len(table):
            # Over a density a ring need not show the point, and so has its true size.
            least = 0.01 if gives_way else _least_ring(columns, table.on_frames)
            options["size"] = np.maximum(np.nan_to_num(4 * columns["sd_nm"], posinf=0), least)
    else:
        options |= {"face_color": colour, "border_width": 0}
    if gives_way:
        options["canvas_size_limits"] = (0, 10_000 if options["border_width"] else _DOT_PIXELS)
    ours.shown = places
    return places.copy(), options, "points"


def update_marks(layer: Any, values: np.ndarray, options: Mapping[str, Any]) -> None:
    """Give a layer new points or lines, with what `table_layer` says of each."""
    with layer._block_refresh():
        layer.data = values.copy()
        layer.set_view_slice()  # or the points on view are those of the old data
        for name in _PER_POINT if len(values) else ():
            if name in options:
                setattr(layer, name, options[name])
    layer.refresh()


def keep_points(viewer: Any) -> None:
    """An edit of our points would change no analysis and no export, so any is undone."""
    for layer in viewer.layers:
        if (ours := held(layer)) and isinstance(ours.part, Table):
            layer.editable = False
            if layer.visible and _is_edited(layer.data, ours.shown):
                gives_way = getattr(layer, "canvas_size_limits", (2,))[0] == 0
                update_marks(layer, *table_layer(ours.part, ours, Frame(), gives_way=gives_way)[:2])
                viewer.status = _KEPT


class Depth:
    """Makes a flat view show all depths at once, and a 3D view the points of a table."""

    def __init__(self) -> None:
        self._reach, self._ndisplay = 0.0, 2

    def follow(self, viewer: Any) -> None:
        """Act on what has changed since the last call."""
        dims, layers = viewer.dims, viewer.layers
        deep = [layer for layer in layers if _is_deep(held(layer))]
        # The axis of depth is that of a movie's frames too, which must not be averaged.
        is_free = bool(deep) and all(layer.ndim == 2 or layer in deep for layer in layers)
        reach = float(dims.range[0].stop - dims.range[0].start) + 1 if is_free else 0.0
        if reach != self._reach and dims.ndim > 2:
            for side in ("margin_left", "margin_right"):
                margins = list(getattr(dims, side))
                margins[-3] = reach
                setattr(dims, side, margins)
        if dims.ndisplay != self._ndisplay:
            for layer in deep:
                if layer.metadata[KEY].item is None:
                    layer.visible = dims.ndisplay == 3
        self._reach, self._ndisplay = reach, dims.ndisplay


def _is_edited(values: np.ndarray, given: np.ndarray) -> bool:
    return len(values) != len(given) or not np.array_equal(values, given, equal_nan=True)


def _is_deep(ours: Held | None) -> bool:
    table = ours.part if ours else None
    return isinstance(table, Table) and "z_nm" in table.columns and not table.on_frames


def _least_ring(columns: Mapping[str, np.ndarray], on_frames: bool) -> float:
    """A size at which very precise points can still be seen, and neighbours told apart."""
    from scipy.spatial import cKDTree

    places = np.column_stack([columns["x_nm"], columns["y_nm"]])
    if len(places) < 2:
        return 50.0
    field = float(np.ptp(places, axis=0).max())
    if on_frames:  # points of other frames are never on view together
        places = np.column_stack([places, field * columns["frame"]])
    apart = np.quantile(cKDTree(places).query(places[:: len(places) // 500 + 1], 2)[0][:, 1], 0.5)
    return max(0.1, min(0.5 * float(apart), field / 40))
