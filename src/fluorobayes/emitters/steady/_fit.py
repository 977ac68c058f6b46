"""A fit in progress: one set of emitters, and the model and the chain state that it stands for."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from fluorobayes.emitters._compile import kernel
from fluorobayes.emitters._frames import Frames
from fluorobayes.emitters._psf import Psf, gaussian_psf
from fluorobayes.emitters.steady import _model as m
from fluorobayes.emitters.steady._field import Field, refuse_small
from fluorobayes.emitters.steady._kernels import add_light
from fluorobayes.emitters.steady._model import Model, State

DETECTION = 4.0  # the dimmest emitter that is counted has this signal-to-noise ratio
_MOST_CORRELATED = 3.0
_NODES = 40
_WING_PER_ERROR, _MOST_WING = 8.0, 0.3


@dataclass(frozen=True)
class Noise:
    """The errors of the mean image.

    `slope` and `zero` are the camera's. `roughness` is how many times more the background varies
    at the scale of a spot than they say. A spot may be off a Gaussian by `model_error` of its peak,
    and its log width off the common one by `width_spread`. With `wings`, no emitter may be much
    dimmer than its neighbour, and the `psf` may have rings and a halo. What it adds to a Gaussian
    core is held in the background, so that the chains move only cores.
    """

    slope: float
    zero: float
    roughness: float
    model_error: float
    width_spread: float
    wings: bool = False
    psf: Psf | None = None
    seen_sigma: float | None = None  # the width of isolated spots, whatever the user has fixed
    is_undecided: bool = False  # whether dim neighbours fit as well as the wings do


@dataclass(frozen=True)
class Fit:
    """Emitters as rows of (x, y, light, own PSF width), over a background in raw counts."""

    field: Field
    frames: Frames
    usable: np.ndarray
    noise: Noise
    sigma: float
    background: np.ndarray
    emitters: np.ndarray

    def light(self) -> np.ndarray:
        """The image of the emitters alone."""
        image = np.zeros(self.usable.shape)
        _render(image, np.ascontiguousarray(self.emitters))
        return image

    def whole_spots(self, psf: Psf) -> np.ndarray:
        """The emitters as `Psf.image` takes them, with the light that their cores stand for."""
        radii = np.sqrt(np.arange(len(psf.table)) / psf.scale)
        core = gaussian_psf(psf.sigma).shares(radii, 0 * radii)[0]
        light = self.emitters[:, 2] * (core @ core) / (core @ psf.table[:, 0])
        stretch = self.emitters[:, 3] / self.sigma
        return np.column_stack([self.emitters[:, :2], light, stretch, stretch])

    def rings(self, psf: Psf | None) -> np.ndarray:
        """What a PSF adds to the emitters' Gaussian cores."""
        image = np.zeros(self.usable.shape)
        if psf is not None:
            _render(image, self.emitters * (1, 1, -1, psf.sigma / self.sigma))
            image += psf.image(image.shape, self.whole_spots(psf))
        return image

    def within(self, field: Field) -> "Fit":
        """The part of this fit that lies in a smaller field. What it has learnt stays."""
        part = field.place_in(self.field)
        emitters = self.emitters - (part[1].start, part[0].start, 0, 0)
        reach, size = m.REACH * self.sigma, np.array(field.counted.shape[::-1])
        near = ((emitters[:, :2] > -reach) & (emitters[:, :2] < size + reach)).all(axis=1)
        usable, frames = self.usable[part] & field.fitted, self.frames.within(part)
        refuse_small(usable)
        if field.positions is not None:
            near = cKDTree(emitters[:, :2]).query(field.positions)[1]
            emitters[near, :2] = field.positions
        background = self.background[part].copy()
        return Fit(field, frames, usable, self.noise, self.sigma, background, emitters[near])

    def shot_variance(self, light: np.ndarray) -> np.ndarray:
        """The variance of the mean image, but for the error of the PSF."""
        noise, base = self.noise, self.raised_background()
        # Up to a point, roughness is the camera's own blur and grows with the light.
        blur = min(noise.roughness, _MOST_CORRELATED)
        height = blur * (base + light) + (noise.roughness - blur) * base
        return (noise.slope * height + self.frames.extra) / self.frames.count

    def floor(self) -> float:
        """The light of the dimmest emitter that is counted."""
        empty = float(np.median(self.shot_variance(np.zeros(self.usable.shape))[self.usable]))
        detected = DETECTION * math.sqrt(4 * math.pi * (self.sigma**2 + 1 / 12) * empty)
        return max(detected, 5 * self.noise.slope / self.frames.count)

    def envelope(self, light: np.ndarray) -> np.ndarray:
        """The shape of the PSF's error: each spot's peak, with wings as wide as Airy's rings."""
        core = ndimage.gaussian_filter(light, 0.83 * self.sigma, mode="constant")
        wings = ndimage.gaussian_filter(light, 3.35 * self.sigma, mode="constant", truncate=3)
        return 0.7 * 1.3**2 * core + 0.3 * 3.5**2 * wings

    def raised_background(self) -> np.ndarray:
        """The background above the camera's zero, kept positive."""
        return np.maximum(self.background - self.noise.zero, 1e-3 * self.noise.slope)

    def with_state(self, model: Model, state: State) -> "Fit":
        """This fit with the emitters, width and background of a state."""
        rows, sigma = m.emitters_of(state), float(state.shared[m.SIGMA])
        light, widths = model.floor + np.exp(rows[:, m.U]), sigma * np.exp(rows[:, m.R])
        background = model.background_shape + state.shared[m.BACKGROUND] + self.noise.zero
        emitters = np.column_stack([rows[:, m.X], rows[:, m.Y], light, widths])
        return Fit(self.field, self.frames, self.usable, self.noise, sigma, background, emitters)


