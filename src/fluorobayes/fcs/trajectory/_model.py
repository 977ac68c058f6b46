"""One molecule in a Gaussian focus, in plain NumPy.

A path is indexed (axis, node), in waists along each axis, so that the count rate is
background + brightness · exp(−2 |q|²). Counts are Poisson about its trapezoid integral.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

DIFFUSION, BRIGHTNESS, BACKGROUND = range(3)
"""The entries of `logs`, the logarithms of the parameters in µm²/s and Hz."""

_ANCHOR_WAISTS = 0.7


class Model(NamedTuple):
    """The data, the mesh and the priors.

    Bin n spans nodes n·stride to (n + 1)·stride, of which the last `substeps` panels, each `sub_s`
    long, are exposed. `step_s[i]` leads up to node i. A step along an axis has variance
    D · `step_s` · `spread[axis]`. Node `anchor` is normal about the centre with precision `hold`,
    unless `first` is 1, which pins node 0 there. `level` is the smoothed counts. The logarithm of
    a parameter is normal with `prior_mean` and `prior_sd`, and fixed where that is zero.
    """

    counts: np.ndarray
    level: np.ndarray
    step_s: np.ndarray
    time_s: np.ndarray
    spread: np.ndarray
    sub_s: float
    substeps: int
    stride: int
    anchor: int
    hold: float
    first: int
    prior_mean: np.ndarray
    prior_sd: np.ndarray


def make_model(
    counts: np.ndarray,
    *,
    bin_s: float,
    dead_time_s: float,
    substeps: int,
    waists_nm: np.ndarray,
    pinned: bool = False,
    known: tuple[float | None, float | None, float | None] = (None, None, None),
    baseline_hz: float | None = None,
) -> Model:
    """`known` fixes parameters. `baseline_hz` is the count rate between bursts, if one was seen."""
    counts = np.ascontiguousarray(counts, dtype=float)
    exposure_s = bin_s - dead_time_s
    one_bin = [dead_time_s] * (dead_time_s > 0) + [exposure_s / substeps] * substeps
    step_s = np.append(0.0, np.tile(one_bin, len(counts)))
    # Smooth over as many bins as hold some ten photons within the burst.
    typical = (counts @ counts - counts.sum()) / max(counts.sum(), 1)
    level = gaussian_filter1d(counts, np.clip(4 / max(typical, 0.1), 0.7, 1 + len(counts) / 20))
    peak_hz = max(level.max(), 1e-3) / exposure_s
    means = [10.0, 1.3 * peak_hz, baseline_hz or 0.02 * peak_hz]
    sds = [3.0, 0.6, 0.5 if baseline_hz else 2.0]
    for i, value in enumerate(known):
        if value is not None:
            means[i], sds[i] = max(value, 1e-6), 0.0
    return Model(
        counts, level, step_s, np.cumsum(step_s), 2e6 / np.asarray(waists_nm, dtype=float) ** 2,
        exposure_s / substeps, substeps, len(one_bin),
        0 if pinned else int(level.argmax()) * len(one_bin) + len(one_bin) // 2,
        _ANCHOR_WAISTS**-2, int(pinned), np.log(means), np.array(sds),
    )  # fmt: skip


def expected_counts(model: Model, path: np.ndarray, logs: np.ndarray) -> np.ndarray:
    """The mean count of each bin."""
    rate_hz = np.exp(logs[BACKGROUND]) + np.exp(logs[BRIGHTNESS] - 2 * (path**2).sum(axis=0))
    panels = (rate_hz[1:] + rate_hz[:-1]).reshape(-1, model.stride)[:, -model.substeps :]
    return panels.sum(axis=1) * model.sub_s / 2


def potential(model: Model, path: np.ndarray, logs: np.ndarray) -> float:
    """Minus the log posterior of a path at given parameters, up to a constant."""
    means = expected_counts(model, path, logs)
    variances = np.exp(logs[DIFFUSION]) * np.outer(model.spread, model.step_s[1:])
    prior = (np.diff(path) ** 2 / variances).sum() + model.hold * (path[:, model.anchor] ** 2).sum()
    return float(means.sum() - model.counts @ np.log(means) + prior / 2)


def stability_limit(model: Model, diffusion: float) -> float:
    """The step, at unit mass, beyond which Störmer–Verlet diverges on the prior: 2/√λ.

    λ is Gershgorin's bound on the prior's largest eigenvalue. With no dead time, the limit is the
    standard deviation of one sub-step, √(2 D τ_sub).
    """
    inverse = np.pad(1 / model.step_s[1:], 1)
    return float(
        2 * np.sqrt(diffusion * model.spread.min() / (2 * (inverse[1:] + inverse[:-1]).max()))
    )


def information(model: Model, path: np.ndarray, logs: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Fisher's information on the distance from the focus, a bin's shared out over its nodes.

    `seen` is the focus's profile integrated over each bin.
    """
    signal = np.exp(logs[BRIGHTNESS]) * seen
    means = signal + np.exp(logs[BACKGROUND]) * model.sub_s * model.substeps
    squares = (path[:, model.stride // 2 :: model.stride][:, : len(seen)] ** 2).sum(axis=0)
    by_bin = 16 * (squares + 0.01) * signal**2 / np.maximum(means, 1e-300)
    return np.append(0.0, np.repeat(by_bin / model.stride, model.stride))


def rough_diffusion(counts: np.ndarray, bin_s: float, waist_nm: float) -> float:
    """D from the lag at which the window's own correlation curve has halved."""
    centred = counts - counts.mean()
    curve = np.correlate(centred, centred, "full")[len(counts) :]
    halved = np.flatnonzero(curve <= curve[:2].mean() / 2)
    lag_s = (1 + (halved[0] if halved.size else len(curve))) * bin_s
    return float((waist_nm / 1e3) ** 2 / (4 * lag_s))
