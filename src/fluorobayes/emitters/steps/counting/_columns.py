"""The names of the arrays that the counting kernels share, and the model's constants.

Intensities are in units of a typical dye, and times in frames.
"""

from typing import NamedTuple

# A stretch is a run of frames within which nothing is seen to happen. Events fall between two.
# A head is the first frame of a trace so bright that its steps are passed over until a dozen dyes
# are left: any number may bleach after it. LIGHT is the mean less the background, roughly.
MEAN, VARIANCE, FIRST, LENGTH, SPAN, LOG_WIDTH, EPOCH, IS_HEAD, LIGHT = range(COLUMNS := 9)

# A path gives each stretch the dyes that are On and dark as it begins, and its kind.
ON, DARK, KIND = range(3)

PLAIN = 0
SHIFT = 1  # at its end, one dye takes a new brightness and the background jumps a little
WITHIN = 2  # one frame, during which the switch to the next state happens
DIP = 3  # one or two frames, for part of which one dye is dark
STRAY = 4  # light that is not the spot's: a cosmic ray, or something that floats by
KINDS = 5

MOST_DARK = 3  # more than this at once are taken as bleached, and then as arriving
FLOOR = 0.02  # no level is flatter than this, however little noise a camera has
JUMP = 0.1  # the background's jump in a SHIFT
STRAY_SCALE = 0.5
TOGETHER = 0.3  # the odds that what arrives has one more dye
DIMMEST = 0.3  # scatter is in proportion to a spot's brightness, down to this share of the usual


class Dyes(NamedTuple):
    """What all spots share. Rates are per frame; `arrive` and `stray` a spot, the others a dye.

    A spot's dyes differ from their mean by the share `scatter`, and that mean from the profile by
    `spot_scatter`. A dye forgets its brightness at the rate `wander`, and besides is off it by
    `flicker` in each stretch anew. The background falls by `fade` ± `fade_sd` a frame, each spot's
    by its own amount, and walks with the variance `drift`, to end at `base` ± `base_sd`. Each dye
    that is left at the end has the prior odds `outlast`.
    """

    scatter: float
    spot_scatter: float
    wander: float
    flicker: float
    fade: float
    fade_sd: float
    drift: float
    base: float
    base_sd: float
    outlast: float
    darken: float
    recover: float
    arrive: float
    shift: float
    dip: float
    stray: float
    dark_at_start: float
