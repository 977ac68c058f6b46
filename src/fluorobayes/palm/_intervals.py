"""Intervals, and a check of the fit, from refits of simulations.

Each simulation puts proteins where the table shows them, activates them when it does, and lets
them blink at the fitted rates. Its errors are known, and so stand for those of the real fit.
"""

from dataclasses import dataclass, replace

import numpy as np

from fluorobayes.inference import Estimate
from fluorobayes.palm._fit import Fit, Summary, fit, summarize
from fluorobayes.palm._grid import Grid, Steps
from fluorobayes.palm._prepare import Prepared
from fluorobayes.palm._selection import Selection
from fluorobayes.palm._simulate import imitate

REFITS = 199
_MOST_ROWS = 12_000
_MOST_PAIRS = 3e6
_BLOCK_PIXELS = 16
_APPROXIMATIONS = 0.01
"""A relative error that no number of rows removes, at the 95 % level."""
_BLEACH, _DARK, _BACK, _COUNT, _ROWS, _NOISE, _ACTIVATION = range(7)
"""The errors of a refit. Those before the noise's are logarithms."""


@dataclass(frozen=True, eq=False)
class Misfit:
    """How far ζ is from the model, at most and at its plateau, and if that is beyond chance."""

    largest: float
    plateau: float
    is_real: bool


