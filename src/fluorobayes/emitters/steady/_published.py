"""The sampler of Wallgren's thesis (appendix E), as the baseline.

Beta-Bernoulli loads with uniform positions, 10 nm random walks, and proposals from the prior for
the profile and the gain, under the gamma likelihood of every frame. The loads keep their state from
one step to the next. What the thesis takes as known (PSF width, background, offset) and the centres
of its priors come from the settings, or else from the pilot fit.
"""

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np
from scipy import linalg

from fluorobayes.data import InputError, Stack
from fluorobayes.emitters._compile import kernel
from fluorobayes.emitters.steady._field import Field
from fluorobayes.emitters.steady._fit import Fit
from fluorobayes.emitters.steady._kernels import add_light
from fluorobayes.emitters.steady._model import aperture_factor, node_weights
from fluorobayes.emitters.steady._sampler import tally_state
from fluorobayes.inference import Sampler

MOST_PIXELS = 32
_NODES = 26
_STEP_NM, _LENGTH_NM = 10.0, 300.0
# Table B.1's priors, as shares of its baseline of 20 kHz and of its gain of 50.
_PROFILE_SD, _NUGGET_SD, _BASELINE_SD, _GAIN_RANGE = 2**0.5 / 20, 0.15**0.5 / 20, 0.025, 0.1
_SWEEPS, _BLOCK = 20, 2


class Known(NamedTuple):
    """The data and the fixed quantities, in pixels and photons."""

    log_sum: np.ndarray  # Σ log w of each pixel
    weight: np.ndarray  # 1 for a usable pixel
    frames: int
    excess: float
    sigma: float
    defocus: float
    max_depth: float
    penetration: float
    step: float
    nugget_sd: float
    free_count: bool
    free_positions: bool


class Loads(NamedTuple):
    """One chain. A load's row is x, y, z and its nugget; `scalars` are the gain and baseline."""

    rows: np.ndarray
    active: np.ndarray
    grid: np.ndarray
    scalars: np.ndarray
    photons: np.ndarray
    change: np.ndarray


@kernel
def _add_load(
    known: Known, image: np.ndarray, row: np.ndarray, fluorescence: float, sign: float
) -> None:
    sigma = math.sqrt(known.sigma**2 + known.defocus * row[2] ** 2)
    amount = max(fluorescence, 0.0) * math.exp(-row[2] / known.penetration)
    add_light(image, row[0], row[1], sigma, sign * amount)


@kernel
def _fluorescence(loads: Loads, row: np.ndarray) -> float:
    height, width = loads.photons.shape
    down, across = row[1] / height * (_NODES - 1), row[0] / width * (_NODES - 1)
    i, j = max(0, min(int(down), _NODES - 2)), max(0, min(int(across), _NODES - 2))
    p, q, grid = down - i, across - j, loads.grid
    smooth = (1 - p) * ((1 - q) * grid[i, j] + q * grid[i, j + 1])
    return (
        loads.scalars[1] + row[3] + smooth + p * ((1 - q) * grid[i + 1, j] + q * grid[i + 1, j + 1])
    )


@kernel
def _decide(known: Known, loads: Loads, rng: np.random.Generator) -> bool:
    """Accept or refuse `change` by the likelihood (eq. E.11), and clear it."""
    photons, change, ratio = loads.photons, loads.change, 0.0
    scale = known.frames * math.log(known.excess * loads.scalars[0])
    for i in range(photons.shape[0]):
        for j in range(photons.shape[1]):
            if change[i, j] != 0 and known.weight[i, j] > 0:
                old, step = photons[i, j] / known.excess, change[i, j] / known.excess
                ratio += known.frames * (math.lgamma(old) - math.lgamma(old + step))
                ratio += step * (known.log_sum[i, j] - scale)
    accepted = math.log(rng.random()) < ratio
    for i in range(photons.shape[0]):
        for j in range(photons.shape[1]):
            photons[i, j] += accepted * change[i, j]
            change[i, j] = 0.0
    return accepted


