"""When not to trust the table, in plain words."""

import math

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from fluorobayes.data import counted
from fluorobayes.emitters._checks import width_warnings
from fluorobayes.emitters.localize._priors import ENOUGH_SPOTS
from fluorobayes.emitters.localize._survey import Recipe
from fluorobayes.emitters.localize.frame import model as m
from fluorobayes.inference import Concern, caution, fault, note

# With so many spots beside another, simulated movies lose about 3 % and 10 % of them.
_CROWDED, _TOO_CROWDED = 0.8, 0.995
_BRIGHT = 2.0  # times the usual floor of a frame
_UNSURE, _MANY_UNSURE, _MOSTLY_UNSURE = 0.99, 0.25, 0.5
_NO_SHAPE = 0.3  # in log width, between the usual spot and the PSF that was learnt from them
_ELONGATED = 0.08  # a spot is then 17 % longer than it is wide
_WIDE_SHARE, _WIDTHS_DIFFER = 0.2, 0.12
_WINDOW = 200  # frames, in which drift does not carry a bead away
_FEWEST_FRAMES, _ALWAYS = 30, 0.8
_MOST_ROWS, _MOST_PAIRED = 30_000, 10_000
_SPLIT_SHARE, _SPLIT_EXCESS = 0.1, 3.0


