"""How curves, points and densities are coloured: on the screen and on paper alike."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fluorobayes.data import Map
from fluorobayes.inference import Plot, Table

# A molecule that is placed ten times worse than its neighbour is a hundred times fainter.
DENSITY_GAMMA = 0.6

# A cluster that covers more of a picture than this would be a blot of one colour.
_MOST_CLIPPED = 0.002
_GUIDE = "#8a8a8a"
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


def density_top(picture: Map, *, is_data: bool) -> float:
    """Where the colour scale of a density ends.

    That of the data suits most spots, however bright a few beads are. In a posterior most spots may
    be improbable ones, which must stay faint.
    """
    some = picture.values.ravel()[:: (picture.values.size // 100_000) | 1]
    top = replace(picture, style="heat").contrast_limits()[1]
    if is_data and (some > 0).any():
        top = min(top, 2 * float(np.quantile(some[some > 0], 0.99)))
    return max(top, float(np.quantile(some, 1 - _MOST_CLIPPED)))


def series_colours(plot: Plot, ink: str) -> list[str]:
    """A colour for each series. `ink` is that of the text.

    An unnamed dashed line is a grey guide, and unnamed points after bars are their intervals. A
    line that is named after the points before it, as "On model" after "On", shares their colour.
    """
    colours: list[str] = []
    used = 0
    for before, series in zip((None, *plot.series), plot.series, strict=False):
        after = before.kind if before else ""
        if series.kind in ("arrow", "text"):
            colours.append(Plot.COLOURS[0])
        elif not series.label and series.kind == "dashed":
            colours.append(_GUIDE)
        elif not series.label and (after, series.kind) == ("bars", "points"):
            colours.append(ink)
        elif before and after == "points" and series.label.startswith(f"{before.label} "):
            colours.append(colours[-1])
        else:
            colours.append(Plot.COLOURS[used % len(Plot.COLOURS)])
            used += 1
    return colours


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
