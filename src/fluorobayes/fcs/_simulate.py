"""Simulated photon traces: a solution of many molecules, and the burst of one."""

import dataclasses
import math

import numpy as np

from fluorobayes.data import Arrivals, InputError, PhotonTrace, Source
from fluorobayes.inference import Sample, compiled

_TICK_S = 1e-8
_LIT_WAISTS = 2.2
_STEPS_A_TRANSIT = 16


@compiled()
def _emit(
    rng: np.random.Generator,
    molecules: int,
    sides: np.ndarray,
    spreads: np.ndarray,
    steps: int,
    peak: float,
    dark_share: float,
    dark_steps: float,
) -> np.ndarray:
    """Photon times, in steps, of molecules in a periodic box whose lengths are in waists.

    A molecule far from the focus takes many steps as one, which makes a large box cheap.
    """
    times = []
    place = np.zeros(len(sides))
    for _ in range(molecules):
        for axis in range(len(sides)):
            place[axis] = sides[axis] * (rng.random() - 0.5)
        step, wait, last, was_dark = 0, rng.standard_exponential(), -1e300, 0.0
        while step < steps:
            square = 0.0
            for axis in range(len(sides)):
                square += place[axis] ** 2
            leap = 1
            if square > _LIT_WAISTS**2:
                leap += int(((math.sqrt(square) - _LIT_WAISTS + 0.3) / (3.5 * spreads[0])) ** 2)
            else:
                rate = peak * math.exp(-2 * square)
                while wait < rate:
                    now = step + wait / rate
                    memory = math.exp(-min((now - last) / dark_steps, 50.0))
                    is_dark = rng.random() < dark_share + (was_dark - dark_share) * memory
                    last, was_dark = now, 1.0 if is_dark else 0.0
                    if not is_dark:
                        times.append(now)
                    wait += rng.standard_exponential()
                wait -= rate
            for axis in range(len(sides)):
                moved = place[axis] + spreads[axis] * math.sqrt(leap) * rng.standard_normal()
                place[axis] = moved - sides[axis] * math.floor(moved / sides[axis] + 0.5)
            step += leap
    return np.array(times)


def simulate_solution(
    *,
    diffusion: float = 50.0,
    molecules: float = 1.0,
    brightness_hz: float = 1e5,
    background_hz: float = 0.0,
    duration_s: float = 5.0,
    dimensions: int = 3,
    waist_nm: float = 250.0,
    axial_ratio: float = 5.0,
    triplet_fraction: float = 0.0,
    triplet_time_s: float = 5e-6,
    slow_diffusion: float = 1.0,
    slow_molecules: float = 0.0,
    bleached_fraction: float = 0.0,
    detectors: int = 1,
    seed: int = 0,
) -> PhotonTrace:
    """The arrival times of photons from molecules that diffuse through a Gaussian focus.

    `diffusion` is in µm²/s, `molecules` is the mean number in the effective volume, and
    `brightness_hz` is the count rate of one at the centre. A second species has `slow_molecules`.
    The signal fades by `bleached_fraction` over the trace, and is split evenly over `detectors`.

    >>> list(simulate_solution(duration_s=0.01, detectors=2).detectors)
    ['1', '2']
    """
    if dimensions not in (2, 3) or min(diffusion, slow_diffusion, duration_s, waist_nm) <= 0:
        raise InputError("Give 2 or 3 dimensions, and a positive diffusion, duration and waist.")
    rng = np.random.default_rng(seed)
    sides = np.array([40.0, 40.0] if dimensions == 2 else [24.0, 24.0, max(6, 24 / axial_ratio)])
    spreads = np.array([1, 1, 1 / axial_ratio])[:dimensions] / math.sqrt(2 * _STEPS_A_TRANSIT)
    parts = []
    for coefficient, number in ((diffusion, molecules), (slow_diffusion, slow_molecules)):
        step_s = (waist_nm / 1e3) ** 2 / (4 * coefficient) / _STEPS_A_TRANSIT
        boxed = round(number * sides.prod() / math.pi ** (dimensions / 2))
        times = _emit(
            rng, boxed, sides, spreads, math.ceil(duration_s / step_s), brightness_hz * step_s,
            float(triplet_fraction), triplet_time_s / step_s,
        )  # fmt: skip
        parts.append(times * step_s)
    times_s = np.concatenate(parts)
    times_s = times_s[rng.random(len(times_s)) < (1 - bleached_fraction) ** (times_s / duration_s)]
    stray_s = rng.uniform(0, duration_s, rng.poisson(background_hz * duration_s))
    ticks = (np.sort(np.append(times_s[times_s < duration_s], stray_s)) / _TICK_S).astype(np.int64)
    seen_by = rng.integers(detectors, size=len(ticks))
    arrivals = {str(n + 1): Arrivals(ticks[seen_by == n]) for n in range(detectors)}
    source = Source("simulated solution")
    return PhotonTrace(arrivals, round(duration_s / _TICK_S), _TICK_S, source=source)


