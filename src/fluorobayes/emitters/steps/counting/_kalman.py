"""Given a path, a trace is linear and Gaussian, and its brightnesses integrate out.

The filter runs from the last frame to the first. Seen so, a bleaching step adds a dye of fresh
brightness, and five numbers carry all that is known: s, the sum of the dyes that are On; d, that of
the dark ones; m, the spot's mean dye; b, the background; and f, by how much that fades in a frame.
Dyes are exchangeable, so the g of k that leave a sum take g/k of it, with a variance of g (1 − g/k)
times a dye's.
"""

import math
from typing import NamedTuple

import numpy as np

from fluorobayes.emitters._compile import kernel
from fluorobayes.emitters.steps.counting._columns import (
    DARK,
    DIMMEST,
    DIP,
    FLOOR,
    JUMP,
    KIND,
    LIGHT,
    MEAN,
    ON,
    SHIFT,
    SPAN,
    STRAY,
    STRAY_SCALE,
    VARIANCE,
    WITHIN,
    Dyes,
)


class Belief(NamedTuple):
    """The means of s, d, m, b and f, and their covariances."""

    s: float
    d: float
    m: float
    b: float
    f: float
    ss: float
    sd: float
    sm: float
    sb: float
    dd: float
    dm: float
    db: float
    mm: float
    mb: float
    bb: float
    sf: float
    df: float
    mf: float
    bf: float
    ff: float


class Move(NamedTuple):
    """A linear map of s and d, with the covariance that it adds."""

    s_from_s: float
    s_from_d: float
    s_from_m: float
    d_from_s: float
    d_from_d: float
    ss: float
    sd: float
    dd: float
    bb: float


class Reading(NamedTuple):
    """A stretch's expected mean and its variance, and its covariance with the moved state."""

    mean: float
    variance: float
    s: float
    d: float
    m: float
    b: float
    f: float


@kernel
def last_belief(on: int, profile: float, dyes: Dyes) -> Belief:
    """The prior at the end of a trace, where `on` dyes are left."""
    mm = (dyes.spot_scatter * profile) ** 2
    ss = on * on * mm + on * (dyes.scatter * profile) ** 2
    s, sm, bb, ff, o = on * profile, on * mm, dyes.base_sd**2, dyes.fade_sd**2, 0.0
    return Belief(
        s, o, profile, dyes.base, dyes.fade, ss, o, sm, o, o, o, o, mm, o, bb, o, o, o, o, ff
    )


@kernel
def noise_of(stretch: np.ndarray, dyes: Dyes) -> float:
    """The variance of a stretch's mean. Flicker goes by the light, and so favours no count."""
    return stretch[VARIANCE] + dyes.flicker**2 * stretch[LIGHT]


@kernel
def typical_dye(x: Belief, profile: float) -> float:
    """The brightness that sets the scale of a spot's scatter."""
    return max(x.m, DIMMEST * profile)


@kernel
def wandered(x: Belief, on: int, dye: float, memory: float, span: float, dyes: Dyes) -> Belief:
    """The belief `span` frames earlier, if nothing switched; `memory` is exp(−wander · span)."""
    ss = on * (dyes.scatter * dye) ** 2 * (1 - memory**2)
    move = Move(memory, 0.0, on * (1 - memory), 0.0, 1.0, ss, 0.0, 0.0, dyes.drift * span)
    return moved(x, move, span)


@kernel
def switch(
    on: int, dark: int, was_on: int, was_dark: int, kind: int, dye: float, dyes: Dyes
) -> Move:
    """The way back from one stretch's state to that of the stretch before."""
    one = (dyes.scatter * dye) ** 2
    if kind == SHIFT:
        redrawn, kept = (1.0, 1 - 1 / on) if on else (0.0, 1.0)
        jump = (JUMP * dye) ** 2
        return Move(kept, 0.0, redrawn, 0.0, 1.0, redrawn * one * (1 + kept), 0.0, 0.0, jump)
    bleached = was_on + was_dark - on - dark
    if bleached < 0:  # they arrived
        kept = 1 + bleached / on
        return Move(kept, 0.0, 0.0, 0.0, 1.0, -bleached * one * kept, 0.0, 0.0, 0.0)
    darkened = (dark - was_dark) / dark if dark > was_dark else 0.0
    recovered = (was_dark - dark) / on if was_dark > dark else 0.0
    passed = one * abs(dark - was_dark) * (1 - darkened - recovered)
    ss = passed + bleached * one
    return Move(
        1 - recovered, darkened, float(bleached), recovered, 1 - darkened, ss, -passed, passed, 0.0
    )


