"""Find the spots of frames: seed where the residual is, review until nothing changes."""

import math

import numpy as np

from fluorobayes.emitters._compile import vector_kernel
from fluorobayes.emitters.localize.frame._filters import (
    find_floor,
    follow_background,
    lay_background,
    seed_spots,
)
from fluorobayes.emitters.localize.frame._group import value_at
from fluorobayes.emitters.localize.frame._review import review
from fluorobayes.emitters.localize.frame.model import (
    BACKGROUND,
    COLUMNS,
    DUE,
    FRAME,
    GONE,
    LIGHT,
    LOG_ODDS,
    REVIEWS,
    SEEDED,
    SETTLED,
    STATE,
    Canvas,
    Model,
    Window,
)

_MOST_PASSES = 8
_ROUNDS_AFRESH, _ROUNDS = 5, 2  # of fitting spots and background in turn, at most
_SURPRISE = 2.5  # the background is fitted again if its residual is this many times the noise
_JUMP, _JUMP_SHARE = 1.5, 0.2  # a change of the floor, in sd and of itself, that starts it afresh


@vector_kernel
def _search(model: Model, canvas: Canvas, window: Window) -> None:
    has_changed = True
    for number in range(_MOST_PASSES):
        may_change = number < _MOST_PASSES - 1
        if has_changed and may_change:
            seed_spots(model, canvas, window)
        has_changed, is_quiet, index = False, True, 0
        while index < canvas.used[0]:  # which a split raises
            if canvas.spots[index, STATE] == SEEDED or canvas.spots[index, STATE] == DUE:
                has_changed |= review(model, canvas, window, index, may_change)
                is_quiet = False
            index += 1
        if is_quiet:
            break


@vector_kernel
def _is_upset(model: Model, canvas: Canvas, spot: np.ndarray) -> bool:
    """Whether the background has moved by enough to change a spot's light by its own noise."""
    now, area = value_at(canvas.background, spot), 4 * math.pi * model.psf.sigma**2
    return ((now - spot[BACKGROUND]) * area) ** 2 > spot[LIGHT] + area * now


@vector_kernel
def fit_frame(
    model: Model, canvas: Canvas, window: Window, quanta: np.ndarray, kind: np.ndarray
) -> None:
    """Fit a frame, starting from the background of the one before unless the light has jumped."""
    for i in range(quanta.shape[0]):
        for j in range(quanta.shape[1]):
            canvas.data[i, j] = max(quanta[i, j] + canvas.extra[i, j], np.float32(0))
            canvas.kind[i, j], canvas.expected[i, j] = kind[i, j], canvas.extra[i, j]
            canvas.background[i, j] = canvas.tried[i, j] = 0
    floor, noise = find_floor(canvas)
    goes_on = abs(floor - canvas.floor[0]) < max(_JUMP * noise, _JUMP_SHARE * floor)
    canvas.floor[0], canvas.used[0] = floor, 0
    for a in range(canvas.heads.shape[0]):
        for b in range(canvas.heads.shape[1]):
            canvas.heads[a, b] = -1
            canvas.nodes[0, a, b] = canvas.nodes[0 if goes_on else 1, a, b]
    for number in range(_ROUNDS if goes_on else _ROUNDS_AFRESH):
        lay_background(canvas)
        for index in range(canvas.used[0]):
            spot = canvas.spots[index]
            if spot[STATE] != GONE and (not goes_on or _is_upset(model, canvas, spot)):
                spot[STATE], spot[REVIEWS] = DUE, 0
        _search(model, canvas, window)
        if follow_background(canvas) < _SURPRISE and (goes_on or number > 0):
            break


@vector_kernel
def fit_frames(
    model: Model,
    canvas: Canvas,
    window: Window,
    quanta: np.ndarray,
    kinds: np.ndarray,
    found: np.ndarray,
    floors: np.ndarray,
) -> tuple[int, int]:
    """Fit frames for as long as their spots are sure to have room in `found`.

    Returns how many frames and spots that made, and leaves each frame's floor in `floors`.
    """
    frame = count = 0
    while frame < len(quanta) and count + len(canvas.spots) <= len(found):
        fit_frame(model, canvas, window, quanta[frame], kinds[frame])
        floors[frame] = canvas.floor[0]
        for index in range(canvas.used[0]):
            spot = canvas.spots[index]
            if DUE <= spot[STATE] <= SETTLED and spot[LOG_ODDS] > 0:
                for column in range(COLUMNS):
                    found[count, column] = spot[column]
                found[count, FRAME] = frame
                count += 1
        frame += 1
    return frame, count
