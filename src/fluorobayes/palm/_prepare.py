"""From a table as it comes to rows that the model can take, and their outline."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from fluorobayes.data import InputError, Localizations, Region, counted
from fluorobayes.inference import Table, note, relay
from fluorobayes.palm._grid import Gaps, Grid, Rows, Steps
from fluorobayes.palm._outline import Bounds, Outline
from fluorobayes.palm._settings import PalmSettings
from fluorobayes.tables import Cleaned, clean

MERGED = (
    "Next to no molecule is seen in two consecutive frames, so the table seems to be merged across "
    "frames already; export the table again without merging, linking or grouping."
)
_LEAST_ROWS = 200
_LEAST_PROTEINS = 20
_SD_RANGE = 5.0
"""Precisions are held within this factor of the usual one, so that one reach serves all rows."""
_NOTABLE_SCALE = 1.4
"""A table of a few hundred rows shows its scatter only to about a tenth."""
_REACH = 7.0
"""In root-mean-square precisions: 999 in 1000 pairs of one protein's rows are closer."""


@dataclass(frozen=True, eq=False)
class Experiment:
    """What a table has in common with the simulations that imitate it.

    `span` is the number of frames. Noise falls on the `field`. A row is lone if no other is within
    `reach_nm` and `lone_frames`.
    The noise is a given `noise_share`, or comes from the rows in a background region, whose area is
    `background_area` times the field's, or else from the lone rows.
    """

    span: int
    reach_nm: float
    lone_frames: int
    field: Outline
    noise_share: float | None = None
    background_rows: int | None = None
    background_area: float = 1.0


@dataclass(frozen=True, eq=False)
class Prepared:
    """The rows to learn from. `leaders` start a burst, and so stand roughly for the proteins.

    The `outline` is the sample's, or that of the `region`, which is in nm.
    """

    grid: Grid
    gaps: Gaps
    experiment: Experiment
    leaders: Rows
    outline: Outline
    region: Region | None
    precision_nm: float
    warnings: tuple[str, ...]
    left_out: Mapping[str, Table]


def prepare(table: Localizations, settings: PalmSettings) -> Steps[Prepared]:
    """Check and clean a table, calibrate its precisions, and outline the sample."""
    cleaned = yield from _cleaned(table, settings)
    table, span, warnings = cleaned.table, cleaned.frame_count, list(cleaned.warnings)
    bounds = _bounds(table.x_nm, table.y_nm)
    region, background = (
        None if drawn is None else drawn.in_unit("nm", table.pixel_size_nm)
        for drawn in (settings.region, settings.background)
    )
    if background is not None and settings.noise_share is not None:
        raise InputError("Both a background region and a noise share are given; leave one out.")
    outline = None if region is None else Outline.drawn(region, bounds, "region")
    if region is not None:
        _require_rows(int((yield from _inside(region, table.x_nm, table.y_nm)).sum()), "The region")
    if abs(np.log(cleaned.scale)) > np.log(_NOTABLE_SCALE):
        text = f"Localizations scatter {cleaned.scale:.2g} times as far as the table's precisions"
        warnings.append(note(f"{text} say, so those were rescaled."))
    yield
    grid, gaps = yield from _calibrated(cleaned)
    rows, reach = grid.rows, grid.reach_nm

    # The longest window in which three quarters of the rows would meet no stranger.
    every = rows.size // 20_000 + 1
    elsewhen = np.random.default_rng(0).permutation(rows.frame[::every])
    strangers = yield from grid.gaps(rows.x_nm[::every].copy(), rows.y_nm[::every].copy(), elsewhen)
    lone_frames = max(1, int(min(np.quantile(strangers.nearest, 0.25), span / 100, 100)))
    leaders = rows.take((gaps.before > lone_frames) & (gaps.after <= lone_frames))
    if leaders.size < _LEAST_PROTEINS:
        raise InputError(
            f"Only {leaders.size} spots switch on and are seen again, too few to learn how the "
            "label blinks; give a larger field or a longer recording."
        )
    outline = outline or Outline.around(leaders.x_nm, leaders.y_nm, bounds)
    yield
    alone = rows.take(gaps.before > lone_frames)
    field = Outline.around(alone.x_nm, alone.y_nm, bounds)
    yield
    experiment = Experiment(span, reach, lone_frames, field, settings.noise_share)
    if background is not None:
        # Only the noise on the field is reckoned, so the rest must go.
        keep = field.contains(rows.x_nm, rows.y_nm) | (gaps.nearest <= lone_frames)
        grid, gaps = yield from _sorted(rows.take(keep), reach)
        rows = grid.rows
        empty = Outline.drawn(background, bounds, "background region")
        count = int((yield from _inside(background, table.x_nm, table.y_nm)).sum())
        area = empty.area_nm2 / field.area_nm2
        if count / area > 0.9 * rows.size:
            raise InputError(
                "The background region is about as dense as the sample; draw it where there is "
                "no cell."
            )
        experiment = replace(experiment, background_rows=count, background_area=area)
        rest = outline.mask & ~background.contains(*outline.centres())
        if region is None and rest.sum() >= 100:
            outline = replace(outline, mask=rest)
    precision = float(rows.sd_nm.mean())
    return Prepared(
        grid,
        gaps,
        experiment,
        leaders,
        outline,
        region,
        precision,
        tuple(warnings),
        cleaned.left_out,
    )


