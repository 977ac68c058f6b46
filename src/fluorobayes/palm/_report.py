"""From the fit and the test to estimates, maps, plots and a sentence."""

import numpy as np

from fluorobayes.inference import Estimate, Map, Plot, Series, Table
from fluorobayes.palm._checks import activated_by
from fluorobayes.palm._envelope import LEVEL, Verdict
from fluorobayes.palm._fit import Fit, Summary
from fluorobayes.palm._prepare import Prepared


def headline(estimates: dict[str, Estimate], is_doubtful: bool) -> str:
    """The count and, once there is one, the verdict."""
    count, each = estimates["count"], estimates["localizations_per_molecule"]
    interval = f" (95 %: {count.low:.0f} to {count.high:.0f})" if np.isfinite(count.low) else ""
    text = f"{count.value:.0f} proteins{interval}, each seen {each.value:.1f} times on average."
    text = f"This may not be PALM data. If it is: {text}" if is_doubtful else f"About {text}"
    if (p := estimates.get("clustering_p")) is None:
        return text
    if p.value > LEVEL:
        verdict = "There is no clear sign that they cluster beyond what blinking explains"
    elif p.high > LEVEL:
        verdict = "They may cluster more than blinking explains, but the evidence is weak"
    else:
        verdict = "They cluster more than blinking explains"
    return f"{text} {verdict} (p {'=' if p.low else '≤'} {p.value:.2g})."


def share_per_area(prepared: Prepared) -> float:
    """What turns the count into the density inside the outline, per µm²."""
    outline, leaders = prepared.outline, prepared.leaders
    wide = outline.widened(prepared.experiment.reach_nm)
    share = 1.0 if prepared.region else wide.contains(leaders.x_nm, leaders.y_nm).mean()
    return float(1e6 * share / outline.area_nm2)


def density(count: Estimate, factor: float) -> Estimate:
    """The proteins per µm² inside the outline."""
    values = factor * np.array([count.value, count.low, count.high])
    return Estimate(values[0], values[1], values[2], "1/µm²", "Protein density", count.allowance)


def density_map(prepared: Prepared, found: Fit, share: float) -> Map:
    """Rows, smoothed and weighted so that they add up to the region's `share` of proteins."""
    from scipy.ndimage import gaussian_filter

    rows, outline = prepared.grid.rows, prepared.outline
    lone = prepared.gaps.nearest > prepared.experiment.lone_frames
    weights = np.where(lone, max(0.0, 1 - found.noise * rows.size / max(lone.sum(), 1)), 1.0)
    count = max(found.count() * share, 1.0)
    if prepared.region is not None:
        inside = prepared.region.contains(rows.x_nm, rows.y_nm)
        rows, weights = rows.take(inside), weights[inside] + 1e-9
    blur = max(prepared.precision_nm, np.sqrt(outline.area_nm2 / count) / 5)
    finer = int(np.clip(np.ceil(1.5 * outline.pixel_nm / blur), 1, 4))
    pixel, (x0, y0) = outline.pixel_nm / finer, outline.origin_nm
    lines, columns = (finer * n for n in outline.mask.shape)
    line = np.clip((rows.y_nm - y0) / pixel, 0, lines - 1).astype(np.intp)
    column = np.clip((rows.x_nm - x0) / pixel, 0, columns - 1).astype(np.intp)
    sums = np.bincount(line * columns + column, weights, lines * columns).astype(np.float32)
    values = gaussian_filter(sums.reshape(lines, columns), blur / pixel)
    values *= count / weights.sum() * 1e6 / pixel**2
    return Map(values, "protein density", "per µm²", pixel, outline.origin_nm, "heat")


def outline_table(prepared: Prepared) -> Table:
    """The outline, as points along it."""
    x_nm, y_nm = prepared.outline.border()
    return Table({"x_nm": x_nm, "y_nm": y_nm}, "outline", size_nm=1.5 * prepared.outline.pixel_nm)


def lag_plot(summary: Summary, found: Fit, exposure_s: float, band: np.ndarray | None) -> Plot:
    """n_c·γ₁ as observed and as fitted: ζ with the fitted n_c·γ₂ put back, so that it rises."""
    shown = slice(found.plateau + 1)
    repeats = 2 * found.blinking.pairs_within(summary.lags)[-1] / found.blinking.localizations()
    shift = repeats * found.unrelated[shown]
    lag_s, fitted = summary.lags[shown] * exposure_s, found.fitted[shown] + shift
    low, high = (None, None) if band is None else (fitted - band[shown], fitted + band[shown])
    series = [
        Series(lag_s, fitted, "fitted", low=low, high=high),
        Series(lag_s, found.observed[shown] + shift, "observed", "points"),
    ]
    caption = (
        "How many more localizations of the same protein lie within a time lag of one. The points "
        "should follow the curve."
    )
    labels = "Blinking", "time lag (s)", "repeats within the lag"
    return Plot(*labels, series, log_x=True, role="fit", caption=caption)


def activation_plot(prepared: Prepared, found: Fit, exposure_s: float) -> Plot:
    """The localizations a second over the recording, and what steady activation gives."""
    rows, span = prepared.grid.rows, prepared.experiment.span
    counts, edges = np.histogram(rows.frame, 40, (0, span))
    time_s, width_s = (edges[1:] + edges[:-1]) / 2 * exposure_s, span / 40 * exposure_s
    expected = rows.size * np.diff(activated_by(edges, found, span))
    series = [
        Series(time_s, expected / width_s, "fitted"),
        Series(time_s, counts / width_s, "observed", "points"),
    ]
    caption = "Localizations over the recording, against activation at one steady rate."
    return Plot("Activation", "time (s)", "localizations a second", series, caption=caption)


def verdict_plots(verdict: Verdict) -> dict[str, Plot]:
    """L(r) − r in its global envelope, and the pair correlation in its pointwise one."""
    radii, middles = verdict.edges_nm[1:], (verdict.edges_nm[1:] + verdict.edges_nm[:-1]) / 2
    low, high = verdict.l_band_nm
    envelope = [
        Series(radii, 0 * radii, "random proteins", "dashed", low, high),
        Series(radii, verdict.l_nm, "observed"),
    ]
    low, high = verdict.correlation_band
    correlation = [
        Series(middles, np.ones(len(middles)), "random proteins", "dashed", low, high),
        Series(middles, verdict.correlation, "observed"),
    ]
    return {
        "envelope": Plot(
            *("Clustering", "distance r (nm)", "L(r) − r (nm)", envelope),
            role="answer",
            caption="The proteins cluster if their curve rises anywhere above the band in which "
            "95 % of random arrangements stay.",
        ),
        "pair_correlation": Plot(
            *("Pair correlation, corrected for blinking", "distance r (nm)", "g(r)", correlation),
            caption="The density of proteins at each distance from a protein, over the mean.",
        ),
    }
