"""The sampler. In a *round* it passes over the partition, and draws the parameters given that."""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from fluorobayes.data import Region
from fluorobayes.inference import Sampler, map_threads
from fluorobayes.molecules._points import ROW_COUNT, joined
from fluorobayes.molecules.complexes import Binding, Complexes
from fluorobayes.molecules.partition import (
    ABSENT,
    CLUTTER,
    FIRST_SIZES,
    FIRST_SPACING,
    LARGEST,
    LONE,
    Census,
    Field,
    Law,
    Pace,
    Partition,
    Rings,
    Tiling,
    boosted,
    draw_sizes,
    draw_weights,
    gather_greedily,
    horizon_of,
    set_strays_apart,
    sweep,
    take_census,
    untangle,
)
from fluorobayes.molecules.partition import columns as col
from fluorobayes.molecules.sampler._atlas import Atlas
from fluorobayes.molecules.sampler._blinking import Blinking, Tables, Traces, add_strays
from fluorobayes.molecules.sampler._effort import NO_BOOSTS, boosts_of, efforts_of
from fluorobayes.molecules.sampler._followers import with_followers
from fluorobayes.molecules.sampler._intensity import (
    NEAR_DEVIATIONS,
    NO_CROWD,
    Crowd,
    draw_corners,
    draw_intensities,
    local_intensities,
)
from fluorobayes.molecules.sampler._parameters import (
    Parameters,
    update_clutter,
    update_errors,
    update_strays,
)
from fluorobayes.molecules.sampler._sites import Sites, sites_of

LINKER_NM = 4.0
_CHUNK_ROWS = 25_000
_CHUNKS_PER_STEP = 4
_KEPT_POINTS = 2_000_000
_TALLY_EVERY = 4
_SETTLING_ROUNDS = 12
# From here on, a chain is near enough to the posterior to chart it, and to jump. Any sooner, or in
# the pilot, the errors would leap to fit clouds that are not yet split, and keep them whole.
_NEAR_ROUNDS = 40
_UNTANGLING_ROUNDS = (2, 4, 6, 9, 12, 18, 24, 30, 45, 55)
# Sites come and go by larger moves, and in a crowd rows mostly pass from neighbour to neighbour.
_PAINT_OFFERS, _CROWD_OFFERS = 0.1, 0.6
_EVEN_ROUNDS = 30
_FIRST_PACE = Pace(0.1)
# In a crowd, long chains mimic its clusters, and come and go over hundreds of rounds.
_LARGEST_IN_A_CROWD = 3


@dataclass
class State:
    """One chain. `kept` holds the molecules of evenly spaced rounds among the later ones.

    `seen` is the chance that a molecule is ever seen.
    """

    partition: Partition
    parameters: Parameters
    law: Law
    census: Census
    intensities: np.ndarray
    corners: np.ndarray
    held_until: int
    rounds: int = 0
    phase: int = 0
    draw: dict[str, float] = field(default_factory=dict)
    kept: dict[int, np.ndarray] = field(default_factory=dict)
    stride: int = 1
    seen: float = 1.0
    binding: Binding | None = None
    atlas: Atlas = field(default_factory=Atlas)


