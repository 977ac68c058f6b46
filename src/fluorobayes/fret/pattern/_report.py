"""From the chains of `fret-pattern` to a `Result`."""

from dataclasses import replace

import numpy as np

from fluorobayes.fret._calibration import G, K, unmix
from fluorobayes.fret._model import CLOSE_RADII, PAIR_EFFICIENCIES
from fluorobayes.fret.pattern._checks import DISTRUST, check_fit
from fluorobayes.fret.pattern._problem import Patch
from fluorobayes.fret.pattern._sampler import PARAMETERS, PatternSampler
from fluorobayes.fret.pattern._state import G_FACTOR, K_FACTOR, PAIR, PAIR_EFFICIENCY, State
from fluorobayes.inference import Chains, Estimate, Map, Plot, Result, Series, Table

_QUANTITIES = {
    "proximity_ratio": ("Proximity ratio", ""),
    "bound_share": ("Donors bound", ""),
    "donor_efficiency": ("Donor-side efficiency", ""),
    "acceptor_efficiency": ("Acceptor-side efficiency", ""),
    "donor_density": ("Donor density", "/µm²"),
    "acceptor_density": ("Acceptor density", "/µm²"),
    "pair_distance": ("Pair distance", "nm"),
    "donor_brightness": ("Donor brightness", "counts"),
    "g_factor": ("G factor", ""),
    "k_factor": ("K factor", ""),
    "donor_noise": ("Donor noise", "counts"),
    "acceptor_noise": ("Acceptor noise", "counts"),
    "noise_variance": ("Dark variance", "counts²"),
}
_WIDENED_DRAWS = 4000


def report(chains: Chains[State], sampler: PatternSampler, patch: Patch, seed: int) -> Result:
    """The result so far."""
    means, widened = chains.means(), _widen(chains.draws(), patch, seed)
    # The noise settles far more slowly than the answer needs, so it is told only if waited for.
    estimates = {
        name: Estimate.from_draws(widened[name], unit, label)
        for name, (label, unit) in _QUANTITIES.items()
        if name in widened and ("noise" not in name or name in chains.diagnostics)
    }
    if "pair_distance" in estimates and (
        estimates["bound_share"].low < 0.02 or patch.graininess != 1
    ):
        del estimates["pair_distance"]  # it is only the prior
    curves = np.array(chains.snapshots())
    low, middle, high = np.quantile(curves, [0.025, 0.5, 0.975], axis=0)
    cross_l = [
        Series(sampler.radii_nm, middle, "inferred, with 95 % band", low=low, high=high),
        Series(sampler.radii_nm[[0, -1]], np.zeros(2), "crowding alone", "dashed"),
    ]
    plots = {"cross_l": Plot("Donor–acceptor cross L", "r (nm)", "L(r) − r (nm)", cross_l)}
    labels = {name: label for name, (label, _) in _QUANTITIES.items()}
    for name in chains.draws():
        if name != "acceptor_efficiency":
            plots[f"{name}_trace"] = chains.trace_plot(name, labels.get(name, "Pair efficiency"))
    plots["fit"] = _fit_plot(patch, means["means"])
    warnings = [*chains.warnings, *patch.warnings]
    if not chains.tuning:
        is_full = any(state.scalars["overflows"][0] for state in chains.states)
        warnings += check_fit(patch, means, estimates, is_full)
    return Result(
        headline="Do not trust this: see the warnings. " * any(DISTRUST in w for w in warnings)
        + _headline(estimates, patch),
        estimates=estimates,
        maps=_maps(patch, means),
        tables=_points(sampler, chains.states[0], patch),
        plots=plots,
        draws={name: values[0] for name, values in widened.items()},
        warnings=warnings,
        converged=chains.converged,
        final=chains.final,
        progress=chains.progress,
        stage=chains.stage,
    )


