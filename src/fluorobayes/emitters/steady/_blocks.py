"""Blocks of frames, each analysed apart, into a localization table.

`localize` does that. Only what it cannot hold fixed takes a pair of chains for each block.
"""

from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from dataclasses import field as made
from typing import Any

import numpy as np
from scipy import ndimage

from fluorobayes.data import InputError, Stack, counted, frames_from_text, noun_for
from fluorobayes.emitters._camera import Camera, camera_warnings
from fluorobayes.emitters._camera_maps import CameraMaps
from fluorobayes.emitters._checks import floor_warning
from fluorobayes.emitters._frames import Frames, refuse_unfit
from fluorobayes.emitters._spots import peaks, robust_sd, unsteady_spots
from fluorobayes.emitters.localize import LOCALIZE, LocalizeSettings
from fluorobayes.emitters.steady import _checks as checks
from fluorobayes.emitters.steady import _report as report
from fluorobayes.emitters.steady import pilot
from fluorobayes.emitters.steady._field import Field
from fluorobayes.emitters.steady._fit import Fit
from fluorobayes.emitters.steady._sampler import EmitterSampler
from fluorobayes.emitters.steady._settings import EmitterSettings
from fluorobayes.inference import (
    Chains,
    Checkpoint,
    Concern,
    Pacer,
    Plot,
    Result,
    Series,
    Table,
    caution,
    describe_settings,
    note,
    relay,
    run_chains,
)

_COLUMNS = ("x_nm", "y_nm", "sd_nm", "probability", "photons", "frame")
_SURVEYED, _CALIBRATING = 24, 5
_WARMUP, _DRAWS = 30, 200
_MOST_STEPS = 1500
_UNSURE_SHARE = 0.05  # the run counts as converged if no more of its blocks than this are not


@dataclass
class _Gathered:
    """What the finished blocks have given."""

    tables: list[dict[str, np.ndarray]] = made(default_factory=list)
    counts: list[np.ndarray] = made(default_factory=list)
    total: np.ndarray = made(default_factory=lambda: np.zeros((1, _DRAWS)))
    sums: dict[str, np.ndarray] = made(default_factory=dict)
    unsure: int = 0
    blank: int = 0
    unsteady: np.ndarray = made(default_factory=lambda: np.zeros(2, int))
    saturated: np.ndarray | None = None


def needs_chains(field: Field) -> bool:
    """Whether the user has fixed something of the emitters, or asks for their depth."""
    settings = field.settings
    given = (settings.count, settings.background_photons, settings.model_error)
    known = (*given, field.positions, field.profile_photons)
    return settings.max_depth_nm > 0 or any(item is not None for item in known)


def localize_blocks(
    stack: Stack, settings: EmitterSettings, seed: int, maps: Stack | CameraMaps | None
) -> Iterator[Result]:
    """The results of `localize`, with the frame at which each row's block begins."""
    shared = {name: getattr(settings, name) for name in describe_settings(LocalizeSettings)}
    size, start = settings.frames_per_block, frames_from_text(settings.frames, stack.shape[0]).start
    inputs = {"data": stack, "camera_maps": maps, "frames_per_block": size}
    for result in LOCALIZE.run(settings=LocalizeSettings(**shared), seed=seed, **inputs):
        if result.final:
            table = result.tables["points"]
            first = table["frame"] if size == 1 else start + 1 + (table["frame"] - 1) * size
            columns = {name: table[name] for name in _COLUMNS} | {"first_frame": first}
            table = replace(table, columns=columns | dict(table.columns))
            result = replace(result, tables={"points": table})
        yield result


def run_blocks(
    stack: Stack, frames: range, field: Field, around: Field, seed: int, pacer: Pacer
) -> Iterator[Result]:
    """Learn the camera and the PSF from a few blocks, and then sample each block in turn."""
    size, rng = field.settings.frames_per_block or 1, np.random.default_rng([seed, 0])
    blocks = [frames[start : start + size] for start in range(0, len(frames), size)]
    like, camera, warnings = yield from relay(
        _calibrate(stack, frames, blocks, around, rng),
        lambda _: pacer.partial("Measuring the camera and the PSF", 0.0),
    )
    like = like if around is field else like.within(field)
    warnings += (
        field.sensor.notes if field.sensor else floor_warning(next(stack.chunks(frames[:4])))
    )
    checkpoint = Checkpoint("blocks")
    first, gathered = checkpoint.load() or (0, _Gathered())
    slopes, zeros = (a[None] for a in camera.draw(rng, _DRAWS))
    draws = {"gain": slopes / field.settings.excess_noise, "offset": zeros}
    for name, values in draws.items():
        if (given := getattr(field.settings, name)) is not None:
            values[:] = given

    def so_far(final: bool = False) -> Result:
        return _result(like, gathered, draws, warnings, final)

    for number, block in enumerate(blocks[first:], first):
        stage, progress = f"Block {number + 1} of {len(blocks)}", number / len(blocks)
        label = block.start + 1 if size == 1 else number + 1
        work = _sample_block(stack, block, label, like, camera, [seed, number + 1], gathered)
        for _ in work:
            yield pacer.partial(stage, progress, so_far if gathered.tables else None)
        checkpoint.keep((number + 1, gathered))
    yield so_far(final=True)


