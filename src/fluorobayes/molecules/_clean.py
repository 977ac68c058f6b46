"""Make a table fit for the model, and say what had to be done."""

from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np

from fluorobayes.data import InputError, Localizations, precision_from_neighbours
from fluorobayes.molecules._drift import Drift, find_drift
from fluorobayes.molecules._links import Links, chains_of
from fluorobayes.molecules._settings import MoleculesSettings

_AXIAL_RATIO = 2.5
_WORST_PRECISION_NM = 2000.0
_LONGEST_RECORDING = 10_000_000


@dataclass(frozen=True)
class Cleaned:
    """The rows to analyse, all with a usable `sd_nm` and with frames counted from the start.

    `rows` are their places in the given table. Scatter is about `scale` times `sd_nm`, and
    `stated` says that this column is the file's.
    """

    table: Localizations
    rows: np.ndarray
    frame_count: int
    frames_skipped: int
    scale: float
    stated: bool
    drift: Drift | None
    warnings: tuple[str, ...]

    @property
    def sd_nm(self) -> np.ndarray:
        """The lateral precision of each row."""
        assert self.table.sd_nm is not None
        return self.table.sd_nm


def clean(given: Localizations, settings: MoleculesSettings) -> Generator[str, None, Cleaned]:
    """Do the cleaning, yielding the name of each stage."""
    warnings: list[str] = []
    yield "Checking the table"
    frame_count, skipped = _recording(given, settings)
    table = replace(
        given, frame=given.frames() - skipped, group=np.arange(len(given)), photons=None
    )
    table = _distinct(table.within(settings.region), warnings)
    if table.length is not None:
        length = np.clip(table.length, 1, frame_count - table.frames() + 1)
        table = replace(table, length=length if length.max() > 1 else None)
    # Beads go first, since their rows may outnumber the others and pass for the usual precision.
    yield "Looking for beads"
    measured = _scatter(table)
    typical = measured or _typical(table)
    spread = np.clip(np.nan_to_num(_stated(table)), typical, 3 * typical)
    links, following = Links(table, spread), np.full(len(table), -1)
    for lag in range(1, 6):
        yield "Looking for beads"
        following = np.where(following < 0, links.nearest(lag), following)
    bursts = np.zeros(len(given), dtype=int)
    bursts[table.group] = chains_of(following)
    keep = _without_beads(table, bursts[table.group], spread, frame_count, warnings)
    yield "Checking the precisions"
    if not keep.all():
        measured = _scatter(table := table.take(keep))
    table, scale, stated = _with_precisions(table, measured, warnings)
    table = _with_depth(table, warnings)
    drift = yield from find_drift(table, bursts[table.group], scale * _stated(table))
    if drift is not None and settings.drift == "correct":
        table = drift.removed_from(table)
        warnings.append(
            f"The sample drifted by {drift.extent_nm:.0f} nm. That was corrected from the data, "
            "and positions are those at the start of the recording."
        )
    elif drift is not None:
        warnings.append(
            f"The sample drifted by {drift.extent_nm:.0f} nm, so molecules are smeared or counted "
            "more than once; set Drift (--drift) to correct."
        )
    assert table.group is not None
    return Cleaned(table, table.group, frame_count, skipped, scale, stated, drift, tuple(warnings))


def _recording(table: Localizations, settings: MoleculesSettings) -> tuple[int, int]:
    """The number of frames, and how many before them were evidently cut from the table."""
    first, last = int(table.frames().min()), int(table.frames().max())
    if settings.frame_count is not None and settings.frame_count < last:
        raise InputError(
            f"The table has rows in frame {last}, after the {settings.frame_count} that were "
            "recorded; correct Frames recorded (--frame-count)."
        )
    if table.length is not None:
        last = max(last, int((table.frames() + np.minimum(table.length, last)).max()) - 1)
    last = settings.frame_count or last
    early = np.count_nonzero(table.frames() < 2 * first - 1)
    skipped = first - 1 if first > 100 and early > 200 else 0
    if last - skipped > _LONGEST_RECORDING:
        raise InputError(
            f"The frame numbers run to {last}, which is no recording's length; check that the "
            "frame column counts frames."
        )
    return last - skipped, skipped


def _distinct(table: Localizations, warnings: list[str]) -> Localizations:
    """The table in order of frame, without copies of a row."""
    depth = () if table.z_nm is None else (np.nan_to_num(table.z_nm),)
    keys = (*depth, table.y_nm, table.x_nm, table.frames())
    order = np.lexsort(keys)
    differs = np.any([np.diff(key[order]) != 0 for key in keys], axis=0)
    if copies := np.count_nonzero(~differs):
        warnings.append(f"Exact copies of other rows were left out ({copies}).")
    return table.take(order[np.append(True, differs)])


