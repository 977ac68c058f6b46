"""The plots of `steps`."""

from collections.abc import Mapping

import numpy as np

from fluorobayes.data import counted
from fluorobayes.inference import Plot, Result, Series

_NEGLIGIBLE = 0.002


def dyes_plot(seen: np.ndarray, expected: np.ndarray | None) -> Plot:
    """The spots with 1, 2, … dyes, and those that the fitted mixture gives."""
    dyes = np.arange(1, len(seen) + 1)
    series = [Series(dyes, seen, "spots", "bars")]
    if expected is not None:
        series.append(Series(dyes, expected, "fitted mixture", "points"))
    caption = (
        "A spot whose count is unsure is shared among the bars; the last stands for any more. "
        "Spots that are not counted are left out, and have a grey ring and 0 dyes on the image."
    )
    return Plot("Dyes in a spot", "dyes", "spots", series, role="answer", caption=caption)


def spot_plots(result: Result, spot: int) -> tuple[Plot, Plot]:
    """The trace of a spot (from 0) with its fitted steps, and the posterior of its dyes."""
    spots, traces = result.tables["spots"], result.tables["traces"]
    length = len(traces) // len(spots)
    own: Mapping[str, np.ndarray] = {
        name: values[spot * length : (spot + 1) * length] for name, values in traces.columns.items()
    }
    lit = np.flatnonzero(own["dyes_on"] != 0)
    shown = slice(0, max(40, int(1.5 * lit[-1]) + 10) if len(lit) else length)
    frames, fitted = own["frame"][shown], own["fitted"][shown]
    dyes, low, high, status = (
        spots[name][spot] for name in ("dyes", "dyes_low", "dyes_high", "status")
    )
    caption = f"Spot {spot + 1} has {counted(dyes, 'dye')}"
    caption += f" (95 %: {low} to {high})." if low != high else "."
    caption += "" if status == "counted" else f" It is not counted: {status}."
    # The fit's last level, less its dyes, is the background.
    rest = own["fitted"] - own["dyes_on"] * spots["dye_brightness"][spot]
    floor = rest[np.isfinite(rest)][-1:].sum()
    unit = result.estimates["dye_brightness"].unit if result.estimates else ""
    steps = Series(
        np.repeat(frames, 2) + np.tile([-0.5, 0.5], len(frames)),
        np.repeat(fitted, 2),
        "fitted steps",
    )
    series = [Series(frames, own["intensity"][shown], "trace"), steps]
    series.append(
        Series(
            frames,
            own["dyes_on"][shown] * spots["dye_brightness"][spot] + floor,
            "dyes counted",
            "dashed",
        )
    )
    trace = Plot(
        "A spot and its steps", "frame", unit or "intensity", series, role="fit", caption=caption
    )
    posterior = result.arrays["dyes_posterior"][spot]
    likely = np.flatnonzero(posterior > _NEGLIGIBLE)
    counts = np.arange(max(0, likely[0] - 1), min(likely[-1] + 2, len(posterior)))
    bars = Series(counts, posterior[counts], "", "bars")
    return trace, Plot("Its number of dyes", "dyes", "probability", [bars], caption=caption)
