"""The one way from a raw table to a clean one, and the record of what went."""

from collections.abc import Generator
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np

from fluorobayes.data import InputError, Localizations, Region, counted
from fluorobayes.inference import Table, fault, note
from fluorobayes.tables._beads import bead_note, find_beads
from fluorobayes.tables._drift import Drift, find_drift
from fluorobayes.tables._faults import failed_fits, in_order
from fluorobayes.tables._links import Links
from fluorobayes.tables._precision import with_precisions
from fluorobayes.tables._recording import recorded_frames
from fluorobayes.tables._settings import Beads

# Where a table states none, the axial precision is this many times the lateral, as is usual with
# astigmatism.
_AXIAL_RATIO = 2.5
# Rows at one place within so many frames are one burst, and count once in the search for drift.
_BURST_LAG = 5
_UNUSED: dict[str, Any] = dict.fromkeys(
    ("photons", "group", "background_photons", "sigma_x_nm", "sigma_y_nm")
)


@dataclass(frozen=True)
class Cleaned:
    """The rows to analyse, in order of frame, with frames counted from the recording's start.

    `rows` are their places in the `given` table, and `gone` holds those of the others by reason.
    Rows scatter about `scale` times `sd_nm`. `stated` says that this column is the file's, and
    `measured` that consecutive frames showed the scatter; with neither, there is no such column.
    """

    given: Localizations
    table: Localizations
    rows: np.ndarray
    frame_count: int
    frames_skipped: int
    gone: tuple[tuple[str, np.ndarray], ...] = ()
    scale: float = 1.0
    stated: bool = False
    measured: bool = False
    drift: Drift | None = None
    warnings: tuple[str, ...] = ()

    @property
    def sd_nm(self) -> np.ndarray:
        """The lateral precision of each row, for an analysis that cannot do without."""
        if self.table.sd_nm is None:
            raise InputError(
                "The table has no usable precision column, and too few molecules are seen in two "
                "consecutive frames to estimate it; export the table again with its uncertainties."
            )
        return self.table.sd_nm

    @property
    def left_out(self) -> dict[str, Table]:
        """For a result: the table of the rows that went and why, if any did."""
        if not self.gone:
            return {}
        reasons, parts = zip(*self.gone, strict=True)
        rows = np.concatenate(parts)
        columns = {"row": rows + 1, "reason": np.repeat(reasons, [len(part) for part in parts])}
        for name in ("x_nm", "y_nm", "frame"):
            if (values := getattr(self.given, name)) is not None:
                columns[name] = values[rows]
        table = Table(columns, "localizations left out", "reason", size_nm=30.0, visible=False)
        return {"left_out": table}

    def within(self, region: Region | None) -> Self:
        """The rows in a region. All that was learnt is still the whole table's."""
        if region is None:
            return self
        inside = self.table.inside(region)
        return replace(self, table=self.table.take(inside), rows=self.rows[inside])

    def _without(self, goes: np.ndarray, reason: str, warning: str) -> Self:
        if not goes.any():
            return self
        return replace(
            self,
            table=self.table.take(~goes),
            rows=self.rows[~goes],
            gone=(*self.gone, (reason, self.rows[goes])),
            warnings=(*self.warnings, warning),
        )


