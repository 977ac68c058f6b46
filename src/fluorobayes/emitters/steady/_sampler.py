"""The sampler, and what both methods report of a state."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from fluorobayes.emitters._camera import Camera
from fluorobayes.emitters._compile import kernel
from fluorobayes.emitters.steady import _model as m
from fluorobayes.emitters.steady._field import Field
from fluorobayes.emitters.steady._fit import Fit, matched_filter, model_of, state_of
from fluorobayes.emitters.steady._model import Model, State
from fluorobayes.emitters.steady._sweep import (
    draw_profile,
    move_population,
    move_shared,
    sweep_tiles,
)
from fluorobayes.inference import Sampler

_HEATMAP_PIXELS = 1024
_FINEST_NM = 5.0
_TRIES_IN_DOUBT = 24
_SPARE_TRIES = 800  # shared among all emitters, since a small field has the time for them


def heatmap_zoom(field: Field) -> int:
    """How many pixels of the heatmap go to one of the camera, along each axis."""
    finest = math.ceil(field.pixel_size_nm / _FINEST_NM)
    return max(1, min(_HEATMAP_PIXELS // max(field.counted.shape), finest))


def tally_state(
    field: Field, totals: dict[str, np.ndarray], places: np.ndarray, **images: np.ndarray
) -> None:
    """Add a draw's positions to the heatmap, and its images to their sums."""
    zoom = heatmap_zoom(field)
    if "positions" not in totals:
        totals["positions"] = np.zeros(np.multiply(field.counted.shape, zoom), np.float32)
        totals |= {name: np.zeros_like(image) for name, image in images.items()}
    x, y = (places[field.holds(places[:, 0], places[:, 1]), :2] * zoom).astype(int).T
    np.add.at(totals["positions"], (y, x), 1)
    for name, image in images.items():
        totals[name] += image


@kernel
def _sweeps(
    model: Model, state: State, rng: np.random.Generator, sweeps: int, tuning: bool
) -> None:
    for _ in range(sweeps):
        sweep_tiles(model, state, rng)
        move_shared(model, state, rng, tuning)
        draw_profile(model, state, rng)
        move_population(model, state, rng)


