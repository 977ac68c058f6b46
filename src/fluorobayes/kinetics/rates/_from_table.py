"""Traces from a sparse localization table, by grouping its rows in space."""

from dataclasses import dataclass

import numpy as np

from fluorobayes.data import BlinkTraces, InputError, Localizations
from fluorobayes.kinetics.rates._optimize import Work

_SIGMAS = 6.0
_LEAST_RADIUS_NM = 30.0
_FURTHEST_REPEAT_NM = 400.0
_ROW, _AT_ONCE = 2**32, 100_000
_BEAD_NM = 150.0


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


def recorded_frames(table: Localizations, frame_count: int | None) -> range:
    """The frames, from 1, that a table covers.

    It begins at frame 1, unless its first frames are so busy that earlier ones must have been cut.
    """
    frame = table.frames()
    first = int(frame.min())
    last = int((frame if table.length is None else frame + np.maximum(table.length, 1) - 1).max())
    soon = np.unique(frame[frame < 2 * first - 1])
    sudden = np.sum(frame == first) >= max(5, 30 / max(first - 1, 1))
    if np.sum(np.diff(soon) > 1) < 10 and not sudden:
        first = 1
    if frame_count is None:
        return range(first, last + 1)
    if last <= frame_count:
        return range(first, frame_count + 1)
    if last - frame.min() < frame_count:
        return range(int(frame.min()), int(frame.min()) + frame_count)
    raise InputError(
        f"Frame count (--frame-count) is {frame_count}, but the table reaches frame {last}; give "
        "the length of the whole recording."
    )


def traces_from_table(table: Localizations, frames: range, radius_nm: float | None) -> Work[Found]:
    """A trace for each isolated group of rows. Drift is followed, and overlaps are left out."""
    xy, frame = np.column_stack([table.x_nm, table.y_nm]), table.frames() - frames.start + 1
    radius_nm = radius_nm or max(_SIGMAS * _precision_nm(table, xy), _LEAST_RADIUS_NM)
    yield
    group = link(xy, radius_nm)
    for _ in range(3):
        yield
        drift = _drift(xy, frame / len(frames), group)
        if np.ptp(drift, axis=0).max() < radius_nm / _SIGMAS:
            break
        xy = xy - drift
        group = link(xy, radius_nm)
    yield
    centres, single = shapes(xy, frame, group, radius_nm)
    if table.length is not None:
        lengths = np.maximum(table.length, 1)
        frame = np.repeat(frame - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())
        group = np.repeat(group, lengths)
    traces = BlinkTraces.from_detections(group, frame, np.full(len(centres), len(frames)))
    steady, warnings = beads(traces)
    lost = 1 - single[group[~steady[group]]].mean()
    if lost > 0.5:
        raise InputError(
            f"{lost:.0%} of the localizations lie in groups that are too wide or too busy for one "
            "molecule; give a sparse sample of single dyes, or raise Grouping radius (--radius-nm) "
            f"from {radius_nm:.0f} nm if the precision is worse than a sixth of that."
        )
    if lost > 0.2:
        warnings.append(
            f"{lost:.0%} of the localizations were left out, since they lie in groups of several "
            "molecules. Others may pass for one, which makes dark times and bleaching look wrong; "
            "use a sparser sample."
        )
    single &= ~steady
    return Found(traces.take(single), True, centres[single], tuple(warnings), frames.start - 1)


