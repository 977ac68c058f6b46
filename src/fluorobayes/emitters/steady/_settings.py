"""The settings of `emitters`."""

from dataclasses import dataclass
from typing import Literal

from fluorobayes.data import Region
from fluorobayes.emitters import _settings as shared
from fluorobayes.inference import Settings, setting


@dataclass(frozen=True, kw_only=True)
class EmitterSettings(Settings):
    """What is given is fixed, and what is left None is inferred."""

    # fmt: off
    pixel_size_nm: float | None = shared.pixel_size_setting()
    frames: str | None = shared.frames_setting()
    frames_per_block: int | None = setting(
        None, "Frames per block",
        "For emitters that blink, bleach or move: analyse this many frames at a time, and get a "
        "localization table.", low=1, blank="all together")
    excess_noise: float = shared.excess_noise_setting()
    region: Region | None = setting(
        None, "Region", "Count only the emitters in this region.", blank="whole image")
    psf_sigma_nm: float | None = shared.psf_sigma_setting()
    gain: float | None = shared.gain_setting()
    offset: float | None = shared.offset_setting()
    count: int | None = setting(
        None, "Emitters", "The number of emitters, if it is known.", low=1, advanced=True)
    brightness_photons: float | None = setting(
        None, "Brightness", "Photons per frame from an emitter on the coverslip, if it is known.",
        unit="photons", low=1e-3, advanced=True)
    background_photons: float | None = setting(
        None, "Background", "Photons per pixel and frame, if known and even; needs the offset.",
        unit="photons", low=0, advanced=True)
    flat_profile: bool = setting(
        False, "Even illumination", "Take the fluorescence profile to be the same everywhere.",
        advanced=True)
    profile_length_nm: float | None = setting(
        None, "Profile length", "The distance over which the fluorescence profile changes.",
        unit="nm", low=1, advanced=True, blank="a fifth of the field")
    max_depth_nm: float = setting(
        0.0, "Greatest depth",
        "How far from the coverslip an emitter can be; with 0, depth is not inferred.",
        unit="nm", low=0, high=2000, advanced=True)
    penetration_nm: float | None = setting(
        None, "Penetration", "The depth at which the evanescent field has fallen to 1/e.",
        unit="nm", low=10, advanced=True, blank="needed for depth", remember=True)
    numerical_aperture: float | None = setting(
        None, "Numerical aperture", "That of the objective; with it, deep emitters are blurred.",
        low=0.1, high=1.7, advanced=True, blank="no defocus", remember=True)
    model_error: float | None = setting(
        None, "PSF error",
        "How far a spot may differ from a Gaussian, as a share of its peak; 0 trusts the Gaussian "
        "fully, and splits every spot that is not one.", low=0, high=1, advanced=True)
    method: Literal["fast", "published"] = setting(
        "fast", "Method", "The sampler: ours, or that of the thesis, for small regions.",
        advanced=True)
    max_steps: int = setting(
        10_000, "Step limit", "Give up, with a warning, after this many steps.",
        low=20, advanced=True)
    # fmt: on
