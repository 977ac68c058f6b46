"""The settings of the three FRET analyses."""

from dataclasses import dataclass
from typing import Any, Literal

from fluorobayes.data import Region
from fluorobayes.fret._specimen import DIMMEST_PERCENT
from fluorobayes.fret.crowding import Compartment
from fluorobayes.inference import Settings, setting


def _channels() -> Any:
    return setting(
        None,
        "Channels",
        "Which of the files or channels are DD, DA and AA, by number or name, as 2,1,3.",
        advanced=True,
        blank="from their names",
    )


def _background(blank: str = "from the darkest area") -> Any:
    return setting(
        None,
        "Background",
        "The counts of an empty spot: one number, or three for DD, DA and AA, as 100,105,98.",
        advanced=True,
        blank=blank,
    )


def _frames() -> Any:
    return setting(
        None, "Frames", "The frames of a series to use, as 1-10.", advanced=True, blank="all"
    )


def _threshold() -> Any:
    return setting(
        DIMMEST_PERCENT,
        "Dimmest cell",
        "Anything dimmer than this share of the brightest cells is left out.",
        unit="%",
        low=0,
        high=90,
        advanced=True,
    )


def _factor(label: str, help: str, blank: str) -> Any:
    return setting(None, label, help, low=1e-3, high=1e3, advanced=True, blank=blank)


def _inferred(label: str, help: str, unit: str, low: float, blank: str = "inferred") -> Any:
    return setting(None, label, help, unit=unit, low=low, high=1e12, advanced=True, blank=blank)


_BRIGHTNESS_HELP = "The counts in DD of one donor without FRET (M_D)."
_RADIUS_HELP = (
    "The distance R₀ at which the two dyes transfer half of the energy: about 5 for CFP and YFP, "
    "6 for Alexa Fluor 488 and 568."
)
_G_HELP = "The counts that DA gains for each count that DD loses to FRET."
_K_HELP = "The counts of an unquenched donor in DD over those of an acceptor in AA."


@dataclass(frozen=True, kw_only=True)
class CalibrationSettings(Settings):
    """Settings of `fret-calibration`."""

    standard_efficiency: float | None = setting(
        None,
        "Its efficiency",
        "The known FRET efficiency of the standard, as 0.3. Leave it blank if the standard's "
        "fields are two or more constructs of different efficiencies.",
        low=0.01,
        high=0.99,
        blank="unknown",
    )
    channels: str | None = _channels()
    background: str | None = _background()
    threshold_percent: float = _threshold()
    align: bool = setting(
        True, "Align channels", "Measure and correct a shift between the channels.", advanced=True
    )


@dataclass(frozen=True, kw_only=True)
class MapSettings(Settings):
    """Settings of `fret-map`."""

    region: Region | None = setting(
        None,
        "Cells",
        "Labels or shapes, each of which gets a row of its own.",
        blank="all that is bright",
    )
    compartment: Compartment = setting(
        "membrane",
        "Dyes are in",
        "Where the dyes are, which sets how FRET from crowding grows with their level.",
    )
    frames_per_block: int | None = setting(
        None,
        "Frames per block",
        "For a time-lapse: average this many frames at a time, and get each cell's time course.",
        low=1,
        blank="all together",
    )
    change_after_frame: int | None = setting(
        None,
        "Change after frame",
        "The last frame before a stimulus: the frames after it are compared with those up to it. "
        "Blocks are then single frames, unless you say otherwise.",
        low=1,
        blank="no stimulus",
    )
    correct_bleaching: bool = setting(
        True,
        "Correct bleaching",
        "In a time course, give what the cells would read had no dye bleached.",
        advanced=True,
    )
    smoothing_px: float | None = setting(
        None,
        "Smoothing",
        "The sigma of a blur that calms the maps; it changes no estimate.",
        unit="px",
        low=0,
        high=50,
        advanced=True,
        blank="as the noise needs",
    )
    channels: str | None = _channels()
    frames: str | None = _frames()
    background: str | None = _background()
    threshold_percent: float = _threshold()
    g_factor: float | None = _factor("G factor", _G_HELP, "from the calibration")
    k_factor: float | None = _factor("K factor", _K_HELP, "from the calibration")
    pixel_size_nm: float | None = setting(
        None,
        "Pixel size",
        "The width of a pixel in the specimen, for scale bars.",
        unit="nm",
        low=1,
        high=1e6,
        advanced=True,
        blank="from the file",
    )
    donor_brightness: float | None = _inferred(
        "Donor brightness",
        f"{_BRIGHTNESS_HELP} With it, membranes of one expression level can be judged too.",
        "",
        1e-6,
        "unknown",
    )
    forster_radius_nm: float | None = setting(
        None,
        "Förster radius",
        f"{_RADIUS_HELP} It is needed only with Donor brightness.",
        unit="nm",
        low=1,
        high=15,
        advanced=True,
        blank="unknown",
    )


