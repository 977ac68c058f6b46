"""Traces from camera frames: a matched filter at each molecule, cut at a multiple of the noise."""

import numpy as np

from fluorobayes.data import BlinkTraces, InputError, Localizations, Stack, counted
from fluorobayes.inference import caution, require
from fluorobayes.kinetics._settings import KineticsSettings
from fluorobayes.kinetics.rates._from_table import Found, shapes
from fluorobayes.kinetics.rates._optimize import Work
from fluorobayes.tables import bead_note, least_bead_frames, link

_SPOT_PX = 1.3
_REACH_PX = 4
_APART_PX = 6.0
_FEWEST_FRAMES = 20


def traces_from_stack(
    stack: Stack, points: Localizations | None, settings: KineticsSettings
) -> Work[Found]:
    """A trace for each of the points or, without any, for each isolated spot that is ever seen."""
    frames, rows, columns = stack.shape
    if frames < _FEWEST_FRAMES or min(rows, columns) < 5:
        raise InputError(
            f"The image has {counted(frames, 'frame')} of {columns} × {rows} pixels, too little "
            "to show blinking; give a movie of single molecules."
        )
    if points is None:
        xy, usable = yield from _find_spots(stack, settings.detection_sigmas + 1)
    else:
        xy = np.column_stack([points.x_nm, points.y_nm]) / require(settings, "pixel_size_nm")
        xy = shapes(xy, np.arange(len(xy)), link(xy, 1.0), 1.0)[0]
        usable = ~_crowded(xy, np.ones(len(xy)))
    wanted = ((xy >= 1.5) & (xy <= np.array([columns, rows]) - 1.5)).all(axis=1)
    if settings.region is not None:
        wanted &= settings.region.in_unit("px", settings.pixel_size_nm).contains(*xy.T)
    if not (wanted & usable).any():
        raise InputError(
            "No isolated molecule lies inside the image or region; give a sparse sample with "
            "molecules over six pixels apart, and check the pixel size of any points."
        )
    lost = 1 - usable[wanted].mean()
    xy = xy[wanted & usable]
    traces = yield from _detect(stack, xy, settings.detection_sigmas)
    steady = traces.totals() >= least_bead_frames(traces.totals(), frames)
    steady &= settings.beads == "remove" and not steady.all()
    warnings = [bead_note(steady.sum(), "their traces")] * bool(steady.any())
    kept = ~steady
    if lost > 0.4:
        warnings.append(
            caution(
                f"{lost:.0%} of the spots lie too close to another; use a sparser sample.",
                "Those were left out, but others may be two molecules that pass for one.",
            )
        )
    positions = xy[kept] * settings.pixel_size_nm if settings.pixel_size_nm else None
    return Found(traces.take(kept), points is None, positions, tuple(warnings))


