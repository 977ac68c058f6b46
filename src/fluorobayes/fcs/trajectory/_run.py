"""The generator of `fcs-trajectory`."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from fluorobayes.data import InputError, PhotonTrace
from fluorobayes.fcs._selection import select
from fluorobayes.fcs._settings import TrajectorySettings
from fluorobayes.fcs.trajectory._bursts import choose_window
from fluorobayes.fcs.trajectory._model import make_model, rough_diffusion
from fluorobayes.fcs.trajectory._report import counts_plot, report
from fluorobayes.fcs.trajectory._sampler import NAMES, PathSampler
from fluorobayes.inference import Pacer, Result, require, run_chains

_SUBSTEP_WAISTS = 0.15
_USUAL_NODES = 4000
_MOST_NODES = 50_000


def run_trajectory(
    *, data: PhotonTrace, settings: TrajectorySettings, seed: int
) -> Iterator[Result]:
    """Choose a window, and sample the path of one molecule through it."""
    if data.curves:
        raise InputError(
            "The file holds correlation curves and no photons; use fcs-curve, or give the raw "
            "photon file."
        )
    integrator = settings.integrator or ("imex" if settings.method == "published" else None)
    if integrator == "svex" and (settings.step_size or 0) >= 1:
        raise InputError(
            "svex is unstable from a Step size (--step-size) of 1, its stability limit; give a "
            "smaller one, or leave it to be tuned."
        )
    chosen, waist_nm = select(data, settings), require(settings, "waist_nm")
    window = yield from choose_window(chosen, data.ticks, settings)
    bins = len(window.counts)
    rough = settings.diffusion or rough_diffusion(window.counts, window.bin_s, waist_nm)
    wanted = math.ceil(2 * rough * window.bin_s / (_SUBSTEP_WAISTS * waist_nm / 1e3) ** 2)
    substeps = settings.substeps or max(2, min(max(wanted, 4), 16, _USUAL_NODES // bins))
    if bins * substeps > _MOST_NODES:
        raise InputError(
            f"{bins} bins of {substeps} sub-steps are too many; give Sub-steps (--substeps) up to "
            f"{_MOST_NODES // bins}, or a shorter window."
        )
    yield Result(plots={"counts": counts_plot(window)}, stage="Starting", progress=0.1)
    exposed = 1 - settings.dead_time_s / window.bin_s if data.is_binned else 1.0
    model = make_model(
        window.counts,
        bin_s=window.bin_s,
        dead_time_s=settings.dead_time_s,
        substeps=substeps,
        waists_nm=waist_nm * np.array([1, 1, settings.axial_ratio])[: settings.dimensions],
        pinned=settings.origin == "centre",
        known=(settings.diffusion, settings.brightness_hz, settings.background_hz),
        baseline_hz=window.bursts.baseline_hz / exposed if window.bursts else None,
    )
    sampler = PathSampler(
        model,
        rough,
        integrator=integrator or "preconditioned",
        published=settings.method == "published",
        step_size=settings.step_size,
    )
    watch = [name for name, sd in zip(NAMES, model.prior_sd, strict=True) if sd > 0]
    pacer = Pacer()
    for chains in run_chains(
        sampler, seed=seed, watch=[*watch, "mean_distance"], chains=4,
        warmup=240 // sampler.rounds, max_steps=settings.max_steps,
    ):  # fmt: skip
        build = functools.partial(report, chains, sampler, window, chosen, waist_nm)
        progress = 0.1 + 0.9 * chains.progress
        yield build() if chains.final else pacer.partial(chains.stage, progress, build)
