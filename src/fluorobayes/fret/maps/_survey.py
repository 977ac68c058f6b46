"""Go through the fields of `fret-map`, keeping of each only sums, and of the first its maps."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fluorobayes.data import InputError, Region, Stack, ThreeCube
from fluorobayes.fret._calibration import Calibration, unmix
from fluorobayes.fret._fields import Field, background_from_text, read_field
from fluorobayes.fret._settings import MapSettings
from fluorobayes.fret._specimen import Specimen, prepare
from fluorobayes.fret._totals import COUNT, Tiles, find_cells
from fluorobayes.fret.crowding import LEAST_CELLS, Cells, find_insides
from fluorobayes.fret.maps._checks import check_field
from fluorobayes.fret.maps._course import Cell, Course, measure_courses, plan_blocks
from fluorobayes.fret.maps._follow import Tracks, follow
from fluorobayes.fret.maps._pixel_maps import calming_sigma, colour_limits, pixel_maps
from fluorobayes.fret.maps._quantities import OVERLAP, cut_tiles
from fluorobayes.inference import Map, note, relay

_LEAST_MOVIE_SIGMA = 1.0
"""An outline lags its cell by up to a pixel, where a ratio of bare noise would flicker."""
_LEAST_DYE = 0.01
"""Beside the other dye's emission. Less is within the error of the cross-talk."""


