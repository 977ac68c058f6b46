"""When not to trust the answer, in plain words."""

import numpy as np

from fluorobayes.emitters.steady._fit import Fit


def unsteady_warning(unsteady: int, spots: int, in_blocks: bool) -> list[str]:
    """About emitters that change while they are analysed."""
    if not unsteady:
        return []
    remedy = (
        "Lower Frames per block (--frames-per-block)."
        if in_blocks
        else "Analyse one frame (--frames), or set Frames per block (--frames-per-block)."
    )
    return [
        f"The emitters are not steady: {unsteady} of {spots} spots blink, bleach or move between "
        f"frames, so the count and the positions are those of a blurred average. {remedy}"
    ]


def fit_warnings(fit: Fit, residual: np.ndarray | None = None) -> list[str]:
    """About pixels that were left out, and about how well the model describes the rest."""
    warnings, noise, field = [], fit.noise, fit.field
    if fit.frames.saturated:
        warnings.append(
            f"{fit.frames.saturated} saturated pixels were left out, so the brightest spots are "
            "less sure; record with less light or gain."
        )
    if missing := int((~fit.frames.usable).sum()) - fit.frames.saturated:
        warnings.append(f"{missing} pixels that are not numbers in some frame were left out.")
    if field.settings.model_error is None and noise.model_error > 0.05 and len(fit.emitters):
        warnings.append(
            "The spots are not quite Gaussian (aberrations, motion, or most being several "
            "emitters), so emitters much closer than a spot's width are counted as one."
        )
    if noise.roughness > 4:
        warnings.append(
            "The background has structure at the scale of a spot, so dim emitters are missed and "
            "some of that structure may be counted."
        )
    if fit.sigma < 0.6 or fit.sigma > 5:
        warnings.append(
            f"The spots have a width of {fit.sigma:.2g} pixels, which is unlike single emitters; "
            "check the image, or give PSF width (--psf-sigma-nm)."
        )
    if len(fit.emitters) * fit.sigma**2 > 0.2 * fit.usable.sum():
        warnings.append("The emitters are too crowded to be told apart, so the count is a guess.")
    if len(fit.emitters) >= 8 and np.mean(fit.emitters[:, 2] < 1.7 * fit.floor()) > 0.25:
        warnings.append(
            "Many emitters are barely above the noise, so there are likely dimmer ones that are "
            "not counted, and some of the dimmest may be background."
        )
    if residual is not None:
        scores = residual[np.isfinite(residual)]
        if np.mean(scores**2) > 1.3 + 6 / np.sqrt(scores.size):
            warnings.append(
                "The model does not describe the image well, so trust neither count nor positions. "
                "Look at the residual layer, and check the settings that you fixed."
            )
    if field.sigma and noise.seen_sigma and abs(np.log(noise.seen_sigma / field.sigma)) > 0.15:
        warnings.append(
            f"The spots are about {noise.seen_sigma * field.pixel_size_nm:.0f} nm wide, unlike the "
            "given PSF width; leave PSF width (--psf-sigma-nm) blank."
        )
    return warnings


def brightness_warning(fit: Fit, points: dict[str, np.ndarray]) -> list[str]:
    """About a known brightness that the emitters contradict."""
    known, settings = fit.field.profile_photons, fit.field.settings
    if known is None or len(points["photons"]) == 0:
        return []
    ratio = np.log(np.median(points["photons"]) / np.median(known))
    depth = settings.max_depth_nm / (settings.penetration_nm or 1.0)
    if -depth - 0.3 - np.log(known).std() < ratio < 0.3 + np.log(known).std():
        return []
    return [
        f"The emitters give about {np.median(points['photons']):.0f} photons a frame, unlike the "
        "given brightness, so the count and depths are unsure; check it, or leave it blank."
    ]
