"""The dock "Blinking and counting"."""

from collections.abc import Sequence
from typing import Any, ClassVar

from fluorobayes.data import BlinkTraces
from fluorobayes.gui.docks._dock import Dock
from fluorobayes.gui.layers import held
from fluorobayes.gui.panel import AnalysisPanel, InputChooser
from fluorobayes.inference import Input


def _trace_layers(layers: Sequence[Any]) -> list[Any]:
    return [x for x in layers if (ours := held(x)) and isinstance(ours.item, BlinkTraces)]


def _holds_one_molecule(layer: Any) -> bool:
    ours = held(layer)
    return ours is not None and len(ours.item) == 1


class TraceChooser(InputChooser):
    """Offers the files of one molecule each as one set, and takes that set when more arrive."""

    def _singles(self, layers: Sequence[Any]) -> list[Any]:
        return [layer for layer in _trace_layers(layers) if _holds_one_molecule(layer)]

    def entries(self, layers: Sequence[Any]) -> list[tuple[str, list[Any]]]:
        # Only traces can be joined, so the entry for all layers gives way to those below.
        entries = [e for e in super().entries(layers) if len(layers) < 2 or e[1] != list(layers)]
        traces, singles = _trace_layers(layers), self._singles(layers)
        if len(singles) > 1:
            entries.append((f"all {len(singles)} single traces", singles))
        if len(traces) > max(1, len(singles)):
            entries.append((f"all {len(traces)} trace layers", traces))
        return entries

    def preferred(self, new: Sequence[Any]) -> list[Any] | None:
        if self._singles(new[-1:]):
            return self._singles(self._known)
        return super().preferred(new)


class KineticsPanel(AnalysisPanel):
    """The shared panel, with a chooser that joins trace files."""

    def make_chooser(self, slot: Input) -> Any:
        return TraceChooser(self.viewer, slot) if slot.many else super().make_chooser(slot)


class CountPanel(AnalysisPanel):
    """The shared panel, which clears the rasters from under the table when it runs."""

    def start(self) -> None:
        for layer in _trace_layers(self.viewer.layers):
            layer.visible = False
        super().start()


class KineticsDock(Dock):
    """Learn how a dye blinks, then count molecules with it."""

    TITLE = "Blinking and counting"
    PANELS: ClassVar = {"kinetics": KineticsPanel, "count": CountPanel}
