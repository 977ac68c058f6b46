"""Which of a result's parts lead: for the dock and the figures alike."""

import re

from fluorobayes.data import Map
from fluorobayes.inference import Plot, Result, Table

# The share of a line that is left out at each end, where a molecule's cloud is.
LINE_GAP = 0.15

_ROLES = ("answer", "fit", "detail", "trace")
_MOST_MARKS = 200


def without_flags(text: str) -> str:
    """A message without the command-line flags that follow the names of settings."""
    return re.sub(r" \(--[a-z-]+\)", "", text)


def capitalized(text: str) -> str:
    """A label as a title. One that begins like "dSTORM" is left as it is."""
    return text[:1].upper() + text[1:] if text[:2].islower() else text


def titled(picture: Map) -> str:
    """A map's label with its unit."""
    return f"{picture.label} ({picture.unit})" if picture.unit else picture.label


def plots_in_order(result: Result) -> list[Plot]:
    """The answer first, then the fit, the details and the sampler's traces."""
    return sorted(result.plots.values(), key=lambda plot: _ROLES.index(plot.role))


def data_map(result: Result) -> Map | None:
    """The picture of the data."""
    return next((picture for picture in result.maps.values() if picture.style == "gray"), None)


def posterior_map(result: Result) -> Map | None:
    """The map that gives the answer."""
    return next((m for m in result.maps.values() if m.style != "gray" and m.visible), None)


def is_lines(table: Table) -> bool:
    """Whether each point of the table is joined to another place."""
    return table.is_points and {"to_x_nm", "to_y_nm"} <= table.columns.keys()


def marks(result: Result) -> list[Table]:
    """The tables to draw over a picture. Localizations are the data, and would bury the answer."""
    shown = (table for table in result.tables.values() if table.is_points and table.visible)
    return [t for t in shown if len(t) and not ("frame" in t.columns and len(t) > _MOST_MARKS)]
