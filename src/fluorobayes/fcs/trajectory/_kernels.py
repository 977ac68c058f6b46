"""The potential of a path, its gradient, and tridiagonal algebra."""

import math

import numpy as np

from fluorobayes.fcs.trajectory._model import BACKGROUND, BRIGHTNESS, DIFFUSION, Model
from fluorobayes.inference import compiled

kernel = compiled(error_model="numpy", fastmath={"contract", "reassoc"})


@kernel
def copy(source: np.ndarray, target: np.ndarray, start: int, stop: int) -> None:
    """Copy some nodes of a path."""
    for axis in range(len(source)):
        for i in range(start, stop):
            target[axis, i] = source[axis, i]


@kernel
def expose(
    model: Model, path: np.ndarray, glow: np.ndarray, seen: np.ndarray, start: int, stop: int
) -> None:
    """For some bins, put the focus's profile at each node in `glow`, and its integral in `seen`."""
    for i in range(start * model.stride, stop * model.stride + 1):
        square = 0.0
        for axis in range(len(path)):
            square += path[axis, i] ** 2
        glow[i] = math.exp(-2 * square) if square < 25 else 0.0
    for n in range(start, stop):
        last = (n + 1) * model.stride
        total = (glow[last] - glow[last - model.substeps]) / 2
        for i in range(last - model.substeps, last):
            total += glow[i]
        seen[n] = total * model.sub_s


@kernel
def misfit(model: Model, seen: np.ndarray, logs: np.ndarray, start: int, stop: int) -> float:
    """Minus the log likelihood of some bins."""
    brightness = math.exp(logs[BRIGHTNESS])
    stray = math.exp(logs[BACKGROUND]) * model.sub_s * model.substeps
    total = 0.0
    for n in range(start, stop):
        mean = stray + brightness * seen[n]
        total += mean
        if model.counts[n] > 0:
            total -= model.counts[n] * math.log(mean)
    return total


@kernel
def pull(
    model: Model, path: np.ndarray, logs: np.ndarray, glow: np.ndarray, seen: np.ndarray,
    out: np.ndarray,
) -> None:  # fmt: skip
    """Put the gradient of `misfit` in `out`, and bring `glow` and `seen` up to date."""
    expose(model, path, glow, seen, np.int64(0), len(seen))
    brightness = math.exp(logs[BRIGHTNESS])
    stray = math.exp(logs[BACKGROUND]) * model.sub_s * model.substeps
    weights = out[0]
    for i in range(len(weights)):
        weights[i] = 0.0
    for n in range(len(seen)):
        ratio = model.counts[n] / (stray + brightness * seen[n]) if model.counts[n] > 0 else 0.0
        slope = 4 * brightness * model.sub_s * (ratio - 1)
        last = (n + 1) * model.stride
        weights[last - model.substeps] += slope / 2
        for i in range(last - model.substeps + 1, last):
            weights[i] = slope
        weights[last] = slope / 2
    for axis in range(len(path) - 1, -1, -1):
        row, own = out[axis], path[axis]
        for i in range(len(glow)):
            row[i] = weights[i] * glow[i] * own[i]


@kernel
def springs(model: Model, logs: np.ndarray) -> np.ndarray:
    """The precision of the step up to each node, with zeros before the first and after the last."""
    nodes = len(model.step_s)
    out = np.zeros((len(model.spread), nodes + 1))
    for axis in range(len(out)):
        scale = math.exp(-logs[DIFFUSION]) / model.spread[axis]
        for i in range(1, nodes):
            out[axis, i] = scale / model.step_s[i]
    return out


@kernel
def stretch(model: Model, spring: np.ndarray, path: np.ndarray) -> float:
    """Minus the log prior of a path, up to a constant."""
    total = 0.0
    for axis in range(len(path)):
        total += model.hold * path[axis, model.anchor] ** 2
        for i in range(1, path.shape[1]):
            total += spring[axis, i] * (path[axis, i] - path[axis, i - 1]) ** 2
    return total / 2


@kernel
def add_tension(model: Model, spring: np.ndarray, path: np.ndarray, out: np.ndarray) -> None:
    """Add the gradient of `stretch`, which is the prior's precision times the path."""
    last = path.shape[1] - 1
    for axis in range(len(path)):
        q, k, row = path[axis], spring[axis], out[axis]
        for i in range(last - 1):
            row[i + 1] += k[i + 1] * (q[i + 1] - q[i]) + k[i + 2] * (q[i + 1] - q[i + 2])
        row[0] += k[1] * (q[0] - q[1])
        row[last] += k[last] * (q[last] - q[last - 1])
        row[model.anchor] += model.hold * q[model.anchor]
        if model.first:
            row[0] = 0.0


@kernel
def factor(model: Model, spring: np.ndarray, diagonal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Write the prior's precision plus a diagonal as L·P·Lᵀ; return 1/P, and −L below its diagonal.

    A pinned node has 1/P = 0, so that whatever is solved for leaves it alone.
    """
    nodes = len(diagonal)
    inverse, lower = np.zeros((len(spring), nodes)), np.zeros((len(spring), nodes))
    for axis in range(len(spring)):
        before = 0.0
        for i in range(model.first, nodes):
            lower[axis, i] = spring[axis, i] * before
            pivot = diagonal[i] + spring[axis, i] * (1 - lower[axis, i]) + spring[axis, i + 1]
            before = 1 / (pivot + model.hold if i == model.anchor else pivot)
            inverse[axis, i] = before
    return inverse, lower


@kernel
def sweep_back(lower: np.ndarray, values: np.ndarray) -> None:
    """Multiply by the inverse of Lᵀ, in place."""
    for axis in range(len(values)):
        row, weights = values[axis], lower[axis]
        carried = 0.0
        for i in range(len(row) - 1, -1, -1):
            value = row[i] + carried
            row[i], carried = value, weights[i] * value


@kernel
def solve(inverse: np.ndarray, lower: np.ndarray, values: np.ndarray) -> None:
    """Multiply by the inverse of a factored matrix, in place."""
    for axis in range(len(values)):
        row, weights, scales = values[axis], lower[axis], inverse[axis]
        carried = 0.0
        for i in range(len(row)):
            carried = row[i] + weights[i] * carried
            row[i] = carried * scales[i]
    sweep_back(lower, values)


@kernel
def add_scaled(target: np.ndarray, scale: float, values: np.ndarray, first: int) -> None:
    """Add a multiple of `values` to the nodes from `first` on."""
    for axis in range(len(target)):
        row, own = target[axis, first:], values[axis, first:]
        for i in range(len(row)):
            row[i] += scale * own[i]
