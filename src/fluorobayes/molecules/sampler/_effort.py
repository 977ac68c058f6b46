"""Spend the passes of a round on the patches whose count is in doubt.

For a given cost, the count's error is least if a patch's passes go as the root of its variance per
row. The pilot measures that, so the chains' own moves never depend on their past.
"""

from collections.abc import Sequence

import numpy as np

from fluorobayes.molecules.partition import LARGEST, Field, Tiling

# A patch that kept its count through the pilot may still have this share of the mean variance.
_UNSEEN_DOUBT = 0.1
_LEAST_EFFORT, _MOST_EFFORT = 0.25, 2.5
# Updating the parameters costs about as much as passing over so many rows, whatever the table.
_ROWS_OF_AN_UPDATE, _MOST_PASSES = 5000, 7.0
# A rare size of complex is favoured up to this share, which is also what that adds to the cost.
_BOOSTED_SHARE, _MOST_BOOST = 0.04, 12.0
NO_BOOSTS = np.ones(LARGEST + 1)
# The boosts of a patch's complexes multiply, so one with more molecules than this gets none.
_MOST_BOOSTED_MOLECULES = 8


def doubt_by_row(field: Field, first_rows: Sequence[np.ndarray]) -> np.ndarray:
    """The variance per row of each row's patch, given the molecules' first rows in some rounds."""
    tiling = field.tilings[0]
    counts = [np.bincount(tiling.patch_of[r], minlength=len(tiling.group)) for r in first_rows]
    return np.asarray((np.var(counts, axis=0) / np.diff(tiling.bounds))[tiling.patch_of])


def efforts_of(tiling: Tiling, doubt: np.ndarray | None) -> np.ndarray:
    """The mean number of passes of each patch in one round."""
    rows = np.diff(tiling.bounds)
    passes = min(1 + _ROWS_OF_AN_UPDATE / rows.sum(), _MOST_PASSES)
    if doubt is None or not doubt.any():
        return np.full(len(rows), passes)
    wanted = np.sqrt(np.bincount(tiling.patch_of, doubt) / rows + _UNSEEN_DOUBT * doubt.mean())
    wanted /= np.average(wanted, weights=rows)
    return np.asarray(passes * np.clip(wanted, _LEAST_EFFORT, _MOST_EFFORT))


def boosts_of(sizes: np.ndarray) -> np.ndarray:
    """By how much to favour complexes of 0, 1, 2, … molecules, given their shares from 1."""
    return np.append(1.0, np.clip(_BOOSTED_SHARE / sizes, 1.0, _MOST_BOOST))


def full_groups(field: Field, molecules: np.ndarray) -> np.ndarray:
    """Which groups are wide, or hold too many of the pilot's molecules to be boosted."""
    from scipy.spatial import KDTree

    tree = KDTree(np.column_stack([field.table["x"], field.table["y"]]), balanced_tree=False)
    counts = np.bincount(field.group[tree.query(molecules[:, :2])[1]], minlength=len(field.is_wide))
    return np.asarray(field.is_wide | (counts > _MOST_BOOSTED_MOLECULES))
