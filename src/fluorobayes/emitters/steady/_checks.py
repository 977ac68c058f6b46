"""When not to trust the answer, in plain words."""

from collections.abc import Sequence

import numpy as np

from fluorobayes.data import counted
from fluorobayes.emitters._checks import width_warnings
from fluorobayes.emitters.steady._field import Field
from fluorobayes.emitters.steady._fit import Fit
from fluorobayes.emitters.steady.pilot import isolated
from fluorobayes.inference import Concern, caution, fault, note

_MOSTLY_UNSTEADY = 0.25  # of the spots
_FEWEST_TO_COMPARE = 8
# The ninth decile of brightness over the first is 2 where over a tenth of the spots have two dyes,
# and 1.8 where single dyes scatter by 23 %.
_MULTIPLES = 1.8
_FLAWED_PSF, _TEXTURED, _CROWDED = 0.05, 4.0, 0.2
_NEAR_FLOOR, _MANY_DIM, _MOSTLY_DIM = 1.7, 0.25, 0.5
_MANY = 24  # so many overlapping emitters can stand for any shape
_OTHER_WIDTH = 0.15


def unsteady_warning(unsteady: int, spots: int, in_blocks: bool) -> list[Concern]:
    """About emitters that change while they are analysed."""
    if not unsteady:
        return []
    remedy = (
        "lower Frames per block (--frames-per-block)"
        if in_blocks
        else "use Bleaching steps if they bleach, Localize if they blink, or one frame (--frames)"
    )
    weigh = fault if unsteady > _MOSTLY_UNSTEADY * spots else caution
    detail = (
        "They blink, bleach or move between frames, so the count and the positions are those of a "
        "blurred average. The commands are `steps` and `localize`."
    )
    return [
        weigh(
            f"The light is not steady in {unsteady} of {counted(spots, 'spot')}; {remedy}.", detail
        )
    ]


def multiples_warning(field: Field, relative: np.ndarray) -> list[Concern]:
    """About spots whose brightness, against the profile, differs as their dyes' number would."""
    settings = field.settings
    is_explained = field.profile_photons is not None or settings.max_depth_nm or settings.count
    if is_explained or len(relative) < _FEWEST_TO_COMPARE:
        return []
    dim, bright = np.quantile(relative, [0.1, 0.9])
    if bright < _MULTIPLES * dim:
        return []
    return [
        caution(
            f"The spots differ {bright / dim:.1f}-fold in brightness, so some may hold several "
            "dyes; count those with Bleaching steps.",
            "The count is of spots. Dyes at one place are told only by the steps in which they "
            "bleach (the command `steps`), or by a known Brightness (--brightness-photons).",
        )
    ]


def fit_warnings(fit: Fit, residual: np.ndarray | None = None) -> list[Concern]:
    """About pixels that were left out, and about how well the model describes the rest."""
    warnings: list[Concern] = []
    noise, field, frames = fit.noise, fit.field, fit.frames
    if frames.saturated:
        text = f"Left out: {counted(frames.saturated, 'saturated pixel')}; use less light or gain."
        warnings.append(caution(text, "The brightest spots were fitted from their flanks."))
    missing = ~frames.usable & ~frames.is_saturated
    if field.sensor is None and missing.any():
        warnings.append(note(f"Pixels that are not numbers were left out: {missing.sum()}."))
    if field.settings.model_error is None and noise.model_error > _FLAWED_PSF and len(fit.emitters):
        warnings.append(
            note(
                "The spots are not quite alike, so emitters within a spot's width count as one.",
                "Aberrations, motion, or most spots being several emitters can cause that.",
            )
        )
    if noise.roughness > _TEXTURED:
        remedy = "" if field.sensor else "; for an sCMOS camera, give Camera maps (--camera-maps)"
        text = f"The background has structure at the scale of a spot{remedy}."
        warnings.append(
            caution(text, "Dim emitters are missed, and some structure may be counted.")
        )
    if len(fit.emitters):
        warnings += width_warnings(fit.sigma, field.pixel_size_nm)
    is_width_inferred = not field.sigma and field.positions is None and not field.settings.count
    if len(fit.emitters) * fit.sigma**2 > _CROWDED * fit.usable.sum():
        warnings.append(fault("The emitters are too crowded to be told apart; dilute the sample."))
    elif is_width_inferred and len(fit.emitters) > _MANY and isolated(fit).sum() < 2:
        text = "Hardly a spot stands alone to show one emitter; give PSF width (--psf-sigma-nm)."
        warnings.append(fault(text, "Larger structures are cut into emitters at random."))
    if noise.is_undecided:
        text = "Too few spots to tell dim neighbours from their halos; analyse a larger image."
        detail = (
            "A spot with a halo or another flaw looks like several. It takes a dozen spots to show "
            "what all share. If yours are exactly Gaussian, set PSF error (--model-error) to 0."
        )
        warnings.append(fault(text, detail))
    if residual is not None:
        scores = residual[np.isfinite(residual)]
        if np.mean(scores**2) > 1.3 + 6 / np.sqrt(scores.size):
            text = "The model does not describe the image; check the settings that you fixed."
            warnings.append(fault(text, "The layer 'residual' shows where it fails."))
    seen = noise.seen_sigma
    if field.sigma and seen and abs(np.log(seen / field.sigma)) > _OTHER_WIDTH:
        text = f"The spots are about {seen * field.pixel_size_nm:.0f} nm wide, unlike the given"
        warnings.append(caution(f"{text} width; leave PSF width (--psf-sigma-nm) blank."))
    return warnings


def dim_warning(fit: Fit, draws: Sequence[np.ndarray]) -> list[Concern]:
    """About emitters that the image hardly shows, in draws of rows of (x, y, light)."""
    x, y, light = np.concatenate(draws).T[:3]
    dim = light[fit.field.holds(x, y)] < _NEAR_FLOOR * fit.floor()
    # Among a few emitters, one or two dim ones say nothing, unless there is little else.
    allowed = _MANY_DIM if len(dim) >= _FEWEST_TO_COMPARE * len(draws) else _MOSTLY_DIM
    if len(dim) < len(draws) or dim.mean() <= allowed:
        return []
    text = "Many emitters are barely above the noise; use more frames or more light."
    detail = "Dimmer ones are likely missed, and some of the dimmest may be background."
    return [(fault if dim.mean() > _MOSTLY_DIM else caution)(text, detail)]


def brightness_warning(fit: Fit, points: dict[str, np.ndarray]) -> list[Concern]:
    """About a known brightness that the emitters contradict."""
    known, settings = fit.field.profile_photons, fit.field.settings
    if known is None or len(points["photons"]) == 0:
        return []
    ratio = np.log(np.median(points["photons"]) / np.median(known))
    depth = settings.max_depth_nm / (settings.penetration_nm or 1.0)
    if -depth - 0.3 - np.log(known).std() < ratio < 0.3 + np.log(known).std():
        return []
    text = f"The emitters give about {np.median(points['photons']):.0f} photons a frame, unlike the"
    detail = "The count and the depths rest on it."
    return [fault(f"{text} given brightness; check it, or leave it blank.", detail)]