def _find_spots(stack: Stack, sigmas: float) -> Work[tuple[np.ndarray, np.ndarray]]:
    """Positions, as (x, y) in pixels from the corner, and whether each is a molecule on its own."""
    from scipy.ndimage import gaussian_filter, maximum_filter, uniform_filter

    peaks, done = [], 0
    for chunk in stack.chunks(range(stack.shape[0])):
        chunk = np.nan_to_num(chunk.astype(np.float32))
        smooth = gaussian_filter(chunk, (0, _SPOT_PX, _SPOT_PX), truncate=3)
        smooth -= uniform_filter(chunk, (1, 9, 9))
        # Spots raise their own pixels, so the noise is judged by how pixels differ from the next.
        steps = np.abs(np.diff(chunk[:: len(chunk) // 16 + 1], axis=2))
        noise = steps[steps <= 5 * steps.mean()].mean() * np.sqrt(np.pi) / 2
        floor = sigmas * noise * np.sqrt(1 / (4 * np.pi * _SPOT_PX**2) - 1 / 81)
        is_peak = (smooth > floor + 1e-4 * smooth.max()) & (
            smooth == maximum_filter(smooth, (1, 3, 3))
        )
        t, y, x = np.nonzero(is_peak[:, 1:-1, 1:-1])
        y, x = y + 1, x + 1
        top = smooth[t, y, x]
        dx = _vertex(smooth[t, y, x - 1], top, smooth[t, y, x + 1])
        dy = _vertex(smooth[t, y - 1, x], top, smooth[t, y + 1, x])
        peaks.append(np.column_stack([x + 0.5 + dx, y + 0.5 + dy, t + done]))
        done += len(chunk)
        yield
    found = np.concatenate(peaks)
    if len(found) == 0:
        raise InputError(
            "No spot stands out from the noise in any frame; give a movie of single molecules, or "
            "lower Detection threshold (--detection-sigmas)."
        )
    group = link(found[:, :2], 1.0)
    xy, single = shapes(found[:, :2], found[:, 2].astype(np.int64), group, 2.0)
    sizes = np.bincount(group)
    crowded = _crowded(xy, sizes)
    spots = ~crowded | (sizes > 2)
    return xy[spots], (single & ~crowded)[spots]


def _vertex(before: np.ndarray, top: np.ndarray, after: np.ndarray) -> np.ndarray:
    return (after - before) / np.maximum(2 * (2 * top - before - after), 1e-12)


def _crowded(xy: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Which spots have a neighbour, not counting flickers of noise beside a busy spot."""
    from scipy.spatial import KDTree

    pairs = KDTree(xy).query_pairs(_APART_PX, output_type="ndarray")
    own, other = np.concatenate([pairs, pairs[:, ::-1]]).T
    matters = sizes[other] >= np.minimum(sizes[own], np.maximum(3, sizes[own] / 20))
    return np.isin(np.arange(len(xy)), own[matters])


def _detect(stack: Stack, xy: np.ndarray, sigmas: float) -> Work[BlinkTraces]:
    """Threshold the Gaussian-weighted sum of each window, less the mean of the window's border."""
    frames, rows, columns = stack.shape
    dy, dx = np.mgrid[-_REACH_PX : _REACH_PX + 1, -_REACH_PX : _REACH_PX + 1].reshape(2, -1)
    x, y = xy[:, :1].astype(int) + dx, xy[:, 1:].astype(int) + dy
    inside = (x >= 0) & (x < columns) & (y >= 0) & (y < rows)
    squared = (x + 0.5 - xy[:, :1]) ** 2 + (y + 0.5 - xy[:, 1:]) ** 2
    x, y = np.clip(x, 0, columns - 1), np.clip(y, 0, rows - 1)
    furthest = np.where(inside, squared, 0).max(axis=1, keepdims=True)
    border = inside & (squared >= np.minimum(3.6**2, 0.6 * furthest))
    border = border / border.sum(axis=1, keepdims=True)
    weights = np.exp(-squared / (2 * _SPOT_PX**2)) * inside
    weights -= border * weights.sum(axis=1, keepdims=True)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    signal = np.empty((len(xy), frames), dtype=np.float32)
    variance, steps, done = np.zeros(len(xy)), 0, 0
    last = None
    for chunk in stack.chunks(range(frames)):
        windows = np.nan_to_num(chunk[:, y, x].astype(np.float32))
        signal[:, done : done + len(chunk)] = np.einsum("tmp,mp->mt", windows, weights)
        changes = np.diff(windows, axis=0, prepend=windows[:1] if last is None else last)
        variance += ((changes**2).sum(axis=0) * border).sum(axis=1) / 2
        steps += len(chunk) - (last is None)
        done, last = done + len(chunk), windows[-1:]
        yield
    floor = np.maximum(sigmas * np.sqrt(variance / steps), 1e-4 * signal.max())
    molecule, frame = np.nonzero(signal > floor[:, None])
    return BlinkTraces.from_detections(molecule, frame + 1, np.full(len(xy), frames))
