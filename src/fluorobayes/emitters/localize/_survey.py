"""Learn the camera, the PSF and what spots are like, from pieces all through a movie."""

import itertools
import math
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from fluorobayes.data import InputError, Stack
from fluorobayes.emitters._camera import joined
from fluorobayes.emitters._camera_maps import CameraMaps
from fluorobayes.emitters._pixel_noise import residual_samples
from fluorobayes.emitters._psf import Psf, Scene, gaussian_psf, refit_psf
from fluorobayes.emitters._sensor import Crop, Sensor, learn_sensor
from fluorobayes.emitters._spots import first_sigma, fixed_sigma
from fluorobayes.emitters.localize._fitter import ALL_LEFT_OUT, Exposures, Fitter, read_exposures
from fluorobayes.emitters.localize._priors import SHARPEST, first_model, learnt_model, usual_value
from fluorobayes.emitters.localize._settings import LocalizeSettings
from fluorobayes.emitters.localize.frame import match_residual
from fluorobayes.emitters.localize.frame import model as m
from fluorobayes.inference import map_threads, require, thread_count

_TILE = 96
_FEWEST_FRAMES = 100  # fewer frames than this are learnt from together with their neighbours
_FEWEST_PIECES, _MOST_PIECES, _MOST_KEPT = 8, 400, 100
# So many spots show the PSF. A threshold that was learnt from as few would move a count by 5 %.
_SPOTS_FOR_PSF, _ENOUGH_SPOTS = 500, 2000
_FEWEST_ROUNDS, _MOST_ROUNDS = 3, 8
_SETTLED = 0.02  # the change of the PSF's width and of the number of spots that ends the rounds
_BRIGHTEST = 400  # in more quanta, the flaws of the PSF and of the pixels' gains drown the noise
_FEWEST_EMPTY = 1000  # samples without a spot, to measure the pattern of the offsets by
_GLARING = 0.3  # a wing of this many times the noise, farther out than so many PSF widths:
_RINGS_LEARNT = 10.0
_CLEAR_PIXELS = 3000  # it takes this many without a spot to measure the roughness
_TAIL = 0.0228  # two standard deviations down, where spots that were missed do not reach


@dataclass(frozen=True, eq=False)
class Recipe:
    """All that it takes to fit any part of a movie whose exposures are `size` frames each."""

    settings: LocalizeSettings
    sensor: Sensor
    model: m.Model
    size: int

    @property
    def pixel_size_nm(self) -> float:
        """That of the settings."""
        return float(require(self.settings, "pixel_size_nm"))

    @property
    def gain(self) -> float:
        """Counts per photon."""
        return self.settings.gain or self.sensor.camera.middle[0] / self.settings.excess_noise


class _Piece(NamedTuple):
    exposures: Exposures
    crop: Crop


class _Fit(NamedTuple):
    """`glare` is where the outer rings of a far brighter spot, a bead say, are above the noise."""

    spots: np.ndarray
    canvas: m.Canvas
    glare: np.ndarray
    sensor: Sensor
    crop: Crop


