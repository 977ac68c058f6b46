"""Small trajectory models, and writers of photon files, for the tests and the benchmark."""

import struct

import numpy as np

from fluorobayes.fcs import simulate_molecule
from fluorobayes.fcs.trajectory import _integrators, _kernels
from fluorobayes.fcs.trajectory._model import information, make_model

TRUTH = {"diffusion": 5.0, "brightness_hz": 1e5, "background_hz": 1e3}
BIN_S, WAIST_NM = 1e-4, 250.0


def burst(dimensions=1, seed=0, **options):
    """200 bins of one molecule, ten photons a bin at the centre, and its path."""
    return simulate_molecule(
        dimensions=dimensions, seed=seed, **{"bin_s": BIN_S, **TRUTH, **options}
    )


def true_state(dimensions=1, bins=12, substeps=4, dead_time_s=0.0, pinned=False, seed=0, **truth):
    """A model with its parameters known, the path that made its counts, and `logs`."""
    truth = TRUTH | truth
    trace, path = burst(
        dimensions, seed, bins=bins, substeps=substeps, dead_time_s=dead_time_s, **truth
    )
    waists_nm = WAIST_NM * np.array([1, 1, 5.0])[:dimensions]
    model = make_model(
        trace.detectors["1"].values, bin_s=BIN_S, dead_time_s=dead_time_s, substeps=substeps,
        waists_nm=waists_nm, pinned=pinned, known=tuple(truth.values()),
    )  # fmt: skip
    return model, np.ascontiguousarray((path[:, 1:] / waists_nm).T), model.prior_mean.copy()


def exposed(model, path):
    """The focus's profile integrated over each bin, by the kernel."""
    seen = np.empty(len(model.counts))
    _kernels.expose(model, path, np.empty(path.shape[1]), seen, 0, len(seen))
    return seen


def flow(integrator, model, logs, path, velocity, step, steps, stiffness=None):
    """The path and velocity after some steps of an integrator."""
    path, velocity, seen = path.copy(), velocity.copy(), exposed(model, path)
    mass, spring = (), _kernels.springs(model, logs)
    if integrator == "preconditioned":
        diagonal = information(model, path, logs, seen) if stiffness is None else stiffness
        mass = _kernels.factor(model, spring, diagonal)
    getattr(_integrators, integrator)(model, logs, spring, *mass, path, velocity, seen, step, steps)
    return path, velocity


def random_velocity(model, path, rng):
    """Standard normal, but for a pinned node."""
    velocity = rng.standard_normal(path.shape)
    velocity[:, : model.first] = 0
    return velocity


def write_confocor(path, pieces, rate_hz):
    """A ConfoCor 3 raw file from arrays of the gaps between photons, in ticks."""
    with open(path, "wb") as file:
        file.write(b"Carl Zeiss ConfoCor3 - raw data file - version 3.000 - Channel 1")
        file.write(struct.pack("<16sIIII32s", b"", 0, 0, 0, rate_hz, b""))
        for gaps in pieces:
            file.write(np.asarray(gaps, "<u4").tobytes())


def ticks_of(trace, channel="1"):
    """All arrival ticks of one detector."""
    return trace.detectors[channel].events(0, trace.ticks)[0]
