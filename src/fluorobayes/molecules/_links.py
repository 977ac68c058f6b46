"""The complexes of the reported points, and their distances against chance."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fluorobayes.inference import Plot, Series, Table
from fluorobayes.molecules._points import COMPLEX, nearest_distances, places_of
from fluorobayes.molecules.complexes import Complexes, chance_densities
from fluorobayes.molecules.partition import complexes_of

_MATCHED_POINTS = 300_000
_BINS = 40


def with_complexes(
    points: Table, kept: Sequence[np.ndarray], complexes: Complexes
) -> tuple[Table, Table]:
    """The points with their `complex` and its size, and the shortest lines that join each complex.

    Two points are of one complex if their nearest molecules are in most of the `kept` draws.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import minimum_spanning_tree
    from scipy.spatial import KDTree

    places, count = places_of(points), len(points)
    kept = [draw for draw in kept[:: len(kept) * count // _MATCHED_POINTS + 1] if len(draw)]
    pairs = KDTree(places[:, :2]).query_pairs(complexes.reach_nm, output_type="ndarray")
    together = np.zeros(len(pairs))
    for draw in kept:
        nearest = KDTree(draw[:, : places.shape[1]], balanced_tree=False).query(places)[1][pairs]
        owners = draw[nearest, COMPLEX]
        together += (owners[:, 0] == owners[:, 1]) & (nearest[:, 0] != nearest[:, 1])
    likely = together > len(kept) / 2
    pairs, probability = pairs[likely], together[likely] / len(kept)
    lengths = np.hypot(*(places[pairs[:, 0], :2] - places[pairs[:, 1], :2]).T)
    if len(pairs):
        tree = minimum_spanning_tree(coo_array((lengths + 1, pairs.T), shape=(count, count)))
        shortest = np.isin(pairs @ [count, 1], np.column_stack(tree.nonzero()) @ [count, 1])
        pairs, probability, lengths = pairs[shortest], probability[shortest], lengths[shortest]
    _, number, sizes = np.unique(
        complexes_of(pairs, count), return_inverse=True, return_counts=True
    )
    (one, two), (x, y) = pairs.T, places[:, :2].T
    lines = {"x_nm": x[one], "y_nm": y[one], "to_x_nm": x[two], "to_y_nm": y[two]}
    lines |= {"length_nm": lengths, "probability": probability, "complex": number[one] + 1}
    more = {"complex": number + 1, "complex_size": sizes[number]}
    size_nm = complexes.sd_nm / 6
    return (
        replace(points, columns={**points.columns, **more}),
        Table(lines, "complexes", "yellow", size_nm=size_nm),
    )


def neighbours_plot(points: Table, complexes: Complexes) -> Plot:
    """The distance from each point to the next, and what chance gives at the local density."""
    places = places_of(points)[:, :2]
    density = chance_densities(places, complexes.reach_nm, complexes.area_nm2)
    distances = nearest_distances(places)
    usual = np.quantile(distances, 0.9)
    longest = np.clip(1.5 * usual, complexes.reach_nm, 4 * complexes.reach_nm)
    heights, edges = np.histogram(distances, _BINS, (0, longest))
    beyond = np.exp(-np.pi * np.outer(edges**2, density[:: len(density) // 2000 + 1]))
    middles, expected = (edges[1:] + edges[:-1]) / 2, -len(places) * np.diff(beyond.mean(axis=1))
    return Plot(
        "Nearest neighbours",
        "distance (nm)",
        "molecules",
        [Series(middles, heights, "found", "bars"), Series(middles, expected, "by chance")],
        role="fit",
        caption="The distance from each molecule to the next. A peak above the line of chance "
        "neighbours shows complexes. It is narrower than they are, since partners are placed with "
        "the help of their common spacing.",
    )
