"""In PALM, the spots that are a neighbour seen again.

Proteins are activated regardless of their place. So a spot that first lights up while a neighbour
lasts, or soon after, more often than chance allows, is that neighbour: it has moved, or its fits
were pulled by another spot. Given the places, a spot's first frame is modelled as that of any
protein, or with a learnt chance as following one of its neighbours. This does not act back on the
partition.
"""

import numpy as np

from fluorobayes.molecules._points import joined
from fluorobayes.molecules.sampler._sites import Sites
from fluorobayes.tables import chains_of

# A fit that is pulled by a second spot is off by up to so many precisions.
_REACH_DEVIATIONS = 7.0
# A follower comes within one of several delays, each four times the last. The longest is far
# shorter than the recording, over which activation may change differently from place to place.
_LEAST_DELAY_FRAMES, _DELAYS_IN_A_RECORDING = 8, 40
_PROTEINS_A_BIN = 50
# The chance of following is nothing with a prior of a half, and otherwise any of these.
_CHANCES = np.arange(1, 61) / 120


def with_followers(
    sites: Sites, lives: np.ndarray, sd_nm: float, frame_count: int, rng: np.random.Generator
) -> Sites:
    """Join followers to their hosts. `lives` holds each molecule's first and last frame."""
    spans = np.tile([frame_count, 0], (len(sites.points), 1))
    np.minimum.at(spans[:, 0], sites.site, lives[:, 0])
    np.maximum.at(spans[:, 1], sites.site, lives[:, 1])
    host = draw_hosts(sites.points[:, :2], spans, sd_nm, frame_count, rng)
    points = joined(sites.points, host)
    # A follower is not a possible molecule either; its twins still are.
    firsts, possible = np.unique(sites.site, return_index=True)[1], sites.possible.copy()
    possible[firsts] = possible[firsts[np.unique(host, return_index=True)[1]][host]]
    return Sites(host[sites.site], points, np.ones(len(points), dtype=bool), possible)


def draw_hosts(
    places: np.ndarray,
    lives: np.ndarray,
    sd_nm: float,
    frame_count: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """A number for each spot, shared with any that it follows. `lives` are its end frames."""
    from scipy.spatial import KDTree

    count = len(places)
    tree = KDTree(places, balanced_tree=False, compact_nodes=False)
    pairs = tree.query_pairs(_REACH_DEVIATIONS * sd_nm, output_type="ndarray")
    neighbours = np.bincount(pairs.ravel(), minlength=count)
    early, late = np.take_along_axis(pairs, np.argsort(lives[pairs, 0], axis=1), axis=1).T
    odds = _following(lives[early], lives[late, 0], frame_count)
    is_open = odds[-1] > 0
    if not is_open.any():
        return np.arange(count)
    early, late, odds = early[is_open], late[is_open], odds[:, is_open]
    odds /= neighbours[late] * _activation(lives[:, 0], frame_count)[late]
    spots, spot = np.unique(late, return_inverse=True)
    sums = np.array([np.bincount(spot, each) for each in odds])

    # A spot with neighbours that it cannot have followed speaks against any chance.
    logs = np.array([np.log1p(np.outer(_CHANCES, each - 1)).sum(axis=1) for each in sums])
    logs += (np.count_nonzero(neighbours) - len(spots)) * np.log1p(-_CHANCES) - np.log(logs.size)
    chosen = np.argmax(np.append(logs, 0.0) + rng.gumbel(size=logs.size + 1))
    if chosen == logs.size:
        return np.arange(count)
    longest, chance = chosen // len(_CHANCES), _CHANCES[chosen % len(_CHANCES)]

    # Each spot takes whichever comes first of its ways to arise, as exponential waiting times.
    waits = rng.standard_exponential(len(late)) / (chance * odds[longest] + 1e-300)
    least = rng.standard_exponential(count) / (1 - chance)
    np.minimum.at(least, late, waits)
    host, is_first = np.full(count, -1), waits == least[late]
    host[late[is_first]] = early[is_first]
    return np.asarray(chains_of(host))


def _following(lives: np.ndarray, frames: np.ndarray, frame_count: int) -> np.ndarray:
    """The chance of a follower's first frame, indexed (longest delay, pair)."""
    most = max(frame_count / _DELAYS_IN_A_RECORDING / _LEAST_DELAY_FRAMES, 1)
    delays = _LEAST_DELAY_FRAMES * 4 ** np.arange(int(np.log2(most) / 2) + 1)[:, None]
    ends = np.minimum(lives[:, 1] + delays, frame_count)
    chances = ((lives[:, 0] < frames) & (frames <= ends)) / np.maximum(ends - lives[:, 0], 1)
    return np.asarray(np.cumsum(chances, axis=0) / np.arange(1, len(delays) + 1)[:, None])


def _activation(frames: np.ndarray, frame_count: int) -> np.ndarray:
    """The chance of each first frame, from the time that it takes for some others about it."""
    ordered, half = np.sort(frames), _PROTEINS_A_BIN // 2
    before = np.searchsorted(ordered, frames) - half
    after = np.searchsorted(ordered, frames, side="right") + half - 1
    padded = np.concatenate([[1], ordered, [frame_count]])
    before, after = np.maximum(before + 1, 0), np.minimum(after + 1, len(padded) - 1)
    return np.asarray((after - before - 1) / len(frames) / (padded[after] - padded[before] + 1))
