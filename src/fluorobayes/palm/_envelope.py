"""The test of randomness: the table against simulations of uniformly placed, blinking proteins.

Only pairs of rows far apart in time are counted. These come from two proteins, so the statistic
hardly depends on the fitted blinking. Counting all pairs would test the blinking that was just
fitted to them, and mistake any misfit for clustering.
"""

from dataclasses import dataclass

import numpy as np

from fluorobayes.data import InputError, Map
from fluorobayes.inference import Estimate, map_threads
from fluorobayes.palm._fit import Fit, Summary
from fluorobayes.palm._grid import Grid, Rows
from fluorobayes.palm._prepare import Prepared
from fluorobayes.palm._settings import PalmSettings
from fluorobayes.palm._simulate import imitate

LEVEL = 0.05
_BINS = 30
_MOST_ROWS = 100_000
_MOST_PAIRS = 1e6
_STEPS_A_WINDOW = 5


@dataclass(frozen=True, eq=False)
class Verdict:
    """The outcome so far. Each curve comes with the band that random proteins stay in."""

    p: Estimate
    edges_nm: np.ndarray
    l_nm: np.ndarray
    l_band_nm: np.ndarray
    correlation: np.ndarray
    correlation_band: np.ndarray
    local: Map


def rank_envelope(curves: np.ndarray) -> tuple[float, np.ndarray]:
    """The p-value of the first curve for being high, and the global envelope from above.

    Curves are ordered by extreme rank length: Myllymäki and others, "Global envelope tests for
    spatial processes".
    """
    from scipy.stats import rankdata

    ranks = np.sort(rankdata(-curves, method="max", axis=0), axis=1)
    place = np.unique(ranks, axis=0, return_inverse=True)[1].ravel()
    p = rankdata(place, method="max") / len(curves)
    return float(p[0]), curves[p > LEVEL].max(axis=0)


def distant_lag(summary: Summary, found: Fit) -> int:
    """The index of a lag beyond nearly all pairs of one protein, which leaves most others."""
    pairs = found.blinking.pairs_within(summary.lags)
    wanted = int(np.searchsorted(pairs, 0.999 * pairs[-1]))
    affordable = int(np.searchsorted(found.unrelated, 0.6)) - 1
    return max(0, min(max(wanted, found.plateau - 1), affordable))


