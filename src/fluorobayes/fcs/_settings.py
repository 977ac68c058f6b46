"""The settings of the two analyses."""

from dataclasses import dataclass
from typing import Any, Literal

from fluorobayes.inference import Settings, setting

# fmt: off


def _start(blank: str) -> Any:
    return setting(None, "From", "The start of the window, counted from the start of the trace.",
                   unit="s", low=0, advanced=True, blank=blank)


def _stop(blank: str) -> Any:
    return setting(None, "To", "The end of the window.", unit="s", low=0, advanced=True,
                   blank=blank)


def _time_unit() -> Any:
    return setting(None, "Time unit", "What 1 stands for in arrival times that name no unit.",
                   unit="s", low=1e-15, high=1, advanced=True, blank="from the file")


@dataclass(frozen=True, kw_only=True)
class CurveSettings(Settings):
    """How to correlate a trace, and what to fit."""

    dimensions: Literal[2, 3] = setting(3, "Dimensions", "2 for a membrane, 3 for a solution.")
    waist_nm: float | None = setting(
        None, "Waist", "The 1/e² radius of the focus. It turns the diffusion time into a "
        "diffusion coefficient.", unit="nm", low=10, high=100_000, blank="unknown", remember=True)
    bin_s: float | None = setting(
        None, "Bin width", "The width of the bins of a file of counts; for arrival times, the "
        "finest step of the curve.", unit="s", low=1e-9, high=100, blank="from the file")
    channel: str | None = setting(
        None, "Channel", "One detector (2), the sum of several (1+2), or two to cross-correlate "
        "(1x2).", blank="brightest two")
    start_s: float | None = _start("the start")
    stop_s: float | None = _stop("the end")
    axial_ratio: float | None = setting(
        None, "Axial ratio", "The length of the focus over its width, in 3 dimensions.",
        low=0.5, high=100, advanced=True, blank="fitted, near 5", remember=True)
    triplet: Literal["auto", "yes", "no"] = setting(
        "auto", "Triplet", "Whether to fit fast blinking; auto does where the curve shows it.",
        advanced=True)
    components: Literal[1, 2] | None = setting(
        None, "Components", "The number of species that diffuse at different speeds. Blank weighs "
        "a second, slower one against the curve.", advanced=True, blank="from the curve")
    background_hz: float = setting(
        0.0, "Background", "The count rate of a blank, over the chosen detectors. It corrects the "
        "number of molecules.", unit="Hz", low=0, advanced=True)
    known_diffusion: float | None = setting(
        None, "Known D", "The diffusion coefficient of a reference dye, to measure the waist.",
        unit="µm²/s", low=1e-6, advanced=True, blank="not a reference")
    min_lag_s: float | None = setting(
        None, "Shortest lag", "Shorter lags are not fitted. Blank skips afterpulsing: the first "
        "3 µs of a single detector.", unit="s", low=0, advanced=True)
    max_lag_s: float | None = setting(
        None, "Longest lag", "Longer lags are not fitted.", unit="s", low=1e-7, advanced=True)
    time_unit_s: float | None = _time_unit()


@dataclass(frozen=True, kw_only=True)
class TrajectorySettings(Settings):
    """Which burst to follow, and how."""

    dimensions: Literal[1, 2, 3] = setting(
        3, "Dimensions", "1 for a channel or a filament, 2 for a membrane, 3 for a solution.")
    waist_nm: float | None = setting(
        None, "Waist", "The 1/e² radius of the focus.", unit="nm", low=10, high=100_000,
        required=True, remember=True)
    bin_s: float | None = setting(
        None, "Bin width", "The time from one bin to the next. Arrival times are binned to it.",
        unit="s", low=1e-9, high=100, blank="from the file")
    burst: int | None = setting(
        None, "Burst", "Which burst of a long trace to follow; 1 has the highest peak.", low=1,
        blank="the brightest")
    channel: str | None = setting(
        None, "Channel", "One detector (2), or the sum of several (1+2).", advanced=True,
        blank="all together")
    start_s: float | None = _start("the burst's start")
    stop_s: float | None = _stop("the burst's end")
    brightness_hz: float | None = setting(
        None, "Brightness", "The count rate of the molecule at the centre of the focus.",
        unit="Hz", low=1e-3, high=1e12, advanced=True, blank="inferred")
    background_hz: float | None = setting(
        None, "Background", "The count rate with no molecule in the focus.", unit="Hz", low=0,
        high=1e12, advanced=True, blank="inferred")
    diffusion: float | None = setting(
        None, "Known D", "The diffusion coefficient, if it is known.", unit="µm²/s", low=1e-6,
        high=1e6, advanced=True, blank="inferred")
    axial_ratio: float = setting(
        5.0, "Axial ratio", "The length of the focus over its width, in 3 dimensions.", low=0.5,
        high=100, advanced=True, remember=True)
    dead_time_s: float = setting(
        0.0, "Dead time", "The part at the start of each bin in which nothing is counted.",
        unit="s", low=0, advanced=True)
    substeps: int | None = setting(
        None, "Sub-steps", "The steps of the trajectory within each bin.", low=1, high=1000,
        advanced=True, blank="4 to 16")
    origin: Literal["unknown", "centre"] = setting(
        "unknown", "Starts at", "Where the molecule is when the window starts.", advanced=True)
    integrator: Literal["preconditioned", "imex", "svex"] | None = setting(
        None, "Integrator", "How trajectories are proposed. All give the same answer; imex and "
        "svex are the published ones.", advanced=True, blank="the method's own")
    method: Literal["fast", "published"] = setting(
        "fast", "Method", "published leaves out the moves that speed up the search, and "
        "integrates by imex.", advanced=True)
    step_size: float | None = setting(
        None, "Step size", "The integrator's step, as a share of the explicit stability limit.",
        low=1e-4, high=100, advanced=True, blank="tuned")
    max_steps: int = setting(
        2000, "Step limit", "Give up after this many steps of each chain.", low=10, advanced=True)
    time_unit_s: float | None = _time_unit()
