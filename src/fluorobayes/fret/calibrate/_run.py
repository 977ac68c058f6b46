"""The generator of `fret-calibration`."""

from collections.abc import Generator, Iterator
from dataclasses import replace

import numpy as np

from fluorobayes.data import InputError, ThreeCube
from fluorobayes.fret._calibration import (
    ACCEPTOR_IN_DD,
    BLEED_THROUGH,
    CROSS_EXCITATION,
    DONOR_IN_AA,
    FACTORS,
    Calibration,
    K,
    check_camera,
    choose_background,
)
from fluorobayes.fret._fields import SIGMA, background_from_text, smooth
from fluorobayes.fret._order import name_marks, which_is_which
from fluorobayes.fret._settings import CalibrationSettings
from fluorobayes.fret._totals import DRAWS, Tiles, few_cells_note
from fluorobayes.fret.calibrate import _controls
from fluorobayes.fret.calibrate._controls import AA, DA, DD, Control, Empty
from fluorobayes.fret.calibrate._report import report
from fluorobayes.fret.calibrate._standard import NO_EFFICIENCY, fit_standard
from fluorobayes.inference import Concern, Map, Result, note


def run_calibration(
    *,
    donor_only: ThreeCube,
    acceptor_only: ThreeCube,
    standard: ThreeCube | None = None,
    settings: CalibrationSettings,
    seed: int,
) -> Iterator[Result]:
    """Measure the controls, and then the standard."""
    rng, given = np.random.default_rng(seed), background_from_text(settings.background)
    donor = Control("Donor only (--donor-only)", donor_only, DD, settings.channels)
    acceptor = Control("Acceptor only (--acceptor-only)", acceptor_only, AA, settings.channels)
    samples = [donor, acceptor]
    if standard is not None:
        samples.append(Control("Standard (--standard)", standard, DA, settings.channels))
    elif settings.standard_efficiency is not None:
        raise InputError("There is an efficiency but no standard; give Standard (--standard) too.")
    first = next(donor.fields())
    warnings: list[str] = []
    for number, sample in enumerate(samples):
        for field in sample.fields():
            warnings += check_camera(field, first.bits, first.exposures_s, sample.label)
            yield Result(stage="Reading the controls", progress=0.1 * number)
        warnings += which_is_which(sample.cube, settings.channels, sample.label.split(" (")[0])
    _controls.check_dyes(donor, acceptor)
    empty = _controls.empty_pixel(donor, acceptor, given)
    warnings += empty.background.warnings
    shifts = np.zeros((3, 2))
    if settings.align:
        shifts[DA] = donor.shift()
        yield Result(stage="Aligning the channels", progress=0.4)
        shifts[AA] = shifts[DA] - acceptor.shift()
        shifts[np.abs(shifts) < 0.2] = 0

    tiles, grains = [], []
    for sample in samples:
        cut = yield from _cut(sample, empty, shifts, given, settings.threshold_percent, warnings)
        tiles.append(cut[0])
        grains.append(cut[1])
    # Row 0 is the measured value, and the others are draws.
    factors = np.full((1 + DRAWS, len(FACTORS)), np.nan)
    for control, cut_up, columns in (
        (donor, tiles[0], [BLEED_THROUGH, DONOR_IN_AA]),
        (acceptor, tiles[1], [CROSS_EXCITATION, ACCEPTOR_IN_DD]),
    ):
        own = control.own
        warnings += _controls.check_purity(control, cut_up.total)
        warnings += _controls.check_line(control, cut_up, rng)
        draws = cut_up.draws(rng, lambda t, own=own: t[:, DA] / t[:, own])  # type: ignore[misc]
        totals = np.vstack([cut_up.total, draws])
        factors[:, columns] = totals[:, [DA, 2 - own]] / totals[:, [own]]
    if standard is None:
        warnings.append(
            note(
                "G and K are unknown; for efficiencies, give a Standard (--standard).",
                NO_EFFICIENCY,
            )
        )
    else:
        warnings += fit_standard(samples[2], tiles[2], settings.standard_efficiency, factors, rng)

    slopes = factors[0, BLEED_THROUGH], factors[0, CROSS_EXCITATION]
    calibration = Calibration(
        factors=factors[0],
        factor_draws=factors[1:],
        background=empty.background.level,
        background_error=empty.background.error,
        dark_variance=empty.variance,
        gain=_controls.gains(grains[0], grains[1], slopes, empty.variance),
        shifts_px=shifts,
        exposures_s=first.exposures_s,
        camera=np.array([first.bits, donor_only.pixel_size_nm or 0.0]),
        name_marks=name_marks(donor_only.with_channels(settings.channels)),
    )
    if few := few_cells_note(tiles):
        warnings += few
    elif given is None and np.isfinite(factors[0, K]):
        text = "K's interval allows for an uneven background, and is wider than the noise asks for."
        warnings.append(note(text, "It is narrower with a measured Background (--background)."))
    result = report(calibration, tiles, warnings)
    picture = _bleed_through_map(donor, empty, shifts, given, settings.threshold_percent)
    limits = (0.0, max(2 * slopes[0], 0.05))
    shown = Map(
        picture, "bleed-through", "", donor_only.pixel_size_nm, visible=False, limits=limits
    )
    yield replace(result, maps={"bleed_through": shown})


def _bleed_through_map(
    donor: Control, empty: Empty, shifts: np.ndarray, given: np.ndarray | None, percent: float
) -> np.ndarray:
    """DA over DD in the pixels of the first field that were used, which should be even."""
    field = next(donor.fields()).aligned(shifts)
    background = _controls.control_background(donor, donor.darks[0], empty, given is not None)
    _, mask = _controls.cut_field(field, background, empty.variance.sum() / field.frames, percent)
    dd, da = smooth(field.images[:2] - background.level[:2, None, None], mask, SIGMA)
    return np.where(mask & (dd > 0), da / np.maximum(dd, 1e-12), np.nan)


def _cut(
    sample: Control,
    empty: Empty,
    shifts: np.ndarray,
    given: np.ndarray | None,
    percent: float,
    warnings: list[str],
) -> Generator[Result, None, tuple[Tiles, np.ndarray]]:
    """A sample's tiles and the sums that tell its noise. Adds to `warnings`."""
    parts, grain = [], np.zeros(6)
    for number, (field, dark) in enumerate(zip(sample.fields(), sample.darks, strict=True), 1):
        yield Result(stage="Measuring the controls", progress=0.6)
        if sample.own == DA:
            background = choose_background(dark, empty.background._replace(warnings=()), given)
            warnings += [
                Concern(f"{sample.label}: {w}", w.weight, w.detail) for w in background.warnings
            ]
        else:
            background = _controls.control_background(sample, dark, empty, given is not None)
        variance = empty.variance.sum() / field.frames
        tiles, mask = _controls.cut_field(field.aligned(shifts), background, variance, percent)
        if tiles is None:
            warnings.append(
                note(f"{sample.label}: field {number} shows no signal and was left out.")
            )
            continue
        parts.append(tiles)
        # Interpolation would smooth the noise, so it is measured after a shift by whole pixels.
        grain += _controls.grain_sums(
            field.aligned(shifts.round()), mask, empty.background.level, sample.own
        )
    if not parts:
        raise sample.refusal("shows no signal above the background; give a brighter sample.")
    return Tiles.join(parts), grain
