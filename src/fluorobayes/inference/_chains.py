"""The one run loop that serves every sampler."""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from fluorobayes.inference._checkpoints import Checkpoint
from fluorobayes.inference._diagnostics import MAX_RHAT, MIN_ESS, Diagnostic, diagnose
from fluorobayes.inference._pacing import is_watched
from fluorobayes.inference._result import Plot, Series
from fluorobayes.inference._threads import map_threads
from fluorobayes.inference._warnings import caution

State = TypeVar("State")

_ROUND_S, _UNWATCHED_ROUND_S = 0.12, 1.0
_DRAWS = 2000
_SNAPSHOTS = 100
_TRACE = 500


class Sampler(Generic[State]):
    """A Markov chain over an explicit state, with explicit randomness.

    The sampler itself holds only what never changes, since all chains share it across threads.
    A state is a tree (dataclasses, named tuples, lists, dicts) of arrays and numbers.
    Each of the `kept_windows` beyond two halves the share of a run that is left out.
    """

    kept_windows: ClassVar[int] = 2

    def init(self, rng: np.random.Generator, chain: int) -> State:
        """A starting state, different for each chain."""
        raise NotImplementedError

    def step(self, state: State, rng: np.random.Generator, tuning: bool) -> Mapping[str, float]:
        """Advance the state in place, within about 50 ms, and return the numbers of one draw.

        Proposals may adapt only while `tuning`, or else a bounded number of times.
        """
        raise NotImplementedError

    def tally(self, state: State, totals: dict[str, np.ndarray]) -> None:
        """Add the state to running sums, such as maps, making those that are missing."""

    def snapshot(self, state: State) -> Any:
        """A copy of what is wanted from a thinned set of states, or None for nothing."""
        return None


@dataclass
class _Thinned:
    """Evenly spaced items of a sequence, never more than `limit`."""

    limit: int
    items: list[Any] = field(default_factory=list)
    stride: int = 1
    seen: int = 0

    def is_due(self) -> bool:
        """Count one item of the sequence, and say whether to append it."""
        if len(self.items) >= self.limit:
            self.items = self.items[::2]
            self.stride *= 2
        self.seen += 1
        return (self.seen - 1) % self.stride == 0


@dataclass
class _Window:
    """What one chain keeps of a stretch of steps."""

    draws: _Thinned = field(default_factory=lambda: _Thinned(_DRAWS))
    snapshots: _Thinned = field(default_factory=lambda: _Thinned(_SNAPSHOTS))
    totals: dict[str, np.ndarray] = field(default_factory=dict)


