"""How the dyes of a time-lapse fade, and what they would read had they not.

AA shows the acceptors that are left, and D + F/G the donors, whatever the FRET. Sensitized emission
needs both dyes of a pair, so it fades as their product. But a lamp that weakens dims all three
channels just once. The two cases differ in whether the efficiency falls, so the share of the
donor's fading that is the lamp's is measured on frames where the cells should be steady.
"""

from typing import NamedTuple

import numpy as np

LEAST_FADING = 0.02
"""Less would move an efficiency by under 0.01, and is not corrected."""

_BLOCKS_A_TERM = 4
_MOST_TERMS = 4
"""A cubic in the logarithm follows a fast and a slow exponential, and not a cell's jitter."""
_LEAST_SHARE_ERROR, _MOST_SHARE_ERROR = 0.03, 0.5
"""The smooth curves are no better than the one, and the other says no more than a blind guess."""


class Fading(NamedTuple):
    """Smooth curves of the logs of the donor and the acceptor emission that is left."""

    donor: np.ndarray
    acceptor: np.ndarray


def smooth_fading(frames: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    """The log of what is left of a dye since the first frame, from rows of its amounts."""
    times = (frames - frames[0]) / max(frames[-1] - frames[0], 1)
    terms = int(np.clip(len(frames) // _BLOCKS_A_TERM, 2, _MOST_TERMS))
    basis = np.vander(2 * times - 1, min(terms, len(frames)))
    logs = np.log(np.maximum(amounts, 1e-3 * np.abs(amounts).max() + 1e-300))
    curve = logs @ np.linalg.pinv(basis).T @ basis.T
    return np.asarray(curve - curve[..., :1])


def unbleached(emission: np.ndarray, g: np.ndarray, fading: Fading, lamp: np.ndarray) -> np.ndarray:
    """The three emissions (on the first axis); `lamp` is the lamp's share of the donor's fading."""
    donor, sensitized, acceptor = emission
    restored = sensitized * np.exp(-fading.acceptor - (1 - lamp) * fading.donor)
    donors = (donor + sensitized / g) * np.exp(-fading.donor)
    return np.array([donors - restored / g, restored, acceptor * np.exp(-fading.acceptor)])


def draw_lamp_share(
    efficiencies: np.ndarray, fading: Fading, rng: np.random.Generator, count: int
) -> tuple[float, np.ndarray]:
    """The likeliest share and draws of it, from the cells' mean efficiency in steady blocks.

    That goes as acceptor / donor^share. A median of slopes over short spans overlooks a step.
    """
    lag = max(1, len(efficiencies) // 6)
    falls = fading.donor[:-lag] - fading.donor[lag:]
    if len(falls) < 3 or efficiencies.min() <= 0 or np.median(falls) < 1e-4:
        return _unknown_share(rng, count)
    logs = np.log(efficiencies) - fading.acceptor
    shares = (logs[lag:] - logs[:-lag]) / np.maximum(falls, np.median(falls) / 10)
    middle = np.median(shares)
    # The standard error of a median, from the median deviation.
    error = 1.86 * np.median(np.abs(shares - middle)) / np.sqrt(len(shares) - 2)
    error = max(error, _LEAST_SHARE_ERROR)
    if error > _MOST_SHARE_ERROR:
        return _unknown_share(rng, count)
    # Beyond 0 and 1 it is not fading that changes the efficiency.
    middle = np.clip(middle, 0, 1)
    return float(middle), np.clip(rng.normal(middle, error, count), 0, 1)


def _unknown_share(rng: np.random.Generator, count: int) -> tuple[float, np.ndarray]:
    """None and all, the two usual truths, must lie well within the draws."""
    return 0.5, np.clip(rng.uniform(-0.25, 1.25, count), 0, 1)
