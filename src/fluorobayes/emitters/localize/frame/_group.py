"""Take a spot and its neighbours off the canvas into a window, and put them back."""

import math

import numpy as np

from fluorobayes.emitters._compile import vector_kernel
from fluorobayes.emitters._psf import add_spot
from fluorobayes.emitters.localize.frame._newton import Terms, lay_spots
from fluorobayes.emitters.localize.frame.model import (
    BACKGROUND,
    CLIPPED,
    COLUMNS,
    DUE,
    FITTED,
    GONE,
    LANES,
    LEFT_OUT,
    LIGHT,
    LINK,
    MOST_STRETCH,
    MOST_TOGETHER,
    NEAREST,
    NEXT,
    SATURATED,
    SD_X,
    SD_Y,
    SETTLED,
    STATE,
    WINDOW,
    WING,
    Canvas,
    E,
    Model,
    U,
    W,
    Window,
    X,
    Y,
)

_WING_FLAW = 30.0  # the area in σ² over which a wing could pass for a spot
_FLAW_PER_TEMPER = 4.0  # so that a spot's usual flaw gains a second one a log-likelihood of 2
_UNMOVED = 1e-3  # a smaller change of a spot is not worth drawing


@vector_kernel
def draw(model: Model, canvas: Canvas, row: np.ndarray, sign: float) -> None:
    """Add a spot's light to the canvas, or take it away."""
    wide, tall = math.exp(row[W] + row[E]), math.exp(row[W] - row[E])
    row[LIGHT] = math.exp(row[U])
    add_spot(canvas.expected, model.psf, row[X], row[Y], sign * row[LIGHT], wide, tall)


@vector_kernel
def _cell_at(canvas: Canvas, x: float, y: float) -> tuple[int, int]:
    down = min(max(int(y / canvas.cell), 0), canvas.heads.shape[0] - 1)
    return down, min(max(int(x / canvas.cell), 0), canvas.heads.shape[1] - 1)


@vector_kernel
def value_at(image: np.ndarray, row: np.ndarray) -> float:
    """That of the pixel nearest to a spot."""
    height, width = image.shape
    return image[min(max(int(row[Y]), 0), height - 1), min(max(int(row[X]), 0), width - 1)]


@vector_kernel
def add(model: Model, canvas: Canvas, row: np.ndarray, state: float) -> None:
    """Make a new spot, for which there must be room. It stays in the cell where it was made."""
    spot, cell = canvas.spots[canvas.used[0]], _cell_at(canvas, row[X], row[Y])
    for column in range(COLUMNS):
        spot[column] = row[column] if column < FITTED else 0.0
    spot[STATE], spot[NEXT] = state, canvas.heads[cell]
    canvas.heads[cell] = canvas.used[0]
    canvas.used[0] += 1
    draw(model, canvas, spot, 1.0)


@vector_kernel
def _stretch(row: np.ndarray) -> float:
    return min(max(math.exp(row[W] + abs(row[E])), 1.0), MOST_STRETCH)


