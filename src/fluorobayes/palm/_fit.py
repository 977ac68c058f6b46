"""The blinking, the noise and the count, from the lags between neighbouring rows.

The estimator is that of Jensen, Williamson and Hahn, "Semiparametric point process modeling of
blinking artifacts in PALM". Neighbours that belong to different proteins are as far apart in time
as any two rows are, however the proteins are arranged. Taking that distribution of lags away from
the neighbours' leaves the pairs that one protein made.

Pairs give the rows of a protein only if all proteins are alike: a few that last long make most of
the pairs. So the count comes from the proteins' first rows, wherever those can be told.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from fluorobayes.palm._firsts import COMPANY_FRAMES, Firsts, Waits, find_waits
from fluorobayes.palm._grid import Gaps, Grid, Steps, pairs_in_time
from fluorobayes.palm._kernels import NEVER
from fluorobayes.palm._model import Blinking, decay_from_mean
from fluorobayes.palm._prepare import Experiment

GATE = 4.0
"""Rows are close if d² < GATE·(σ₁² + σ₂²), as 86 % of one protein's pairs are."""
_MOST_NOISE = 0.9
_PROBES = 4000
# Pairs are taken to overstate the rows of a protein by at most this factor.
_MOST_OVERSTATED = 5.0
# For n proteins that are alike, the square of the log of that factor is seldom above this over n.
_CHANCE = 12.0


@dataclass(frozen=True, eq=False)
class Summary:
    """All that the fit needs from the rows.

    `near` counts pairs within reach and 1 to `lags` frames apart, by shell, and `uniform` is each
    shell's total for uniform rows. `anywhere` is `pairs_in_time`, and `late` the share of rows in
    the last `lags` frames. `lone` holds three shares of lone points: among the rows, among uniform
    points, and among points at the place of one row and the time of another.
    """

    rows: int
    lags: np.ndarray
    near: np.ndarray
    uniform: np.ndarray
    anywhere: np.ndarray
    late: np.ndarray
    mean_frame: float
    lone: tuple[float, float, float]
    most_noise: float
    waits: Waits

    def separate(self, noise: float) -> tuple[np.ndarray, np.ndarray]:
        """The pairs of one protein, S·(γ₁ − γ₂) for each shell's total S, and γ₂ itself."""
        rate = noise * self.rows / (self.lags[-1] + 1)
        real = _rising(np.array([1, -rate, rate**2]) @ self.anywhere)
        related = self.near - np.outer(self.anywhere[0] / self.anywhere[0, -1], self.uniform)
        related -= np.outer(real / real[-1], self.near[-1] - self.uniform)
        # The lags of all pairs include those of one protein, so a share of these went too.
        lost = self.uniform / self.anywhere[0, -1] + (self.near[-1] - self.uniform) / real[-1]
        lost *= 0.5 / max(lost.sum(), 0.5)
        own = related.sum(axis=1) / (1 - lost.sum())
        unrelated = _rising(np.clip(real - own, real / 10, real[-1]))
        return related + np.outer(own, lost), unrelated / unrelated[-1]


def _rising(values: np.ndarray) -> np.ndarray:
    return np.maximum.accumulate(np.maximum(values, 1e-9))


@dataclass(frozen=True, eq=False)
class Fit:
    """The estimates, with rates per frame, and the curves ζ and γ₂ at the summary's lags.

    `real_rows` are those that the proteins seen would give if the recording did not end.
    `close_share` is the share of one protein's pairs that are close. `activation` is negative
    where ever more proteins are activated. `firsts` are their first rows, if those can be told. A
    `lone_share` of proteins has only lone rows, and is inferred. `spread` is the deviation of the
    log of the proteins' bleaching rates.
    """

    blinking: Blinking
    noise: float
    real_rows: float
    activation: float
    close_share: float
    observed: np.ndarray
    fitted: np.ndarray
    unrelated: np.ndarray
    firsts: Firsts | None = None
    lone_share: float = 0.0
    spread: float = 0.0

    @property
    def plateau(self) -> int:
        """The index of a lag that is long for one protein and still short for two."""
        return int(np.searchsorted(self.unrelated, 0.25))

    @property
    def paired_label(self) -> Blinking:
        """The label with the bleaching rate that gives the height of ζ.

        Proteins that are all alike have about E[G]·(E[G] − 1) pairs however long they sleep. So
        that height still gives E[G] for a label whose dark times the model does not describe.
        """
        ratio = self.observed[self.plateau] / max(self.fitted[self.plateau], 1e-9)
        return self.blinking._replace(bleach=self.blinking.bleach / min(max(ratio, 0.1), 100.0))

    def paired_count(self) -> float:
        """The number of proteins that would give these rows and pairs, were all alike."""
        return self.real_rows / self.paired_label.localizations()

    def count(self) -> float:
        """The number of proteins seen."""
        if self.firsts is None:
            return self.paired_count()
        return self.firsts.proteins / (1 - self.lone_share)

    def localizations(self) -> float:
        """E[G], the mean number of rows of a protein."""
        return self.real_rows / self.count()


