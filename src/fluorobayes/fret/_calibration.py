"""A calibration, and its use on a specimen."""

import math
from dataclasses import dataclass, fields
from typing import NamedTuple, Self

import numpy as np

from fluorobayes.data import InputError, ThreeCube
from fluorobayes.fret._fields import Dark, Field, grain
from fluorobayes.inference import Concern, Result, caution, fault, note

FACTORS = (
    "bleed_through",
    "cross_excitation",
    "g_factor",
    "k_factor",
    "donor_in_aa",
    "acceptor_in_dd",
)
BLEED_THROUGH, CROSS_EXCITATION, G, K, DONOR_IN_AA, ACCEPTOR_IN_DD = range(6)

LEAST_NOISE = 0.6
"""Of the variance that the controls predict. A specimen can add to that, but take nothing away."""

_SWAPS = ([1, 0, 2], [2, 1, 0], [0, 2, 1])
_REMEDY = "image the controls and the specimen with the same settings."


def mixing(factors: np.ndarray) -> np.ndarray:
    """The counts in (DD, DA, AA) of a count of donor, of sensitized and of acceptor emission.

    `factors` has `FACTORS` on its last axis, which becomes a 3×3 matrix.
    """
    matrix = np.broadcast_to(np.eye(3), (*factors.shape[:-1], 3, 3)).copy()
    cross, leak = factors[..., CROSS_EXCITATION], factors[..., ACCEPTOR_IN_DD]
    matrix[..., 1, 0], matrix[..., 2, 0] = factors[..., BLEED_THROUGH], factors[..., DONOR_IN_AA]
    matrix[..., 0, 2], matrix[..., 1, 2] = leak, cross
    # An acceptor's light reaches DD in one proportion to DA, however it was excited. Where hardly
    # any is excited directly, that proportion cannot be measured and is taken as 0.
    if np.median(cross) > 0.05:
        matrix[..., 0, 1] = np.clip(leak / np.maximum(cross, 0.05), 0, 0.5)
    return matrix


