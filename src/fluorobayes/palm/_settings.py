"""The settings of `palm`."""

from dataclasses import dataclass

from fluorobayes.data import Region
from fluorobayes.inference import Settings, setting
from fluorobayes.tables import Beads, beads_setting


@dataclass(frozen=True, kw_only=True)
class PalmSettings(Settings):
    """What a PALM table does not say by itself."""

    exposure_s: float | None = setting(
        None,
        "Exposure",
        "The time from one frame to the next: 0.04 s at 25 frames a second.",
        unit="s",
        low=1e-6,
        high=1000,
        required=True,
        remember=True,
    )
    region: Region | None = setting(
        None,
        "Region",
        "The cell, or a part of it. Empty space inside it reads as clustering.",
        blank="estimated outline",
    )
    background: Region | None = setting(
        None,
        "Background",
        "An area without sample, which shows how many localizations are noise.",
        blank="noise from the data",
    )
    noise_share: float | None = setting(
        None,
        "Noise share",
        "The share of the localizations that are noise, if you know it; 0 takes all as real.",
        low=0,
        high=0.9,
        advanced=True,
    )
    frame_count: int | None = setting(
        None,
        "Frame count",
        "The number of frames in the recording.",
        low=1,
        blank="the last frame",
        advanced=True,
    )
    beads: Beads = beads_setting()
    max_distance_nm: float | None = setting(
        None,
        "Largest distance",
        "Clustering is tested at all distances up to this.",
        unit="nm",
        low=10,
        high=100_000,
        advanced=True,
    )
    window_nm: float | None = setting(
        None,
        "Map window",
        "The side of the sliding window in the map of clustering.",
        unit="nm",
        low=50,
        high=1_000_000,
        advanced=True,
    )
    simulations: int = setting(
        499,
        "Simulations",
        "How many random arrangements the data are compared with. The smallest p is 1 over this.",
        low=39,
        high=9999,
        advanced=True,
    )