class Refits:
    """Refits of simulations of the table, or of a random part of a large one."""

    def __init__(self, prepared: Prepared, summary: Summary, found: Fit, seed: int) -> None:
        self._found, self._seed = found, seed
        self._sd_nm = prepared.grid.rows.sd_nm
        self._experiment = prepared.experiment
        self._waits, self.selection = summary.waits, Selection.of(prepared, summary, found)
        self._leaders, self._times = prepared.leaders, prepared.leaders.frame
        share = min(_MOST_ROWS / summary.rows, _MOST_PAIRS / max(summary.near[-1].sum(), 1))
        share = max(share, 100 / found.count())
        if share < 1:
            self._keep_blocks(share)
        self._share = self._leaders.size / prepared.leaders.size
        self._errors: list[list[float]] = []
        self._residuals: list[np.ndarray] = []

    def _keep_blocks(self, share: float) -> None:
        field = self._experiment.field
        lines, columns = np.indices(field.mask.shape) // _BLOCK_PIXELS
        turns = np.random.default_rng([self._seed, 1]).random((lines.max() + 1, columns.max() + 1))
        turn = turns[lines, columns]
        of_leaders = turn[field.pixel_of(self._leaders.x_nm, self._leaders.y_nm)]
        last = np.quantile(of_leaders, share, method="higher")
        if (mask := field.mask & (turn <= last)).any():
            self._leaders = self._leaders.take(of_leaders <= last)
            self._experiment = replace(self._experiment, field=replace(field, mask=mask))

    def __len__(self) -> int:
        return len(self._errors)

    def add(self) -> Steps[None]:
        """Simulate and refit once more."""
        found, experiment, leaders = self._found, self._experiment, self._leaders
        rng = np.random.default_rng([self._seed, 2, len(self)])
        count = max(10, round(found.count() * self._share))
        places = np.resize(rng.permutation(leaders.size), count)
        rows, noise = imitate(
            (leaders.x_nm[places], leaders.y_nm[places]),
            self._times,
            self._sd_nm,
            found.blinking,
            experiment.span,
            found.noise / (1 - found.noise),
            experiment.field,
            rng,
            spread=found.spread,
        )
        if experiment.background_rows is not None:
            expected = found.noise / (1 - found.noise) * (rows.size - noise)
            seen = int(rng.poisson(expected * experiment.background_area))
            experiment = replace(experiment, background_rows=seen)
        grid = Grid(rows.take(np.argsort(rows.frame, kind="stable")), experiment.reach_nm)
        gaps = yield from grid.gaps(*grid.rows[:3])
        again = fit((yield from summarize(grid, gaps, experiment, rng)), experiment, found)
        each = 1 + (found.blinking.localizations() - 1) * np.exp(-(found.spread**2))
        ratios = [
            *np.divide(again.blinking, found.blinking),
            again.count() / count,
            again.localizations() / each,
        ]
        self._errors.append([*np.log(ratios), again.noise - noise / rows.size, again.activation])
        self._residuals.append(again.observed - again.fitted)

    def _scaled(self, values: list) -> np.ndarray:
        """Errors of a part, made those of the whole."""
        array = np.array(values)
        if self._share == 1:
            return array
        return (array - np.median(array, axis=0)) * np.sqrt(self._share)

    def band(self) -> np.ndarray:
        """How far from the fitted ζ the observed one lies by chance, at each lag."""
        return np.quantile(np.abs(self._scaled(self._residuals)), 0.95, axis=0)

    def misfit(self) -> Misfit:
        """Compare the residuals, summed over every four lags, with those of the refits."""
        found = self._found
        end = found.plateau
        curves = np.vstack([found.observed - found.fitted, self._scaled(self._residuals)])
        steps = np.diff(curves[:, np.unique(np.r_[0, end:0:-4])], axis=1, prepend=0)
        steps = np.column_stack([steps, curves[:, end]])
        centred = steps - steps[1:].mean(axis=0)
        distance = np.sum((centred / (steps[1:].std(axis=0) + 1e-12)) ** 2, axis=1)
        relative = curves[0, : end + 1] / np.maximum(found.fitted[: end + 1], 1e-9)
        largest = float(np.abs(np.log(np.clip(1 + relative, 0.05, 20))).max())
        # Few refits have not yet shown how far chance goes.
        limit = (1.3 + 25 / len(self)) * np.quantile(distance[1:], 0.99)
        is_real = largest > 0.05 and distance[0] > limit
        return Misfit(largest, float(relative[end]), bool(is_real))

    def _strays(self) -> tuple[float, float]:
        """By what logs the count may be too high and too low, if the label strays from the model.

        Returns after more than the window may add as much as those in its second half took away.
        Proteins with only lone rows, which the model infers, may be none or twice as many.
        """
        found = self._found
        if found.firsts is None:
            gap = abs(np.log(found.blinking.localizations() / found.localizations()))
            return gap, gap
        lone = np.log1p(found.lone_share)
        shorter = self._waits.within(found.firsts.frames / 2).proteins / found.firsts.proteins
        return np.hypot(np.log(max(shorter, 1.0)), lone), lone

    def estimates(self, exposure_s: float, misfit: Misfit | None) -> dict[str, Estimate]:
        """Estimates whose intervals allow for a real misfit. Without refits they have none."""
        found, selection = self._found, self.selection
        half = np.full(_ACTIVATION + 1, np.nan)
        if misfit is not None:
            errors = self._scaled(self._errors)
            errors[:, _ACTIVATION] -= np.median(errors[:, _ACTIVATION])
            half = np.quantile(np.abs(errors), 0.95, axis=0, method="higher")
            half[:_NOISE] = np.hypot(half[:_NOISE], _APPROXIMATIONS)
            half[_COUNT] = np.hypot(half[_COUNT], 1.96 * selection.error)
        down, up, allowance = half.copy(), half.copy(), ""
        if misfit is not None and misfit.is_real:
            (over, under), allowance = self._strays(), "blinking that strays from the model"
            down[:_NOISE] = np.hypot(half[:_NOISE], [*3 * [misfit.largest], over, under])
            up[:_NOISE] = np.hypot(half[:_NOISE], [*3 * [misfit.largest], under, over])

        def relative(value: float, index: int, unit: str, label: str) -> Estimate:
            low, high = value / np.exp(down[index]), value * np.exp(up[index])
            return Estimate(value, low, high, unit, label, allowance)

        def absolute(value: float, spread: float, unit: str, label: str) -> Estimate:
            value = max(value, 0.0)
            return Estimate(value, np.maximum(value - spread, 0), value + spread, unit, label)

        bleach, dark, back = (rate / exposure_s for rate in found.blinking)
        count = relative(found.count() * selection.share, _COUNT, "", "Proteins")
        value, low, high = np.round([count.value, count.low, count.high])
        noise_spread = half[_NOISE] if self._experiment.noise_share is None else 0.0
        noise = min(found.noise * selection.noise_factor, 1.0)
        activation = found.activation / exposure_s, half[_ACTIVATION] / exposure_s
        return {
            "count": replace(count, value=value, low=low, high=high),
            "localizations_per_molecule": relative(
                found.localizations(), _ROWS, "", "Localizations a protein"
            ),
            "activation_rate": absolute(*activation, "1/s", "Activation rate"),
            "bleach_rate": relative(bleach, _BLEACH, "1/s", "Bleaching rate"),
            "dark_rate": relative(dark, _DARK, "1/s", "Rate of going dark"),
            "return_rate": relative(back, _BACK, "1/s", "Rate of return"),
            "noise_share": absolute(
                noise, noise_spread * selection.noise_factor, "", "Noise share"
            ),
        }
