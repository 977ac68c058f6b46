"""Run `steps`."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from fluorobayes.data import InputError, IntensityTraces, Stack
from fluorobayes.emitters._camera_maps import CAMERA_MAPS, CameraMaps
from fluorobayes.emitters.steps._checks import flaws_of
from fluorobayes.emitters.steps._inputs import given_traces, movie_traces
from fluorobayes.emitters.steps._report import Report, first_look
from fluorobayes.emitters.steps._sampler import StepsSampler
from fluorobayes.emitters.steps._settings import StepsSettings
from fluorobayes.emitters.steps._simulate import sample
from fluorobayes.emitters.steps.counting import Pilot, run_pilot
from fluorobayes.inference import Analysis, Input, Pacer, Population, Result, relay, run_chains

_WARMUP = 30
_PREPARED = 0.2  # of the progress


def run(
    *,
    data: Stack | IntensityTraces,
    settings: StepsSettings,
    seed: int,
    camera_maps: Stack | CameraMaps | None = None,
) -> Iterator[Result]:
    """Yield ever surer counts of each spot's dyes, and the shares of complexes."""
    if isinstance(data, Stack):
        traces = yield from movie_traces(data, settings, camera_maps)
    else:
        traces = given_traces(data, settings)
    pacer = Pacer()

    def show(pilot: Pilot | None) -> Result:
        build = None if pilot is None else partial(first_look, traces, pilot, traces.flaws)
        return pacer.partial("Learning how a dye shines", _PREPARED, build)

    known = (traces.floors, traces.positions_nm, traces.is_subtracted, settings.dye_brightness)
    pilot = yield from relay(
        run_pilot(traces.values, *known, np.random.default_rng([seed, 1])), show
    )
    flaws = flaws_of(traces, pilot)
    counter, counted = pilot.counter, (flaws == "") & traces.selected
    counter.teach, counts = flaws == "", counter.counts(pilot.state)
    if not counts[counted].any():
        where = "" if settings.region is None else " in the region"
        raise InputError(
            f"No spot{where} bleaches in steps from the first frame; choose some that do."
        )
    overlap = settings.overlap
    if overlap is None:
        # Of all complexes, this share has another within reach, and each two of them make one spot.
        overlap = min(0.5, traces.merging_share * np.count_nonzero(counts) / 2)
    most = min(int(1.1 * counts[counted].max()) + 2, len(counter.classes) - 1)
    labelling = (settings.labelling_efficiency, settings.labelling_error, settings.known_size)
    sampler = StepsSampler(pilot, Population(most, *labelling), counted, overlap)
    report = Report(traces, sampler, flaws, settings)
    shares = [f"share_{size}" for size in (1, 2, 3, 4)]
    watch = ["count", "labelling_efficiency"] if sampler.population.infers_efficiency else ["count"]
    for chains in run_chains(
        sampler,
        seed=seed,
        watch=[*watch, *shares],
        whole=["count", *shares],  # a share that stays at 0 or 1 is certain, and not stuck
        warmup=_WARMUP,
        max_steps=settings.max_steps,
    ):
        progress = _PREPARED + (1 - _PREPARED) * chains.progress
        build = partial(report.of, chains)
        yield build() if chains.final else pacer.partial(chains.stage, progress, build)


STEPS = Analysis(
    name="steps",
    title="Bleaching steps",
    settings=StepsSettings,
    inputs=(
        Input(
            "data",
            "Movie or traces",
            "Raw camera frames of fixed spots that bleach, or the intensity traces of such spots.",
            (Stack, IntensityTraces),
        ),
        CAMERA_MAPS,
    ),
    run=run,
    sample=sample,
    methods=(
        "The dyes of each spot were counted from its photobleaching steps by particle Markov chain "
        "Monte Carlo, under a model in which each dye has its own brightness, blinks, and may "
        "bleach within a frame. In a movie, the spots' traces were first solved together by "
        "weighted least squares with a point spread function learnt from the data. Each spot's "
        "whole likelihood was carried into a mixture of binomials for the sizes of the complexes, "
        'after Hines, "Inferring subunit stoichiometry from single molecule photobleaching" (2013).'
    ),
)
