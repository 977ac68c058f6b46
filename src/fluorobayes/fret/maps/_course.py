"""From the tracks of a time-lapse to each cell's time course, and its change after a frame."""

import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass

import numpy as np

from fluorobayes.data import InputError, frames_from_text
from fluorobayes.fret._calibration import Calibration, G, K, mixing
from fluorobayes.fret._settings import MapSettings
from fluorobayes.fret._totals import DRAWS, estimate
from fluorobayes.fret.maps._bleaching import (
    LEAST_FADING,
    Fading,
    draw_lamp_share,
    smooth_fading,
    unbleached,
)
from fluorobayes.fret.maps._follow import Tracks
from fluorobayes.fret.maps._quantities import known_names, quantities
from fluorobayes.inference import Estimate

_OPENING_FRAMES = 5
"""Enough to find dim cells in, and too few for them to have moved or bleached."""
_WORLDS = 400
_DARK_SHARE = 0.2
"""A block this dim beside a cell's usual one was taken with the shutter closed, or out of focus."""


def plan_blocks(count: int, settings: MapSettings) -> tuple[range, list[range]]:
    """Of `count` frames, those from which the still maps are made; and the blocks, if any."""
    frames, after = frames_from_text(settings.frames, count), settings.change_after_frame
    if settings.frames_per_block is None and after is None:
        return frames, []
    size = settings.frames_per_block or 1
    blocks = [frames[start : start + size] for start in range(0, len(frames), size)]
    if after is not None and not blocks[0].stop <= after <= blocks[-1].start:
        raise InputError(
            f"Change after frame (--change-after-frame) is {after}, which leaves no whole block "
            f"before or after it in frames {frames.start + 1} to {frames.stop}; choose another, "
            "or fewer Frames per block (--frames-per-block)."
        )
    if len(blocks) == 1:
        return frames, []
    most = max(size, min(_OPENING_FRAMES, len(frames) // 10))
    return frames[: most if after is None else min(most, after - frames.start)], blocks


@dataclass(frozen=True)
class Course:
    """One cell over the blocks in which it was seen.

    `columns` are those of its rows in the table. `change` holds the main quantity's change: first
    as measured, then draws with the errors that all cells share, then draws of its own noise.
    """

    field: int
    name: str
    pixels: int
    columns: dict[str, np.ndarray]
    fading: Fading
    is_corrected: bool
    lost_share: float
    change: tuple[float, np.ndarray, np.ndarray] | None

    def estimated_change(self) -> Estimate:
        """The change with its interval; NaN if the cell was not seen both before and after."""
        value, shared, own = self.change or (math.nan, np.zeros(1), np.zeros(1))
        return estimate(value, shared + own, "")


@dataclass(frozen=True)
class Cell:
    """A cell in the opening frames. `overlap` is its mean √(D A) over √(mean D mean A)."""

    field: int
    name: str
    pixels: int
    overlap: float
    has_both_dyes: bool


def measure_courses(
    tracks: Tracks,
    cells: Sequence[Cell],
    known: Calibration,
    settings: MapSettings,
    rng: np.random.Generator,
) -> Generator[None, None, list[Course]]:
    """The course of each cell that shows both dyes. Corrects the movie for bleaching as well."""
    frames = np.array([block.start + 1 for block in tracks.blocks])
    ends, after = np.array([block.stop for block in tracks.blocks]), settings.change_after_frame
    seen = {n: _seen(tracks.means[n]) for n, cell in enumerate(cells) if cell.has_both_dyes}
    seen = {n: blocks for n, blocks in seen.items() if blocks.any()}
    # Row 0 is the measured value, and the others are draws.
    factors = np.vstack([known.factors, known.factor_draws[:_WORLDS]])
    offsets = tracks.background_error * rng.standard_normal((1 + _WORLDS, 1, 3))
    offsets[0] = 0
    lamp = _lamp_shares(tracks, seen, frames, ends <= (after or ends[-1]), known, settings, rng)
    courses, scales = [], np.ones(tracks.means.shape[:2])
    main = known_names(known)[0]
    for number, blocks in seen.items():
        yield
        cell, means, times = cells[number], tracks.means[number, blocks], frames[blocks]
        noise = np.sqrt(tracks.variances[number, blocks]) * rng.standard_normal(
            (_WORLDS, *means.shape)
        )
        shared, fading = _read(means + offsets, times, factors, lamp, cell.overlap)
        noisy, _ = _read(
            means + noise, times, factors[:1], lamp if lamp is None else lamp[:1], cell.overlap
        )
        plain = _read(means[None], times, factors[:1], None, cell.overlap)[0][main][0]
        columns: dict[str, np.ndarray] = {"frame": times}
        own = {name: _with_flicker(shared[name][0], noisy[name]) for name in known_names(known)}
        for name, errors in own.items():
            low, high = np.quantile(shared[name][1:] + errors, [0.025, 0.975], axis=0)
            columns |= {name: shared[name][0], f"{name}_low": low, f"{name}_high": high}
        amounts = _amounts(_emission(means[None], factors[:1]), known.factors[G])[:, 0]
        fading = Fading(fading.donor[0], fading.acceptor[0])
        left = amounts / (amounts / np.exp(fading)).mean(axis=1, keepdims=True)
        columns |= {f"uncorrected_{main}": plain, "donor_left": left[0], "acceptor_left": left[1]}
        columns["shift_y_px"], columns["shift_x_px"] = tracks.shifts[number, blocks].T
        change = None
        if after is not None and (early := ends[blocks] <= after).any() and times[-1] > after:
            weights = (times > after) / (times > after).sum() - early / early.sum()
            changes = shared[main] @ weights
            change = float(changes[0]), changes[1:], own[main] @ weights
        if lamp is not None:
            pure = np.exp(lamp[0, 0] * fading.donor - fading.acceptor)
            scales[number] = np.interp(frames, times, pure)
        # A shape drawn on a featureless part is never found, and so is never lost.
        found = tracks.is_found[number, blocks]
        lost = float(1 - found.mean()) if found[: _OPENING_FRAMES + 1].all() else 0.0
        courses.append(
            Course(
                cell.field, cell.name, cell.pixels, columns, fading, lamp is not None, lost, change
            )
        )
    if lamp is not None:
        tracks.scale_movie(scales)
    return courses


def mean_change(
    courses: Sequence[Course], label: str, rng: np.random.Generator
) -> tuple[Estimate, np.ndarray]:
    """The cells' mean change, and draws of it. How the cells differ sets the interval."""
    changes = [course.change for course in courses if course.change is not None]
    if not changes:
        return Estimate(math.nan, math.nan, math.nan, "", label), np.full(DRAWS, np.nan)
    values, shared, own = (np.array(part) for part in zip(*changes, strict=True))
    errors = own.mean(axis=0).std() * rng.standard_normal(DRAWS)
    if len(values) > 1:
        between = values.std(ddof=1) / math.sqrt(len(values))
        between = between * rng.standard_t(max(2, len(values) - 1), DRAWS)
        errors = max(errors, between, key=lambda draws: np.quantile(np.abs(draws), 0.95))
    draws = np.resize(shared.mean(axis=0), DRAWS) + errors
    return estimate(float(values.mean()), draws, label), draws


def _seen(means: np.ndarray) -> np.ndarray:
    totals = np.nan_to_num(means.sum(axis=1))
    return np.asarray(totals > _DARK_SHARE * max(np.median(totals), 0))


def _emission(means: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Indexed (emission, row, block), from means indexed (row, block, channel)."""
    return np.moveaxis(means @ np.linalg.inv(mixing(factors)).swapaxes(1, 2), -1, 0)


def _amounts(emission: np.ndarray, g: np.ndarray) -> np.ndarray:
    """Of donors and acceptors. Without G, the donor's is its emission, which FRET lowers too."""
    return np.array([emission[0] + np.nan_to_num(emission[1] / g), emission[2]])


def _read(
    means: np.ndarray,
    frames: np.ndarray,
    factors: np.ndarray,
    lamp: np.ndarray | None,
    overlap: float,
) -> tuple[dict[str, np.ndarray], Fading]:
    """The quantities of rows of courses, corrected for bleaching if there is a `lamp` share."""
    emission, g, k = _emission(means, factors), factors[:, [G]], factors[:, [K]]
    fading = Fading(*(smooth_fading(frames, amount) for amount in _amounts(emission, g)))
    if lamp is not None:
        emission = unbleached(emission, g, fading, lamp)
    root = overlap * np.sqrt(np.maximum(emission[0] * emission[2], 1e-300))
    return quantities(emission, root, g, k), fading


def _with_flicker(values: np.ndarray, noisy: np.ndarray) -> np.ndarray:
    """The errors that the camera makes, enlarged if the course jitters more than that."""
    errors = noisy - values
    if len(values) < 8 or not np.isfinite(errors).all():
        return np.asarray(errors)
    seen, expected = (np.quantile(np.abs(np.diff(v, 2)), 0.75) for v in (values, errors))
    return np.asarray(errors * max(1.0, seen / max(expected, 1e-300)))


def _lamp_shares(
    tracks: Tracks,
    seen: dict[int, np.ndarray],
    frames: np.ndarray,
    is_steady: np.ndarray,
    known: Calibration,
    settings: MapSettings,
    rng: np.random.Generator,
) -> np.ndarray | None:
    """A column of the lamp's share of the fading, the likeliest first; None for no correction."""
    if not (seen and settings.correct_bleaching and math.isfinite(known.factors[G])):
        return None
    # The cells and blocks that are all there, so that no cell's leaving looks like a change.
    blocks = max(seen.values(), key=np.count_nonzero)
    rows = [number for number, own in seen.items() if own[blocks].all()]
    means = tracks.means[rows][:, blocks].mean(axis=0, keepdims=True)
    found, fading = _read(means, frames[blocks], known.factors[None], None, 1.0)
    if min(fading.donor[0, -1], fading.acceptor[0, -1]) > math.log(1 - LEAST_FADING):
        return None
    steady = is_steady[blocks]
    fading = Fading(fading.donor[0, steady], fading.acceptor[0, steady])
    share, draws = draw_lamp_share(found["donor_efficiency"][0, steady], fading, rng, _WORLDS)
    return np.append(share, draws)[:, None]
