"""Points grouped by where they lie, whenever they were seen."""

import numpy as np

LINE = 2**32
"""The step in `square_keys` from one square to the next along x."""


def link(xy: np.ndarray, radius: float) -> np.ndarray:
    """The group of each point, where points closer than about `radius` are linked."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    # Linking cells, not points, keeps the cost linear however often a molecule is seen.
    cell = np.unique(square_keys(xy[:, 0], xy[:, 1], radius / 3), return_inverse=True)[1]
    centres = group_means(xy, cell)
    pairs = KDTree(centres).query_pairs(radius, output_type="ndarray")
    graph = coo_array((np.ones(len(pairs), dtype=bool), pairs.T), shape=(len(centres),) * 2)
    return connected_components(graph, directed=False)[1][cell].astype(np.int64)


def square_keys(x: np.ndarray, y: np.ndarray, width: float) -> np.ndarray:
    """A number for the square that each point lies in."""
    across, down = (np.floor(np.clip(v / width, -1e9, 1e9)).astype(np.int64) for v in (x, y))
    return np.asarray(across * LINE + down)


def group_means(values: np.ndarray, group: np.ndarray) -> np.ndarray:
    """The mean of each column in each group."""
    sums = [np.bincount(group, column) for column in values.T]
    return np.column_stack(sums) / np.bincount(group)[:, None]
