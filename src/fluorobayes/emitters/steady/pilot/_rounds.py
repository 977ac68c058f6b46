"""Search for emitters and learn what lies around them, in turn.

Its functions are generators, which yield the fit so far and return the finished one.
"""

import math
from collections.abc import Generator
from dataclasses import replace

import numpy as np
from scipy import ndimage

from fluorobayes.data import InputError
from fluorobayes.emitters._camera import (
    NoiseSamples,
    fit_camera,
    noise_across_pixels,
    noise_over_time,
)
from fluorobayes.emitters._checks import is_too_wide
from fluorobayes.emitters._frames import Frames
from fluorobayes.emitters._psf import Scene, gaussian_psf, refit_psf
from fluorobayes.emitters._spots import RING, first_sigma, lone_pixels, peaks
from fluorobayes.emitters.steady import _model as m
from fluorobayes.emitters.steady._field import Field, refuse_small
from fluorobayes.emitters.steady._fit import Fit, Noise, matched_filter, model_of, state_of
from fluorobayes.emitters.steady.pilot import _tolerance as tolerance
from fluorobayes.emitters.steady.pilot._background import first_background, fit_background
from fluorobayes.emitters.steady.pilot._search import BIRTH, POLISH, REMOVE, SPLIT, improve

Fitting = Generator[Fit, None, Fit]

# The search starts tolerant, so that each spot is one emitter until the PSF is known.
_FIRST_MODEL_ERROR = 0.06
_FIRST_WIDTH_SPREAD = 0.15
_MOST_RUNGS = 7
_SHOW_RINGS = 12  # fewer spots cannot tell rings from neighbours
_FEW_SATELLITES, _MANY_SATELLITES = 0.05, 0.15  # shares; chance gives the first, and halos more
_MANY_PAIRED = 1 / 3  # of a few flawed spots; the others are then too few to show the flaw
_CHUNK = 60
_MOST_WORK = 500_000  # emitters² × pixels in one joint fit; wide spots would else take minutes
_NO_EMITTERS = np.empty((0, 4))


def noise_samples(fit: Fit) -> NoiseSamples:
    """What the fit's frames tell of the camera."""
    expected = fit.background + fit.light()
    if fit.frames.count > 1:
        return noise_over_time(fit.frames, expected, fit.usable)
    quiet = fit.usable & (fit.frames.extra < 0.2 * fit.noise.slope * fit.raised_background())
    return noise_across_pixels(fit.frames.mean, fit.frames.mean - expected, expected, quiet)


def tolerant_noise(samples: NoiseSamples) -> Noise:
    """The camera that these samples show, with the tolerance that the search starts from."""
    return Noise(*fit_camera(samples).middle, 1.0, _FIRST_MODEL_ERROR, _FIRST_WIDTH_SPREAD)


def first_fit(
    field: Field, frames: Frames, noise: Noise | None = None, sigma: float | None = None
) -> Fit:
    """A fit with no emitters yet, and rough values for the noise and PSF width if not given."""
    usable, mean = frames.usable & field.fitted, frames.mean
    refuse_small(usable)
    median = ndimage.median_filter(mean, 3, mode="mirror")
    around = ndimage.correlate(mean, RING, mode="mirror")
    noise = noise or tolerant_noise(
        noise_over_time(frames, around, usable)
        if frames.count > 1
        else noise_across_pixels(mean, mean, around, usable)
    )
    height = np.maximum(median - noise.zero, noise.slope / frames.count)
    lowest = ndimage.minimum_filter(median, 7)
    hot = lone_pixels(np.maximum(mean - lowest, 0), np.sqrt(noise.slope * height / frames.count))
    cleaned = np.where(hot, median, mean)
    sigma = field.sigma or sigma or first_sigma(cleaned)
    usable &= ~hot
    background = first_background(cleaned, usable, sigma)
    emitters = _NO_EMITTERS
    if field.positions is not None:
        light = ndimage.map_coordinates(
            cleaned - background, field.positions.T[::-1] - 0.5, order=1, mode="nearest"
        )
        light = 2 * math.pi * sigma**2 * np.maximum(light, noise.slope / frames.count)
        emitters = np.column_stack([field.positions, light, np.full(len(light), sigma)])
    return Fit(field, frames, usable, noise, sigma, background, emitters)


