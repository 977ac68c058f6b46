"""The analysis `localize`."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from fluorobayes.data import InputError, Stack, frames_from_text
from fluorobayes.emitters._camera_maps import CAMERA_MAPS, CameraMaps, camera_maps_for
from fluorobayes.emitters.localize._blocks import blocks_of, fit_blocks
from fluorobayes.emitters.localize._fitter import ALL_LEFT_OUT
from fluorobayes.emitters.localize._report import Gathered, result_of
from fluorobayes.emitters.localize._rows import crop_of
from fluorobayes.emitters.localize._settings import LocalizeSettings
from fluorobayes.emitters.localize._simulate import sample
from fluorobayes.emitters.localize._survey import learn_recipe
from fluorobayes.inference import Analysis, Checkpoint, Input, Pacer, Result, relay

_LEARNING = "Measuring the camera and the PSF"


def run(
    *,
    data: Stack,
    settings: LocalizeSettings,
    seed: int,
    camera_maps: Stack | CameraMaps | None = None,
    frames_per_block: int = 1,
) -> Iterator[Result]:
    """Learn from all through the movie, and then fit its frames in order.

    With `frames_per_block`, so many frames are fitted as one, and `frame` counts such blocks.
    """
    frames = frames_from_text(settings.frames, data.shape[0])
    size, pacer = frames_per_block, Pacer()
    learning = learn_recipe(data, frames, settings, camera_maps_for(data, camera_maps), size)
    recipe = yield from relay(learning, lambda _: pacer.partial(_LEARNING, 0.0))
    crop, blocks = crop_of(recipe), blocks_of(frames, size, data.shape[1:])
    first_label = frames.start + 1 if size == 1 else 1
    checkpoint = Checkpoint("localize")
    gathered = checkpoint.load() or Gathered()
    build = partial(result_of, recipe, crop, gathered, first_label, data.exposure_s, seed)
    done = sum(map(len, blocks[: gathered.blocks]))
    for ready in fit_blocks(data, recipe, crop, blocks[gathered.blocks :]):
        for block in ready:
            gathered.add(block, first_label + done // size, len(blocks))
            done += len(blocks[gathered.blocks - 1])
        if ready:
            checkpoint.keep(replace(gathered, rows=gathered.rows[: gathered.count]))
        stage, is_new = f"Frame {done} of {len(frames)}", bool(ready) and done < len(frames)
        yield pacer.partial(stage, done / len(frames), partial(build, False) if is_new else None)
    if not any(np.isfinite(floors).any() for floors in gathered.floors):
        raise InputError(ALL_LEFT_OUT)
    yield build(True)


LOCALIZE = Analysis(
    name="localize",
    title="Localize",
    settings=LocalizeSettings,
    inputs=(
        Input("data", "Movie", "Raw camera frames of dyes that flash.", (Stack,)),
        CAMERA_MAPS,
    ),
    run=run,
    sample=sample,
    methods=(
        "Spots were localized in each frame at the mode of the posterior of a model of overlapping "
        "emitters, whose number was chosen by Laplace evidence. The point-spread function, the "
        "camera's noise and the priors were learnt from the movie, and precisions come from the "
        "joint Fisher information of neighbouring spots. The model extends that of Wallgren, "
        '"Bayesian Inference Frameworks for Fluorescence Microscopy Data Analysis" (Arizona State '
        "University, 2019)."
    ),
)
