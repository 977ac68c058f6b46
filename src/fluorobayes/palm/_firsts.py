"""Count proteins by their first localizations, of which each has one however it blinks.

A row with no earlier one nearby, for a long window of time, is a protein's first. Other first rows
are hidden by a neighbour that happened to be lit in their window. Proteins are activated regardless
of their place, so the chance of that shows at the same place, in as long a window at another time.
For that, time is told in shares of all bursts, in which activation is steady.

Rows that stand alone are left out, since they may be noise.
"""

from dataclasses import dataclass

import numpy as np

from fluorobayes.palm._grid import Gaps, Grid, Rows, Steps
from fluorobayes.palm._kernels import NEVER

COMPANY_FRAMES = 3
"""A row stands alone if it has no neighbour within so many frames. Noise seldom has."""
# A window must fit beside the time of the protein itself, with room to spare.
_WIDEST_SHARE = 1 / 6
# A window is at least so many mean dark times long, so that 1 return in 3000 comes later. It is
# longer, for the sake of rare long spells, as long as this share of the places stays clear.
_DARK_TIMES, _AMPLY_CLEAR = 8.0, 0.7
# With fewer clear than this, too few proteins would stand for the rest.
_LEAST_CLEAR = 0.15
_PROBES = 12_000


@dataclass(frozen=True, eq=False)
class Firsts:
    """For a window of `frames`: which rows are plainly `first`, and how often each is `clear`."""

    frames: float
    first: np.ndarray
    clear: np.ndarray

    @property
    def hidden(self) -> np.ndarray:
        """Each row's share in the proteins whose first row is hidden."""
        return np.asarray((1 - self.clear) * self.first.sum() / max(self.clear.sum(), 1.0))

    @property
    def proteins(self) -> float:
        """The number of proteins that have a row with company."""
        return max(float(self.first.sum() + self.hidden.sum()), 1.0)


@dataclass(frozen=True, eq=False)
class Waits:
    """The rows that have company, and how long their place had been dark, in shares of the `clock`.

    That is `waited` for a row itself, and `probed` at other times, of which each row has a few.
    """

    rows: Rows
    clock: np.ndarray
    waited: np.ndarray
    probed: np.ndarray

    def _shares(self, frames: float) -> np.ndarray:
        now, then = self.rows.frame, self.rows.frame - round(frames)
        return _time_of(self.clock, now) - _time_of(self.clock, then)

    def within(self, frames: float) -> Firsts:
        """The first rows, for a window of so many frames."""
        window = np.minimum(self._shares(frames), _WIDEST_SHARE)
        clear = np.mean(self.probed > window[:, None], axis=1)
        return Firsts(frames, self.waited > window, clear)

    def firsts(self, dark_frames: float) -> Firsts | None:
        """The first rows of a label that is dark for so long on average, if they can be told."""
        found = self.within(_DARK_TIMES * dark_frames)
        is_slow = np.median(self._shares(found.frames)) > _WIDEST_SHARE
        if is_slow or found.clear.mean() < _LEAST_CLEAR:
            return None
        while found.frames < self.clock[-1] * _WIDEST_SHARE:
            if (longer := self.within(1.4 * found.frames)).clear.mean() < _AMPLY_CLEAR:
                break
            found = longer
        return found


def find_waits(grid: Grid, gaps: Gaps, rng: np.random.Generator) -> Steps[Waits]:
    """Look back in time from each row that has company, and from its place at other times."""
    has_company = gaps.nearest <= COMPANY_FRAMES
    has_company[0] |= not has_company.any()
    rows = grid.rows.take(has_company)
    clock = np.sort(rows.frame[gaps.before[has_company] > COMPANY_FRAMES])
    grid = Grid(rows.take(np.argsort(rows.frame, kind="stable")), grid.reach_nm)
    rows = grid.rows
    yield

    def waits(x_nm: np.ndarray, y_nm: np.ndarray, frames: np.ndarray) -> Steps[np.ndarray]:
        before = (yield from grid.gaps(x_nm, y_nm, frames)).before
        shares = _time_of(clock, frames) - _time_of(clock, frames - before)
        return np.where(before == NEVER, np.inf, shares)

    repeats = _PROBES // rows.size + 1
    x_nm, y_nm, own = (np.repeat(values, repeats) for values in rows[:3])
    ends = _elsewhen(_time_of(clock, own), _WIDEST_SHARE, rng) * len(clock)
    probed = yield from waits(x_nm, y_nm, clock[np.minimum(ends, len(clock) - 1).astype(np.intp)])
    return Waits(rows, clock, (yield from waits(*rows[:3])), probed.reshape(-1, repeats))


def _time_of(clock: np.ndarray, frames: np.ndarray) -> np.ndarray:
    """The share of all bursts that began before each frame."""
    return np.searchsorted(clock, frames) / len(clock)


def _elsewhen(now: np.ndarray, window: float, rng: np.random.Generator) -> np.ndarray:
    """The ends of windows that lie at random in the recording, but no nearer to `now` than one."""
    length = np.minimum(window, now)
    early, late = np.maximum(now - window - length, 0), np.maximum(1 - now - window - length, 0)
    place = rng.random(len(now)) * (early + late)
    return np.where(place < early, length + place, 1 - (place - early))
