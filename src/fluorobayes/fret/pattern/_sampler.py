"""The sampler of patterns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fluorobayes.fret._model import CLOSE_RADII, CUTOFF_RADII, chance_efficiency, chance_pairs
from fluorobayes.fret.pattern import _state
from fluorobayes.fret.pattern._kernels import count_pairs, rebuild
from fluorobayes.fret.pattern._moves import MOVES, move_pattern, populate
from fluorobayes.fret.pattern._moves_bonds import move_bonds
from fluorobayes.fret.pattern._moves_parameters import (
    apply_parameters,
    move_intensities,
    move_parameters,
)
from fluorobayes.fret.pattern._state import (
    BRIGHTNESS,
    G_FACTOR,
    K_FACTOR,
    PAIR,
    PAIR_EFFICIENCY,
    Constants,
    State,
    kernel,
)
from fluorobayes.inference import Sampler

PARAMETERS = (
    "donor_brightness",
    "g_factor",
    "k_factor",
    "donor_noise",
    "acceptor_noise",
    "noise_variance",
    "pair_efficiency",
)

# How often each move is tried, under each prior.
PAIR_MOVES = {
    "donor_birth": 4,
    "acceptor_birth": 4,
    "donor_hop": 3,
    "acceptor_hop": 1,
    "donor_shift": 1,
    "pair_birth": 3,
    "pair_hop": 1,
    "pair_turn": 1,
    "bind": 12,
    "gain_acceptor": 4,
    "gain_donor": 4,
}
POISSON_MOVES = {
    "donor_birth": 2,
    "acceptor_birth": 2,
    "donor_birth_beside": 1,
    "acceptor_birth_beside": 1,
    "donor_hop_beside": 4,
    "acceptor_hop_beside": 2,
    "donor_shift": 2,
    "acceptor_shift": 1,
}

_L_BINS = 32
_MOST_MOVES = 100_000


@dataclass(frozen=True, kw_only=True)
class Problem:
    """A region's data and priors. Arrays over pixels hold those of `mask`, in its order.

    `values` are above the background, indexed (pixel, channel). `parameters` are the fixed values
    or first guesses of `PARAMETERS`. For the other arrays see `Constants`.
    """

    mask: np.ndarray
    values: np.ndarray
    censored: np.ndarray
    pixel_size_nm: float
    radius_nm: float
    mixing: np.ndarray
    noise: np.ndarray
    parameters: np.ndarray
    inferred: np.ndarray
    priors: np.ndarray
    shapes: np.ndarray
    intensity_priors: np.ndarray
    fixed_intensities: np.ndarray

    @property
    def has_pairs(self) -> bool:
        """Whether the prior holds bound pairs."""
        return bool(self.intensity_priors[PAIR, 0] > 0)

    def molecules(self, parameters: np.ndarray) -> np.ndarray:
        """Each pixel's donors, transferring donors and acceptors, as its values alone imply."""
        own = np.linalg.solve(self.mixing, self.values.T) / parameters[BRIGHTNESS]
        transferred = own[1] / parameters[G_FACTOR]
        return np.maximum([own[0] + transferred, transferred, own[2] * parameters[K_FACTOR]], 0)

    def crowding(self) -> float:
        """How many times dearer a move is for the neighbours that a molecule has."""
        donors, _, acceptors = self.molecules(self.parameters)
        density = (
            2 * donors @ acceptors / max((donors + acceptors).sum(), 1) / self.pixel_size_nm**2
        )
        return float(1 + density * math.pi * (CUTOFF_RADII * self.radius_nm) ** 2 / 5)


@kernel
def _advance(
    state: State,
    constants: Constants,
    rng: np.random.Generator,
    rounds: int,
    moves: int,
    bond_sweeps: int,
    tuning: bool,
) -> None:
    """One call for a whole step, since threads wait for each other at every call."""
    for _ in range(rounds):
        move_pattern(state, constants, rng, moves)
        move_intensities(state, constants, rng)
        if bond_sweeps:
            move_bonds(state, constants, rng, bond_sweeps)
        move_parameters(state, constants, rng, tuning)


