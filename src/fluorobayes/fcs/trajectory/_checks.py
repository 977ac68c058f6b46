"""Does one freely diffusing molecule explain the window? If not, say so in plain words."""

from collections.abc import Mapping

import numpy as np
from scipy.special import xlogy
from scipy.stats import chi2, norm

from fluorobayes.fcs.trajectory._bursts import Window
from fluorobayes.fcs.trajectory._model import BACKGROUND, BRIGHTNESS, DIFFUSION, Model
from fluorobayes.inference import Estimate, caution, fault

# If bursts fill this share of the trace, about one in four holds a second molecule.
_CROWDED = 0.25
# A molecule that leaves the focus falls below this share of its peak.
_DARK = 0.08
# With longer sub-steps, the trapezoid rule no longer follows the focus.
_COARSE_WAISTS = 0.35
# In standard errors. The best of several bin widths is taken, so three would come by chance.
_LEAST_EVIDENCE = 4.0
# The chances below which a check fails. That of jumps is a bound, and errs on the side of silence.
_MISFIT_CHANCE, _JUMP_CHANCE = 0.002, 0.02


def window_warnings(window: Window) -> list[str]:
    """What the rest of the trace says of the window."""
    bursts = window.bursts
    warnings: list[str] = []
    if bursts is not None and (bursts.occupied > _CROWDED or bursts.restless):
        warnings.append(
            fault(
                "This window probably holds several molecules; use fcs-curve, or dilute the "
                "sample.",
                "The focus is seldom empty.",
            )
        )
    if bursts is not None and window.number is not None and len(bursts.start) > 1:
        warnings.append(
            caution(
                f"This is burst {window.number} of {len(bursts.start)} by height; for the sample's "
                "D, use fcs-curve.",
                "Bright bursts come from molecules that happened to linger, so their D, alone or "
                "pooled, tends to lie below the sample's.",
            )
        )
    return warnings


def fit_warnings(
    model: Model,
    window: Window,
    edges: np.ndarray,
    means: np.ndarray,
    logs: np.ndarray,
    estimates: Mapping[str, Estimate],
) -> list[str]:
    """Judge draws of the path at the bins' edges, of the mean counts and of the parameters."""
    warnings: list[str] = []
    stray = np.exp(logs[:, BACKGROUND]) * model.sub_s * model.substeps
    signal = np.median(means - stray[:, None], axis=0)
    if _evidence(model.counts) < _LEAST_EVIDENCE:
        warnings.append(
            fault(
                "There is no diffusion signal; choose a window with a burst.",
                "The counts hardly vary beyond shot noise.",
            )
        )
    elif np.median(stray) > 0.3 * np.quantile(signal, 0.99):
        warnings.append(
            caution(
                "The burst barely stands above a steady count rate; fcs-curve is the better "
                "choice.",
                "That rate may come from several molecules, and the answer is then not that of "
                "one.",
            )
        )
    elif (
        model.prior_sd[BRIGHTNESS] and window.bursts is None and signal.min() > _DARK * signal.max()
    ):
        warnings.append(
            caution(
                "The counts never fall to the background; choose a window with a whole burst, or "
                "give Brightness (--brightness-hz).",
                "One slow molecule cannot then be told from several molecules, which would make D "
                "far too low.",
            )
        )
    if _count_chance(model.counts, means) < _MISFIT_CHANCE:
        warnings.append(
            fault(
                "One molecule does not describe these counts; choose another burst.",
                "There may be several molecules, or Brightness (--brightness-hz) or Background "
                "(--background-hz) may be wrong.",
            )
        )
    jumps, lingers = _step_chances(model, edges, logs)
    if jumps < _JUMP_CHANCE:
        warnings.append(
            caution(
                "The counts jump faster than diffusion explains; choose another burst.",
                "So they do when a molecule blinks or bleaches, or several molecules overlap. D is "
                "probably too high.",
            )
        )
    if lingers < _MISFIT_CHANCE:
        warnings.append(
            fault(
                "The counts stay up for too long; choose another burst.",
                "One free molecule would have left the focus. There may be several molecules, or "
                "one that is stuck or blinks.",
            )
        )
    diffusion = estimates["diffusion"]
    if diffusion.high > 30 * diffusion.low:
        warnings.append(
            caution("The window holds too little to fix D; choose a longer or brighter burst.")
        )
    if diffusion.value * model.spread[0] * model.sub_s > _COARSE_WAISTS**2:
        warnings.append(
            caution(
                "The molecule crosses much of the focus within one sub-step; use narrower bins, or "
                "more Sub-steps (--substeps)."
            )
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
    """The chances, under free diffusion, of steps so uneven, and of steps so small.

    Each is the median over draws, which errs on the side of silence.
    """
    variance = np.exp(logs[:, DIFFUSION, None]) * model.spread * model.time_s[model.stride]
    walk = edges / np.sqrt(variance)[:, :, None]
    distance = np.sqrt((edges**2).sum(axis=1))
    outward = edges / np.maximum(distance, 1e-9)[:, None]
    bins = walk.shape[2] - 1
    jumps = lingers = 1.0
    for lag in 2 ** np.arange(int(np.log2(bins)) - 1):
        # The counts tell only of steps to and from the centre, in the light. Steps that are picked
        # by where they begin are still standard normal.
        steps = ((walk[:, :, lag:] - walk[:, :, :-lag]) * outward[:, :, :-lag]).sum(axis=1)
        squares, lit = steps**2 / lag, distance[:, :-lag] < 1
        jumps = min(jumps, bins * chi2.sf(np.median(squares.max(axis=1)), 1))
        count = np.maximum(lit.sum(axis=1), 1)
        if lag <= 2 and np.median(count) >= 20:
            second, fourth = ((squares**power * lit).sum(axis=1) / count for power in (1, 2))
            kurtosis = np.median(fourth / np.maximum(second, 1e-9) ** 2)
            score = np.log(max(kurtosis, 1e-9) / 3) * 3 * np.sqrt(np.median(count) / 24)
            jumps = min(jumps, 2 * norm.sf(score))
        squares, lit = squares[:, ::lag], lit[:, ::lag]
        chances = chi2.cdf((squares * lit).sum(axis=1), np.maximum(lit.sum(axis=1), 1))
        lingers = min(lingers, np.median(np.where(lit.any(axis=1), chances, 1)))
    return float(jumps), float(lingers)
