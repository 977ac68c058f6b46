"""A picture of the canvas as a figure."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fluorobayes.figures._bars import draw_scale, draw_scale_bar
from fluorobayes.figures._colours import Scale
from fluorobayes.figures._paper import MM_AN_INCH, WIDTH_MM, sheet

_SCALES_MM = 16.0


def view_figure(pixels: np.ndarray, nm_per_pixel: float | None, scales: Sequence[Scale]) -> Any:
    """A picture of the canvas, pixel for pixel, with a scale bar in it and colour bars under it."""
    rows, columns = pixels.shape[:2]
    dpi = columns / (WIDTH_MM / MM_AN_INCH)
    under = round(_SCALES_MM / MM_AN_INCH * dpi) if scales else 0
    figure = sheet(WIDTH_MM * (1 + 1e-9), (rows + under + 1e-6) / dpi * MM_AN_INCH, dpi)
    share = under / (rows + under)
    axes = figure.add_axes((0, share, 1, 1 - share))
    axes.imshow(pixels, interpolation="none", aspect="auto")
    axes.set_axis_off()
    size = nm_per_pixel or 1.0
    if nm_per_pixel is not None:
        draw_scale_bar(axes, columns * size, calibrated=True, per_unit=size)
    for number, scale in enumerate(scales):
        width = 1 / max(2, len(scales))
        bar = figure.add_axes(((number + 0.1) * width, 0.7 * share, 0.8 * width, 0.16 * share))
        draw_scale(axes, scale, below=True, bar=bar)
    return figure