def _require_rows(count: int, holder: str) -> None:
    if count < _LEAST_ROWS:
        raise InputError(
            f"{holder} holds {count} localizations, too few to learn how the label blinks; give at "
            f"least {_LEAST_ROWS}, and better some thousands."
        )


def _cleaned(table: Localizations, settings: PalmSettings) -> Steps[Cleaned]:
    """The clean table, if it can show blinking."""
    frames = table.frames()
    if table.length is not None and table.length.max() > 1:
        raise InputError(
            "The table is merged across frames already, which hides the blinking; export the table "
            "again without merging, linking or grouping."
        )
    _require_rows(len(table), "The table")
    span = int(frames.max() - frames.min()) + 1
    if span < 50:
        raise InputError(
            f"The table spans {counted(span, 'frame')}, too few to tell blinking from "
            "clustering; give the whole recording."
        )
    if (step := int(np.gcd.reduce(frames - frames.min()))) > 1:
        raise InputError(
            f"The frame numbers go in steps of {step}; number the frames 1, 2, 3 and so on."
        )
    cleaning = clean(table, frame_count=settings.frame_count, beads=settings.beads)
    cleaned = yield from relay(cleaning, lambda _: None)
    _require_rows(len(cleaned.table), "Without its copies, beads and failed fits, the table")
    if not cleaned.measured:
        raise InputError(_why_no_partners(cleaned.table))
    return cleaned


def _bounds(x_nm: np.ndarray, y_nm: np.ndarray) -> Bounds:
    return float(x_nm.min()), float(y_nm.min()), float(x_nm.max()), float(y_nm.max())


def _inside(region: Region, x_nm: np.ndarray, y_nm: np.ndarray) -> Steps[np.ndarray]:
    inside = np.empty(len(x_nm), dtype=bool)
    for start in range(0, len(x_nm), 100_000):
        part = slice(start, start + 100_000)
        inside[part] = region.contains(x_nm[part], y_nm[part])
        yield
    return inside


def _sorted(rows: Rows, reach_nm: float) -> Steps[tuple[Grid, Gaps]]:
    rows = rows.take(np.argsort(rows.frame, kind="stable"))
    yield
    grid = Grid(rows, reach_nm)
    yield
    return grid, (yield from grid.gaps(*grid.rows[:3]))


def _calibrated(cleaned: Cleaned) -> Steps[tuple[Grid, Gaps]]:
    """The rows, with the precisions that their scatter shows."""
    table, middle = cleaned.table, float(np.median(cleaned.sd_nm))
    sd_nm = cleaned.scale * np.clip(cleaned.sd_nm, middle / _SD_RANGE, middle * _SD_RANGE)
    rows = Rows(table.x_nm, table.y_nm, table.frames() - 1, sd_nm)
    return (yield from _sorted(rows, _REACH * float(np.sqrt(np.mean(sd_nm**2)))))


def _why_no_partners(table: Localizations) -> str:
    if max(np.ptp(table.x_nm), np.ptp(table.y_nm)) < 200:
        return "The localizations span less than 200 nm; check the unit of x and y."
    return MERGED