@kernel
def moved(x: Belief, move: Move, span: float) -> Belief:
    """The belief after a move, and with the background of `span` frames earlier."""
    a, b, c, e, f = move.s_from_s, move.s_from_d, move.s_from_m, move.d_from_s, move.d_from_d
    with_s = a * x.ss + b * x.sd + c * x.sm
    with_d = a * x.sd + b * x.dd + c * x.dm
    with_m = a * x.sm + b * x.dm + c * x.mm
    sb, db, mb = x.sb + span * x.sf, x.db + span * x.df, x.mb + span * x.mf
    bf = x.bf + span * x.ff
    return Belief(
        a * x.s + b * x.d + c * x.m,
        e * x.s + f * x.d,
        x.m,
        x.b + span * x.f,
        x.f,
        a * with_s + b * with_d + c * with_m + move.ss,
        e * with_s + f * with_d + move.sd,
        with_m,
        a * sb + b * db + c * mb,
        e * e * x.ss + 2 * e * f * x.sd + f * f * x.dd + move.dd,
        e * x.sm + f * x.dm,
        e * sb + f * db,
        x.mm,
        mb,
        x.bb + span * (x.bf + bf) + move.bb,
        a * x.sf + b * x.df + c * x.mf,
        e * x.sf + f * x.df,
        x.mf,
        bf,
        x.ff,
    )


@kernel
def reading(
    x: Belief, move: Move, kind: int, on: int, was_on: int, dye: float, noise: float
) -> Reading:
    """What a stretch should read. A dye that is On for part of a frame gives a half, ± 1/√12."""
    share, dimmed = 1.0, 1.0
    noise += FLOOR**2
    if kind == WITHIN:
        share, noise = 0.5, noise + abs(was_on - on) * dye**2 / 12
    elif kind == DIP:
        dimmed, noise = 1 - 0.5 / on, noise + dye**2 / 12
    hs = dimmed * (1 - share + share * move.s_from_s)
    hd, hm = share * move.s_from_d, share * move.s_from_m
    s = x.ss * hs + x.sd * hd + x.sm * hm + x.sb
    d = x.sd * hs + x.dd * hd + x.dm * hm + x.db
    m = x.sm * hs + x.dm * hd + x.mm * hm + x.mb
    b = x.sb * hs + x.db * hd + x.mb * hm + x.bb + move.bb
    return Reading(
        hs * x.s + hd * x.d + hm * x.m + x.b,
        hs * s + hd * d + hm * m + b + share**2 * move.ss + noise,
        move.s_from_s * s + move.s_from_d * d + move.s_from_m * m + share * move.ss,
        move.d_from_s * s + move.d_from_d * d + share * move.sd,
        m,
        b,
        x.sf * hs + x.df * hd + x.mf * hm + x.bf,
    )


@kernel
def log_density(value: float, expected: Reading, kind: int) -> float:
    """Of a stretch's mean: Gaussian, or Cauchy for stray light."""
    if kind == STRAY:
        squared = STRAY_SCALE**2 + expected.variance
        return math.log(math.sqrt(squared) / (math.pi * (squared + (value - expected.mean) ** 2)))
    misfit = (value - expected.mean) ** 2 / expected.variance
    return -0.5 * (misfit + math.log(2 * math.pi * expected.variance))


@kernel
def updated(x: Belief, move: Move, value: float, r: Reading, kind: int) -> Belief:
    """The belief after a move and a reading. Stray light teaches nothing."""
    x = moved(x, move, 0.0)
    weight = 0.0 if kind == STRAY else 1 / r.variance
    pull = (value - r.mean) * weight
    return Belief(
        x.s + r.s * pull,
        x.d + r.d * pull,
        x.m + r.m * pull,
        x.b + r.b * pull,
        x.f + r.f * pull,
        x.ss - r.s * r.s * weight,
        x.sd - r.s * r.d * weight,
        x.sm - r.s * r.m * weight,
        x.sb - r.s * r.b * weight,
        x.dd - r.d * r.d * weight,
        x.dm - r.d * r.m * weight,
        x.db - r.d * r.b * weight,
        x.mm - r.m * r.m * weight,
        x.mb - r.m * r.b * weight,
        x.bb - r.b * r.b * weight,
        x.sf - r.s * r.f * weight,
        x.df - r.d * r.f * weight,
        x.mf - r.m * r.f * weight,
        x.bf - r.b * r.f * weight,
        x.ff - r.f * r.f * weight,
    )


@kernel
def follow_paths(
    stretches: np.ndarray,
    starts: np.ndarray,
    paths: np.ndarray,
    spots: np.ndarray,
    profile: np.ndarray,
    dyes: Dyes,
    brightness: np.ndarray,
) -> float:
    """The log likelihood of some spots' traces given their paths. Fills in each one's mean dye."""
    total = 0.0
    for spot in spots:
        last = starts[spot + 1] - 1
        on, dark = int(paths[last, ON]), 0
        x = last_belief(on, profile[spot], dyes)
        for at in range(last, starts[spot] - 1, -1):
            was_on, was_dark, kind = int(paths[at, ON]), int(paths[at, DARK]), int(paths[at, KIND])
            dye, span = typical_dye(x, profile[spot]), stretches[at, SPAN]
            x = wandered(x, on, dye, math.exp(-dyes.wander * span), span, dyes)
            move = switch(on, dark, was_on, was_dark, kind, dye, dyes)
            expected = reading(x, move, kind, on, was_on, dye, noise_of(stretches[at], dyes))
            total += log_density(stretches[at, MEAN], expected, kind)
            x = updated(x, move, stretches[at, MEAN], expected, kind)
            on, dark = was_on, was_dark
        brightness[spot] = x.m
    return total