@kernel
def _reflect(value: float, end: float) -> float:
    return end - abs(value % (2 * end) - end) if end > 0 else 0.0


@kernel
def sweep_loads(known: Known, loads: Loads, rng: np.random.Generator, sweeps: int) -> None:
    """Eq. E.17 to E.28."""
    rows, active, (height, width) = loads.rows, loads.active, loads.photons.shape
    total = len(rows)
    wanted, moved = active.copy(), np.empty(4)
    for _ in range(sweeps):
        shift = int(rng.random() * total)
        for start in range(0, total if known.free_count else 0, _BLOCK):
            end, differs = min(total, start + _BLOCK), False
            for place in range(start, end):
                k = (place + shift) % total
                chance = rng.beta(1 / total + active[k], 2 - 1 / total - active[k])
                wanted[k] = rng.random() < chance
                if wanted[k] != active[k]:
                    sign, differs = 1.0 if wanted[k] else -1.0, True
                    _add_load(known, loads.change, rows[k], _fluorescence(loads, rows[k]), sign)
            if differs and _decide(known, loads, rng):
                for place in range(start, end):
                    active[(place + shift) % total] = wanted[(place + shift) % total]
        for k in range(total):
            if not active[k]:
                rows[k, 0], rows[k, 1] = width * rng.random(), height * rng.random()
                rows[k, 2] = known.max_depth * rng.random()
                rows[k, 3] = known.nugget_sd * rng.standard_normal()
                continue
            for column, limit in enumerate((float(width), float(height), known.max_depth)):
                moved[column] = rows[k, column]
                if known.free_positions or column == 2:
                    step = known.step * rng.standard_normal()
                    moved[column] = _reflect(rows[k, column] + step, limit)
            moved[3] = rows[k, 3]
            _add_load(known, loads.change, rows[k], _fluorescence(loads, rows[k]), -1.0)
            _add_load(known, loads.change, moved, _fluorescence(loads, moved), 1.0)
            if _decide(known, loads, rng):
                for column in range(3):
                    rows[k, column] = moved[column]


