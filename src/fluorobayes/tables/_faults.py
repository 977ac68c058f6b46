"""Rows that no molecule gave: copies, and failed fits."""

import numpy as np

from fluorobayes.data import Localizations
from fluorobayes.tables._precision import stated_precision

# A precision this many times the usual one means a hundredth of the usual photons.
_VAGUE_FACTOR = 10.0
# A fit that ran away lies outside the field by more than the field's own width, and this far from
# any other row. A molecule that merely lies apart from the rest is seen there again.
_LEAST_WIDTH_NM, _LONE_NM = 1000.0, 200.0


def in_order(table: Localizations) -> tuple[np.ndarray, np.ndarray]:
    """The rows by frame and then by place, whatever their order was, and which of those are copies.

    Without frames, rounded positions may agree by chance; rows are then copies only if every one
    of them is repeated.
    """
    keys = [table.y_nm, table.x_nm] + ([] if table.frame is None else [table.frame])
    if table.z_nm is not None:
        keys.insert(0, np.nan_to_num(table.z_nm))
    # One number that never falls along that order sorts several times faster than all the keys,
    # which are then needed only where it ties.
    rough = table.x_nm
    if table.frame is not None:
        rough = table.frame + (rough - rough.min()) / (2 * np.ptp(rough) + 1)
    order = np.argsort(rough)
    ties = np.flatnonzero(np.diff(rough[order]) == 0)
    places = np.union1d(ties, ties + 1)
    tied = np.sort(order[places])
    order[places] = tied[np.lexsort([key[tied] for key in keys])]
    is_copy = np.zeros(len(table), dtype=bool)
    is_copy[ties + 1] = np.all([key[order[ties]] == key[order[ties + 1]] for key in keys], axis=0)
    if table.frame is None:
        times = np.gcd.reduce(np.diff(np.flatnonzero(~is_copy), append=len(table)))
        is_copy = np.arange(len(table)) % times > 0
    return order, is_copy


def failed_fits(table: Localizations) -> np.ndarray:
    """Which rows state a hopeless precision, or lie alone far outside the field."""
    from scipy.spatial import KDTree

    is_far = np.zeros(len(table), dtype=bool)
    for values in (table.x_nm, table.y_nm):
        low, high = np.quantile(values[:: len(table) // 100_000 + 1], [0.01, 0.99])
        width = max(high - low, _LEAST_WIDTH_NM)
        is_far |= (values < low - width) | (values > high + width)
    far = np.column_stack([table.x_nm[is_far], table.y_nm[is_far]])
    is_far[is_far] = np.isinf(KDTree(far).query(far, [2], distance_upper_bound=_LONE_NM)[0][:, 0])
    if table.sd_nm is None or (usual := stated_precision(table)) is None:
        return is_far
    return np.asarray(is_far | (table.sd_nm > _VAGUE_FACTOR * usual))