def _stated(table: Localizations) -> np.ndarray:
    return np.zeros(len(table)) if table.sd_nm is None else table.sd_nm


def _typical(table: Localizations) -> float:
    """The median of the stated precisions, or 0 if most of them are impossible."""
    sd = _stated(table)
    usable = (sd > 0.01) & (sd < _WORST_PRECISION_NM)
    return float(np.median(sd[usable])) if usable.mean() >= 0.5 else 0.0


def _scatter(table: Localizations) -> float | None:
    """The precision that consecutive frames show. It may be unknown only if another is stated."""
    try:
        return precision_from_neighbours(table)
    except InputError:
        if not _typical(table):
            raise
        return None


def _with_precisions(
    table: Localizations, measured: float | None, warnings: list[str]
) -> tuple[Localizations, float, bool]:
    """The table with usable precisions, the scatter over them, and whether they are the file's."""
    sd, typical = _stated(table), _typical(table)
    if measured is not None and not 0.1 * measured < typical < 5 * measured:
        fault = "states no precision" if table.sd_nm is None else "has no believable precisions"
        warnings.append(
            f"The table {fault}, so all rows were given {measured:.3g} nm, the scatter between "
            "consecutive frames. A precision for each row would separate molecules better."
        )
        return replace(table, sd_nm=np.full(len(table), measured)), 1.0, False
    vague = np.isfinite(sd) & (sd > 10 * typical) | np.isposinf(sd)
    unknown = ~vague & ~(sd > typical / 20)
    if vague.any():
        warnings.append(
            "Rows that state a precision over ten times worse than is usual in the table were left "
            f"out as failed fits ({vague.sum()})."
        )
    if unknown.any():
        stand_in = float(np.quantile(sd[~vague & ~unknown], 0.9))
        sd = np.where(unknown, stand_in, sd)
        warnings.append(
            "Rows that state no precision, or an impossibly fine one, were given "
            f"{stand_in:.3g} nm ({unknown.sum()})."
        )
    return replace(table, sd_nm=sd).take(~vague), (measured or typical) / typical, True


def _with_depth(table: Localizations, warnings: list[str]) -> Localizations:
    """The table with a usable z and its precision, or with neither."""
    assert table.sd_nm is not None
    known = np.zeros(len(table), dtype=bool) if table.z_nm is None else np.abs(table.z_nm) < 1e6
    if table.z_nm is None or known.mean() < 0.5 or np.ptp(table.z_nm[known]) == 0:
        return replace(table, z_nm=None, sd_z_nm=None)
    sd_z = _AXIAL_RATIO * table.sd_nm
    if table.sd_z_nm is not None:
        usable = (table.sd_z_nm > 0.05 * sd_z) & (table.sd_z_nm < 20 * sd_z)
        if usable.mean() >= 0.5:
            ratio = np.median(table.sd_z_nm[usable] / sd_z[usable])
            sd_z = np.where(usable, table.sd_z_nm, ratio * sd_z)
    if not known.all():
        warnings.append(f"Rows without a z were left out ({np.count_nonzero(~known)}).")
    return replace(table, sd_z_nm=sd_z).take(known)


def _without_beads(
    table: Localizations,
    bursts: np.ndarray,
    sd_nm: np.ndarray,
    frame_count: int,
    warnings: list[str],
) -> np.ndarray:
    """Which rows are not of a spot that shines, once a frame, far longer than the others do."""
    from scipy.spatial import KDTree

    frames = table.frames()
    lengths = np.ones(len(table), dtype=int) if table.length is None else table.length
    shining = np.bincount(bursts, lengths)
    first, last = np.full(len(shining), frame_count), np.zeros(len(shining), dtype=int)
    np.minimum.at(first, bursts, frames)
    np.maximum.at(last, bursts, frames + lengths - 1)
    span = last - first + 1
    least = max(50.0, min(0.5 * frame_count, max(300.0, 0.1 * frame_count)), 20 * np.median(span))
    is_bead = (span >= least) & (shining > 0.5 * span) & (shining < 1.2 * span)
    if not is_bead.any():
        return np.ones(len(table), dtype=bool)
    points = np.column_stack([table.x_nm, table.y_nm])
    track = points[is_bead[bursts]]
    reach = 4 * float(np.median(sd_nm[is_bead[bursts]]))
    cells = np.unique(np.round(track / (reach / 4)), axis=0) * (reach / 4)
    keep = np.isinf(KDTree(cells).query(points, distance_upper_bound=reach)[0])
    if not keep.any():
        raise InputError("All rows are of spots that never blink; choose a region without beads.")
    warnings.append(
        f"{np.count_nonzero(~keep)} rows were left out as fiducial beads, which shine for "
        f"{least:.0f} frames or more; one is at x = {track[0, 0]:.0f} nm, y = {track[0, 1]:.0f} nm."
    )
    return np.asarray(keep)
