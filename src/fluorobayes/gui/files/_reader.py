"""napari's reader and sample data."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from fluorobayes import io
from fluorobayes._catalogue import ENTRIES, find_analysis
from fluorobayes.data import InputError, Localizations, PhotonTrace, Stack
from fluorobayes.gui.layers import KEY, LayerData, held, sample_layers

_IMAGE_OPTIONS = ("split_view", "alternating", "channel", "position", "plane", "pixel_size_nm")
_PLACEMENT = ("scale", "translate", "units")
_ARRAYS = (".npy", ".mat", ".h5", ".hdf5")


def get_reader(path: str | list[str]) -> Callable[[str | list[str]], list[Any]] | None:
    """Our reader, if the suffix is one of ours or the folder holds TIFF files."""
    paths = [Path(name) for name in ([path] if isinstance(path, str | Path) else path)]
    return _read if all(map(_is_ours, paths)) else None


def _is_ours(path: Path) -> bool:
    if path.is_dir():
        return io.is_zarr(path) or bool(io.frame_files(path))
    return io.suffix_of(path) in (*io.SUFFIXES, *io.IMAGEJ_SUFFIXES)


def file_layers(path: Path, viewer: Any) -> list[LayerData]:
    """A file's layers. What it leaves open is asked in a dialog, which adds its layers itself."""
    from fluorobayes.gui.files._greeting import greet
    from fluorobayes.gui.files._opening import Cancelled, has_window, load
    from fluorobayes.gui.files._reading_dialog import ReadingDialog

    if path.suffix.lower() in io.IMAGEJ_SUFFIXES:
        return [_outlines(path, viewer)]
    can_ask = viewer is not None and has_window()
    try:
        item, layers = load(path, io.Reading())
    except Cancelled:
        return []
    except io.Question as question:
        if not can_ask:
            raise
        waiting = viewer.window._qt_window.findChildren(ReadingDialog)
        if not any(dialog.isVisible() and dialog.join(path, question) for dialog in waiting):
            ReadingDialog(viewer, path, str(question), {question.name: question.choices}).show()
        return []
    if can_ask and (choices := getattr(item, "open_choices", None)):
        several = " and ".join(f"{len(names)} {name}s" for name, names in choices.items())
        text = f"{path.name} has {several}. The first is open; you can open another."
        ReadingDialog(viewer, path, text, choices).show()
    if can_ask and layers:
        greet(viewer, layers[0][1]["metadata"][KEY].item)
    return layers


def _outlines(path: Path, viewer: Any) -> LayerData:
    """ImageJ's selections as shapes, over the pixels of the topmost movie or table."""
    from napari.layers import Image

    region = io.read_region(str(path))
    layers = [layer for layer in getattr(viewer, "layers", ()) if isinstance(layer, Image)]
    options: dict[str, Any] = {"name": path.stem, "shape_type": "polygon", "edge_color": "yellow"}
    for layer in layers:
        item = ours.item if (ours := held(layer)) else None
        if isinstance(item, Localizations):
            size = item.pixel_size_nm
            if size is None:
                raise InputError(
                    f"{path.name}: It is in pixels, and '{layer.name}' states no pixel size; open "
                    "that again with FluoroBayes options, and give one."
                )
            options |= {"scale": (size, size), "translate": (size / 2,) * 2, "units": ("nm", "nm")}
        elif ours is None or isinstance(item, Stack):
            options |= {name: tuple(getattr(layer, name)[-2:]) for name in _PLACEMENT}
    # One path through all rings of a shape, back to its start after each, leaves the holes open.
    paths = [
        rings[0]
        if len(rings) == 1
        else [p for ring in rings for p in (*ring, ring[0], rings[0][0])]
        for _, rings in region.shapes
    ]
    corners = [np.array(points)[:, ::-1] - 0.5 for points in paths]
    return corners, options | {"face_color": "transparent", "edge_width": 0.5}, "shapes"


def open_with_options(path: Path | None = None) -> None:
    """Choose a file, and say how it is to be read: a split view, other columns, a pixel size."""
    import napari
    from qtpy.QtWidgets import QFileDialog

    from fluorobayes.gui.files._reading_dialog import ReadingDialog

    viewer = napari.current_viewer()
    if path is None:
        patterns = " ".join(f"*{suffix}" for suffix in io.SUFFIXES if suffix != "/")
        name, _ = QFileDialog.getOpenFileName(
            viewer.window._qt_window, "Open with FluoroBayes", "", f"Microscope files ({patterns})"
        )
        if not name:
            return
        path = Path(name)
    suffix, names = io.suffix_of(path), ["columns", "frame_restarts"]
    if (preview := io.preview_table(path)) is None or (suffix in _ARRAYS and not preview[2]):
        names = [*_IMAGE_OPTIONS] if suffix in io.suffixes_of([Stack]) or path.is_dir() else []
        names += ["axes"] * (suffix in _ARRAYS)
        names += ["gate_ns", "position"] * (suffix in io.suffixes_of([PhotonTrace]))
    text = f"{path.name}: What is left empty is taken from the file."
    ReadingDialog(viewer, path, text, dict.fromkeys(names, ())).show()


def _read(path: str | list[str]) -> list[Any]:
    import napari

    names = [path] if isinstance(path, str | Path) else path
    viewer = napari.current_viewer()
    # napari's sign that a file was read and gave no layer.
    return [layer for name in names for layer in file_layers(Path(name), viewer)] or [(None,)]


def _sample(name: str) -> list[LayerData]:
    return sample_layers(find_analysis(name).sample())


def __getattr__(name: str) -> Any:
    """`sample_fret_map` and the like, which the manifest names: one for each analysis."""
    analysis = name.removeprefix("sample_").replace("_", "-")
    if analysis not in ENTRIES:
        raise AttributeError(name)
    return functools.partial(_sample, analysis)
