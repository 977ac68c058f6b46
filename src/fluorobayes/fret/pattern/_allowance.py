"""What the intervals of `fret-pattern` allow for beyond the chains' draws."""

import numpy as np

from fluorobayes.fret._calibration import G, K, unmix
from fluorobayes.fret._model import PAIR_EFFICIENCIES
from fluorobayes.fret.pattern._problem import Patch
from fluorobayes.fret.pattern._sampler import PARAMETERS
from fluorobayes.fret.pattern._state import BRIGHTNESS, G_FACTOR, K_FACTOR, PAIR_EFFICIENCY

_COUNT = 4000
_NAMES = {BRIGHTNESS: "brightness", G_FACTOR: "G", K_FACTOR: "K", PAIR_EFFICIENCY: "pair distance"}


def allowed_for(
    draws: dict[str, np.ndarray], patch: Patch, seed: int
) -> tuple[dict[str, np.ndarray], str]:
    """Values for the intervals, each with its own doubt about what the chains held fixed; and why.

    Other parameters, cross-talk or background, or the whole region in place of its patches, would
    change the numbers of donors, acceptors and pairs as `Moments.amounts` says. A copy of each draw
    is moved by as much. These are no states of a chain, and are neither stored nor diagnosed.
    """
    problem, known, rng = patch.problem, patch.calibration, np.random.default_rng(seed)
    doubted = np.flatnonzero(np.ptp(patch.doubts, axis=0) > 0).tolist()
    reasons = [f"the unknown {_NAMES[which]}" for which in doubted]
    reasons += ["the calibration's error"] * (known is not None)
    reasons += ["sampling in patches"] * (patch.layout.count > 1)
    if not reasons:
        return {}, ""
    size = draws["proximity_ratio"].size
    count = size * -(-_COUNT // size)
    rows, means = rng.choice(patch.doubts, count), np.tile(patch.whole.means, (count, 1))
    if known is not None:
        factors = rng.choice(known.factor_draws, count)
        totals = problem.mixing @ patch.whole.means
        means = unmix(totals + patch.background_error * rng.standard_normal((count, 3)), factors).T
        for column, which in ((G, G_FACTOR), (K, K_FACTOR)):
            if not patch.unknown[which]:
                rows[:, which] = np.maximum(factors[:, column], 0.1 * problem.parameters[which])
    before, after = (
        patch.sampled.amounts(problem.parameters[None]),
        patch.whole.amounts(rows, means),
    )

    def copies(name: str) -> np.ndarray:
        return np.resize(draws[name], count)

    moved = {
        "donor_density": copies("donor_density") * after.donors / before.donors,
        "acceptor_density": copies("acceptor_density") * after.acceptors / before.acceptors,
    }
    for name, top, bottom, most in (
        ("donor_efficiency", "transferred", "donors", 1.0),
        ("acceptor_efficiency", "transferred", "acceptors", np.inf),
        ("bound_share", "pairs", "donors", 1.0),
    ):
        if name in draws:
            old, new = (getattr(a, top) / getattr(a, bottom) for a in (before, after))
            moved[name] = np.clip(copies(name) + new - old, 0, most)
    # The chains may put the ratio lower than the closed form, and then move it by less.
    share = min(1.0, np.median(draws["proximity_ratio"]) / max(before.proximity_ratio[0], 1.0))
    change = share * (after.proximity_ratio - before.proximity_ratio)
    moved["proximity_ratio"] = np.maximum(copies("proximity_ratio") + change, 0)
    moved |= {PARAMETERS[which]: rows[:, which] for which in doubted}
    if PAIR_EFFICIENCY in doubted:
        # The moments take the region's transfer as exact; the chains show how far it is not.
        transfer = moved["donor_efficiency"] / max(np.median(moved["donor_efficiency"]), 1e-12)
        efficiency = np.clip(after.pair_efficiency * transfer, *PAIR_EFFICIENCIES)
        moved["pair_distance"] = problem.radius_nm * (1 / efficiency - 1) ** (1 / 6)
    # A quantity that none of this moves keeps the interval of its draws.
    same = [name for name in moved if name in draws and np.allclose(moved[name], copies(name))]
    return {name: v for name, v in moved.items() if name not in same}, ", ".join(reasons)
