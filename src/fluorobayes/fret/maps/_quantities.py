"""What `fret-map` estimates, from sums over pixels."""

import math

import numpy as np

from fluorobayes.fret._calibration import Calibration, G, K, unmix
from fluorobayes.fret._specimen import Specimen
from fluorobayes.fret._totals import COUNT, Tiles, estimate
from fluorobayes.fret.crowding import Evidence
from fluorobayes.inference import Estimate

LABELS = {
    "donor_efficiency": "Donor-side efficiency",
    "acceptor_efficiency": "Acceptor-side efficiency",
    "donor_acceptor_ratio": "Donors per acceptor",
    "normalized_fret": "Normalised FRET",
    "corrected_fret": "Corrected FRET",
}
UNITS = {"corrected_fret": "counts"}

# The sums after DD, DA and AA: √(D A); and, over the insides of cells, D A and D.
OVERLAP, _LEVEL, _LEVEL_WEIGHT = 3, 4, 5


def cut_tiles(specimen: Specimen, cells: np.ndarray, insides: np.ndarray) -> Tiles:
    """The sums that the estimates need, over tiles of the labelled cells."""
    donor, acceptor = (np.maximum(specimen.emission[n], 0) for n in (0, 2))
    acceptor *= donor
    layers = [*specimen.field.images, np.sqrt(acceptor), acceptor, donor]
    acceptor[~insides] = donor[~insides] = 0
    return Tiles.cut(layers, cells, specimen.background.error)


def known_names(known: Calibration) -> list[str]:
    """Those of `LABELS` that a calibration allows, the main one first."""
    return list(LABELS)[0 if math.isfinite(known.factors[G]) else 3 :]


def quantities(
    emission: np.ndarray, overlap: np.ndarray, g: np.ndarray, k: np.ndarray
) -> dict[str, np.ndarray]:
    """Each of `LABELS`, from a pixel's mean emissions (on the first axis) and its mean √(D A)."""
    donor, sensitized, acceptor = emission
    transferred = sensitized / g
    with np.errstate(all="ignore"):
        return {
            "donor_efficiency": transferred / (donor + transferred),
            "acceptor_efficiency": transferred / (k * acceptor),
            "donor_acceptor_ratio": (donor + transferred) / (k * acceptor),
            "normalized_fret": sensitized / overlap,
            "corrected_fret": sensitized,
        }


def estimate_tiles(
    tiles: Tiles, known: Calibration, rng: np.random.Generator, count: int
) -> tuple[dict[str, Estimate], dict[str, np.ndarray]]:
    """The estimates of some tiles together, those that the calibration allows first; and draws."""

    def judge(totals: np.ndarray) -> np.ndarray:
        donor, sensitized, acceptor = unmix(totals, known.factors)
        return np.asarray(sensitized / (np.abs(donor) + np.abs(acceptor)))

    # Row 0 is the measured value, and the others are draws.
    totals = np.vstack([tiles.total, tiles.draws(rng, judge, count, least_cells=3)])
    factors = np.vstack([known.factors, known.factor_draws[:count]])
    emission, pixels = unmix(totals, factors), totals[:, COUNT]
    found = quantities(emission / pixels, totals[:, OVERLAP] / pixels, factors[:, G], factors[:, K])
    # A ratio to a dye that is absent is no number.
    least = 0.01 * np.abs(np.median(emission, axis=1)).max()
    has_donor, _, has_acceptor = np.quantile(emission, 0.1, axis=1) > least
    unknown = {"normalized_fret"} if not (has_donor and has_acceptor) else set()
    unknown |= set() if has_donor else {"donor_efficiency"}
    unknown |= set() if has_acceptor else {"acceptor_efficiency", "donor_acceptor_ratio"}
    found |= {name: np.full(1 + count, np.nan) for name in unknown}
    estimates = {
        name: estimate(float(found[name][0]), found[name][1:], LABELS[name], UNITS.get(name, ""))
        for name in (*known_names(known), *LABELS)
    }
    return estimates, {name: values[1:] for name, values in found.items()}


def intrinsic_draws(tiles: Tiles, efficiencies: np.ndarray, evidence: Evidence) -> np.ndarray:
    """Of some tiles, from draws of their donor-side efficiency; NaN if all lie on cells' edges."""
    level, weight = tiles.total[[_LEVEL, _LEVEL_WEIGHT]]
    return evidence.draws_beyond_crowding(level / weight if weight > 0 else math.nan, efficiencies)


def interval_columns(name: str, found: Estimate) -> dict[str, float]:
    """An estimate as the cells of a table's row."""
    return {name: found.value, f"{name}_low": found.low, f"{name}_high": found.high}
