"""What is said of the complexes, in the headline and in warnings."""

from collections.abc import Mapping

import numpy as np

from fluorobayes.inference import Concern, Estimate, caution, note
from fluorobayes.molecules._points import COMPLEX
from fluorobayes.molecules.complexes import Complexes

# Even lone molecules get a few false partners, so an excess of pairs must be above this share.
_LEAST_BOUND = 0.03
# Assemblies are taken to go beyond the largest complex if that holds this share of the molecules.
_MANY_IN_LARGEST = 0.25
_NEAR_THE_LIMIT = 0.93


def are_assembled(kept: list[np.ndarray], complexes: Complexes) -> bool:
    """Whether many molecules lie in complexes of the two largest sizes that are allowed for."""
    sizes = sum(complexes.histogram(draw[:, COMPLEX].astype(int)) for draw in kept[-10:])
    molecules = sizes * np.arange(1, complexes.population.most + 1)
    return bool(molecules[-2:].sum() > _MANY_IN_LARGEST * molecules.sum())


def _has_pairs(estimates: Mapping[str, Estimate]) -> bool:
    return estimates["bound_fraction"].low > _LEAST_BOUND


def sentence(
    draws: Mapping[str, np.ndarray],
    estimates: Mapping[str, Estimate],
    complexes: Complexes,
    is_assembled: bool,
) -> str:
    """Whether there are more pairs than chance gives, and of what complexes."""
    if estimates["count"].value < 2:
        return ""
    if not _has_pairs(estimates):
        most = np.ceil(100 * (1 - estimates["share_1"].low))
        return (
            f"There are not clearly more pairs within {complexes.limits_nm[1]:.0f} nm than chance "
            f"gives: at most {most:.0f} % of the complexes have two or more subunits."
        )
    if is_assembled:
        least = complexes.population.most - 1
        return f"There are more pairs than chance gives. Many lie in assemblies of {least} or more."
    spacing = estimates["spacing"]
    text = f"There are more pairs than chance gives, {spacing.value:.1f} nm apart"
    text += f" ({spacing.low:.1f} to {spacing.high:.1f})."
    return f"{text} {complexes.population.sentence(draws)}"


def assumptions(
    estimates: Mapping[str, Estimate], complexes: Complexes, is_assembled: bool
) -> list[Concern]:
    """What the shares rest on."""
    if not _has_pairs(estimates):
        return []
    longest_nm, warnings = complexes.limits_nm[1], complexes.population.warnings()
    if is_assembled:
        text = "Shares and spacing do not describe assemblies this large; draw a region about each."
        detail = f"One of more than {complexes.population.most} molecules is cut into pieces."
        warnings = [note(text, f"{detail} The counts and positions hold."), *warnings]
    if estimates["spacing"].value > _NEAR_THE_LIMIT * longest_nm:
        warnings.append(
            caution(
                f"The spacing is near its limit of {longest_nm:.0f} nm; raise Largest spacing "
                "(--largest-spacing-nm).",
                "Partners that lie further apart are taken as separate complexes. Loose clusters, "
                "which have no spacing of their own, do this too.",
            )
        )
    return warnings
