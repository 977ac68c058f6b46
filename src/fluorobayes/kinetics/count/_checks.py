"""Do the kinetics hold for this table?"""

import math
from collections.abc import Sequence

import numpy as np

from fluorobayes.data import Localizations
from fluorobayes.inference import (
    Plot,
    Result,
    Series,
    caution,
    fault,
)
from fluorobayes.kinetics.count._counting import Counter, Posterior
from fluorobayes.kinetics.model import Model, moments, time_course

# The share of the localizations that has come by some frame must be off by so many standard errors,
# and by this much. A bleaching rate that is off by a factor f moves it by up to 0.37·ln f, and the
# count by f: so these gaps stand for counts that are off by 15 % and by 50 %.
_TIME_ERRORS, _TIME_GAP, _GRAVE_TIME_GAP = 4.0, 0.05, 0.15
# The interval of a count from 1000 calibration molecules is about this wide on either side.
_NOTABLE_STRAYS = 0.05


def calibration_warnings(
    kinetics: Result, model: Model, frame_count: int, counter: Counter, whole: Posterior
) -> list[str]:
    """What the count inherits from its calibration, or asks of it beyond what was measured."""
    warnings: list[str] = []
    measured_s = float(kinetics.arrays["model_exposure_s"][0])
    if abs(measured_s / model.exposure_s - 1) > 0.02:
        warnings.append(
            caution(
                f"The kinetics were measured at {measured_s:g} s and converted to "
                f"{model.exposure_s:g} s; calibrate at the exposure that you use.",
                "The conversion holds only if the laser power, and the On time that a detection "
                "needs, were the same.",
            )
        )
    if counter.dispersion > 1 or counter.bias > 0:
        warnings.append(
            caution(
                "The kinetics do not describe how often their own molecules were localized; use "
                "a cleaner calibration.",
                "The count's interval has been widened for that.",
            )
        )
    if "frame_count" in kinetics.arrays:
        known = round(float(kinetics.arrays["frame_count"][0]) * measured_s / model.exposure_s)
        early, late = time_course(model, np.array([min(known, frame_count), frame_count]))
        if late > 1.5 * early:
            warnings.append(
                caution(
                    f"{1 - early / late:.0%} of a molecule's localizations are extrapolated; "
                    "calibrate for as long as you record.",
                    "This recording is much longer than the one that gave the kinetics.",
                )
            )
    if (strays := kinetics.arrays.get("stray_localizations", [0.0])[0]) > _NOTABLE_STRAYS:
        warnings.append(
            caution(
                f"{strays:.0%} of the calibration's localizations were strays; count only regions "
                "where the sample outshines them.",
                "Strays in this table are counted as if molecules had given them.",
            )
        )
    if not whole.possible:
        warnings.append(
            fault(
                "No whole number of molecules gives so many localizations; check that the "
                "kinetics are of the same dye and conditions."
            )
        )
    return warnings


def time_check(
    table: Localizations,
    weights: np.ndarray,
    frame_count: int,
    best: Model,
    draws: Sequence[Model],
    counter: Counter,
) -> tuple[Plot, list[str]]:
    """Do the localizations thin out in time as the kinetics say? Another laser power shows here."""
    marks = np.unique(np.geomspace(1, frame_count, 60).round()).astype(int)
    expected = time_course(best, marks)
    expected /= expected[-1]
    observed = np.cumsum(np.bincount(np.searchsorted(marks, table.frames()), weights, len(marks)))
    observed = observed / observed[-1]
    some = draws[:: math.ceil(len(draws) / 100)]
    mean, variance = moments(some, frame_count)
    warnings: list[str] = []
    for level in (0.25, 0.5, 0.8):
        at = min(int(np.searchsorted(expected, level)), len(marks) - 2)
        early_mean, early = moments(some, marks[at])
        _, late = moments(some, frame_count - marks[at], marks[at])
        share = early_mean / mean
        scatter = (1 - share) * early + share * late - share * (1 - share) * variance
        noise = np.mean(np.maximum(scatter, 0) / mean) / weights.sum() + share.var()
        if abs(observed[at] - share.mean()) > max(
            _TIME_GAP, _TIME_ERRORS * math.sqrt(noise * counter.dispersion)
        ):
            weigh = fault if abs(observed[at] - share.mean()) > _GRAVE_TIME_GAP else caution
            warnings = [
                weigh(
                    "The dye blinked differently here; calibrate with the same laser power, buffer "
                    "and activation.",
                    f"{observed[at]:.0%} of the localizations come in the first {marks[at]} "
                    f"frames, where the kinetics predict {share.mean():.0%}. The count may be far "
                    "off.",
                )
            ]
            if weigh is fault:
                break
    seconds = marks * best.exposure_s
    series = [Series(seconds, observed, "observed", "points"), Series(seconds, expected, "model")]
    caption = "The localizations so far, against what the kinetics predict."
    axes = "time (s)", "share so far"
    plot = Plot("Localizations over time", *axes, series, log_x=True, role="fit", caption=caption)
    return plot, warnings
