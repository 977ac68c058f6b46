"""The sites of a census: its molecules, with those that position cannot tell apart as one."""

from typing import NamedTuple

import numpy as np

from fluorobayes.molecules._points import ROW_COUNT, joined, pools
from fluorobayes.molecules.partition import SCRAP_SHARE, Census, complexes_of
from fluorobayes.molecules.partition import columns as col


class Sites(NamedTuple):
    """The `site` of each molecule, and the `points` of the sites, of which the firm ones count.

    `possible` is the site of each molecule, were twins and the shoulders of sites counted too.
    """

    site: np.ndarray
    points: np.ndarray
    is_firm: np.ndarray
    possible: np.ndarray


def sites_of(
    census: Census, is_molecule: np.ndarray, is_paint: bool, resolution_nm: float
) -> Sites:
    """Twins are one site. So in DNA-PAINT are those within `resolution_nm`; scraps are not firm."""
    molecules = census.objects[is_molecule, col.MEAN_X :]
    firsts = complexes_of(census.bonds[census.rings == 0], len(is_molecule))[is_molecule]
    site, possible = np.unique(firsts, return_inverse=True)[1], np.arange(len(molecules))
    if resolution_nm:
        possible, site = (pooled[site] for pooled in pools(joined(molecules, site), resolution_nm))
    points = joined(molecules, site)
    usual = np.median(points[:, ROW_COUNT]) if is_paint and len(points) else 0.0
    return Sites(site, points, points[:, ROW_COUNT] >= SCRAP_SHARE * usual, possible)
