"""The table, the plots, the sentence and the warnings of a time course."""

import math
from collections.abc import Sequence

import numpy as np

from fluorobayes.fret._calibration import Calibration, G
from fluorobayes.fret._settings import MapSettings
from fluorobayes.fret.maps._bleaching import LEAST_FADING
from fluorobayes.fret.maps._course import Course
from fluorobayes.fret.maps._pixel_maps import map_label
from fluorobayes.inference import Estimate, Plot, Series, Table, caution, note

_CELLS_SHOWN = 12
_MOST_FADING = 0.5
"""Beyond this the correction is larger than what is left to measure."""
_MOST_JUMP = 0.1
"""Of AA from its smooth curve. Noise and a cell's movements make less."""
_MOST_LOST = 0.2
_SLIGHT_FADING = 0.05
"""Left uncorrected, or corrected wrongly, this moves an efficiency of 0.2 by 0.01."""


def course_table(courses: Sequence[Course]) -> Table:
    """A row for each cell in each block."""
    counts = [len(course.columns["frame"]) for course in courses]
    columns = {key: np.concatenate([c.columns[key] for c in courses]) for key in courses[0].columns}
    names = {
        "frame": columns["frame"],
        "field": np.repeat([course.field for course in courses], counts),
        "cell": np.repeat([course.name for course in courses], counts),
    }
    return Table(names | columns, "time course")


def course_plots(courses: Sequence[Course], main: str, after: int | None) -> dict[str, Plot]:
    """The largest cells' courses, and the fading of the dyes."""
    shown = sorted(courses, key=lambda course: -course.pixels)[:_CELLS_SHOWN]
    is_named, has_fields = len(shown) <= len(Plot.COLOURS), len({c.field for c in shown}) > 1
    series = [
        Series(
            course.columns["frame"],
            course.columns[main],
            (f"field {course.field}, " * has_fields + course.name) * is_named,
            low=course.columns[f"{main}_low"],
            high=course.columns[f"{main}_high"],
        )
        for course in courses
        if any(course is other for other in shown)
    ]
    if after is not None:
        heights = np.concatenate([curve.y for curve in series])
        ends = np.array([heights.min(), heights.max()])
        series.append(Series(np.full(2, after + 0.5), ends, "stimulus", "dashed"))
    which = "each cell" if len(shown) == len(courses) else f"the {len(shown)} largest cells"
    caption = f"A line for {which}, with its 95 % band"
    caption += ", corrected for bleaching." if any(c.is_corrected for c in courses) else "."
    left = [
        Series(*_mean(courses, f"{dye}_left"), label)
        for dye, label in (("acceptor", "acceptor (AA)"), ("donor", "donor"))
    ]
    return {
        "time_course": Plot(
            "FRET over time", "frame", map_label(main), series, role="answer", caption=caption
        ),
        "bleaching": Plot(
            "Bleaching",
            "frame",
            "share of the light at the start",
            left,
            role="fit",
            caption="The cells' mean. Both should fall smoothly, and not answer the stimulus.",
        ),
    }


def course_sentence(
    courses: Sequence[Course], main: str, after: int | None, change: Estimate | None
) -> str:
    """What happened over time."""
    cells = f"{len(courses)} cells" if len(courses) > 1 else "one cell"
    if change is not None and math.isfinite(change.value):
        way = "rises" if change.low > 0 else "falls" if change.high < 0 else "shows no clear change"
        return (
            f"After frame {after} the {map_label(main)} {way} in {cells}: the change is {change}."
        )
    frames, values = _mean(courses, main)
    return (
        f"From frame {frames[0]} to {frames[-1]} the {map_label(main)} of {cells} goes from "
        f"{values[0]:.3f} to {values[-1]:.3f}."
    )


def course_warnings(
    courses: Sequence[Course],
    main: str,
    known: Calibration,
    settings: MapSettings,
    change: Estimate | None,
) -> list[str]:
    """Of bleaching, of cells that were lost, and of a drift before the stimulus."""
    warnings = _bleaching(courses, known, settings)
    jumps = [
        np.abs(c.columns["acceptor_left"] / np.exp(c.fading.acceptor) - 1).max() for c in courses
    ]
    if np.median(jumps) > _MOST_JUMP:
        text = (
            f"AA jumps by {np.median(jumps):.0%}, as with a change of focus; choose steady "
            "Frames (--frames)."
        )
        warnings.append(caution(text, "Only a smooth fading can be corrected."))
    if lost := [course.name for course in courses if course.lost_share > _MOST_LOST]:
        text = (
            f"{len(lost)} of the cells could not be followed throughout; choose fewer "
            "Frames (--frames)."
        )
        detail = (
            "They changed shape or left, and were measured where last seen: "
            f"{', '.join(lost[:20])}."
        )
        warnings.append(caution(text, detail))
    if change is not None and math.isfinite(change.value):
        warnings += _drift(*_mean(courses, main), settings.change_after_frame or 0, change)
    return warnings


def _bleaching(courses: Sequence[Course], known: Calibration, settings: MapSettings) -> list[str]:
    donor, acceptor = 1 - np.exp(np.mean([np.array(c.fading)[:, -1] for c in courses], axis=0))
    has_g = math.isfinite(known.factors[G])
    most = max(acceptor, donor if has_g else 0.0)
    if most < LEAST_FADING:
        return []
    faded = f"Bleaching took {max(acceptor, 0):.0%} of the acceptor"
    faded += f" and {max(donor, 0):.0%} of the donor" * has_g
    if not any(course.is_corrected for course in courses):
        remedy = (
            "turn on Correct bleaching (--correct-bleaching)"
            if has_g
            else "calibrate with a standard"
        )
        weigh = caution if most > _SLIGHT_FADING else note
        return [weigh(f"{faded}, which lowers FRET over time; to correct it, {remedy}.")]
    if most > _MOST_FADING:
        return [caution(f"{faded}, too much to correct well; use less light or fewer frames.")]
    detail = (
        "The uncorrected values are in the table. Dyes that bleach into other colours are not "
        "allowed for."
    )
    if settings.change_after_frame is None and donor > _SLIGHT_FADING:
        detail += (
            " The correction takes FRET to be steady most of the time, so it can hide part of a "
            "slow change. With Change after frame it uses only the frames up to that one."
        )
    return [note(f"{faded}, which was corrected.", detail)]


def _drift(frames: np.ndarray, values: np.ndarray, after: int, change: Estimate) -> list[str]:
    """A slope before the stimulus that, kept up, would make much of the change."""
    from scipy.stats import linregress

    early = frames <= after
    if early.sum() < 5:
        return []
    line = linregress(frames[early], values[early])
    span = frames[~early].mean() - frames[early].mean()
    sure = (abs(line.slope) - 3 * line.stderr) * span
    if sure < max(0.25 * abs(change.value), (change.high - change.low) / 2):
        return []
    text = "FRET was drifting before the stimulus; compare with cells that got none."
    return [caution(text, f"Kept up, that drift would make a change of {line.slope * span:+.3f}.")]


def _mean(courses: Sequence[Course], column: str) -> tuple[np.ndarray, np.ndarray]:
    """The frames, and a column's mean over the cells, which a cell's leaving does not move."""
    frames, block = np.unique(
        np.concatenate([c.columns["frame"] for c in courses]), return_inverse=True
    )
    starts = [course.columns[column][0] for course in courses]
    moves = np.concatenate(
        [c.columns[column] - start for c, start in zip(courses, starts, strict=True)]
    )
    return frames, np.mean(starts) + np.bincount(block, moves) / np.bincount(block)
