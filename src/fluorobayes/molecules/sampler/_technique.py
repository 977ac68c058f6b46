"""Tell DNA-PAINT from dSTORM whose dyes bleach slowly.

It matters for what is seen only briefly: that is a stray imager in the one, and in the other a dye
that bleached. Strays come at any time, and such dyes at the start.
"""

import math

import numpy as np

from fluorobayes.inference import Concern, caution
from fluorobayes.molecules.partition import SCRAP_SHARE, STRAY_PAUSE_FRAMES
from fluorobayes.molecules.partition import columns as col
from fluorobayes.molecules.sampler._sampler import Assignments, State

# In standard errors. Little is needed: where strays are few, to count them does little harm.
_EVIDENCE = 2.0
# On average strays lie halfway through the recording, and dyes that soon bleached near its start.
_EARLY = 1 / 3


def may_be_paint(sampler: Assignments, state: State) -> bool:
    """Whether most rows are of sites that blink now and then from the start to the end."""
    frames, spans = sampler.traces(state)
    life = frames[spans[:, 1] - 1, 1] - frames[spans[:, 0], 0]
    lasting = (life > 0.6 * sampler.field.frame_count) & (spans[:, 1] - spans[:, 0] >= 5)
    rows = state.census.objects[sampler.is_molecule(state), col.ROW_COUNT]
    lasting &= rows < 0.05 * sampler.field.frame_count
    quarters = np.histogram(sampler.field.table["frame"], 4, (0, sampler.field.frame_count))[0]
    return bool(rows[lasting].sum() > 0.6 * rows.sum() and quarters[-1] > 0.6 * quarters[0])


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
