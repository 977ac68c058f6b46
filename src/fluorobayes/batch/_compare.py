"""Conditions compared, with the input (a cell or a field) as the unit.

The pixels or molecules of one cell are not repeats of an experiment, so each input counts once,
whatever its own interval, and the interval of a difference is Welch's.
"""

import itertools
import math
import shutil
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from fluorobayes import io
from fluorobayes.batch._summary import Done, estimate_units, estimate_values
from fluorobayes.inference import Estimate, Plot, Table

_ALL_PAIRS = 6  # with more groups than this, each is compared with the first alone


def _mean_of(values: np.ndarray) -> Estimate:
    """The mean, with Student's interval."""
    from scipy.stats import t

    if len(values) < 2:
        return Estimate(values[0], math.nan, math.nan)
    reach = t.ppf(0.975, len(values) - 1) * values.std(ddof=1) / math.sqrt(len(values))
    return Estimate(values.mean(), values.mean() - reach, values.mean() + reach)


def difference(values: np.ndarray, reference: np.ndarray, unit: str = "") -> Estimate:
    """The difference of the means. It has no interval unless each group shows its spread."""
    from scipy.stats import t

    middle, sizes = values.mean() - reference.mean(), np.array([len(values), len(reference)])
    if sizes.min() < 2 or np.ptp(values) == np.ptp(reference) == 0:
        return Estimate(middle, math.nan, math.nan, unit)
    variances = np.array([values.var(ddof=1), reference.var(ddof=1)]) / sizes
    freedom = variances.sum() ** 2 / np.sum(variances**2 / (sizes - 1))
    reach = t.ppf(0.975, freedom) * math.sqrt(variances.sum())
    return Estimate(middle, middle - reach, middle + reach, unit)


def write_comparison(out: Path, done: Done) -> tuple[str, ...]:
    """Write `comparison.csv` and a plot an estimate, and say how the main estimate differs."""
    labels = np.array([job.group for job, _ in done])
    is_unreliable = np.array([outcome.get("trust") == "unreliable" for _, outcome in done])
    rows, sentences, main = [], [], None
    with io.write_errors(out):
        for old in ("comparison.csv", "plots/main.png"):
            (out / old).unlink(missing_ok=True)
        (out / "plots").mkdir(exist_ok=True)
    for name, unit in estimate_units(done).items():
        values = estimate_values(done, name)
        known = np.isfinite(values) & ~is_unreliable
        if not known.any():
            continue
        groups = {str(g): values[known & (labels == g)] for g in np.unique(labels[known])}
        _write_plot(out / "plots" / f"{name}.png", f"{name} ({unit})" if unit else name, groups)
        main = main or name
        named = [group for group in groups if group]
        pairs = list(itertools.combinations(named, 2))
        for reference, group in pairs if len(named) <= _ALL_PAIRS else pairs[: len(named) - 1]:
            a, b = groups[group], groups[reference]
            gap = difference(a, b, unit)
            sizes = (len(a), len(b), a.mean(), b.mean())
            rows.append((name, group, reference, *sizes, gap.value, gap.low, gap.high, unit))
            if name == main:
                sentences.append(_sentence(name, group, reference, gap, len(a), len(b)))
    if main is not None:
        with io.atomic_path(out / "plots" / "main.png") as temporary:
            shutil.copyfile(out / "plots" / f"{main}.png", temporary)
    if rows:
        header = (
            "estimate group reference n n_reference mean mean_reference difference low high unit"
        )
        columns = dict(zip(header.split(), map(np.array, zip(*rows, strict=True)), strict=True))
        io.write_table(out / "comparison.csv", Table(columns, "comparison"))
    if is_unreliable.any():
        sentences.append(
            f"Unreliable answers ({is_unreliable.sum()} of {len(done)}) are left out of the "
            "comparison and the plots; summary.csv says why."
        )
    return tuple(sentences)


def _sentence(name: str, group: str, reference: str, gap: Estimate, n: int, m: int) -> str:
    if math.isnan(gap.low):
        return f"{name}: {group} and {reference} need two differing inputs each to be compared."
    verdict = "higher than" if gap.low > 0 else "lower than" if gap.high < 0 else "not told from"
    return f"{name}: {group} is {verdict} {reference}; difference {gap}, from {n} and {m} inputs."


def _write_plot(path: Path, label: str, groups: Mapping[str, np.ndarray]) -> None:
    """Each input as a dot, each group's mean, and beside them the differences from the first."""
    from matplotlib.figure import Figure

    names = [name for name in groups if name]
    figure = Figure(figsize=(max(5, 2 + 1.2 * len(groups)), 3.6), dpi=150, layout="constrained")
    ratios = [len(groups), len(names) - 1] if len(names) > 1 else [1]
    left, *right = figure.subplots(1, len(ratios), width_ratios=ratios, squeeze=False)[0]
    panels = [(left, label, {name or "all": _mean_of(v) for name, v in groups.items()})]
    for axes in right:
        axes.axhline(0, color="grey", linewidth=0.8)
        gaps = {name: difference(groups[name], groups[names[0]]) for name in names[1:]}
        panels.append((axes, f"difference from {names[0]}", gaps))
    for place, values in enumerate(groups.values()):
        spread = np.linspace(-0.25, -0.05, len(values))
        left.plot(place + spread, values, "o", ms=4, color=Plot.COLOURS[place % len(Plot.COLOURS)])
    for axes, title, estimates in panels:
        for place, estimate in enumerate(estimates.values()):
            axes.plot([place + 0.1] * 2, [estimate.low, estimate.high], "k-")
            axes.plot(place + 0.1, estimate.value, "ks", ms=5)
        axes.set_xticks(range(len(estimates)), list(estimates), parse_math=False)
        axes.set_xlim(-0.6, len(estimates) - 0.4)
        axes.set_ylabel(title, parse_math=False)
        axes.spines[["top", "right"]].set_visible(False)
    with io.atomic_path(path) as temporary:
        figure.savefig(temporary)
