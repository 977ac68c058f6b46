"""A movie or a file of traces, made ready for counting, or refused."""

from collections.abc import Generator
from dataclasses import dataclass, field, replace

import numpy as np

from fluorobayes.data import InputError, IntensityTraces, Map, Stack, counted, frames_from_text
from fluorobayes.emitters._camera_maps import CameraMaps, camera_maps_for
from fluorobayes.emitters._checks import width_warnings
from fluorobayes.emitters._sensor import learn_sensor
from fluorobayes.emitters.steps._settings import StepsSettings
from fluorobayes.emitters.steps.movie import CLOSEST, Field, find_spots, read_blocks, solve_traces
from fluorobayes.inference import (
    Concern,
    Result,
    Table,
    caution,
    fault,
    note,
    relay,
    require,
    showing,
)

_FEWEST_FRAMES = 20
_DARK_START = 100  # frames, within which the light may still be switched on
_LEAST_FALL = 0.1  # of the traces' range, from their start to their end
_RESTLESS, _MOVING = 0.13, 0.2  # in PSF widths; noise alone stays under 0.1
_WIDE = 0.3  # what is wider than the PSF by this share is out of focus, or no single complex


@dataclass(frozen=True, eq=False)
class Traces:
    """Intensities indexed (spot, frame), and what a movie tells of each spot besides.

    `floors` are variances, and `flaws` has a word for each spot that is not to be counted.
    `merging_share` is the share of the field within which another spot is taken as the same.
    """

    values: np.ndarray
    first_frame: int
    unit: str
    is_subtracted: bool | None
    flaws: np.ndarray
    selected: np.ndarray
    warnings: list[Concern]
    positions_nm: np.ndarray | None = None
    floors: np.ndarray | None = None
    columns: dict[str, np.ndarray] = field(default_factory=dict)
    maps: dict[str, Map] = field(default_factory=dict)
    merging_share: float = 0.0


def given_traces(data: IntensityTraces, settings: StepsSettings) -> Traces:
    """The chosen frames of a file's traces."""
    if settings.region is not None:
        raise InputError("Traces have no image to draw a region on; leave Region (--region) blank.")
    frames = _chosen(settings, data.values.shape[1])
    values = data.values[:, frames.start : frames.stop]
    if np.isin(values[np.isfinite(values)], (0, 1)).all():
        raise InputError(
            "The traces hold only 0 and 1, so their steps are gone; give the intensities that they "
            "were made from."
        )
    # A few traces may all begin with a blink.
    dark = _dark_frames(np.nansum(values, axis=0)) if len(values) >= 5 else 0
    values = values[:, dark:]
    _refuse_unless_bleaching(values, settings)
    is_subtracted = None if settings.background is None else settings.background == "subtracted"
    flaws = np.where(np.isfinite(values).sum(axis=1) < 5, "no values", "")
    warnings = _dark_note(dark) + _clipping(values)
    everything = np.ones(len(values), bool)
    first = frames.start + dark + 1
    return Traces(values, first, "", is_subtracted, flaws, everything, warnings)


