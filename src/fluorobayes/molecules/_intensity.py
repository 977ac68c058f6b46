"""How likely one more molecule is, before its rows are looked at.

Molecules come in complexes, so one intensity for the whole field would make a partner that hides
behind its neighbour seem far less likely than it is. There are three instead: for a group that
holds no molecule yet, one, or more. Each is drawn from the molecules found in such company and the
room that there was for them. For scattered molecules all three come out the same.
"""

import math

import numpy as np

from fluorobayes.molecules._field import Field

_NEAR_DEVIATIONS = 4.0


def draw_intensities(
    field: Field,
    groups: np.ndarray,
    positions: np.ndarray,
    is_paint: bool,
    rng: np.random.Generator,
) -> np.ndarray:
    """The three intensities of each group, given the group and position of each molecule."""
    from scipy.spatial import KDTree

    counts = np.bincount(groups, minlength=len(field.is_tiled))
    empty = max(field.volume - field.group_reach[counts > 0].sum(), 0.1 * field.volume)
    alone = rng.gamma(1 + np.count_nonzero(counts == 1)) / empty

    radius = _NEAR_DEVIATIONS * field.sd_nm
    room, points = math.pi * radius**2, positions[:, :2]
    if field.is_deep:
        room *= 4 / 3 * _NEAR_DEVIATIONS * field.sd_z_nm
        points = positions * [1.0, 1.0, field.sd_nm / field.sd_z_nm]
    tree = KDTree(points, balanced_tree=False, compact_nodes=False)
    company = counts[groups[tree.query_pairs(radius, output_type="ndarray")[:, 0]]]
    pairs = np.array([np.count_nonzero(company == 2), np.count_nonzero(company > 2)])
    hosts = np.array([np.count_nonzero(counts == 1), counts[counts > 1].sum()])
    # Each pair stands for two molecules that found a host.
    near = np.maximum(rng.gamma(0.5 + pairs) / ((2 + hosts / 2) * room), alone)

    intensities = np.tile([alone, *near], (len(counts), 1))
    # A wide group also holds empty space, where the intensity next to molecules would be too high.
    # Nor does the timing in DNA-PAINT tell a crowd in one spot from a busy site, so that there
    # the intensity would only feed on its own splits.
    capped = field.is_tiled | is_paint
    overall = rng.gamma(1.0 + counts[capped]) / field.group_volume[capped]
    intensities[capped, 2] = np.minimum(near[1], overall)
    intensities[field.is_tiled] = intensities[field.is_tiled, 2:]
    return intensities
