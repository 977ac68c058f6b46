"""The settings of `localize`."""

from dataclasses import dataclass

from fluorobayes.data import Region
from fluorobayes.inference import Settings, setting


@dataclass(frozen=True, kw_only=True)
class LocalizeSettings(Settings):
    """What is left None is learnt from the movie."""

    # fmt: off
    pixel_size_nm: float | None = setting(
        None, "Pixel size", "The width of a pixel in the sample.",
        unit="nm", low=1, high=1e5, required=True, remember=True)
    frames: str | None = setting(
        None, "Frames", "The frames to use, counted from 1, as 1-500 or 20-.", blank="all")
    excess_noise: float = setting(
        2.0, "Excess noise",
        "2 for an EMCCD camera, 1 for sCMOS or CCD; it scales the gain and the photon numbers, and "
        "not the positions or their precision.", low=1, high=4, remember=True)
    region: Region | None = setting(
        None, "Region", "Localize only the spots in this region.", blank="whole image")
    gain: float | None = setting(
        None, "Gain", "Camera counts per photon.", low=1e-6, advanced=True)
    offset: float | None = setting(
        None, "Offset", "What a pixel reads with no light.", unit="counts", advanced=True)
    psf_sigma_nm: float | None = setting(
        None, "PSF width", "The standard deviation of a spot in focus.",
        unit="nm", low=1, advanced=True)
    # fmt: on
