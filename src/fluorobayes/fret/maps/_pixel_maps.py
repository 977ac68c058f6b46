"""The maps of `fret-map`, each with the standard deviation that the noise gives it."""

import math

import numpy as np

from fluorobayes.fret._calibration import Calibration, G, K, mixing
from fluorobayes.fret._controls import SIGMA
from fluorobayes.fret._fields import Field, grain, smooth
from fluorobayes.fret._settings import MapSettings
from fluorobayes.inference import Map

LABELS = {
    "donor_efficiency": "Donor-side efficiency",
    "acceptor_efficiency": "Acceptor-side efficiency",
    "donor_acceptor_ratio": "Donors per acceptor",
    "normalized_fret": "Normalised FRET",
    "corrected_fret": "Corrected FRET",
}

_CALM = 0.03
"""The noise of corrected FRET, as a share of the signal, down to which maps are smoothed."""


def pixel_maps(
    field: Field,
    signal: np.ndarray,
    blurred: np.ndarray,
    mask: np.ndarray,
    known: Calibration,
    settings: MapSettings,
) -> dict[str, Map]:
    """`signal` is (DD, DA, AA) above the background, and `blurred` the three emissions."""
    matrix, g, k = mixing(known.factors), known.factors[G], known.factors[K]
    inverse = np.linalg.inv(matrix)
    blurred = blurred[:, mask]
    variances = _variances(field, signal, mask, np.maximum(matrix @ blurred, 0), known)
    own_variances = inverse**2 @ variances
    sigma = settings.smoothing_px
    if sigma is None:
        level = np.maximum(np.abs(blurred).sum(axis=0) / 2, 1e-12)
        pixels = float(np.median(own_variances[1] / level**2)) / _CALM**2
        sigma = 0.0 if pixels < 2 else float(np.clip(math.sqrt(pixels / (4 * math.pi)), 0.7, 4))
    variances *= _averaging(mask, sigma)[mask]
    donor, sensitized, acceptor = inverse @ smooth(signal, mask, sigma)[:, mask]
    # A dye is there if it stands out of the noise, and is more than a trace beside the other.
    calm = np.array([donor, sensitized, acceptor]) if sigma > SIGMA else blurred
    noise = np.sqrt(own_variances / (4 * math.pi * max(sigma, SIGMA) ** 2))
    has_donor, _, has_acceptor = calm > np.maximum(3 * noise, 0.01 * calm.max(axis=0))
    has_donor, has_acceptor = has_donor & (donor > 0), has_acceptor & (acceptor > 0)
    maps: dict[str, Map] = {}

    def add(name: str, values: np.ndarray, where: np.ndarray, slopes: np.ndarray | None) -> None:
        """`slopes` are the derivatives of the values by the three emissions."""
        label = LABELS[name].lower().replace("fret", "FRET")
        layers = {name: (label, values)}
        if slopes is not None:
            spread = np.sqrt(((inverse.T @ slopes) ** 2 * variances).sum(axis=0))
            layers[f"{name}_sd"] = (f"{label}: sd", spread)
        for key, (text, pixels) in layers.items():
            image = np.full(mask.shape, np.nan, np.float32)
            image[mask] = np.where(where & np.isfinite(pixels), pixels, np.nan)
            unit = "counts" if name == "corrected_fret" else ""
            maps[key] = Map(
                image, text, unit, settings.pixel_size_nm, visible=not maps, limits=_limits(image)
            )

    zero = np.zeros_like(donor)
    with np.errstate(all="ignore"):
        donors, acceptors = donor + sensitized / g, k * acceptor
        if math.isfinite(g):
            slopes = np.array([-sensitized, donor, zero]) / (g * donors**2)
            add("donor_efficiency", sensitized / g / donors, has_donor & (donors > 0), slopes)
        if math.isfinite(g * k):
            slopes = np.array([zero, zero + 1, -sensitized / acceptor]) / (g * acceptors)
            add("acceptor_efficiency", sensitized / g / acceptors, has_acceptor, slopes)
            slopes = np.array([zero + 1, zero + 1 / g, -donors / acceptor]) / acceptors
            add("donor_acceptor_ratio", donors / acceptors, has_acceptor, slopes)
        if not math.isfinite(g):
            root = np.sqrt(donor * acceptor)
            slopes = (
                np.array([-sensitized / donor / 2, zero + 1, -sensitized / acceptor / 2]) / root
            )
            add("normalized_fret", sensitized / root, has_donor & has_acceptor, slopes)
        add("corrected_fret", sensitized, np.ones(len(donor), bool), None)
    return maps


def _variances(
    field: Field, signal: np.ndarray, mask: np.ndarray, means: np.ndarray, known: Calibration
) -> np.ndarray:
    """Of each channel in each pixel: as calibrated, or else as the image's own grain suggests."""
    gain, dark = known.gain / field.frames, known.dark_variance / field.frames
    if not np.isfinite(gain).all():
        differences, levels = grain(signal, mask)
        excess = np.maximum((differences**2 - dark[:, None]).sum(axis=1), 0)
        gain = excess / np.maximum(np.abs(levels).sum(axis=1), 1e-12)
    return np.asarray(gain[:, None] * means + dark[:, None])


def _averaging(mask: np.ndarray, sigma: float) -> np.ndarray:
    """The factor by which smoothing within the mask shrinks a variance: Σw² / (Σw)²."""
    from scipy.ndimage import correlate1d

    if sigma == 0:
        return np.ones(mask.shape)
    reach = int(4 * sigma + 0.5)
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    sums = []
    for line in (weights**2, weights):
        rows = correlate1d(mask.astype(float), line, axis=0, mode="constant")
        sums.append(correlate1d(rows, line, axis=1, mode="constant"))
    return np.asarray(sums[0] / np.maximum(sums[1], 1) ** 2)


def _limits(image: np.ndarray) -> tuple[float, float]:
    """From 0, so that noise about one value does not look like structure."""
    finite = image[np.isfinite(image)]
    return 0.0, max(1.2 * float(np.quantile(finite, 0.98)), 0.05) if finite.size else 1.0