@vector_kernel
def _gather(model: Model, canvas: Canvas, window: Window, index: int) -> tuple[int, float, float]:
    """List the nearest spots, the farthest first and this one last, and return how many.

    Also return the light of the brightest of the others, and what their wings may add to a pixel.
    """
    spots, members, distances = canvas.spots, window.members, window.distances
    x, y, count, glare, wing = spots[index, X], spots[index, Y], 0, 0.0, 0.0
    near = (LINK * model.psf.sigma) ** 2
    link = near * _stretch(spots[index]) ** 2
    down, across = _cell_at(canvas, x, y)
    for i in range(max(down - 2, 0), min(down + 3, canvas.heads.shape[0])):
        for j in range(max(across - 2, 0), min(across + 3, canvas.heads.shape[1])):
            k = canvas.heads[i, j]
            while k >= 0:
                squared = (spots[k, X] - x) ** 2 + (spots[k, Y] - y) ** 2
                if spots[k, STATE] != GONE and k != index:
                    far = max(squared, near)
                    unknown = min(far / (3 * near), 1.0)  # the first rings are in the PSF
                    wing = max(wing, (unknown * spots[k, LIGHT]) ** 2 / far**3)
                    if squared < link:
                        glare, at = max(glare, spots[k, LIGHT]), count
                        while at > 0 and distances[at - 1] > squared:
                            members[at], distances[at] = members[at - 1], distances[at - 1]
                            at -= 1
                        members[at], distances[at] = k, squared
                        count = min(count + 1, MOST_TOGETHER - 1)
                k = int(spots[k, NEXT])
    spots[index, NEAREST] = math.sqrt(distances[0]) if count else np.inf
    for k in range(count // 2):
        members[k], members[count - 1 - k] = members[count - 1 - k], members[k]
    members[count] = index
    return count + 1, glare, WING * model.psf.sigma * math.sqrt(wing)


@vector_kernel
def open_window(model: Model, canvas: Canvas, window: Window, index: int) -> tuple[int, Terms]:
    """Fill the window for a spot; return how many spots it holds, and the terms of their fit."""
    count, glare, wing = _gather(model, canvas, window, index)
    spot, rows, reaches = canvas.spots[index], window.rows[:count], window.distances
    height, width = canvas.data.shape
    top, bottom, left, right = height, 0, width, 0
    for k in range(count):
        for column in range(FITTED):
            rows[k, column] = canvas.spots[window.members[k], column]
        reach = WINDOW * math.sqrt(model.psf.sigma**2 + 1 / 12) * _stretch(rows[k])
        top, bottom = min(top, int(rows[k, Y] - reach)), max(bottom, int(rows[k, Y] + reach) + 1)
        left, right = min(left, int(rows[k, X] - reach)), max(right, int(rows[k, X] + reach) + 1)
        reaches[k] = reach**2
    pixels, spot[CLIPPED] = 0, 0.0
    for i in range(max(top, 0), min(bottom, height)):
        for j in range(max(left, 0), min(right, width)):
            k = count - 1
            while k >= 0 and (j + 0.5 - rows[k, X]) ** 2 + (i + 0.5 - rows[k, Y]) ** 2 > reaches[k]:
                k -= 1
            if k >= 0 and canvas.kind[i, j] != LEFT_OUT:
                window.x[pixels], window.y[pixels] = j + 0.5, i + 0.5
                window.data[pixels] = canvas.data[i, j]
                window.expected[pixels] = canvas.expected[i, j]
                window.is_bound[pixels] = canvas.kind[i, j] == SATURATED
                spot[CLIPPED] += k == count - 1 and canvas.kind[i, j] == SATURATED
                pixels += 1
    while pixels % LANES:  # far from every spot, and with a bound that is always met
        window.x[pixels], window.y[pixels], window.data[pixels] = -1e4, -1e4, 0.0
        window.expected[pixels] = window.is_bound[pixels] = 1.0
        pixels += 1
    lay_spots(model, window, rows, pixels, -1.0)
    for p in range(pixels):
        window.base[p] = window.expected[p]
    spot[BACKGROUND] = value_at(canvas.background, spot)
    noise = spot[BACKGROUND] + 1
    flaw = model.misfit * glare + _WING_FLAW * (model.psf.sigma * wing) ** 2 / (noise + wing)
    by_others = model.roughness + flaw / _FLAW_PER_TEMPER
    temper = by_others + model.misfit * max(spot[LIGHT] - glare, 0.0) / _FLAW_PER_TEMPER
    profile = float(value_at(canvas.profile, spot))
    return count, Terms(pixels, temper, by_others, 1 / (model.level_sd**2 * noise), profile)


@vector_kernel
def put_back(model: Model, canvas: Canvas, window: Window, rows: np.ndarray, upset: bool) -> None:
    """Give the window's first members these rows. Those that moved, or are `upset`, fall due."""
    for k in range(len(rows)):
        spot, change = canvas.spots[window.members[k]], 0.0
        for column in range(FITTED):
            change = max(change, abs(rows[k, column] - spot[column]))
        shift = math.hypot(rows[k, X] - spot[X], rows[k, Y] - spot[Y])
        if spot[STATE] == SETTLED and (upset or shift > math.hypot(spot[SD_X], spot[SD_Y])):
            spot[STATE] = DUE
        if change > _UNMOVED:
            draw(model, canvas, spot, -1.0)
            for column in range(FITTED):
                spot[column] = rows[k, column]
            draw(model, canvas, spot, 1.0)
