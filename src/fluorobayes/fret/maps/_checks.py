"""The warnings of `fret-map`."""

import math

import numpy as np

from fluorobayes.fret._calibration import Calibration, G, K, unmix
from fluorobayes.fret._fields import Field, measure_shift
from fluorobayes.fret._totals import COUNT, Tiles
from fluorobayes.inference import Estimate, caution, fault, note

_REMEDY = "look for swapped channels, or a calibration from other settings."
_UNUSUAL_NORMALIZED_FRET = 0.8
_MUCH_SATURATED = 0.1
"""Of the pixels. Being the brightest, so many would have been a third of the light or more."""


def check_field(field: Field, cells: np.ndarray) -> list[str]:
    """Saturation, and channels that do not lie on one another."""
    from scipy.ndimage import maximum_filter

    warnings: list[str] = []
    lost = (field.saturated & maximum_filter(cells > 0, 25)).sum() if field.saturated.any() else 0
    if (share := lost / (lost + np.count_nonzero(cells))) > 0.02:
        warnings.append(
            (caution if share > _MUCH_SATURATED else note)(
                f"{share:.0%} of the cells' pixels are saturated and were left out; a shorter "
                "exposure would keep the brightest parts."
            )
        )
    shift = max(np.hypot(*measure_shift(field.images[1], field.images[other])) for other in (0, 2))
    if shift > 1:
        warnings.append(
            caution(
                f"The channels lie {shift:.1f} pixels apart, so the maps show false FRET at "
                "edges; image them closer in time.",
                "That is beyond the shift in the controls.",
            )
        )
    return warnings


def check_estimates(estimates: dict[str, Estimate], tiles: Tiles, known: Calibration) -> list[str]:
    """Values that no specimen can have."""
    emission = unmix(tiles.total, known.factors)
    corrected, da = estimates["corrected_fret"], tiles.total[1] / tiles.total[COUNT]
    if corrected.high < 0 and corrected.value < -0.05 * abs(da):
        return [fault(f"DA is dimmer than the cross-talk alone would make it; {_REMEDY}")]
    if min(emission[0], emission[2]) < -0.05 * emission.max():
        return [fault(f"DD or AA is dimmer than the background and cross-talk allow; {_REMEDY}")]
    return []


def check_amount(estimates: dict[str, Estimate], tiles: Tiles, known: Calibration) -> list[str]:
    """DA and AA often share a detector, so that neither background nor noise tells them apart."""
    donor, sensitized, acceptor = unmix(tiles.total[[0, 2, 1]], known.factors)
    is_high = estimates["normalized_fret"].low > _UNUSUAL_NORMALIZED_FRET
    if math.isfinite(known.factors[G]) or not is_high or min(donor, sensitized, acceptor) <= 0:
        return []
    return [
        caution(
            "This much FRET is unusual; check that DA and AA are not swapped.",
            "If they are, normalised FRET is about "
            f"{sensitized / math.sqrt(donor * acceptor):.2f}.",
        )
    ]


def what_is_missing(estimates: dict[str, Estimate], known: Calibration) -> list[str]:
    """Why an efficiency is not given, or is not to be believed."""
    if not math.isfinite(known.factors[G]):
        return [
            note(
                "There is no efficiency without G; calibrate with a standard to get one.",
                "Normalised FRET compares only samples that were imaged alike.",
            )
        ]
    if not math.isfinite(known.factors[K]):
        return [note("There is no acceptor-side efficiency without a K factor (--k-factor).")]
    if estimates["acceptor_efficiency"].low > 1:
        return [
            caution(
                f"The acceptor-side efficiency is above 1; {_REMEDY}",
                "It can be right only if several donors feed each acceptor.",
            )
        ]
    return [
        note(f"There is no {dye}-side efficiency, because the images show hardly any {dye}.")
        for dye in ("donor", "acceptor")
        if math.isnan(estimates[f"{dye}_efficiency"].value)
    ]
