"""The sites of a census: its molecules, with those that position cannot tell apart as one."""

from typing import NamedTuple

import numpy as np

from fluorobayes.molecules._points import ROW_COUNT, joined, nearest_distances
from fluorobayes.molecules.partition import SCRAP_SHARE, Census, complexes_of
from fluorobayes.molecules.partition import columns as col
from fluorobayes.tables import chains_of

# The shoulder of a site lies at most so many times the resolution from it.
_FURTHEST_SHOULDER = 2.5
# A faint spot is no shoulder where a quarter of all sites have a neighbour about as near.
_COMMON_SHARE, _ABOUT_AS_NEAR = 0.25, 0.8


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
        possible = _resolved(molecules, site, resolution_nm)
        site = _without_shoulders(joined(molecules, possible), resolution_nm)[possible]
    points = joined(molecules, site)
    usual = np.median(points[:, ROW_COUNT]) if is_paint and len(points) else 0.0
    return Sites(site, points, points[:, ROW_COUNT] >= SCRAP_SHARE * usual, possible)


def _resolved(molecules: np.ndarray, site: np.ndarray, resolution_nm: float) -> np.ndarray:
    """Join sites within the resolution, the nearest first.

    A measured site is not quite round, and may be drawn as two halves. One of those can lie near a
    true neighbour, but their centre does not.
    """
    from scipy.spatial import KDTree

    while True:
        places = joined(molecules, site)[:, :3]
        tree = KDTree(places, balanced_tree=False, compact_nodes=False)
        pairs = tree.query_pairs(resolution_nm, output_type="ndarray")
        if not len(pairs):
            return site
        lengths = np.linalg.norm(places[pairs[:, 0]] - places[pairs[:, 1]], axis=1)
        rank, best = np.argsort(np.argsort(lengths)), np.full(len(places), len(pairs))
        np.minimum.at(best, pairs, rank[:, None])
        one, two = pairs[(best[pairs] == rank[:, None]).all(axis=1)].T
        host = np.full(len(places), -1)
        host[one] = two
        site = chains_of(host)[site]


def _without_shoulders(points: np.ndarray, resolution_nm: float) -> np.ndarray:
    """A number for each site, shared with a brighter one of which it is only a shoulder.

    That reaches beyond the resolution by the fourth root of the ratio of their rows.
    """
    from scipy.spatial import KDTree

    order = np.argsort(points[:, ROW_COUNT], kind="stable")
    places, rows = points[order, :3], points[order, ROW_COUNT]
    tree = KDTree(places, balanced_tree=False, compact_nodes=False)
    faint, bright = tree.query_pairs(_FURTHEST_SHOULDER * resolution_nm, output_type="ndarray").T
    lengths = np.linalg.norm(places[faint] - places[bright], axis=1)
    is_shoulder = lengths < resolution_nm * (rows[bright] / rows[faint]) ** 0.25
    is_plain = np.bincount(faint[is_shoulder], minlength=len(points)) == 0
    if is_shoulder.any() and np.count_nonzero(is_plain) > 1:
        usual_nm = np.quantile(nearest_distances(places[is_plain]), _COMMON_SHARE, method="higher")
        is_shoulder &= lengths < _ABOUT_AS_NEAR * usual_nm
    host = np.full(len(points), -1)
    np.maximum.at(host, faint[is_shoulder], bright[is_shoulder])
    return np.asarray(chains_of(host)[np.argsort(order)])
