"""The pilot fit: a greedy search that also learns the camera, the background and the PSF."""

from fluorobayes.emitters.steady.pilot._calibration import (
    noise_of_single_frames,
    reported_camera,
    with_camera_maps,
)
from fluorobayes.emitters.steady.pilot._rounds import (
    first_fit,
    fit_with_known_noise,
    is_hopeless,
    noise_samples,
    pilot_fit,
    starts_from,
    tolerant_noise,
)
from fluorobayes.emitters.steady.pilot._tolerance import isolated

__all__ = [
    "first_fit",
    "fit_with_known_noise",
    "is_hopeless",
    "isolated",
    "noise_of_single_frames",
    "noise_samples",
    "pilot_fit",
    "reported_camera",
    "starts_from",
    "tolerant_noise",
    "with_camera_maps",
]
