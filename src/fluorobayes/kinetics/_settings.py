"""The settings of `kinetics` and of `count`."""

from dataclasses import dataclass
from typing import Literal

from fluorobayes.data import Region
from fluorobayes.inference import Settings, setting
from fluorobayes.tables import Beads, beads_setting


@dataclass(frozen=True, kw_only=True)
class KineticsSettings(Settings):
    """How to make traces, and which models to try on them."""

    exposure_s: float | None = setting(
        None,
        "Exposure",
        "The time from one frame to the next.",
        unit="s",
        low=1e-7,
        high=1e4,
        required=True,
    )
    dark_states: Literal["auto", "1", "2", "3", "4", "5"] = setting(
        "auto", "Dark states", "The number of dark states; auto lets the data choose from 1 to 3."
    )
    region: Region | None = setting(
        None, "Region", "The part of a table or stack to use.", blank="everything", advanced=True
    )
    bleach_from: str | None = setting(
        None,
        "Bleaches from",
        "The states that bleach, as on, dark0 or on,dark1; or none. Traces cannot tell them apart.",
        blank="on",
        advanced=True,
    )
    blank_traces: Literal["auto", "kept", "dropped"] = setting(
        "auto",
        "Blank traces",
        "Whether molecules that were never detected are among the traces; auto looks for one.",
        advanced=True,
    )
    frame_count: int | None = setting(
        None,
        "Frame count",
        "The number of frames in the recording behind a table.",
        low=2,
        blank="the last frame",
        advanced=True,
    )
    beads: Beads = beads_setting()
    radius_nm: float | None = setting(
        None,
        "Grouping radius",
        "Localizations of a table that are closer than this belong to one molecule.",
        unit="nm",
        low=0.1,
        blank="6 × precision",
        advanced=True,
    )
    detection_sigmas: float = setting(
        5.0,
        "Detection threshold",
        "In a stack, a spot counts as detected this many noise deviations above the background.",
        low=1,
        high=1000,
        advanced=True,
    )
    pixel_size_nm: float | None = setting(
        None,
        "Pixel size",
        "The width of a pixel in the sample, to place points on a stack.",
        unit="nm",
        low=1,
        blank="from the file",
        advanced=True,
    )
    bootstrap: int = setting(
        200,
        "Bootstrap refits",
        "How often to refit molecules drawn with replacement; 0 for never.",
        low=0,
        high=100_000,
        advanced=True,
    )
    max_steps: int = setting(
        4000, "Step limit", "Sampling stops here even if unconverged.", low=20, advanced=True
    )


@dataclass(frozen=True, kw_only=True)
class CountSettings(Settings):
    """What to count, and how it was recorded."""

    frame_count: int | None = setting(
        None,
        "Frame count",
        "The number of frames in the recording.",
        low=1,
        high=1e9,
        blank="the last frame",
    )
    region: Region | None = setting(
        None, "Regions", "Each shape or label is counted on its own too.", blank="whole table"
    )
    exposure_s: float | None = setting(
        None,
        "Exposure",
        "The time from one frame to the next; the kinetics are converted to it.",
        unit="s",
        low=1e-7,
        high=1e4,
        blank="as the kinetics",
    )
    beads: Beads = beads_setting()
    cell_nm: float | None = setting(
        None, "Heatmap cell", "The width of a cell of the heatmap.", unit="nm", low=1, advanced=True
    )
