"""What the means and covariance of the pixels say of M_D, G, K and the pair distance.

Each of these trades off against the numbers of thousands of molecules, so a chain that moves one
molecule at a time takes minutes to cross their posterior. Their moments have a closed form with
the molecules summed out, which gives nearly that posterior in a fraction of a second.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fluorobayes.fret._fields import grain
from fluorobayes.fret._model import CLOSE_RADII, PAIR_EFFICIENCIES, PAIR_PRIOR, chance_moments
from fluorobayes.fret.pattern._state import PAIR_EFFICIENCY

_WALKERS = 600
_STEPS = 160
_MOST_PIXELS = 1000
"""More pixels than this would claim a precision that the closed form does not have."""
_SCALE_SD = 0.15
"""Of the log of a common factor on the covariance, by which a stated brightness may be off."""


class Amounts(NamedTuple):
    """Means for a pixel. `pairs` is negative where there is less transfer than by chance."""

    donors: np.ndarray
    acceptors: np.ndarray
    transferred: np.ndarray
    pairs: np.ndarray
    pair_efficiency: np.ndarray
    proximity_ratio: np.ndarray


@dataclass(frozen=True)
class Moments:
    """The region's mean donor, sensitized and acceptor emission, and their covariance.

    `pixels` is the number of independent normal pixels that the covariance is worth, and `overlap`
    how much more crowded the donors are for the density being uneven.
    """

    means: np.ndarray
    covariance: np.ndarray
    pixels: float
    overlap: float
    is_differenced: bool
    pixel_radii: float
    """The pixel size in Förster radii."""

    @classmethod
    def measure(
        cls, own: np.ndarray, mask: np.ndarray, shapes: np.ndarray, pixel_radii: float
    ) -> "Moments":
        """From the three emissions of each pixel; by second differences unless they are level."""
        means, is_level = own[:, mask].mean(axis=1), np.ptp(shapes, axis=0).max() < 1e-9
        residuals = own[:, mask] - means[:, None] if is_level else grain(own, mask)[0]
        covariance = residuals @ residuals.T / residuals.shape[1]
        kurtosis = np.mean((residuals**4).mean(axis=1) / (np.diag(covariance) ** 2 + 1e-300))
        pixels = residuals.shape[1] / (1 if is_level else 2.25) / max(1.0, (kurtosis - 1) / 2)
        overlap = float(np.mean(shapes[:, 0] * shapes[:, 1]))
        return cls(means, covariance, min(pixels, _MOST_PIXELS), overlap, not is_level, pixel_radii)

    def amounts(self, parameters: np.ndarray, means: np.ndarray | None = None) -> Amounts:
        """What rows of parameters imply. A pair too loose to explain the transfer is tightened."""
        brightness, g, k = parameters.T[:3]
        donor, sensitized, acceptor = self.means if means is None else means.T
        transferred, acceptors = sensitized / (g * brightness), acceptor * k / brightness
        donors = np.maximum(donor / brightness + transferred, 1e-9)
        acceptors = np.maximum(acceptors, 1e-9)
        crowding = acceptors * self.overlap / self.pixel_radii**2
        chance = 1 - chance_moments(crowding)[0]
        excess = transferred - chance * donors
        needed = np.minimum(chance + excess / np.minimum(donors, acceptors), PAIR_EFFICIENCIES[1])
        alone = parameters.T[PAIR_EFFICIENCY]
        for _ in range(3):
            unquenched = chance_moments(crowding * np.cbrt(1 - alone))[0]
            alone = np.maximum(parameters.T[PAIR_EFFICIENCY], 1 - (1 - needed) / unquenched)
        pairs = excess / np.maximum(1 - (1 - alone) * unquenched - chance, 1e-3)
        close = math.pi * (CLOSE_RADII / self.pixel_radii) ** 2
        by_chance = donors * acceptors * self.overlap
        counted = pairs * (alone > 1 / (1 + CLOSE_RADII**6))
        ratio = (counted / close + by_chance) / (by_chance + np.maximum(pairs, 0))
        return Amounts(donors, acceptors, transferred, pairs, alone, ratio)

    def molecular_covariance(self, parameters: np.ndarray) -> np.ndarray:
        """Of the three emissions without the noise, for each row of parameters.

        Free donors, free acceptors and pairs come in Poisson numbers, each with its mean effect on
        the three. To that comes the scatter of the transfer with where the acceptors happen to be.
        """
        donors, acceptors, _, pairs, alone, _ = self.amounts(parameters)
        pairs = np.clip(pairs, 0, np.minimum(donors, acceptors))
        crowding = acceptors * self.overlap / self.pixel_radii**2

        def emitted(crowding: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            free, free_square = chance_moments(crowding)
            bound, bound_square = chance_moments(crowding * np.cbrt(1 - alone))
            scatter = (donors - pairs) * (free_square - free**2)
            scatter += pairs * (1 - alone) ** 2 * (bound_square - bound**2)
            return free, (1 - alone) * bound, scatter

        free, bound, scatter = emitted(crowding)
        more_free, more_bound, _ = emitted(1.05 * crowding)
        taken = (donors - pairs) * (free - more_free) + pairs * (bound - more_bound)
        taken /= 0.05 * acceptors
        one, zero = np.ones_like(free), np.zeros_like(free)
        parts = (
            (donors - pairs, (free, 1 - free, zero)),
            (acceptors - pairs, (-taken, taken, one)),
            (pairs, (bound - taken, 1 - bound + taken, one)),
            (scatter, (one, -one, zero)),
        )
        covariance = np.sum([np.einsum("n,in,jn->nij", n, v, v) for n, v in parts], axis=0)
        # Some donors lie in another pixel than their acceptor.
        apart = min(1.0, 4 / math.pi / self.pixel_radii) * (1.5 if self.is_differenced else 1.0)
        split = apart * pairs * bound * (1 / alone - 1) ** (1 / 6)
        for column, change in ((1, apart * scatter - split * (1 - bound)), (2, -split)):
            covariance[:, 0, column] += change
            covariance[:, column, 0] += change
        brightness, g, k = parameters.T[:3]
        scale = (brightness * np.array([one, g, 1 / k])).T
        return np.asarray(covariance * scale[:, :, None] * scale[:, None, :])

    def noise_covariance(
        self, parameters: np.ndarray, mixing: np.ndarray, noise: np.ndarray
    ) -> np.ndarray:
        """The camera's part of the covariance, for each row of parameters."""
        raw = noise[:, 0] * parameters[:, [3, 4, 4]] * np.maximum(mixing @ self.means, 0)
        raw += noise[:, 1] * parameters[:, [5]] + noise[:, 2]
        inverse = np.linalg.inv(mixing)
        return np.asarray(np.einsum("ic,nc,jc->nij", inverse, raw, inverse))