def unmix(totals: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Donor, sensitized and acceptor emission, on the first axis, from rows of (DD, DA, AA)."""
    return np.asarray(np.linalg.solve(mixing(factors), totals[..., :3, None])[..., 0].T)


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """`factors` are `FACTORS`, NaN where unknown, and `factor_draws` rows of the same.

    For each channel, an empty pixel of one frame has the counts `background` and the variance
    `dark_variance`, which grows by `gain` (NaN if unknown) for each count. `shifts_px` are (y, x)
    from DD. `camera` is the bit depth and the pixel size in nm, 0 where unknown. `name_marks`
    stand for what told the names of the controls' channels apart, 0 where nothing did.
    """

    factors: np.ndarray
    factor_draws: np.ndarray
    background: np.ndarray
    background_error: np.ndarray
    dark_variance: np.ndarray
    gain: np.ndarray
    shifts_px: np.ndarray
    exposures_s: np.ndarray
    camera: np.ndarray
    name_marks: np.ndarray

    @classmethod
    def from_result(cls, result: Result) -> Self:
        """The calibration that a result of `fret-calibration` carries."""
        arrays = {"name_marks": np.zeros(3), **result.arrays}  # the first release kept none
        if not result.final or any(field.name not in arrays for field in fields(cls)):
            raise InputError("The calibration is unfinished; run fret-calibration to its end.")
        return cls(**{field.name: np.array(arrays[field.name]) for field in fields(cls)})

    def with_factors(self, g: float | None, k: float | None) -> Self:
        """The calibration with a G or a K that the user gave."""
        factors, draws = self.factors.copy(), self.factor_draws.copy()
        for which, value in ((G, g), (K, k)):
            if value is not None:
                factors[which] = draws[:, which] = value
        return type(self)(**vars(self) | {"factors": factors, "factor_draws": draws})


class Background(NamedTuple):
    """The counts to take from each channel of a field, and their standard error."""

    level: np.ndarray
    error: np.ndarray
    warnings: tuple[Concern, ...] = ()


def choose_background(dark: Dark, known: Background, given: np.ndarray | None) -> Background:
    """A field's own darkest area if that is empty, and otherwise the controls' background."""
    if given is not None:
        return Background(given, np.zeros(3))
    above, signal = dark.level - known.level, np.maximum(dark.bright - dark.level, 0)
    noise = 5 * np.hypot(dark.error, known.error) + 0.5 * np.sqrt(dark.variance)
    levels = (
        f"{_counts(dark.level)} in DD, DA and AA, against {_counts(known.level)} in the controls"
    )
    if (-above > noise + 0.02 * signal + 0.1 * np.abs(known.level)).any():
        warning = caution(
            "The background is lower than in the controls, as with swapped channels or other "
            f"settings; {_REMEDY}",
            f"It is {levels}.",
        )
        return Background(dark.level, dark.error, (warning,))
    if above.sum() < 0.05 * signal.sum():
        swapped = min(np.abs(dark.level[order] - known.level).sum() for order in _SWAPS)
        if (np.abs(above) > noise).sum() >= 2 and swapped < np.abs(above).sum() / 3:
            warning = fault(
                "The background would be that of the controls if two channels changed places; "
                "check that the order is DD, DA, AA.",
                f"It is {levels}.",
            )
            return Background(dark.level, dark.error, (warning,))
        return Background(dark.level, dark.error)
    if dark.is_plateau and signal.sum() > 0.5 * above.sum() and (above > noise).any():
        warning = caution(
            "The darkest area is brighter than the controls' and was taken for signal; if it is "
            "empty, look for other settings or give Background (--background).",
            f"It has {levels}.",
        )
        return Background(known.level, known.error, (warning,))
    return known


def check_camera(field: Field, bits: float, exposures_s: np.ndarray, subject: str) -> list[str]:
    """Refuse a field whose file states other settings than the controls', if those matter."""
    if field.bits and bits and (field.bits == 8) != (bits == 8):
        raise InputError(
            f"{subject} has {field.bits}-bit images and the calibration {bits:.0f}-bit ones, so "
            f"they are from other settings; {_REMEDY}"
        )
    change = field.exposures_s / exposures_s
    if not np.isfinite(change).all() or np.allclose(change, 1, rtol=0.02):
        return []
    times = f"{_counts(field.exposures_s * 1e3)} ms against {_counts(exposures_s * 1e3)} ms"
    if not np.allclose(change, change[0], rtol=0.02):
        raise InputError(
            f"{subject} has other exposures than the calibration ({times}), which changes the "
            f"cross-talk; {_REMEDY}"
        )
    return [note(f"{subject} has other exposures than the calibration, but in proportion.", times)]


def check_specimen(
    field: Field, calibration: Calibration, level: np.ndarray, pixel_size_nm: float | None
) -> list[str]:
    """Signs in an unshifted field that the calibration is from other settings."""
    bits, calibrated_nm = calibration.camera
    warnings = check_camera(field, bits, calibration.exposures_s, "The specimen")
    if (
        pixel_size_nm
        and calibrated_nm
        and not math.isclose(pixel_size_nm, calibrated_nm, rel_tol=0.02)
    ):
        warnings.append(
            caution(
                f"The pixels are {pixel_size_nm:.4g} nm wide and the controls' "
                f"{calibrated_nm:.4g} nm, which suggests other settings; {_REMEDY}"
            )
        )
    differences, means = grain(field.images, field.valid)
    if differences.shape[1] < 200 or not np.isfinite(calibration.gain).all():
        return warnings
    signal = np.maximum(means - level[:, None], 0)
    expected = calibration.gain[:, None] * signal + calibration.dark_variance[:, None]
    expected = np.maximum(expected / field.frames, 1e-12)
    ratios = (differences**2).sum(axis=1) / expected.sum(axis=1)
    # The specimen's own fine structure adds variance too, but that is shared between channels.
    scatter = differences @ differences.T
    own = np.array([np.linalg.lstsq(scatter, row)[0] @ row for row in np.eye(3)])
    is_plain = (own * np.diag(scatter) < 1.1).all() and not calibration.shifts_px.any()
    odd = (ratios < LEAST_NOISE) | (is_plain & (ratios > 1.7))
    if odd.any():
        channel = int(np.flatnonzero(odd)[0])
        warnings.append(
            caution(
                f"The noise in {ThreeCube.CHANNELS[channel]} is unlike the controls', as with "
                f"swapped channels or other settings; {_REMEDY}",
                f"Its variance is {ratios[channel]:.2g} times theirs. Another gain or binning does "
                "that, and so does filtering the images.",
            )
        )
    return warnings


def _counts(values: np.ndarray) -> str:
    return ", ".join(f"{round(value, 1):g}" for value in values)
