"""Does the model of `fret-pattern` describe the images?"""

import math

import numpy as np

from fluorobayes.data import ThreeCube
from fluorobayes.fret._model import chance_efficiency
from fluorobayes.fret.pattern._problem import Patch
from fluorobayes.inference import Estimate

DISTRUST = "prior is overruling the data"


def check_fit(
    patch: Patch, means: dict[str, np.ndarray], estimates: dict[str, Estimate], is_full: bool
) -> list[str]:
    """Warnings in plain words. `means` are the averages of what the sampler tallies."""
    problem, warnings = patch.problem, []
    seen = ~problem.censored.T
    for channel, name in enumerate(ThreeCube.CHANNELS):
        misfits = means["misfit"][channel, seen[channel]]
        if len(misfits) > 8 and misfits.mean() > 1.5 + 4 * math.sqrt(2 / len(misfits)):
            warnings.append(
                f"The model misses the {name} pixels by {math.sqrt(misfits.mean()):.1f} times the "
                "noise; check the donor brightness, the noise settings and the calibration."
            )
    # A noise that is inferred can grow until it hides a misfit, but not a miss of the total.
    measured, modelled = (problem.values.T * seen).sum(axis=1), (means["means"] * seen).sum(axis=1)
    error = np.sqrt((((problem.values.T - means["means"]) * seen) ** 2).sum(axis=1))
    off = np.abs(measured - modelled) > 4 * error + 0.05 * np.abs(measured)
    if (off & (seen.mean(axis=1) > 0.95)).any():
        channel = int(np.flatnonzero(off & (seen.mean(axis=1) > 0.95))[0])
        warnings.append(
            f"The model's {ThreeCube.CHANNELS[channel]} is {modelled[channel] / len(seen.T):.3g} "
            f"counts on average and the image's {measured[channel] / len(seen.T):.3g}, so the "
            f"{DISTRUST}; check the brightness, or state the noise."
        )
    donors, transferred, acceptors = problem.molecules(problem.parameters)
    if not problem.inferred[:3].any():
        chance = chance_efficiency(acceptors / problem.pixel_size_nm**2, problem.radius_nm)
        expected, found = chance @ donors / donors.sum(), transferred.sum() / donors.sum()
        if found < 0.7 * expected - 0.01 and chance @ donors > 30:
            warnings.append(
                f"Crowding alone would give an efficiency of {expected:.2f}, but the images show "
                f"{found:.2f}. The molecules may not lie in one plane, or be brighter than stated, "
                "or keep apart; the proximity ratio is then too near 1."
            )
    if is_full:
        warnings.append(
            "The pattern wanted several times more molecules than the brightness implied, and ran "
            "out of room; check Donor brightness (--donor-brightness), G and K."
        )
    if not problem.has_pairs and estimates["proximity_ratio"].low > 1.1:
        warnings.append(
            "The Poisson prior pulls the pattern towards randomness, so the true proximity ratio "
            "and efficiency are higher; the default method and prior do not."
        )
    return warnings
