"""The generator of `fret-calibration`."""

import math
from collections.abc import Generator, Iterator
from dataclasses import replace

import numpy as np

from fluorobayes.data import InputError, ThreeCube
from fluorobayes.fret import _controls
from fluorobayes.fret._calibration import (
    FACTORS,
    Calibration,
    G,
    K,
    check_camera,
    choose_background,
    unmix,
)
from fluorobayes.fret._controls import AA, DA, DD, Control, Empty
from fluorobayes.fret._fields import SIGMA, background_from_text, smooth
from fluorobayes.fret._order import name_marks, which_is_which
from fluorobayes.fret._settings import CalibrationSettings
from fluorobayes.fret._totals import DRAWS, Tiles, estimate
from fluorobayes.inference import Concern, Map, Plot, Result, Series, Table, caution, note

_LABELS = (
    "Bleed-through",
    "Cross-excitation",
    "G factor",
    "K factor",
    "Donor seen in AA",
    "Acceptor seen in DD",
)
_NO_EFFICIENCY = "Maps will show corrected and normalised FRET, but no efficiency."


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
    for control, cut_up, columns in ((donor, tiles[0], [0, 4]), (acceptor, tiles[1], [1, 5])):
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
                _NO_EFFICIENCY,
            )
        )
    else:
        warnings += _fit_standard(samples[2], tiles[2], settings.standard_efficiency, factors, rng)

    calibration = Calibration(
        factors=factors[0],
        factor_draws=factors[1:],
        background=empty.background.level,
        background_error=empty.background.error,
        dark_variance=empty.variance,
        gain=_controls.gains(grains[0], grains[1], (factors[0, 0], factors[0, 1]), empty.variance),
        shifts_px=shifts,
        exposures_s=first.exposures_s,
        camera=np.array([first.bits, donor_only.pixel_size_nm or 0.0]),
        name_marks=name_marks(donor_only.with_channels(settings.channels)),
    )
    result = _report(calibration, tiles, warnings)
    picture = _bleed_through_map(donor, empty, shifts, given, settings.threshold_percent)
    limits = (0.0, max(2 * factors[0, 0], 0.05))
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


def _fit_standard(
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
            f"Its fields are not constructs of clearly different efficiencies. {_NO_EFFICIENCY}",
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


def _report(calibration: Calibration, tiles: list[Tiles], warnings: list[str]) -> Result:
    factors, draws = calibration.factors, calibration.factor_draws
    estimates = {
        name: estimate(factors[n], draws[:, n], _LABELS[n]) for n, name in enumerate(FACTORS)
    }
    headline = (
        f"Bleed-through is {estimates['bleed_through']} and cross-excitation "
        f"{estimates['cross_excitation']}."
    )
    plots = {
        "donor_only": _line(
            "Donor only", "DD", "DA", tiles[0].means[:, [DD, DA]], factors[0], "the bleed-through"
        ),
        "acceptor_only": _line(
            "Acceptor only",
            "AA",
            "DA",
            tiles[1].means[:, [AA, DA]],
            factors[1],
            "the cross-excitation",
        ),
    }
    if math.isfinite(factors[G]):
        headline += f" G is {estimates['g_factor']} and K {estimates['k_factor']}."
        donor, sensitized, acceptor = unmix(tiles[2].means, factors)
        points = np.column_stack([acceptor, donor + sensitized / factors[G]])
        plots["standard"] = _line("Standard", "AA", "unquenched DD", points, factors[K], "K")
    if min(len(part.background_errors) for part in tiles) == 1:
        headline += " A sample of one field cannot show how fields differ."
    channels = {
        "channel": np.array(ThreeCube.CHANNELS),
        "background": calibration.background,
        "dark_variance": calibration.dark_variance,
        "variance_per_count": calibration.gain,
        "shift_x_px": calibration.shifts_px[:, 1],
        "shift_y_px": calibration.shifts_px[:, 0],
    }
    if (largest := np.hypot(*calibration.shifts_px.T).max()) >= 0.5:
        headline += f" The channels are shifted by up to {largest:.1f} pixels, which is corrected."
    return Result(
        headline=headline,
        estimates=estimates,
        tables={"channels": Table(channels, "channels")},
        plots=plots,
        draws={
            name: draws[None, :, n] for n, name in enumerate(FACTORS) if math.isfinite(factors[n])
        },
        arrays=dict(vars(calibration)),
        warnings=warnings,
        converged=True,
        final=True,
    )


def _line(title: str, x: str, y: str, points: np.ndarray, slope: float, slope_is: str) -> Plot:
    ends = np.array([0, points[:, 0].max()])
    series = [
        Series(points[:, 0], points[:, 1], "parts of cells", "points"),
        Series(ends, slope * ends, f"slope {slope:.3f}"),
    ]
    caption = f"The points should lie on a line through zero, whose slope is {slope_is}."
    return Plot(title, f"{x} (counts)", f"{y} (counts)", series, role="answer", caption=caption)
