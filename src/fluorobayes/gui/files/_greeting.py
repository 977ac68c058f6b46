"""After a drop: what was found, and the dock that leads on from it."""

from typing import Any

from fluorobayes._catalogue import ENTRIES
from fluorobayes.data import counted
from fluorobayes.gui._docking import START, open_dock
from fluorobayes.gui.layers import held, scene_of
from fluorobayes.inference import Result, format_number

_COUNTS = {"rows": "localization", "last_frame": "frame", "photons": "photon"}
_FACTS = {
    "lags": "correlation curves of {} lags",
    "duration_s": "{} s long",
    "pixel_size_nm": "pixels of {} nm",
    "exposure_s": "{} s a frame",
}


def found_sentence(item: Any) -> str:
    """What a file holds, in words."""
    facts, parts = item.describe(), []
    sizes = dict(zip(facts.get("axes", ""), facts.get("shape", ()), strict=False))
    if "X" in sizes:
        parts += [f"{sizes['X']}×{sizes['Y']} pixels", counted(sizes.get("T", 1), "frame")]
        parts += [] if facts["pixel_size_nm"] else ["no pixel size stated"]
    elif "shape" in facts:
        parts += map(counted, facts["shape"], ("trace", "frame"))
    parts += [counted(facts[name], noun) for name, noun in _COUNTS.items() if facts.get(name)]
    parts += [form.format(format_number(facts[n])) for n, form in _FACTS.items() if facts.get(n)]
    return f"{item.source.name or 'This'} is {item.NOUN}: {', '.join(parts)}".rstrip(": ") + "."


def greet(viewer: Any, item: Any) -> None:
    """After a drop, say what was found, and bring up the dock that leads on from it."""
    from qtpy.QtCore import QTimer  # the reader also works without a window

    # napari fits the view to the first layer, even if that is a chart or holds a result unseen.
    before = [held(layer) for layer in viewer.layers]
    is_first_picture = all(
        it and (it.is_chart or (isinstance(it.item, Result) and it.part is None)) for it in before
    )

    def show() -> None:
        if not any((ours := held(layer)) and ours.item is item for layer in viewer.layers):
            return
        scene_of(viewer)
        if before and is_first_picture:
            viewer.reset_view()
        if isinstance(item, Result):
            if item.analysis in ENTRIES:
                open_dock(viewer, ENTRIES[item.analysis].dock).show_panel(item.analysis)
        elif any(_fits(dock, item) for dock in _open(viewer)):
            viewer.status = found_sentence(item)
        else:
            open_dock(viewer, START)

    def added(event: Any) -> None:
        if (ours := held(event.value)) and ours.item is item:
            viewer.layers.events.inserted.disconnect(added)
            QTimer.singleShot(0, show)

    # napari adds the layers only after the reader has returned.
    viewer.layers.events.inserted.connect(added)


def _open(viewer: Any) -> list[Any]:
    return [
        dock for dock in viewer.window.dock_widgets.values() if not dock.visibleRegion().isEmpty()
    ]


def _fits(dock: Any, item: Any) -> bool:
    title = getattr(dock, "TITLE", "")
    return any(entry.dock == title and item.KIND in entry.kinds for entry in ENTRIES.values())