class EmitterSampler(Sampler[State]):
    """Chains that start from fits found apart from each other. The first fit sets the model."""

    def __init__(self, starts: Sequence[Fit], camera: Camera, like: Fit | None = None) -> None:
        self.starts, self.camera = starts, camera
        self.fit, self.field = starts[0], starts[0].field
        slopes = camera.draw(np.random.default_rng(0), 4000)[0]
        gains = np.log(self.field.settings.gain or slopes / self.field.settings.excess_noise)
        self.gain, self.gain_sd = math.exp(np.mean(gains)), max(float(np.std(gains)), 1e-4)
        aimed = _with_doubts(_with_births(model_of(self.fit), self.fit), starts)
        self.model = self._with_known(aimed, like)
        # Enough sweeps in a step that Python's share of the time is small.
        most = 5 if like is None else 1  # a block is one of many, and needs only its count
        self.sweeps = max(1, min(most, 6000 // (self.model.y.size + 20 * len(self.fit.emitters))))

    def init(self, rng: np.random.Generator, chain: int) -> State:
        return state_of(self.starts[chain % len(self.starts)], self.model)

    def step(self, state: State, rng: np.random.Generator, tuning: bool) -> dict[str, float]:
        model, field, settings = self.model, self.field, self.field.settings
        _sweeps(model, state, rng, self.sweeps, tuning)
        (slope,), (zero,) = self.camera.draw(rng, 1)
        gain = settings.gain or slope / settings.excess_noise
        if field.profile_photons is not None and settings.gain is None:
            gain = math.exp(state.shared[m.LEVEL])  # the known photons tell the gain too
        offset = zero if settings.offset is None else settings.offset
        rows = m.emitters_of(state)
        return {
            "count": field.holds(rows[:, m.X], rows[:, m.Y]).sum(),
            "gain": gain,
            "offset": offset,
            "brightness": (model.floor + np.exp(state.profile).mean()) / gain,
            "background": (state.shared[m.BACKGROUND] + self.fit.noise.zero - offset) / gain,
            "psf_sigma": state.shared[m.SIGMA] * field.pixel_size_nm,
        }

    def tally(self, state: State, totals: dict[str, np.ndarray]) -> None:
        profile = self.model.floor + np.exp(state.profile)
        images = {"expected": state.expected, "profile": profile, "profile_square": profile**2}
        tally_state(self.field, totals, m.emitters_of(state), **images)

    def snapshot(self, state: State) -> np.ndarray:
        """Rows of x and y in pixels, light in counts, and depth in nm."""
        rows = m.emitters_of(state)
        depth = rows[:, m.Z] * (self.field.settings.penetration_nm or 0.0)
        return np.column_stack([rows[:, :2], self.model.floor + np.exp(rows[:, m.U]), depth])

    def on_pixels(self, nodes: np.ndarray) -> np.ndarray:
        """Values at the profile's nodes, interpolated to the pixels."""
        model = self.model
        down, across = (
            m.node_weights(np.arange(pixels) + 0.5 + model.margin, count, model.node_step)
            for pixels, count in zip(model.y.shape, nodes.shape, strict=True)
        )
        return down @ nodes @ across.T

    def _with_known(self, model: Model, like: Fit | None) -> Model:
        """Narrow the priors to what the user gave, and to what other blocks have shown."""
        settings, changes = self.field.settings, dict[str, Any]()
        if like is not None:
            changes |= {"sigma_sd": 0.0}
            if len(like.emitters):
                typical = np.median(like.emitters[:, 2]) - model.floor
                changes |= {"level_mean": math.log(max(typical, model.floor)), "level_sd": 0.5}
            changes |= {"spread_scale": 0.5}
        if self.field.profile_photons is not None:
            padded = np.pad(np.log(self.field.profile_photons), model.margin + 1, mode="edge")
            corners = (padded[1:, 1:] + padded[:-1, 1:] + padded[1:, :-1] + padded[:-1, :-1]) / 4
            changes |= {"known_profile": corners, "floor": 0.0, "spread_scale": 0.01}
            changes |= {"level_mean": math.log(self.gain), "level_sd": self.gain_sd}
        if settings.background_photons is not None and settings.offset is not None:
            light = settings.background_photons * self.gain
            changes["background_mean"] = light + settings.offset - self.fit.noise.zero
            changes["background_sd"] = max(light, self.gain) * self.gain_sd
        return model._replace(**changes)


def _with_births(model: Model, fit: Fit) -> Model:
    """Aim births at what the bright emitters leave unexplained."""
    bright = fit.emitters[fit.emitters[:, 2] > 2.5 * model.floor]
    without_dim = replace(fit, emitters=bright)
    score = matched_filter(model, fit.raised_background() + without_dim.light(), fit.sigma)[0]
    aim = np.exp(np.clip(score, 2, 4) ** 2 / 2 - 2).clip(max=150)
    rest = min(1.0, max(0.3, 128**2 / aim.size))  # a large field cannot afford to look everywhere
    aim = np.pad(aim - 1 + rest, model.margin, constant_values=rest)
    return model._replace(birth=model.birth * aim)


def _with_doubts(model: Model, starts: Sequence[Fit]) -> Model:
    """Aim splits and merges at close pairs, and at spots as bright as two of their neighbours."""
    doubt = np.zeros(model.birth.shape)
    for fit in starts:
        if len(fit.emitters) > 1:
            places, light = fit.emitters[:, :2], fit.emitters[:, 2]
            distances, neighbours = cKDTree(places).query(places, min(9, len(places)))
            bright = light > 1.5 * np.median(light[neighbours], axis=1)
            doubtful = bright | (distances[:, 1] < 0.5 * fit.sigma)
            spare = min(_TRIES_IN_DOUBT / 2, _SPARE_TRIES / len(places))
            x, y = (places + model.margin).astype(int).T
            np.add.at(doubt, (y, x), (spare + _TRIES_IN_DOUBT * doubtful) / len(starts))
    return model._replace(doubt=doubt)
