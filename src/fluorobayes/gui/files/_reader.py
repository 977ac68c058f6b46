"""napari's reader and sample data."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

from fluorobayes import io
from fluorobayes._catalogue import ENTRIES, find_analysis
from fluorobayes.gui.layers import KEY, LayerData, sample_layers

_IMAGE_OPTIONS = ("split_view", "channel", "position", "plane", "pixel_size_nm")


def get_reader(path: str | list[str]) -> Callable[[str | list[str]], list[Any]] | None:
    """Our reader, if the suffix is one of ours or the folder holds TIFF files."""
    paths = [Path(name) for name in ([path] if isinstance(path, str | Path) else path)]
    known = all(io.frame_files(p) if p.is_dir() else p.suffix.lower() in io.SUFFIXES for p in paths)
    return _read if known else None


def file_layers(path: Path, viewer: Any) -> list[LayerData]:
    """A file's layers. What it leaves open is asked in a dialog, which adds its layers itself."""
    from fluorobayes.gui.files._greeting import greet
    from fluorobayes.gui.files._opening import Cancelled, has_window, load
    from fluorobayes.gui.files._reading_dialog import ReadingDialog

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
    names = _IMAGE_OPTIONS if io.preview_table(path) is None else ("columns", "frame_restarts")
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
