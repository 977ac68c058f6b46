"""The warnings of `fret-map`."""

import math

import numpy as np

from fluorobayes.fret._calibration import Calibration, G, K, unmix
from fluorobayes.fret._fields import Field, measure_shift
from fluorobayes.fret._totals import COUNT, Tiles
from fluorobayes.inference import Estimate

_CAUSES = (
    "The channels may be swapped (the order is DD, DA, AA), or the calibration from other settings."
)
_UNUSUAL_NORMALIZED_FRET = 0.8


def check_field(field: Field, signal: np.ndarray, cells: np.ndarray) -> list[str]:
    """Saturation, and channels that do not lie on one another."""
    from scipy.ndimage import binary_dilation

    warnings = []
    lost = (field.saturated & binary_dilation(cells > 0, iterations=12)).sum()
    if (share := lost / (lost + np.count_nonzero(cells))) > 0.02:
        warnings.append(
            f"{share:.0%} of the cells' pixels are saturated and were left out, so the brightest "
            "parts are missing from the answer."
        )
    shift = max(np.hypot(*measure_shift(signal[1], signal[other])) for other in (0, 2))
    if shift > 1:
        warnings.append(
            f"The channels still lie {shift:.1f} pixels apart, as when cells move between "
            "exposures; the maps show false FRET at edges."
        )
    return warnings


def check_estimates(estimates: dict[str, Estimate], tiles: Tiles, known: Calibration) -> list[str]:
    """Values that no specimen can have."""
    emission = unmix(tiles.total, known.factors)
    corrected, da = estimates["corrected_fret"], tiles.total[1] / tiles.total[COUNT]
    if corrected.high < 0 and corrected.value < -0.05 * abs(da):
        return [f"DA is dimmer than the cross-talk alone would make it. {_CAUSES}"]
    if min(emission[0], emission[2]) < -0.05 * emission.max():
        return [f"DD or AA is dimmer than the background and cross-talk allow. {_CAUSES}"]
    return []


def check_order(estimates: dict[str, Estimate], tiles: Tiles, known: Calibration) -> list[str]:
    """DA and AA often share a detector, so that neither background nor noise tells them apart."""
    donor, sensitized, acceptor = unmix(tiles.total[[0, 2, 1]], known.factors)
    is_high = estimates["normalized_fret"].low > _UNUSUAL_NORMALIZED_FRET
    if math.isfinite(known.factors[G]) or not is_high or min(donor, sensitized, acceptor) <= 0:
        return []
    return [
        "This much FRET is unusual. If DA and AA are swapped, normalised FRET is about "
        f"{sensitized / math.sqrt(donor * acceptor):.2f}; check that the order is DD, DA, AA."
    ]


def what_is_missing(estimates: dict[str, Estimate], known: Calibration) -> list[str]:
    """Why an efficiency is not given, or is not to be believed."""
    if not math.isfinite(known.factors[G]):
        return [
            "There is no efficiency, because the calibration has no standard to tell how much DA "
            "gains for what DD loses (G). Normalised FRET compares only samples imaged alike."
        ]
    if not math.isfinite(known.factors[K]):
        return ["There is no acceptor-side efficiency without a K factor (--k-factor)."]
    if estimates["acceptor_efficiency"].low > 1:
        return [
            "The acceptor-side efficiency is above 1. Either several donors feed each acceptor, "
            f"or something is amiss. {_CAUSES}"
        ]
    return [
        f"There is no {dye}-side efficiency, because the images show hardly any {dye}."
        for dye in ("donor", "acceptor")
        if math.isnan(estimates[f"{dye}_efficiency"].value)
    ]