def summarize(
    grid: Grid, gaps: Gaps, experiment: Experiment, rng: np.random.Generator
) -> Steps[Summary]:
    """Count the neighbouring pairs by lag, and the lone rows."""
    rows, span, field = grid.rows, experiment.span, experiment.field
    steps = int(np.log(span) / np.log(1.25)) + 2
    lags = np.unique(np.geomspace(1, span - 1, steps).round().astype(np.int64))
    near = yield from grid.pairs_by_lag(lags, GATE)
    disc, close = np.pi * grid.reach_nm**2, np.pi * GATE * 2 * np.mean(rows.sd_nm**2)
    areas = np.array([close, disc / 2 - close, disc / 2])
    frames = np.sort(rows.frame)
    late = 1 - np.searchsorted(frames, span - lags) / rows.size

    lone, most_noise = (0.0, 1.0, 1.0), _MOST_NOISE
    if experiment.noise_share is None and experiment.background_rows is None:
        probes = min(max(_PROBES, rows.size // 4), 100_000)
        uniform = yield from grid.gaps(*field.scatter(probes, rng), rng.integers(span, size=probes))
        some = rng.integers(rows.size, size=probes)
        mixed = yield from grid.gaps(rows.x_nm[some], rows.y_nm[some], rng.choice(frames, probes))
        a, b, c = (np.mean(g.nearest > experiment.lone_frames) for g in (gaps, uniform, mixed))
        lone = float(a), max(float(b), 1 / probes), float(c)
        # Noise falls on empty places too, so the rows there bound it whatever the label does.
        empty, strays = np.mean(uniform.nearest == NEVER), np.sum(gaps.nearest == NEVER)
        if empty > 0.1:
            most_noise = min(most_noise, (strays + 2 * np.sqrt(strays)) / empty / rows.size)
    return Summary(
        rows.size,
        lags,
        near,
        areas / field.area_nm2 * rows.size**2 / 2,
        pairs_in_time(frames, span, lags),
        late,
        float(frames.mean()),
        lone,
        most_noise,
        (yield from find_waits(grid, gaps, rng)),
    )


def _noise(summary: Summary, experiment: Experiment, lone_share: float) -> float:
    """1 − η, given the share of a protein's rows that are lone."""
    if experiment.noise_share is not None:
        return experiment.noise_share
    if experiment.background_rows is not None:
        noise = experiment.background_rows / experiment.background_area / summary.rows
        return min(noise, _MOST_NOISE)
    rows, uniform, mixed = summary.lone
    noise = (rows - lone_share * mixed) / (uniform * (1 - lone_share))
    return min(max(noise, 0.0), summary.most_noise)


def fit(summary: Summary, experiment: Experiment, like: Fit | None = None) -> Fit:
    """Fit the rates to ζ by least squares with weights (ζ/γ₂)², and derive the rest.

    A refit starts from the fit that it is `like`, and counts as that did.
    """
    start = None if like is None else like.blinking
    lags, span = summary.lags, experiment.span
    # A sleep as long as the recording cannot be told from another protein.
    lowest, highest = np.log([1 / span, 1e-5, 10 / span]), np.log([20.0, 20.0, 3.0])
    if start is None:
        starts = list(np.log(list(itertools.product([0.03, 0.5], [0.2], [0.003, 0.03, 0.3]))))
    else:
        starts = [np.log(start)]
    noise = _noise(summary, experiment, start.lone_share(experiment.lone_frames) if start else 0.0)
    for _ in range(2):  # γ₂ depends a little on the noise, which may depend on the rates
        curve = _Curve(summary, experiment, noise, lowest, highest)
        starts = [min((curve.descend(logs) for logs in starts), key=curve.cost)]
        blinking = curve.blinking(starts[0])
        noise = _noise(summary, experiment, blinking.lone_share(experiment.lone_frames))

    real, delay = 1 - noise, min(blinking.delay(), span / 2)
    # The proteins that are still alight at the end would have given more rows.
    tail = min(int(np.searchsorted(lags, max(2 * delay, span / 20))), len(lags) - 1)
    rows_a_frame = max(summary.late[tail] / lags[tail] - noise / span, 0.0)
    rows = summary.rows * (real + rows_a_frame * delay)
    mean_time = (summary.mean_frame + 0.5 - noise * span / 2) / real
    wait = max(mean_time - delay, mean_time / 10, 1.0)
    activation = decay_from_mean(wait / (span - delay)) / (span - delay)
    observed, fitted = curve.observed / real, curve.expected(blinking) / real
    found = Fit(
        blinking, noise, rows, activation, curve.close_share, observed, fitted, curve.unrelated
    )
    if like is None:
        firsts = summary.waits.firsts(1 / blinking.back)
    else:
        firsts = like.firsts and summary.waits.within(like.firsts.frames)
    return found if firsts is None else _counted(found, firsts)


def _counted(found: Fit, firsts: Firsts) -> Fit:
    """Add the proteins with only lone rows, which are more the more that proteins differ."""
    label, spread = found.paired_label, 0.0
    for _ in range(2):
        lone_share = min(label.only_lone_share(COMPANY_FRAMES, spread), _MOST_NOISE)
        proteins = firsts.proteins / (1 - lone_share)
        overstated = (label.localizations() - 1) / max(found.real_rows / proteins - 1, 1e-3)
        # What chance gives is shrunk away, or more lone proteins and more spread would feed
        # each other.
        variance, chance = np.log(np.clip(overstated, 1.001, _MOST_OVERSTATED)), _CHANCE / proteins
        spread = float(np.sqrt(max(variance - chance / variance, 0.0)))
    return replace(found, firsts=firsts, lone_share=lone_share, spread=spread)


class _Curve:
    """η·ζ as the rows show it and as the model expects it."""

    def __init__(
        self,
        summary: Summary,
        experiment: Experiment,
        noise: float,
        lowest: np.ndarray,
        highest: np.ndarray,
    ) -> None:
        self._summary, self._experiment = summary, experiment
        self._lowest, self._highest = lowest, highest
        related, self.unrelated = summary.separate(noise)
        # Consecutive frames show how many of a protein's pairs are close, for any law of error.
        self.close_share = float(np.clip(related[0, 0] / max(related[0].sum(), 1.0), 0.05, 1.0))
        pairs = related[:, 0] / self.close_share
        self.observed = 2 * pairs / summary.rows
        self._lags = np.r_[0.0, summary.lags]
        weights = np.maximum(self.observed, 0) / self.unrelated * np.sqrt(np.diff(self._lags))
        self._weights = weights / max(float(np.linalg.norm(weights * self.observed)), 1e-12)
        late = np.r_[0.0, summary.late - noise * summary.lags / experiment.span] / (1 - noise)
        self._in_time = np.clip(1 - (late[1:] + late[:-1]) / 2, 0, 1)

    def blinking(self, logs: np.ndarray) -> Blinking:
        return Blinking(*np.exp(np.minimum(np.maximum(logs, self._lowest), self._highest)).tolist())

    def expected(self, blinking: Blinking) -> np.ndarray:
        lone_share = blinking.lone_share(self._experiment.lone_frames)
        real = 1 - _noise(self._summary, self._experiment, lone_share)
        within = blinking.pairs_within(self._lags)
        pairs = ((within[1:] - within[:-1]) * self._in_time).cumsum()
        return 2 * real / blinking.localizations() * (pairs - pairs[-1] * self.unrelated)

    def _residuals(self, logs: np.ndarray) -> np.ndarray:
        misfit = self._weights * (self.expected(self.blinking(logs)) - self.observed)
        beyond = np.maximum(logs - self._highest, 0) + np.maximum(self._lowest - logs, 0)
        return np.concatenate([misfit, 0.1 * beyond])

    def cost(self, logs: np.ndarray) -> float:
        return float(np.sum(self._residuals(logs) ** 2))

    def descend(self, logs: np.ndarray) -> np.ndarray:
        from scipy.optimize import leastsq

        options = {"ftol": 1e-5, "xtol": 1e-5, "factor": 0.3, "diag": np.ones(3), "maxfev": 200}
        return leastsq(self._residuals, logs, full_output=True, epsfcn=1e-10, **options)[0]
