"""The parameters of a chain, and the updates of its clutter and errors given a partition."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from fluorobayes.molecules.partition import (
    FIRST_SIZES,
    FIRST_SPACING,
    WIDE_BURST_SHARE,
    Census,
    Field,
    log_errors,
)
from fluorobayes.molecules.partition import columns as col
from fluorobayes.molecules.sampler._blinking import Blinking
from fluorobayes.molecules.sampler._walk import Walk

_SHARES_TRIED = 6


@dataclass
class Parameters:
    """All but the partition.

    `errors` holds, for the plane and then for z, the log of the factor on the stated precisions
    and the error that a burst shares, in typical precisions and of either sign. `clutter` and
    `strays` hold a flat intensity and one in proportion to the crowding. `stay` is the chance that
    a stray goes on for another frame, and `again` that it flickers. `sizes` holds the shares of
    complexes by size, and `spacing` those of their bonds by ring. If bursts can be `pulled_nm`
    aside, the `wide_share` of such bursts is learnt.
    """

    kinetics: Walk
    errors: list[Walk]
    pulled_nm: float = 0.0
    wide_share: float = WIDE_BURST_SHARE
    tail_share: float = 0.02
    clutter: tuple[float, float] = (0.0, 0.0)
    strays: tuple[float, float] = (0.0, 0.0)
    stay: float = 0.7
    again: float = 0.1
    sizes: np.ndarray = dataclasses.field(default_factory=FIRST_SIZES.copy)
    spacing: np.ndarray = dataclasses.field(default_factory=FIRST_SPACING.copy)

    def errors_nm(self, field: Field) -> list[tuple[float, float]]:
        """The factor on stated precisions and the shared error, for the plane and for z."""
        return [
            (math.exp(walk.vector[0]), abs(float(walk.vector[1])) * unit)
            for walk, unit in zip(self.errors, (field.sd_nm, field.sd_z_nm), strict=True)
        ]

    def by_name(self, field: Field, blinking: Blinking) -> dict[str, float]:
        """Those that are reported. Rates are per frame."""
        vector, errors = self.kinetics.vector, self.errors_nm(field)
        draw = {
            "precision_scale": errors[0][0],
            "burst_error": errors[0][1],
            "tail_fraction": self.tail_share,
            "threshold_fraction": blinking.threshold_fraction(vector),
        }
        if blinking.misses:
            draw["missed_fraction"] = blinking.shares @ blinking.missed_shares(vector)
        if field.is_deep:
            draw |= {"axial_precision_scale": errors[1][0], "axial_burst_error": errors[1][1]}
        return draw | blinking.spreads(vector) | blinking.typical_rates(vector)


def update_clutter(
    field: Field, parameters: Parameters, is_clutter: np.ndarray, rng: np.random.Generator
) -> None:
    """Draw the intensities of the rows that have no owner."""
    rows = np.flatnonzero(is_clutter)
    parameters.clutter = _draw_rates(field, rows, parameters.clutter, rng, field.is_merged)


def update_strays(
    field: Field,
    parameters: Parameters,
    census: Census,
    is_stray: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Draw how often strays come, and how long they stay."""
    strays = census.first_row[is_stray]
    parameters.strays = _draw_rates(field, strays, parameters.strays, rng)
    first, last = census.frames[np.repeat(is_stray, np.diff(census.bounds))].T
    parameters.stay = rng.beta(2 + np.sum(last - first), 1 + len(first))
    parameters.again = rng.beta(1 + len(first) - len(strays), 4 + len(strays))


def _draw_rates(
    field: Field,
    rows: np.ndarray,
    rates: tuple[float, float],
    rng: np.random.Generator,
    any_length: bool = False,
) -> tuple[float, float]:
    """The flat and the crowding intensity of events that begin at these rows."""
    densities = field.table["crowding"][rows] * field.volume / len(field.table)
    # The share of the crowding kind and the kinds of the rows follow each other slowly. So first
    # choose between that share and some draws of its prior, by their likelihood.
    near = rates[1] * len(field.table)
    shares = np.append(
        near / (near + rates[0] * field.volume or 1.0), rng.random(_SHARES_TRIED) ** 2
    )
    shares = np.minimum(shares, 1 - 1e-9)
    logs = np.log1p(np.outer(shares, densities - 1)).sum(axis=1)
    share = shares[np.argmax(logs + rng.gumbel(size=len(shares)))]
    count = np.count_nonzero(
        rng.random(len(rows)) * (1 - share + share * densities) < share * densities
    )
    frames = field.frame_count * (1 + any_length)
    return (
        rng.gamma(1.0 + len(rows) - count) / (field.volume * frames),
        rng.gamma(0.5 + count) / (len(field.table) * frames),
    )


def update_errors(
    field: Field,
    parameters: Parameters,
    census: Census,
    rng: np.random.Generator,
    tuning: bool,
    may_jump: bool,
) -> None:
    """Draw the scale, the shared error and the tail of the localization errors."""
    for axial in (False, True)[: 1 + field.is_deep]:
        unit = field.sd_z_nm if axial else field.sd_nm

        def log_density(v: np.ndarray, axial: bool = axial, unit: float = unit) -> float:
            if v[0] < -4:  # rows that are copies of one another would draw it to nothing
                return -math.inf
            prior = -0.5 * (v[0] / 0.7) ** 2 - 0.5 * (v[1] / 0.5) ** 2
            pulled_nm = 0.0 if axial else parameters.pulled_nm
            return float(prior + log_errors(census, axial, math.exp(v[0]), v[1] * unit, pulled_nm))

        for _ in range(1 if may_jump else 2):
            parameters.errors[axial].advance(log_density, rng, tuning, may_jump)
    if parameters.pulled_nm:
        pulled = np.count_nonzero(census.bursts[:, col.BURST_WIDTH] > 1)
        parameters.wide_share = rng.beta(1 + pulled, 20 + len(census.bursts) - pulled)
    rows, wide = census.within[[col.OWNED_ROWS, col.WIDE_ROWS]]
    share = rng.beta(1 + wide, 20 + rows - wide)
    if share < 0.4:  # beyond this, the tail would take the place of the core
        parameters.tail_share = share
