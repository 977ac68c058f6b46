"""From a calibration to a `Result`."""

import math

import numpy as np

from fluorobayes.data import ThreeCube
from fluorobayes.fret._calibration import (
    FACTORS,
    Calibration,
    G,
    K,
    unmix,
)
from fluorobayes.fret._totals import Tiles, estimate
from fluorobayes.fret.calibrate._controls import AA, DA, DD
from fluorobayes.inference import Plot, Result, Series, Table

_LABELS = (
    "Bleed-through",
    "Cross-excitation",
    "G factor",
    "K factor",
    "Donor seen in AA",
    "Acceptor seen in DD",
)


def report(calibration: Calibration, tiles: list[Tiles], warnings: list[str]) -> Result:
    """`tiles` are those of the donor, the acceptor and any standard."""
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