def _calibrate(
    stack: Stack, frames: range, blocks: Sequence[range], field: Field, rng: np.random.Generator
) -> Generator[object, None, tuple[Fit, Camera, list[Concern]]]:
    """A fit whose noise and PSF are the medians over the blocks that show the most spots."""
    surveyed: list[tuple[int, Frames]] = []
    for number in np.unique(np.linspace(0, len(blocks) - 1, _SURVEYED).astype(int)):
        read = yield from field.read(stack, blocks[number])
        spots = -ndimage.gaussian_laplace(read.mean, 1.3)
        found = len(peaks(spots, 6 * robust_sd(spots))[0]) + (np.ptp(read.mean) > 0)
        surveyed = sorted([*surveyed, (found, read)], key=lambda item: -item[0])[:_CALIBRATING]
    refuse_unfit(surveyed[0][1])
    samples = yield from pilot.noise_of_single_frames(stack, frames, field, rng)
    fits: list[Fit] = []
    for found, read in surveyed:
        if not fits or (found > 1 and sum(len(fit.emitters) for fit in fits) < 200):
            start = pilot.first_fit(field, read, pilot.tolerant_noise(samples))
            fits.append((yield from pilot.pilot_fit(start, rng, learn_camera=False)))
    names = ("roughness", "model_error", "width_spread")
    medians: dict[str, Any] = {
        name: float(np.median([getattr(f.noise, name) for f in fits])) for name in names
    }
    like = replace(
        fits[0],
        noise=replace(fits[0].noise, **medians),
        sigma=float(np.median([fit.sigma for fit in fits])),
    )
    camera = pilot.reported_camera(field, samples)
    given = field.settings.excess_noise, field.settings.gain, field.settings.offset
    return like, camera, camera_warnings(samples, camera, *given)


def _sample_block(
    stack: Stack,
    block: range,
    label: int,
    like: Fit,
    camera: Camera,
    seed: list[int],
    gathered: _Gathered,
) -> Iterator[object]:
    field, rng = like.field, np.random.default_rng(seed)
    try:
        read = yield from field.read(stack, block)
        refuse_unfit(read)
    except InputError as error:
        if stack.source.name and stack.source.name in str(error):  # the file, not the block
            raise
        gathered.blank += 1
        return
    fit = pilot.first_fit(field, read, like.noise, like.sigma)
    fit = replace((yield from pilot.fit_with_known_noise(fit, rng)), sigma=like.sigma)
    starts = [replace(f, sigma=like.sigma) for f in (yield from pilot.starts_from(fit, rng))]
    sampler = EmitterSampler(starts, camera, like)
    limit = min(field.settings.max_steps, _MOST_STEPS)
    chains: Chains
    for chains in run_chains(
        sampler, seed=seed, watch=["count"], whole=["count"], warmup=_WARMUP, max_steps=limit
    ):
        yield chains
    counts = chains.draws()["count"]
    points = report.points_of(field, chains.snapshots()[::2], like.sigma, sampler.gain)
    rows = len(points["x_nm"])
    points |= {"frame": np.full(rows, label), "first_frame": np.full(rows, block.start + 1)}
    points["photons"] *= len(block)
    gathered.tables.append(points)
    gathered.counts.append(np.append(np.quantile(counts, [0.5, 0.025, 0.975]), label))
    gathered.total += rng.choice(counts.ravel(), gathered.total.shape)
    for name, image in (("positions", chains.means()["positions"]), ("image", read.mean)):
        gathered.sums[name] = gathered.sums.get(name, 0) + image
    gathered.unsure += not chains.converged
    gathered.unsteady += unsteady_spots(read)
    gathered.saturated = read.is_saturated | (gathered.saturated is not None and gathered.saturated)


def _result(
    like: Fit,
    gathered: _Gathered,
    draws: dict[str, np.ndarray],
    warnings: list[Concern],
    final: bool,
) -> Result:
    field, done = like.field, len(gathered.tables)
    draws = {"count": gathered.total.copy(), **draws}
    estimates = report.estimates_of(draws)
    count = estimates["count"] = replace(estimates["count"], label="Localizations")
    columns = {
        name: np.concatenate([t[name] for t in gathered.tables]) for name in gathered.tables[0]
    }
    middle, low, high, labels = np.array(gathered.counts).T
    unsteady, spots = gathered.unsteady
    single = field.settings.frames_per_block == 1
    converged = gathered.unsure <= _UNSURE_SHARE * done
    warnings = [*warnings, *checks.unsteady_warning(unsteady, spots, in_blocks=True)]
    if gathered.saturated is not None:
        like = replace(like, frames=replace(like.frames, is_saturated=gathered.saturated))
    warnings += checks.fit_warnings(like) + checks.dim_warning(like, [like.emitters])
    if not converged:
        text = f"In {gathered.unsure} of {done} blocks, independent runs did not agree"
        warnings.append(caution(f"{text}; raise Step limit (--max-steps), or use longer blocks."))
    if gathered.blank:
        warnings.append(note(f"Blank or saturated blocks were left out: {gathered.blank}."))
    noun = "frame" if single else "block"
    unit = noun_for(count.value, "localization")
    headline = f"{replace(count, unit=unit)} in {counted(done, noun)}."
    return Result(
        headline=headline + report.gain_sentence(field, estimates["gain"]),
        estimates=estimates,
        maps={
            "image": report.mean_map(field, gathered.sums["image"] / done),
            "positions": report.heatmap(field, gathered.sums["positions"]),
        },
        tables={"points": Table(columns, "localizations", on_frames=single)},
        plots={
            "count": Plot(
                f"Emitters in each {noun}",
                noun,
                "emitters",
                [Series(labels, middle, low=low, high=high)],
                role="answer",
                caption="The band holds the number with a probability of 95 %.",
            )
        },
        draws=draws,
        warnings=warnings,
        converged=final and converged,
        final=final,
    )