@dataclass
class Survey:
    """What the fields have shown so far.

    `names` are the field and the name of each cell of `tiles`. `insides` are the cells that tell
    binding from crowding, and `levels` the acceptor emission in those of the first field.
    """

    data: ThreeCube
    known: Calibration
    settings: MapSettings
    rng: np.random.Generator
    tiles: list[Tiles] = field(default_factory=list)
    names: list[tuple[int, str]] = field(default_factory=list)
    insides: list[Cells] = field(default_factory=list)
    courses: list[Course] = field(default_factory=list)
    maps: dict[str, Map] = field(default_factory=dict)
    levels: np.ndarray | None = None
    warnings: list[str] = field(default_factory=list)

    @property
    def is_selection(self) -> bool:
        """Whether the region is too few shapes to be the cells, and only selects from them."""
        region = self.settings.region
        return region is not None and len(region.shapes) < LEAST_CELLS

    def run(self) -> Iterator[tuple[str, float]]:
        """Read all the fields, yielding the stage and the share that is done."""
        count = len(self.data.fields)
        if count > 1 and self.settings.region is not None:
            raise InputError("Cells (--region) outlines one field; give the fields one at a time.")
        for number, stacks in enumerate(self.data.fields):
            for stage, done in self._field(number + 1, stacks):
                yield stage, (number + done) / count
        if not self.tiles:
            raise InputError(
                "There is no signal above the background; check the images, Background "
                "(--background), and that the calibration is from the same settings."
            )
        if len(self.tiles) > 1:
            text = "The estimates pool all the fields; the maps show only the first."
            self.warnings.append(note(text))

    def _field(self, number: int, stacks: tuple[Stack, ...]) -> Iterator[tuple[str, float]]:
        settings, known = self.settings, self.known
        opening, blocks = plan_blocks(stacks[0].shape[0], settings)
        if len(opening) > 1 and not (blocks or settings.frames_per_block):
            text = (
                "The frames were averaged; for a time course give Frames per block "
                "(--frames-per-block)."
            )
            self.warnings.append(note(text))
        yield "Reading the images", 0.0
        specimen = prepare(
            self.data,
            read_field(stacks, opening),
            known,
            background_from_text(settings.background),
            percent=settings.threshold_percent,
            is_first=number == 1,
        )
        self.warnings += specimen.warnings
        yield "Finding the cells", 0.02 if blocks else 0.4
        cells, names = _cells(
            specimen.field, specimen.bright, settings.region, settings.pixel_size_nm
        )
        if not cells.any():
            self.warnings.append(note(f"Field {number} shows no signal and was left out."))
            return
        names = names[: cells.max()]
        self.warnings += check_field(specimen.field, cells)
        insides = find_insides(specimen)
        if settings.region is not None and not self.is_selection:
            insides = np.where(insides > 0, cells, 0)
        self.insides.append(Cells.measure(specimen, insides, number))
        self.tiles.append(cut_tiles(specimen, cells, insides > 0))
        self.names += [(number, name) for name in names]
        movie_sigma = None
        if not self.maps:
            yield "Drawing the maps", 0.04 if blocks else 0.7
            self.levels = np.where(insides > 0, specimen.emission[2], np.nan)
            sigma = self._sigma(specimen, cells, len(opening))
            self.maps = pixel_maps(specimen, cells > 0, known, sigma, settings.pixel_size_nm)
            if blocks:
                movie_sigma = self._sigma(specimen, cells, len(blocks[0]), _LEAST_MOVIE_SIGMA)
        if not blocks:
            return
        for tracks in follow(stacks, blocks, specimen, cells, len(names), known, movie_sigma):
            self._show(tracks)
            yield "Following the cells", 0.05 + 0.85 * tracks.done / len(blocks)
        measuring = measure_courses(tracks, self._opening(number, names), known, settings, self.rng)
        self.courses += yield from relay(measuring, lambda _: ("Measuring the time courses", 0.9))
        self._show(tracks)
        if tracks.blocks_a_picture > 1:
            text = (
                "To save memory, each picture of the movie averages "
                f"{tracks.blocks_a_picture} blocks."
            )
            self.warnings.append(note(text, "The time course has every block."))

    def _sigma(
        self, specimen: Specimen, cells: np.ndarray, frames: int, least: float = 0.0
    ) -> float:
        stated = self.settings.smoothing_px
        if stated is not None:
            return stated
        return max(least, calming_sigma(specimen, cells > 0, self.known, frames))

    def _show(self, tracks: Tracks) -> None:
        """Let the movie, as far as it has come, take the place of the first map."""
        pictures = math.ceil(tracks.done / tracks.blocks_a_picture)
        if tracks.movie is not None:
            name, still = next(iter(self.maps.items()))
            is_whole = tracks.done == len(tracks.blocks)
            movie = replace(
                still,
                values=tracks.movie[:pictures],
                limits=colour_limits(tracks.movie) if is_whole else still.limits,
                first_frame=tracks.blocks[0].start + 1,
                frames_per_block=len(tracks.blocks[0]) * tracks.blocks_a_picture,
            )
            self.maps = self.maps | {name: movie}

    def _opening(self, number: int, names: Sequence[str]) -> list[Cell]:
        """The cells of the latest field."""
        tiles, cells = self.tiles[-1], []
        for label, name in enumerate(names, 1):
            total = tiles.only(tiles.cells == label).total
            donor, _, acceptor = unmix(total, self.known.factors)
            has_both = min(donor, acceptor) > _LEAST_DYE * max(donor, acceptor, 0)
            overlap = total[OVERLAP] / math.sqrt(donor * acceptor) if has_both else 1.0
            cells.append(Cell(number, name, int(total[COUNT]), overlap, has_both))
        return cells


def _cells(
    field: Field, bright: np.ndarray, region: Region | None, pixel_size_nm: float | None
) -> tuple[np.ndarray, list[str]]:
    """An image of cell numbers and the cells' names: those drawn, or else the bright areas."""
    if region is None:
        cells = find_cells(bright)
        return cells, [f"area {n + 1}" for n in range(cells.max())]
    cells, names = np.zeros(field.valid.shape, np.int32), []
    for name, part in region.in_unit("px", pixel_size_nm).parts():
        x0, y0, x1, y1 = part.bounds()
        box = np.s_[max(0, int(y0)) : max(0, int(y1) + 1), max(0, int(x0)) : max(0, int(x1) + 1)]
        y, x = np.meshgrid(*map(np.arange, cells[box].shape), indexing="ij")
        names.append(name)
        cells[box][part.contains(x + box[1].start + 0.5, y + box[0].start + 0.5)] = len(names)
    cells[~field.valid] = 0
    if not cells.any():
        raise InputError(
            "Cells (--region) holds no unsaturated pixel of the image; draw it over the cells."
        )
    return cells, names
