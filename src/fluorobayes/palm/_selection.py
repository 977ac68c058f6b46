"""A region's part in the answer for the whole table."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fluorobayes.palm._fit import Fit, Summary
from fluorobayes.palm._prepare import Prepared


@dataclass(frozen=True)
class Selection:
    """The region holds a `share` of the proteins, which is uncertain by the fraction `error`.

    Its share of noise is `noise_factor` times the table's.
    """

    share: float = 1.0
    error: float = 0.0
    noise_factor: float = 1.0

    @classmethod
    def of(cls, prepared: Prepared, summary: Summary, found: Fit) -> Self:
        """Add up the first rows in the region, and the hidden ones that its rows stand for."""
        region, places, rows = prepared.region, summary.waits.rows, prepared.grid.rows
        if region is None:
            return cls()
        plain, hidden = np.zeros(places.size), np.ones(places.size)
        if found.firsts is not None:
            plain, hidden = found.firsts.first, found.firsts.hidden
        inside = region.contains(places.x_nm, places.y_nm)
        total = plain.sum() + hidden.sum()
        share, inferred = (plain + hidden)[inside].sum() / total, hidden[inside].sum() / total
        # A hidden protein is counted by its rows, whose relative variance this is.
        unevenness = 2 * np.exp(found.spread**2) - 1
        variance = (inferred * unevenness + share * found.lone_share) * (1 - share) / found.count()
        area = prepared.outline.area_nm2 / prepared.experiment.field.area_nm2
        noise_factor = min(area, 1.0) / max(region.contains(rows.x_nm, rows.y_nm).mean(), 1e-9)
        return cls(share, np.sqrt(max(variance, 0.0)) / share if share else 0.0, noise_factor)