def movie_traces(
    stack: Stack, settings: StepsSettings, maps: Stack | CameraMaps | None
) -> Generator[Result, None, Traces]:
    """The traces of all spots of a movie in photons, from top to bottom."""
    pixel_nm, frames = require(settings, "pixel_size_nm"), _chosen(settings, stack.shape[0])
    start = stack.chunks(frames[: min(_DARK_START, len(frames) // 3)])
    dark = _dark_frames(np.concatenate([np.nan_to_num(c).mean(axis=(1, 2)) for c in start]))
    frames, reading = frames[dark:], Result(stage="Reading the movie")
    camera = {name: getattr(settings, name) for name in ("excess_noise", "gain", "offset")}
    sensor = yield from showing(
        reading, learn_sensor(stack, frames, camera_maps_for(stack, maps), **camera)
    )
    blocks = yield from showing(reading, read_blocks(stack, frames, sensor))

    shown = Result(stage="Finding the spots", progress=0.05)

    def preview(found: Field) -> Result:
        """The spots so far. The viewer redraws for each new table, so there are only a few."""
        nonlocal shown
        if len(found.places) > 1.5 * len(shown.tables.get("spots", ())):
            x, y = found.places.T * pixel_nm
            table = Table({"x_nm": x, "y_nm": y, "sd_nm": np.zeros(len(x))}, "spots", "white")
            shown = replace(shown, tables={"spots": table})
        return shown

    found = yield from relay(find_spots(blocks, sensor.extra), preview)
    if not len(found.places):
        raise InputError("No spot stands out from the noise; choose a movie that shows some.")
    tracing = replace(shown, stage="Following each spot", progress=0.1)
    values, floors = yield from showing(tracing, solve_traces(stack, sensor, found))
    _refuse_unless_bleaching(values, settings)

    photons = sensor.slope / settings.gain if settings.gain else settings.excess_noise
    places = found.places * pixel_nm
    height, width = stack.shape[1:]
    is_inside = ((found.places > 0) & (found.places < (width, height))).all(axis=1)
    flaws = np.select([~is_inside, found.widening() > _WIDE], ["at the edge", "too wide"], "")
    selected = np.ones(len(places), bool)
    if settings.region is not None:
        selected = settings.region.in_unit("nm", pixel_nm).contains(*places.T)
    warnings = [*sensor.warnings, *_dark_note(dark), *width_warnings(found.psf.sigma, pixel_nm)]
    if saturated := int(np.sum(found.is_saturated() & selected)):
        warnings.append(_saturated(saturated, "Their light is taken from their rims."))
    if (drift_nm := pixel_nm * np.linalg.norm(found.shifts, axis=1).max()) > pixel_nm / 2:
        warnings.append(
            note(f"The field drifted by {drift_nm:.0f} nm, and the spots were followed.")
        )
    if (restless := found.restlessness()) > _RESTLESS:
        text = "The spots do not stay in place, which makes false steps; fix them to the glass."
        detail = f"They wander by about {restless * found.psf.sigma * pixel_nm:.0f} nm or more."
        warnings.append((fault if restless > _MOVING else caution)(text, detail))
    lengths = [len(part) for part in blocks.frames[:4]]
    image = photons * np.average(blocks.images[:4], axis=0, weights=lengths)
    return Traces(
        values * np.float64(photons),
        frames.start + 1,
        "photons",
        True,
        flaws,
        selected,
        warnings,
        places,
        floors * np.float64(photons**2),
        {"x_nm": places[:, 0], "y_nm": places[:, 1], "sd_nm": found.precision() * pixel_nm},
        {
            "first_frames": Map(
                image, "first frames", "photons", pixel_nm, style="gray", visible=False
            )
        },
        np.pi * (CLOSEST * found.psf.sigma) ** 2 / (height * width),
    )


def _chosen(settings: StepsSettings, count: int) -> range:
    frames = frames_from_text(settings.frames, count)
    if len(frames) < _FEWEST_FRAMES:
        raise InputError(
            f"Steps cannot be counted in {counted(len(frames), 'frame')}; give at "
            f"least {_FEWEST_FRAMES}, from when the light goes on until most spots have bleached."
        )
    return frames


def _dark_frames(total: np.ndarray) -> int:
    """The frames before the light goes on, which it does at once, early, and for all spots."""
    lasting = np.minimum.reduce([total[:-2], total[1:-1], total[2:]])[:_DARK_START]
    rise, steps = lasting.max() - total[0], np.diff(total[: _DARK_START + 1])
    is_clear = rise > max(10 * np.median(np.abs(steps)), 0.3 * np.ptp(total))
    if not (is_clear and steps.max() > 0.4 * rise):
        return 0
    lit = int(np.argmax(total >= total[0] + 0.9 * rise))
    return lit + int(steps[lit] > 0.05 * rise) if lit < len(total) // 2 else 0


def _dark_note(frames: int) -> list[Concern]:
    text = f"The light went on after {counted(frames, 'frame')}, where counting begins."
    return [note(text)] if frames else []


def _refuse_unless_bleaching(values: np.ndarray, settings: StepsSettings) -> None:
    rows = [row[np.isfinite(row)] for row in values[:: len(values) // 300 + 1]]
    rows = [row for row in rows if len(row) >= 5]
    if not rows:
        raise InputError("The traces are empty in these frames; choose frames that hold values.")
    falls = [row[: 3 + len(row) // 50].mean() - row[-3 - len(row) // 10 :].mean() for row in rows]
    fall, least = np.mean(falls), _LEAST_FALL * np.mean([np.ptp(row) for row in rows])
    if fall < -1.5 * least:
        raise InputError(
            "The spots grow brighter with time, so the frames may run backwards; give them in the "
            "order in which they were recorded."
        )
    if fall <= least and settings.dye_brightness is None:
        raise InputError(
            "The spots do not bleach, or they blink or move; record fixed spots until most have "
            "bleached, or use the analysis for steady spots (emitters) or for blinking (localize)."
        )


def _clipping(values: np.ndarray) -> list[Concern]:
    """About traces that were cut off at a ceiling, or scaled to one."""
    at_top = (values == np.nanmax(values)).sum(axis=1)
    if len(values) >= 5 and np.mean(at_top == 1) > 0.8:
        text = (
            "Each trace is scaled to its maximum, which hides how bright a dye is; give raw ones."
        )
        return [caution(text)]
    clipped = int(np.sum(at_top >= 3))
    return [_saturated(clipped, "They may have more dyes than were counted.")] if clipped else []


def _saturated(spots: int, detail: str) -> Concern:
    text = f"Saturated spots ({spots}) may be miscounted; record with less light or gain."
    return caution(text, detail)
