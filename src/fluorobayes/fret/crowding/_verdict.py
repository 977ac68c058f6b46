"""From the fit to one of the verdicts, with its sentence and its plot."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fluorobayes.fret._calibration import Calibration, G, mixing
from fluorobayes.fret._totals import DRAWS
from fluorobayes.fret.crowding._cells import Cells
from fluorobayes.fret.crowding._fit import Fit, Readings, blind_fit, fit_crowding, read_cells
from fluorobayes.fret.crowding._law import (
    Compartment,
    bond_worth,
    crowding_efficiency,
    crowding_for,
)
from fluorobayes.inference import Plot, Series, note

Verdict = Literal["bound", "crowded", "no FRET", "cannot tell"]

LEAST_CELLS = 3
"""Two cells fit any curve."""
_MOST_CELLS = 600
"""More would add time and memory, and no certainty that the model could stand for."""
_LEAST_SIGNAL = 5.0
"""Standard errors by which a cell must show each dye, for its ratios to be nearly normal."""
_BOUND_SHARE = 0.1
"""Of the FRET. A smaller remainder could be the law's own error, as from molecules' sizes."""
_CROWDED_SHARE = 0.25
"""Of the FRET. Crowding is enough if no more than this can be due to anything else."""
_LEAST_EFFICIENCY = 0.01
"""Three-cube images do not measure less."""
_LEAST_SPAN = 3.0
"""Cells of one expression level differ by up to this factor, through thickness and focus."""
_WIDE_SCATTER = 0.3
_TRIED_EFFICIENCIES = (0.2, 0.05, 0.5)
"""Without G, a verdict must hold whichever of these the cells' mean efficiency is."""


@dataclass(frozen=True)
class Evidence:
    """What whole cells say. Draws are NaN where they say nothing.

    `shares` are draws of the intrinsic efficiency over the cells' mean efficiency.
    """

    verdict: Verdict
    sentence: str
    compartment: Compartment
    fit: Fit
    shares: np.ndarray
    plot: Plot
    warnings: tuple[str, ...] = ()

    def beyond_crowding(self, levels: np.ndarray, efficiencies: np.ndarray) -> np.ndarray:
        """The intrinsic efficiency of what reads so at such a level, at the likeliest crowding."""
        return self._beyond(self.fit.mapped(np.median), levels, efficiencies)

    def draws_beyond_crowding(self, level: float, efficiencies: np.ndarray) -> np.ndarray:
        """The same for draws of one efficiency, each with a draw of the crowding."""
        fit = self.fit.mapped(lambda draws: np.resize(draws, len(efficiencies)))
        return np.maximum(self._beyond(fit, level, efficiencies), 0)

    def _beyond(self, fit: Fit, levels: np.ndarray | float, read: np.ndarray) -> np.ndarray:
        crowding = fit.crowding(levels)
        excess = read - crowding_efficiency(crowding, self.compartment)
        return np.asarray(excess / bond_worth(crowding, fit.pair_efficiency, self.compartment))


def weigh_cells(
    cells: Cells,
    known: Calibration,
    compartment: Compartment,
    rng: np.random.Generator,
    scale: float | None = None,
) -> Evidence:
    """Bound, crowded or cannot tell. `scale` is the crowding for a count of acceptor emission."""
    inverse, has_g = np.linalg.inv(mixing(known.factors)), math.isfinite(known.factors[G])
    emission = cells.means @ inverse.T
    errors = np.sqrt((cells.variances + cells.background_errors**2) @ inverse.T**2)
    is_clear = emission > np.maximum(_LEAST_SIGNAL * errors, 0.01 * emission.max(axis=1)[:, None])
    # Errors may make the sensitized emission negative, but it must leave the cell some donors.
    least = -emission[:, 0] * np.fmin(0.1, known.factors[G] / 2)
    rows = np.flatnonzero(is_clear[:, 0] & is_clear[:, 2] & (emission[:, 1] > least))
    rows = np.sort(rng.permutation(rows)[:_MOST_CELLS])
    nothing = Fit(*np.full((len(Fit._fields), DRAWS), np.nan))
    if not len(rows):
        sentence = _cannot_tell("no cell shows both dyes over an area wider than the blur")
        plot = Plot("FRET against acceptor level", "acceptor (counts)", "FRET", [])
        return Evidence("cannot tell", sentence, compartment, nothing, nothing.intrinsic, plot)

    per_donor = emission[rows, 1] / emission[rows, 0]
    usual, least_g = max(per_donor.mean(), 0.01), -2 * per_donor.min()
    gs = [max(usual * (1 / efficiency - 1), least_g) for efficiency in _TRIED_EFFICIENCIES]
    tried = [known.with_factors(g, None) for g in gs]
    tried = [known] if has_g else tried
    readings = [read_cells(cells.only(rows), k.factors, k.factor_draws, rng) for k in tried]
    is_blind = scale is None and (len(rows) < LEAST_CELLS or readings[0].span < _LEAST_SPAN)
    fits = [
        blind_fit(read, compartment, rng)
        if is_blind
        else fit_crowding(read, compartment, scale, rng)
        for read in readings
    ]
    shares = [_shares(read, fit) for read, fit in zip(readings, fits, strict=True)]
    read, fit = readings[0], fits[0]
    verdicts = {_verdict(r, f, has_g) for r, f in zip(readings, fits, strict=True)}
    verdict = next(iter(verdicts)) if len(verdicts) == 1 else "cannot tell"
    warnings = []
    if verdict == "crowded":
        text = "A bond so weak that it lets go in the dimmer cells would also look like crowding."
        warnings.append(note(text, "Compare with a pair that cannot bind, at the same levels."))
    if verdict in ("bound", "crowded") and (scatter := np.median(fit.scatter)) > _WIDE_SCATTER:
        text = "The cells differ widely at one acceptor level, so the verdict is of their average."
        warnings.append(note(text, f"They lie about {scatter:.0%} from the curve."))
    return Evidence(
        verdict=verdict,
        sentence=_sentence(verdict, read, len(verdicts) > 1 and not is_blind, scale is not None),
        compartment=compartment,
        fit=fit if has_g else nothing,
        shares=rng.choice(np.concatenate(shares), DRAWS) if verdict != "no FRET" else nothing.scale,
        plot=_plot(read, fit, compartment, None if has_g else tried[0].factors[G]),
        warnings=tuple(warnings),
    )


