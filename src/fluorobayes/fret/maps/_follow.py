"""Follow the cells of one field through a time-lapse, a block of frames at a time."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from fluorobayes.data import Stack
from fluorobayes.fret._calibration import Calibration, G
from fluorobayes.fret._fields import SIGMA, BlankError, Field, darkest, read_field
from fluorobayes.fret._specimen import Specimen, unmix_images

_MOST_MOVIE_VALUES = 2**26
"""268 MB. A longer movie keeps several blocks in each picture, so that memory does not grow."""
_MARGIN_PX = 8
_MOST_PROBES = 1500
_LEAST_LIKENESS = 0.6
"""The correlation below which a place does not look like the cell: noise alone gives far less."""
_LEAST_SEEN = 0.5
"""The share of a cell's pixels that must be in the image and unsaturated."""
_STEPS = np.array([(0, 0), *((y, x) for y in (-1, 0, 1) for x in (-1, 0, 1) if y or x)])


class _Outline:
    """A cell's pixels, and its looks with its surroundings, by which it is found again."""

    def __init__(self, cells: np.ndarray, label: int, box: tuple[slice, ...], looks: np.ndarray):
        from scipy.ndimage import maximum_filter

        box = tuple(slice(max(0, s.start - _MARGIN_PX), s.stop + _MARGIN_PX) for s in box)
        corner, own = np.array([[box[0].start], [box[1].start]]), cells[box] == label
        self.pixels = np.array(np.nonzero(own), np.int32) + corner.astype(np.int32)
        self.light = np.maximum(looks[tuple(self.pixels)], 1e-6)
        near = maximum_filter(own, 2 * _MARGIN_PX + 1) & (own | (cells[box] == 0))
        step = math.ceil(math.sqrt(near.sum() / _MOST_PROBES))
        self.probes = step * np.array(np.nonzero(near[::step, ::step])) + corner
        self.looks = _standardised(looks[tuple(self.probes)])

    def find(self, looks: np.ndarray, shift: np.ndarray) -> tuple[np.ndarray, bool]:
        """Climb from the last shift to the best match; and say whether that is a match at all."""
        last = np.array(looks.shape)[:, None, None] - 1
        best = shift
        for _ in range(4 * _MARGIN_PX):
            places = np.clip(self.probes[:, None] + (best + _STEPS).T[:, :, None], 0, last)
            likeness = _standardised(looks[tuple(places)]) @ self.looks
            if likeness.argmax() == 0:
                break
            best = best + _STEPS[likeness.argmax()]
        return (best, True) if likeness.max() > _LEAST_LIKENESS else (shift, False)

    def at(self, shift: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """The flat indices of the cell's pixels that are in the image."""
        y, x = (self.pixels + shift[:, None])[:, self.in_view(shift, shape)]
        return np.asarray(y * shape[1] + x)

    def in_view(self, shift: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """Which of the cell's pixels are in the image."""
        y, x = self.pixels + shift[:, None]
        return np.asarray((y >= 0) & (y < shape[0]) & (x >= 0) & (x < shape[1]))


@dataclass
class Tracks:
    """The cells of one field in each block, indexed (cell, block, …); NaN where one was not seen.

    `means` are a pixel's mean (DD, DA, AA) and `variances` theirs; `shifts` are (y, x) in pixels
    from the first frames. `movie` shows the main quantity, `blocks_a_picture` blocks at a time.
    """

    blocks: Sequence[range]
    means: np.ndarray
    variances: np.ndarray
    shifts: np.ndarray
    is_found: np.ndarray
    background_error: np.ndarray
    movie: np.ndarray | None = None
    blocks_a_picture: int = 1
    done: int = 0
    outlines: dict[int, _Outline] = field(default_factory=dict)

    def scale_movie(self, factors: np.ndarray) -> None:
        """Multiply each cell's pixels in the movie by its factor in each block."""
        for number, picture in enumerate(() if self.movie is None else self.movie):
            first = number * self.blocks_a_picture
            blocks = slice(first, first + self.blocks_a_picture)
            scales = np.ones(picture.size, np.float32)
            for cell, outline in self.outlines.items():
                own = outline.at(self.shifts[cell, blocks][-1], picture.shape)
                scales[own] = factors[cell, blocks].mean()
            picture *= scales.reshape(picture.shape)


def follow(
    stacks: tuple[Stack, ...],
    blocks: Sequence[range],
    opening: Specimen,
    cells: np.ndarray,
    count: int,
    known: Calibration,
    movie_sigma: float | None,
) -> Iterator[Tracks]:
    """Track `count` cells, labelled on the opening frames, and yield after each block.

    A movie is made if there is a `movie_sigma` to smooth it by.
    """
    from scipy.ndimage import find_objects

    shape = count, len(blocks)
    means, variances = np.full((2, *shape, 3), np.nan)
    shifts, is_found = np.zeros((*shape, 2), int), np.ones(shape, bool)
    tracks = Tracks(blocks, means, variances, shifts, is_found, opening.background.error)
    looks = _looks(opening.field)
    for cell, box in enumerate(find_objects(cells)):
        if box is not None:
            tracks.outlines[cell] = _Outline(cells, cell + 1, box, looks)
    if movie_sigma is not None:
        tracks.blocks_a_picture = math.ceil(len(blocks) / max(1, _MOST_MOVIE_VALUES // cells.size))
        pictures = math.ceil(len(blocks) / tracks.blocks_a_picture)
        tracks.movie = np.full((pictures, *cells.shape), np.nan, np.float32)
    ratio = np.zeros((2, *cells.shape), np.float32)
    for number, block in enumerate(blocks):
        shifts[:, number] = shifts[:, max(number - 1, 0)]
        if (seen := _read_block(stacks, block, opening, known)) is not None:
            mask = _measure(tracks, number, seen, opening)
            if movie_sigma is not None:
                ratio += _ratio_terms(seen, mask, known, movie_sigma)
        tracks.done = number + 1
        is_due = tracks.done % tracks.blocks_a_picture == 0 or tracks.done == len(blocks)
        if tracks.movie is not None and is_due:
            picture = tracks.movie[number // tracks.blocks_a_picture]
            is_shown = (ratio[1] > 0) & _covered(tracks, number, cells.shape)
            np.divide(ratio[0], ratio[1], out=picture, where=is_shown)
            ratio[:] = 0
        yield tracks


def _read_block(
    stacks: tuple[Stack, ...], block: range, opening: Specimen, known: Calibration
) -> Field | None:
    """The block, aligned and less its own background; None if it is saturated or blank."""
    try:
        seen = read_field(stacks, block)
        level = darkest(seen).level if opening.has_empty_area else opening.background.level
    except BlankError:
        return None
    return seen.aligned(known.shifts_px).above(level)


def _measure(tracks: Tracks, number: int, seen: Field, opening: Specimen) -> np.ndarray:
    """Find and measure each cell in one block, and return the mask of the pixels used."""
    looks, mask = _looks(seen), np.zeros(seen.valid.size, bool)
    for cell, outline in tracks.outlines.items():
        shift, tracks.is_found[cell, number] = outline.find(looks, tracks.shifts[cell, number])
        tracks.shifts[cell, number] = shift
        own = outline.at(shift, looks.shape)
        is_valid = seen.valid.ravel()[own]
        own, light = own[is_valid], outline.light[outline.in_view(shift, looks.shape)][is_valid]
        if len(own) >= _LEAST_SEEN * outline.pixels.shape[1]:
            mask[own] = True
            mean = np.array([image.ravel()[own].mean(dtype=float) for image in seen.images])
            # Losing a dim edge or a saturated peak must not look like a change in the dyes.
            tracks.means[cell, number] = mean * outline.light.mean() / light.mean()
            tracks.variances[cell, number] = opening.variances(mean) / (len(own) * seen.frames)
    return mask.reshape(looks.shape)


def _covered(tracks: Tracks, number: int, shape: tuple[int, ...]) -> np.ndarray:
    mask = np.zeros(shape, bool)
    for cell, outline in tracks.outlines.items():
        mask.ravel()[outline.at(tracks.shifts[cell, number], shape)] = True
    return mask


def _ratio_terms(seen: Field, mask: np.ndarray, known: Calibration, sigma: float) -> np.ndarray:
    """The numerator and the denominator of the main quantity, smoothed within the mask."""
    from scipy.ndimage import gaussian_filter

    emission, g = unmix_images(seen.images, known) * mask, float(known.factors[G])
    if math.isfinite(g):
        terms = np.array([emission[1] / g, emission[0] + emission[1] / g])
        return np.asarray(gaussian_filter(terms, sigma, mode="constant", axes=(1, 2)))
    donor, sensitized, acceptor = gaussian_filter(emission, sigma, mode="constant", axes=(1, 2))
    return np.array([sensitized, np.sqrt(np.maximum(donor, 0) * np.maximum(acceptor, 0))])


def _looks(seen: Field) -> np.ndarray:
    from scipy.ndimage import gaussian_filter

    return np.asarray(gaussian_filter(seen.images.sum(axis=0), SIGMA, truncate=2.0))


def _standardised(values: np.ndarray) -> np.ndarray:
    centred = values - values.mean(axis=-1, keepdims=True)
    return np.asarray(centred / (np.linalg.norm(centred, axis=-1, keepdims=True) + 1e-12))