def learn_recipe(
    stack: Stack,
    frames: range,
    settings: LocalizeSettings,
    maps: CameraMaps | None,
    size: int = 1,
) -> Generator[object, None, Recipe]:
    """Fit the pieces and learn from their spots, in turn, until neither changes."""
    frames, shape = _widened(frames, stack.shape[0], size), stack.shape[1:]
    given = fixed_sigma(settings.psf_sigma_nm, require(settings, "pixel_size_nm"))
    sensor = yield from learn_sensor(
        stack,
        frames,
        maps,
        excess_noise=settings.excess_noise,
        gain=settings.gain,
        offset=settings.offset,
    )
    source = _pieces(stack, frames, size, sensor.ceiling)
    first = list(itertools.islice(source, 3 * _FEWEST_PIECES))
    model = _start(first, sensor, given)

    def fit(piece: _Piece, last: _Fit | None = None) -> _Fit:
        fitter = Fitter(model, sensor, piece.crop, size)
        # Among crowded spots a fresh background is too high, which makes them look narrow.
        if last is not None:
            counts = last.sensor.slope * last.canvas.background + size * last.sensor.zero
            fitter.start_from((counts - size * sensor.zero) / sensor.slope, last.canvas.floor[0])
        spots = next(fitter.fit(piece.exposures)).spots
        glare = _glare(model.psf, spots, fitter.canvas.data.shape)
        return _Fit(spots, fitter.canvas, glare, sensor, piece.crop)

    model = model._replace(roughness=_roughness(map_threads(fit, first[:_FEWEST_PIECES])))
    pieces, fits, pixels, found = [], [], 0, 0
    for number, piece in enumerate(itertools.chain(first, source), 1):
        fitted = fit(piece)
        pixels, found = (
            pixels + int(np.count_nonzero(fitted.canvas.kind)),
            found + len(fitted.spots),
        )
        if len(fitted.spots) or number <= _FEWEST_PIECES:
            pieces.append(piece)
            fits.append(fitted)
        yield None
        if (found >= _ENOUGH_SPOTS and number >= _FEWEST_PIECES) or len(pieces) == _MOST_KEPT:
            break
    if pixels == 0:
        raise InputError(ALL_LEFT_OUT)
    for number in range(1, _MOST_ROUNDS + 1):
        before, count = model.psf.sigma, len(spots := _spots_of(fits))
        model = learnt_model(model, spots, pixels, shape)._replace(roughness=_roughness(fits))
        if count and not given:
            model = _with_new_psf(model, fits)
        if number == 2:
            model, sensor = _with_new_camera(model, sensor, fits)
        again, fits = list(zip(pieces, fits, strict=True)), []
        for start in range(0, len(pieces), thread_count()):
            yield None
            fits += map_threads(lambda pair: fit(*pair), again[start : start + thread_count()])
        changes = model.psf.sigma / before, (len(_spots_of(fits)) + 1) / (count + 1)
        if number >= _FEWEST_ROUNDS and np.abs(np.log(changes)).max() < _SETTLED:
            break
    model = learnt_model(model, _spots_of(fits), pixels, shape)._replace(roughness=_roughness(fits))
    return Recipe(settings, sensor, model, size)


