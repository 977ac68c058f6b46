"""The plots of a kinetic fit."""

import numpy as np

from fluorobayes.data import BlinkTraces
from fluorobayes.inference import Plot, Series, format_number
from fluorobayes.kinetics.model import Model, state_names, transitions
from fluorobayes.kinetics.rates._checks import features, label

_RASTER_MOLECULES = 40


def state_diagram(model: Model) -> Plot:
    """On above the row of dark states, with an arrow and its rate for each transition."""
    count = model.dark_states
    across = np.linspace(-1, 1, count) if count > 1 else np.array([-1.0])
    places = [*((x, 0.0) for x in across), (0.0, 1.0), (1.0, 1.0 if count > 1 else 0.0)]
    if model.generator[:count, -1].any() and count > 1:
        places[-1] = (0.0, -0.7)
    series = []
    rates = model.rates()
    for name, (i, j) in transitions(count, range(count + 1)).items():
        if name in rates:
            begin, end = np.array(places[i]), np.array(places[j])
            way = (end - begin) / np.linalg.norm(end - begin)
            side = 0.13 * np.array([way[1], -way[0]]) if {i, j} == {0, count} else 0.0
            gap = way * (0.14 + 0.1 * way[0] ** 4)
            x, y = np.transpose([begin + gap + side, end - gap + side])
            series.append(Series(x, y, format_number(float(f"{rates[name]:.3g}")), "arrow"))
    for name, (x, y) in zip(state_names(count), places, strict=True):
        if name != "bleached" or model.generator[:-1, -1].any():
            series.append(Series(np.array(x), np.array(y), label(name), "text"))
    caption = "The states of the dye, and the rate of each switch between them, per second."
    return Plot("States and rates (per s)", "", "", series, role="answer", caption=caption)


def comparison_plots(
    traces: BlinkTraces, predicted: BlinkTraces, exposure_s: float
) -> dict[str, Plot]:
    """Observed against predicted: dwell times, detections per molecule, and first detections."""
    seen, model = features(traces), features(predicted)

    def curves(name: str, word: str, scale: float) -> list[Series]:
        if len(seen[name]) == 0 or len(model[name]) == 0:
            return []
        marks = np.unique(np.geomspace(1, seen[name].max(), 40).round())
        observed, expected = (
            1 - np.searchsorted(np.sort(part[name]), marks) / len(part[name])
            for part in (seen, model)
        )
        expected = np.where(expected > 0.2 / len(seen[name]), expected, np.nan)
        return [
            Series(marks * scale, observed, word or "observed", "points"),
            Series(marks * scale, expected, f"{word} model".strip()),
        ]

    dwell = curves("On times", "On", exposure_s) + curves("dark times", "dark", exposure_s)
    totals = curves("numbers of detections per molecule", "", 1.0)
    firsts = curves("times of first detection", "", exposure_s)
    return {
        "dwell_times": Plot(
            "Dwell times",
            "duration (s)",
            "share this long",
            dwell,
            True,
            True,
            role="fit",
            caption="How long the dye stays On and dark: observed (dots), and as the model "
            "predicts (lines).",
        ),
        "detections": Plot(
            "Detections per molecule",
            "detections",
            "share with so many",
            totals,
            log_y=True,
            role="fit",
            caption="How often a molecule is detected: observed, and as the model predicts.",
        ),
        "first_detections": Plot(
            "First detections",
            "time (s)",
            "share not yet seen",
            firsts,
            log_x=True,
            caption="When molecules are first detected: observed, and as the model predicts.",
        ),
    }


def raster_plot(traces: BlinkTraces, exposure_s: float) -> Plot:
    """The detections of some molecules, a row each."""
    every = (len(traces) - 1) // _RASTER_MOLECULES + 1
    molecule, frame = traces.take(np.arange(len(traces)) % every == 0).detections()
    columns = 400 * (frame - 1) // traces.frame_counts.max()
    shown = np.unique(molecule * 400 + columns, return_index=True)[1]
    dots = Series(frame[shown] * exposure_s, molecule[shown] * every + 1, "", "points")
    caption = "The detections of some of the molecules, a line for each."
    return Plot("Trace raster", "time (s)", "molecule", [dots], caption=caption)
