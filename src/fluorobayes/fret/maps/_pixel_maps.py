"""The maps of `fret-map`, each with the standard deviation that the noise gives it."""

import math
from collections.abc import Iterator

import numpy as np

from fluorobayes.fret._calibration import Calibration, G, K, mixing
from fluorobayes.fret._fields import SIGMA, smooth
from fluorobayes.fret._specimen import Specimen
from fluorobayes.fret.maps._quantities import LABELS, UNITS
from fluorobayes.inference import Map

_CALM = 0.03
"""The noise of corrected FRET, as a share of the signal, down to which maps are smoothed."""
_PIXELS_AT_ONCE = 250_000


def calming_sigma(specimen: Specimen, mask: np.ndarray, known: Calibration, frames: int) -> float:
    """The blur that the noise needs, in a mean of so many frames."""
    matrix, some = mixing(known.factors), np.flatnonzero(mask)
    emission = specimen.emission.reshape(3, -1)[:, some[:: 1 + len(some) // _PIXELS_AT_ONCE]]
    variances = specimen.variances((matrix @ emission).T) @ np.linalg.inv(matrix)[1] ** 2 / frames
    level = np.maximum(np.abs(emission).sum(axis=0) / 2, 1e-12)
    pixels = float(np.median(variances / level**2)) / _CALM**2
    return 0.0 if pixels < 2 else float(np.clip(math.sqrt(pixels / (4 * math.pi)), 0.7, 4))


def pixel_maps(
    specimen: Specimen,
    mask: np.ndarray,
    known: Calibration,
    sigma: float,
    pixel_size_nm: float | None,
) -> dict[str, Map]:
    """The maps of the pixels in `mask`, smoothed by `sigma`. Only the first is visible.

    The last is the image that they are of.
    """
    smoothed = smooth(specimen.field.images, mask, sigma).reshape(3, -1)
    averaging, blurred = _averaging(mask, sigma).ravel(), specimen.emission.reshape(3, -1)
    images: dict[str, np.ndarray] = {}
    for start in range(0, mask.size, _PIXELS_AT_ONCE):
        places = start + np.flatnonzero(mask.ravel()[start : start + _PIXELS_AT_ONCE])
        signals = smoothed[:, places], blurred[:, places]
        for name, values in _values(specimen, known, sigma, *signals, averaging[places]):
            if name not in images:
                images[name] = np.full(mask.shape, np.nan, np.float32)
            images[name].ravel()[places] = np.where(np.isfinite(values), values, np.nan)
    maps = {
        name: Map(
            image,
            map_label(name.removesuffix("_sd")) + ": sd" * name.endswith("_sd"),
            UNITS.get(name, ""),
            pixel_size_nm,
            visible=number == 0,
            limits=colour_limits(image),
        )
        for number, (name, image) in enumerate(images.items())
    }
    donor = specimen.field.images[0]
    label, unit = "donor image (DD)", "counts above background"
    return maps | {
        "donor_image": Map(donor, label, unit, pixel_size_nm, style="gray", visible=False)
    }


def map_label(name: str) -> str:
    """A quantity's name as a layer's."""
    return LABELS[name].lower().replace("fret", "FRET")


def _values(
    specimen: Specimen,
    known: Calibration,
    sigma: float,
    smoothed: np.ndarray,
    blurred: np.ndarray,
    averaging: np.ndarray,
) -> Iterator[tuple[str, np.ndarray]]:
    """Each map's values in some pixels, from their smoothed signal and blurred emissions."""
    matrix, g, k = mixing(known.factors), known.factors[G], known.factors[K]
    inverse = np.linalg.inv(matrix)
    variances = specimen.variances((matrix @ blurred).T).T / specimen.field.frames
    donor, sensitized, acceptor = emission = inverse @ smoothed
    # A dye is there if it stands out of the noise, and is more than a trace beside the other.
    calm = emission if sigma > SIGMA else blurred
    noise = np.sqrt(inverse**2 @ variances / (4 * math.pi * max(sigma, SIGMA) ** 2))
    is_there = (calm > np.maximum(3 * noise, 0.01 * calm.max(axis=0))) & (emission > 0)
    # What is NaN here is NaN in all that follows from it.
    donor, _, acceptor = np.where(is_there, emission, np.nan)
    zero = np.zeros_like(donor)

    def with_sd(
        name: str, values: np.ndarray, slopes: np.ndarray
    ) -> Iterator[tuple[str, np.ndarray]]:
        """`slopes` are the derivatives of the values by the three emissions."""
        yield name, values
        yield f"{name}_sd", np.sqrt(((inverse.T @ slopes) ** 2 * variances).sum(axis=0) * averaging)

    donors, acceptors = emission[0] + sensitized / g, k * acceptor
    if math.isfinite(g):
        seen = np.where((donor > 0) & (donors > 0), donors, np.nan)
        slopes = np.array([-sensitized, donor, zero]) / (g * seen**2)
        yield from with_sd("donor_efficiency", sensitized / g / seen, slopes)
    else:
        root = np.sqrt(donor * acceptor)
        slopes = np.array([-sensitized / donor / 2, zero + 1, -sensitized / acceptor / 2]) / root
        yield from with_sd("normalized_fret", sensitized / root, slopes)
    if math.isfinite(g * k):
        slopes = np.array([zero, zero + 1, -sensitized / acceptor]) / (g * acceptors)
        yield from with_sd("acceptor_efficiency", sensitized / g / acceptors, slopes)
        slopes = np.array([zero + 1, zero + 1 / g, -donors / acceptor]) / acceptors
        yield from with_sd("donor_acceptor_ratio", donors / acceptors, slopes)
    yield "corrected_fret", sensitized


def _averaging(mask: np.ndarray, sigma: float) -> np.ndarray:
    """The factor by which smoothing within the mask shrinks a variance: Σw² / (Σw)²."""
    from scipy.ndimage import correlate1d

    if sigma == 0:
        return np.ones(mask.shape, np.float32)
    reach = int(4 * sigma + 0.5)
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    sums = []
    for line in (weights**2, weights):
        rows = correlate1d(mask.astype(np.float32), line, axis=0, mode="constant")
        sums.append(correlate1d(rows, line, axis=1, mode="constant"))
    return np.asarray(sums[0] / np.maximum(sums[1], 1) ** 2)


def colour_limits(image: np.ndarray) -> tuple[float, float]:
    """From 0, so that noise about one value does not look like structure."""
    finite = image.ravel()[:: (image.size // 500_000) | 1]
    finite = finite[np.isfinite(finite)]
    return 0.0, max(1.2 * float(np.quantile(finite, 0.98)), 0.05) if finite.size else 1.0
