"""A shortcut for the warm-up: join twins that share one molecule's frames between them.

A merge is refused if the two are seen even once in the same or in consecutive frames. For molecules
that are On much of the time that is nearly always so, and the moves of single bursts take hundreds
of sweeps to end a false twin. Two real molecules would often be On together, which twins are not.
"""

import numpy as np

from fluorobayes.molecules.partition import columns as col
from fluorobayes.molecules.partition._census import Census
from fluorobayes.molecules.partition._field import Field
from fluorobayes.molecules.partition._kernels import CLUTTER, LONE
from fluorobayes.molecules.partition._sweep import Partition

_NEAR_DEVIATIONS = 2.0
_LEAST_EXPECTED = 1.0
_MOST_OBSERVED = 0.7


def untangle(field: Field, census: Census, is_molecule: np.ndarray, partition: Partition) -> bool:
    """Join near molecules that coincide less than chance would have it. Says if any were."""
    from scipy.spatial import KDTree

    firsts, objects = census.first_row[is_molecule], census.objects[is_molecule]
    places, sizes = (
        objects[:, col.MEAN] * [1.0, 1.0, field.sd_nm / (field.sd_z_nm or 1.0)],
        objects[:, col.ROW_COUNT],
    )
    pairs = KDTree(places).query_pairs(_NEAR_DEVIATIONS * field.sd_nm, output_type="ndarray")
    pairs = pairs[sizes[pairs].prod(axis=1) > _LEAST_EXPECTED * field.frame_count]
    pairs = pairs[np.ptp(field.group[firsts[pairs]], axis=1) == 0]
    if not len(pairs) or field.is_merged:
        return False
    owner = partition.owner
    order = np.argsort(owner, kind="stable")
    starts, frames = np.searchsorted(owner[order], firsts), field.table["frame"]
    joined: set[int] = set()
    for pair in pairs[
        np.argsort(np.linalg.norm(places[pairs[:, 0]] - places[pairs[:, 1]], axis=1))
    ]:
        if joined.intersection(pair):
            continue
        small, large = sorted((order[starts[k] : starts[k] + int(sizes[k])] for k in pair), key=len)
        clash = np.isin(frames[small], frames[large])
        if clash.sum() <= _MOST_OBSERVED * len(small) * len(large) / field.frame_count:
            rows = np.append(large, small[~clash])
            owner[small], owner[rows] = CLUTTER, rows.min()
            partition.kind[rows.min()] = partition.kind[large[0]]
            joined.update(pair)
    if joined:
        partition.bound[:] = LONE
    return bool(joined)
