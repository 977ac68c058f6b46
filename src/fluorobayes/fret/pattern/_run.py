"""The generator of `fret-pattern`."""

from collections.abc import Iterator
from functools import partial

from fluorobayes.data import ThreeCube
from fluorobayes.fret._calibration import Calibration
from fluorobayes.fret._settings import PatternSettings
from fluorobayes.fret.pattern._problem import pose
from fluorobayes.fret.pattern._report import report
from fluorobayes.fret.pattern._sampler import (
    PAIR_MOVES,
    PARAMETERS,
    POISSON_MOVES,
    PatternSampler,
    Problem,
)
from fluorobayes.inference import Pacer, Result, run_chains

_COUNTS = ("donor_density", "acceptor_density")  # which bright molecules can make certain


def make_sampler(problem: Problem, method: str) -> PatternSampler:
    """The sampler with the moves that suit the method and the prior."""
    moves = PAIR_MOVES if problem.has_pairs else POISSON_MOVES
    return PatternSampler(problem, {} if method == "published" else moves)


def run_pattern(
    *, data: ThreeCube, calibration: Result | None = None, settings: PatternSettings, seed: int
) -> Iterator[Result]:
    """Sample the patterns of donors and acceptors that could have given a region's images."""
    known = None
    if calibration is not None:
        known = Calibration.from_result(calibration)
        known = known.with_factors(settings.g_factor, settings.k_factor)
    patch = pose(data, known, settings, seed)
    yield Result(stage="Placing the molecules", warnings=patch.warnings)
    sampler = make_sampler(patch.problem, settings.method)
    watch = [
        "proximity_ratio",
        "donor_efficiency",
        *_COUNTS,
        *["bound_share"] * patch.problem.has_pairs,
    ]
    if settings.method == "joint":
        watch += [
            name for name, free in zip(PARAMETERS, patch.problem.inferred, strict=True) if free
        ]
    running = run_chains(
        sampler, seed=seed, watch=watch, whole=_COUNTS, warmup=100, max_steps=settings.max_steps
    )
    pacer = Pacer()
    for chains in running:
        build = partial(report, chains, sampler, patch, seed)
        yield build() if chains.final else pacer.partial(chains.stage, chains.progress, build)
