"""What acceptors at random do to a donor, after Wolber and Hudson, and Förster.

A donor keeps ∫ exp(−t (1 + s) − κ c t^p) dt of its light. Here c counts the acceptors in R₀² of a
membrane (p = 1/3) or in R₀³ of a volume (p = 1/2), and s = e / (1 − e) for a bound partner of
efficiency e. With q(c) for a donor that has none, that is (1 − e) q(c (1 − e)^p).
"""

import math
from typing import Literal

import numpy as np

from fluorobayes.fret._model import chance_moments

Compartment = Literal["membrane", "cytosol"]

_POWERS = {"membrane": 1 / 3, "cytosol": 1 / 2}


def crowding_per_count(k_factor: float, radius_nm: float, pixel_size_nm: float) -> float:
    """In a membrane, c for a count of acceptor emission if one donor gave one count."""
    return k_factor * (radius_nm / pixel_size_nm) ** 2


def crowding_efficiency(crowding: np.ndarray, compartment: Compartment) -> np.ndarray:
    """Of a donor without a partner, among `crowding` (c) acceptors."""
    from scipy.special import erfcx

    if compartment == "membrane":
        return 1 - chance_moments(crowding)[0]
    scaled = 2 / 3 * math.pi**1.5 * np.maximum(crowding, 0)
    return np.asarray(math.sqrt(math.pi) * scaled * erfcx(scaled))


def crowding_for(efficiency: np.ndarray, compartment: Compartment) -> np.ndarray:
    """The inverse of `crowding_efficiency`."""
    crowding = np.concatenate([[0], np.geomspace(1e-4, 5, 400)])
    return np.asarray(np.interp(efficiency, crowding_efficiency(crowding, compartment), crowding))


def bond_worth(
    crowding: np.ndarray, pair_efficiency: np.ndarray, compartment: Compartment
) -> np.ndarray:
    """What a unit of intrinsic efficiency adds to the efficiency: 1 if there is no crowding."""
    alone = 1 - pair_efficiency
    free = 1 - crowding_efficiency(crowding, compartment)
    bound = 1 - crowding_efficiency(crowding * alone ** _POWERS[compartment], compartment)
    return np.asarray((free - alone * bound) / pair_efficiency)