@kernel
def _sweep_profile(
    known: Known,
    loads: Loads,
    rng: np.random.Generator,
    rows: np.ndarray,
    deviations: np.ndarray,
    precision: np.ndarray,
    baseline: float,
) -> None:
    """Eq. E.8 to E.16: the baseline, and the deviation at each active load given the others."""
    for _ in range(_SWEEPS // 4):
        level = baseline * (1 + _BASELINE_SD * rng.standard_normal())
        for k in range(len(rows)):
            _add_load(known, loads.change, rows[k], loads.scalars[1] + deviations[k], -1.0)
            _add_load(known, loads.change, rows[k], level + deviations[k], 1.0)
        if _decide(known, loads, rng):
            loads.scalars[1] = level
        for k in range(len(precision)):
            new = deviations[k] + rng.standard_normal() / math.sqrt(precision[k, k])
            for other in range(len(rows)):
                new -= precision[k, other] * deviations[other] / precision[k, k]
            _add_load(known, loads.change, rows[k], loads.scalars[1] + deviations[k], -1.0)
            _add_load(known, loads.change, rows[k], loads.scalars[1] + new, 1.0)
            if _decide(known, loads, rng):
                deviations[k] = new


def refuse_large(field: Field) -> None:
    """Raise an `InputError` for a field that this sampler would not finish."""
    if max(field.counted.shape) > MOST_PIXELS:
        raise InputError(
            f"The published method takes at most {MOST_PIXELS}×{MOST_PIXELS} pixels, border "
            "included; draw a smaller region, or use the fast method."
        )


def read_logs(
    stack: Stack, frames: range, field: Field, offset: float
) -> Generator[float, None, tuple[np.ndarray, np.ndarray]]:
    """Σw and Σ log w of each pixel. A gamma cannot give zero, so the lowest values are raised."""
    sums, done = np.zeros((2, *field.counted.shape)), 0
    for raw in stack.chunks(frames, *field.crop):
        least = 0.25 if raw.dtype.kind in "ui" or offset != 0 else 1e-30
        values = np.maximum(np.nan_to_num(raw.astype(float), posinf=0) - offset, least)
        sums += values.sum(axis=0), np.log(values).sum(axis=0)
        done += len(raw)
        yield done / len(frames)
    return sums[0], sums[1]


class PublishedSampler(Sampler[Loads]):
    """Algorithm 1 of the thesis."""

    def __init__(
        self, fit: Fit, gain: float, offset: float, sums: tuple[np.ndarray, np.ndarray]
    ) -> None:
        self.fit, self.field, self.gain, self.offset = fit, fit.field, gain, offset
        field, settings, size = fit.field, fit.field.settings, fit.field.pixel_size_nm
        self.total = float(sums[0][fit.usable].sum())
        self.background = np.maximum((fit.background - offset) / gain, 1e-3)
        if settings.background_photons is not None:
            self.background[:] = max(settings.background_photons, 1e-3)
        light = np.median(fit.emitters[:, 2]) if len(fit.emitters) else np.ptp(fit.frames.mean)
        penetration = settings.penetration_nm or 1.0
        self.baseline = float(light) / gain * math.exp(settings.max_depth_nm / 2 / penetration)
        self.free_profile = field.profile_photons is None
        aperture = settings.numerical_aperture
        self.known = Known(
            log_sum=sums[1],
            weight=fit.usable.astype(float),
            frames=fit.frames.count,
            excess=settings.excess_noise,
            sigma=fit.sigma,
            defocus=1 / (4 * aperture_factor(aperture)) if aperture else 0.0,
            max_depth=settings.max_depth_nm / size,
            penetration=penetration / size,
            step=_STEP_NM / size,
            nugget_sd=_NUGGET_SD
            * self.baseline
            * (self.free_profile and not settings.flat_profile),
            free_count=field.positions is None and settings.count is None,
            free_positions=field.positions is None,
        )
        self.steps = [n / (_NODES - 1) for n in fit.usable.shape]
        length = (settings.profile_length_nm or _LENGTH_NM) / size
        gaps = np.arange(_NODES)[:, None] - np.arange(_NODES)
        self.covariances = [np.exp(-0.5 * (gaps * step / length) ** 2) for step in self.steps]
        self.roots = [np.linalg.cholesky(c + 1e-10 * np.eye(_NODES)) for c in self.covariances]

    def init(self, rng: np.random.Generator, chain: int) -> Loads:
        field, shape = self.field, self.fit.usable.shape
        count = len(field.positions) if field.positions is not None else field.settings.count
        total = count or max(8, 2 * len(self.fit.emitters) + 4)
        rows = rng.random((total, 4)) * (*shape[::-1], self.known.max_depth, 0)
        if field.positions is not None:
            rows[:, :2] = field.positions
        grid, baseline = np.zeros((_NODES, _NODES)), self.baseline
        if field.profile_photons is not None:
            down, across = (w.T / w.sum(axis=0)[:, None].clip(1e-9) for w in self._to_pixels(True))
            grid, baseline = down @ field.profile_photons @ across.T, 0.0
        active = np.full(total, count is not None)
        photons = self.background.copy()
        loads = Loads(rows, active, grid, np.array([self.gain, baseline]), photons, 0 * photons)
        for row in rows[active]:
            _add_load(self.known, photons, row, _fluorescence(loads, row), 1.0)
        return loads

    def step(self, state: Loads, rng: np.random.Generator, tuning: bool) -> dict[str, float]:
        sweep_loads(self.known, state, rng, _SWEEPS)
        if self.free_profile:
            self._update_profile(state, rng)
        if self.field.settings.gain is None:
            self._update_gain(state, rng)
        rows = state.rows[state.active]
        return {
            "count": self.field.holds(rows[:, 0], rows[:, 1]).sum(),
            "gain": state.scalars[0],
            "brightness": state.scalars[1] + state.grid.mean(),
        }

    def tally(self, state: Loads, totals: dict[str, np.ndarray]) -> None:
        gain, baseline = state.scalars
        profile = self.gain * (baseline + state.grid)
        expected = gain * state.photons + self.offset - self.fit.noise.zero
        images = {"expected": expected, "profile": profile, "profile_square": profile**2}
        tally_state(self.field, totals, state.rows[state.active], **images)

    def snapshot(self, state: Loads) -> np.ndarray:
        rows = state.rows[state.active]
        light = np.array([_fluorescence(state, row) for row in rows]) * state.scalars[0]
        light = light * np.exp(-rows[:, 2] / self.known.penetration)
        return np.column_stack([rows[:, :2], light, rows[:, 2] * self.field.pixel_size_nm])

    def on_pixels(self, nodes: np.ndarray) -> np.ndarray:
        """Values at the grid's nodes, interpolated to the pixels."""
        down, across = self._to_pixels(False)
        return down @ nodes @ across.T

    def _to_pixels(self, wide: bool) -> list[np.ndarray]:
        """Interpolation along each axis; if `wide`, with weights at least a pixel wide."""
        weights = []
        for pixels, step in zip(self.fit.usable.shape, self.steps, strict=True):
            gaps = np.abs(np.arange(pixels)[:, None] + 0.5 - step * np.arange(_NODES))
            weights.append(np.maximum(0, 1 - gaps / (max(step, 1.0) if wide else step)))
        return weights

    def _update_gain(self, state: Loads, rng: np.random.Generator) -> None:
        """Eq. E.2 to E.5."""
        known, gain = self.known, state.scalars[0]
        photons = known.frames * float((state.photons * known.weight).sum())
        proposals = self.gain * rng.uniform(1 - _GAIN_RANGE, 1 + _GAIN_RANGE, 100)
        for new, chance in zip(proposals.tolist(), rng.exponential(size=100).tolist(), strict=True):
            ratio = photons * math.log(gain / new) + self.total * (1 / gain - 1 / new)
            gain = new if ratio / known.excess > -chance else gain
        state.scalars[0] = gain

    def _update_profile(self, state: Loads, rng: np.random.Generator) -> None:
        """The deviations at the active loads, and then the grid given those (eq. E.6)."""
        known, rows = self.known, state.rows[state.active]
        down = node_weights(rows[:, 1], _NODES, self.steps[0])
        across = node_weights(rows[:, 0], _NODES, self.steps[1])

        def at_loads(grid: np.ndarray) -> np.ndarray:
            return np.sum(down @ grid * across, axis=1)

        deviations = at_loads(state.grid) + rows[:, 3]
        if known.nugget_sd == 0:
            _sweep_profile(known, state, rng, rows, deviations, np.empty((0, 0)), self.baseline)
            return
        sd = _PROFILE_SD * self.baseline
        tied_y, tied_x = down @ self.covariances[0], across @ self.covariances[1]
        covariance = sd**2 * (tied_y @ down.T) * (tied_x @ across.T)
        precision = np.ascontiguousarray(
            linalg.inv(covariance + known.nugget_sd**2 * np.eye(len(rows)))
        )
        _sweep_profile(known, state, rng, rows, deviations, precision, self.baseline)
        prior = sd * self.roots[0] @ rng.standard_normal((_NODES, _NODES)) @ self.roots[1].T
        missed = deviations - at_loads(prior) - rng.normal(0, known.nugget_sd, len(rows))
        state.grid[:] = prior + sd**2 * (tied_y.T * (precision @ missed)) @ tied_x
        state.rows[state.active, 3] = deviations - at_loads(state.grid)
