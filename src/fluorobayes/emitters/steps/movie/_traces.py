"""Given the places, each frame is linear in the spots' light and a smooth background.

All are solved together by weighted least squares, so one spot's step does not show in the next
one's trace. The frames of a block share their weights, and so one factorization.
"""

from collections.abc import Generator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from fluorobayes.data import Stack
from fluorobayes.emitters._psf import Psf
from fluorobayes.emitters._sensor import Sensor
from fluorobayes.emitters.steps.movie._spots import Field

_KNOT_SPACING = 12.0  # of the background, in PSF widths
_STILL = 0.01  # a smaller drift, in pixels, is not worth new images of the spots
_PROBES = 32
_OWN_VARIANCE = 1.1  # of the light fitted to a bright spot, over that light
_LEAST_SEEN = 0.02  # of a spot's information; with less, as when it drifts out, there is no value


def solve_traces(
    stack: Stack, sensor: Sensor, field: Field
) -> Generator[None, None, tuple[np.ndarray, np.ndarray]]:
    """Each spot's quanta in each frame, and their variance but for its own shot noise."""
    frames, count, shape = field.blocks.frames, len(field.places), stack.shape[1:]
    values, floors = np.empty((2, count, sum(map(len, frames))), np.float32)
    ground = sparse.kron(*(_hats(size, _KNOT_SPACING * field.psf.sigma) for size in shape), "csr")
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (count + ground.shape[0], _PROBES))
    drawn_at, done = np.full(2, np.inf), 0
    for block, part in enumerate(frames):
        if np.abs(field.shifts[block] - drawn_at).max() > _STILL:
            drawn_at = field.shifts[block]
            spots = _spot_rows(field.psf, field.places + drawn_at, shape)
            design = sparse.vstack([spots, ground], "csr")
            columns, squares = design.T.tocsr(), spots.multiply(spots)
        weight = 1 / field.variance(block).ravel()
        weighted = design.copy()
        weighted.data *= weight[weighted.indices]
        normal = (weighted @ columns).tocsc()
        ridge = 1e-7 * normal.diagonal() + 1e-12  # for what lies wholly on unusable pixels
        factor = splu(normal + sparse.diags_array(ridge, format="csc"), "MMD_AT_PLUS_A", 0.0)
        # Hutchinson's estimate of the inverse's diagonal.
        variance = np.mean(signs * factor.solve(signs), axis=1)[:count]
        least = field.psf.area / np.median(weight[weight > 0][::7]) if weight.any() else 1.0
        floor = np.maximum(variance - _OWN_VARIANCE * field.light[:, block], least)
        is_seen = squares @ (weight > 0) * field.psf.area > _LEAST_SEEN
        weighted = weighted.astype(np.float32)
        for raw in stack.chunks(part):
            quanta = np.nan_to_num(sensor.quanta(raw).astype(np.float32, copy=False), copy=False)
            pulls = np.column_stack([weighted @ frame.ravel() for frame in quanta])
            now = slice(done, done + len(raw))
            values[:, now] = np.where(
                is_seen[:, None], factor.solve(pulls.astype(float))[:count], np.nan
            )
            floors[:, now], done = floor[:, None], now.stop
            yield None
    return values, floors


def _hats(size: int, spacing: float) -> sparse.csr_array:
    """The linear splines along one side of the image, a row each."""
    spans = max(1, round(size / spacing))
    at = (np.arange(size) + 0.5) * spans / size
    return sparse.csr_array(np.maximum(1 - np.abs(at - np.arange(spans + 1)[:, None]), 0))


def _spot_rows(psf: Psf, places: np.ndarray, shape: tuple[int, ...]) -> sparse.csr_array:
    """The image of each spot, as a row."""
    reach = int(psf.reach + 1)
    down, across = (a.ravel() for a in np.mgrid[-reach : reach + 1, -reach : reach + 1])
    x, y = places[:, :1], places[:, 1:]
    i, j = np.floor(y).astype(int) + down, np.floor(x).astype(int) + across
    share = psf.shares(j + 0.5 - x, i + 0.5 - y)[0]
    kept = (share > 0) & (i >= 0) & (i < shape[0]) & (j >= 0) & (j < shape[1])
    ends = np.append(0, np.cumsum(kept.sum(axis=1)))
    return sparse.csr_array(
        (share[kept], (i * shape[1] + j)[kept], ends), (len(places), shape[0] * shape[1])
    )