def draw_parameters(
    moments: Moments,
    guess: np.ndarray,
    unknown: np.ndarray,
    mixing: np.ndarray,
    noise: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Rows of parameters from their posterior given the moments, by differential evolution."""
    from scipy.special import expit

    def parameters(position: np.ndarray) -> np.ndarray:
        values = np.where(unknown, guess * np.exp(np.clip(position[:, :7], -20, 20)), guess)
        if unknown[PAIR_EFFICIENCY]:
            values[:, PAIR_EFFICIENCY] = np.clip(expit(position[:, 6]), *PAIR_EFFICIENCIES)
        return values

    def density(position: np.ndarray) -> np.ndarray:
        values = parameters(position)
        scale = np.exp(position[:, 7] * _SCALE_SD * (not unknown[0]))[:, None, None]
        model = scale * moments.molecular_covariance(values)
        model += moments.noise_covariance(values, mixing, noise)
        sign, size = np.linalg.slogdet(model)
        model[sign <= 0] = np.eye(3)
        misfit = size + np.einsum("nij,ij->n", np.linalg.inv(model), moments.covariance)
        # Less transfer than crowding gives is hardly possible, and bounds the number of molecules.
        amounts = moments.amounts(values)
        lack = np.minimum(amounts.pairs / amounts.donors, 0) / (0.01 + 0.2 * moments.pixels**-0.5)
        prior = -0.5 * ((position[:, :3] / 1.2) ** 2).sum(axis=1) - 0.5 * position[:, 7] ** 2
        prior += (position[:, 3:6] - np.exp(np.minimum(position[:, 3:6], 20))).sum(axis=1)
        prior += PAIR_PRIOR[0] * position[:, 6] - sum(PAIR_PRIOR) * np.logaddexp(0, position[:, 6])
        total = prior - 0.5 * moments.pixels * misfit - 2 * np.log1p(lack**2 / 4)
        return np.asarray(np.where(sign > 0, total, -1e300))

    position = rng.normal(0, [0.4, 0.6, 0.4, 1, 1, 1, 1, 1], (2, _WALKERS // 2, 8))
    heights = np.array([density(half) for half in position])
    kept = []
    for step in range(_STEPS):
        own, count = step % 2, _WALKERS // 2
        one, other = position[1 - own][rng.integers(count, size=(2, count))]
        trial = position[own] + rng.uniform(0.1, 0.8, (count, 1)) * (one - other)
        height = density(trial)
        accept = -rng.standard_exponential(count) < height - heights[own]
        position[own, accept], heights[own, accept] = trial[accept], height[accept]
        if step in (10, 25, 40, 60):  # bring in the walkers that are far down
            lost = heights < np.median(heights) - 7
            found = rng.choice(np.flatnonzero(~lost), lost.sum())
            position[lost], heights[lost] = position.reshape(-1, 8)[found], heights.ravel()[found]
        if step >= _STEPS - 50 and step % 10 == 9:
            kept.append(parameters(position.reshape(-1, 8)))
    return np.vstack(kept)
