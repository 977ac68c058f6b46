"""Tell DNA-PAINT from dSTORM whose dyes bleach slowly.

It matters for what is seen only briefly: that is a stray imager in the one, and in the other a dye
that bleached. Strays come at any time, and such dyes at the start.
"""

import math

import numpy as np

from fluorobayes.inference import Concern, caution
from fluorobayes.molecules.partition import SCRAP_SHARE, STRAY_PAUSE_FRAMES, Census, Field
from fluorobayes.molecules.partition import columns as col
from fluorobayes.molecules.sampler._sampler import Assignments, State

# In standard errors. Little is needed: where strays are few, to count them does little harm.
_EVIDENCE = 2.0
# On average strays lie halfway through the recording, and dyes that soon bleached near its start.
_EARLY = 1 / 3
# A site has so many bursts at least, spans most of the recording, and is seldom lit.
_LEAST_BURSTS, _MOST, _MOST_LIT, _STRETCHES = 5, 0.6, 0.05, 20
# In precisions: the reach of a place, and more than those of a dense structure lie apart.
_PLACE_DEVIATIONS, _APART_DEVIATIONS = 4.5, 6.0
# Such places hold under a tenth of the rows of PALM, however dense, and over half of an origami's.
_IN_PLACES = 0.4


def may_be_paint(sampler: Assignments, state: State) -> bool:
    """Whether most rows are of sites that blink now and then from the start to the end."""
    frame_count = sampler.field.frame_count
    quarters = np.histogram(sampler.field.table["frame"], 4, (0, frame_count))[0]
    if quarters[-1] <= _MOST * quarters[0]:
        return False
    frames, spans = sampler.traces(state)
    life = frames[spans[:, 1] - 1, 1] - frames[spans[:, 0], 0]
    is_lasting = (life > _MOST * frame_count) & (spans[:, 1] - spans[:, 0] >= _LEAST_BURSTS)
    if _share(state.census.objects[sampler.is_molecule(state)], is_lasting, frame_count) > _MOST:
        return True
    # A site that sways is fitted as one dye after another, so look at places too.
    places = sampler.begin(np.random.default_rng(0), _PLACE_DEVIATIONS, held_until=1).census
    return (
        _share(places.objects, _are_busy_and_apart(places, sampler.field), frame_count) > _IN_PLACES
    )


def _share(objects: np.ndarray, which: np.ndarray, frame_count: int) -> float:
    """The share of the rows that some objects hold, but for any that is lit much of the time."""
    rows = objects[:, col.ROW_COUNT]
    return float(rows[which & (rows < _MOST_LIT * frame_count)].sum() / max(rows.sum(), 1))


def _are_busy_and_apart(places: Census, field: Field) -> np.ndarray:
    """Which places are lit all through the recording, and are no piece of a dense structure."""
    from scipy.spatial import KDTree

    count = len(places.objects)
    is_lit = np.zeros((count, _STRETCHES), dtype=bool)
    stretch = (places.frames[:, col.FIRST_FRAME] - 1) * _STRETCHES // field.frame_count
    is_lit[np.repeat(np.arange(count), np.diff(places.bounds)), stretch] = True
    is_busy = is_lit.mean(axis=1) >= _MOST
    centres = places.objects[is_busy, col.MEAN][:, :2]
    if len(centres):
        is_busy[is_busy] = (
            KDTree(centres).query(centres, 2)[0][:, 1] > _APART_DEVIATIONS * field.sd_nm
        )
    return np.asarray(is_busy)


def _brief_times(sampler: Assignments, state: State) -> np.ndarray:
    """When the objects that are too brief to count were visited, as shares of the recording.

    Lone rows are left out, since any table may have false ones.
    """
    census, is_molecule = state.census, sampler.is_molecule(state)
    first, last = census.frames.T
    opens = np.append(True, first[1:] - last[:-1] > 2 * STRAY_PAUSE_FRAMES)[: len(first)]
    opens[census.bounds[:-1]] = True
    rows = census.objects[:, col.ROW_COUNT]
    usual = np.median(rows[is_molecule]) if is_molecule.any() else 0.0
    is_brief = (~is_molecule | (rows < SCRAP_SHARE * usual)) & (rows > 1)
    opens &= np.repeat(is_brief, np.diff(census.bounds))
    return np.asarray((first[opens] - 0.5) / sampler.field.frame_count)


def bleaches(sampler: Assignments, state: State) -> bool:
    """Whether what a fit of DNA-PAINT leaves uncounted is rather dyes that bleached.

    It must be early, and either clearly so, or among sites that clearly stop before the end.
    """
    times, (frames, spans) = _brief_times(sampler, state), sampler.traces(state)
    if not _are_early(times):
        return False
    earliness = (0.5 - times.mean()) * math.sqrt(12 * len(times))
    # How much longer each site is silent at the end than at the start.
    excess = sampler.field.frame_count - frames[spans[:, 1] - 1, 1] - frames[spans[:, 0], 0]
    return bool(max(earliness, excess.sum() / (np.linalg.norm(excess) + 1)) > _EVIDENCE)


def _are_early(times: np.ndarray) -> bool:
    return bool(len(times) and times.mean() < _EARLY)


def doubts_of_paint(sampler: Assignments, state: State) -> tuple[Concern, ...]:
    """A caution, if the uncounted spots are early but too few to decide by."""
    if not _are_early(_brief_times(sampler, state)):
        return ()
    return (
        caution(
            "This was taken for DNA-PAINT, but may be dSTORM; set Technique (--technique).",
            "In DNA-PAINT, a spot that is seen only briefly is a stray imager and is not counted. "
            "In dSTORM it is a dye that bleached, so the count would be too low.",
        ),
    )
