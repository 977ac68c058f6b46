"""From the chains of `fret-pattern` to a `Result`."""

from dataclasses import replace

import numpy as np

from fluorobayes.fret._model import CLOSE_RADII
from fluorobayes.fret.pattern._allowance import allowed_for
from fluorobayes.fret.pattern._checks import check_against_cells, check_fit, is_supported, verdict
from fluorobayes.fret.pattern._problem import Patch
from fluorobayes.fret.pattern._sampler import PatternSampler
from fluorobayes.fret.pattern._state import (
    BRIGHTNESS,
    PAIR,
    PAIR_EFFICIENCY,
    State,
)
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
# Where the logarithmic axis of the ratio begins at the latest: a draw may hold no close pair.
_LEAST_RATIO = 0.05
_VERDICTS = {
    "closer": "donors and acceptors are closer than crowding explains",
    "apart": "donors and acceptors are further apart than chance would put them",
    "cannot tell": "this region cannot tell whether crowding alone explains the FRET",
    "crowded": "crowding alone can explain the FRET",
}


def report(chains: Chains[State], sampler: PatternSampler, patch: Patch, seed: int) -> Result:
    """The result so far."""
    means, draws = chains.means(), chains.draws()
    moved, allowance = allowed_for(draws, patch, seed)
    estimates = {}
    for name, (label, unit) in _QUANTITIES.items():
        # The noise settles far more slowly than the answer needs, so it is told only if waited for.
        if name in moved:
            found = Estimate.from_draws(moved[name], unit, label)
            estimates[name] = replace(found, allowance=allowance if name in draws else "")
        elif name in draws and ("noise" not in name or name in chains.diagnostics):
            estimates[name] = Estimate.from_draws(draws[name], unit, label)
    if "pair_distance" in estimates and (
        estimates["bound_share"].low < 0.02
        or patch.graininess != 1
        or not patch.unknown[PAIR_EFFICIENCY]
    ):
        del estimates["pair_distance"]  # it is only the prior, or what was stated
    curves = np.array(chains.snapshots())
    low, middle, high = np.quantile(curves, [0.025, 0.5, 0.975], axis=0)
    cross_l = [
        Series(sampler.radii_nm, middle, "inferred, with 95 % band", low=low, high=high),
        Series(sampler.radii_nm[[0, -1]], np.zeros(2), "crowding alone", "dashed"),
    ]
    caption = "Above zero, donors have more acceptors within that distance than chance gives."
    ratios = moved.get("proximity_ratio", draws["proximity_ratio"])
    plots = {
        "proximity_ratio": _ratio_plot(ratios.ravel(), estimates["proximity_ratio"]),
        "cross_l": Plot(
            "Acceptors near a donor (cross L)",
            "distance r (nm)",
            "L(r) − r (nm)",
            cross_l,
            role="answer",
            caption=caption,
        ),
    }
    labels = {name: label for name, (label, _) in _QUANTITIES.items()}
    plots["fit"] = _fit_plot(patch, means["means"])
    for name in draws:
        if name not in ("acceptor_efficiency", "pair_distance"):
            plots[f"{name}_trace"] = chains.trace_plot(name, labels.get(name, "Pair efficiency"))
    against = check_against_cells(patch, verdict(estimates["proximity_ratio"]))
    warnings = [*against, *chains.warnings, *patch.warnings]
    if not chains.tuning:
        is_full = any(state.scalars["overflows"][0] for state in chains.states)
        warnings += check_fit(patch, means, estimates, is_full)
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


def _headline(estimates: dict[str, Estimate], patch: Patch) -> str:
    ratio = estimates["proximity_ratio"]
    said, brightness = verdict(ratio), patch.problem.parameters[BRIGHTNESS]
    is_finding = is_supported(patch, said)
    first = _VERDICTS[said][0].upper() + _VERDICTS[said][1:]
    if not is_finding:
        first = (
            f"If one donor gives {brightness:.3g} counts, which these images do not confirm, "
            f"{_VERDICTS[said]}"
        )
    area_um2 = (patch.problem.pixel_size_nm / 1e3) ** 2
    donors, acceptors = (estimates[f"{d}_density"].value * area_um2 for d in ("donor", "acceptor"))
    holds = "holds" if is_finding else "would hold"
    second = f"A pixel {holds} about {donors:.3g} donors and {acceptors:.3g} acceptors"
    if (share := estimates.get("bound_share")) and said == "closer":
        second += (
            f", and {share.value:.0%} of donors are bound ({share.low:.0%} to {share.high:.0%})"
        )
    elif share:
        second += f", and at most {max(share.high, 0.01):.0%} of donors are bound"
    told = f"{first}: the proximity ratio is {ratio}. {second}."
    if (
        patch.cells is None
        or is_finding
        or patch.cells.evidence.verdict not in ("bound", "crowded")
    ):
        return told
    cells = patch.cells.evidence.sentence
    cells = f"Of the whole image: {cells[0].lower()}{cells[1:]}"
    return f"{cells} {told}" if said == "cannot tell" else f"{told} {cells}"