def simulate_molecule(
    *,
    diffusion: float = 5.0,
    brightness_hz: float = 1e6,
    background_hz: float = 5e3,
    bins: int = 200,
    bin_s: float = 2e-5,
    dead_time_s: float = 0.0,
    substeps: int = 50,
    dimensions: int = 3,
    waist_nm: float = 250.0,
    axial_ratio: float = 5.0,
    centred_bin: int = 0,
    seed: int = 0,
) -> tuple[PhotonTrace, np.ndarray]:
    """The counts of one molecule that is at the centre of the focus when `centred_bin` begins.

    Also returns its path, as rows of the time in s and a coordinate in nm for each dimension.
    `diffusion` is in µm²/s, and nothing is counted in the first `dead_time_s` of a bin.

    >>> simulate_molecule(bins=10, substeps=5, dimensions=2)[1].shape
    (51, 3)
    """
    if dimensions not in (1, 2, 3) or not 0 <= dead_time_s < bin_s or not 0 <= centred_bin <= bins:
        raise InputError("Give 1 to 3 dimensions, a dead time within a bin, and a bin that exists.")
    rng = np.random.default_rng(seed)
    sub_s = (bin_s - dead_time_s) / substeps
    steps_s = np.tile([dead_time_s] * (dead_time_s > 0) + [sub_s] * substeps, bins)
    stride = len(steps_s) // bins
    moves = rng.normal(0, 1e3 * np.sqrt(2 * diffusion * steps_s), (dimensions, len(steps_s)))
    path_nm = np.cumsum(np.pad(moves, ((0, 0), (1, 0))), axis=1)
    path_nm -= path_nm[:, [centred_bin * stride]]
    waists_nm = waist_nm * np.array([1, 1, axial_ratio])[:dimensions, None]
    rate_hz = background_hz + brightness_hz * np.exp(-2 * ((path_nm / waists_nm) ** 2).sum(axis=0))
    panels = ((rate_hz[1:] + rate_hz[:-1]) / 2 * steps_s).reshape(bins, stride)
    trace = PhotonTrace.from_counts(rng.poisson(panels[:, -substeps:].sum(axis=1)), bin_s=bin_s)
    path = np.column_stack([np.append(0, np.cumsum(steps_s)), path_nm.T])
    return dataclasses.replace(trace, source=Source("simulated burst")), path


def curve_sample() -> Sample:
    """A dye with a triplet in solution, on two detectors."""
    trace = simulate_solution(triplet_fraction=0.2, brightness_hz=2e5, detectors=2, seed=1)
    return Sample({"data": trace}, {"waist_nm": 250})


def trajectory_sample() -> Sample:
    """One molecule's passage through the focus on a membrane."""
    trace, _ = simulate_molecule(
        dimensions=2, bin_s=1e-4, brightness_hz=2e5, background_hz=2e3, centred_bin=100, seed=4
    )
    return Sample({"data": trace}, {"waist_nm": 250, "dimensions": 2})