def link(xy: np.ndarray, radius: float) -> np.ndarray:
    """The group of each point, where points closer than about `radius` are linked."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    # Linking cells, not points, keeps the cost linear however often a molecule is seen.
    cell = _cells(xy, radius / 3)
    centres = _means(xy, cell)
    pairs = KDTree(centres).query_pairs(radius, output_type="ndarray")
    graph = coo_array((np.ones(len(pairs), dtype=bool), pairs.T), shape=(len(centres),) * 2)
    return connected_components(graph, directed=False)[1][cell].astype(np.int64)


def shapes(
    xy: np.ndarray, frame: np.ndarray, group: np.ndarray, radius: float
) -> tuple[np.ndarray, np.ndarray]:
    """The centre of each group, and whether it can be one molecule.

    It cannot if it is drawn out, or is seen twice in a frame more often than a fitter slips.
    """
    centres, sizes = _means(xy, group), np.bincount(group)
    x, y = (xy - centres[group]).T
    xx, yy, mixed = _means(np.column_stack([x * x, y * y, x * y]), group).T
    longest = (xx + yy) / 2 + np.hypot((xx - yy) / 2, mixed)
    stride = int(frame.max()) + 1
    twice = sizes - np.bincount(np.unique(group * stride + frame) // stride)
    return centres, (longest < (radius / _SIGMAS) ** 2 * (4 + 30 / sizes)) & (twice < sizes / 30)


def beads(traces: BlinkTraces) -> tuple[np.ndarray, list[str]]:
    """Which traces are detected for so much longer than the rest that they are no single dye."""
    duty = traces.totals() / traces.frame_counts
    real = duty[traces.totals() > 2]
    usual = np.quantile(real, 0.75) if len(real) else 1.0
    steady = (duty > max(0.1, 20 * usual)) | ((duty > 0.9) & (usual < 0.1))
    warning = (
        f"{steady.sum()} spot(s) that shine for far longer than the rest were taken for fiducial "
        "beads or dirt, and left out."
    )
    return steady, [warning] * bool(steady.any())


def bead_rows(table: Localizations, frame_count: int) -> np.ndarray:
    """Which rows are of spots that are localized once in nearly every frame.

    A cluster of blinking molecules that filled so many frames would often give two in one.
    """
    import pandas as pd
    from scipy.sparse import csr_array

    x, y, frames, count = table.x_nm, table.y_nm, table.frames(), len(table)
    cell, keys = pd.factorize(_keys(x, y, 2 * _BEAD_NM))
    sizes, rows = np.bincount(cell), np.zeros(count, dtype=bool)
    busy = np.flatnonzero((sizes > 0.2 * frame_count) & (sizes < 1.05 * frame_count))
    if not busy.size:
        return rows
    members = csr_array((np.ones(count, dtype=bool), (cell, np.arange(count))))
    centres = [np.bincount(cell, v)[busy] / sizes[busy] for v in (x, y)]
    corners = _keys(centres[0] - _BEAD_NM, centres[1] - _BEAD_NM, 2 * _BEAD_NM)
    touched = pd.Index(keys).get_indexer((corners[:, None] + [0, 1, _ROW, _ROW + 1]).ravel())
    for cells, at_x, at_y in zip(touched.reshape(-1, 4), *centres, strict=True):
        spans = [members.indptr[c : c + 2] for c in cells if c >= 0]
        near = np.concatenate([members.indices[start:end] for start, end in spans])
        near = near[(np.abs(x[near] - at_x) < _BEAD_NM) & (np.abs(y[near] - at_y) < _BEAD_NM)]
        if 0.8 * frame_count < len(near) < 1.02 * frame_count:
            filled = len(np.unique(frames[near]))
            rows[near] |= filled > 0.8 * frame_count and len(near) < 1.02 * filled
    return rows


def _keys(x: np.ndarray, y: np.ndarray, width: float) -> np.ndarray:
    """A number for the square that each point lies in."""
    keys = np.empty(len(x), dtype=np.int64)
    for part in (slice(start, start + _AT_ONCE) for start in range(0, len(x), _AT_ONCE)):
        across, down = (np.floor(np.clip(v[part] / width, -1e9, 1e9)) for v in (x, y))
        keys[part] = across.astype(np.int64) * _ROW + down.astype(np.int64)
    return keys


def _cells(xy: np.ndarray, width: float) -> np.ndarray:
    """The occupied square that each point lies in, numbered from 0."""
    return np.unique(_keys(xy[:, 0], xy[:, 1], width), return_inverse=True)[1]


def _means(values: np.ndarray, group: np.ndarray) -> np.ndarray:
    sums = [np.bincount(group, column) for column in values.T]
    return np.column_stack(sums) / np.bincount(group)[:, None]


def _precision_nm(table: Localizations, xy: np.ndarray) -> float:
    """The larger of the stated precision and that shown by repeats in the next frame."""
    from scipy.spatial import KDTree

    guesses = []
    if table.sd_nm is not None:
        sane = table.sd_nm[(table.sd_nm > 0) & (table.sd_nm < 150)]
        guesses += [float(np.median(sane))] if 2 * len(sane) > len(table) else []
    rows = np.argsort(table.frames(), kind="stable")[-100_000:]
    points = np.column_stack([xy[rows], 2 * _FURTHEST_REPEAT_NM * table.frames()[rows]])
    later = points + np.array([0, 0, 2 * _FURTHEST_REPEAT_NM])
    steps = KDTree(points).query(later, distance_upper_bound=_FURTHEST_REPEAT_NM)[0]
    steps = steps[np.isfinite(steps)]
    if len(steps) >= 20:
        for _ in range(3):
            steps = steps[steps <= 3 * np.median(steps)]
        guesses.append(float(np.median(steps)) / np.sqrt(4 * np.log(2)))
    if not guesses:
        raise InputError(
            "The table states no precision and has too few repeats to show it; give Grouping "
            "radius (--radius-nm), about six times the precision."
        )
    return max(guesses)


def _drift(xy: np.ndarray, time: np.ndarray, group: np.ndarray) -> np.ndarray:
    """The cubic in time that the groups follow, at each row; zero unless most groups agree."""
    powers = (2 * time[:, None] - 1) ** np.arange(1, 4)
    within, moved = powers - _means(powers, group)[group], xy - _means(xy, group)[group]
    weights = 1 / np.maximum(np.bincount(group) / 50, 1)[group, None]
    design = (within * weights).T @ within + 0.05 * np.eye(3)
    terms = np.linalg.solve(design, (within * weights).T @ moved)
    fitted = within @ terms
    votes = np.bincount(group, (fitted * moved).sum(axis=1))
    if np.sign(votes).sum() < 5 * np.sqrt(np.count_nonzero(votes)):
        return np.zeros_like(xy)
    return powers @ terms
