"""What may be wrong with a curve's fit, in plain words."""

from collections.abc import Mapping

import numpy as np
from scipy.stats import chi2

from fluorobayes.fcs._settings import CurveSettings
from fluorobayes.fcs.curve._correlate import Curve
from fluorobayes.fcs.curve._fit import CurveFit
from fluorobayes.inference import Estimate, caution, fault, note

_BLOCKS = 8
# A count rate that changes by less than this share moves the number of molecules by under 5 %.
_DRIFT = 0.1
# A steady trace is said to drift, by its slope or by its scatter, with this chance each.
_FALSE_DRIFT = 2e-4
# A misfit, as a share of the curve's height, that no real focus is Gaussian enough to rule out;
# and one at which the diffusion time is that of no species in the sample.
_MISFIT, _GRAVE_MISFIT = 0.015, 0.1
# In a trace of fewer diffusion times than this, the curve is biased towards fast diffusion.
_FEWEST_TRANSITS = 500
_DOMINANT_SHARE = 0.25
# An interval of this ratio does not tell a protein from a complex of 27.
_VAGUE_RATIO = 3.0
# Triplet states last some microseconds; a slower decay may as well be a small molecule.
_LONGEST_TRIPLET_S = 3e-5
# A model with a smaller share of the draws than this cannot set an end of a 95 % interval.
_TAIL = 0.025


def drift_warnings(curve: Curve, fit: CurveFit | None) -> list[str]:
    """Whether the count rate wanders by more than diffusion and shot noise explain."""
    rates = curve.rates_hz.sum(axis=0)
    if len(rates) < _BLOCKS:
        return []
    blocks = np.array([part.mean() for part in np.array_split(rates, _BLOCKS)]) / rates.mean()
    block_s = curve.duration_s / _BLOCKS
    variance = 1 / (curve.rate_hz * block_s)
    if fit is not None:
        variance += fit.mean_variance(block_s)
    # Roots, because a few bursts make the rate's distribution skewed.
    scores = 2 * np.sqrt(blocks / variance)
    scores -= scores.mean()
    ramp = np.arange(_BLOCKS) - (_BLOCKS - 1) / 2
    slope = scores @ ramp / np.linalg.norm(ramp)
    if np.ptp(blocks) < _DRIFT or (
        slope**2 < chi2.isf(_FALSE_DRIFT, 1)
        and scores @ scores < chi2.isf(_FALSE_DRIFT, _BLOCKS - 1)
    ):
        return []
    change = blocks[-1] / max(blocks[0], 1e-3) - 1
    if slope**2 < 0.5 * (scores @ scores) or abs(change) < _DRIFT:
        what = f"drifts by {100 * np.ptp(blocks):.0f} % during the trace"
    elif change < 0:
        what = f"drifts down by {-100 * change:.0f} %, as it does with bleaching"
    else:
        what = f"drifts up by {100 * change:.0f} % during the trace"
    detail = "The number of molecules is an average, and the diffusion time may be off."
    return [caution(f"The count rate {what}; choose a steady window, or measure again.", detail)]


def fit_warnings(
    fit: CurveFit, estimates: Mapping[str, Estimate], settings: CurveSettings, misfit: float
) -> list[str]:
    """`misfit` is what `CurveFit.misfit` found."""
    curve, time = fit.curve, estimates["diffusion_time"]
    warnings = drift_warnings(curve, fit)
    if misfit > _MISFIT:
        tries = ["Dimensions (--dimensions)"]
        tries += ["Components (--components)"] * (not fit.has_two_species)
        tries += ["Triplet (--triplet)"] * (settings.triplet != "yes")
        warnings.append(
            (fault if misfit > _GRAVE_MISFIT else caution)(
                f"Free diffusion does not describe this curve; check {', '.join(tries)}.",
                f"The fit misses it by up to {100 * misfit:.0f} % of its height, so the interval "
                "is too narrow. Look at the residuals.",
            )
        )
    longest = estimates.get("slow_diffusion_time", time).value
    if curve.duration_s < _FEWEST_TRANSITS * longest:
        warnings.append(
            caution(
                f"The trace lasts only {curve.duration_s / longest:.0f} diffusion times; measure "
                "for a thousand at least."
            )
        )
    elif _dominance(fit) > _DOMINANT_SHARE:
        warnings.append(
            caution(
                "One bright event, perhaps an aggregate, weighs heavily; choose a window without "
                "it.",
                "It makes over a quarter of the curve.",
            )
        )
    if time.value < 2 * curve.lag_s[0]:
        warnings.append(
            caution(
                "Much of the decay is over before the first lag; use narrower bins.",
                "The fit rests on the tail of the curve.",
            )
        )
    if time.high > _VAGUE_RATIO * time.low:
        warnings.append(
            caution(
                "The curve does not fix the diffusion time; measure for longer.",
                "Noise, blinking and a slower species all leave room. If you know what the sample "
                "has, give Triplet (--triplet) and Components (--components).",
            )
        )
    dark = estimates.get("triplet_time")
    if settings.triplet == "auto" and dark and dark.value > _LONGEST_TRIPLET_S:
        warnings.append(
            caution(
                f"A decay of {dark.value * 1e6:.0f} µs was fitted as blinking; if it is free dye, "
                "set Components (--components) to 2."
            )
        )
    return warnings + _species_warnings(fit, estimates, settings)


def _species_warnings(
    fit: CurveFit, estimates: Mapping[str, Estimate], settings: CurveSettings
) -> list[str]:
    """Of a second species that was found, that may be there, or that was asked for in vain."""
    if fit.has_two_species and settings.components is None:
        text = "Two species describe this curve far better than one, so both were fitted."
        return [note(text, "A spread of sizes, or hindered diffusion, gives such a curve too.")]
    if (share := estimates.get("slow_fraction")) and share.high - share.low > 0.5:
        return [caution("The curve does not tell two components apart; fit one (--components 1).")]
    if fit.minor_chance > 0.5:
        text = "The curve hints at a second, slower species; a longer trace would tell."
        chance = f"Its probability is {fit.minor_chance:.0%}"
        return [note(text, f"{chance}. The answer is the faster one's, and allows for both cases.")]
    if fit.minor_chance > _TAIL:
        text = (
            "The interval allows for a slower species that the curve cannot rule out; if the "
            "sample has none, set Components (--components) to 1."
        )
        return [note(text, "For a pure sample the interval is wider than the noise asks for.")]
    return []


def _dominance(fit: CurveFit) -> float:
    """The largest share of the decay's height that one segment adds beyond its due."""
    curve = fit.curve
    early = curve.lag_s <= max(fit.time_s, curve.lag_s[0])
    if len(curve.scatter) < 16:
        return 0.0
    weights = curve.width_s[early] / curve.width_s[early].sum()
    rates = curve.rates_hz.sum(axis=0)
    excess = 2 * (rates / rates.sum() - 1 / len(rates)) if len(rates) == len(curve.scatter) else 0
    height = max(float(curve.values[early] @ weights), 1e-12)
    return float((curve.scatter[:, early] @ weights / height + excess).max())