def _shares(read: Readings, fit: Fit) -> np.ndarray:
    return np.asarray(np.minimum(fit.intrinsic / max(read.efficiencies.mean(), 1e-9), 1))


def _verdict(read: Readings, fit: Fit, has_g: bool) -> Verdict:
    count, least = len(read.efficiencies), _LEAST_EFFICIENCY * has_g
    shared = np.quantile(np.abs(read.shared.mean(axis=1)), 0.95)
    if read.efficiencies.mean() < max(
        math.hypot(shared, 2 * math.sqrt(read.noise[:, 2, 2].mean() / count)), least
    ):
        return "no FRET"
    low, high = np.quantile(_shares(read, fit), [0.025, 0.975])
    if low > _BOUND_SHARE and np.quantile(fit.intrinsic, 0.025) > least:
        return "bound"
    return "crowded" if high < _CROWDED_SHARE else "cannot tell"


def _cannot_tell(why: str) -> str:
    return f"These images cannot tell binding from crowding: {why}."


def _sentence(verdict: Verdict, read: Readings, turns_on_g: bool, has_scale: bool) -> str:
    count, span = len(read.levels), read.span
    fold = f"{span:.{int(span < 10)}f}-fold"
    cells = f"{count} cells or parts of cells whose acceptor levels span {fold}"
    basis = "At the brightness given" if has_scale else f"In {cells}"
    if verdict == "no FRET":
        return "The cells show no clear FRET for binding or crowding to explain."
    if verdict == "bound":
        return f"The dyes are bound. {basis}, there is FRET that crowding cannot explain."
    if verdict == "crowded":
        return f"Crowding is enough to explain it. {basis}, FRET fades as the acceptors thin out."
    if has_scale:
        return _cannot_tell("at the brightness given both fit; add dimmer cells")
    if count < LEAST_CELLS:
        return _cannot_tell("that takes three or more separate cells, dim and bright")
    if turns_on_g:
        return _cannot_tell("the verdict turns on G; calibrate with a standard")
    if span < _LEAST_SPAN:
        return _cannot_tell(f"the acceptor levels span only {fold}; add dimmer and brighter cells")
    return _cannot_tell(f"both fit these {cells}; add more cells, dim ones above all")


def _plot(read: Readings, fit: Fit, compartment: Compartment, g: float | None) -> Plot:
    """If `g` was only tried, the axis is sensitized over donor emission, which needs no G."""

    def shown(efficiencies: np.ndarray) -> np.ndarray:
        return efficiencies if g is None else g * efficiencies / np.maximum(1 - efficiencies, 0.02)

    levels = 1.05 * read.levels.max() * np.linspace(0, 1, 60) ** 2
    some = fit.mapped(lambda draws: draws[:400, None])
    crowding = some.crowding(levels)
    curves = crowding_efficiency(crowding, compartment)
    curves += some.intrinsic * bond_worth(crowding, some.pair_efficiency, compartment)
    low, middle, high = shown(np.quantile(curves, [0.025, 0.5, 0.975], axis=0))
    scales = crowding_for(np.linspace(0, 0.9, 300), compartment) / np.median(read.levels)
    misses = crowding_efficiency(scales[:, None] * read.levels, compartment) - read.efficiencies
    alone = crowding_efficiency(scales[(misses**2).sum(axis=1).argmin()] * levels, compartment)
    series = [
        Series(read.levels, shown(read.efficiencies), "cells", "points"),
        Series(levels, middle, "fit, with 95 % band", low=low, high=high),
        Series(levels, shown(alone), "crowding alone, at best", "dashed"),
    ]
    if not fit.power.any():  # cells of one level, to which nothing was fitted
        del series[1]
    return Plot(
        "FRET against acceptor level",
        "acceptor (counts)",
        "donor-side efficiency" if g is None else "corrected FRET per donor count",
        series,
        role="answer",
        caption=f"Crowding in the {compartment} vanishes as the acceptors thin out, and a bond "
        "does not: what is left at zero is intrinsic.",
    )
