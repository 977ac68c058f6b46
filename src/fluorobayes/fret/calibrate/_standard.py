"""G and K, from constructs of one donor and one acceptor."""

import math

import numpy as np

from fluorobayes.fret._calibration import (
    G,
    K,
    unmix,
)
from fluorobayes.fret._totals import DRAWS, Tiles
from fluorobayes.fret.calibrate._controls import Control
from fluorobayes.inference import caution, note

NO_EFFICIENCY = "Maps will show corrected and normalised FRET, but no efficiency."


def fit_standard(
    standard: Control,
    tiles: Tiles,
    efficiency: float | None,
    factors: np.ndarray,
    rng: np.random.Generator,
) -> list[str]:
    """Fill in G and K, from F/AA = G (K − DD/AA), which holds for any 1:1 construct."""

    def ratios(part: Tiles) -> np.ndarray:
        def judge(totals: np.ndarray) -> np.ndarray:
            donor, sensitized, acceptor = unmix(totals, factors[0])
            return np.asarray(sensitized / donor + donor / acceptor)

        emission = unmix(np.vstack([part.total, part.draws(rng, judge)]), factors)
        if min(emission[0, 0], emission[2, 0]) < 0.01 * emission[:, 0].max():
            raise standard.refusal(
                "lacks either donors or acceptors; give a construct with one of each, and check "
                "that the order is DD, DA, AA."
            )
        return np.asarray(emission[:2] / emission[2])

    if efficiency is not None:
        donor, sensitized = ratios(tiles)
        if sensitized[0] < 0.005 * donor[0] or np.quantile(sensitized, 0.2) <= 0:
            raise standard.refusal(
                "shows no FRET once the cross-talk is taken off; check that the order is DD, DA, "
                "AA, and that it was imaged with the settings of the controls."
            )
        donor, sensitized = (np.maximum(v, 0.05 * v[0]) for v in (donor, sensitized))
        factors[:, G] = sensitized / donor * (1 - efficiency) / efficiency
        factors[:, K] = donor / (1 - efficiency)
        return _check_alike(tiles, factors[0])
    points = np.array([ratios(tiles.only(tiles.fields == n)) for n in np.unique(tiles.fields)])
    x, y = points[:, 0], points[:, 1]
    if np.ptp(x[:, 0]) > 0.15 * x[:, 0].mean():
        across, up = x - x.mean(axis=0), y - y.mean(axis=0)
        g = -(across * up).sum(axis=0) / (across**2).sum(axis=0)
        if len(x) > 2:
            # Fields that miss the line add their own doubt to its slope.
            misfit = ((up[:, 0] + g[0] * across[:, 0]) ** 2).sum() / (len(x) - 2)
            error = math.sqrt(misfit / (across[:, 0] ** 2).sum())
            g[1:] += error * rng.standard_t(max(2, len(x) - 2), DRAWS)
        if np.quantile(g, 0.025) > 0:
            factors[:, G], factors[:, K] = g, x.mean(axis=0) + y.mean(axis=0) / g
            return []
    return [
        note(
            "G and K are unknown; give the standard's efficiency (--standard-efficiency).",
            f"Its fields are not constructs of clearly different efficiencies. {NO_EFFICIENCY}",
        )
    ]


def _check_alike(tiles: Tiles, factors: np.ndarray) -> list[str]:
    """A standard of one efficiency reads the same in all its cells."""
    sums = np.column_stack([np.bincount(tiles.cells, column) for column in tiles.sums.T[:3]])
    donor, sensitized, _ = unmix(sums[sums.sum(axis=1) > 0.05 * sums.sum()], factors)
    read = sensitized / (factors[G] * donor + sensitized)
    if len(read) < 2 or np.ptp(read) < 0.1:
        return []
    return [
        caution(
            f"The standard's cells read from {read.min():.2f} to {read.max():.2f}; if they "
            "are different constructs, leave its efficiency (--standard-efficiency) blank."
        )
    ]