def table_warnings(
    recipe: Recipe, rows: np.ndarray, labels: np.ndarray, floors: np.ndarray
) -> list[Concern]:
    """About the camera, the frames (with their `labels` and `floors`) and their spots."""
    warnings = [*recipe.sensor.warnings, *_frame_warnings(rows, labels, floors)]
    if len(rows) == 0:
        return [*warnings, caution("No spot stands out from the noise; check the movie.")]
    warnings += width_warnings(recipe.model.psf.sigma, recipe.pixel_size_nm)
    if clipped := int(rows["is_clipped"].sum()):
        weigh = caution if clipped > 0.05 * len(rows) else note
        text = f"The camera is saturated under {counted(clipped, 'spot')}; use less light or gain."
        warnings.append(weigh(text, "They were fitted from their flanks, and are less sure."))
    if len(rows) < ENOUGH_SPOTS or not _is_crowded(rows):
        warnings += _dim_warning(rows)
    if len(rows) >= ENOUGH_SPOTS:
        middle = rows[np.searchsorted(rows["frame"], rows["frame"][len(rows) // 2] - _WINDOW / 2) :]
        middle = middle[:_MOST_ROWS][middle["frame"][:_MOST_ROWS] < middle["frame"][0] + _WINDOW]
        warnings += _shape_warnings(recipe, rows) + _crowd_warnings(rows)
        warnings += _bead_warning(recipe, middle) + _split_warning(recipe, middle[:_MOST_PAIRED])
    return warnings


def _frame_warnings(rows: np.ndarray, labels: np.ndarray, floors: np.ndarray) -> list[Concern]:
    warnings, used = [], np.isfinite(floors)
    if left_out := int((~used).sum()):
        weigh = caution if left_out > 0.1 * len(used) else note
        text = f"Left out: {counted(left_out, 'blank or saturated frame')}, from frame "
        text += f"{labels[~used][0]}."
        warnings.append(weigh(text, "A blinking analysis takes every dye to be dark in them."))
    if used.sum() >= 10:
        bright = np.nan_to_num(floors, nan=np.inf) > _BRIGHT * (np.median(floors[used]) + 1)
        last = int(np.argmin(bright))
        if (bright & used)[:last].any():
            spots = int(np.sum(rows["frame"] < labels[last]))
            warnings.append(
                caution(
                    f"The start is much brighter than the rest, up to frame {labels[last - 1]}; "
                    f"set Frames (--frames) to {labels[last]}- to leave it out.",
                    f"Each localization there ({spots} in all) may stand for several dyes.",
                )
            )
    return warnings


def _shape_warnings(recipe: Recipe, rows: np.ndarray) -> list[Concern]:
    warnings, model = [], recipe.model
    width, elongation = model.priors[m.W - m.U], model.priors[m.E - m.U, 0]
    wide = math.exp(width[1, m.LOG_PEAK]) * math.sqrt(2 * math.pi / width[1, m.PRECISION])
    if math.hypot(elongation[m.MEAN], elongation[m.PRECISION] ** -0.5) > _ELONGATED:
        text = "The spots are astigmatic; each was fitted with its own widths, but not its depth."
        warnings.append(note(text, "`sigma_x_nm` and `sigma_y_nm` can be calibrated to depth."))
    elif wide > _WIDE_SHARE or width[0, m.PRECISION] ** -0.5 > _WIDTHS_DIFFER:
        text = "Many spots are out of focus; each was fitted with its own width."
        warnings.append(note(text, "Two spots close together may be taken for one wide one."))
    given = recipe.settings.psf_sigma_nm
    if given and abs(width[0, m.MEAN]) > 0.15:
        seen = given * math.exp(width[0, m.MEAN])
        text = f"The spots are about {seen:.0f} nm wide; leave PSF width (--psf-sigma-nm) blank."
        warnings.append(caution(text))
    elif not given and abs(math.log(_usual_width(recipe, rows) / model.psf.sigma)) > _NO_SHAPE:
        text = "The spots share no shape, as single dyes would; check that the movie shows some."
        warnings.append(fault(text, "Larger structures are cut into spots at random."))
    return warnings


def _dim_warning(rows: np.ndarray) -> list[Concern]:
    """Among a few spots, one or two dim ones say nothing, unless there is little else."""
    unsure = np.mean(rows["probability"] < _UNSURE)
    if unsure <= (_MANY_UNSURE if len(rows) >= ENOUGH_SPOTS else _MOSTLY_UNSURE):
        return []
    text = "Many spots are barely above the noise, so dimmer ones are missed; use more light."
    weigh = fault if unsure > _MOSTLY_UNSURE else caution
    return [weigh(text, "Those with a low `probability` may be background.")]


def _usual_width(recipe: Recipe, rows: np.ndarray) -> float:
    some = rows[:: len(rows) // _MOST_ROWS + 1]
    return math.sqrt(np.median(some["sigma_x_nm"] * some["sigma_y_nm"])) / recipe.pixel_size_nm


def _is_crowded(rows: np.ndarray) -> bool:
    return bool(rows["has_neighbour"].mean() > _CROWDED)


def _crowd_warnings(rows: np.ndarray) -> list[Concern]:
    if rows["has_neighbour"].mean() > _TOO_CROWDED:
        return [fault("The spots are too crowded to be told apart; record with fewer dyes on.")]
    if not _is_crowded(rows):
        return []
    text = "The spots are crowded, so some localizations stand for two; record with fewer dyes on."
    return [caution(text, "Their count is too low, and their places less sure.")]


def _bead_warning(recipe: Recipe, rows: np.ndarray) -> list[Concern]:
    """About places that hold one spot in nearly every frame."""
    if (frames := int(np.ptp(rows["frame"])) + 1) < _FEWEST_FRAMES:
        return []
    height, width = recipe.sensor.usable.shape
    x, y = (rows[name] / recipe.pixel_size_nm for name in ("x_nm", "y_nm"))
    counts = np.histogram2d(y, x, (height, width), ((0, height), (0, width)))[0]
    beads = ndimage.label(4 * ndimage.uniform_filter(counts, 2) > _ALWAYS * frames)[1]
    text = f"The table includes {counted(beads, 'spot')} lit in nearly every frame, as beads are."
    detail = (
        "The analyses of the table use beads for the drift and leave them out. If these spots are "
        "your sample, use Emitters or Bleaching steps instead."
    )
    return [note(text, detail)] if beads else []


def _split_warning(recipe: Recipe, rows: np.ndarray) -> list[Concern]:
    """Dyes blink apart, so close pairs are no commoner within a frame than between distant ones."""
    first, frames = rows["frame"][0], int(np.ptp(rows["frame"])) + 1
    if frames < 4:
        return []
    reach = 2.5 * recipe.model.psf.sigma * recipe.pixel_size_nm

    def tree(lag: int) -> cKDTree:
        apart = (rows["frame"] - first + lag) % frames * 2 * reach
        return cKDTree(np.column_stack([rows["x_nm"], rows["y_nm"], apart]))

    now = tree(0)
    within = now.count_neighbors(now, reach) - len(rows)
    between = np.mean([now.count_neighbors(tree(frames * k // 4), reach) for k in (1, 2, 3)])
    if within < _SPLIT_EXCESS * between + _SPLIT_SHARE * len(rows) + 10:
        return []
    return [
        caution(
            "Many spots come as close pairs, so single ones may have been split; check the focus.",
            "That happens to spots that move, that are astigmatic along a diagonal, or whose PSF "
            "has two lobes.",
        )
    ]