def tolerant_fit(fit: Fit, rng: np.random.Generator, *, learn_camera: bool) -> Fitting:
    """Fit one emitter to each spot, and learn the background and the PSF width from that."""
    fit = replace(fit, noise=replace(fit.noise, roughness=tolerance.background_roughness(fit)))
    for _ in range(3):
        fit = yield from search(fit, rng, passes=2 if len(fit.emitters) else 1, split=False)
        fit = _refit_surroundings(fit, learn_camera=learn_camera)
        if (spots := _judged(fit)).any() and not fit.field.sigma:
            fit = replace(fit, sigma=tolerance.common_width(fit, spots)[0])
    fit = yield from search(fit, rng, passes=2)
    if (alone := tolerance.isolated(fit)).sum() >= 2:
        fit = replace(
            fit, noise=replace(fit.noise, seen_sigma=tolerance.common_width(fit, alone)[0])
        )
    return fit


def is_hopeless(fit: Fit) -> bool:
    """Whether the spots are no single dyes, so that a finer fit would only make the user wait."""
    return len(fit.emitters) > 0 and is_too_wide(fit.sigma, fit.field.pixel_size_nm)


def pilot_fit(fit: Fit, rng: np.random.Generator, *, learn_camera: bool) -> Fitting:
    """Fit plain spots, and if those leave signs of a flawed PSF, spots with wings.

    Wings are not allowed from the start, since in a crowded field they would stand in for emitters.
    """
    plain = yield from _annealed_fit(fit, rng, learn_camera)
    if is_hopeless(plain):
        return plain
    fits_plain = tolerance.psf_misfit(plain, _judged(plain)).demanded == 0
    if fit.field.settings.model_error == 0 or (
        fits_plain and tolerance.satellite_share(plain) < _FEW_SATELLITES
    ):
        return plain
    winged = replace(fit, noise=replace(fit.noise, wings=True))
    winged = yield from _annealed_fit(winged, rng, learn_camera)
    fits_winged = tolerance.psf_misfit(winged, _judged(winged)).demanded == 0
    is_few = len(winged.emitters) < _SHOW_RINGS
    is_given = fit.field.positions is not None or fit.field.settings.count is not None
    may_be_split = is_few and not is_given and tolerance.paired_share(winged) > _MANY_PAIRED
    if not fits_plain or (fits_winged and winged.noise.psf is not None):
        return replace(winged, noise=replace(winged.noise, is_undecided=may_be_split))
    may_be_halos = may_be_split or (is_few and len(winged.emitters) < len(plain.emitters))
    if may_be_halos and tolerance.satellite_share(plain) > _MANY_SATELLITES:
        return replace(winged, noise=replace(winged.noise, is_undecided=True))
    return plain


def _annealed_fit(fit: Fit, rng: np.random.Generator, learn_camera: bool) -> Fitting:
    """Find the emitters, and lower the tolerance for the PSF as far as the spots allow."""
    fit = yield from tolerant_fit(fit, rng, learn_camera=learn_camera)
    if is_hopeless(fit):
        return fit
    tolerant, given = fit, fit.field.settings.model_error
    for _ in range(_MOST_RUNGS):
        before = fit.noise
        error = tolerance.psf_misfit(fit, _judged(fit)).allowed if given is None else given
        fit = yield from _tightened(fit, rng, max(error, before.model_error / 5), learn_camera)
        if (
            fit.noise.model_error > 0.7 * before.model_error
            and fit.noise.width_spread > 0.7 * before.width_spread
        ):
            break
    if given is not None:
        return (yield from _tightened(fit, rng, given, learn_camera))
    if tolerance.isolated(fit).sum() < tolerance.ENOUGH_ISOLATED and len(fit.emitters):
        return (yield from _try_exact_psf(fit, tolerant, rng, learn_camera))
    return fit


def _judged(fit: Fit) -> np.ndarray:
    """The spots to judge the PSF by: the isolated ones, or all if those are few."""
    alone = tolerance.isolated(fit)
    if alone.sum() >= tolerance.ENOUGH_ISOLATED:
        return alone
    return fit.field.holds(fit.emitters[:, 0], fit.emitters[:, 1])


