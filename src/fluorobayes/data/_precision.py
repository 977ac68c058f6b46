"""The precision of a table that does not state it."""

import numpy as np

from fluorobayes.data._base import InputError
from fluorobayes.data._localizations import Localizations

_REACH_NM = 1000.0
_ROWS_ASKED = 50_000


def precision_from_neighbours(table: Localizations) -> float:
    """The typical lateral precision in nm, from molecules seen in two consecutive frames.

    The squared distance between two sightings of a molecule is exponential with mean 4σ². A row's
    nearest neighbour in the next frame is either that second sighting or a stranger. Strangers are
    as near in a distant frame, so dividing the two survival curves removes them, whatever the
    structure of the sample.
    """
    from scipy.spatial import KDTree

    frame = table.frames() - table.frames().min()
    span = int(frame.max()) + 1
    # Frames lie further apart along the third axis than any neighbour is looked for.
    tree = KDTree(
        np.column_stack([table.x_nm, table.y_nm, frame * 2 * _REACH_NM]), balanced_tree=False
    )
    asked = slice(None, None, len(table) // _ROWS_ASKED + 1)

    def nearest(lag: int) -> np.ndarray:
        later = (frame[asked] + lag) % span * 2 * _REACH_NM
        points = np.column_stack([table.x_nm[asked], table.y_nm[asked], later])
        return np.sort(tree.query(points, distance_upper_bound=_REACH_NM)[0])

    following, distant = nearest(1), nearest(max(2, min(500, span // 4)))
    distances = np.geomspace(0.02, _REACH_NM, 2000)
    near, strangers = (np.searchsorted(d, distances) for d in (following, distant))
    rows = len(following)
    excess = near - strangers
    # Beyond this, strangers hide nearly all second sightings.
    last = max(0, int(np.searchsorted(strangers, 0.8 * rows)) - 1)
    share = excess / np.maximum(rows - strangers, 1)
    clearest = int(np.argmax(excess / np.sqrt(near + strangers + 1.0)))
    is_told = span > 2 and excess[clearest] >= 5 * np.sqrt(near[clearest] + strangers[clearest] + 1)
    end, index = min(clearest, last), 0
    for _ in range(10):
        index = int(np.argmax(share >= (1 - np.exp(-1)) * share[end]))
        end = min(last, int(np.searchsorted(distances, 3 * distances[index])))
    if not is_told or index == 0:
        raise InputError(
            "The table has no usable precision column, and too few molecules are seen in two "
            "consecutive frames to estimate it; export the table again with its uncertainties."
        )
    return float(distances[index] / 2)
