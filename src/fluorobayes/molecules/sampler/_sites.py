"""The sites of a census: its molecules, with those that position cannot tell apart as one."""

from typing import NamedTuple

import numpy as np

from fluorobayes.molecules._points import ROW_COUNT, joined, pools
from fluorobayes.molecules.partition import SCRAP_SHARE, Census, complexes_of
from fluorobayes.molecules.partition import columns as col
from fluorobayes.molecules.sampler._followers import draw_hosts


class Sites(NamedTuple):
    """The `site` of each molecule, and the `points` of the sites, of which the firm ones count.

    `possible` is the site of each molecule, were twins and the shoulders of sites counted too.
    """

    site: np.ndarray
    points: np.ndarray
    is_firm: np.ndarray
    possible: np.ndarray


def with_followers(
    sites: Sites, lives: np.ndarray, sd_nm: float, frame_count: int, rng: np.random.Generator
) -> tuple[Sites, float]:
    """Join the PALM sites that are a neighbour seen again, given each molecule's first and last
    frame. Also returns their share."""
    count = len(sites.points)
    spans = np.tile([frame_count, 0], (count, 1))
    np.minimum.at(spans[:, 0], sites.site, lives[:, 0])
    np.maximum.at(spans[:, 1], sites.site, lives[:, 1])
    host = draw_hosts(sites.points[:, :2], spans, sd_nm, frame_count, rng)
    points = joined(sites.points, host)
    # A follower is not a possible molecule either; its twins still are.
    firsts = np.unique(sites.site, return_index=True)[1]
    possible = sites.possible.copy()
    possible[firsts] = possible[firsts[np.unique(host, return_index=True)[1]][host]]
    followed = Sites(host[sites.site], points, np.ones(len(points), dtype=bool), possible)
    return followed, 1 - len(points) / max(count, 1) if count else 0.0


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
