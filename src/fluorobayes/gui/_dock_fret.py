"""The dock "FRET"."""

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar

from fluorobayes.gui._dock import Dock
from fluorobayes.gui._fret_chooser import ThreeCubeChooser
from fluorobayes.gui._panel import AnalysisPanel
from fluorobayes.gui._widgets import Sentence
from fluorobayes.inference import Analysis, Input, Settings


class _ThreeCubePanel(AnalysisPanel):
    """A panel whose images come in threes."""

    def make_chooser(self, slot: Input) -> Any:
        return ThreeCubeChooser(self.viewer, slot) if slot.parts else super().make_chooser(slot)

    def gather(self) -> tuple[dict[str, list[Any]], Settings]:
        """Channels that the user picked go into the settings, for `settings.toml` to repeat."""
        items, settings = super().gather()
        chooser, chosen = self.choosers.get("data"), vars(settings)
        if chooser is not None and chooser.is_custom and chosen["channels"] is None:
            cube = items["data"][0]
            names = [name for name, _ in cube.given[0]] if len(cube.source.paths) == 1 else "123"
            if not any("," in name for name in names):
                changes: dict[str, Any] = {"channels": ",".join(names)}
                settings = dataclasses.replace(settings, **changes)
        return items, settings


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