@kernel
def _render(image: np.ndarray, emitters: np.ndarray) -> None:
    for k in range(len(emitters)):
        add_light(image, emitters[k, 0], emitters[k, 1], emitters[k, 3], emitters[k, 2])


def model_of(fit: Fit) -> Model:
    """The model with the fit's noise and background shape, and brightness and level unknown."""
    field, settings, noise = fit.field, fit.field.settings, fit.noise
    base = fit.raised_background()
    light = fit.light() if len(fit.emitters) else np.maximum(fit.frames.mean - fit.background, 0)
    shot = fit.shot_variance(light)
    variance = shot + (noise.model_error * fit.envelope(light)) ** 2 if noise.model_error else shot
    weight = np.where(fit.usable, (base + light) / variance, 0.0)
    floor = fit.floor()

    margin = 0 if settings.count is not None else max(2, math.ceil(2.5 * fit.sigma))
    allowed = np.pad(field.fitted, margin)
    if margin:
        allowed = ndimage.maximum_filter(allowed, 2 * margin + 1) | (field.positions is not None)
    step = 1.0 if field.profile_photons is not None else max(1.0, max(allowed.shape) / _NODES)
    nodes = [math.ceil(n / step) + 1 for n in allowed.shape]
    bases = [np.zeros((n, 0)) for n in nodes]
    if not settings.flat_profile and field.profile_photons is None:
        length = max(max(base.shape) / 5, 2.5 * fit.sigma)
        if settings.profile_length_nm is not None:
            length = max(settings.profile_length_nm / field.pixel_size_nm, max(base.shape) / 12)
        bases = [m.profile_basis(n, step, length) for n in nodes]
    depth, defocus = 0.0, 0.0
    if settings.max_depth_nm > 0 and settings.penetration_nm:
        depth = settings.max_depth_nm / settings.penetration_nm
        if settings.numerical_aperture:
            defocus = (settings.penetration_nm / (fit.sigma * field.pixel_size_nm)) ** 2
            defocus /= 4 * m.aperture_factor(settings.numerical_aperture)
    level = float(base[fit.usable].mean())
    typical = np.median(fit.emitters[:, 2]) if len(fit.emitters) else 0.0
    return Model(
        y=np.maximum(fit.frames.mean - noise.zero, 0.0),
        weight=weight,
        background_shape=base - level,
        birth=allowed.astype(float),
        least=_least_light(fit, allowed.shape, margin),
        doubt=np.zeros(allowed.shape),
        margin=margin,
        area=float(allowed.sum()),
        floor=floor,
        width_spread=max(noise.width_spread, m.MIN_WIDTH_SPREAD),
        max_depth=depth,
        defocus=defocus,
        node_step=step,
        known_profile=np.zeros(nodes),
        basis_y=bases[0],
        basis_x=bases[1],
        level_mean=math.log(max(typical - floor, floor)),
        level_sd=1.5,
        spread_scale=0.1,
        sigma_mean=fit.sigma,
        sigma_sd=0.0 if field.sigma else 0.3,
        background_mean=level,
        background_sd=float(np.ptp(fit.frames.mean[fit.usable]) + level),
        density_rate=10 * fit.sigma**2,
        free_count=field.positions is None and settings.count is None,
        free_positions=field.positions is None,
    )