def _tightened(
    fit: Fit, rng: np.random.Generator, error: float, learn_camera: bool, *, exact: bool = False
) -> Fitting:
    """Measure the PSF's width on the emitters as they are, and search again with this error.

    Pairs that an earlier search has resolved no longer pass for wide spots.
    """
    spread = _FIRST_WIDTH_SPREAD / 3
    if _judged(fit).any():
        free = replace(fit, noise=replace(fit.noise, width_spread=_FIRST_WIDTH_SPREAD / 2))
        free = yield from search(free, rng, passes=1, recount=False)
        sigma, spread = tolerance.common_width(free, _judged(free))
        fit = replace(fit, sigma=fit.field.sigma or sigma)
    if exact or error == 0:
        spread = min(spread, error)
    fit = replace(fit, noise=replace(fit.noise, model_error=error, width_spread=spread))
    fit = yield from search(fit, rng, passes=3)
    return _refit_surroundings(fit, learn_camera=learn_camera)


def _try_exact_psf(
    fit: Fit, tolerant: Fit, rng: np.random.Generator, learn_camera: bool
) -> Fitting:
    """With few isolated spots, a misfit may be the PSF's or that of emitters not yet resolved.

    Trust the PSF if the image then fits with no dim companions, and not every spot has split.
    """
    trial, error = fit, fit.noise.model_error
    for _ in range(_MOST_RUNGS):
        error = error / 2.5 if error > 0.004 else 0.0
        trial = yield from _tightened(trial, rng, error, learn_camera, exact=True)
        if error == 0 and tolerance.psf_misfit(trial, _judged(trial)).demanded == 0:
            break
    misfit = tolerance.psf_misfit(trial, _judged(trial))
    lone = tolerant.emitters[tolerance.isolated(tolerant), None, :2]
    parts = (np.hypot(*(trial.emitters[:, :2] - lone).T) < 2 * fit.sigma).sum(axis=0)
    all_split = len(parts) >= 4 and np.mean(parts > 1) > 0.8
    if misfit.demanded > 0 or tolerance.satellite_share(trial) > _MANY_SATELLITES or all_split:
        return fit
    allowed = min(misfit.allowed, fit.noise.model_error)
    noise = replace(trial.noise, model_error=allowed, width_spread=allowed)
    return replace(trial, noise=noise)


def _refit_surroundings(fit: Fit, *, learn_camera: bool, learn_psf: bool = True) -> Fit:
    """Given the emitters, update the background, the bad pixels, the camera and the roughness."""
    light, mean = fit.light(), fit.frames.mean
    error = (max(fit.noise.model_error, 0.01) * fit.envelope(light)) ** 2
    variance = fit.shot_variance(light) + error
    lone = lone_pixels(mean - fit.background - light, np.sqrt(variance))
    usable = fit.frames.usable & fit.field.fitted & ~lone
    background, psf = fit.background, fit.noise.psf
    if fit.field.settings.background_photons is not None:
        background = np.full(mean.shape, background.mean())
    elif not _is_small(fit) or np.mean(error < variance / 2) > 0.5:
        # Under an emitter, a change of the background would be taken up by the emitter.
        weights = usable / (variance + (0.1 * light) ** 2)
        background = fit_background(mean - light - fit.rings(psf), weights, fit.sigma)
        if learn_psf and fit.noise.wings and len(fit.emitters) >= _SHOW_RINGS:
            psf = psf or gaussian_psf(fit.sigma)
            weights = usable / fit.shot_variance(light)
            psf = refit_psf(psf, [Scene(mean - background, weights, fit.whole_spots(psf))])
            psf = None if psf.is_gaussian else psf
        background += fit.rings(psf)
    fit = replace(fit, usable=usable, background=background, noise=replace(fit.noise, psf=psf))
    if learn_camera:
        slope, zero = fit_camera(noise_samples(fit)).middle
        fit = replace(fit, noise=replace(fit.noise, slope=slope, zero=zero))
    return replace(fit, noise=replace(fit.noise, roughness=tolerance.background_roughness(fit)))


def _is_small(fit: Fit, count: int | None = None) -> bool:
    """Whether all emitters, or so many, can be refitted with every change."""
    count, pixels = len(fit.emitters) if count is None else count, fit.usable.size
    return count <= 24 and pixels <= (24 * fit.sigma) ** 2 and count**2 * pixels <= _MOST_WORK