def _maps(patch: Patch, means: dict[str, np.ndarray]) -> dict[str, Map]:
    problem = patch.problem
    area_um2 = (problem.pixel_size_nm / 1e3) ** 2
    donors = means["counts"][:, 0] + means["counts"][:, PAIR]

    def picture(values: np.ndarray, label: str, unit: str) -> Map:
        image = patch.layout.image(values)
        top = max(float(np.quantile(np.nan_to_num(values), 0.99)), 0.01)
        return Map(
            image, label, unit, problem.pixel_size_nm, patch.origin_nm, "field", False, (0.0, top)
        )

    efficiency = np.where(donors > 0.3, 1 - means["sums"][0] / np.maximum(donors, 0.3), np.nan)
    label = "pattern efficiency" + " in the sampled patches" * (patch.layout.count > 1)
    return {
        "donor_efficiency": replace(picture(efficiency, label, ""), visible=True),
        "donor_density": picture(donors / area_um2, "donor density", "per µm²"),
        "acceptor_density": picture(means["sums"][2] / area_um2, "acceptor density", "per µm²"),
        "donor_image": Map(
            patch.donor_image,
            "donor image (DD)",
            "counts",
            problem.pixel_size_nm,
            style="gray",
            visible=False,
        ),
    }


def _points(sampler: PatternSampler, state: State, patch: Patch) -> dict[str, Table]:
    tables = {}
    for side, (name, colour) in enumerate((("donors", "cyan"), ("acceptors", "orange"))):
        x, y = (
            patch.layout.place(sampler.points(state, side), patch.problem.pixel_size_nm)
            + patch.origin_nm
        ).T
        label = f"{name}: one draw, not positions"
        size_nm = CLOSE_RADII * patch.problem.radius_nm
        tables[f"drawn_{name}"] = Table({"x_nm": x, "y_nm": y}, label, colour, size_nm)
    return tables


def _ratio_plot(ratios: np.ndarray, found: Estimate) -> Plot:
    """The values that the interval is of. A ratio's uncertainty is a factor, so the axis is log."""
    from scipy.ndimage import gaussian_filter1d

    logs = np.log(np.maximum(ratios, _LEAST_RATIO))
    low, high = np.quantile(logs, [0.002, 0.998])
    margin = 0.1 * (high - low) + 0.01
    counts, edges = np.histogram(logs, 120, (low - margin, high + margin))
    x, y = np.exp((edges[1:] + edges[:-1]) / 2), gaussian_filter1d(counts.astype(float), 3)
    y /= y.max()
    inside = (x >= found.low) & (x <= found.high)
    series = [
        Series(x, y, "inferred", low=np.zeros_like(y), high=y * inside),
        Series(np.ones(2), np.array([0.0, 1.0]), "crowding alone", "dashed"),
    ]
    caption = (
        "How many times more close pairs of donor and acceptor there are than crowding gives. The "
        "filled part is the 95 % interval."
    )
    labels = "Donor–acceptor proximity", "proximity ratio", "relative probability"
    return Plot(*labels, series, log_x=True, role="answer", caption=caption)


def _fit_plot(patch: Patch, means: np.ndarray) -> Plot:
    every = len(patch.problem.values) // 500 + 1
    series = [
        Series(means[c, ::every], patch.problem.values[::every, c], name, "points")
        for c, name in enumerate(("DD", "DA", "AA"))
    ]
    ends = np.array([0, means.max()])
    series.append(Series(ends, ends, "", "dashed"))
    return Plot(
        "Fit to the pixels",
        "model (counts)",
        "measured (counts)",
        series,
        role="fit",
        caption="Each point is a pixel of one image. They should lie along the diagonal.",
    )
