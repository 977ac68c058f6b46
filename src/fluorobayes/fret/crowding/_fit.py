"""The posterior of the intrinsic efficiency E₀, from the cells' efficiencies and acceptor levels.

A cell reads X(c) + E₀ · limit · worth(c), with X and worth from the crowding law, and c its
acceptor level times a scale. `limit` falls where acceptors are too few to bind the donors. The
model is linear in E₀, which is integrated out; all else lies on a grid, so draws are independent.
Half of the prior is on E₀ = 0. Errors that the cells share move each draw afterwards, so that a
misfit of the specimen cannot pass for news of the calibration.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fluorobayes.fret._calibration import G, K, mixing
from fluorobayes.fret._totals import DRAWS
from fluorobayes.fret.crowding._cells import Cells
from fluorobayes.fret.crowding._law import (
    Compartment,
    bond_worth,
    crowding_efficiency,
    crowding_for,
)

_SCALES = 240
_BRIGHTNESS_SD = 0.2
"""Of the log of a scale that follows from a stated brightness, pixel size and Förster radius."""
_PAIR_EFFICIENCIES = np.array([0.25, 0.5, 0.75])
_SATURATING_RATIOS = np.array([0.1, 0.3, 0.55, 1.0, 2.0])
"""Acceptors per donor below which the bound share falls in proportion."""
_DEPTH_SDS = (0.0, 0.2, 0.4, 0.6)
"""Of the log of the factor by which a cell is brighter for its thickness, focus or lighting."""
_RATIO_SD = 0.1
"""Differences in the log of donors per acceptor below this may be errors, and tell nothing."""
_SCATTERS, _STRAYS = (
    grid.ravel() for grid in np.meshgrid(np.geomspace(0.006, 1.0, 10), [0.0, 0.04, 0.16])
)
"""How far cells lie from the curve for reasons of their own. One part is a share of the efficiency.
The other is stray light, as autofluorescence, which is a share of the dim cells' signal."""
_SCATTER_PRIOR = -0.5 * (np.log(_SCATTERS / 0.06) / 1.2) ** 2 - _STRAYS / 0.08
"""Measured cells of one construct differ by some 6 %; it matters only where they are few."""
_WORLDS = 400


class Readings(NamedTuple):
    """Of each cell: the logs of its acceptor and unquenched donor emission, and its efficiency.

    `noise` is the covariance of those three that is the cell's own. Each row of `shared` is a draw
    of the errors that the calibration and the background make in all the efficiencies.
    """

    log_levels: np.ndarray
    efficiencies: np.ndarray
    noise: np.ndarray
    shared: np.ndarray
    acceptors_per_donor: np.ndarray
    fields: np.ndarray
    by_stray_light: np.ndarray
    """The error of each efficiency, were each channel off by as much as dim cells are bright."""

    @property
    def levels(self) -> np.ndarray:
        """The acceptor emission in counts."""
        return np.asarray(np.exp(self.log_levels[:, 0]))

    @property
    def span(self) -> float:
        """The highest level over the lowest."""
        return float(np.exp(np.ptp(self.log_levels[:, 0])))


class Fit(NamedTuple):
    """Independent draws. `intrinsic` is E₀ of the average cell.

    A cell at the level `middle` has c = `scale` × `middle`. From there c goes as the level to a
    `power`, which is below 1 as far as cells are bright for being thick.
    """

    intrinsic: np.ndarray
    scale: np.ndarray
    middle: np.ndarray
    power: np.ndarray
    pair_efficiency: np.ndarray
    scatter: np.ndarray

    def crowding(self, levels: np.ndarray | float) -> np.ndarray:
        """c at acceptor levels, which are broadcast against the draws."""
        return np.asarray(
            self.scale * self.middle * (np.maximum(levels, 0) / self.middle) ** self.power
        )

    def mapped(self, change: Callable[[np.ndarray], Any]) -> "Fit":
        """The same change made to each array of draws."""
        return Fit(*map(change, self))


class _Depthless(NamedTuple):
    """The cells as if all were equally thick, with a row of `variances` for each scatter."""

    levels: np.ndarray
    efficiencies: np.ndarray
    variances: np.ndarray
    power: float


