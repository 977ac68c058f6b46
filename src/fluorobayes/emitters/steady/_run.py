"""The analysis `emitters`."""

from collections.abc import Generator, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fluorobayes.data import Localizations, Stack, frames_from_text
from fluorobayes.emitters._camera import camera_warnings
from fluorobayes.emitters._camera_maps import CAMERA_MAPS, CameraMaps, camera_maps_for
from fluorobayes.emitters._checks import floor_warning
from fluorobayes.emitters._frames import refuse_unfit
from fluorobayes.emitters._spots import unsteady_spots
from fluorobayes.emitters.steady import _checks as checks
from fluorobayes.emitters.steady import _report as report
from fluorobayes.emitters.steady import pilot
from fluorobayes.emitters.steady._blocks import localize_blocks, needs_chains, run_blocks
from fluorobayes.emitters.steady._field import Field, field_of, surroundings_of
from fluorobayes.emitters.steady._fit import Fit
from fluorobayes.emitters.steady._published import PublishedSampler, read_logs, refuse_large
from fluorobayes.emitters.steady._sampler import EmitterSampler
from fluorobayes.emitters.steady._settings import EmitterSettings
from fluorobayes.emitters.steady._simulate import sample
from fluorobayes.inference import (
    Analysis,
    Concern,
    Input,
    Pacer,
    Result,
    Sampler,
    note,
    relay,
    run_chains,
)

_WARMUP = 150
_HOPELESS_STEPS = 20  # enough for a picture of what went wrong
_CUT_SHORT = note("The run was cut short, since no longer one would make the answer reliable.")


def run(
    *,
    data: Stack,
    settings: EmitterSettings,
    seed: int,
    positions: Localizations | None = None,
    profile: Stack | None = None,
    camera_maps: Stack | CameraMaps | None = None,
) -> Iterator[Result]:
    """Read the frames, find starts for the chains, and sample."""
    frames = frames_from_text(settings.frames, data.shape[0])
    field = field_of(data, settings, positions, profile)
    if settings.frames_per_block is not None and not needs_chains(field):
        yield from localize_blocks(data, settings, seed, camera_maps)
        return
    if settings.method == "published":
        refuse_large(field)
    pacer = Pacer()
    first = next(data.chunks(frames[:4], *field.crop))
    yield pacer.partial("Reading frames", 0.0, lambda: report.first_look(field, first.mean(axis=0)))
    mending = pilot.with_camera_maps(field, data, frames, camera_maps_for(data, camera_maps))
    field = yield from relay(mending, lambda _: pacer.partial("Reading frames", 0.0))
    around = surroundings_of(field, data, positions, profile)
    if settings.frames_per_block is not None:
        yield from run_blocks(data, frames, field, around, seed, pacer)
        return

    def searching(step: object) -> Result:
        if not isinstance(step, Fit):
            return pacer.partial("Reading frames", 0.02)
        shown = field if around is field else field.widened(around)
        build = partial(report.preview, shown, step.frames.mean, step.emitters)
        return pacer.partial("Finding spots", 0.1, build if len(step.emitters) else None)

    sampler, warnings = yield from relay(_prepare(data, frames, field, around, seed), searching)
    warnings += field.sensor.notes if field.sensor else floor_warning(first)
    either: Sampler[Any] = sampler
    may_give_up = isinstance(sampler, EmitterSampler)  # the other starts far from any fit
    for chains in run_chains(
        either,
        seed=seed,
        watch=_watched(sampler),
        whole=["count"],
        warmup=_WARMUP,
        max_steps=_HOPELESS_STEPS if pilot.is_hopeless(sampler.fit) else settings.max_steps,
    ):
        if may_give_up and chains.diagnostics and not chains.converged:
            may_give_up, ended = False, replace(chains, final=True)
            result = report.chains_result(sampler, ended, [*warnings, _CUT_SHORT])
            if result.trust == "unreliable":  # at the first check, whose step is fixed
                yield result
                return
        build = partial(report.chains_result, sampler, chains, [*warnings, *chains.warnings])
        if chains.final:
            yield build()
        else:
            yield pacer.partial(chains.stage, 0.2 + 0.8 * chains.progress, build)


