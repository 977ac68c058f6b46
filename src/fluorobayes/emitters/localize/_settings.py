"""The settings of `localize`."""

from dataclasses import dataclass

from fluorobayes.data import Region
from fluorobayes.emitters import _settings as shared
from fluorobayes.inference import Settings, setting


@dataclass(frozen=True, kw_only=True)
class LocalizeSettings(Settings):
    """What is left None is learnt from the movie."""

    # fmt: off
    pixel_size_nm: float | None = shared.pixel_size_setting()
    frames: str | None = shared.frames_setting()
    excess_noise: float = shared.excess_noise_setting()
    region: Region | None = setting(
        None, "Region", "Localize only the spots in this region.", blank="whole image")
    gain: float | None = shared.gain_setting()
    offset: float | None = shared.offset_setting()
    psf_sigma_nm: float | None = shared.psf_sigma_setting()
    # fmt: on