class RandomnessTest:
    """Counts the table's pairs, and those of ever more simulations.

    Rows count only in the interior of the outline, while simulated proteins fill all of it. So
    neither its edge nor its having been drawn around the data tells the two apart.
    """

    def __init__(
        self, prepared: Prepared, summary: Summary, found: Fit, settings: PalmSettings, seed: int
    ) -> None:
        self._prepared, self._seed = prepared, seed
        # The envelope's width rests on the pairs of a protein, which this label has right.
        self._blinking = found.paired_label
        self._inner = inner = prepared.outline.interior(prepared.experiment.reach_nm / 2)
        rows = prepared.grid.rows
        rows = rows.take(inner.contains(rows.x_nm, rows.y_nm))
        if rows.size < 50:
            raise InputError(
                "The localizations fill too small an area to test; give a larger part of the cell."
            )
        noise = found.noise * summary.rows * inner.area_nm2 / prepared.experiment.field.area_nm2
        self._noise = min(noise / rows.size, 0.9)
        share = rows.size * (1 - self._noise) / summary.rows / (1 - found.noise)
        proteins = share * found.paired_count()
        self._proteins = max(2, round(proteins * prepared.outline.area_nm2 / inner.area_nm2))

        side, spacing = np.sqrt(inner.area_nm2), np.sqrt(inner.area_nm2 / proteins)
        reach = min(max(300.0, 15 * prepared.precision_nm, 1.5 * spacing), side / 4)
        self._reach = settings.max_distance_nm or float(f"{reach:.2g}")
        if self._reach > side / 2:
            raise InputError(
                f"The largest distance (--max-distance-nm) is too long for this region; give at "
                f"most {side // 2:.0f} nm."
            )
        self._edges = np.linspace(0, self._reach, _BINS + 1)
        self._shares = inner.pair_shares(self._edges)
        self._lag = int(summary.lags[distant_lag(summary, found)])
        window = settings.window_nm or min(max(5 * spacing, 1.5 * self._reach), side / 2)
        self._step = max(1, round(window / _STEPS_A_WINDOW / inner.pixel_nm))
        self._close = min(self._reach / 3, window / 4)
        self._shape = tuple(-(-n // self._step) for n in inner.mask.shape)
        lines, columns = np.nonzero(inner.mask)
        inside = np.bincount(self._cells(lines, columns), minlength=np.prod(self._shape))
        self._areas = self._windows(inside) * inner.pixel_nm**2
        self._mapped = inside.reshape(self._shape) > 0

        pairs = rows.size**2 / 2 * self._shares.sum()
        self._kept = min(1.0, _MOST_ROWS / rows.size, float(np.sqrt(_MOST_PAIRS / pairs)))
        if self._kept < 1:
            rows = rows.take(np.random.default_rng([seed, 3]).random(rows.size) < self._kept)
        work = pairs * self._kept**2 + 20 * rows.size + 30 * self._proteins
        self._batch = int(np.clip(8e6 // work, 2, 20))
        curve, self._scores = self._measure(rows)
        self._curves = [curve]
        self._as_high = np.zeros(self._shape)

    def __len__(self) -> int:
        return len(self._curves) - 1

    def _cells(self, lines: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return lines // self._step * self._shape[1] + columns // self._step

    def _windows(self, sums: np.ndarray) -> np.ndarray:
        """From sums in each cell of the map to those in the window about it."""
        from scipy.ndimage import correlate1d

        values, box = sums.reshape(self._shape).astype(float), np.ones(_STEPS_A_WINDOW)
        return correlate1d(correlate1d(values, box, 0, mode="constant"), box, 1, mode="constant")

    def _measure(self, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
        """The share of distant pairs at each distance, and a score of clustering in each window."""
        if rows.size < 2:
            return np.zeros(_BINS), np.zeros(self._shape)
        grid = Grid(rows, self._reach)
        counts, partners = grid.pairs_by_distance(_BINS, self._lag, self._close)
        frames = np.sort(rows.frame)
        distant = max(1, int(np.searchsorted(frames, frames - self._lag).sum()))
        cells = self._cells(*self._inner.pixel_of(grid.rows.x_nm, grid.rows.y_nm))
        held, seen = (
            self._windows(np.bincount(cells, weights, self._areas.size))
            for weights in (None, partners)
        )
        expected = (held / rows.size) ** 2 * 2 * distant * np.pi * self._close**2
        expected /= np.maximum(self._areas, self._inner.pixel_nm**2)
        return counts / distant, (seen - expected) / np.sqrt(expected + 1)

    def _simulate(self, number: int) -> tuple[np.ndarray, np.ndarray]:
        prepared = self._prepared
        rng = np.random.default_rng([self._seed, 4, number])
        rows, _ = imitate(
            prepared.outline.scatter(self._proteins, rng),
            prepared.leaders.frame,
            prepared.grid.rows.sd_nm,
            self._blinking,
            prepared.experiment.span,
            self._noise / (1 - self._noise),
            prepared.outline,
            rng,
            self._kept,
        )
        return self._measure(rows.take(self._inner.contains(rows.x_nm, rows.y_nm)))

    def add(self, total: int) -> None:
        """Run a few more simulations, on the way to this total."""
        numbers = range(len(self), min(len(self) + self._batch, total))
        for curve, scores in map_threads(self._simulate, numbers):
            self._curves.append(curve)
            self._as_high += scores >= self._scores

    def verdict(self) -> Verdict:
        """The test on the simulations so far."""
        from scipy.special import betaincinv

        curves, radii, total = np.array(self._curves), self._edges[1:], len(self._curves)
        l_nm = radii * (np.sqrt(curves.cumsum(axis=1) / self._shares.cumsum()) - 1)
        p, high = rank_envelope(l_nm)
        low = -rank_envelope(-l_nm)[1]
        beyond = round(p * total) - 1
        least = betaincinv(beyond, total - beyond, 0.025) if beyond else 0.0
        most = betaincinv(beyond + 1, total - 1 - beyond, 0.975) if p < 1 else 1.0

        # Pairs with a row of noise are uncorrelated, and only dilute those of two proteins.
        ratio = curves / self._shares
        correlation = 1 + (ratio - ratio[1:].mean(axis=0)) / (1 - self._noise) ** 2
        band = np.quantile(correlation[1:], [0.025, 0.975], axis=0)
        local = Map(
            np.where(self._mapped, np.log10(total / (1 + self._as_high)), np.nan),
            "local clustering",
            "−log₁₀ p",
            self._step * self._inner.pixel_nm,
            self._inner.origin_nm,
            visible=False,
            limits=(0.0, 3.0),
        )
        return Verdict(
            Estimate(p, least, max(p, most), "", "p for random proteins"),
            self._edges,
            l_nm[0],
            np.array([low, high]),
            correlation[0],
            band,
            local,
        )
