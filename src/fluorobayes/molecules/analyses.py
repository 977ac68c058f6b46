"""The analysis `molecules`."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from fluorobayes.data import InputError, Localizations
from fluorobayes.inference import Analysis, Input, Pacer, Result, finish, relay, require, run_chains
from fluorobayes.kinetics.model import models_from_result
from fluorobayes.molecules._regions import about
from fluorobayes.molecules._report import Reporter
from fluorobayes.molecules._settings import MoleculesSettings
from fluorobayes.molecules._simulate import sample
from fluorobayes.molecules.published import run_published
from fluorobayes.molecules.sampler import LEARNING, Blinking, Progress, pilot
from fluorobayes.tables import clean

_LEAST_ROWS = 5
_WARMUP_ROUNDS = 84
_LEAST_SWEEPS = 150
_PILOT_SHARE = 0.1


def run(
    *, data: Localizations, settings: MoleculesSettings, seed: int, kinetics: Result | None = None
) -> Iterator[Result]:
    """Clean the table, choose the model in a pilot run, and sample."""
    models = None
    if kinetics is not None:
        if settings.method == "published":
            raise InputError(
                "The published method learns the blinking itself; leave out Known blinking "
                "(--kinetics)."
            )
        models = models_from_result(kinetics, require(settings, "exposure_s"))
    pacer = Pacer()
    cleaning = clean(
        data,
        frame_count=settings.frame_count,
        beads=settings.beads,
        drift=settings.drift,
        axes="xyz",
    )
    cleaned = yield from relay(cleaning, lambda stage: pacer.partial(stage, 0.0))
    region = settings.region and settings.region.in_unit("nm", data.pixel_size_nm)
    selected = cleaned.within(region)
    if len(selected.table) < _LEAST_ROWS:
        raise InputError(
            f"Only {len(selected.table)} localizations are left to analyse; give a longer table or "
            "a larger region."
        )
    if settings.method == "published":
        yield from run_published(Reporter(selected, settings.exposure_s), settings, seed)
        return
    cleaned = about(cleaned, selected)
    reporter = Reporter(cleaned, settings.exposure_s, region)

    def early(step: Progress | str | None) -> Result:
        stage, draw = step if isinstance(step, Progress) else Progress(step or LEARNING)
        build = None if draw is None else partial(reporter.first_look, draw)
        return pacer.partial(stage, _PILOT_SHARE / 2, build)

    known = None if models is None else Blinking.informed(*models, cleaned.frame_count)
    work = pilot(cleaned, settings, known, np.random.default_rng([seed, 1]))
    sampler, cleaned = yield from relay(work, early)
    sampler = replace(sampler, region=region)
    reporter, steps = Reporter(cleaned, settings.exposure_s, region), sampler.steps_per_sweep
    for chains in run_chains(
        sampler,
        seed=seed,
        watch=["count", "share_1"],
        whole=["count"],
        warmup=math.ceil(_WARMUP_ROUNDS / sampler.rounds) * steps,
        min_steps=_LEAST_SWEEPS * steps,
        max_steps=settings.max_steps * steps,
    ):
        report = reporter.result(sampler, chains)
        if not chains.final:
            progress = _PILOT_SHARE + (1 - _PILOT_SHARE) * chains.progress
            yield pacer.partial(chains.stage, progress, partial(finish, report))
    yield (yield from relay(report, lambda _: pacer.partial("Summing up", 0.98)))


MOLECULES = Analysis(
    name="molecules",
    title="Molecule positions",
    settings=MoleculesSettings,
    inputs=(
        Input(
            "data",
            "Localizations",
            "A table with frame numbers, best not merged, or the points of TIRF emitters by block.",
            (Localizations,),
        ),
        Input(
            "kinetics",
            "Known blinking",
            "A kinetics result for the same label, which helps where molecules are few or crowded.",
            (Result,),
            required=False,
            advanced=True,
            made_by=("kinetics",),
        ),
    ),
    run=run,
    sample=sample,
    methods=(
        "Localizations were assigned to molecules and to clutter by Markov chain Monte Carlo. Each "
        "molecule's position was integrated out, and its bursts and pauses were scored with the "
        "photo-switching hidden Markov model (Patel et al., A hidden Markov model approach to "
        "characterizing the photo-switching behavior of fluorophores, "
        "2019). Blinking rates, clutter and the localization error were inferred with the "
        "assignment, and the number of dark states was chosen by BIC. In each draw, molecules were "
        "bound into complexes of a common spacing, against the local density of chance neighbours, "
        "and the shares of sizes were corrected for unlabelled and unseen subunits."
    ),
)
