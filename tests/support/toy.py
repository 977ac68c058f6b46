"""The smallest analysis there can be, to test the shared frame: the mean of a stack."""

import time
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fluorobayes.data import Region, Source, Stack
from fluorobayes.inference import (
    Analysis,
    Estimate,
    Input,
    Map,
    Plot,
    Result,
    Sample,
    Sampler,
    Series,
    Settings,
    Table,
    run_chains,
    setting,
)


@dataclass(frozen=True, kw_only=True)
class ToySettings(Settings):
    pixel_size_nm: float | None = setting(
        None, "Pixel size", "A pixel's width.", unit="nm", low=1, required=True, remember=True
    )
    region: Region | None = setting(None, "Region", "Where to look.", blank="whole image")
    method: Literal["walk", "stuck"] = setting("walk", "Method", "How to move.", advanced=True)
    min_steps: int = setting(0, "Least steps", "Run this long.", low=0, advanced=True)
    max_steps: int = setting(20_000, "Step limit", "Give up here.", low=10, advanced=True)


class Walk(Sampler):
    """An autoregression about `centre` with unit variance, started far from it."""

    def __init__(self, centre=0.0, memory=0.8):
        self.centre, self.memory = centre, memory

    def init(self, rng, chain):
        return np.array([50.0 * (-1) ** chain])

    def step(self, state, rng, tuning):
        state[0] = self.memory * state[0] + np.sqrt(1 - self.memory**2) * rng.normal()
        return {"mean": self.centre + state[0]}

    def tally(self, state, totals):
        totals.setdefault("square", np.zeros(1))[0] += state[0] ** 2

    def snapshot(self, state):
        return state.copy()


class _Kernel(Walk):
    """Releases the GIL in each step, as a compiled kernel does."""

    def step(self, state, rng, tuning):
        time.sleep(1e-4)
        return super().step(state, rng, tuning)


def _run(*, data, settings, seed):
    image = np.concatenate(list(data.chunks(range(data.shape[0])))).mean(axis=0)
    size = settings.pixel_size_nm
    if settings.region is not None:
        image = np.where(settings.region.mask(image.shape, size), image, np.nan)
    sampler = _Kernel(float(np.nanmean(image)), 0.8 if settings.method == "walk" else 1.0)
    limits = {"min_steps": settings.min_steps, "max_steps": settings.max_steps}
    for chains in run_chains(sampler, seed=seed, watch=["mean"], **limits):
        draws = chains.draws()
        mean = Estimate.from_draws(draws["mean"], "counts", "Mean")
        points = {"x_nm": [1.5 * size], "y_nm": [2.5 * size], "sd_nm": [10.0]}
        band = Series([1, 2, 3], [1, 4, 9], "fit", low=[0, 3, 8], high=[2, 5, 10])
        shapes = [band, Series([1, 2], [2, 3], "seen", "bars"), Series([1], [5], "", "points")]
        diagram = [Series([0, 1], [0, 0], "3 /s", "arrow"), Series([0], [0.2], "On", "text")]
        yield Result(
            headline=f"The mean is {mean}.",
            estimates={"mean": mean},
            maps={"image": Map(image + chains.states[0][0], "toy map", "counts", size)},
            tables={"points": Table(points, "toy points")},
            plots={
                "trace": chains.trace_plot("mean", "Mean"),
                "shapes": Plot("Shapes", "x", "y", shapes, log_x=True),
                "diagram": Plot("Diagram", "", "", diagram),
            },
            draws=draws,
            warnings=chains.warnings,
            converged=chains.converged,
            final=chains.final,
            progress=chains.progress,
            stage=chains.stage,
        )


def _sample():
    frames = np.random.default_rng(0).poisson(100, (3, 16, 24)).astype(np.uint16)
    return Sample({"data": Stack(frames, source=Source("toy sample"))}, {"pixel_size_nm": 100})


TOY = Analysis(
    name="emitters",
    title="Toy",
    settings=ToySettings,
    inputs=(Input("data", "Stack", "The images.", (Stack,)),),
    run=_run,
    sample=_sample,
    methods="The mean was taken.",
)