def clean(
    given: Localizations,
    *,
    frame_count: int | None = None,
    beads: Beads = "remove",
    drift: Literal["correct", "warn"] = "correct",
    axes: Literal["", "xy", "xyz"] = "xy",
) -> Generator[str, None, Cleaned]:
    """Leave out copies, beads and failed fits; yields the name of each stage.

    Where positions matter, along these `axes`, also settle the precisions and look for drift. Where
    none do, a table needs no frames if `frame_count` is given.
    """
    yield "Checking the table"
    cleaned = _ordered(given, frame_count, needs_frames=bool(axes))
    # Beads go first, since their rows may outnumber the others and pass for the usual precision.
    if beads == "remove" and given.frame is not None:
        on_bead, count = yield from find_beads(cleaned.table, cleaned.frame_count)
        if on_bead.all():
            raise InputError(
                "All localizations are of spots that never blink, as fiducial beads do; give a "
                "table of blinking molecules, or set Beads (--beads) to keep."
            )
        warning = bead_note(count, counted(int(on_bead.sum()), "localization"))
        cleaned = cleaned._without(on_bead, "bead", warning)
    yield "Checking the precisions"
    failed = failed_fits(cleaned.table)
    warning = note(
        f"Some localizations were left out as failed fits ({failed.sum()}).",
        "They are over ten times less precise than is usual in the table, or lie alone far outside "
        "it. The layer 'localizations left out' shows them.",
    )
    cleaned = cleaned._without(failed, "failed fit", warning)
    if not axes:
        return cleaned
    table, scale, stated, measured, notes = with_precisions(cleaned.table)
    cleaned = replace(cleaned, table=table, scale=scale, stated=stated, measured=measured)
    cleaned = _with_depth(replace(cleaned, warnings=cleaned.warnings + notes), "z" in axes)
    if table.sd_nm is None:
        return cleaned
    return (yield from _steadied(cleaned, correct=drift == "correct"))


def _ordered(given: Localizations, frame_count: int | None, *, needs_frames: bool) -> Cleaned:
    """The distinct rows in order, in the frames of the recording."""
    order, is_copy = in_order(given)
    copies = note(f"Exact copies of other localizations were left out ({is_copy.sum()}).")
    table = replace(given, **_UNUSED).take(order)
    cleaned = Cleaned(given, table, order, frame_count or 0, 0)._without(is_copy, "copy", copies)
    table = cleaned.table
    if table.frame is None and frame_count and not needs_frames:
        return cleaned
    frames = recorded_frames(table, frame_count)
    frame, length = table.frames() - frames.start + 1, None
    if table.length is not None and table.length.max() > 1:
        length = np.clip(table.length, 1, len(frames) - frame + 1)
    table = replace(table, frame=frame, length=length)
    return replace(cleaned, table=table, frame_count=len(frames), frames_skipped=frames.start - 1)


def _with_depth(cleaned: Cleaned, is_wanted: bool) -> Cleaned:
    """With a usable z and its precision, or with neither."""
    table = cleaned.table
    flat = replace(cleaned, table=replace(table, z_nm=None, sd_z_nm=None))
    if not is_wanted or table.z_nm is None or table.sd_nm is None:
        return flat
    known = np.abs(table.z_nm) < 1e6
    if known.mean() < 0.5 or np.ptp(table.z_nm[known]) == 0:
        return flat
    sd_z = _AXIAL_RATIO * table.sd_nm
    if table.sd_z_nm is not None:
        usable = (table.sd_z_nm > 0.05 * sd_z) & (table.sd_z_nm < 20 * sd_z)
        if usable.mean() >= 0.5:
            ratio = np.median(table.sd_z_nm[usable] / sd_z[usable])
            sd_z = np.where(usable, table.sd_z_nm, ratio * sd_z)
    warning = note(f"Localizations without a z were left out ({np.count_nonzero(~known)}).")
    return replace(cleaned, table=replace(table, sd_z_nm=sd_z))._without(~known, "no z", warning)


def _steadied(cleaned: Cleaned, *, correct: bool) -> Generator[str, None, Cleaned]:
    table, sd_nm = cleaned.table, cleaned.scale * cleaned.sd_nm
    usual = float(np.median(sd_nm))
    links = Links(table, np.clip(sd_nm, usual, 3 * usual))
    bursts = yield from links.runs(_BURST_LAG, "Looking for drift")
    drift = yield from find_drift(table, bursts, sd_nm)
    if drift is None:
        return cleaned
    moved = f"The sample drifted by {drift.extent_nm:.0f} nm"
    if correct:
        table = drift.removed_from(table)
        warning = note(
            f"{moved}, which was corrected.", "Positions are those at the start of the recording."
        )
    else:
        warning = fault(
            f"{moved}, so molecules are counted more than once; set Drift (--drift) to correct."
        )
    return replace(cleaned, table=table, drift=drift, warnings=(*cleaned.warnings, warning))
