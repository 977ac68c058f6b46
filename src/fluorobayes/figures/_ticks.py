"""The numbers on axes, colour bars and scale bars: on the screen and on paper alike."""

import math
from collections.abc import Sequence

import numpy as np

from fluorobayes.inference import Plot

_LEAST_WHOLE_SPAN = 4
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def is_whole(plot: Plot, axis: str) -> bool:
    """Whether the axis, "x" or "y", counts something, and so needs whole ticks."""
    drawn = [series for series in plot.series if series.kind != "dashed"]
    values = np.concatenate([[], *(getattr(series, axis) for series in drawn)])
    values = values[np.isfinite(values)]
    if getattr(plot, f"log_{axis}") or values.size == 0 or (values != np.rint(values)).any():
        return False
    return axis == "x" or bool(np.abs(values).max() > 1)  # or it may be a probability


def whole_range(plot: Plot) -> tuple[float, float] | None:
    """The ends of x that show a nearly certain count among its neighbours, if it needs them."""
    if not (plot.x_label and is_whole(plot, "x")):
        return None
    values = np.concatenate([series.x for series in plot.series])
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    lack = _LEAST_WHOLE_SPAN - (high - low)
    return (low - lack / 2, high + lack / 2) if lack > 1 else None


def scale_bar(width: float, *, calibrated: bool = True) -> tuple[float, str]:
    """A round length of up to a quarter of a view's width, in nm or else pixels, and its label."""
    power = 10.0 ** math.floor(math.log10(width / 4))
    length = max(n * power for n in (1, 2, 5) if n * power <= width / 4 * (1 + 1e-9))
    if not calibrated:
        return length, f"{length:g} px"
    return length, f"{length / 1000:g} µm" if length >= 1000 else f"{length:g} nm"


def tick_labels(values: Sequence[float]) -> list[str]:
    """The numbers of a colour bar or a logarithmic axis: as powers of ten, if any needs that."""
    if all(value == 0 or 0.999e-3 <= abs(value) < 1e5 for value in values):
        return [f"{float(f'{value:.4g}'):g}".replace("-", "−") for value in values]
    return [_as_power(value) for value in values]


def _as_power(value: float) -> str:
    digits, power = f"{value:.2e}".split("e")
    text = f"{float(digits):g}".replace("-", "−")
    if int(power) == 0:
        return text
    return f"{text}×10{str(int(power)).translate(_RAISED)}".removeprefix("1×")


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
