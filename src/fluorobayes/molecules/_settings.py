"""The settings of `molecules`."""

from dataclasses import dataclass
from typing import Literal

from fluorobayes.data import Region
from fluorobayes.inference import Settings, labelling_efficiency_setting, setting
from fluorobayes.tables import Beads, beads_setting


@dataclass(frozen=True, kw_only=True)
class MoleculesSettings(Settings):
    """What the user may choose."""

    region: Region | None = setting(
        None, "Region", "Where to count. Each shape also gets its own count.", blank="whole table"
    )
    technique: Literal["auto", "dstorm", "palm", "paint"] = setting(
        "auto",
        "Technique",
        "How the sample was imaged. In DNA-PAINT a lone burst is a stray imager, not a site.",
    )
    exposure_s: float | None = setting(
        None,
        "Exposure",
        "The time from one frame to the next. Without it, blinking rates are not reported.",
        unit="s",
        low=1e-6,
        high=3600,
        blank="from the file",
    )
    labelling_efficiency: float | None = labelling_efficiency_setting()
    largest_spacing_nm: float | None = setting(
        None,
        "Largest spacing",
        "Neighbouring labels of one complex are at most this far apart.",
        unit="nm",
        low=1,
        high=500,
        advanced=True,
        blank="30 nm, or 3 precisions",
    )
    frame_count: int | None = setting(
        None,
        "Frame count",
        "The length of the recording.",
        low=1,
        high=10_000_000,
        advanced=True,
        blank="last frame",
    )
    drift: Literal["correct", "warn"] = setting(
        "correct", "Drift", "What to do if the sample is found to drift.", advanced=True
    )
    beads: Beads = beads_setting()
    dark_states: Literal["auto", "1", "2", "3"] = setting(
        "auto", "Dark states", "How many dark states the label has.", advanced=True
    )
    method: Literal["assignment", "published"] = setting(
        "assignment",
        "Method",
        "published is the far slower sampler of Patel's thesis, for up to 25 molecules.",
        advanced=True,
    )
    max_steps: int = setting(
        4000,
        "Step limit",
        "Stop after this many sweeps of the table, converged or not. The published method makes "
        "this many iterations for each model.",
        low=20,
        advanced=True,
    )
