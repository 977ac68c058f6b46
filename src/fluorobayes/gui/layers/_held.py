"""What a layer of ours stands for."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from fluorobayes.data import Map
from fluorobayes.figures import Density, Scale
from fluorobayes.inference import Result, Table

LayerData = tuple[Any, dict[str, Any], str]

KEY = "fluorobayes"


@dataclass
class Held:
    """What a layer of ours stands for, kept in its metadata.

    `shown` is the array that the layer was given, by which an edited layer is told. `part` is the
    map or table on show, and `key` its place in a result. A sample also names the input that it is
    for, and its settings. A `density` is drawn afresh for each view, and `scale` explains the
    colours of points. `unit_nm` is how long a nanometre of the part was in the viewer at first.
    """

    item: Any
    shown: Any
    part: Map | Table | None = None
    slot: str = ""
    settings: Mapping[str, Any] = field(default_factory=dict)
    key: str = ""
    density: Density | None = None
    scale: Scale | None = None
    unit_nm: float = 1.0
    is_put_away: bool = False

    @property
    def is_chart(self) -> bool:
        """Whether it shows a map whose axes are no lengths."""
        return isinstance(self.part, Map) and self.part.axes is not None


def held(layer: Any) -> Held | None:
    """What the layer stands for, if it is ours."""
    found = layer.metadata.get(KEY)
    return found if isinstance(found, Held) else None


def result_of(layer: Any) -> Result | None:
    """The result that the layer shows a part of, if any."""
    ours = held(layer)
    return ours.item if ours and isinstance(ours.item, Result) else None
