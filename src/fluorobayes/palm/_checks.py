"""From a table that the model does not describe to plain words."""

import numpy as np

from fluorobayes.data import InputError
from fluorobayes.inference import Concern, caution, fault, note
from fluorobayes.palm._envelope import LEVEL, Verdict, distant_lag
from fluorobayes.palm._fit import Fit, Summary
from fluorobayes.palm._intervals import Misfit
from fluorobayes.palm._prepare import MERGED, Prepared

_FEW_PROTEINS = 100


def refuse_merged(summary: Summary) -> None:
    """A protein is most often seen again in the very next frame, unless rows were merged."""
    widths = np.diff(summary.lags, prepend=0)
    related = np.diff(summary.separate(0.0)[0].sum(axis=1), prepend=0)
    counted = np.diff(summary.near.sum(axis=1), prepend=0)
    surely = (related - 4 * np.sqrt(counted)) / widths
    if related[0] < 0.6 * surely[summary.lags <= 100].max():
        raise InputError(MERGED)


def check_palm(summary: Summary, found: Fit, misfit: Misfit | None) -> list[Concern]:
    """A warning if the same spots light up all through the recording.

    A dye that returns after minutes gives the very same table as a small complex of PALM labels.
    It is a fault if there are very many returns, or if the spots are never used up.
    """
    index = distant_lag(summary, found)
    late = 1 - summary.anywhere[0, index] / summary.anywhere[0, -1]
    excess = summary.near[-1] - summary.near[index] - late * summary.uniform
    # What the outer shell's density would put into the inner one.
    spread = max(excess[2], 0) * summary.uniform[0] / summary.uniform[2]
    pairs = found.real_rows * found.blinking.localizations() / 2 * (1 - found.unrelated[index])
    others = (excess[0] - spread) / found.close_share / max(pairs, 1.0)
    is_point = spread < 0.025 * excess[0]
    is_misfit = misfit is not None and misfit.is_real
    is_endless = not _is_used_up(found, int(summary.lags[-1]))
    advice = "if this is dSTORM or DNA-PAINT, use Molecule positions (fluorobayes molecules)."
    harm = "The count is then too high, and the clustering is false. If it is PALM,"
    slowness = found.blinking.delay() / summary.lags[found.plateau]
    if slowness > 1 or (misfit is not None and is_misfit and misfit.plateau > 0.5):
        text = f"Molecules keep returning for much of the recording; {advice}"
        return [fault(text, f"{harm} activate more slowly and record for longer.")]
    if (others > 2 and is_point) or (others > 8 and (is_endless or is_misfit)):
        text = f"The same spots light up some {others + 1:.0f} times, far apart in time; {advice}"
        is_grave = is_endless or slowness > 0.3 or (is_point and others > 8)
        return [(fault if is_grave else caution)(text, f"{harm} the proteins are tightly packed.")]
    return []


def _is_used_up(found: Fit, span: int) -> bool:
    """Whether four in five proteins were activated within the recording."""
    return bool(found.activation * span > np.log(5))


def check_noise(prepared: Prepared, found: Fit) -> list[Concern]:
    """A warning if much was taken for noise on the evidence of lone rows alone."""
    experiment = prepared.experiment
    if experiment.noise_share is None and experiment.background_rows is None and found.noise > 0.3:
        text = (
            f"{100 * found.noise:.0f} % of the localizations were taken for noise; to be sure, "
            "draw a Background region (--background) beside the cell."
        )
        return [caution(text, "They appear once and anywhere, but so would very brief proteins.")]
    return []


def check_blinking(found: Fit, misfit: Misfit) -> list[Concern]:
    """Warnings about the fit of the lag curve, and what the count rests on."""
    warnings = []
    if misfit.is_real:
        warnings.append(
            caution(
                "The label does not blink as if it had one dark state; take the rates as rough.",
                f"The lag curve is up to {100 * np.expm1(misfit.largest):.0f} % off. The count "
                "hardly rests on the rates, and the intervals allow for the misfit. But if it "
                "comes from dim proteins, which are missed in most frames, the count is too low; "
                "Molecule positions allows for those.",
            )
        )
    if found.firsts is None:
        warnings.append(
            caution(
                "Proteins are too dense, or dark for too long, to be counted one by one; activate "
                "them more slowly.",
                "The count then takes all proteins as alike. If some last far longer than others, "
                "as is usual, it is too low by up to a half.",
            )
        )
    if found.count() < _FEW_PROTEINS:
        warnings.append(
            caution(
                f"With fewer than {_FEW_PROTEINS} proteins the intervals are rough and the test is "
                "weak; give a larger field."
            )
        )
    return warnings


def activated_by(frames: np.ndarray, found: Fit, span: int) -> np.ndarray:
    """The share of all rows that the model expects in the first so many frames."""
    delay = min(found.blinking.delay(), span / 2)
    rate = max(found.activation, 1e-6 / span)
    real = np.expm1(-rate * np.maximum(frames - delay, 0)) / np.expm1(-rate * (span - delay))
    return (1 - found.noise) * real + found.noise * frames / span


def check_activation(prepared: Prepared, found: Fit) -> list[Concern]:
    """A warning if proteins were not activated at one rate, or not all of them."""
    span, frames = prepared.experiment.span, prepared.grid.rows.frame
    shares = np.linspace(0.05, 0.95, 19)
    gap = np.abs(activated_by(np.quantile(frames, shares), found, span) - shares).max()
    # Kolmogorov's limit at the 0.1 % level; unequal proteins count for about half their number.
    is_unsteady = gap > max(0.05, 1.95 / np.sqrt(found.count() / 2))
    if is_unsteady:
        text = "Proteins were not activated at one steady rate; ignore the activation rate."
        detail = "That happens when the activation laser is turned up. Nothing else depends on it."
        return [note(text, detail)]
    if not _is_used_up(found, span):
        text = (
            "Proteins were still being activated at the end, so the sample holds more than these."
        )
        return [note(text, "The count and the density are of those seen. Record for longer.")]
    return []


def check_outline(prepared: Prepared, verdict: Verdict) -> list[Concern]:
    """Warnings that the verdict may be one about the outline."""
    warnings = []
    excess = verdict.correlation - 1
    third = len(excess) // 3
    near, far = excess[:third].mean(), excess[-third:].mean()
    chance = (verdict.correlation_band[1, -third:] - 1).mean()
    if verdict.p.value <= LEVEL and far > max(0.5 * near, chance):
        warnings.append(
            caution(
                f"The density varies over more than {verdict.edges_nm[-1]:.0f} nm; draw a region "
                "well inside the cell.",
                "Empty space or a cell's edge in the outline does that, and reads as clustering.",
            )
        )
    leaders = prepared.leaders
    outline = prepared.outline.widened(prepared.experiment.reach_nm)
    outside = 1 - outline.contains(leaders.x_nm, leaders.y_nm).mean()
    if prepared.region is None and (outside > 0.1 or outline.mask.mean() < 0.2):
        warnings.append(
            caution(
                "The estimated outline may not be your cell; look at it, and draw a region if not.",
                f"It covers {100 * outline.mask.mean():.0f} % of the field and "
                f"{100 * (1 - outside):.0f} % of the proteins. The density and the test hold "
                "inside it only.",
            )
        )
    return warnings