@dataclass(frozen=True, kw_only=True)
class PatternSettings(Settings):
    """Settings of `fret-pattern`."""

    region: Region | None = setting(
        None, "Region", "Flat membrane. A large region is sampled in patches.", blank="whole image"
    )
    pixel_size_nm: float | None = setting(
        None,
        "Pixel size",
        "The width of a pixel in the specimen.",
        unit="nm",
        low=1,
        high=1e5,
        required=True,
        remember=True,
    )
    forster_radius_nm: float | None = setting(
        None,
        "Förster radius",
        _RADIUS_HELP,
        unit="nm",
        low=1,
        high=15,
        required=True,
        remember=True,
    )
    donor_brightness: float | None = setting(
        None,
        "Donor brightness",
        _BRIGHTNESS_HELP,
        low=1e-6,
        high=1e9,
        blank="from the images",
    )
    channels: str | None = _channels()
    frames: str | None = _frames()
    background: str | None = _background("measured; 0 if no calibration")
    g_factor: float | None = _factor("G factor", _G_HELP, "calibrated, or inferred")
    k_factor: float | None = _factor("K factor", _K_HELP, "calibrated, or inferred")
    prior: Literal["pairs", "poisson"] = setting(
        "pairs",
        "Prior",
        "pairs lets a share of the molecules be bound; poisson places all independently, which "
        "pulls the answer towards randomness.",
        advanced=True,
    )
    pair_distance_nm: float | None = setting(
        None,
        "Pair distance",
        "The distance between the dyes of a bound pair, if it is known.",
        unit="nm",
        low=0.5,
        high=30,
        advanced=True,
        blank="inferred",
    )
    donor_noise: float | None = _inferred(
        "Donor noise", "The variance per count in DD (G_D).", "counts", 0, "calibrated, or inferred"
    )
    acceptor_noise: float | None = _inferred(
        "Acceptor noise",
        "The variance per count in DA and AA (G_A).",
        "counts",
        0,
        "calibrated, or inferred",
    )
    noise_variance: float | None = _inferred(
        "Dark variance", "The variance of an empty pixel (σ²).", "", 0, "calibrated, or inferred"
    )
    donor_intensity: float | None = _inferred(
        "Donor intensity", "Fix the prior's mean density of donors (θ_D).", "/µm²", 1e-3
    )
    acceptor_intensity: float | None = _inferred(
        "Acceptor intensity", "Fix the prior's mean density of acceptors (θ_A).", "/µm²", 1e-3
    )
    method: Literal["fast", "joint", "published"] = setting(
        "fast",
        "Method",
        "fast takes an unknown brightness, G, K or pair distance from the pixels' covariance; "
        "joint samples them with the pattern, which takes minutes; published is the paper's "
        "uniform birth and death, under its Poisson prior.",
        advanced=True,
    )
    max_molecules: int = setting(
        20_000,
        "Molecule limit",
        "A region with more molecules than this, or fewer if they are dense, is "
        "sampled in patches.",
        low=500,
        high=1_000_000,
        advanced=True,
    )
    max_steps: int = setting(
        20_000, "Step limit", "Give up after this many steps of each chain.", low=20, advanced=True
    )