def search(
    fit: Fit, rng: np.random.Generator, *, passes: int, split: bool = True, recount: bool = True
) -> Fitting:
    """Add, split and remove emitters until a pass changes none, with the noise held as it is."""
    model = model_of(fit)
    changes = [POLISH]
    if model.free_positions and recount:
        changes = [POLISH, BIRTH, SPLIT, REMOVE] if split else [POLISH, BIRTH, REMOVE]
    quiet = 0
    for _ in range(3 * passes if _is_small(fit) else passes):
        state = state_of(fit, model, None if split else 1.5)
        whole, kept = _is_small(fit), 0
        for change in changes:
            sites = _sites(model, state, rng, change)[: 1 if whole and change == POLISH else None]
            chunk = 4 if whole else _CHUNK
            for start in range(0, len(sites), chunk):
                kept += improve(model, state, rng, sites[start : start + chunk], change, whole, 0.0)
                yield fit
            whole = whole and _is_small(fit, 3 * state.used[0] // 4)
        fit = fit.with_state(model, state)
        if len(fit.emitters):
            typical = np.median(fit.emitters[:, 2]) - model.floor
            model = model._replace(level_mean=math.log(max(typical, model.floor)))
        quiet = 0 if kept else quiet + 1
        if quiet >= (2 if whole and SPLIT in changes else 1):
            break
    return fit


def fit_with_known_noise(fit: Fit, rng: np.random.Generator) -> Fitting:
    """Find the emitters and the background of a block, given the camera and the PSF."""
    noise = fit.noise
    fit = yield from search(fit, rng, passes=1, split=False)
    fit = _refit_surroundings(fit, learn_camera=False, learn_psf=False)
    rough = max(noise.roughness, fit.noise.roughness)
    return (yield from search(replace(fit, noise=replace(noise, roughness=rough)), rng, passes=2))


def starts_from(fit: Fit, rng: np.random.Generator) -> Generator[Fit, None, list[Fit]]:
    """The starts of two chains: this fit and one found afresh, with the given count if any."""
    starts, count = [fit, (yield from _search_afresh(fit, rng))], fit.field.settings.count
    if count is not None and fit.field.positions is None:
        for k, start in enumerate(starts):
            starts[k] = yield from _with_count(start, rng, count)
    return starts


def _search_afresh(fit: Fit, rng: np.random.Generator) -> Fitting:
    """Another chain's start: the search again from an empty field, with the same noise."""
    if fit.field.positions is not None or is_hopeless(fit):
        return fit
    other = replace(fit, emitters=_NO_EMITTERS)
    error = _FIRST_MODEL_ERROR
    while error > 2 * max(fit.noise.model_error, 0.002):
        noise = replace(
            fit.noise, model_error=error, width_spread=max(error, fit.noise.width_spread)
        )
        other = yield from search(replace(other, noise=noise), rng, passes=2)
        other = replace(other, sigma=fit.sigma, background=fit.background)
        error /= 5
    return (yield from search(replace(other, noise=fit.noise), rng, passes=4))


def _with_count(fit: Fit, rng: np.random.Generator, count: int) -> Fitting:
    """Make the changes that cost least until there are this many emitters."""
    model = model_of(fit)
    state = state_of(fit, model)
    if count >= len(state.rows):
        raise InputError(f"{count} emitters do not fit in this image; lower Emitters (--count).")
    bonus = 1.0
    while state.used[0] != count:
        change = REMOVE if state.used[0] > count else SPLIT if state.used[0] else BIRTH
        sites = _sites(model, state, rng, change, threshold=-np.inf)
        for site in sites:
            if state.used[0] != count:
                improve(model, state, rng, site[None], change, _is_small(fit), bonus)
                yield fit
        bonus *= 1.5
        if bonus > 1e15:
            raise InputError(f"No fit with {count} emitters was found; leave Emitters blank.")
    return fit.with_state(model, state)


def _sites(
    model: m.Model, state: m.State, rng: np.random.Generator, change: int, threshold: float = 3.3
) -> np.ndarray:
    """Where to try a change: at the peaks of the residual for births, or else at each emitter."""
    if change != BIRTH:
        return np.ascontiguousarray(rng.permutation(m.emitters_of(state)[:, :3]))
    score, light = matched_filter(model, state.expected, state.shared[m.SIGMA])
    down, across = peaks(score, threshold)
    jitter = 0.5 + rng.uniform(-0.3, 0.3, (2, len(down)))
    return np.column_stack([across + jitter[0], down + jitter[1], light[down, across]])
