"""From the chains of `fret-pattern` to a `Result`."""

from dataclasses import replace

import numpy as np

from fluorobayes.fret._calibration import G, K, unmix
from fluorobayes.fret._checks import check_fit
from fluorobayes.fret._model import CLOSE_RADII, PAIR_PRIOR
from fluorobayes.fret._problem import Patch
from fluorobayes.fret._sampler import PatternSampler
from fluorobayes.fret._state import G_FACTOR, K_FACTOR, PAIR, PAIR_EFFICIENCY, State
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
    problem, draws, means = patch.problem, chains.draws(), chains.means()
    widened = _widen(draws, patch, np.random.default_rng(seed))
    if "pair_efficiency" in draws:
        distances = problem.radius_nm * (1 / draws.pop("pair_efficiency") - 1) ** (1 / 6)
        draws["pair_distance"] = widened["pair_distance"] = distances
    estimates = {
        name: Estimate.from_draws(widened[name], unit, label)
        for name, (label, unit) in _QUANTITIES.items()
        if name in widened
    }
    if "pair_distance" in estimates and estimates["bound_share"].low < 0.02:
        del estimates["pair_distance"]  # with next to no pairs it is only the prior
    curves = np.array(chains.snapshots())
    low, middle, high = np.quantile(curves, [0.025, 0.5, 0.975], axis=0)
    cross_l = [
        Series(sampler.radii_nm, middle, "inferred, with 95 % band", low=low, high=high),
        Series(sampler.radii_nm[[0, -1]], np.zeros(2), "crowding alone", "dashed"),
    ]
    plots = {"cross_l": Plot("Donor–acceptor cross L", "r (nm)", "L(r) − r (nm)", cross_l)}
    for name in estimates:
        if name not in ("pair_distance", "acceptor_efficiency"):
            plots[f"{name}_trace"] = chains.trace_plot(name, _QUANTITIES[name][0])
    plots["fit"] = _fit_plot(patch, means["means"])
    warnings = [*chains.warnings, *patch.warnings]
    if not chains.tuning:
        warnings += check_fit(patch, means, estimates)
    return Result(
        headline=_headline(estimates, patch),
        estimates=estimates,
        maps=_maps(patch, means),
        tables=_points(sampler, chains.states[0], patch),
        plots=plots,
        draws=draws,
        warnings=warnings,
        converged=chains.converged,
        final=chains.final,
        progress=chains.progress,
        stage=chains.stage,
    )


def _widen(
    draws: dict[str, np.ndarray], patch: Patch, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Add to the chains' draws the doubt about what the chains held fixed.

    Other cross-talk, G, K or background would change the region's totals of donors, acceptors and
    transfer. Close pairs follow the transfer, and chance pairs the product of the totals. A pair
    distance that had to be assumed is drawn from its prior, as far as the transfer allows.
    """
    problem, known = patch.problem, patch.calibration
    if known is None and not patch.assumes_distance:
        return dict(draws)
    count = _WIDENED_DRAWS
    out = {name: np.resize(values, max(count, values.size)) for name, values in draws.items()}
    count = len(out["proximity_ratio"])
    efficiency = out.get("pair_efficiency", problem.parameters[PAIR_EFFICIENCY])
    if known is not None:
        factors = np.vstack([known.factors, rng.choice(known.factor_draws, count)])
        for column, which in ((G, G_FACTOR), (K, K_FACTOR)):
            if problem.inferred[which]:
                factors[:, column] = problem.parameters[which]
        noise = patch.background_error * rng.standard_normal((count + 1, 3))
        noise[0] = 0
        donor, sensitized, acceptor = unmix(problem.values.mean(axis=0) + noise, factors)
        donors, acceptors = donor + sensitized / factors[:, G], acceptor * factors[:, K]
        transfer = sensitized / factors[:, G] / donors
        more_donors, more_acceptors = (np.clip(v[1:] / v[0], 0.1, 10) for v in (donors, acceptors))
        before = np.maximum(out["donor_efficiency"], 1e-6)
        after = np.clip(before + transfer[1:] - transfer[0], 0, 1)
        out["donor_efficiency"] = after
        out["acceptor_efficiency"] *= after / before * more_donors / more_acceptors
        out["donor_density"] *= more_donors
        out["acceptor_density"] *= more_acceptors
        out["proximity_ratio"] *= after / before / more_acceptors
        if problem.has_pairs:
            out["bound_share"] = np.clip(out["bound_share"] + (after - before) / efficiency, 0, 1)
    if patch.assumes_distance:
        most = np.minimum(1, out["acceptor_density"] / np.maximum(out["donor_density"], 1e-12))
        share = out["bound_share"] * efficiency / rng.beta(*PAIR_PRIOR, count)
        share = np.minimum(share, most)
        close_um2 = np.pi * (CLOSE_RADII * problem.radius_nm / 1e3) ** 2
        chance = close_um2 * np.maximum(out["acceptor_density"], 1e-12)
        ratio = out["proximity_ratio"]
        bound_part = np.clip(out["bound_share"] / chance, 0, np.maximum(ratio - 1, 0))
        out["proximity_ratio"] = ratio + bound_part * (
            share / np.maximum(out["bound_share"], 1e-12) - 1
        )
        out["bound_share"] = share
    return out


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
    text = f"{verdict}: the proximity ratio is {ratio}."
    if "bound_share" in estimates:
        share = estimates["bound_share"]
        text += f" {share.value:.0%} of donors are bound ({share.low:.0%} to {share.high:.0%}),"
    area_um2 = (patch.problem.pixel_size_nm / 1e3) ** 2
    donors, acceptors = (
        estimates[f"{dye}_density"].value * area_um2 for dye in ("donor", "acceptor")
    )
    start = "with" if "bound_share" in estimates else "There are"
    return f"{text} {start} about {donors:.3g} donors and {acceptors:.3g} acceptors a pixel."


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
