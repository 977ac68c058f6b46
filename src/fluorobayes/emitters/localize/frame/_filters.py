"""Work on whole frames: where the residual asks for a spot, and the background."""

import math

import numpy as np

from fluorobayes.emitters._compile import vector_kernel
from fluorobayes.emitters.localize.frame._group import add
from fluorobayes.emitters.localize.frame.model import (
    LEAST_EXPECTED,
    LEFT_OUT,
    MEAN,
    MEASURED,
    SEEDED,
    Canvas,
    E,
    Model,
    U,
    W,
    Window,
    X,
    Y,
)

_WORTH_A_TRY = 3.3  # a signal-to-noise ratio that noise reaches at one pixel in 3000
# The darkest place of an empty cell is 2 sd under its mean. A start that is too high falls, while
# one that is too low is made up for by false spots, and stays.
_DARKEST = 3.0
_BEYOND = 0.25  # of a cell: how far past the outer nodes their slope is carried on
_LEAST_FOLLOWED = 0.15  # of what one frame says of the background, so a dozen frames make it
_OUTLIER = 4.0  # in sd: a cosmic ray moves the background no more than this


@vector_kernel
def _blur(source: np.ndarray, taps: np.ndarray, line: np.ndarray, out: np.ndarray) -> None:
    """Filter along both axes, with zeros outside the frame."""
    (height, width), reach = source.shape, len(taps) // 2
    middle = line[reach:]
    for i in range(height):
        target = out[i]
        for j in range(width):
            middle[j] = target[j] = 0
        for t in range(max(0, reach - i), min(len(taps), height + reach - i)):
            row, tap = source[i + t - reach], taps[t]
            for j in range(width):
                middle[j] += tap * row[j]
        for t in range(len(taps)):
            row, tap = line[t:], taps[t]
            for j in range(width):
                target[j] += tap * row[j]


@vector_kernel
def match_residual(canvas: Canvas) -> None:
    """Leave the signal-to-noise ratio of one more spot in image 2, and its information in 3."""
    pull, weight = canvas.images[0], canvas.images[1]
    score, information = canvas.images[2], canvas.images[3]
    for i in range(canvas.data.shape[0]):
        for j in range(canvas.data.shape[1]):
            mu, kind = max(canvas.expected[i, j], np.float32(LEAST_EXPECTED)), canvas.kind[i, j]
            counts = (kind == MEASURED) | ((kind != LEFT_OUT) & (mu < canvas.data[i, j]))
            weight[i, j] = np.float32(counts) / mu
            pull[i, j] = weight[i, j] * (canvas.data[i, j] - mu)
    _blur(pull, canvas.taps[0], canvas.line, score)
    _blur(weight, canvas.taps[1], canvas.line, information)
    for i in range(canvas.data.shape[0]):
        for j in range(canvas.data.shape[1]):
            score[i, j] /= math.sqrt(information[i, j] + np.float32(1e-20))


@vector_kernel
def _vertex(before: float, at: float, after: float) -> float:
    """Where a parabola through three values peaks, from the middle one."""
    return 0.5 * (after - before) / max(2 * at - before - after, 1e-6)


@vector_kernel
def seed_spots(model: Model, canvas: Canvas, window: Window) -> None:
    """Put a spot on each peak of the residual, unless the same peak has been tried."""
    match_residual(canvas)
    score, information, row = canvas.images[2], canvas.images[3], window.trial[0]
    (height, width), least = score.shape, _WORTH_A_TRY * math.sqrt(model.roughness)
    for i in range(height):
        for j in range(width):
            peak = score[i, j]
            if peak < least or abs(peak - canvas.tried[i, j]) < 1 + 0.1 * peak:
                continue
            top, bottom = max(i - 1, 0), min(i + 1, height - 1)
            left, right = max(j - 1, 0), min(j + 1, width - 1)
            highest = peak
            for a in range(top, bottom + 1):
                for b in range(left, right + 1):
                    highest = max(highest, score[a, b])
            if peak == highest and canvas.used[0] < len(canvas.spots):
                for a in range(top, bottom + 1):
                    for b in range(left, right + 1):
                        canvas.tried[a, b] = score[a, b]
                row[X] = j + 0.5 + _vertex(score[i, left], peak, score[i, right])
                row[Y] = i + 0.5 + _vertex(score[top, j], peak, score[bottom, j])
                row[U] = math.log(peak / math.sqrt(information[i, j]))
                row[W], row[E] = model.priors[W - U, 0, MEAN], model.priors[E - U, 0, MEAN]
                add(model, canvas, row, float(SEEDED))


@vector_kernel
def _span(index: int, cells: int, pixels: int) -> tuple[int, int]:
    return index * pixels // cells, (index + 1) * pixels // cells


