"""Find the bursts of a trace, and cut the window that a trajectory is fitted to."""

from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.stats import poisson

from fluorobayes.data import InputError
from fluorobayes.fcs._selection import Selection
from fluorobayes.fcs._settings import TrajectorySettings
from fluorobayes.fcs.curve import SEGMENTS, NoSignal, correlate, rough_decay
from fluorobayes.inference import Result, Table

_WHOLE_BINS = 2000
_MOST_BINS = 5000
_USUAL_BINS = 200
_LEAST_BINS = 8
_SEARCH_BINS = 2_000_000
_SMOOTH, _GAP, _MARGIN = 3, 6, 6
"""In bins of half a diffusion time: the smoothing, the gap within one burst, and its margins."""


@dataclass(frozen=True, eq=False)
class Bursts:
    """Ticks and photons of each burst, the highest peak first, and what lies between them.

    `occupied` is the share of the trace within bursts, and `restless` says that the rest of it
    fluctuates too.
    """

    start: np.ndarray
    stop: np.ndarray
    photons: np.ndarray
    baseline_hz: float
    occupied: float
    restless: bool

    def table(self, tick_s: float) -> Table:
        """The brightest thousand."""
        columns = {
            "burst": np.arange(1, len(self.start) + 1),
            "start_s": self.start * tick_s,
            "stop_s": self.stop * tick_s,
            "photons": self.photons,
        }
        return Table({name: values[:1000] for name, values in columns.items()}, "bursts")


@dataclass(frozen=True, eq=False)
class Window:
    """The counts to fit. `number` is that of the burst, if the window was chosen for the user."""

    counts: np.ndarray
    start_s: float
    bin_s: float
    bursts: Bursts | None
    number: int | None


def find_bursts(chosen: Selection, time_s: float) -> Bursts:
    """Stretches that stay above the baseline, and somewhere exceed all that its noise could do."""
    ticks = chosen.stop - chosen.start
    width = chosen.ticks_of(max(time_s / 2, chosen.duration_s / _SEARCH_BINS))
    counts = chosen.binned(chosen.start, width, max(1, ticks // width))
    sums = np.rint(uniform_filter1d(counts, _SMOOTH, mode="constant") * _SMOOTH)
    baseline = float(sums.mean())
    for _ in range(20):
        quiet = sums[sums <= poisson.isf(0.005, baseline)]
        before, baseline = baseline, max(float(quiet.mean()), 1 / len(sums))
        if baseline > 0.99 * before:
            break
    lit = np.flatnonzero(sums > poisson.isf(0.005, baseline))
    breaks = np.flatnonzero(np.diff(lit, prepend=-2 * _GAP) > _GAP)
    first, last = lit[breaks], lit[np.append(breaks[1:], len(lit))[: len(breaks)] - 1] + 1
    peaks = np.maximum.reduceat(sums[lit], breaks) if len(lit) else lit
    real = peaks > max(poisson.isf(0.01 / len(sums), baseline), 4)
    first, last = first[real], last[real]
    total = np.append(0, np.cumsum(counts))
    photons = (total[last] - total[first]).astype(np.int64)
    order = np.lexsort((-photons, -peaks[real]))
    return Bursts(
        chosen.start + np.maximum(first - _MARGIN, 0)[order] * width,
        chosen.start + np.minimum(last + _MARGIN, len(counts))[order] * width,
        photons[order],
        baseline / (_SMOOTH * width * chosen.tick_s),
        float((last - first).sum() / len(counts)),
        bool(quiet.var() > 1.5 * baseline and baseline > 3),
    )


def _survey(whole: Selection) -> Generator[Result, None, Bursts | None]:
    """The bursts of a whole trace, on the time scale of its correlation curve."""
    if (whole.stop - whole.start) // whole.finest_width < 4 * SEGMENTS:
        return None
    curve = yield from correlate(replace(whole, width=None), 0.1)
    try:
        _, time_s = rough_decay(curve, 3)
    except NoSignal:
        return None
    yield Result(stage="Finding bursts", progress=0.1)
    return find_bursts(whole, time_s)


def choose_window(
    chosen: Selection, ticks: int, settings: TrajectorySettings
) -> Generator[Result, None, Window]:
    """The user's window, or all of a short trace, or else a burst. The trace has `ticks` ticks."""
    start, stop, number = chosen.start, chosen.stop, None
    own_width = chosen.width or (1 if chosen.is_binned else None)
    if own_width is None:
        is_short = (
            chosen.totals(np.array([0, ticks]))[0] <= _WHOLE_BINS and ticks * chosen.tick_s < 0.2
        )
    else:
        is_short = ticks // own_width <= _WHOLE_BINS
    is_given = settings.start_s is not None or settings.stop_s is not None
    if is_given and settings.burst is not None:
        raise InputError("Both a window and a Burst (--burst) are given; leave one of them out.")
    bursts = None
    if settings.burst is not None or not is_short:
        bursts = yield from _survey(replace(chosen, start=0, stop=ticks))
    if not is_given and not (is_short and (settings.burst or 1) == 1):
        number, found = settings.burst or 1, 0 if bursts is None else len(bursts.start)
        if bursts is None or not found:
            raise InputError(
                "No burst stands out of this trace; use fcs-curve, dilute the sample, or give a "
                "window with From (--start-s) and To (--stop-s)."
            )
        if number > found:
            raise InputError(f"The trace has {found} bursts; give Burst (--burst) up to that.")
        start, stop = int(bursts.start[number - 1]), int(bursts.stop[number - 1])
    width = own_width or chosen.ticks_of((stop - start) * chosen.tick_s / _USUAL_BINS)
    bins = (stop - start) // width
    if chosen.width is None and not settings.dead_time_s and bins > _WHOLE_BINS:
        width *= bins // (2 * _USUAL_BINS)
        bins = (stop - start) // width
    if not _LEAST_BINS <= bins <= _MOST_BINS:
        raise InputError(
            f"The window has {bins} bins, and a trajectory needs {_LEAST_BINS} to {_MOST_BINS}; "
            "change the window (--start-s, --stop-s) or Bin width (--bin-s)."
        )
    bin_s = width * chosen.tick_s
    if settings.dead_time_s >= bin_s or (settings.dead_time_s and chosen.is_binned and width > 1):
        raise InputError(
            "Dead time (--dead-time-s) is a part of each of the file's own bins, so it must be "
            f"less than {(chosen.tick_s if chosen.is_binned else bin_s):.6g} s, with no wider "
            "Bin width (--bin-s); correct it."
        )
    dead = 0 if chosen.is_binned else round(settings.dead_time_s / chosen.tick_s)
    counts = chosen.binned(start, width, bins, dead)
    if counts.sum() < 3:
        raise InputError("There are next to no photons in this window; choose one with a burst.")
    is_part = 10 * (stop - start) < ticks
    return Window(
        counts, start * chosen.tick_s, bin_s, bursts if number or is_part else None, number
    )
