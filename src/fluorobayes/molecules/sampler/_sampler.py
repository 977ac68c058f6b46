"""The sampler: a sweep of the partition, and then the parameters given it."""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from fluorobayes.inference import Sampler, map_threads
from fluorobayes.molecules._points import joined, pooled
from fluorobayes.molecules.partition import (
    CLUTTER,
    FIRST_SIZES,
    FIRST_SPACING,
    LONE,
    Census,
    Field,
    Law,
    Partition,
    Rings,
    Tiling,
    complexes_of,
    draw_sizes,
    draw_weights,
    gather_greedily,
    sweep,
    take_census,
    untangle,
)
from fluorobayes.molecules.partition import columns as col
from fluorobayes.molecules.sampler._blinking import (
    Blinking,
    Tables,
    Traces,
    fill_powers,
    stray_matrices,
)
from fluorobayes.molecules.sampler._doubt import Doubt
from fluorobayes.molecules.sampler._intensity import (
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

LINKER_NM = 4.0
_SMALL_ROWS = 2500
_CHUNK_ROWS = 25_000
_CHUNKS_PER_STEP = 4
_KEPT_POINTS = 2_000_000
_TALLY_EVERY = 5
_SETTLING_SWEEPS, _SETTLED_SWEEPS = 12, 20
_UNTANGLING_SWEEPS = (2, 4, 6, 9, 12, 18, 24, 30, 45, 55)
_SCRAP_SHARE = 0.25


@dataclass
class State:
    """One chain. `kept` holds the molecules of evenly spaced sweeps among the later ones."""

    partition: Partition
    parameters: Parameters
    law: Law
    census: Census
    intensities: np.ndarray
    corners: np.ndarray
    held_until: int
    sweeps: int = 0
    phase: int = 0
    draw: dict[str, float] = field(default_factory=dict)
    kept: dict[int, np.ndarray] = field(default_factory=dict)
    stride: int = 1
    doubt: Doubt = field(default_factory=Doubt)


@dataclass(frozen=True)
class Assignments(Sampler[State]):
    """A sweep of a large table takes several steps, of which the last updates the parameters.

    Molecules nearer than `resolution_nm` are sampled apart but reported as one. So many
    `chance_pairs` lie within a bond's reach in the wide groups.
    """

    field: Field
    blinking: Blinking
    guess: Parameters
    is_paint: bool = False
    attempts_per_burst: float = 0.1
    patience: int = 2**40
    resolution_nm: float = 0.0
    chance_pairs: float = 0.0

    @property
    def steps_per_sweep(self) -> int:
        """The number of calls of `step` that make one sweep."""
        parts = math.ceil(len(self.field.table) / (_CHUNK_ROWS * _CHUNKS_PER_STEP))
        return parts + (parts > 1)

    @cached_property
    def rings(self) -> Rings:
        """The lengths that a bond may have. No two DNA-PAINT sites are within a linker."""
        return Rings(self.field.sd_nm, LINKER_NM * self.is_paint)

    def init(self, rng: np.random.Generator, chain: int) -> State:
        """Even chains begin with too many molecules, and odd ones with too few.

        Even ones also half forget what the pilot found of complexes.
        """
        if chain % 2:
            return self.begin(rng, 4.5, _SETTLING_SWEEPS)
        sizes, spacing = (
            (self.guess.sizes + FIRST_SIZES) / 2,
            (self.guess.spacing + FIRST_SPACING) / 2,
        )
        vague = replace(self, guess=replace(self.guess, sizes=sizes, spacing=spacing))
        return vague.begin(rng, 3.5 if self.is_paint else 2.0, _SETTLING_SWEEPS)

    def begin(self, rng: np.random.Generator, reach: float, held_until: int) -> State:
        """Gather rows within `reach` deviations. Parameters are held until sweep `held_until`."""
        size, parameters = len(self.field.table), copy.deepcopy(self.guess)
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
            # Scraps would pass for sluggish sites, and real ones would then be split to match.
            sizes = np.bincount(partition.owner + 1)[partition.owner + 1] * (partition.owner >= 0)
            partition.owner[sizes < _SCRAP_SHARE * np.median(sizes)] = CLUTTER
        census = self.census(partition, law, parameters, tiling, rng)
        state = State(partition, parameters, law, census, np.empty((0, 2)), corners, held_until)
        self._update(state, rng, tuning=False)
        return state

    def step(self, state: State, rng: np.random.Generator, tuning: bool) -> Mapping[str, float]:
        tilings, parts = self.field.tilings, max(1, self.steps_per_sweep - 1)
        if state.phase < parts:
            self._sweep(state, tilings[state.sweeps % len(tilings)], parts, rng)
        state.phase = (state.phase + 1) % self.steps_per_sweep
        if state.phase == 0:
            state.sweeps += 1
            following = tilings[state.sweeps % len(tilings)]
            state.census = self.census(state.partition, state.law, state.parameters, following, rng)
            is_due = tuning and state.sweeps in _UNTANGLING_SWEEPS
            if is_due and untangle(
                self.field, state.census, self.is_molecule(state), state.partition
            ):
                state.census = self.census(
                    state.partition, state.law, state.parameters, following, rng
                )
            self._update(state, rng, tuning)
            self._keep(state)
        return state.draw

    def tally(self, state: State, totals: dict[str, np.ndarray]) -> None:
        if state.phase == 0 and state.sweeps % _TALLY_EVERY == 0:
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
        return np.asarray(state.partition.kind[state.census.first_row] < len(state.law.ladder))

    def traces(self, state: State) -> Traces:
        """The bursts of the molecules."""
        bounds = state.census.bounds
        spans = np.column_stack([bounds[:-1], bounds[1:]])[self.is_molecule(state)]
        return Traces(state.census.frames, spans)

    def points(self, state: State) -> np.ndarray:
        """Each molecule's mean x, y and z, its lateral and axial variance, and its rows."""
        census, is_molecule = state.census, self.is_molecule(state)
        points = census.objects[is_molecule, col.MEAN_X :]
        if len(twins := census.bonds[census.rings == 0]):
            firsts = complexes_of(twins, len(is_molecule))[is_molecule]
            points = joined(points, np.unique(firsts, return_inverse=True)[1])
        return pooled(points, self.resolution_nm) if self.resolution_nm else np.asarray(points)

    def errors_nm(self, parameters: Parameters) -> list[tuple[float, float]]:
        """The factor on stated precisions and the shared error, for the plane and for z."""
        units = self.field.sd_nm, self.field.sd_z_nm
        return [
            (math.exp(walk.vector[0]), abs(float(walk.vector[1])) * unit)
            for walk, unit in zip(parameters.errors, units, strict=True)
        ]

    def law(self, parameters: Parameters, tables: Tables, corners: np.ndarray) -> Law:
        """The parameters as the kernels take them."""
        fill_powers(stray_matrices(parameters.stay, parameters.again), tables.powers[-1])
        starts = np.tile(tables.start, (len(tables.powers), 1))
        starts[-1] = 1.0, 0.0, 0.0, 0.0, 0.0
        (scale, shared), (scale_z, shared_z) = self.errors_nm(parameters)
        return Law(
            tables.powers,
            starts,
            np.cumsum(self.blinking.shares),
            local_intensities(self.field, corners),
            self.rings.bonding(parameters.sizes, parameters.spacing),
            self.field.frame_count,
            *(scale**-2, scale_z**-2, shared**2, shared_z**2),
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
        """Sum up a partition, and prepare it for a sweep of the `following` tiling."""
        spacing = self.rings, parameters.spacing
        return take_census(self.field.table, following.patch_of, partition, law, spacing, rng)

    def _sweep(self, state: State, tiling: Tiling, parts: int, rng: np.random.Generator) -> None:
        table = self.field.table
        chunks = min(_CHUNKS_PER_STEP, math.ceil(len(table) / _CHUNK_ROWS))
        shares = (state.phase * chunks + np.arange(chunks + 1)) / (parts * chunks)
        cuts = np.searchsorted(tiling.bounds, shares * len(table))
        streams = [rng] + [np.random.default_rng(rng.integers(2**63)) for _ in range(chunks - 1)]

        def work(k: int) -> None:
            bounds = tiling.bounds[cuts[k] : cuts[k + 1] + 1]
            intensities = state.intensities[tiling.group[cuts[k] : cuts[k + 1]]]
            rest = state.partition, state.law, self.attempts_per_burst, streams[k]
            sweep(table, tiling.order, bounds, intensities, *rest)

        map_threads(work, range(chunks))
        # Sweeps of a small table cost less than the update of the parameters, so it gets several.
        for _ in range(min(_SMALL_ROWS // len(table), 6) * (len(self.field.tilings) == 1)):
            state.partition.free[:] = True
            work(0)

    def _update(self, state: State, rng: np.random.Generator, tuning: bool) -> None:
        """Draw the parameters given the partition."""
        parameters, census, blinking = state.parameters, state.census, self.blinking
        is_molecule, traces = self.is_molecule(state), self.traces(state)
        firsts = census.first_row[is_molecule]
        heads, sizes = np.unique(census.complexes[is_molecule], return_counts=True)
        units, positions = census.first_row[heads], census.objects[heads, col.DRAWN]
        if state.sweeps >= state.held_until:
            parameters.sizes = draw_sizes(sizes, parameters.sizes, self.chance_pairs, rng)
            parameters.spacing = draw_weights(census.spacings, parameters.spacing, rng)
        state.intensities = parameters.sizes[0] * draw_intensities(
            self.field, self.field.group[units], positions, self.is_paint, rng
        )
        state.corners = draw_corners(
            self.field, self.field.table["plot"][units], state.corners, rng
        )
        update_clutter(self.field, parameters, state.partition.owner == CLUTTER, rng)
        if self.is_paint:
            update_strays(self.field, parameters, census, ~is_molecule, rng)
        if state.sweeps >= state.held_until:
            parameters.kinetics.advance(lambda v: blinking.log_posterior(v, traces), rng, tuning)
            update_errors(self.field, parameters, census, rng, tuning)
        tables = blinking.tables(parameters.kinetics.vector)
        if blinking.varied:
            odds = blinking.log_likelihood(tables, traces)[1]
            below = odds < rng.random((len(odds), 1)) * odds[:, -1:]
            state.partition.kind[firsts] = below.sum(axis=1)
        state.law = self.law(parameters, tables, state.corners)
        state.draw = self._draw(state, tables, rng)

    def _draw(self, state: State, tables: Tables, rng: np.random.Generator) -> dict[str, float]:
        """The numbers of one draw. Rates are per frame."""
        vector, errors = state.parameters.kinetics.vector, self.errors_nm(state.parameters)
        generators = self.blinking.generators(vector)
        middle = generators[len(generators) // 2]
        x_nm, *_, sizes = self.points(state).T
        is_settled = state.sweeps > _SETTLED_SWEEPS
        twins = int(np.count_nonzero(state.census.rings == 0))
        count = state.doubt.blurred(x_nm / self.field.sd_nm, twins, is_settled, rng)
        draw = {
            "count": count,
            "localizations_per_molecule": sizes.sum() / max(count, 1),
            "clutter_fraction": 1 - sizes.sum() / len(self.field.table),
            "precision_scale": errors[0][0],
            "burst_error": errors[0][1],
            "tail_fraction": state.parameters.tail_share,
            "unseen": rng.gamma(1 + len(sizes)) * max(1 / tables.seen - 1, 0.0),
            "threshold_fraction": self.blinking.threshold_fraction(vector),
        }
        if self.field.is_deep:
            draw |= {"axial_precision_scale": errors[1][0], "axial_burst_error": errors[1][1]}
        if self.blinking.varied:
            draw["activity_spread"] = math.exp(self.blinking.class_step(vector))
        return draw | {name: middle[at] for name, at in self.blinking.rates.items()}

    def _keep(self, state: State) -> None:
        if state.sweeps % state.stride:
            return
        state.kept[state.sweeps] = points = self.points(state).astype(np.float32)
        if len(state.kept) > np.clip(_KEPT_POINTS // (len(points) + 1), 16, 150):
            state.stride *= 2
        state.kept = {
            sweeps: kept
            for sweeps, kept in state.kept.items()
            if (sweeps > 0.4 * state.sweeps and sweeps % state.stride == 0) or kept is points
        }