def read_cells(
    cells: Cells, factors: np.ndarray, factor_draws: np.ndarray, rng: np.random.Generator
) -> Readings:
    """The cells as the fit needs them. All must show both dyes, and G must be a number."""
    inverse, g = np.linalg.inv(mixing(factors)), factors[G]
    donor, sensitized, acceptor = inverse @ cells.means.T
    donors, zero = donor + sensitized / g, np.zeros_like(donor)
    efficiencies = sensitized / g / donors
    slopes = np.array(
        [
            [zero, zero, 1 / acceptor],
            [1 / donors, 1 / (g * donors), zero],
            [-efficiencies / donors, (1 - efficiencies) / (g * donors), zero],
        ]
    )
    slopes = np.einsum("qen,ec->nqc", slopes, inverse)
    # A background that is uncertain is also uneven, so each cell has that error again on its own.
    noise = np.einsum(
        "nqc,nc,nrc->nqr", slopes, cells.variances + cells.background_errors**2, slopes
    )

    others = rng.choice(factor_draws, _WORLDS)
    _, field = np.unique(cells.fields, return_inverse=True)
    offsets = rng.standard_normal((_WORLDS, field.max() + 1, 3))[:, field] * cells.background_errors
    other = np.einsum("wec,wnc->ewn", np.linalg.inv(mixing(others)), cells.means + offsets)
    errors = other[1] / (others[:, [G]] * other[0] + other[1]) - efficiencies
    ratios = acceptor / donors
    ratios *= factors[K] if math.isfinite(factors[K]) else 1 / np.median(ratios)
    by_stray_light = np.linalg.norm(slopes[:, 2] * np.quantile(cells.means, 0.1, axis=0), axis=1)
    log_levels = np.log(np.column_stack([acceptor, donors]))
    return Readings(log_levels, efficiencies, noise, errors, ratios, field, by_stray_light)


def fit_crowding(
    read: Readings, compartment: Compartment, scale: float | None, rng: np.random.Generator
) -> Fit:
    """Draw from the posterior; `scale` is c for a count of acceptor emission, if that is known."""
    from scipy.special import ndtri
    from scipy.stats import truncnorm

    top = min(0.95, 1.3 * max(read.efficiencies.max(), 0) + 0.01)
    steps = (np.arange(_SCALES) + 0.5) / _SCALES
    if scale is None:  # even in what crowding gives the middle cell
        scales = crowding_for(top * steps, compartment) / np.exp(read.log_levels[:, 0].mean())
    else:
        scales = scale * np.exp(_BRIGHTNESS_SD * ndtri(steps))
    limits = np.minimum(1, read.acceptors_per_donor / _SATURATING_RATIOS[:, None])
    limits /= limits.mean(axis=1, keepdims=True)
    depths = [_without_depth(read, sd) for sd in _DEPTH_SDS]
    layers = [_integrate(depth, compartment, scales, limits, top) for depth in depths]
    # Each is indexed (depth, scale, pair efficiency, limit, scatter).
    unbound, bound, means, sds = np.stack(layers, axis=1)
    heights = np.array([unbound, bound]) + _SCATTER_PRIOR
    weights = np.exp(heights - heights.max())
    chosen = rng.choice(weights.size, DRAWS, p=weights.ravel() / weights.sum())
    is_bound, *place = np.unravel_index(chosen, weights.shape)
    mean, sd = means[tuple(place)], sds[tuple(place)]
    intrinsic = is_bound * truncnorm.ppf(rng.random(DRAWS), -mean / sd, (top - mean) / sd, mean, sd)

    depth, step, pair, limit = (int(np.median(index)) for index in place[:4])
    levels, efficiencies, variances, _ = depths[depth]
    crowding, by_scale = scales[step] * levels, np.ptp(scales) / 3
    alone = crowding_efficiency(crowding, compartment)
    slopes = np.array(
        [
            bond_worth(crowding, _PAIR_EFFICIENCIES[pair], compartment) * limits[limit] * top,
            (crowding_efficiency(1.01 * crowding, compartment) - alone)
            * by_scale
            / (0.01 * scales[step]),
        ]
    )
    residuals = efficiencies - alone - np.median(intrinsic) * slopes[0] / top
    moves = _shared_moves(
        read, slopes, np.median(variances[place[4][:400]], axis=0), residuals, rng
    )
    return Fit(
        intrinsic=np.maximum(intrinsic + top * moves[0], 0),
        scale=np.maximum(scales[place[1]] + by_scale * moves[1], scales[0] / 2),
        middle=np.full(DRAWS, np.exp(read.log_levels[:, 0].mean())),
        power=np.array([depth.power for depth in depths])[place[0]],
        pair_efficiency=_PAIR_EFFICIENCIES[place[2]],
        scatter=_SCATTERS[place[4]],
    )


def blind_fit(read: Readings, compartment: Compartment, rng: np.random.Generator) -> Fit:
    """For cells of one level: any share of their FRET may be intrinsic, none and all included."""
    efficiencies = read.efficiencies + rng.choice(read.shared, DRAWS)
    error = np.sqrt((read.efficiencies.var() + read.noise[:, 2, 2].mean()) / len(read.levels))
    mean = np.clip(rng.normal(efficiencies.mean(axis=1), error), 0, 0.95)
    intrinsic = mean * np.clip(rng.uniform(-0.25, 1.25, DRAWS), 0, 1)
    middle, ones = np.exp(read.log_levels[:, 0].mean()), np.ones(DRAWS)
    crowding = crowding_for((mean - intrinsic) / (1 - intrinsic), compartment)
    return Fit(intrinsic, crowding / middle, middle * ones, 0 * ones, ones / 2, np.nan * ones)