@dataclass
class _Chain(Generic[State]):
    """One chain. It keeps its last few windows, each twice as long as the one before.

    With two, the first quarter to half of a run is always left out, however long the run becomes.
    """

    rng: np.random.Generator
    state: State
    window_end: int
    steps: int = 0
    names: list[str] = field(default_factory=list)
    trace: _Thinned = field(default_factory=lambda: _Thinned(_TRACE))
    windows: list[_Window] = field(default_factory=lambda: [_Window()])

    def step(self, sampler: Sampler[State], warmup: int) -> None:
        if self.steps == self.window_end:
            kept = self.windows[1 - sampler.kept_windows :] if self.steps > warmup else []
            self.windows = [*kept, _Window()]
            self.window_end = (
                2 * self.steps if self.steps >= warmup else min(2 * self.steps, warmup)
            )
        draw = sampler.step(self.state, self.rng, self.steps < warmup)
        self.steps += 1
        self.names = list(draw)
        row = np.array(list(draw.values()), dtype=float)
        window = self.windows[-1]
        sampler.tally(self.state, window.totals)
        if self.trace.is_due():
            self.trace.items.append(row)
        if window.draws.is_due():
            window.draws.items.append(row)
        if window.snapshots.is_due():
            window.snapshots.items.append(sampler.snapshot(self.state))

    def kept(self, what: str) -> list[Any]:
        """The draws or snapshots of all windows, at one stride."""
        parts: list[_Thinned] = [getattr(window, what) for window in self.windows]
        stride = max(part.stride for part in parts)
        return [item for part in parts for item in part.items[:: stride // part.stride]]


@dataclass(frozen=True)
class Chains(Generic[State]):
    """The chains between two rounds. Take what is needed before asking for the next round.

    While `tuning`, the draws are the latest of the warm-up, good for a first picture only.
    """

    _chains: Sequence[_Chain[State]]
    diagnostics: Mapping[str, Diagnostic]
    tuning: bool
    converged: bool
    final: bool
    progress: float

    @property
    def states(self) -> list[State]:
        """The current state of each chain."""
        return [chain.state for chain in self._chains]

    @property
    def steps(self) -> int:
        """The steps that every chain has made."""
        return min(chain.steps for chain in self._chains)

    @property
    def stage(self) -> str:
        """What is going on, in a word or two."""
        return "Warming up" if self.tuning else "Sampling"

    @property
    def warnings(self) -> list[str]:
        """Why a finished run is not converged."""
        if not self.final or self.converged:
            return []
        names = [n.replace("_", " ") for n, d in self.diagnostics.items() if not d.converged]
        text = "The step limit was reached before the runs agreed; raise Step limit (--max-steps)."
        return [caution(text, f"Independent runs still differ on: {', '.join(names)}.")]

    def draws(self) -> dict[str, np.ndarray]:
        """The kept draws of each quantity, indexed (chain, draw)."""
        return _draws(self._chains)

    def means(self) -> dict[str, np.ndarray]:
        """What `Sampler.tally` adds up, averaged over the kept steps of all chains."""
        windows = [window for chain in self._chains for window in chain.windows]
        count = sum(window.draws.seen for window in windows)
        means: dict[str, np.ndarray] = {}
        for window in windows:
            for name, total in window.totals.items():
                means[name] = means[name] + total if name in means else total
        return {name: total / count for name, total in means.items()}

    def snapshots(self) -> list[Any]:
        """Evenly spaced snapshots, at most 100 of each window, one chain after another."""
        return [item for chain in self._chains for item in chain.kept("snapshots")]

    def trace_plot(self, name: str, label: str) -> Plot:
        """A quantity over the whole run, a line for each chain."""
        series = []
        for chain in self._chains:
            values = np.array(chain.trace.items)[:, chain.names.index(name)]
            steps = 1 + chain.trace.stride * np.arange(len(values))
            shown = (
                steps > chain.steps // 20
            )  # the first steps are far off, and would set the scale
            series.append(Series(steps[shown], values[shown]))
        x_label = "step (a line for each independent run)"
        return Plot(f"{label}: trace", x_label, label, series, role="trace")


def _draws(chains: Sequence[_Chain[Any]]) -> dict[str, np.ndarray]:
    rows = [chain.kept("draws") for chain in chains]
    length = min(map(len, rows))
    table = np.array([row[-length:] for row in rows])
    return {name: table[:, :, i] for i, name in enumerate(chains[0].names)}


def run_chains(
    sampler: Sampler[State],
    *,
    seed: int | Sequence[int],
    watch: Sequence[str],
    whole: Sequence[str] = (),
    chains: int = 2,
    warmup: int = 200,
    max_steps: int = 20_000,
    min_steps: int = 0,
) -> Iterator[Chains[State]]:
    """Run chains on threads until the `watch` quantities converge, yielding every 0.1 s or so.

    `whole` names those of them that are counts. `max_steps` and `min_steps` include the warm-up.
    The clock decides only when to yield: convergence is checked at fixed steps, so a seed gives
    one answer on any number of threads.
    """
    warmup = max(1, min(warmup, max_steps // 2))

    def start(item: tuple[int, np.random.Generator]) -> _Chain[State]:
        return _Chain(item[1], sampler.init(item[1], item[0]), window_end=min(4, warmup))

    check_at = min(max_steps, max(min_steps, warmup + math.ceil(1.1 * MIN_ESS / chains)))
    diagnostics: dict[str, Diagnostic] = {}
    needed, progress, steps = 2.0 * check_at, 0.0, 0
    checkpoint = Checkpoint(f"{type(sampler).__name__} {seed}")
    if (kept := checkpoint.load()) is None:
        running = map_threads(start, enumerate(np.random.default_rng(seed).spawn(chains)))
    else:
        running, check_at, needed, diagnostics = kept
    while True:
        round_s = _ROUND_S if is_watched() else _UNWATCHED_ROUND_S
        _advance(running, sampler, warmup, check_at, round_s if steps else 0.0)
        steps = min(chain.steps for chain in running)
        converged = False
        if steps == check_at:
            draws = _draws(running)
            diagnostics = {name: diagnose(draws[name], whole=name in whole) for name in watch}
            converged = all(d.converged for d in diagnostics.values())
            needed = steps * max((_shortfall(d) for d in diagnostics.values()), default=1.0)
            check_at = min(max_steps, steps + max(20, steps // 8))
        final = converged or steps >= max_steps
        progress = 1.0 if final else max(progress, 0.95 * min(1.0, steps / min(needed, max_steps)))
        yield Chains(running, diagnostics, steps <= warmup, converged, final, progress)
        if final:
            return
        checkpoint.keep((running, check_at, needed, diagnostics))


def _advance(
    chains: Sequence[_Chain[State]], sampler: Sampler[State], warmup: int, end: int, round_s: float
) -> None:
    """Step each chain, once at least, until it reaches step `end` or has used its time."""

    def work(chain: _Chain[State]) -> None:
        deadline = time.perf_counter() + round_s
        while chain.steps < end:
            chain.step(sampler, warmup)
            if time.perf_counter() >= deadline:
                break

    map_threads(work, [chain for chain in chains if chain.steps < end])


def _shortfall(diagnostic: Diagnostic) -> float:
    """A guess at how many times longer the run must be, for the progress bar."""
    if diagnostic.converged:
        return 1.0
    return min(10.0, max(MIN_ESS / max(diagnostic.ess, 1.0), 1.2 + (diagnostic.rhat >= MAX_RHAT)))