@vector_kernel
def find_floor(canvas: Canvas) -> tuple[float, float]:
    """Leave a background that needs no fit in `nodes[1]`; return its mean, and a spot's noise."""
    values, weight = canvas.images[0], canvas.images[1]
    sums, weights = canvas.images[2], canvas.images[3]
    (height, width), (rows, columns) = values.shape, canvas.heads.shape
    for i in range(height):
        for j in range(width):
            weight[i, j] = np.float32(canvas.kind[i, j] != LEFT_OUT)
            values[i, j] = weight[i, j] * (canvas.data[i, j] - canvas.extra[i, j])
    _blur(values, canvas.taps[0], canvas.line, sums)
    _blur(weight, canvas.taps[0], canvas.line, weights)
    line = square = 0.0
    for t in range(canvas.taps.shape[1]):
        line, square = line + canvas.taps[0, t], square + canvas.taps[1, t]
    noise, total, seen, darkest = square / line**2, 0.0, 0, canvas.nodes[2]
    for a in range(rows):
        top, bottom = _span(a, rows, height)
        for b in range(columns):
            left, right = _span(b, columns, width)
            least = np.inf
            for i in range(top, bottom):
                for j in range(left, right):
                    if weights[i, j] > 0.5 * line**2:
                        least = min(least, sums[i, j] / weights[i, j])
            darkest[a, b] = least + _DARKEST * noise * math.sqrt(max(least, 1.0))
            if least < np.inf:
                total, seen = total + darkest[a, b], seen + 1
    mean = total / max(seen, 1)
    # A cell that spots cover has no dark place. Its neighbours on opposite sides stand in.
    for a in range(rows):
        for b in range(columns):
            level = darkest[a, b]
            for i, j in ((0, 1), (1, 0), (1, 1), (1, -1)):
                if i <= a < rows - i and abs(j) <= b < columns - abs(j):
                    between = (darkest[a - i, b - j] + darkest[a + i, b + j]) / 2
                    level = min(level, between + noise * math.sqrt(max(between, 1.0)))
            canvas.nodes[1, a, b] = level if level < np.inf else mean
    return mean, noise * math.sqrt(max(mean, 1.0))


@vector_kernel
def _between(pixel: int, cells: int, pixels: int) -> tuple[int, int, float]:
    """The two nodes that a pixel lies between or beyond, and its share of the way."""
    at = (pixel + 0.5) * (cells / pixels) - 0.5
    first = max(min(int(at), cells - 2), 0)
    return first, min(first + 1, cells - 1), min(max(at - first, -_BEYOND), 1 + _BEYOND)


@vector_kernel
def lay_background(canvas: Canvas) -> None:
    """Draw the background of the nodes under the spots."""
    (height, width), (rows, columns) = canvas.data.shape, canvas.heads.shape
    nodes, lines = canvas.nodes[0], canvas.images[0]  # a line of pixels for each line of nodes
    for j in range(width):
        left, right, across = _between(j, columns, width)
        for a in range(rows):
            lines[a, j] = nodes[a, left] + across * (nodes[a, right] - nodes[a, left])
    for i in range(height):
        first, second, down = _between(i, rows, height)
        above, below = lines[first], lines[second]
        background, expected = canvas.background[i], canvas.expected[i]
        for j in range(width):
            level = above[j] + np.float32(down) * (below[j] - above[j])
            level = max(level, np.float32(LEAST_EXPECTED))
            expected[j] += level - background[j]
            background[j] = level


@vector_kernel
def _weigh_lines(canvas: Canvas, top: int, bottom: int) -> None:
    """Sum each column's weighted residual, weight and variance into the images' first lines."""
    pull, weights, variance = canvas.images[0, 0], canvas.images[1, 0], canvas.images[2, 0]
    one = np.float32(1)
    for j in range(len(pull)):
        pull[j] = weights[j] = variance[j] = 0
    for i in range(top, bottom):
        data, expected, kind = canvas.data[i], canvas.expected[i], canvas.kind[i]
        background, extra, weight = canvas.background[i], canvas.extra[i], canvas.images[3, 0]
        for j in range(len(pull)):
            inverse = one / (max(expected[j], np.float32(LEAST_EXPECTED)) + one)
            # Under a spot, the spot would take up a change of the background.
            clear = (background[j] + extra[j] + one) * inverse
            weight[j] = np.float32(kind[j] == MEASURED) * clear * clear * inverse
        for j in range(len(pull)):
            mu = max(expected[j], np.float32(LEAST_EXPECTED))
            pull[j] += weight[j] * min(data[j] - mu, np.float32(_OUTLIER) * math.sqrt(mu + one))
            weights[j] += weight[j]
            variance[j] += weight[j] * weight[j] * mu


@vector_kernel
def follow_background(canvas: Canvas) -> float:
    """Move the nodes towards what the fit leaves; return how many times noise that was, squared.

    A steady background is thus the mean of many frames, and one that changes is that of the last.
    """
    (height, width), (rows, columns) = canvas.data.shape, canvas.heads.shape
    moves, surprise = canvas.nodes[1], 0.0
    for a in range(rows):
        top, bottom = _span(a, rows, height)
        _weigh_lines(canvas, top, bottom)
        for b in range(columns):
            left, right = _span(b, columns, width)
            pull = weights = variance = 0.0
            for j in range(left, right):
                pull, weights = pull + canvas.images[0, 0, j], weights + canvas.images[1, 0, j]
                variance += canvas.images[2, 0, j]
            least = 0.03 * (bottom - top) * (right - left) / (abs(canvas.nodes[0, a, b]) + 1)
            moves[a, b] = pull / (weights + least)
            surprise += min(pull**2 / (variance + 1e-30), 25.0) / (rows * columns)
    share = max(1 - 1 / max(surprise, 1.0), _LEAST_FOLLOWED)
    for a in range(rows):
        for b in range(columns):
            canvas.nodes[0, a, b] = max(canvas.nodes[0, a, b] + share * moves[a, b], 0.0)
    return surprise
