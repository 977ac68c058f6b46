"""From raw frames to their spots: the checked wrapper of the kernels."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fluorobayes.data import Stack
from fluorobayes.emitters._frames import MOST_SATURATED
from fluorobayes.emitters._sensor import Crop, Sensor
from fluorobayes.emitters.localize.frame import fit_frames
from fluorobayes.emitters.localize.frame import model as m

ALL_LEFT_OUT = "The frames are blank or saturated; choose frames that show spots."

_PIXELS_A_CALL = 65_536


class Exposures(NamedTuple):
    """Images in camera counts, each the mean of so many frames."""

    raw: np.ndarray
    frames: np.ndarray


class Fitted(NamedTuple):
    """The spots of some exposures, as rows of `model`, and the floor of each; NaN if left out."""

    spots: np.ndarray
    floors: np.ndarray


def read_exposures(stack: Stack, frames: range, size: int, crop: Crop, ceiling: float) -> Exposures:
    """Frames, `size` at a time. A pixel that was saturated in one of them is so in their mean."""
    if size == 1:
        return Exposures(np.concatenate(list(stack.chunks(frames, *crop))), np.ones(len(frames)))
    blocks, means = [frames[k : k + size] for k in range(0, len(frames), size)], []
    for block in blocks:
        total, saturated = np.float64(0), np.False_
        for chunk in stack.chunks(block, *crop):
            total = total + chunk.sum(axis=0, dtype=float)
            saturated = saturated | (chunk == np.float64(ceiling)).any(axis=0)
        means.append(np.where(saturated, ceiling, total / len(block)))
    return Exposures(np.array(means), np.array([len(block) for block in blocks], float))


class Fitter:
    """Fits successive exposures of one crop, each starting from the background of the last."""

    def __init__(self, model: m.Model, sensor: Sensor, crop: Crop, size: int) -> None:
        self.model, self.sensor, self.crop = model, sensor, crop
        shape = sensor.usable.shape
        down, across = (np.arange(n)[part] + 0.5 for n, part in zip(shape, crop, strict=True))
        profile = m.profile_at(model, across, down[:, None], shape)
        self.canvas = m.blank_canvas(model.psf, sensor.extra[crop] * size, profile)
        self._window = m.blank_window(model.psf)
        self._found = np.empty((len(self.canvas.spots) + 1000, m.COLUMNS))

    def start_from(self, background: np.ndarray, floor: float) -> None:
        """Go on from an earlier fit of the same pixels, as if that were the frame before."""
        nodes = self.canvas.nodes[0]
        down, across = (
            (2 * np.arange(cells) + 1) * pixels // (2 * cells)
            for cells, pixels in zip(nodes.shape, background.shape, strict=True)
        )
        nodes[:], self.canvas.floor[0] = background[np.ix_(down, across)], floor

    def fit(self, exposures: Exposures) -> Iterator[Fitted]:
        """Yield the spots a few exposures at a time. Their FRAME counts these exposures from 0."""
        step = max(1, _PIXELS_A_CALL // self.canvas.data.size)
        for start in range(0, len(exposures.raw), step):
            quanta, kinds = self._pixels(*(part[start : start + step] for part in exposures))
            done = 0
            while done < len(quanta):
                floors, work = np.empty(len(quanta) - done), (self.canvas, self._window)
                frames, count = fit_frames(
                    self.model, *work, quanta[done:], kinds[done:], self._found, floors
                )
                spots = self._found[:count].copy()
                spots[:, m.FRAME] += start + done
                is_used = kinds[done : done + frames].any(axis=(1, 2))
                yield Fitted(spots, np.where(is_used, floors[:frames], np.nan))
                done += frames

    def _pixels(self, raw: np.ndarray, frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The quanta and the kind of each pixel. Blank and saturated frames are left out whole."""
        with np.errstate(invalid="ignore", over="ignore"):
            quanta = np.ascontiguousarray(self.sensor.quanta(raw, self.crop), np.float32)
            quanta *= frames[:, None, None].astype(np.float32)
        kinds = np.ascontiguousarray(self.sensor.trusted(raw, self.crop), np.uint8)
        if (saturated := raw == np.float64(self.sensor.ceiling)).any():
            kinds[saturated & self.sensor.usable[self.crop]] = m.SATURATED
            kinds[saturated.mean(axis=(1, 2)) > MOST_SATURATED] = m.LEFT_OUT
        kinds[raw.min(axis=(1, 2)) == raw.max(axis=(1, 2))] = m.LEFT_OUT
        if raw.dtype.kind == "f":
            kinds[lost := ~np.isfinite(quanta)] = m.LEFT_OUT
            quanta[lost] = 0
        return quanta, kinds
