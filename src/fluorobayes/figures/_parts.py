"""Which of a result's parts lead, and how they are coloured: for the dock and the figures alike."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from fluorobayes.data import Map
from fluorobayes.inference import Plot, Result, Table

# A molecule that is placed ten times worse than its neighbour is a hundred times fainter.
DENSITY_GAMMA = 0.6
# The share of a line that is left out at each end, where a molecule's cloud is.
LINE_GAP = 0.15

_ROLES = ("answer", "fit", "detail", "trace")
_MOST_MARKS = 200
_NO_GROUP = (0.45, 0.45, 0.45, 1.0)
_FEW_GROUPS = ("#56b4e9", "#f0e442", "#00c08b", "#ff7f2a", "#e377c2", "#9d8cff", "#ff4d4d")


@dataclass(frozen=True, eq=False)
class Scale:
    """What colours stand for: values from `low` to `high`, or each one of the `names`.

    `clips` says whether there are values under `low`, and whether there are any over `high`.
    """

    title: str
    colours: np.ndarray
    low: float = 0.0
    high: float = 1.0
    clips: tuple[bool, bool] = (False, False)
    names: tuple[str, ...] = ()

    @classmethod
    def of_values(
        cls, title: str, colours: np.ndarray, limits: tuple[float, float], values: np.ndarray
    ) -> Self:
        """The scale of some values that are shown between `limits`."""
        low, high = (float(limit) for limit in limits)
        least, most = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
        slack = 1e-5 * (high - low)
        return cls(
            title, colours, low, high, (bool(least < low - slack), bool(most > high + slack))
        )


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


def is_whole(plot: Plot, axis: str) -> bool:
    """Whether the axis, "x" or "y", counts something, and so needs whole ticks."""
    drawn = [series for series in plot.series if series.kind != "dashed"]
    values = np.concatenate([[], *(getattr(series, axis) for series in drawn)])
    values = values[np.isfinite(values)]
    if getattr(plot, f"log_{axis}") or values.size == 0 or (values != np.rint(values)).any():
        return False
    return axis == "x" or bool(np.abs(values).max() > 1)  # or it may be a probability


def column_colours(table: Table) -> tuple[np.ndarray, Scale | None]:
    """The colour of each row by the table's `colour` column, and the scale if it has a meaning."""
    from matplotlib import colormaps, colors

    values, (stem, _, unit) = table[table.colour], table.colour.rpartition("_")
    title = f"{stem} ({unit})" if stem and unit in ("nm", "s") else table.colour.replace("_", " ")
    if values.dtype.kind == "f":
        known = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
        low, high = np.quantile(known, [0.01, 0.99] if known.size > 200 else [0, 1])
        high = high if high > low else low + 1
        ramp = colormaps["turbo" if table.colour == "z_nm" else "viridis"]
        scale = Scale.of_values(title, ramp(np.linspace(0, 1, 64)), (low, high), known)
        return ramp.with_extremes(bad=_NO_GROUP)((values - low) / (high - low)), scale
    names, index = np.unique(values, return_inverse=True)
    groups = names if values.dtype.kind in "iu" else np.arange(len(names)) + 1
    if len(names) > 2 * len(_FEW_GROUPS):  # they only tell neighbours apart
        palette, scale_of_few = colormaps["tab20"](groups * 7 % 20), False
    else:
        palette = colors.to_rgba_array(_FEW_GROUPS)[(groups - 1).clip(0, len(_FEW_GROUPS) - 1)]
        scale_of_few = len(names) > 0
    palette[groups <= 0] = _NO_GROUP
    if not scale_of_few:
        return palette[index], None
    labels = [str(name) for name in names[groups <= len(_FEW_GROUPS)]]
    if (groups > len(_FEW_GROUPS)).any():  # these share the last colour
        labels = [str(name) for name in names[groups < len(_FEW_GROUPS)]]
        labels.append(f"{names[len(labels)]}+")
    return palette[index], Scale(title, palette[: len(labels)], names=tuple(labels))


def scale_bar(width: float, *, calibrated: bool = True) -> tuple[float, str]:
    """A round length of up to a quarter of a view's width, in nm or else pixels, and its label."""
    power = 10.0 ** math.floor(math.log10(width / 4))
    length = max(n * power for n in (1, 2, 5) if n * power <= width / 4 * (1 + 1e-9))
    if not calibrated:
        return length, f"{length:g} px"
    return length, f"{length / 1000:g} µm" if length >= 1000 else f"{length:g} nm"


def short_number(value: float) -> str:
    """A number on a colour bar or a logarithmic axis."""
    if value == 0 or 1e-3 <= abs(value) < 1e5:
        return f"{float(f'{value:.4g}'):g}".replace("-", "−")
    digits, power = f"{value:.2e}".split("e")
    raised = str(int(power)).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
    return f"{float(digits):g}×10{raised}".removeprefix("1×")


def log_ticks(low: float, high: float, most: int = 7) -> list[float]:
    """Round numbers to label a logarithmic axis with, of which `most` have room."""
    from matplotlib.ticker import MaxNLocator

    decades = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    for steps in ((1, 2, 5), (1, 3), (1,)):
        ticks = [t for d in decades for n in steps if low <= (t := n * 10.0**d) <= high]
        if len(ticks) <= most - 2:
            break
    if len(ticks) < 2:
        return [float(t) for t in MaxNLocator(3).tick_values(low, high) if low <= t <= high]
    return ticks[:: (len(ticks) - 1) // most + 1]
