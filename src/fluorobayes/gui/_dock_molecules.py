"""The dock "Molecule positions"."""

from collections.abc import Mapping
from typing import ClassVar

from fluorobayes.gui._dock import Dock
from fluorobayes.gui._layers import held, table_layer
from fluorobayes.gui._panel import AnalysisPanel
from fluorobayes.inference import Result, Table


class MoleculesPanel(AnalysisPanel):
    """Recolours the localizations, which change their molecule but never their place."""

    def result_shown(self) -> None:
        rows = self.result.tables.get("localizations") if self.result else None
        for layer in self.viewer.layers if rows is not None and self.result else ():
            ours = held(layer)
            if ours and isinstance(ours.item, Result) and isinstance(ours.part, Table):
                assert rows is not None and self.result is not None
                is_this_run = ours.item.provenance is self.result.provenance
                if is_this_run and ours.part.label == rows.label and len(ours.part) == len(rows):
                    layer.face_color = table_layer(rows)[1]["face_color"]


class MoleculesDock(Dock):
    """Find the molecules behind repeated localizations."""

    TITLE = "Molecule positions"
    PANELS: ClassVar[Mapping[str, type[AnalysisPanel]]] = {"molecules": MoleculesPanel}
