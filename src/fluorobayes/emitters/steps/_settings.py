"""The settings of `steps`."""

from dataclasses import dataclass
from typing import Literal

from fluorobayes.data import Region
from fluorobayes.emitters import _settings as shared
from fluorobayes.inference import (
    Settings,
    labelling_efficiency_setting,
    labelling_error_setting,
    setting,
)


@dataclass(frozen=True, kw_only=True)
class StepsSettings(Settings):
    """What is left None is learnt from the data."""

    # fmt: off
    pixel_size_nm: float | None = setting(
        None, "Pixel size", "The width of a pixel in the sample. Traces need none.",
        unit="nm", low=1, high=1e5, blank="from the file", remember=True)
    labelling_efficiency: float | None = labelling_efficiency_setting()
    frames: str | None = shared.frames_setting()
    excess_noise: float = shared.excess_noise_setting()
    region: Region | None = setting(
        None, "Region", "Count only the spots in this region of a movie.", blank="whole image")
    labelling_error: float = labelling_error_setting()
    known_size: int | None = setting(
        None, "Known size",
        "For a standard whose complexes all have this many subunits: the labelling efficiency is "
        "then inferred.", low=2, high=400, advanced=True, blank="inferred")
    dye_brightness: float | None = setting(
        None, "Dye brightness",
        "The height of one step, if it is known: in photons a frame for a movie, and else in the "
        "traces' unit.", low=1e-12, advanced=True)
    background: Literal["subtracted", "included"] | None = setting(
        None, "Background", "Whether traces fall to zero once all their dyes have bleached.",
        advanced=True)
    overlap: float | None = setting(
        None, "Overlap", "The share of spots that are two complexes by chance.",
        low=0, high=0.5, advanced=True, blank="from a movie's density")
    gain: float | None = shared.gain_setting()
    offset: float | None = shared.offset_setting()
    max_steps: int = setting(
        3000, "Step limit", "Give up, with a warning, after this many steps.",
        low=20, advanced=True)
    # fmt: on
