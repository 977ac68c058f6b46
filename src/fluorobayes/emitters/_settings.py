"""The settings that all TIRF analyses have, as fields for their settings classes."""

from typing import Any

from fluorobayes.inference import setting


def pixel_size_setting() -> Any:
    """The field `pixel_size_nm`, of an analysis that cannot do without."""
    text = "The width of a pixel in the sample."
    return setting(
        None, "Pixel size", text, unit="nm", low=1, high=1e5, required=True, remember=True
    )


def frames_setting() -> Any:
    """The field `frames`."""
    text = "The frames to use, counted from 1, as 1, 1-500 or 20-."
    return setting(None, "Frames", text, blank="all")


def excess_noise_setting() -> Any:
    """The field `excess_noise`."""
    text = (
        "2 for an EMCCD camera, 1 for sCMOS or CCD; it scales the gain and the photon numbers, and "
        "no count or position."
    )
    return setting(2.0, "Excess noise", text, low=1, high=4, remember=True)


def gain_setting() -> Any:
    """The field `gain`."""
    return setting(None, "Gain", "Camera counts per photon.", low=1e-6, advanced=True)


def offset_setting() -> Any:
    """The field `offset`."""
    text = "What a pixel reads with no light."
    return setting(None, "Offset", text, unit="counts", advanced=True)


def psf_sigma_setting() -> Any:
    """The field `psf_sigma_nm`."""
    text = "The standard deviation of a spot in focus."
    return setting(None, "PSF width", text, unit="nm", low=1, advanced=True)
