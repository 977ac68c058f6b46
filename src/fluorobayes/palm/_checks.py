"""From a table that the model does not describe to plain words."""

import numpy as np

from fluorobayes.data import InputError
from fluorobayes.palm._envelope import LEVEL, Verdict, distant_lag
from fluorobayes.palm._fit import Fit, Summary
from fluorobayes.palm._intervals import Misfit
from fluorobayes.palm._prepare import MERGED, Prepared


def refuse_merged(summary: Summary) -> None:
    """A protein is most often seen again in the very next frame, unless rows were merged."""
    widths = np.diff(summary.lags, prepend=0)
    related = np.diff(summary.separate(0.0)[0].sum(axis=1), prepend=0)
    counted = np.diff(summary.near.sum(axis=1), prepend=0)
    surely = (related - 4 * np.sqrt(counted)) / widths
    if related[0] < 0.6 * surely[summary.lags <= 100].max():
        raise InputError(MERGED)


def check_palm(summary: Summary, found: Fit, misfit: Misfit | None) -> tuple[list[str], bool]:
    """A warning if the same spots light up all through the recording, and whether it is grave.

    A dye that returns after minutes gives the very same table as a small complex of PALM labels.
    The doubt is grave if there are very many returns, or if the spots are never used up.
    """
    index = distant_lag(summary, found)
    late = 1 - summary.anywhere[0, index] / summary.anywhere[0, -1]
    excess = summary.near[-1] - summary.near[index] - late * summary.uniform
    # What the outer shell's density would put into the inner one.
    spread = max(excess[2], 0) * summary.uniform[0] / summary.uniform[2]
    pairs = found.real_rows * found.localizations() / 2 * (1 - found.unrelated[index])
    others = (excess[0] - spread) / found.close_share / max(pairs, 1.0)
    is_point = spread < 0.025 * excess[0]
    is_misfit = misfit is not None and misfit.is_real
    is_endless = not _is_used_up(found, int(summary.lags[-1]))
    advice = (
        "If this is dSTORM or DNA-PAINT, the count is too high and the clustering is false: use "
        "Molecule positions (fluorobayes molecules)."
    )
    slowness = found.blinking.delay() / summary.lags[found.plateau]
    if slowness > 1 or (misfit is not None and is_misfit and misfit.plateau > 0.5):
        text = (
            "Molecules keep returning for much of the recording, so blinking is hard to tell from "
            f"clustering. {advice} If it is PALM, activate more slowly and record for longer."
        )
        return [text], True
    if (others > 2 and is_point) or (others > 8 and (is_endless or is_misfit)):
        text = (
            f"The same spots light up some {others + 1:.0f} times, far apart in time, which a "
            f"single PALM label does not. {advice} If it is PALM, the proteins are tightly packed."
        )
        return [text], bool(is_endless or slowness > 0.3 or (is_point and others > 8))
    return [], False


def _is_used_up(found: Fit, span: int) -> bool:
    """Whether four in five proteins were activated within the recording."""
    return bool(found.activation * span > np.log(5))


def check_noise(prepared: Prepared, found: Fit) -> list[str]:
    """A warning if much was taken for noise on the evidence of lone rows alone."""
    experiment = prepared.experiment
    if experiment.noise_share is None and experiment.background_rows is None and found.noise > 0.3:
        return [
            f"{100 * found.noise:.0f} % of the rows appear once and anywhere, and were taken for "
            "noise. To be sure of that, draw a Background region (--background) beside the cell."
        ]
    return []


def check_blinking(found: Fit, misfit: Misfit) -> list[str]:
    """Warnings about the fit of the lag curve."""
    warnings = []
    if misfit.is_real:
        warnings.append(
            "The label does not blink like a PALM label with one dark state (the lag curve is up "
            f"to {100 * np.expm1(misfit.largest):.0f} % off), so the rates are only rough. The "
            "count comes from the height of the curve instead, and the intervals are widened."
        )
    if found.count(misfit.is_real) < 100:
        warnings.append(
            "With fewer than 100 proteins the intervals are rough and the test is weak; use a "
            "larger region if you can."
        )
    return warnings


def activated_by(frames: np.ndarray, found: Fit, span: int) -> np.ndarray:
    """The share of all rows that the model expects in the first so many frames."""
    delay = min(found.blinking.delay(), span / 2)
    rate = max(found.activation, 1e-6 / span)
    real = np.expm1(-rate * np.maximum(frames - delay, 0)) / np.expm1(-rate * (span - delay))
    return (1 - found.noise) * real + found.noise * frames / span


def check_activation(prepared: Prepared, found: Fit) -> list[str]:
    """A warning if proteins were not activated at one rate, or not all of them."""
    span, frames = prepared.experiment.span, prepared.grid.rows.frame
    shares = np.linspace(0.05, 0.95, 19)
    gap = np.abs(activated_by(np.quantile(frames, shares), found, span) - shares).max()
    # Kolmogorov's limit at the 0.1 % level; unequal proteins count for about half their number.
    is_unsteady = gap > max(0.05, 1.95 / np.sqrt(found.count() / 2))
    warnings = []
    if is_unsteady:
        warnings.append(
            "Proteins were not activated at one steady rate, as happens when the activation laser "
            "is turned up. Ignore the activation rate; nothing else depends on it."
        )
    elif not _is_used_up(found, span):
        warnings.append(
            "Many proteins were still being activated when the recording ended. The count and the "
            "density are of those seen, so the sample holds more."
        )
    return warnings


def check_outline(prepared: Prepared, verdict: Verdict, is_drawn: bool) -> list[str]:
    """Warnings that the verdict may be one about the outline."""
    warnings = []
    excess = verdict.correlation - 1
    third = len(excess) // 3
    near, far = excess[:third].mean(), excess[-third:].mean()
    chance = (verdict.correlation_band[1, -third:] - 1).mean()
    if verdict.p.value <= LEVEL and far > max(0.5 * near, chance):
        warnings.append(
            f"The density varies over distances longer than {verdict.edges_nm[-1]:.0f} nm. Empty "
            "space or a cell's edge inside the outline does that too, and reads as clustering; to "
            "rule it out, draw a region well inside the cell."
        )
    leaders = prepared.leaders
    outline = prepared.outline.widened(prepared.experiment.reach_nm)
    outside = 1 - outline.contains(leaders.x_nm, leaders.y_nm).mean()
    if not is_drawn and (outside > 0.1 or outline.mask.mean() < 0.2):
        warnings.append(
            f"The estimated outline covers {100 * outline.mask.mean():.0f} % of the field and "
            f"{100 * (1 - outside):.0f} % of the proteins. The density and the test hold inside it "
            "only; look at it, and draw a region if it is not your cell."
        )
    return warnings
