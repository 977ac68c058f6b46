"""From a table as it comes to rows that the model can take, and their outline."""

from dataclasses import dataclass, replace

import numpy as np

from fluorobayes.data import InputError, Localizations, Region, precision_from_neighbours
from fluorobayes.palm._grid import Gaps, Grid, Rows, Steps
from fluorobayes.palm._kernels import run_starts
from fluorobayes.palm._outline import Bounds, Outline
from fluorobayes.palm._settings import PalmSettings

MERGED = (
    "Next to no molecule is seen in two consecutive frames, so the rows seem to be merged across "
    "frames already; export the table again without merging, linking or grouping."
)
_LEAST_ROWS = 200
_LEAST_PROTEINS = 20
_MOST_FRAMES = 20_000_000
_REACH = 7.0
"""In root-mean-square precisions: 999 in 1000 pairs of one protein's rows are closer."""


@dataclass(frozen=True, eq=False)
class Experiment:
    """What a table has in common with the simulations that imitate it.

    `span` is the number of frames. Noise falls on the `field`. A row is lone if no other is within
    `reach_nm` and `lone_frames`. Of a row's partners, `kept_share` are not cut off by the region.
    The noise is a given `noise_share`, or comes from the rows in a background region, whose area is
    `background_area` times the field's, or else from the lone rows.
    """

    span: int
    reach_nm: float
    lone_frames: int
    field: Outline
    kept_share: float = 1.0
    noise_share: float | None = None
    background_rows: int | None = None
    background_area: float = 1.0


@dataclass(frozen=True, eq=False)
class Prepared:
    """The rows to analyse. `leaders` start a burst, and so stand roughly for the proteins."""

    grid: Grid
    gaps: Gaps
    experiment: Experiment
    leaders: Rows
    outline: Outline
    precision_nm: float
    warnings: tuple[str, ...]


def prepare(table: Localizations, settings: PalmSettings) -> Steps[Prepared]:
    """Check and clean a table, calibrate its precisions, and outline the sample."""
    table = _checked(table)
    bounds = _bounds(table.x_nm, table.y_nm)
    region, background = (
        None if drawn is None else drawn.in_unit("nm", table.pixel_size_nm)
        for drawn in (settings.region, settings.background)
    )
    if background is not None and settings.noise_share is not None:
        raise InputError("Both a background region and a noise share are given; leave one out.")
    field = None if region is None else Outline.drawn(region, bounds, "region")
    warnings: list[str] = []
    yield
    grid, gaps = yield from _cleaned(table, region, warnings)
    rows, reach, kept_share = grid.rows, grid.reach_nm, 1.0
    if region is not None:
        inside = yield from _inside(region, rows.x_nm, rows.y_nm)
        _require_rows(int(inside.sum()), "The region")
        partners = gaps.previous[inside & (gaps.before == 1)]
        kept_share = (inside[partners].sum() + 1) / (len(partners) + 1)
        grid, gaps = yield from _sorted(rows.take(inside), reach)
        rows = grid.rows
    span = int(table.frames().max() - table.frames().min()) + 1

    # The longest window in which three quarters of the rows would meet no stranger.
    every = rows.size // 20_000 + 1
    elsewhen = np.random.default_rng(0).permutation(rows.frame[::every])
    strangers = yield from grid.gaps(rows.x_nm[::every].copy(), rows.y_nm[::every].copy(), elsewhen)
    lone_frames = max(1, int(min(np.quantile(strangers.nearest, 0.25), span / 100, 100)))
    leaders = rows.take((gaps.before > lone_frames) & (gaps.after <= lone_frames))
    if leaders.size < _LEAST_PROTEINS:
        raise InputError(
            f"Only {leaders.size} spots switch on and are seen again, too few to learn how the "
            "label blinks; use a larger region or a longer recording."
        )
    outline = field
    if field is None or outline is None:
        outline = Outline.around(leaders.x_nm, leaders.y_nm, bounds)
        yield
        alone = rows.take(gaps.before > lone_frames)
        field = Outline.around(alone.x_nm, alone.y_nm, bounds)
        yield
    experiment = Experiment(span, reach, lone_frames, field, kept_share, settings.noise_share)
    if background is not None:
        if region is None:  # only the noise on the field is reckoned, so the rest must go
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
    return Prepared(grid, gaps, experiment, leaders, outline, precision, tuple(warnings))


def _require_rows(count: int, holder: str) -> None:
    if count < _LEAST_ROWS:
        raise InputError(
            f"{holder} holds {count} localizations, too few to learn how the label blinks; give at "
            f"least {_LEAST_ROWS}, and better some thousands."
        )