def _prepare(
    stack: Stack, frames: range, field: Field, around: Field, seed: int
) -> Generator[object, None, tuple[EmitterSampler | PublishedSampler, list[Concern]]]:
    """Learn from the image `around` the field, and find starts for the chains."""
    settings, rng = field.settings, np.random.default_rng([seed, 0])
    read = yield from around.read(stack, frames)
    refuse_unfit(read if around is field else read.within(field.place_in(around)))
    unsteady, spots = unsteady_spots(replace(read, usable=read.usable & around.fitted))
    if unsteady:
        samples = yield from pilot.noise_of_single_frames(stack, frames, around, rng)
        start = pilot.first_fit(around, read, pilot.tolerant_noise(samples))
        fit = yield from pilot.pilot_fit(start, rng, learn_camera=False)
    else:
        fit = yield from pilot.pilot_fit(pilot.first_fit(around, read), rng, learn_camera=True)
        samples = pilot.noise_samples(fit)
    if around is not field:
        field = _sampled(field, around)
        fit = fit.within(field)
        unsteady, spots = unsteady_spots(replace(fit.frames, usable=fit.usable & field.counted))
    camera = pilot.reported_camera(field, samples)
    warnings = checks.unsteady_warning(unsteady, spots, in_blocks=False)
    warnings += camera_warnings(
        samples, camera, settings.excess_noise, settings.gain, settings.offset
    )
    if settings.method == "published":
        slope, zero = camera.middle
        offset = zero if settings.offset is None else settings.offset
        sums = yield from read_logs(stack, frames, field, offset)
        gain = settings.gain or slope / settings.excess_noise
        return PublishedSampler(fit, gain, offset, sums), warnings
    return EmitterSampler((yield from pilot.starts_from(fit, rng)), camera), warnings


def _sampled(field: Field, around: Field) -> Field:
    """A region selects from the answer for its surroundings, unless it has to stand alone."""
    stands_alone = field.settings.method == "published" or field.settings.count is not None
    return field if stands_alone else field.widened(around)


def _watched(sampler: EmitterSampler | PublishedSampler) -> list[str]:
    """The estimates that are inferred. An empty field has no PSF or brightness to converge."""
    settings, has_emitters = sampler.field.settings, len(sampler.fit.emitters) > 0
    is_ours = isinstance(sampler, EmitterSampler)
    inferred = {
        "count": True,
        "gain": settings.gain is None,
        "brightness": has_emitters and sampler.field.profile_photons is None,
        "background": is_ours and settings.background_photons is None,
        "psf_sigma": is_ours and has_emitters and settings.psf_sigma_nm is None,
    }
    return [name for name, is_inferred in inferred.items() if is_inferred]


EMITTERS = Analysis(
    name="emitters",
    title="Emitters",
    settings=EmitterSettings,
    inputs=(
        Input("data", "Stack", "Raw camera frames of emitters that stay in place.", (Stack,)),
        Input(
            "positions",
            "Known positions",
            "A table or Points layer of the emitters, which are then not searched for.",
            (Localizations,),
            required=False,
            advanced=True,
        ),
        Input(
            "profile",
            "Known profile",
            "An image of the photons per frame that an emitter on the coverslip gives.",
            (Stack,),
            required=False,
            advanced=True,
        ),
        CAMERA_MAPS,
    ),
    run=run,
    sample=sample,
    methods=(
        "Emitters were counted and located by Markov chain Monte Carlo under a model of "
        "spots with a learnt PSF, whose brightness follows a Gaussian-process fluorescence "
        'profile, with the camera gain inferred from the noise, after Wallgren, "Bayesian '
        'Inference Frameworks for Fluorescence Microscopy Data Analysis" (Arizona State '
        "University, 2019)."
    ),
)
