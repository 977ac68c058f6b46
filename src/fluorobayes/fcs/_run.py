"""The two analyses of a photon trace."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from fluorobayes.data import InputError, PhotonTrace
from fluorobayes.fcs._bursts import choose_window
from fluorobayes.fcs._curve import run_curve
from fluorobayes.fcs._model import make_model, rough_diffusion
from fluorobayes.fcs._report import counts_plot, report
from fluorobayes.fcs._sampler import NAMES, PathSampler
from fluorobayes.fcs._selection import select
from fluorobayes.fcs._settings import CurveSettings, TrajectorySettings
from fluorobayes.fcs._simulate import curve_sample, trajectory_sample
from fluorobayes.inference import Analysis, Input, Result, require, run_chains
from fluorobayes.inference._pacing import Pacer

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


_PHOTONS = Input(
    "data", "Photons", "A photon file of a point measurement, or its counts a bin.", (PhotonTrace,)
)

FCS_CURVE = Analysis(
    name="fcs-curve",
    title="Curve",
    settings=CurveSettings,
    inputs=(_PHOTONS,),
    run=run_curve,
    sample=curve_sample,
    methods=(
        "Photons were correlated by the multiple-tau scheme, and free diffusion through a Gaussian "
        "focus was fitted by generalised least squares. Intervals are central 95 % intervals of a "
        "Bayesian bootstrap over segments of the trace, which keeps the correlations between the "
        "errors at different lags; for a stored curve, errors were drawn from their theoretical "
        "covariance."
    ),
)

FCS_TRAJECTORY = Analysis(
    name="fcs-trajectory",
    title="Trajectory",
    settings=TrajectorySettings,
    inputs=(_PHOTONS,),
    run=run_trajectory,
    sample=trajectory_sample,
    methods=(
        "Photon counts were modelled as Poisson about the integrated emission of one molecule that "
        "diffuses freely through a Gaussian focus (McBride and Sgouralis, Hamiltonian Monte Carlo "
        "methods for spectroscopy data analysis). The trajectory was sampled by Hamiltonian Monte "
        "Carlo with reflection moves, jointly with the diffusion coefficient, brightness and "
        "background where those were not fixed. Intervals are central 95 % posterior intervals."
    ),
)