def _shared_moves(
    read: Readings,
    slopes: np.ndarray,
    variances: np.ndarray,
    residuals: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draws of how far errors that cells share move E₀ and the scale, in their priors' widths.

    `slopes` are the cells' derivatives by those two. Where whole fields differ by more than their
    cells explain, that counts as such an error.
    """
    weighed = slopes / variances
    response = np.linalg.solve(weighed @ slopes.T + np.eye(2), weighed)
    moves = response @ rng.choice(read.shared, DRAWS).T
    if (count := read.fields.max() + 1) > 1:
        pulls = response * residuals
        by_field = np.array([np.bincount(read.fields, pull) for pull in pulls])
        excess = by_field.var(axis=1, ddof=1) * count - (pulls**2).sum(axis=1)
        moves += np.sqrt(np.maximum(excess, 0))[:, None] * rng.standard_t(
            max(2, count - 1), (2, DRAWS)
        )
    return np.asarray(moves)


def _integrate(
    cells: _Depthless, compartment: Compartment, scales: np.ndarray, limits: np.ndarray, top: float
) -> np.ndarray:
    """On the grid: the log likelihoods of E₀ = 0 and of any E₀ up to `top`, and E₀'s normal."""
    from scipy.special import log_ndtr

    crowding, weights = scales[:, None] * cells.levels, 1 / cells.variances.T
    excess = (cells.efficiencies - crowding_efficiency(crowding, compartment))[:, None, None]
    worth = bond_worth(crowding[:, None], _PAIR_EFFICIENCIES[:, None], compartment)
    worth = worth[:, :, None] * limits
    unbound = -0.5 * (excess**2 @ weights + np.log(cells.variances).sum(axis=1))
    sd = np.maximum(worth**2 @ weights, 1e-12) ** -0.5
    mean = (excess * worth) @ weights * sd**2
    # The normal's mass between 0 and `top`, from whichever tail keeps its digits.
    near, far = (log_ndtr((half - np.abs(mean - top / 2)) / sd) for half in (top / 2, -top / 2))
    mass = near + np.log(-np.expm1(np.minimum(far - near, -1e-300)))
    bound = unbound + 0.5 * (mean / sd) ** 2 + np.log(math.sqrt(2 * math.pi) * sd / top) + mass
    return np.array(np.broadcast_arrays(unbound, bound, mean, sd))


def _without_depth(read: Readings, depth_sd: float) -> _Depthless:
    """The cells' likeliest true levels and efficiencies.

    A thick cell is brighter in both dyes and no more crowded, and the noise of AA is in the level
    and the efficiency alike. Either would flatten the curve, as a bond does. So each error is
    replaced by what is expected of it, given how the cell stands among the others.
    """
    centred = read.log_levels - read.log_levels.mean(axis=0)
    spread = centred.T @ centred / max(len(centred) - 1, 1) + np.eye(2) * _RATIO_SD**2 / 2
    inverse = np.linalg.inv(spread)
    by_noise = np.einsum("nqe,ne->nq", read.noise[:, :, :2], centred @ inverse)
    # Depth can account for all that the two dyes' levels share, but for no more.
    share = min(1.0, depth_sd**2 * inverse.sum())
    depths = share * centred @ inverse.sum(axis=1) / inverse.sum()
    if spread[0, 0] <= depth_sd**2:  # the cells may then all be of one density
        share, depths = 1.0, centred[:, 0]
    log_levels = read.log_levels[:, 0] - depths - (1 - share) * by_noise[:, 0]
    efficiencies = read.efficiencies - (1 - share) * by_noise[:, 2]

    # A rough line says how large the efficiencies are, and what a doubt in the level does to them.
    across, mean = log_levels - log_levels.mean(), efficiencies.mean()
    slope = across @ efficiencies / (across @ across + len(across) * _RATIO_SD**2)
    sizes = np.maximum(mean + slope * across, 0) + max(mean, 0.02) / 4
    own = read.noise[:, 2, 2] + slope**2 * (depth_sd**2 * (1 - share) + read.noise[:, 0, 0])
    power = (across @ centred[:, 0] + 1e-9) / (centred[:, 0] @ centred[:, 0] + 1e-9)
    variances = own + np.outer(_SCATTERS, sizes) ** 2 + np.outer(_STRAYS, read.by_stray_light) ** 2
    return _Depthless(np.exp(log_levels), efficiencies, variances, float(np.clip(power, 0.05, 1)))