def _widened(frames: range, count: int, size: int) -> range:
    wanted = min(max(len(frames), _FEWEST_FRAMES, size), count)
    start = min(max((frames.start + frames.stop - wanted) // 2, 0), count - wanted)
    return range(start, start + wanted)


def _pieces(stack: Stack, frames: range, size: int, ceiling: float) -> Iterator[_Piece]:
    """Tiles of exposures, in an order of which any beginning is spread over the whole movie."""
    cuts = [np.linspace(0, n, max(1, round(n / _TILE)) + 1).astype(int) for n in stack.shape[1:]]
    down, across = ([slice(*ends) for ends in itertools.pairwise(axis.tolist())] for axis in cuts)
    tiles = list(itertools.product(down, across))
    total = max(1, len(frames) // size) * len(tiles)
    stride = next(k for k in itertools.count(round(0.618 * total)) if math.gcd(k, total) == 1)
    for k in range(min(total, _MOST_PIECES)):
        exposure, tile = divmod((total // 2 + k * stride) % total, len(tiles))
        block = frames[exposure * size :][:size]
        yield _Piece(read_exposures(stack, block, size, tiles[tile], ceiling), tiles[tile])


def _start(pieces: Sequence[_Piece], sensor: Sensor, sigma: float | None) -> m.Model:
    """A tolerant model, with the width that the pieces with the clearest spots show."""
    images = []
    for (raw, frames), crop in pieces:
        if (good := sensor.trusted(raw[0], crop)).any():
            quanta = sensor.quanta(np.where(good, raw[0], 0), crop) * frames[0]
            images.append(np.where(good, quanta, np.median(quanta[good])).astype(float))
    images.sort(key=lambda image: ndimage.gaussian_laplace(image, 1.5).min())
    sigma = sigma or float(np.median([first_sigma(image) for image in images[:3]] or [1.0]))
    background = np.median([np.quantile(image, 0.3) for image in images] or [1.0])
    return first_model(gaussian_psf(sigma), float(background))


def _glare(psf: Psf, spots: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    glare, light = np.zeros(shape, bool), np.exp(spots[:, m.U])
    radii = np.cbrt(
        m.WING * psf.sigma * light / (_GLARING * np.sqrt(abs(spots[:, m.BACKGROUND]) + 1))
    )
    down, across = np.ogrid[: shape[0], : shape[1]]
    for spot, radius in zip(spots, radii, strict=True):
        if radius > _RINGS_LEARNT * psf.sigma:
            distances = np.hypot(across + 0.5 - spot[m.X], down + 0.5 - spot[m.Y])
            glare |= (distances < radius) & (distances > 1)
    return glare


def _spots_of(fits: Sequence[_Fit]) -> np.ndarray:
    """Those that lie well inside their piece, and in no glare; placed in the whole image.

    Their FRAME counts the pieces.
    """
    kept = []
    for number, (spots, _, glare, _, crop) in enumerate(fits):
        places = spots[:, [m.Y, m.X]]
        inner = (np.minimum(places, glare.shape - places) > 1).all(axis=1)
        inner &= spots[:, m.W] > SHARPEST
        kept.append(spots[inner][~glare[*places[inner].astype(int).T]])
        kept[-1][:, [m.Y, m.X, m.FRAME]] += crop[0].start, crop[1].start, number
    return np.concatenate(kept)


def _with_new_psf(model: m.Model, fits: Sequence[_Fit]) -> m.Model:
    """The PSF takes over the width that the spots share."""
    usual, scenes = math.exp(usual_value(_spots_of(fits)[:, m.W])), []
    for spots, canvas, *_ in fits:
        weight = (canvas.kind == m.MEASURED) / np.maximum(canvas.expected, 1.0) / model.roughness
        rows = m.stretched(spots) / (1, 1, 1, usual, usual)
        if len(rows):
            scenes.append(Scene(canvas.data - canvas.extra - canvas.background, weight, rows))
        if len(scenes) >= _FEWEST_PIECES and sum(len(s.spots) for s in scenes) >= _SPOTS_FOR_PSF:
            break
    psf = model.psf
    psf = Psf(psf.table / (usual**2, usual**4), psf.scale / usual**2, *(usual * np.array(psf[2:])))
    priors = model.priors.copy()
    priors[m.W - m.U, :, m.MEAN] -= priors[m.W - m.U, 0, m.MEAN]
    return model._replace(psf=refit_psf(psf, scenes), priors=priors)


def _with_new_camera(
    model: m.Model, sensor: Sensor, fits: Sequence[_Fit]
) -> tuple[m.Model, Sensor]:
    """Add the noise under the spots, which differences of frames could not show."""
    lit, empty = [], []
    for _, canvas, glare, *_ in fits:
        level, expected = (
            sensor.zero + sensor.slope * (image - canvas.extra).astype(float)
            for image in (canvas.data, canvas.expected)
        )
        light = canvas.expected - canvas.extra - canvas.background
        is_lit = light > 0.2 * canvas.background
        good = (canvas.kind == m.MEASURED) & ~glare
        pixels = (level, expected, canvas.extra * sensor.slope**2, sensor.dark, good)
        lit.append(residual_samples(*pixels, is_lit & (light < _BRIGHTEST + 2 * canvas.background)))
        empty.append(residual_samples(*pixels, ~is_lit))
    # The pattern of the pixels' offsets is in a residual, and not in a difference of frames.
    more, (_, level, variance, squared, *_) = joined(lit), joined(empty)
    if len(level) > _FEWEST_EMPTY:
        pattern = max(np.mean(variance - sensor.slope * (level - sensor.zero)), 0)
        squared = np.maximum(more.squared - squared.mean(), 0)
        more = more._replace(variance=more.variance - pattern, squared=squared)
    refined = sensor.refined(more)
    priors = model.priors.copy()
    priors[0, :, m.MEAN] += math.log(sensor.slope / refined.slope)
    return model._replace(priors=priors, uneven_variance=refined.uneven_variance), refined


def _roughness(fits: Sequence[_Fit]) -> float:
    """How many times more the empty background varies, at the scale of a spot, than pixels say."""
    scores = []
    for _, canvas, glare, *_ in fits:
        match_residual(canvas)
        light = canvas.expected - canvas.extra - canvas.background
        clear = (canvas.kind == m.MEASURED) & ~glare & (light**2 < canvas.background + 1)
        scores.append(canvas.images[2][clear])
    if len(every := np.concatenate(scores)) < _CLEAR_PIXELS:
        return 1.0
    return max(1.0, float(np.median(every) - np.quantile(every, _TAIL)) ** 2 / 4)