def _checked(table: Localizations) -> Localizations:
    """The table without failed fits far outside the field."""
    frames = table.frames()
    if table.length is not None and table.length.max() > 1:
        raise InputError(
            "The rows are merged across frames already, which hides the blinking; export the table "
            "again without merging, linking or grouping."
        )
    _require_rows(len(table), "The table")
    span = int(frames.max() - frames.min()) + 1
    if span < 50:
        raise InputError(
            f"The table spans {span} frame{'s' * (span > 1)}, too few to tell blinking from "
            "clustering; give the whole recording."
        )
    if span > _MOST_FRAMES:
        raise InputError(f"The table spans {span} frames; check that its frame column is right.")
    near = np.ones(len(table), dtype=bool)
    for values in (table.x_nm, table.y_nm):
        low, high = np.quantile(values[:: len(table) // 100_000 + 1], [0.01, 0.99])
        near &= (values >= 2 * low - high) & (values <= 2 * high - low)
    return table if near.all() else table.take(near)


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


def _cleaned(
    table: Localizations, region: Region | None, warnings: list[str]
) -> Steps[tuple[Grid, Gaps]]:
    """The rows in and about the region, with true precisions, and without copies or beads."""
    first = table.frames().min()
    if region is not None:
        x0, y0, x1, y1 = region.bounds()
        near = (table.x_nm > x0 - 300) & (table.x_nm < x1 + 300)
        near &= (table.y_nm > y0 - 300) & (table.y_nm < y1 + 300)
        _require_rows(int(near.sum()), "With its surroundings, the region")
        table = table.take(near)
    notes: list[str] = []
    grid, gaps = yield from _calibrated(table, first, notes)
    beads = yield from _beads(grid, gaps, table)
    if beads.any():
        _require_rows(int((~beads).sum()), "Without its beads, the table")
        notes = [
            f"{beads.sum()} rows lie on spots that stay on for hundreds of frames, such as beads, "
            "and are left out."
        ]
        # Beads are many rows of unusual precision, so the calibration starts afresh.
        grid, gaps = yield from _calibrated(table.take(~beads), first, notes)
    warnings += notes
    copies = np.r_[False, np.all([np.diff(column) == 0 for column in grid.rows[:3]], axis=0)]
    if copies.any():
        warnings.append(f"{copies.sum()} rows were copies of others, and are left out.")
        _require_rows(int((~copies).sum()), "Without its copies, the table")
        grid, gaps = yield from _sorted(grid.rows.take(~copies), grid.reach_nm)
    return grid, gaps


def _calibrated(
    table: Localizations, first_frame: int, warnings: list[str]
) -> Steps[tuple[Grid, Gaps]]:
    rows = Rows(table.x_nm, table.y_nm, table.frames() - first_frame, np.ones(len(table)))
    sd = yield from _precisions(table, rows, warnings)
    return (yield from _sorted(rows._replace(sd_nm=sd), _REACH * float(np.sqrt(np.mean(sd**2)))))


def _precisions(table: Localizations, rows: Rows, warnings: list[str]) -> Steps[np.ndarray]:
    """Each row's precision: as stated, but scaled to the scatter between consecutive frames."""
    strip = np.ones(rows.size, dtype=bool)
    if rows.size > 100_000:
        low, high = np.quantile(rows.x_nm[::10], 0.5 + np.array([-5e4, 5e4]) / rows.size)
        strip = (rows.x_nm >= low) & (rows.x_nm <= high)
    try:
        typical = precision_from_neighbours(table.take(strip))
    except InputError:
        raise InputError(_why_no_partners(table)) from None
    yield
    stated = np.full(rows.size, np.nan) if table.sd_nm is None else table.sd_nm
    usable = np.isfinite(stated) & (stated > 0)
    if usable.mean() < 0.5:
        warnings.append(
            f"The table states no precision, so it was estimated from the data: {typical:.3g} nm."
        )
        return np.full(rows.size, typical)
    middle = np.median(stated[usable])
    stated = np.clip(np.where(usable, stated, middle), middle / 5, middle * 5)
    grid, gaps = yield from _sorted(rows._replace(sd_nm=stated).take(strip), 10 * typical)
    one, two = grid.rows.take(gaps.before == 1), grid.rows.take(gaps.previous[gaps.before == 1])
    squares = (one.x_nm - two.x_nm) ** 2 + (one.y_nm - two.y_nm) ** 2
    scale = np.sqrt(np.median(squares / (one.sd_nm**2 + two.sd_nm**2)) / np.log(4))
    # In a dense table some of those pairs are strangers, to which `typical` is blind.
    scale = min(scale, 1.15 * typical / np.sqrt(np.median(one.sd_nm**2 + two.sd_nm**2) / 2))
    if abs(np.log(scale)) > np.log(1.3) + 2 / np.sqrt(one.size):
        warnings.append(
            f"Localizations scatter {scale:.2g} times as far as the table's precisions say, so "
            "those were rescaled."
        )
    return stated * scale


def _why_no_partners(table: Localizations) -> str:
    step = int(np.gcd.reduce(table.frames() - table.frames().min()))
    if step > 1:
        return f"The frame numbers go in steps of {step}; number the frames 1, 2, 3 and so on."
    if max(np.ptp(table.x_nm), np.ptp(table.y_nm)) < 200:
        return "The localizations span less than 200 nm; check the unit of x and y."
    return MERGED


def _beads(grid: Grid, gaps: Gaps, table: Localizations) -> Steps[np.ndarray]:
    """Which rows of the table lie on a spot that is once on for fifty times as long as most."""
    rows = grid.rows
    first = run_starts(gaps.before, gaps.previous, np.argsort(rows.frame), 3)
    frames = np.zeros(rows.size, dtype=np.int64)
    np.maximum.at(frames, first, rows.frame - rows.frame[first] + 1)
    yield
    longest = 50 * max(4.0, float(np.median(frames[frames > 1]))) if frames.max() > 1 else np.inf
    steady = frames[first] > longest
    if not steady.any():
        return np.zeros(len(table), dtype=bool)
    spots = Grid(rows.take(steady)._replace(frame=np.zeros(steady.sum(), np.int64)), grid.reach_nm)
    found = yield from spots.gaps(
        table.x_nm.copy(), table.y_nm.copy(), np.ones(len(table), np.int64)
    )
    return found.before == 1
