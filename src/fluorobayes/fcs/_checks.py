"""Does one freely diffusing molecule explain the window? If not, say so in plain words."""

from collections.abc import Mapping

import numpy as np
from scipy.special import xlogy
from scipy.stats import chi2

from fluorobayes.fcs._bursts import Window
from fluorobayes.fcs._model import BACKGROUND, DIFFUSION, Model
from fluorobayes.inference import Estimate

_CROWDED = 0.25
_COARSE_WAISTS = 0.35


def window_warnings(window: Window) -> list[str]:
    """What the rest of the trace says of the window."""
    bursts, warnings = window.bursts, []
    if bursts is not None and (bursts.occupied > _CROWDED or bursts.restless):
        warnings.append(
            "The focus is seldom empty, so this window probably holds several molecules and the "
            "answer is not that of one; use fcs-curve, or dilute the sample."
        )
    if bursts is not None and window.number is not None and len(bursts.start) > 1:
        warnings.append(
            f"This is burst {window.number} of {len(bursts.start)} by height. Bright bursts "
            "come from molecules that happened to linger, so their D, alone or pooled, tends to "
            "lie below the sample's; fcs-curve has no such bias."
        )
    return warnings


def fit_warnings(
    model: Model,
    edges: np.ndarray,
    means: np.ndarray,
    logs: np.ndarray,
    estimates: Mapping[str, Estimate],
) -> list[str]:
    """Judge draws of the path at the bins' edges, of the mean counts and of the parameters."""
    warnings = []
    stray = np.exp(logs[:, BACKGROUND]) * model.sub_s * model.substeps
    signal = np.median(means - stray[:, None], axis=0)
    if _evidence(model.counts) < 4:
        warnings.append(
            "The counts hardly vary beyond shot noise, so there is no diffusion signal and the "
            "numbers mean little; choose a window with a burst."
        )
    elif np.median(stray) > 0.3 * np.quantile(signal, 0.99):
        warnings.append(
            "The burst barely stands above a steady count rate, which may come from several "
            "molecules; then the answer is not that of one, and fcs-curve is the better choice."
        )
    if _count_chance(model.counts, means) < 0.002:
        warnings.append(
            "One molecule does not describe these counts. There may be several molecules, or "
            "Brightness (--brightness-hz) or Background (--background-hz) may be wrong."
        )
    jumps, lingers = _step_chances(model, edges, logs)
    if jumps < 0.002:
        warnings.append(
            "The counts jump faster than diffusion explains, as when a molecule blinks or "
            "bleaches or several molecules overlap; D is probably too high."
        )
    if lingers < 0.001:
        warnings.append(
            "The counts stay up for longer than one free molecule would stay in the focus. There "
            "may be several molecules, or one that is stuck or blinks; do not trust D."
        )
    diffusion = estimates["diffusion"]
    if diffusion.high > 30 * diffusion.low:
        warnings.append("The window holds too little to fix D; choose a longer or brighter burst.")
    if diffusion.value * model.spread[0] * model.sub_s > _COARSE_WAISTS**2:
        warnings.append(
            "The molecule crosses much of the focus within one sub-step; use narrower bins, or "
            "more Sub-steps (--substeps)."
        )
    return warnings


def _evidence(counts: np.ndarray) -> float:
    """By how many standard errors the counts vary more than Poisson's, at the best bin width."""
    scores = [0.0]
    while len(counts) >= 4:
        excess = counts.var(ddof=1) / max(counts.mean(), 1e-9) - 1
        scores.append(excess * np.sqrt((len(counts) - 1) / 2))
        counts = counts[:-1:2] + counts[1::2]
    return max(scores)


def _count_chance(counts: np.ndarray, means: np.ndarray) -> float:
    """The posterior predictive chance of so large a deviance, in all or in the worst bin."""
    replicas = np.random.default_rng(0).poisson(means)
    own, other = (xlogy(c, c / means) - c + means for c in (counts, replicas))
    excess = own.sum(axis=1) - other.sum(axis=1)
    overall = chi2.sf(max(excess.mean() / max(excess.std(), 1e-9), 0) ** 2, 1) / 2
    worst = len(counts) * chi2.sf(2 * np.median(own.max(axis=1)), 1)
    return float(min(overall, 10 * worst))


def _step_chances(model: Model, edges: np.ndarray, logs: np.ndarray) -> tuple[float, float]:
    """The chances of so large a step, and of such small long-range steps, under free diffusion."""
    variance = np.exp(logs[:, DIFFUSION, None]) * model.spread * model.time_s[model.stride]
    walk = edges / np.sqrt(variance)[:, :, None]
    bins, axes = walk.shape[2] - 1, walk.shape[1]
    jumps = lingers = 1.0
    is_lit = (edges**2).sum(axis=1) < 1
    for lag in 2 ** np.arange(int(np.log2(bins)) - 1):
        squares = ((walk[:, :, lag:] - walk[:, :, :-lag]) ** 2).sum(axis=1) / lag
        jumps = min(jumps, bins * chi2.sf(np.median(squares.max(axis=1)), axes))
        # Steps chosen by where they begin are still free ones, and those in the light tell most.
        apart, lit = squares[:, ::lag], is_lit[:, :-lag:lag]
        chances = chi2.cdf((apart * lit).sum(axis=1), axes * np.maximum(lit.sum(axis=1), 1))
        lingers = min(lingers, np.median(np.where(lit.any(axis=1), chances, 1)))
    return float(jumps), float(lingers)
