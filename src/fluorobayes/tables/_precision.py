"""How precise a table's rows are: by its own word, and by how they scatter."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fluorobayes.data import Localizations
from fluorobayes.inference import note

_REACH_NM = 1000.0
_ROWS_ASKED = 50_000
_STRIP_ROWS = 100_000
# A column with most of its values outside this range holds no precisions.
_POSSIBLE_NM = 0.01, 2000.0
# Nor does one whose median is not within these multiples of the scatter. Programs understate
# precisions by up to some times, and overstate them less.
_BELIEVABLE = 0.1, 5.0
# A precision this many times finer than is usual would take 400 times the usual photons.
_FINEST_FACTOR = 20.0
# The scatter is estimated to about this much, so the pairs' own ratio may not exceed it by more.
_SCATTER_SLACK = 1.15


class Precisions(NamedTuple):
    """A `table` whose rows scatter about `scale` times their `sd_nm`, if that can be known.

    `is_stated` says that the column is the file's, and `is_measured` that consecutive frames
    showed the scatter.
    """

    table: Localizations
    scale: float
    is_stated: bool
    is_measured: bool
    warnings: tuple[str, ...] = ()


def stated_precision(table: Localizations) -> float | None:
    """The median of the stated precisions in nm, unless most of them are impossible."""
    if table.sd_nm is None:
        return None
    usable = (table.sd_nm > _POSSIBLE_NM[0]) & (table.sd_nm < _POSSIBLE_NM[1])
    return float(np.median(table.sd_nm[usable])) if usable.mean() >= 0.5 else None


def with_precisions(table: Localizations) -> Precisions:
    """Give each row a usable precision. Failed fits must be gone."""
    measured, usual = precision_from_neighbours(table), stated_precision(table)
    if measured and not _BELIEVABLE[0] < (usual or 0) / measured < _BELIEVABLE[1]:
        fault = "states no precision" if table.sd_nm is None else "has no believable precisions"
        warning = note(
            f"The table {fault}, so all localizations were given {measured:.3g} nm.",
            "That is the scatter between consecutive frames. A precision for each would "
            "separate molecules better.",
        )
        table = replace(table, sd_nm=np.full(len(table), measured))
        return Precisions(table, 1.0, False, True, (warning,))
    if table.sd_nm is None or usual is None:
        return Precisions(replace(table, sd_nm=None), 1.0, False, False)
    unknown, warnings = ~(table.sd_nm > usual / _FINEST_FACTOR), []
    if unknown.any():
        stand_in = float(np.quantile(table.sd_nm[~unknown], 0.9))
        table = replace(table, sd_nm=np.where(unknown, stand_in, table.sd_nm))
        warnings.append(
            note(
                "Localizations that state no precision, or an impossibly fine one, were given "
                f"{stand_in:.3g} nm ({unknown.sum()})."
            )
        )
    scale = _scale(_strip(table), measured) if measured else 1.0
    return Precisions(table, scale, True, measured is not None, tuple(warnings))


def _strip(table: Localizations) -> Localizations:
    """Enough of a large table: all the frames of a strip through its middle."""
    if len(table) <= _STRIP_ROWS:
        return table
    shares = 0.5 + np.array([-0.5, 0.5]) * _STRIP_ROWS / len(table)
    low, high = np.quantile(table.x_nm[::10], shares)
    return table.take((table.x_nm >= low) & (table.x_nm <= high))


def _scale(table: Localizations, measured_nm: float) -> float:
    """The scatter over the stated precision: d²/(σ₁² + σ₂²) has the median scale²·ln 4."""
    from scipy.spatial import KDTree

    assert table.sd_nm is not None
    reach = 10 * measured_nm
    points = np.column_stack([table.x_nm, table.y_nm, table.frames() * 2 * reach])
    tree = KDTree(points, balanced_tree=False)
    distances, partner = tree.query(
        points + np.array([0, 0, 2 * reach]), distance_upper_bound=reach
    )
    paired = np.isfinite(distances)
    variances = table.sd_nm[paired] ** 2 + table.sd_nm[partner[paired]] ** 2
    scale = np.sqrt(np.median(distances[paired] ** 2 / variances) / np.log(4))
    # In a dense table some of those pairs are strangers, to which `measured_nm` is blind.
    return float(min(scale, _SCATTER_SLACK * measured_nm / np.sqrt(np.median(variances) / 2)))


def precision_from_neighbours(table: Localizations) -> float | None:
    """The typical lateral precision in nm, from molecules seen in two consecutive frames, if any.

    The squared distance between two sightings of a molecule is exponential with mean 4σ². A row's
    nearest neighbour in the next frame is either that second sighting or a stranger. Strangers are
    as near in a distant frame, so dividing the two survival curves removes them, whatever the
    structure of the sample.
    """
    from scipy.spatial import KDTree

    table = _strip(table)
    frame = table.frames() - table.frames().min()
    span = int(frame.max()) + 1
    # Frames lie further apart along the third axis than any neighbour is looked for.
    tree = KDTree(
        np.column_stack([table.x_nm, table.y_nm, frame * 2 * _REACH_NM]), balanced_tree=False
    )
    asked = slice(None, None, len(table) // _ROWS_ASKED + 1)

    def nearest(lag: int) -> np.ndarray:
        later = (frame[asked] + lag) % span * 2 * _REACH_NM
        points = np.column_stack([table.x_nm[asked], table.y_nm[asked], later])
        return np.sort(tree.query(points, distance_upper_bound=_REACH_NM)[0])

    following, distant = nearest(1), nearest(max(2, min(500, span // 4)))
    distances = np.geomspace(0.02, _REACH_NM, 2000)
    near, strangers = (np.searchsorted(d, distances) for d in (following, distant))
    rows = len(following)
    excess = near - strangers
    # Beyond this, strangers hide nearly all second sightings.
    last = max(0, int(np.searchsorted(strangers, 0.8 * rows)) - 1)
    share = excess / np.maximum(rows - strangers, 1)
    clearest = int(np.argmax(excess / np.sqrt(near + strangers + 1.0)))
    is_told = span > 2 and excess[clearest] >= 5 * np.sqrt(near[clearest] + strangers[clearest] + 1)
    end, index = min(clearest, last), 0
    for _ in range(10):
        index = int(np.argmax(share >= (1 - np.exp(-1)) * share[end]))
        end = min(last, int(np.searchsorted(distances, 3 * distances[index])))
    return float(distances[index] / 2) if is_told and index else None