def _widen(draws: dict[str, np.ndarray], patch: Patch, seed: int) -> dict[str, np.ndarray]:
    """Several copies of the chains' draws, each with its own doubt about what they held fixed.

    Other parameters, cross-talk or background would change the region's numbers of donors,
    acceptors and pairs as `Moments.amounts` says, and each draw is moved by as much.
    """
    problem, known, rng = patch.problem, patch.calibration, np.random.default_rng(seed)
    shape = draws["proximity_ratio"].shape
    copies = -(-_WIDENED_DRAWS // (shape[0] * shape[1]))
    out = {name: np.tile(values.ravel(), copies) for name, values in draws.items()}
    count = len(out["proximity_ratio"])
    rows = rng.choice(patch.doubts, count)
    means = np.tile(patch.moments.means, (count, 1))
    if known is not None:
        factors = rng.choice(known.factor_draws, count)
        totals = problem.mixing @ patch.moments.means
        means = unmix(totals + patch.background_error * rng.standard_normal((count, 3)), factors).T
        for column, which in ((G, G_FACTOR), (K, K_FACTOR)):
            if not patch.unknown[which]:
                rows[:, which] = np.maximum(factors[:, column], 0.1 * problem.parameters[which])
    before = patch.moments.amounts(problem.parameters[None])
    after = patch.moments.amounts(rows, means)
    out["donor_density"] *= after.donors / before.donors
    out["acceptor_density"] *= after.acceptors / before.acceptors
    for name, top, bottom, most in (
        ("donor_efficiency", "transferred", "donors", 1.0),
        ("acceptor_efficiency", "transferred", "acceptors", np.inf),
        ("bound_share", "pairs", "donors", 1.0),
    ):
        if name in out:
            old, new = (getattr(a, top) / getattr(a, bottom) for a in (before, after))
            out[name] = np.clip(out[name] + new - old, 0, most)
    # The chains may put the ratio lower than the closed form, and then move it by less.
    share = min(1.0, np.median(out["proximity_ratio"]) / max(before.proximity_ratio[0], 1.0))
    change = share * (after.proximity_ratio - before.proximity_ratio)
    out["proximity_ratio"] = np.maximum(out["proximity_ratio"] + change, 0)
    # The moments take the region's transfer as exact; the chains show how far it is not.
    transfer = out["donor_efficiency"] / max(np.median(out["donor_efficiency"]), 1e-12)
    rows[:, PAIR_EFFICIENCY] = np.clip(after.pair_efficiency * transfer, *PAIR_EFFICIENCIES)
    for which in np.flatnonzero(np.ptp(patch.doubts, axis=0) > 0).tolist():
        out[PARAMETERS[which]] = rows[:, which]
    if "pair_efficiency" in out:
        out["pair_distance"] = problem.radius_nm * (1 / out.pop("pair_efficiency") - 1) ** (1 / 6)
    return {name: values.reshape(copies, *shape) for name, values in out.items()}


def _headline(estimates: dict[str, Estimate], patch: Patch) -> str:
    ratio = estimates["proximity_ratio"]
    if ratio.low > 1.1:
        verdict = "Donors and acceptors are closer than crowding explains"
    elif ratio.high < 0.9:
        verdict = "Donors and acceptors are further apart than chance would put them"
    elif ratio.high > 2:
        verdict = "These images cannot tell whether crowding alone explains the FRET"
    else:
        verdict = "Crowding alone can explain the FRET"
    area_um2 = (patch.problem.pixel_size_nm / 1e3) ** 2
    donors, acceptors = (estimates[f"{d}_density"].value * area_um2 for d in ("donor", "acceptor"))
    second = f"A pixel holds about {donors:.3g} donors and {acceptors:.3g} acceptors"
    if (share := estimates.get("bound_share")) and ratio.low > 1.1:
        second += (
            f", and {share.value:.0%} of donors are bound ({share.low:.0%} to {share.high:.0%})"
        )
    elif share:
        second += f", and at most {max(share.high, 0.01):.0%} of donors are bound"
    return f"{verdict}: the proximity ratio is {ratio}. {second}."


def _maps(patch: Patch, means: dict[str, np.ndarray]) -> dict[str, Map]:
    problem = patch.problem
    area_um2 = (problem.pixel_size_nm / 1e3) ** 2
    donors = means["counts"][:, 0] + means["counts"][:, PAIR]

    def picture(values: np.ndarray, label: str, unit: str) -> Map:
        image = np.full(problem.mask.shape, np.nan)
        image[problem.mask] = values
        top = max(float(np.quantile(np.nan_to_num(values), 0.99)), 0.01)
        return Map(
            image, label, unit, problem.pixel_size_nm, patch.origin_nm, "field", False, (0.0, top)
        )

    efficiency = np.where(donors > 0.3, 1 - means["sums"][0] / np.maximum(donors, 0.3), np.nan)
    return {
        "donor_efficiency": replace(picture(efficiency, "pattern efficiency", ""), visible=True),
        "donor_density": picture(donors / area_um2, "donor density", "/µm²"),
        "acceptor_density": picture(means["sums"][2] / area_um2, "acceptor density", "/µm²"),
    }


def _points(sampler: PatternSampler, state: State, patch: Patch) -> dict[str, Table]:
    tables = {}
    for side, (name, colour) in enumerate((("donors", "cyan"), ("acceptors", "orange"))):
        x, y = (sampler.points(state, side) + patch.origin_nm).T
        label = f"{name}: one draw, not positions"
        size_nm = CLOSE_RADII * patch.problem.radius_nm
        tables[f"drawn_{name}"] = Table({"x_nm": x, "y_nm": y}, label, colour, size_nm)
    return tables


def _fit_plot(patch: Patch, means: np.ndarray) -> Plot:
    every = len(patch.problem.values) // 500 + 1
    series = [
        Series(means[c, ::every], patch.problem.values[::every, c], name, "points")
        for c, name in enumerate(("DD", "DA", "AA"))
    ]
    ends = np.array([0, means.max()])
    series.append(Series(ends, ends, "", "dashed"))
    return Plot("Fit to the pixels", "model (counts)", "measured (counts)", series)
