"""The dock "FRET"."""

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar

from fluorobayes.data import ThreeCube
from fluorobayes.gui._widgets import Sentence
from fluorobayes.gui.docks._dock import Dock
from fluorobayes.gui.docks._fret_chooser import ThreeCubeChooser
from fluorobayes.gui.panel import AnalysisPanel
from fluorobayes.inference import Analysis, Input, Settings


class _ThreeCubePanel(AnalysisPanel):
    """A panel whose images come in threes."""

    def make_chooser(self, slot: Input) -> Any:
        return ThreeCubeChooser(self.viewer, slot) if slot.parts else super().make_chooser(slot)

    def gather(self) -> tuple[dict[str, list[Any]], Settings]:
        """Channels that the user picked go into the settings, for `settings.toml` to repeat."""
        items, settings = super().gather()
        used = [c for c in self.choosers.values() if isinstance(c, ThreeCubeChooser) and c.chosen]
        if any(c.is_custom for c in used) and vars(settings)["channels"] is None:
            # One setting serves all the controls, so it can be given only if they agree.
            orders = {_order(items[c.slot.name][0]) if c.in_threes else None for c in used}
            if len(orders) == 1:
                changes: dict[str, Any] = {"channels": orders.pop()}
                settings = dataclasses.replace(settings, **changes)
        return items, settings


def _order(cube: ThreeCube) -> str | None:
    """The value of Channels that would read the cube's files as they are now taken."""
    names = [name for name, _ in cube.given[0]] if len(cube.source.paths) == 1 else "123"
    return None if any("," in name for name in names) else ",".join(names)


class _PatternPanel(_ThreeCubePanel):
    """Says what the points are, as soon as there are any."""

    def __init__(self, viewer: Any, analysis: Analysis) -> None:
        super().__init__(viewer, analysis)
        self.caution = Sentence("caution", "font-style: italic")
        self.extras.addWidget(self.caution)

    def result_shown(self) -> None:
        has_points = self.result is not None and bool(self.result.tables)
        text = "The points are one arrangement that fits, not the positions of molecules."
        self.caution.say(text if has_points else "")


class FretDock(Dock):
    """Calibrate, map, and ask how the molecules are arranged."""

    TITLE = "FRET"
    PANELS: ClassVar[Mapping[str, type[AnalysisPanel]]] = {
        "fret-calibration": _ThreeCubePanel,
        "fret-map": _ThreeCubePanel,
        "fret-pattern": _PatternPanel,
    }