class PatternSampler(Sampler[State]):
    """A step is a few rounds of moves on the pattern, each followed by the parameters' moves.

    With no `moves` it is the published sampler.
    """

    def __init__(self, problem: Problem, moves: Mapping[str, int]) -> None:
        self.problem = problem
        self.pad = math.ceil(2 * CUTOFF_RADII * problem.radius_nm / problem.pixel_size_nm)
        self.mask = np.pad(problem.mask, self.pad)
        donors, _, acceptors = problem.molecules(problem.parameters)
        self._expected = donors + acceptors
        turns = np.ceil(self._expected + 0.2 * self._expected.mean() + 1).astype(int)
        rows = [MOVES[name] for name, times in moves.items() for _ in range(times)]
        self.constants = Constants(
            observed=np.flatnonzero(self.mask),
            shapes=np.ascontiguousarray(problem.shapes, dtype=float),
            visits=np.repeat(np.arange(len(turns)), turns),
            moves=np.array(rows, dtype=np.int64).reshape(-1, 3),
            mixing=np.ascontiguousarray(problem.mixing, dtype=float),
            noise=np.ascontiguousarray(problem.noise, dtype=float),
            directions=_directions(problem.inferred, joint=bool(moves)),
            priors=np.ascontiguousarray(problem.priors, dtype=float),
            intensity_priors=np.ascontiguousarray(problem.intensity_priors, dtype=float),
            fixed_intensities=np.asarray(problem.fixed_intensities, dtype=float),
        )
        most = int(_MOST_MOVES / problem.crowding())
        self.moves_per_round = min(int(turns.sum()), most)
        self.rounds = int(np.clip(most // self.moves_per_round, 1, 4))
        self.bond_sweeps = 8 * problem.has_pairs
        self.reach_nm = min(problem.pixel_size_nm, 2 * CUTOFF_RADII * problem.radius_nm)
        self.radii_nm = self.reach_nm * np.arange(1, _L_BINS + 1) / _L_BINS

    def init(self, rng: np.random.Generator, chain: int) -> State:
        problem = self.problem
        parameters = problem.parameters.astype(float)
        apart = np.array([0.08, 0.1, 0.05, 0.3, 0.3, 0.3, -0.15]) * (-1) ** chain
        parameters *= np.exp(apart * problem.inferred)
        parameters[PAIR_EFFICIENCY] = min(parameters[PAIR_EFFICIENCY], 1 - 1e-9)
        if problem.inferred[PAIR_EFFICIENCY]:
            parameters[PAIR_EFFICIENCY] = min(parameters[PAIR_EFFICIENCY], 0.95)
        state = self.empty_state(parameters)
        donors, transferred, acceptors = problem.molecules(parameters)
        chance = chance_efficiency(acceptors / problem.pixel_size_nm**2, problem.radius_nm)
        pairs = (transferred - chance * donors) / (parameters[PAIR_EFFICIENCY] * (1 - chance))
        pairs = np.clip(pairs, 0, np.minimum(donors, acceptors)) * problem.has_pairs
        wanted = np.column_stack([donors, acceptors, pairs])
        wanted = np.floor(wanted + rng.random((len(wanted), 1))).astype(np.int64)
        wanted[:, :2] -= wanted[:, 2:]
        apply_parameters(state, self.constants)
        populate(state, self.constants, rng, wanted)
        rebuild(state)
        state.intensities[:] = (state.totals + 0.5) / len(wanted) * [1, 1, problem.has_pairs]
        for kind in np.flatnonzero(problem.fixed_intensities):
            most = 0.9 * problem.fixed_intensities[problem.fixed_intensities > 0].min()
            state.intensities[PAIR] = min(state.intensities[PAIR], most)
            state.intensities[kind] = problem.fixed_intensities[kind] - state.intensities[PAIR]
        return state

    def step(self, state: State, rng: np.random.Generator, tuning: bool) -> dict[str, float]:
        _advance(
            state, self.constants, rng, self.rounds, self.moves_per_round, self.bond_sweeps, tuning
        )
        return self.draw(state)

    def draw(self, state: State) -> dict[str, float]:
        """The numbers that describe a state."""
        problem = self.problem
        donors, acceptors = self._counts(state)
        close, reach_nm = np.zeros(1), CLOSE_RADII * problem.radius_nm
        count_pairs(state, reach_nm, close)
        chance = float(chance_pairs(donors, acceptors, np.array(reach_nm / problem.pixel_size_nm)))
        donor_count, acceptor_count = float(donors.sum()), float(acceptors.sum())
        transferred = float(state.pixels["da"].sum())
        area_um2 = len(problem.values) * (problem.pixel_size_nm / 1e3) ** 2
        draw = {
            "proximity_ratio": close[0] / chance if chance > 0 else 1.0,
            "donor_efficiency": transferred / max(donor_count, 1),
            "acceptor_efficiency": transferred / max(acceptor_count, 1),
            "donor_density": donor_count / area_um2,
            "acceptor_density": acceptor_count / area_um2,
        }
        if problem.has_pairs:
            draw["bound_share"] = state.totals[PAIR] / max(donor_count, 1)
            bound = state.molecules[: state.scalars["highest"][0]]
            lengths = np.hypot(bound["ux"], bound["uy"])[bound["kind"] == PAIR]
            draw["pair_distance"] = state.scalars["distance_nm"][0] * (
                lengths.mean() if len(lengths) else 1.0
            )
        for which in np.flatnonzero(problem.inferred):
            draw[PARAMETERS[which]] = float(state.parameters[which])
        return draw

    def tally(self, state: State, totals: dict[str, np.ndarray]) -> None:
        pixels, observed = state.pixels, self.constants.observed
        sums = np.array([pixels[name][observed] for name in ("dd", "da", "aa")])
        means = state.optics[:, :3] @ sums
        variances = state.optics[:, 3:4] * np.maximum(means, 0) + state.optics[:, 4:]
        parts = {
            "sums": sums,
            "counts": state.counts.astype(float),
            "misfit": (self.problem.values.T - means) ** 2 / variances,
            "means": means,
        }
        for name, values in parts.items():
            totals[name] = totals[name] + values if name in totals else values

    def snapshot(self, state: State) -> np.ndarray:
        """The cross L function less r, at `radii_nm`."""
        histogram = np.zeros(_L_BINS)
        count_pairs(state, self.reach_nm, histogram)
        chance = chance_pairs(*self._counts(state), self.radii_nm / self.problem.pixel_size_nm)
        return np.asarray(self.radii_nm * (np.sqrt(histogram.cumsum() / (chance + 1e-12)) - 1))

    def points(self, state: State, side: int) -> np.ndarray:
        """The donors (0) or acceptors (1) as rows of (x, y), from the corner of the mask."""
        molecules = state.molecules[: state.scalars["highest"][0]]
        chosen = molecules[(molecules["kind"] >= 0) & (molecules["kind"] % 2 == side)]
        return np.column_stack([chosen["x"], chosen["y"]]) - self.pad * self.problem.pixel_size_nm

    def _counts(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        donors = np.zeros(self.mask.shape)
        donors[self.mask] = state.counts[:, 0] + state.counts[:, PAIR]
        return donors, state.pixels["aa"].reshape(self.mask.shape) * self.mask

    def empty_state(self, parameters: np.ndarray) -> State:
        """A state with no molecules, and room for several times those that the data imply."""
        problem, (rows, columns) = self.problem, self.mask.shape
        size_nm, cutoff_nm = problem.pixel_size_nm, CUTOFF_RADII * problem.radius_nm
        room = 4 if problem.inferred[:3].any() else 2
        slots = int(room * self._expected.sum() + 2 * len(self._expected)) + 200
        # Where molecules are few, four wide cells are searched sooner than nine narrow ones.
        cell_nm = cutoff_nm * (2 if problem.crowding() < 1.4 else 1)
        cell_nm = max(cell_nm, size_nm * math.sqrt(self.mask.size / (10 * slots)))
        cell_rows, cell_columns = (int(n * size_nm / cell_nm) + 2 for n in (rows, columns))
        span = int(2 * cutoff_nm / size_nm) + 2
        scalars = np.zeros(1, _state.SCALARS)
        for name, value in {
            "pixel_nm": size_nm,
            "per_pixel": 1 / size_nm,
            "per_cell": 1 / cell_nm,
            "radius_nm": problem.radius_nm,
            "cutoff_nm": cutoff_nm,
            "columns": columns,
            "cell_columns": cell_columns,
            "span": span,
            "touched": _state.END,
            "spare": slots,
        }.items():
            scalars[name] = value
        molecules = np.zeros(slots, _state.MOLECULE)
        molecules["kind"] = _state.UNUSED
        pixels, observed = np.zeros(rows * columns, _state.PIXEL), self.constants.observed
        pixels["link"], pixels["index"] = _state.UNTOUCHED, -1
        pixels["index"][observed] = np.arange(len(observed))
        pixels["censored"][observed] = problem.censored @ np.array([1, 2, 4])
        for channel, name in enumerate(("y_dd", "y_da", "y_aa")):
            pixels[name][observed] = problem.values[:, channel]
        return State(
            molecules=molecules,
            rates=np.zeros((slots, span * span)),
            heads=np.full((2, cell_rows * cell_columns), _state.END, np.int32),
            pixels=pixels,
            members=np.zeros((len(observed), 3, int(room * self._expected.max()) + 30), np.int32),
            counts=np.zeros((len(observed), 3), np.int64),
            totals=np.zeros(3, np.int64),
            spare=np.arange(slots, dtype=np.int32)[::-1].copy(),
            changes=np.zeros(2 * slots, _state.CHANGE),
            scalars=scalars,
            optics=np.zeros((3, 5)),
            parameters=parameters,
            intensities=np.zeros(3),
            scales=np.tile([0.03, 0.0], (len(self.constants.directions), 1)),
        )


def _directions(inferred: np.ndarray, *, joint: bool) -> np.ndarray:
    """Each inferred parameter alone, and M_D with those that can make up for it in DA and AA."""
    directions = list(np.eye(len(inferred))[inferred])
    if joint and inferred[BRIGHTNESS] and inferred[[G_FACTOR, K_FACTOR]].any():
        directions.append(np.array([1.0, -1, 1, 0, 0, 0, 0]) * inferred)
    return np.array(directions).reshape(-1, len(inferred))