def _least_light(fit: Fit, shape: tuple[int, ...], margin: int) -> np.ndarray:
    """Beside a bright spot, a much dimmer one cannot be told from a flaw of the PSF."""
    least = np.zeros(shape)
    if fit.noise.wings and fit.field.positions is None:
        share = min(_MOST_WING, _WING_PER_ERROR * fit.noise.model_error)
        _raise_around(
            least, fit.emitters * (1, 1, share, 1) + (margin, margin, 0, 0), 6 * fit.sigma
        )
    return least


@kernel
def _raise_around(image: np.ndarray, emitters: np.ndarray, reach: float) -> None:
    for k in range(len(emitters)):
        x, y, light = emitters[k, 0], emitters[k, 1], emitters[k, 2]
        for i in range(max(0, int(y - 1.5 * reach)), min(image.shape[0], int(y + 1.5 * reach))):
            for j in range(max(0, int(x - 1.5 * reach)), min(image.shape[1], int(x + 1.5 * reach))):
                distance = ((i + 0.5 - y) ** 2 + (j + 0.5 - x) ** 2) / reach**2
                image[i, j] = max(image[i, j], light * math.exp(-(distance**2)))


def state_of(fit: Fit, model: Model, spread: float | None = None) -> State:
    """A chain's state with the fit's emitters. Its profile is flat, or the known one."""
    height, width = model.birth.shape
    x, y = (fit.emitters[:, :2] + model.margin).T
    inside = (x >= 0) & (x < width) & (y >= 0) & (y < height)
    inside[inside] = model.birth[y[inside].astype(int), x[inside].astype(int)] > 0
    least = model.least[y[inside].astype(int), x[inside].astype(int)]
    emitters = fit.emitters[inside][fit.emitters[inside, 2] > least]
    n = len(emitters)
    rows = np.zeros((2 * n + 64 + int(model.area / (8 * fit.sigma**2)), 5))
    rows[:n, :2] = emitters[:, :2]
    rows[:n, m.U] = np.log(np.maximum(emitters[:, 2] - model.floor, 0.05 * emitters[:, 2]))
    rows[:n, m.Z] = model.max_depth / 2
    widest = min(0.9 * m.MAX_LOG_WIDTH, 3 * model.width_spread)
    rows[:n, m.R] = np.clip(np.log(emitters[:, 3] / fit.sigma), -widest, widest)
    if spread is None:
        deviations = np.abs(rows[:n, m.U] - np.median(rows[:n, m.U])) if n > 2 else [1.0]
        spread = max(0.15, 1.48 * float(np.median(deviations)))
    shared = np.zeros(8)
    shared[[m.SIGMA, m.LEVEL, m.SPREAD]] = fit.sigma, model.level_mean, spread
    shared[[m.PROFILE_SD, m.DENSITY]] = m.PROFILE_SCALE, (n + 1) / model.area
    # An emitter that was left out above may have been all that kept its pixels above zero.
    lowest = 1e-3 * fit.noise.slope - model.background_shape.min()
    shared[m.BACKGROUND] = max(fit.raised_background()[fit.usable].mean(), lowest)
    light = np.zeros(model.y.shape)
    amounts, widths = model.floor + np.exp(rows[:n, m.U]), fit.sigma * np.exp(rows[:n, m.R])
    _render(light, np.column_stack([rows[:n, :2], amounts, widths]))
    expected = shared[m.BACKGROUND] + model.background_shape + light
    shared[m.BACKGROUND_STEP] = 2 / math.sqrt(np.sum(model.weight / expected) + 1e-12)
    shared[m.SIGMA_STEP] = 1 / math.sqrt(np.sum(model.weight * light**2 / expected) + 10)
    profile = model.known_profile + model.level_mean
    return State(rows, np.array([n]), shared, profile, expected, np.zeros_like(expected))


def matched_filter(
    model: Model, expected: np.ndarray, sigma: float
) -> tuple[np.ndarray, np.ndarray]:
    """At each pixel, the signal-to-noise ratio and the light of one more emitter there."""
    reach = math.ceil(3.5 * sigma)
    psf = m.pixel_shares(np.array([reach + 0.5]), np.array([sigma]), 2 * reach + 1)[0]

    def blur(image: np.ndarray, line: np.ndarray) -> np.ndarray:
        image = ndimage.correlate1d(image, line, 0, mode="constant")
        return ndimage.correlate1d(image, line, 1, mode="constant")

    score = blur(model.weight * (model.y / expected - 1), psf)
    information = blur(model.weight / expected, psf**2)
    information += 1e-9 * information.max() + 1e-300
    return score / np.sqrt(information), score / information
