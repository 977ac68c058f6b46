"""A field of the specimen, made ready with a calibration."""

from dataclasses import dataclass

import numpy as np

from fluorobayes.data import ThreeCube
from fluorobayes.fret._calibration import (
    Background,
    Calibration,
    check_specimen,
    choose_background,
    mixing,
)
from fluorobayes.fret._fields import SIGMA, Field, darkest, foreground, grain, smooth
from fluorobayes.fret._order import check_order

DIMMEST_PERCENT = 4.0


@dataclass(frozen=True)
class Specimen:
    """`field` is aligned and free of background, and `bright` marks where it has signal.

    `emission` is the donor's, the sensitized and the acceptor's, blurred by `SIGMA`. A pixel of
    one frame has the variance `gain` × counts + `dark_variance`, in each channel.
    `has_empty_area` says that the background is the field's own.
    """

    field: Field
    background: Background
    has_empty_area: bool
    emission: np.ndarray
    bright: np.ndarray
    gain: np.ndarray
    dark_variance: np.ndarray
    warnings: tuple[str, ...]

    def variances(self, counts: np.ndarray) -> np.ndarray:
        """Of single pixels of one frame, for rows of their mean (DD, DA, AA)."""
        return np.asarray(self.gain * np.maximum(counts, 0) + self.dark_variance)


def prepare(
    cube: ThreeCube,
    field: Field,
    known: Calibration,
    given: np.ndarray | None,
    *,
    percent: float = DIMMEST_PERCENT,
    is_first: bool = True,
) -> Specimen:
    """Check a field of the cube against the calibration, and take off what is not signal."""
    dark = darkest(field)
    controls = Background(known.background, known.background_error)
    background = choose_background(dark, controls, given)
    warnings: list[str] = []
    if is_first:
        warnings += check_order(cube, field, dark, background.level, known)
    warnings += background.warnings
    warnings += check_specimen(field, known, background.level, cube.pixel_size_nm)
    field = field.aligned(known.shifts_px).above(background.level)
    blurred = smooth(field.images, field.valid, SIGMA)
    variance = min(dark.variance.sum(), 4 * known.dark_variance.sum() / field.frames)
    bright = foreground(blurred.sum(axis=0), field.valid, variance, SIGMA, percent)
    gain = known.gain
    if not np.isfinite(gain).all():  # the image's own grain then has to tell it
        differences, levels = grain(field.images, bright if bright.any() else field.valid)
        excess = (differences**2 * field.frames - known.dark_variance[:, None]).sum(axis=1)
        gain = np.maximum(excess, 0) / np.maximum(np.abs(levels).sum(axis=1), 1e-12)
    return Specimen(
        field=field,
        background=background,
        has_empty_area=background.level is dark.level,
        emission=unmix_images(blurred, known),
        bright=bright,
        gain=gain,
        dark_variance=known.dark_variance,
        warnings=tuple(warnings),
    )


def unmix_images(signal: np.ndarray, known: Calibration) -> np.ndarray:
    """The three emissions, from (DD, DA, AA) on the first axis."""
    return np.tensordot(np.linalg.inv(mixing(known.factors)).astype(signal.dtype), signal, 1)
