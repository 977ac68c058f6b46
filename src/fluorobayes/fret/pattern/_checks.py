"""Does the model of `fret-pattern` describe the images?"""

import math
from typing import Literal

import numpy as np

from fluorobayes.data import ThreeCube
from fluorobayes.fret._model import chance_efficiency
from fluorobayes.fret.pattern._problem import Patch
from fluorobayes.fret.pattern._state import BRIGHTNESS
from fluorobayes.inference import Estimate, caution, fault

Verdict = Literal["closer", "apart", "crowded", "cannot tell"]

_BRIGHTNESS_SLACK = 1.5
"""The factor by which a brightness may lie outside what whole cells allow: the law is rough."""
_BOUND_SHARE = 0.25
"""Of a region's FRET. If whole cells put more than this beyond crowding, it is among the bound."""


def verdict(ratio: Estimate) -> Verdict:
    """What the proximity ratio says, if the brightness is right."""
    if ratio.low > 1.1:
        return "closer"
    if ratio.high < 0.9:
        return "apart"
    return "cannot tell" if ratio.high > 2 else "crowded"


def is_supported(patch: Patch, said: Verdict) -> bool:
    """Whether the images back the verdict: by their grain, or by what whole cells say."""
    if patch.cells is not None and patch.cells.evidence.verdict in ("bound", "crowded"):
        return said == {"bound": "closer", "crowded": "crowded"}[patch.cells.evidence.verdict]
    return patch.shows_molecules


def check_against_cells(patch: Patch, said: Verdict) -> list[str]:
    """Where the brightness, or the verdict that follows from it, is not that of the whole cells."""
    if patch.cells is None:
        return []
    evidence, brightness = patch.cells.evidence, patch.problem.parameters[BRIGHTNESS]
    low, high = np.quantile(patch.cells.brightnesses(patch.acceptor_level), [0.025, 0.975])
    remedy = "leave Donor brightness (--donor-brightness) blank, or use the map's verdict."
    allowed = (
        f"The cells allow {low:.3g} counts or more."
        if high > 5 * low
        else f"The cells suggest {low:.3g} to {high:.3g} counts."
    )
    amounts = patch.whole.amounts(patch.problem.parameters[None])
    efficiency = amounts.transferred / amounts.donors
    beyond = evidence.beyond_crowding(np.array([patch.acceptor_level]), efficiency)[0]
    is_bound = evidence.verdict == "bound" and beyond > _BOUND_SHARE * efficiency[0]
    if is_bound and said in ("crowded", "apart"):
        return [
            fault(
                f"The whole cells show that the dyes are bound; {remedy}",
                f"{evidence.sentence} {allowed}",
            )
        ]
    if brightness * _BRIGHTNESS_SLACK < low:
        text = (
            f"A brightness of {brightness:.3g} means more crowding than the whole cells "
            f"show; {remedy}"
        )
        return [fault(text, allowed)]
    if evidence.verdict == "crowded" and said == "closer":
        text = (
            f"In the whole cells crowding is enough; unless the brightness was measured, {remedy}"
        )
        detail = f"{allowed} If yours is right, the dyes bind weakly or share small domains."
        return [(caution if patch.shows_molecules else fault)(text, detail)]
    return []


def check_fit(
    patch: Patch, means: dict[str, np.ndarray], estimates: dict[str, Estimate], is_full: bool
) -> list[str]:
    """Warnings in plain words. `means` are the averages of what the sampler tallies."""
    problem = patch.problem
    warnings: list[str] = []
    seen = ~problem.censored.T
    for channel, name in enumerate(ThreeCube.CHANNELS):
        misfits = means["misfit"][channel, seen[channel]]
        if len(misfits) > 8 and misfits.mean() > 1.5 + 4 * math.sqrt(2 / len(misfits)):
            warnings.append(
                caution(
                    f"The model misses the {name} pixels by {math.sqrt(misfits.mean()):.1f} times "
                    "the noise; check the brightness, the noise settings and the calibration."
                )
            )
    # A noise that is inferred can grow until it hides a misfit, but not a miss of the total.
    measured, modelled = (problem.values.T * seen).sum(axis=1), (means["means"] * seen).sum(axis=1)
    error = np.sqrt((((problem.values.T - means["means"]) * seen) ** 2).sum(axis=1))
    off = np.abs(measured - modelled) > 4 * error + 0.05 * np.abs(measured)
    off &= seen.mean(axis=1) > 0.95
    if off.any():
        channel = int(off.argmax())
        warnings.append(
            fault(
                "The prior is overruling the data; check the brightness, or state the noise.",
                f"The model's {ThreeCube.CHANNELS[channel]} is "
                f"{modelled[channel] / len(seen.T):.3g} "
                f"counts on average and the image's {measured[channel] / len(seen.T):.3g}.",
            )
        )
    donors, transferred, acceptors = problem.molecules(problem.parameters)
    if not problem.inferred[:3].any():
        chance = chance_efficiency(acceptors / problem.pixel_size_nm**2, problem.radius_nm)
        expected, found = chance @ donors / donors.sum(), transferred.sum() / donors.sum()
        if found < 0.7 * expected - 0.01 and chance @ donors > 30:
            warnings.append(
                fault(
                    "There is less FRET than crowding alone would give; check the brightness.",
                    f"It would give {expected:.2f}, and the images show {found:.2f}. The "
                    "molecules may be brighter than stated, not lie in one plane, or keep apart.",
                )
            )
    if is_full:
        warnings.append(
            fault(
                "The pattern wants several times more molecules than the brightness implies; "
                "check Donor brightness (--donor-brightness), G and K."
            )
        )
    if not problem.has_pairs and verdict(estimates["proximity_ratio"]) == "closer":
        warnings.append(
            fault(
                "The Poisson prior understates the proximity ratio; use the default "
                "method and prior.",
                "It pulls the pattern towards randomness, and the efficiency down with it.",
            )
        )
    return warnings
