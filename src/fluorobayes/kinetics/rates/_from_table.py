"""Traces from a sparse localization table, by grouping its localizations in space."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from fluorobayes.data import BlinkTraces, InputError, Localizations, Region
from fluorobayes.inference import Table, caution
from fluorobayes.kinetics.rates._optimize import Work
from fluorobayes.tables import Cleaned, group_means, link

_SIGMAS = 6.0
_LEAST_RADIUS_NM = 30.0
# Shares of the rows in groups of several molecules. The more of those are seen, the more of the
# groups that pass for one molecule are two; beyond a half, the sample is not sparse at all.
_NOTABLY_LOST, _MOST_LOST = 0.2, 0.5


@dataclass(frozen=True, eq=False)
class Found:
    """Traces, whether only their detections made them known, and where their molecules lie.

    `skipped` is the number of frames in the file before the traces begin.
    """

    traces: BlinkTraces
    by_detection: bool = False
    positions_nm: np.ndarray | None = None
    warnings: tuple[str, ...] = ()
    skipped: int = 0
    left_out: Mapping[str, Table] = field(default_factory=dict)


def traces_from_table(
    cleaned: Cleaned, radius_nm: float | None, region: Region | None = None
) -> Work[Found]:
    """A trace for each isolated group of rows whose centre is in the region."""
    table = cleaned.table
    if radius_nm is None:
        if table.sd_nm is None:
            raise InputError(
                "The table states no precision and has too few repeats to show it; give Grouping "
                "radius (--radius-nm), about six times the precision."
            )
        precision_nm = max(cleaned.scale, 1.0) * float(np.median(table.sd_nm))
        radius_nm = max(_SIGMAS * precision_nm, _LEAST_RADIUS_NM)
    xy, frame = np.column_stack([table.x_nm, table.y_nm]), table.frames()
    group = link(xy, radius_nm)
    yield
    centres, single = shapes(xy, frame, group, radius_nm)
    if (lengths := table.length) is not None:
        frame = np.repeat(frame - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())
        group = np.repeat(group, lengths)
    traces = BlinkTraces.from_detections(group, frame, np.full(len(centres), cleaned.frame_count))
    wanted = np.ones(len(centres), dtype=bool)
    if region is not None:
        wanted = Localizations(
            centres[:, 0], centres[:, 1], pixel_size_nm=table.pixel_size_nm
        ).inside(region)
    single &= wanted
    lost, warnings = 1 - single[group].sum() / wanted[group].sum(), list(cleaned.warnings)
    if lost > _MOST_LOST:
        raise InputError(
            f"{lost:.0%} of the localizations lie in groups that are too wide or too busy for one "
            "molecule; give a sparse sample of single dyes, or raise Grouping radius (--radius-nm) "
            f"from {radius_nm:.0f} nm if the precision is worse than a sixth of that."
        )
    if lost > _NOTABLY_LOST:
        warnings.append(
            caution(
                f"{lost:.0%} of the localizations lie in groups of several molecules; use a "
                "sparser sample.",
                "Those were left out, but others may pass for one molecule, which makes dark times "
                "and bleaching look wrong.",
            )
        )
    return Found(
        traces.take(single),
        True,
        centres[single],
        tuple(warnings),
        cleaned.frames_skipped,
        cleaned.left_out,
    )


def shapes(
    xy: np.ndarray, frame: np.ndarray, group: np.ndarray, radius: float
) -> tuple[np.ndarray, np.ndarray]:
    """The centre of each group, and whether it can be one molecule.

    It cannot if it is drawn out, or is seen twice in a frame more often than a fitter slips.
    """
    centres, sizes = group_means(xy, group), np.bincount(group)
    x, y = (xy - centres[group]).T
    xx, yy, mixed = group_means(np.column_stack([x * x, y * y, x * y]), group).T
    longest = (xx + yy) / 2 + np.hypot((xx - yy) / 2, mixed)
    stride = int(frame.max()) + 1
    twice = sizes - np.bincount(np.unique(group * stride + frame) // stride)
    return centres, (longest < (radius / _SIGMAS) ** 2 * (4 + 30 / sizes)) & (twice < sizes / 30)