@dataclass(frozen=True)
class Assignments(Sampler[State]):
    """A *sweep* is so many `rounds`, and gives one draw. On a large table it takes several steps.

    Molecules nearer than `resolution_nm` are sampled apart but reported as one. `doubt` says, by
    row, where passes are needed, and `is_full`, by group, where rare complexes get no boost. Only
    the molecules in the `region`, which is in nm, are counted and kept, and bound into `complexes`
    against the `density` of others about each row; the pilot does without these. No chain of the
    partition is longer than the `largest`.
    """

    kept_windows: ClassVar[int] = 3

    field: Field
    blinking: Blinking
    guess: Parameters
    is_paint: bool = False
    pace: Pace = _FIRST_PACE
    patience: int = 2**40
    resolution_nm: float = 0.0
    crowd: Crowd = NO_CROWD
    doubt: np.ndarray | None = None
    is_full: np.ndarray | None = None
    region: Region | None = None
    rounds: int = 1
    largest: int = LARGEST
    complexes: Complexes | None = None
    density: np.ndarray | None = None

    @property
    def steps_per_sweep(self) -> int:
        """The number of calls of `step` that make one sweep."""
        return 1 if self._parts == 1 else self.rounds * (self._parts + 1)

    @property
    def _parts(self) -> int:
        return math.ceil(len(self.field.table) / (_CHUNK_ROWS * _CHUNKS_PER_STEP))

    @cached_property
    def rings(self) -> Rings:
        """The lengths that a bond may have. No two DNA-PAINT sites are within a linker."""
        return Rings(self.field.sd_nm, LINKER_NM * self.is_paint, self.crowd.spacing_nm)

    @cached_property
    def efforts(self) -> list[np.ndarray]:
        """For each tiling, the passes that each of its patches gets in a round."""
        return [efforts_of(tiling, self.doubt) for tiling in self.field.tilings]

    @cached_property
    def table(self) -> np.ndarray:
        """The rows, with fewer offers where they seldom change the count."""
        table, field = self.field.table.copy(), self.field
        share = (
            _PAINT_OFFERS
            if self.is_paint
            else np.where(field.is_wide[field.group], _CROWD_OFFERS, 1.0)
        )
        for name in ("whole_odds", "rest_odds", "single_odds"):
            table[name] *= share
        return table

    def init(self, rng: np.random.Generator, chain: int) -> State:
        """Even chains begin with too many molecules, and odd ones with too few.

        Even ones also half forget what the pilot found of complexes.
        """
        if chain % 2:
            return self.begin(rng, 4.5, _SETTLING_ROUNDS)
        sizes, spacing = (
            (self.guess.sizes + FIRST_SIZES) / 2,
            (self.guess.spacing + FIRST_SPACING) / 2,
        )
        vague = replace(self, guess=replace(self.guess, sizes=sizes, spacing=spacing))
        return vague.begin(rng, 3.5 if self.is_paint else 2.0, _SETTLING_ROUNDS)

    def begin(self, rng: np.random.Generator, reach: float, held_until: int) -> State:
        """Gather rows within `reach` deviations. Parameters are held until round `held_until`."""
        size, parameters = len(self.field.table), copy.deepcopy(self.guess)
        parameters.spacing = self._allowed(parameters.spacing)
        parameters.sizes[self.largest :] = ABSENT
        partition = Partition(
            owner=np.empty(size, np.int32),
            tail=np.zeros(size, np.int8),
            kind=np.full(size, len(self.blinking.shares) // 2, np.int8),
            bound=np.full((size, 2), LONE, np.int32),
            free=np.zeros(size, np.bool_),
            scratch=np.empty(size, np.int32),
        )
        tables = self.blinking.tables(parameters.kinetics.vector)
        corners = np.ones(self.field.plots.corner_count)
        law, tiling = self.law(parameters, tables, corners), self.field.tilings[0]
        options = law.gain, law.shared, reach, self.patience
        gather_greedily(self.field.table, tiling.order, tiling.bounds, partition.owner, *options)
        if self.is_paint:
            set_strays_apart(self.field.table, partition, len(law.shares))
        census = self.census(partition, law, parameters, tiling, rng)
        state = State(partition, parameters, law, census, np.empty((0, 2)), corners, held_until)
        self._update(state, rng, tuning=False)
        self._report(state, rng)
        return state

    def step(self, state: State, rng: np.random.Generator, tuning: bool) -> Mapping[str, float]:
        for _ in range(self.rounds if self._parts == 1 else 1):
            if state.phase < self._parts:
                self._sweep(state, state.rounds % len(self.field.tilings), self._parts, rng)
            state.phase = (state.phase + 1) % (self._parts + (self._parts > 1))
            if state.phase == 0:
                self._end_round(state, rng, tuning)
        return state.draw

    def _end_round(self, state: State, rng: np.random.Generator, tuning: bool) -> None:
        state.rounds += 1
        following = self.field.tilings[state.rounds % len(self.field.tilings)]
        state.census = self.census(state.partition, state.law, state.parameters, following, rng)
        is_due = tuning and state.rounds in _UNTANGLING_ROUNDS
        if is_due and untangle(self.field, state.census, self.is_molecule(state), state.partition):
            state.census = self.census(state.partition, state.law, state.parameters, following, rng)
        self._update(state, rng, tuning)
        if state.rounds % self.rounds == 0:
            self._report(state, rng)

    def tally(self, state: State, totals: dict[str, np.ndarray]) -> None:
        if state.phase == 0 and state.rounds % _TALLY_EVERY == 0:
            totals["owners"] = totals.get("owners", 0) + self.owners(state)

    def owners(self, state: State) -> np.ndarray:
        """For each row: its molecule's x, y and z from it, whether it has one, and a one."""
        table, owner = self.field.table, state.partition.owner
        is_molecule = self.is_molecule(state)
        number = np.full(len(table) + 1, -1)
        number[state.census.first_row[is_molecule]] = np.flatnonzero(is_molecule)
        number = number[owner]
        owned = number >= 0
        sums = np.zeros((5, len(table)), dtype=np.float32)
        sums[3], sums[4] = owned, 1
        for k, axis in enumerate("xyz"[: (2 + self.field.is_deep) * bool(owned.any())]):
            sums[k] = (state.census.objects[:, col.MEAN_X + k][number] - table[axis]) * owned
        return sums

    def is_molecule(self, state: State) -> np.ndarray:
        """Which objects of the census are not strays."""
        return np.asarray(state.partition.kind[state.census.first_row] < len(state.law.shares))

    def traces(self, state: State) -> Traces:
        """The bursts of the molecules."""
        bounds = state.census.bounds
        spans = np.column_stack([bounds[:-1], bounds[1:]])[self.is_molecule(state)]
        return Traces(state.census.frames, spans)

    def points(self, state: State) -> np.ndarray:
        """Each molecule's mean x, y and z, its lateral and axial variance, and its rows."""
        sites = self._sites(state)
        return np.asarray(sites.points[sites.is_firm])

    def _sites(self, state: State) -> Sites:
        return sites_of(state.census, self.is_molecule(state), self.is_paint, self.resolution_nm)

    def law(self, parameters: Parameters, tables: Tables, corners: np.ndarray) -> Law:
        """The parameters as the kernels take them."""
        add_strays(tables.spells, len(self.blinking.shares), parameters.stay, parameters.again)
        (scale, shared), (scale_z, shared_z) = parameters.errors_nm(self.field)
        return Law(
            tables.spells,
            self.blinking.shares,
            self.blinking.flickers(parameters.kinetics.vector),
            local_intensities(self.field, corners),
            self.rings.bonding(parameters.sizes, parameters.spacing),
            self.field.frame_count,
            horizon_of(tables.spells, len(self.blinking.shares) // 2),
            *(scale**-2, scale_z**-2, shared**2, shared_z**2),
            parameters.pulled_nm**2,
            parameters.wide_share,
            parameters.tail_share,
            *parameters.clutter,
            *parameters.strays,
        )

    def census(
        self,
        partition: Partition,
        law: Law,
        parameters: Parameters,
        following: Tiling,
        rng: np.random.Generator,
    ) -> Census:
        """Sum up a partition, and prepare it for a pass over the `following` tiling."""
        spacing = self.rings, parameters.spacing
        return take_census(self.field.table, following.patch_of, partition, law, spacing, rng)

    def _allowed(self, spacing: np.ndarray) -> np.ndarray:
        """The weights of the rings. In DNA-PAINT, twins are just a busy site, and get none."""
        if not self.is_paint:
            return spacing
        return np.append(0.0, spacing[1:] / spacing[1:].sum())

    def _sweep(self, state: State, turn: int, parts: int, rng: np.random.Generator) -> None:
        table, tiling, efforts = self.table, self.field.tilings[turn], self.efforts[turn]
        boosts = boosts_of(state.parameters.sizes)
        if state.rounds < _EVEN_ROUNDS:  # a new chain is unsettled everywhere
            table, efforts, boosts = self.field.table, np.maximum(efforts, 1.0), NO_BOOSTS
        chunks = _CHUNKS_PER_STEP if len(table) > _CHUNK_ROWS else 1
        shares = (state.phase * chunks + np.arange(chunks + 1)) / (parts * chunks)
        work_done = np.append(0.0, np.cumsum(efforts * np.diff(tiling.bounds)))
        cuts = np.searchsorted(work_done, shares * work_done[-1])
        streams = [rng] + [np.random.default_rng(rng.integers(2**63)) for _ in range(chunks - 1)]

        def work(k: int) -> None:
            part = slice(cuts[k], cuts[k + 1])
            bounds, groups = tiling.bounds[cuts[k] : cuts[k + 1] + 1], tiling.group[part]
            is_full = (self.field.is_wide if self.is_full is None else self.is_full)[groups]
            for chosen, each in ((is_full, NO_BOOSTS), (~is_full, boosts)):
                if chosen.any():
                    law, intensities = boosted(state.law, state.intensities[groups], each)
                    options = efforts[part] * chosen, state.partition, law, each, self.pace
                    sweep(table, tiling.order, bounds, intensities, *options, streams[k])

        map_threads(work, range(chunks))

    def _update(self, state: State, rng: np.random.Generator, tuning: bool) -> None:
        """Draw the parameters given the partition."""
        parameters, census, blinking = state.parameters, state.census, self.blinking
        is_molecule, traces = self.is_molecule(state), self.traces(state)
        firsts = census.first_row[is_molecule]
        heads, sizes = np.unique(census.complexes[is_molecule], return_counts=True)
        units, positions = census.first_row[heads], census.objects[heads, col.DRAWN]
        if state.rounds >= state.held_until:
            near_nm = NEAR_DEVIATIONS * self.field.sd_nm
            largest = _LARGEST_IN_A_CROWD if near_nm >= self.crowd.spacing_nm else LARGEST
            largest = min(largest, self.largest)
            chance_pairs = self.crowd.pairs_within(min(near_nm, self.crowd.spacing_nm))
            parameters.sizes = draw_sizes(sizes, parameters.sizes, chance_pairs, largest, rng)
            spacing = draw_weights(census.spacings, parameters.spacing, rng)
            parameters.spacing = self._allowed(spacing)
        state.intensities = parameters.sizes[0] * draw_intensities(
            self.field, self.field.group[units], positions, self.is_paint, rng
        )
        state.corners = draw_corners(
            self.field, self.field.table["plot"][units], state.corners, rng
        )
        update_clutter(self.field, parameters, state.partition.owner == CLUTTER, rng)
        if self.is_paint:
            update_strays(self.field, parameters, census, ~is_molecule, rng)
        if state.rounds >= state.held_until:
            walk = parameters.kinetics
            is_near = state.rounds >= _NEAR_ROUNDS and self.complexes is not None
            if is_near:
                walk.vector = state.atlas.advance(walk.vector, blinking, traces, rng)
            else:
                walk.advance(blinking.posterior_of(traces), rng, tuning)
            update_errors(self.field, parameters, census, rng, tuning, may_jump=is_near)
        tables = blinking.tables(parameters.kinetics.vector)
        if blinking.varied:
            state.partition.kind[firsts] = blinking.draw_kinds(tables, traces, rng)
        state.law = self.law(parameters, tables, state.corners)
        state.seen = tables.seen

    def _report(self, state: State, rng: np.random.Generator) -> None:
        """Read off the numbers of one draw, and keep the molecules if it is their turn."""
        census, is_molecule = state.census, self.is_molecule(state)
        found, more = self._sites(state), {}
        if self.blinking.has_inactive_state:
            frames, spans = self.traces(state)
            lives = np.column_stack([frames[spans[:, 0], 0], frames[spans[:, 1] - 1, 1]])
            spots = len(found.points)
            found = with_followers(found, lives, self.field.sd_nm, self.field.frame_count, rng)
            more["moved_fraction"] = (spots - len(found.points)) / max(spots, 1)
        sites, points, is_firm, possible = found
        inside = np.ones(len(points), dtype=bool)
        if self.region is not None:
            inside = self.region.contains(points[:, 0], points[:, 1])
        doubtful = len(np.unique(possible[inside[sites]])) - np.count_nonzero(inside & is_firm)
        points, inside = points[is_firm], inside[is_firm]
        count, rows = int(inside.sum()), points[:, ROW_COUNT].sum()
        state.draw = {
            "count": count,
            "unresolved": doubtful,
            "unseen": rng.gamma(1 + count) * max(1 / state.seen - 1, 0.0),
            "localizations_per_molecule": rows / max(len(points), 1),
            "clutter_fraction": 1 - rows / len(self.field.table),
            **more,
        } | state.parameters.by_name(self.field, self.blinking)
        firsts = np.arange(count)
        if self.complexes is not None and self.density is not None:
            state.binding = state.binding or self.complexes.init(rng)
            counted, density = np.flatnonzero(is_firm)[inside], np.empty(len(is_firm))
            density[sites] = self.density[census.first_row[is_molecule]]
            measured = joined(census.measured[is_molecule, col.MEAN_X :], sites)[counted]
            firsts, draw = self.complexes.step(
                state.binding, measured, density[counted], state.seen, rng
            )
            state.draw |= draw
        if state.rounds % state.stride == 0:
            self._keep(state, np.column_stack([points[inside], firsts]).astype(np.float32))

    def _keep(self, state: State, points: np.ndarray) -> None:
        state.kept[state.rounds] = points
        if len(state.kept) > np.clip(_KEPT_POINTS // (len(points) + 1), 16, 150):
            state.stride *= 2
        state.kept = {
            rounds: kept
            for rounds, kept in state.kept.items()
            if (rounds > 0.3 * state.rounds and rounds % state.stride == 0) or kept is points
        }
